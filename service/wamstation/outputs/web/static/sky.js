// The aircraft as the page knows them: the last report of each, laid on the plane, with its trail.

import { RADIAN } from "./chart.js";

export const KNOT_M_PER_S = 1852 / 3600;
const SIGMAS_95 = 2.448; // of an ellipse that holds 95 % of a two-dimensional Gaussian
const LONGEST_GLIDE_S = 3; // a symbol moves on between reports, but stops when they do

export const keyOf = (report) => `${report.icao}/${report.track_id}`;

function ellipseOf({ covariance_m2, r95_m }, north) {
  const stretch = Math.hypot(north.x, north.y);
  if (!covariance_m2) return { majorM: r95_m * stretch, minorM: r95_m * stretch, angle: 0 };
  const [ee, en, nn] = covariance_m2;
  const spread = Math.hypot((ee - nn) / 2, en);
  const axis = (sign) => SIGMAS_95 * stretch * Math.sqrt(Math.max((ee + nn) / 2 + sign * spread, 0));
  return { majorM: axis(1), minorM: axis(-1), angle: Math.atan2(2 * en, ee - nn) / 2 - Math.atan2(north.x, north.y) };
}

function velocityOf({ ground_speed_kt = 0, track_deg = 0 }, north) {
  const [east, ahead] = [Math.sin, Math.cos].map((part) => part(track_deg * RADIAN) * ground_speed_kt * KNOT_M_PER_S);
  return { vx: ahead * north.x + east * north.y, vy: ahead * north.y - east * north.x };
}

export class Sky {
  aircraft = new Map();
  #history = { step_s: 4, points: 45, trails: {} };
  #lagS = Infinity; // from the station's clock to the page's, so that the two need not agree
  #newestS = -Infinity;

  /** Take the trails that the station has kept. They join their aircraft at the next update. */
  remember(history) {
    this.#history = history;
  }

  update(reports, plane) {
    this.#setClock(reports);
    const before = this.aircraft;
    this.aircraft = new Map();
    for (const report of reports) {
      const key = keyOf(report);
      const aircraft = before.get(key) ?? { key, trail: [] };
      const north = plane.northAt(report);
      const point = plane.project(report);
      const isLying = report.adsb_check === "disagrees" && report.adsb_lat !== undefined;
      Object.assign(aircraft, point, velocityOf(report, north), {
        report,
        kind: report.status === "coasting" ? "coasting" : report.mode_ac ? "mode-ac" : report.adsb_check,
        ellipse: ellipseOf(report, north),
        claim: isLying ? plane.project({ lat: report.adsb_lat, lon: report.adsb_lon }) : null,
      });
      this.#extendTrail(aircraft, { time: report.time, ...point }, plane);
      this.aircraft.set(key, aircraft);
    }
    this.#history.trails = {};
  }

  /** How far to move an aircraft on from its report, in seconds. */
  glideS({ report }, pageS) {
    return Math.min(Math.max(pageS - this.#lagS - report.time, 0), LONGEST_GLIDE_S);
  }

  #setClock(reports) {
    const newestS = reports.reduce((newest, report) => Math.max(newest, report.time), -Infinity);
    if (!reports.length || newestS === this.#newestS) return;
    const lagS = performance.now() / 1000 - newestS;
    this.#lagS = Math.abs(lagS - this.#lagS) > LONGEST_GLIDE_S ? lagS : this.#lagS + (lagS - this.#lagS) / 10;
    this.#newestS = newestS;
  }

  #extendTrail(aircraft, point, plane) {
    const { step_s, points, trails } = this.#history;
    const kept = trails[aircraft.key];
    if (kept) aircraft.trail = kept.map(([time, lat, lon]) => ({ time, ...plane.project({ lat, lon }) }));
    if (Math.abs(point.time - (aircraft.trail.at(-1)?.time ?? -Infinity)) < step_s) return;
    if (aircraft.trail.push(point) > points) aircraft.trail.shift();
  }
}
