// The radius that the station would give a steady aircraft without ADS-B. This is the model of `wamstation plan`, whose
// listeners.py and radius.py give the equations and the reasons. A test holds the two equal.
//
// Terrain is not known. A private receiver's position never reaches the page, so it cannot be counted.

import { EARTH_RADIUS_M, dot, unitVector } from "./chart.js";

export const FOOT_M = 0.3048;
const LIGHT_M_PER_NS = 0.299792458;
const [SAME_GROUND_M, MAST_M, LONGEST_RANGE_M] = [100000, 10, 400000];
const [USUAL_NOISE_M, FRAMES_PER_S, USUAL_SHARE, COUNT_MEMORY_S] = [35, 4, 0.6, 5];
const [STEADY_NOISE, MIXTURE_TAILS, ANTENNA_M, CLOCK_M, TIME_TAG_M] = [0.1, 1.1, 8, 2.5, 2.6];
const PRIOR = [30000 ** -2, 30000 ** -2, 1 / 1250, 1e-12];
const [FEWEST_RECEIVERS, MOST_RECEIVERS] = [3, 20];
const MOST_RANGES = 10e6; // worked out for one picture: a fraction of a second, however many receivers there are

export const isDelivering = ({ state }) => state !== "disconnected" && state !== "silent";

/** The sites on the plane that could hear anything within these bounds. */
export function withinReach(sites, { west, east, south, north }, plane) {
  const outsideM = ({ x, y }) => Math.hypot(Math.max(west - x, x - east, 0), Math.max(south - y, y - north, 0));
  return sites.filter((site) => outsideM(site) < 1.1 * LONGEST_RANGE_M * plane.stretchAt(site.x, site.y));
}

/** By how much a picture of this many cells must shrink, each way, for this many receivers. */
export const coarsening = (cells, receivers) => Math.max(Math.sqrt((cells * receivers) / MOST_RANGES), 1);

const horizonM = (heightM) => Math.sqrt(2 * (4 / 3) * EARTH_RADIUS_M * Math.max(heightM, 0));

/** How far each of these receivers hears an aircraft at this altitude. */
export function reachesM(receivers, altitudeM) {
  const [vectors, near] = [receivers.map(unitVector), Math.cos(SAME_GROUND_M / EARTH_RADIUS_M)];
  return receivers.map(({ height_m }, i) => {
    const lower = (lowestM, other, j) =>
      other.height_m < lowestM && dot(vectors[i], vectors[j]) > near ? other.height_m : lowestM;
    const groundM = receivers.reduce(lower, height_m) - MAST_M;
    const sightM = horizonM(altitudeM - groundM) + horizonM(height_m - groundM);
    return altitudeM > groundM ? Math.min(sightM, LONGEST_RANGE_M) : 0;
  });
}

/** Invert a positive definite 4 × 4 matrix in place, by Gauss-Jordan elimination. */
function invert(matrix) {
  for (let k = 0; k < 4; k++) {
    const pivot = 1 / matrix[5 * k];
    matrix[5 * k] = 1;
    for (let j = 0; j < 4; j++) matrix[4 * k + j] *= pivot;
    for (let i = 0; i < 4; i++) {
      if (i === k) continue;
      const factor = matrix[4 * i + k];
      matrix[4 * i + k] = 0;
      for (let j = 0; j < 4; j++) matrix[4 * i + j] -= factor * matrix[4 * k + j];
    }
  }
}

/** Of a symmetric 2 × 2 matrix, the larger first. */
function eigenvalues(ee, en, nn) {
  const spread = Math.sqrt(((ee - nn) / 2) ** 2 + en * en);
  return [(ee + nn) / 2 + spread, Math.max((ee + nn) / 2 - spread, 0)];
}

/** From Σ w a aᵀ and Σ w² a aᵀ. The first is overwritten. */
function radius95(first, second, served) {
  for (let i = 0; i < 16; i++) first[i] = served * first[i] + (i % 5 ? 0 : PRIOR[i / 5]);
  invert(first);
  const altimeter = (a, b) => (first[4 * a + 2] * first[4 * b + 2]) / first[10];
  const density = (a, b) => COUNT_MEMORY_S * (first[4 * a + b] - altimeter(a, b));
  const [large, small] = eigenvalues(density(0, 0), density(0, 1), density(1, 1));
  const settled = (value) => MIXTURE_TAILS * Math.SQRT2 * STEADY_NOISE ** 0.25 * value ** 0.75;
  const [least, slope] = [settled(small), (settled(large) - settled(small)) / (large - small + 1e-9)];
  const total = (a, b) => {
    let gain2 = 0;
    for (let i = 0; i < 16; i++) gain2 += first[4 * a + (i >> 2)] * second[i] * first[4 * b + (i & 3)];
    const everyWay = a === b ? least - slope * small + TIME_TAG_M ** 2 / 2 : 0;
    return slope * density(a, b) + everyWay + altimeter(a, b) + served * (ANTENNA_M ** 2 + CLOCK_M ** 2) * gain2;
  };
  const [major, minor] = eigenvalues(total(0, 0), total(0, 1), total(1, 1));
  const ratio = Math.sqrt(minor / major);
  return (1.96 + 0.26 * ratio ** 2 + 0.228 * ratio ** 3.6) * Math.sqrt(major) || Infinity;
}

/** For receivers as the station lists them: a function from a place's unit vector to its 95 % radius in metres. */
export function accuracyModel(receivers, altitudeM) {
  const reaches = reachesM(receivers, altitudeM);
  const sites = receivers.map((receiver, i) => {
    const [x, y, z] = unitVector(receiver).map((part) => part * (EARTH_RADIUS_M + receiver.height_m));
    const noiseM = receiver.noise_ns * LIGHT_M_PER_NS || USUAL_NOISE_M;
    const weight = (COUNT_MEMORY_S * FRAMES_PER_S * (receiver.heard_share || USUAL_SHARE)) / noiseM ** 2;
    return { x, y, z, weight, reach2: reaches[i] ** 2 };
  });
  const radiusM = EARTH_RADIUS_M + altitudeM;
  const [first, second, gradient] = [new Float64Array(16), new Float64Array(16), Float64Array.of(0, 0, 0, 1)];
  return ([ux, uy, uz]) => {
    const across = Math.hypot(ux, uy);
    const [ex, ey] = [-uy / across, ux / across];
    let count = 0;
    first.fill(0);
    second.fill(0);
    for (const { x, y, z, weight, reach2 } of sites) {
      const dx = ux * radiusM - x,
        dy = uy * radiusM - y,
        dz = uz * radiusM - z;
      const range2 = dx * dx + dy * dy + dz * dz;
      if (range2 >= reach2) continue;
      const rangeM = Math.sqrt(range2);
      gradient[0] = (dx * ex + dy * ey) / rangeM;
      gradient[1] = (uz * (dy * ex - dx * ey) + dz * across) / rangeM;
      gradient[2] = (dx * ux + dy * uy + dz * uz) / rangeM;
      count += 1;
      for (let i = 0; i < 16; i++) {
        const term = weight * gradient[i >> 2] * gradient[i & 3];
        first[i] += term;
        second[i] += weight * term;
      }
    }
    return count < FEWEST_RECEIVERS ? Infinity : radius95(first, second, Math.min(MOST_RECEIVERS / count, 1));
  };
}
