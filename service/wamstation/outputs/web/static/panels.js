// The words around the scope: health, aircraft without a position, events, and what is selected.

import { distanceText } from "./chart.js";
import { byId, element, fill, fillFacts, prose, receiverLink } from "./dom.js";
import { nameOf } from "./labels.js";
import { STALLED } from "./station.js";
import { clockText, known, placeText, signed, spaced, whole } from "./words.js";

const MOST_UNLOCATED = 100;
const MOST_EVENTS = 12;
const CHECKS = { agrees: "agrees", disagrees: "is false", unverified: "not verified", none: "claims no position" };

const nothing = (text) => element("li", "nothing", text);

export function showStatus(status, reasons = [], notes = []) {
  Object.assign(byId("status"), { textContent: status, className: status.replace(" ", "-") });
  document.body.classList.toggle("stale", !["starting", "ok", "degraded"].includes(status));
  fill("reasons", [
    ...reasons.map((text) => element("li", "reason", ...prose(text))),
    ...notes.map((text) => element("li", "", ...prose(text))),
  ]);
}

export function showCounts(aircraft) {
  const count = (check) => whole(aircraft.filter(({ report }) => report.adsb_check === check).length);
  byId("located").textContent = whole(aircraft.length);
  byId("without-adsb").textContent = count("none");
  byId("false-adsb").textContent = count("disagrees");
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

export function showStation({ station, stalled, health, unlocated, events }) {
  document.title = `${station} · wamstation`;
  byId("station").textContent = station;
  byId("synchronised").textContent = `${health.receivers_synchronised}/${health.receivers}`;
  byId("receptions").textContent = whole(health.receptions_per_s);
  if (stalled) showStatus("stalled", [STALLED]);
  else showStatus(health.status, health.reasons, health.notes);

  byId("grade").textContent = gradeText(health.accuracy);

  const entry = (lead, text) => element("li", "", element("b", "", lead), element("span", "", ...prose(text)));
  const missing = unlocated.slice(0, MOST_UNLOCATED).map(({ icao, reason }) => entry(icao.toUpperCase(), reason));
  if (unlocated.length > MOST_UNLOCATED) missing.push(nothing(`and ${whole(unlocated.length - MOST_UNLOCATED)} more`));
  byId("unlocated-count").textContent = unlocated.length || "";
  fill("unlocated", missing.length ? missing : [nothing("None.")]);

  const latest = newestFirst(events).map(({ time, text, times }) =>
    entry(clockText(time), times > 1 ? `${text} ×${times}` : text),
  );
  fill("events", latest.length ? latest.slice(0, MOST_EVENTS) : [nothing("None.")]);
}

function downlinkedFacts({ qnh_altitude_ft, qnh_hpa, qnh_source, selected, heading_and_speed: air }) {
  const whose = qnh_source === "aircraft" ? "its own" : "the station's";
  return {
    ...(qnh_hpa && { "On QNH": `${whole(qnh_altitude_ft)} ft, by ${whose} ${whole(qnh_hpa)} hPa` }),
    ...(selected && { Selected: known(selected.altitude_ft, (feet) => `${whole(Math.round(feet / 100) * 100)} ft`) }),
    ...(air && {
      Heading: `${whole(air.magnetic_heading_deg)}° magnetic`,
      Airspeed: `${air.indicated_airspeed_kt} kt${air.mach ? `, Mach ${air.mach.toFixed(2)}` : ""}`,
    }),
  };
}

export function showSelected(aircraft) {
  byId("selected").hidden = !aircraft;
  if (!aircraft) return;
  const { report } = aircraft;
  const facts = {
    ...(report.mode_ac
      ? { Transponder: "Mode A/C, no address" }
      : { Address: report.icao.toUpperCase() + (report.duplicate_address ? ", also used by another" : "") }),
    Squawk: (report.squawk ?? (report.mode_ac ? "in doubt" : "–")) + (report.spi ? ", ident" : ""),
    ...(report.emergency && { Emergency: spaced(report.emergency) }),
    ...(report.advisory && { Advisory: spaced(report.advisory.action) }),
    Position: placeText(report),
    "95 % within": distanceText(report.r95_m) + (report.status === "coasting" ? ", coasting" : ""),
    Altitude: report.on_ground ? "on the ground" : known(report.pressure_altitude_ft, (feet) => `${whole(feet)} ft`),
    ...(report.altitude_refuted && { "Refuted, true height": `${whole(report.geometric_height_m)} m` }),
    ...downlinkedFacts(report),
    Climb: known(report.vertical_rate_fpm, (rate) => `${signed(rate, 0)} ft/min`),
    Speed: known(report.ground_speed_kt, (knots) => `${whole(knots)} kt`),
    Track: known(report.track_deg, (degrees) => `${String(Math.round(degrees) % 360).padStart(3, "0")}°`),
    "ADS-B":
      CHECKS[report.adsb_check] +
      (report.adsb_distance_m === undefined ? "" : `, ${distanceText(report.adsb_distance_m)} off`),
    ...(report.mode_ac && { Measured: known(report.fix_age_s, (ageS) => `${whole(ageS)} s ago`) }),
    "Heard by": `${report.receivers.length} receivers${report.aided ? ", aided by its own velocity" : ""}`,
    ...(report.source && { Station: report.source }),
  };
  Object.assign(byId("selected-name"), { textContent: nameOf(report), className: aircraft.kind });
  fillFacts("facts", facts);
}

export function showSelectedSite(site) {
  byId("site").hidden = !site;
  if (!site) return;
  Object.assign(byId("site-name"), { textContent: site.name, className: site.tone });
  fill("site-words", prose(site.advice ?? `It is ${site.state}, with ${whole(site.frames_per_s)} frames/s.`));
  fill("site-link", [receiverLink(site.name, "Open its page")]);
}
