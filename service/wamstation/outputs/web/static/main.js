// Joins the parts of the display, and keeps them fed from the station.

import { AccuracyLayer } from "./accuracy-layer.js";
import { Chart, Plane, distanceText, middleOf, outlines } from "./chart.js";
import { byId } from "./dom.js";
import { nameOf } from "./labels.js";
import { Overlay } from "./overlay.js";
import { showCounts, showSelected, showSelectedSite, showStation, showStatus } from "./panels.js";
import { ReceiverList } from "./receiver-list.js";
import { Scope } from "./scope.js";
import { Sky } from "./sky.js";
import { NO_CONTACT, load } from "./station.js";
import { clockText, placeText } from "./words.js";

const POLL_MS = 1000;
const POLLS_FOR_EACH_STATION = 3; // its receivers and health change every 5 s
const HISTORY_AFTER_MS = 10000; // after a gap this long, as in a hidden tab, the trails are fetched afresh

export const chart = new Chart(byId("chart"));
export const sky = new Sky();
const overlays = [...document.querySelectorAll("nav > *, #cards > *")];
export const scope = new Scope(chart, sky, byId("ground"), byId("air"), overlays);
export const accuracy = new AccuracyLayer(scope);
const receiverList = new ReceiverList();

function fit() {
  const points = [...scope.sites, ...sky.aircraft.values()];
  if (points.length) chart.fit(points, sky.aircraft.size ? 1.2 : 1.7);
}

async function drawBorders() {
  scope.land = outlines(await load("borders.json"), scope.plane);
  scope.redrawGround();
}

async function drawOverlay() {
  scope.overlay = new Overlay(await load("data/map.json"), scope.plane);
  byId("map").parentElement.hidden = !scope.overlay.shapes.length;
  scope.redrawGround();
}

/** The choice is kept in the page's address, so that a bookmark has it. */
function showNautical(isOn) {
  byId("nautical").checked = chart.isNautical = isOn;
  history.replaceState(null, "", isOn ? "#nm" : location.pathname + location.search);
  scope.redrawGround();
}

function show(station, tracks, stationIsNew) {
  const sites = station.receivers.filter((receiver) => receiver.lat !== undefined);
  const isFirst = !scope.plane && sites.length + tracks.length > 0;
  if (isFirst) scope.plane = new Plane(middleOf(sites.length ? sites : tracks));
  if (stationIsNew) {
    showStation(station);
    receiverList.show(station.receivers);
  }
  if (!scope.plane) return;
  const onPlane = (place) => ({ ...place, ...scope.plane.project(place) });
  if (stationIsNew || isFirst) scope.showSites(sites.map(onPlane));
  scope.interference = station.health.interference.map(onPlane);
  scope.transmitters = station.health.transmitters.map(onPlane);
  sky.update(tracks, scope.plane);
  if (isFirst) {
    fit();
    drawBorders();
    drawOverlay();
  }
  if (stationIsNew) accuracy.refresh();
  showCounts([...sky.aircraft.values()]);
  select(scope.selectedKey, scope.selectedName);
}

async function follow() {
  let station;
  let heardMs = -Infinity;
  for (let poll = 0; ; poll++) {
    const pause = new Promise((resume) => setTimeout(resume, POLL_MS));
    try {
      if (!document.hidden || !station) {
        const stationIsNew = !station || poll % POLLS_FOR_EACH_STATION === 0;
        if (stationIsNew) station = await load("data/overview.json");
        if (performance.now() - heardMs > HISTORY_AFTER_MS) sky.remember(await load("data/trails.json"));
        show(station, (await load("data/tracks.json")).tracks, stationIsNew);
        heardMs = performance.now();
      }
    } catch (error) {
      console.warn(error);
      station = null;
      showStatus("no contact", [NO_CONTACT]);
    }
    byId("clock").textContent = `${clockText(Date.now() / 1000)} UTC`;
    await pause;
  }
}

/** Select an aircraft by its key, or a receiver by its name, or nothing. */
function select(key, name) {
  Object.assign(scope, { selectedKey: key, selectedName: name });
  showSelected(scope.selected);
  showSelectedSite(scope.selectedSite);
  scope.redraw();
}

function find(words) {
  const wanted = words.trim().toUpperCase();
  const matches = ({ report }) =>
    [nameOf(report), report.mode_ac ? "A/C" : report.icao, report.squawk].some((text) =>
      text?.toUpperCase().startsWith(wanted),
    );
  const found = wanted ? [...sky.aircraft.values()].find(matches) : undefined;
  byId("find").classList.toggle("missing", Boolean(wanted) && !found);
  select(found?.key);
  if (found) chart.show(found);
}

function showLayers(isOpen) {
  byId("layers-button").ariaExpanded = String(isOpen);
  scope.redraw();
}

chart.addEventListener("pick", ({ detail: { px, py } }) => {
  const { key, site } = scope.pick(px, py);
  showLayers(false);
  if (accuracy.isTrying) accuracy.tryAt(chart.pointAt(px, py));
  else select(key, site?.name);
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
    scope.redrawGround();
  });
}
byId("receivers").addEventListener("click", ({ target }) => {
  const site = scope.sites.find(({ name }) => name === target.closest("tbody")?.dataset.receiver);
  if (!site || target.closest("a") || !getSelection().isCollapsed) return;
  select(null, site.name);
  chart.show(site);
  chart.element.scrollIntoView({ block: "nearest" });
});
for (const button of document.querySelectorAll(".close")) button.addEventListener("click", () => select(null));
byId("layers-button").addEventListener("click", ({ target }) => showLayers(target.ariaExpanded !== "true"));
byId("nautical").addEventListener("input", ({ target }) => showNautical(target.checked));
byId("find").addEventListener("input", ({ target }) => find(target.value));
byId("fit").addEventListener("click", fit);
byId("zoom-in").addEventListener("click", () => chart.zoom(1.6));
byId("zoom-out").addEventListener("click", () => chart.zoom(1 / 1.6));
addEventListener("keydown", ({ key }) => key === "Escape" && select(null));

showNautical(location.hash === "#nm");
follow();
