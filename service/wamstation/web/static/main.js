// Joins the parts of the display, and keeps them fed from the station.

import { AccuracyLayer } from "./accuracy-layer.js";
import { Chart, Plane, distanceText, middleOf, outlines } from "./chart.js";
import { byId } from "./dom.js";
import { nameOf } from "./labels.js";
import { clockText, placeText, showCounts, showSelected, showStation, showStatus } from "./panels.js";
import { Scope } from "./scope.js";
import { Sky } from "./sky.js";

const POLL_MS = 1000;
const POLLS_FOR_EACH_STATION = 3; // its receivers and health change every 5 s
const PATIENCE_MS = 8000;
const HISTORY_AFTER_MS = 10000; // after a gap this long, as in a hidden tab, the trails are fetched afresh

export const chart = new Chart(byId("chart"));
export const sky = new Sky();
export const scope = new Scope(chart, sky, byId("ground"), byId("air"));
export const accuracy = new AccuracyLayer(scope);

async function load(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response.json();
}

function fit() {
  const points = [...scope.sites, ...sky.aircraft.values()];
  if (points.length) chart.fit(points, sky.aircraft.size ? 1.2 : 1.7);
}

async function drawBorders() {
  scope.land = outlines(await load("borders.json"), scope.plane);
  scope.redrawGround();
}

function show(station, tracks, stationIsNew) {
  const sites = station.receivers.filter((receiver) => receiver.lat !== undefined);
  const isFirst = !scope.plane && sites.length + tracks.length > 0;
  if (isFirst) scope.plane = new Plane(middleOf(sites.length ? sites : tracks));
  if (stationIsNew) showStation(station);
  if (!scope.plane) return;
  const onPlane = (place) => ({ ...place, ...scope.plane.project(place) });
  scope.sites = sites.map(onPlane);
  scope.interference = station.health.interference.map(onPlane);
  sky.update(tracks, scope.plane);
  if (isFirst) {
    fit();
    drawBorders();
  }
  if (stationIsNew) accuracy.refresh();
  showCounts([...sky.aircraft.values()]);
  select(scope.selectedKey);
}

async function follow() {
  let station;
  let heardMs = -Infinity;
  for (let poll = 0; ; poll++) {
    const pause = new Promise((resume) => setTimeout(resume, POLL_MS));
    try {
      if (!document.hidden || !station) {
        const stationIsNew = !station || poll % POLLS_FOR_EACH_STATION === 0;
        if (stationIsNew) station = await load("data/station.json");
        if (performance.now() - heardMs > HISTORY_AFTER_MS) sky.remember(await load("data/trails.json"));
        show(station, (await load("data/tracks.json")).tracks, stationIsNew);
        heardMs = performance.now();
      }
    } catch (error) {
      console.warn(error);
      station = null;
      showStatus("no contact", ["The station does not answer. What is shown is old."]);
    }
    byId("clock").textContent = `${clockText(Date.now() / 1000)} UTC`;
    await pause;
  }
}

function select(key) {
  scope.selectedKey = key;
  showSelected(scope.selected);
  scope.redraw();
}

function find(words) {
  const wanted = words.trim().toUpperCase();
  const matches = ({ report }) =>
    [nameOf(report), report.icao, report.squawk].some((text) => text?.toUpperCase().startsWith(wanted));
  const found = wanted ? [...sky.aircraft.values()].find(matches) : undefined;
  byId("find").classList.toggle("missing", Boolean(wanted) && !found);
  select(found?.key);
  if (found) chart.show(found);
}

chart.addEventListener("pick", ({ detail: { px, py } }) => {
  if (accuracy.isTrying) accuracy.tryAt(chart.pointAt(px, py));
  else select(scope.aircraftAt(px, py)?.key);
});
chart.addEventListener("hover", ({ detail: { px, py } }) => {
  if (!scope.plane) return;
  const point = chart.pointAt(px, py);
  const radiusM = accuracy.isOn ? accuracy.radiusAt(point) : Infinity;
  const expected = Number.isFinite(radiusM) ? ` · expect ${distanceText(radiusM)}` : "";
  byId("pointer").textContent = placeText(scope.plane.placeAt(point.x, point.y)) + expected;
});
for (const option of Object.keys(scope.options)) {
  byId(option).addEventListener("input", ({ target }) => {
    scope.options[option] = target.checked;
    scope.redraw();
  });
}
byId("receivers").addEventListener("click", ({ target }) => {
  const site = scope.sites.find(({ name }) => name === target.closest("tbody")?.dataset.receiver);
  if (site && getSelection().isCollapsed) chart.show(site);
});
byId("find").addEventListener("input", ({ target }) => find(target.value));
byId("fit").addEventListener("click", fit);
byId("zoom-in").addEventListener("click", () => chart.zoom(1.6));
byId("zoom-out").addEventListener("click", () => chart.zoom(1 / 1.6));
addEventListener("keydown", ({ key }) => key === "Escape" && select(null));

follow();
