// The accuracy that the receivers' geometry allows: the Cramér-Rao bound on one transmission's position.
//
// The unknowns are east, north, up and the time of emission. Each receiver in radio sight measures a range plus that
// time, and the reported altitude measures up. Terrain is not known. A private receiver's position never reaches the
// page, so it cannot be counted.

import { EARTH_RADIUS_M, unitVector } from "./chart.js";

export const FOOT_M = 0.3048;
const LIGHT_M_PER_NS = 0.299792458;
const USUAL_NOISE_NS = 100;
const ALTITUDE_SIGMA_M = 50; // pressure altitude, once the station has learnt its offset
const LONGEST_RANGE_M = 400000;
const MAST_M = 10;
const FEWEST_RECEIVERS = 3;
const MOST_RANGES = 20e6; // worked out for one picture: a fraction of a second, however many receivers there are

export const isDelivering = ({ state }) => state !== "disconnected" && state !== "silent";
export const lowestM = (receivers) => Math.min(...receivers.map((receiver) => receiver.height_m));

/** The sites on the plane that could hear anything within these bounds. */
export function withinReach(sites, { west, east, south, north }, plane) {
  const outsideM = ({ x, y }) => Math.hypot(Math.max(west - x, x - east, 0), Math.max(south - y, y - north, 0));
  return sites.filter((site) => outsideM(site) < 1.1 * LONGEST_RANGE_M * plane.stretchAt(site.x, site.y));
}

/** By how much a picture of this many cells must shrink, each way, for this many receivers. */
export const coarsening = (cells, receivers) => Math.max(Math.sqrt((cells * receivers) / MOST_RANGES), 1);

const horizonM = (heightM) => Math.sqrt(2 * (4 / 3) * EARTH_RADIUS_M * Math.max(heightM, 0));

/** How far a receiver hears an aircraft at this altitude. */
export function reachM(receiver, altitudeM, groundM) {
  const sightM = horizonM(altitudeM - groundM) + horizonM(receiver.height_m - groundM + MAST_M);
  return altitudeM > groundM ? Math.min(sightM, LONGEST_RANGE_M) : 0;
}

/** The radius that holds 95 % of a Gaussian with this information matrix. */
function radius95(ee, en, nn) {
  const spread = Math.hypot((ee - nn) / 2, en);
  const [weakest, strongest] = [(ee + nn) / 2 - spread, (ee + nn) / 2 + spread];
  if (!(weakest > 1e-12)) return Infinity;
  const ratio = Math.sqrt(weakest / strongest);
  return (1.96 + 0.26 * ratio ** 2 + 0.228 * ratio ** 3.6) / Math.sqrt(weakest);
}

/** For receivers {lat, lon, height_m, noise_ns}: a function from a place's unit vector to its 95 % radius in metres. */
export function accuracyModel(receivers, altitudeM, groundM) {
  const sites = receivers.map((receiver) => {
    const [x, y, z] = unitVector(receiver).map((part) => part * (EARTH_RADIUS_M + receiver.height_m));
    const weight = ((receiver.noise_ns || USUAL_NOISE_NS) * LIGHT_M_PER_NS) ** -2;
    return { x, y, z, weight, reach2: reachM(receiver, altitudeM, groundM) ** 2 };
  });
  const radiusM = EARTH_RADIUS_M + altitudeM;
  return ([ux, uy, uz]) => {
    const across = Math.hypot(ux, uy);
    const [ex, ey] = [-uy / across, ux / across];
    let [count, w, e, n, u, ee, en, nn, eu, nu, uu] = [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
    for (const { x, y, z, weight, reach2 } of sites) {
      const dx = ux * radiusM - x,
        dy = uy * radiusM - y,
        dz = uz * radiusM - z;
      const range2 = dx * dx + dy * dy + dz * dz;
      if (range2 >= reach2) continue;
      const rangeM = Math.sqrt(range2);
      const east = (dx * ex + dy * ey) / rangeM;
      const north = (uz * (dy * ex - dx * ey) + dz * across) / rangeM;
      const up = (dx * ux + dy * uy + dz * uz) / rangeM;
      count += 1;
      w += weight;
      e += weight * east;
      n += weight * north;
      u += weight * up;
      ee += weight * east * east;
      en += weight * east * north;
      nn += weight * north * north;
      eu += weight * east * up;
      nu += weight * north * up;
      uu += weight * up * up;
    }
    if (count < FEWEST_RECEIVERS) return Infinity;
    // Eliminate the time of emission, then the height.
    ee -= (e * e) / w;
    en -= (e * n) / w;
    nn -= (n * n) / w;
    eu -= (e * u) / w;
    nu -= (n * u) / w;
    uu += ALTITUDE_SIGMA_M ** -2 - (u * u) / w;
    return radius95(ee - (eu * eu) / uu, en - (eu * nu) / uu, nn - (nu * nu) / uu);
  };
}
