// One receiver's page, for its owner: state, advice, clock history, peers and coverage.

import { EARTH_RADIUS_M, distanceText, dot, unitVector } from "./chart.js";
import { Coverage } from "./coverage.js";
import { byId, element, fill, fillFacts, prose, receiverLink } from "./dom.js";
import { plot } from "./plot.js";
import { reachPlot } from "./reach.js";
import { NO_CONTACT, STALLED, load } from "./station.js";
import { clockKind, clockText, known, placeText, signed, spaced, whole } from "./words.js";

const POLL_MS = 5000; // as often as a status comes
const MAP_EVERY_MS = 60000; // the map needs every other receiver, and hardly changes
const MOST_STEPS = 8;
const UNKNOWN = "The station has no receiver of this name. If it connects, it will appear here.";
const STATES = {
  disconnected: "It is not connected.",
  silent: "It is connected, and has sent no frames lately.",
  detecting: "Its frames are arriving, and the station is working out which clock it has.",
  waiting: "It is waiting to share enough aircraft with other receivers to be synchronised.",
  synchronised: "It is synchronised, and no fault has been found.",
};
const PLOTS = {
  rate_error_ppm: { title: "Rate error, ppm", leastRange: 0.2, text: (ppm) => signed(ppm, 2), hasSteps: true },
  clock_uncertainty_ns: { title: "Clock known to, ns", leastRange: 10, fromZero: true, text: whole, hasSteps: true },
  noise_ns: { title: "Timing noise, ns", leastRange: 50, fromZero: true, text: whole },
  frames_per_s: { title: "Frames a second", leastRange: 10, fromZero: true, text: whole },
};

const name = decodeURIComponent(location.pathname.split("/").at(-1));
let history, coverage;
let mappedMs = -Infinity;

const isPublic = (receiver) => receiver.lat !== undefined;
const apartM = (a, b) => EARTH_RADIUS_M * Math.acos(Math.min(dot(unitVector(a), unitVector(b)), 1));
const noted = (text, note) => element("span", "", text, element("small", "", note));

function durationText(seconds) {
  const [scale, unit] = seconds >= 1 ? [1, "s"] : seconds >= 1e-3 ? [1e3, "ms"] : [1e6, "µs"];
  return `${(seconds * scale).toFixed(1)} ${unit}`;
}

function showState(state, tone, warning = "") {
  Object.assign(byId("status"), { textContent: state, className: tone });
  Object.assign(byId("warning"), { textContent: warning, hidden: !warning });
  document.body.classList.toggle("stale", Boolean(warning));
}

function siteFacts(receiver) {
  if (!isPublic(receiver)) return { Site: "private" };
  const { site_error: error, site_sigma_m: sigmaM } = receiver;
  const height = `height ${whole(receiver.height_m)} m`;
  const doubt = sigmaM === undefined ? "" : `, surveyed to ${distanceText(sigmaM)}`;
  if (error?.lat === undefined) return { "Stated site": noted(placeText(receiver), height + doubt) };
  const up = error.up_m === undefined ? "" : `, ${signed(error.up_m, 0)} m in height`;
  return {
    "Stated site": noted(placeText(receiver), height),
    "Surveyed site": noted(placeText(error), `${distanceText(error.distance_m)} away${up}`),
  };
}

function showFacts({ receiver, aircraft, aircraft_without_adsb }) {
  const nanoseconds = (value) => known(value, (ns) => `${whole(ns)} ns`);
  const rate = known(receiver.rate_error_ppm, (ppm) => `${signed(ppm, 2)} ppm`);
  const outliers = known(receiver.outlier_share, (share) => `${(100 * share).toFixed(1)} %`);
  const delay = known(receiver.delay_s, (seconds) => `${seconds.toFixed(2)} s`);
  fillFacts("facts", {
    "Helps to locate": noted(`${whole(aircraft)} aircraft`, `${whole(aircraft_without_adsb)} without ADS-B`),
    Feed: noted(`${whole(receiver.frames_per_s)} frames/s`, `delay ${delay}`),
    Hears: noted(
      known(receiver.heard_share, (share) => `${whole(100 * share)} %`),
      "of its aircraft's frames",
    ),
    Clock: noted(clockKind(receiver), `rate error ${rate}`),
    "Timing noise": noted(nanoseconds(receiver.noise_ns), `outliers ${outliers}`),
    ...siteFacts(receiver),
  });
}

