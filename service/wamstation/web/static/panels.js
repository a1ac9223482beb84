// The words beside the scope: health, receivers, aircraft without a position, events, and the selected aircraft.

import { distanceText } from "./chart.js";
import { byId, element, fill } from "./dom.js";
import { nameOf } from "./labels.js";

const MOST_UNLOCATED = 100;
const MOST_EVENTS = 12;
const CLOCKS = { "12mhz": "12 MHz", "20mhz": "20 MHz", gps: "GPS" };
const CHECKS = { agrees: "agrees", disagrees: "is false", none: "claims no position" };

const known = (value, text) => (value === undefined ? "–" : text(value));
const whole = (value) => Math.round(value).toLocaleString("en");
const signed = (value, digits) => `${value < 0 ? "−" : "+"}${Math.abs(value).toFixed(digits)}`;
const nothing = (text) => element("li", "nothing", text);
export const clockText = (unixS) => new Date(unixS * 1000).toISOString().slice(11, 19);

export function placeText({ lat, lon }) {
  return `${Math.abs(lat).toFixed(4)}°${lat < 0 ? "S" : "N"} ${Math.abs(lon).toFixed(4)}°${lon < 0 ? "W" : "E"}`;
}

export function showStatus(status, reasons = [], notes = []) {
  Object.assign(byId("status"), { textContent: status, className: status.replace(" ", "-") });
  document.body.classList.toggle("stale", !["starting", "ok", "degraded"].includes(status));
  fill("reasons", [
    ...reasons.map((text) => element("li", "reason", text)),
    ...notes.map((text) => element("li", "", text)),
  ]);
}

export function showCounts(aircraft) {
  const count = (check) => whole(aircraft.filter(({ report }) => report.adsb_check === check).length);
  byId("located").textContent = whole(aircraft.length);
  byId("without-adsb").textContent = count("none");
  byId("false-adsb").textContent = count("disagrees");
}

function receiverRows(receiver) {
  const tone = receiver.faults.length ? "fault" : receiver.state === "synchronised" ? "good" : "idle";
  const cells = [
    receiver.name,
    receiver.state,
    known(receiver.clock_format, (format) => CLOCKS[format] ?? format),
    known(receiver.rate_error_ppm, (ppm) => signed(ppm, 1)),
    known(receiver.clock_uncertainty_ns, whole),
    known(receiver.noise_ns, whole),
    whole(receiver.frames_per_s),
  ];
  const rows = element("tbody", tone, element("tr", "", ...cells.map((text) => element("td", "", text))));
  rows.dataset.receiver = receiver.name;
  rows.title = [
    receiver.name,
    `${receiver.steps} clock steps, ${receiver.peers.length} peers`,
    `outliers ${known(receiver.outlier_share, (share) => `${(100 * share).toFixed(1)} %`)}`,
    `site known to ${known(receiver.site_sigma_m, distanceText)}`,
    `delay ${known(receiver.delay_s, (seconds) => `${seconds.toFixed(2)} s`)}`,
  ].join("\n");
  if (receiver.advice)
    rows.append(element("tr", "advice", Object.assign(element("td", "", receiver.advice), { colSpan: 7 })));
  return rows;
}

/** Each text once, so that one receiver's repeated fault does not crowd out the rest. */
function newestFirst(events) {
  const byText = new Map();
  for (const event of [...events].reverse()) {
    if (!byText.has(event.text)) byText.set(event.text, { ...event, times: 0 });
    byText.get(event.text).times += 1;
  }
  return [...byText.values()];
}

function gradeText(accuracy) {
  if (!accuracy) return "Too little ADS-B is heard to tell.";
  const { median_m, p95_m, inside_r95, aircraft, adsb_calibrates } = accuracy;
  return (
    `Median ${distanceText(median_m)}, 95 % within ${distanceText(p95_m)}; ` +
    `${whole(100 * inside_r95)} % inside the stated radius (${whole(aircraft)} aircraft, last 5 min).` +
    (adsb_calibrates ? " That ADS-B also helped to calibrate." : "")
  );
}

export function showStation({ station, stalled, health, receivers, unlocated, events }) {
  document.title = `${station} · wamstation`;
  byId("station").textContent = station;
  byId("synchronised").textContent = `${health.receivers_synchronised}/${health.receivers}`;
  byId("receptions").textContent = whole(health.receptions_per_s);
  if (stalled) showStatus("stalled", ["The station has stopped working out positions. What is shown is old."]);
  else showStatus(health.status, health.reasons, health.notes);

  byId("grade").textContent = gradeText(health.accuracy);

  const troubledFirst = [...receivers].sort((a, b) => Boolean(b.advice) - Boolean(a.advice));
  fill("receivers", [byId("receivers").tHead, ...troubledFirst.map(receiverRows)]);

  const entry = (lead, text) => element("li", "", element("b", "", lead), element("span", "", text));
  const missing = unlocated.slice(0, MOST_UNLOCATED).map(({ icao, reason }) => entry(icao.toUpperCase(), reason));
  if (unlocated.length > MOST_UNLOCATED) missing.push(nothing(`and ${whole(unlocated.length - MOST_UNLOCATED)} more`));
  byId("unlocated-count").textContent = unlocated.length || "";
  fill("unlocated", missing.length ? missing : [nothing("None.")]);

  const latest = newestFirst(events).map(({ time, text, times }) =>
    entry(clockText(time), times > 1 ? `${text} ×${times}` : text),
  );
  fill("events", latest.length ? latest.slice(0, MOST_EVENTS) : [nothing("None.")]);
}

export function showSelected(aircraft) {
  byId("selected").hidden = !aircraft;
  if (!aircraft) return;
  const { report } = aircraft;
  const facts = {
    Address: report.icao.toUpperCase() + (report.duplicate_address ? ", also used by another" : ""),
    Squawk: (report.squawk ?? "–") + (report.spi ? ", ident" : ""),
    ...(report.emergency && { Emergency: report.emergency.replaceAll("_", " ") }),
    Position: placeText(report),
    "95 % within": distanceText(report.r95_m) + (report.status === "coasting" ? ", coasting" : ""),
    Altitude: report.on_ground ? "on the ground" : known(report.pressure_altitude_ft, (feet) => `${whole(feet)} ft`),
    ...(report.altitude_refuted && { "Refuted, true height": `${whole(report.geometric_height_m)} m` }),
    Climb: known(report.vertical_rate_fpm, (rate) => `${signed(rate, 0)} ft/min`),
    Speed: known(report.ground_speed_kt, (knots) => `${whole(knots)} kt`),
    Track: known(report.track_deg, (degrees) => `${String(Math.round(degrees) % 360).padStart(3, "0")}°`),
    "ADS-B":
      (report.adsb_unproven ? "not shown to be false" : CHECKS[report.adsb_check]) +
      (report.adsb_distance_m === undefined ? "" : `, ${distanceText(report.adsb_distance_m)} off`),
    "Heard by": `${report.receivers.length} receivers`,
    ...(report.source && { Station: report.source }),
  };
  Object.assign(byId("selected-name"), { textContent: nameOf(report), className: aircraft.kind });
  fill(
    "facts",
    Object.entries(facts).flatMap(([name, text]) => [element("dt", "", name), element("dd", "", text)]),
  );
}