function showPlots() {
  const { points: kept, step_s } = history[document.querySelector("#spans :checked").value];
  const newest = history.recent.points.at(-1);
  const points = newest[0] > kept.at(-1)[0] ? [...kept, newest] : kept;
  const column = (field) => points.map((point) => [point[0], point[history.columns.indexOf(field)]]);
  const steppedS = column("steps")
    .filter(([, steps], i, all) => i > 0 && steps > all[i - 1][1])
    .map(([timeS]) => timeS);
  const draw = ([field, style]) => plot(style, column(field), step_s, style.hasSteps ? steppedS : []);
  byId("marked").hidden = !steppedS.length;
  fill("plots", Object.entries(PLOTS).map(draw));
}

function showSteps({ steps, recent_steps }) {
  const entry = ({ time, size_s }) => {
    const words = `${size_s < 0 ? "back" : "forward"} ${durationText(Math.abs(size_s))}`;
    return element("li", "", element("b", "", clockText(time)), element("span", "", words));
  };
  const latest = recent_steps.slice(-MOST_STEPS).reverse().map(entry);
  Object.assign(byId("step-count"), { textContent: steps ? whole(steps) : "", className: "fault" });
  fill("steps", latest.length ? latest : [element("li", "nothing", steps ? "None lately." : "None.")]);
}

/** The nearest first. A distance to or from a private receiver is not known to the page. */
function showPeers({ receiver, peers }) {
  const rangeM = (peer) => (isPublic(receiver) && isPublic(peer) ? apartM(receiver, peer) : Number.MAX_VALUE);
  const note = (peer) => (!isPublic(peer) ? "private" : isPublic(receiver) ? distanceText(rangeM(peer)) : "");
  const entry = (peer) => element("li", peer.tone, receiverLink(peer.name), element("span", "", note(peer)));
  const entries = peers.sort((a, b) => rangeM(a) - rangeM(b)).map(entry);
  byId("peer-count").textContent = peers.length || "";
  fill("peers", entries.length ? entries : [element("li", "nothing", "None.")]);
}

function showReach({ reach }) {
  byId("reach").hidden = !reach?.heard_m.flat().some(Boolean);
  if (byId("reach").hidden) return;
  const { plot, key } = reachPlot(reach);
  fill("reach-plot", [plot]);
  fill("reach-key", key);
}

async function showCoverage(receiver) {
  byId("private").hidden = isPublic(receiver);
  byId("coverage").hidden = !isPublic(receiver);
  if (!isPublic(receiver)) return;
  const { lat, lon } = coverage?.plane.origin ?? receiver;
  if (lat !== receiver.lat || lon !== receiver.lon) location.reload(); // the map is laid out about the old site
  if (performance.now() - mappedMs < MAP_EVERY_MS && receiver.state === coverage.own.state) return;
  const { receivers } = await load("data/overview.json");
  (coverage ??= new Coverage(receiver)).show(receiver, receivers);
  mappedMs = performance.now();
}

async function show(page) {
  const { receiver, tone } = page;
  history = page.history;
  document.title = `${name} · ${page.station} · wamstation`;
  byId("station").textContent = page.station;
  byId("known").hidden = false;
  if (page.stalled) showState("stalled", "", STALLED);
  else showState(receiver.state, tone);
  byId("verdict").className = tone;
  fill("advice", prose(receiver.advice ?? (receiver.faults.length ? "It has a fault." : STATES[receiver.state])));
  const faults = receiver.faults.map(spaced).join(", ");
  byId("faults").textContent = faults && `In the last ten minutes: ${faults}.`;
  showFacts(page);
  showPlots();
  showSteps(receiver);
  showPeers(page);
  showReach(page);
  await showCoverage(receiver);
}

async function follow() {
  for (;;) {
    try {
      if (!document.hidden || !history) await show(await load(`data/receivers/${encodeURIComponent(name)}.json`));
    } catch (error) {
      console.warn(error);
      if (error.status === 404) byId("known").hidden = true;
      showState(error.status === 404 ? "unknown" : "no contact", "", error.status === 404 ? UNKNOWN : NO_CONTACT);
    }
    await new Promise((resume) => setTimeout(resume, POLL_MS));
  }
}

byId("name").textContent = name;
byId("spans").addEventListener("input", showPlots);
follow();
