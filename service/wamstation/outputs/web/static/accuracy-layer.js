// The accuracy layer's controls, and its dealings with the worker that paints it.

import { FOOT_M, accuracyModel, coarsening, isDelivering, withinReach } from "./accuracy.js";
import { distanceText } from "./chart.js";
import { byId, element } from "./dom.js";
import { areaText } from "./words.js";

const CELL_PX = 2.5;
const GOOD_M = 200;
const BANDS = [
  { belowM: 50, rgba: [40, 200, 190, 66] },
  { belowM: 100, rgba: [30, 150, 210, 62] },
  { belowM: 200, rgba: [45, 100, 225, 56] },
  { belowM: 500, rgba: [100, 70, 210, 46] },
  { belowM: 1500, rgba: [140, 50, 150, 36] },
];

function swatch({ belowM, rgba }) {
  const band = element("span", "", distanceText(belowM));
  band.style.borderColor = `rgba(${rgba.slice(0, 3)},0.75)`;
  return band;
}

export class AccuracyLayer {
  #worker = new Worker("accuracy-worker.js", { type: "module" });
  #isPainting = false;
  #isStale = false;

  constructor(scope) {
    this.scope = scope;
    byId("bands").append(...BANDS.map(swatch));
    for (const id of ["accuracy", "altitude", "trying"]) byId(id).addEventListener("input", () => this.refresh());
    scope.chart.addEventListener("view", () => this.refresh());
    this.#worker.onmessage = ({ data }) => this.#show(data);
  }

  get isOn() {
    return byId("accuracy").checked && this.#receivers.length > 0;
  }

  get isTrying() {
    return this.isOn && byId("trying").checked;
  }

  /** Try a receiver at this point of the plane, at the height of its nearest neighbour. */
  tryAt(point) {
    const apart = (site) => Math.hypot(site.x - point.x, site.y - point.y);
    const { height_m } = this.#receivers.reduce((a, b) => (apart(a) < apart(b) ? a : b));
    this.scope.trial = { ...point, ...this.scope.plane.placeAt(point.x, point.y), height_m };
    this.refresh();
  }

  radiusAt({ x, y }) {
    const { plane, trial } = this.scope;
    const receivers = withinReach(this.#receivers, { west: x, east: x, south: y, north: y }, plane);
    return accuracyModel([...receivers, ...(trial ? [trial] : [])], this.#altitudeM)(plane.vectorAt(x, y));
  }

  refresh() {
    const { scope } = this;
    byId("accuracy-card").hidden = !byId("accuracy").checked;
    byId("altitude-text").textContent = `${byId("altitude").valueAsNumber.toLocaleString("en")} ft`;
    scope.chart.element.classList.toggle("trying", this.isTrying);
    if (!this.isTrying) scope.trial = null;
    if (!this.isOn) {
      byId("accuracy-area").textContent = "No working receiver has a public position.";
      if (scope.accuracy) scope.redrawGround();
      scope.accuracy = null;
    } else if (this.#isPainting) {
      this.#isStale = true;
    } else {
      this.#paint();
    }
  }

  get #receivers() {
    return this.scope.sites.filter(isDelivering);
  }

  get #altitudeM() {
    return byId("altitude").valueAsNumber * FOOT_M;
  }

  #paint() {
    const { plane, chart, trial } = this.scope;
    const receivers = withinReach(this.#receivers, chart.bounds, plane);
    const cellPx = CELL_PX * coarsening((chart.width * chart.height) / CELL_PX ** 2, receivers.length);
    this.#isPainting = true;
    this.#isStale = false;
    this.#worker.postMessage({
      origin: plane.origin,
      bounds: chart.bounds,
      columns: Math.ceil(chart.width / cellPx),
      rows: Math.ceil(chart.height / cellPx),
      receivers,
      trial,
      altitudeM: this.#altitudeM,
      bands: BANDS,
      goodM: GOOD_M,
    });
  }

  #show({ pixels, bounds, goodKm2, trial }) {
    this.#isPainting = false;
    if (!this.isOn) return;
    const image = new OffscreenCanvas(pixels.width, pixels.height);
    image.getContext("2d").putImageData(pixels, 0, 0);
    this.scope.accuracy = { image, bounds };
    this.scope.redrawGround();
    const gain = trial ? `; with one more, ${areaText(goodKm2.painted)}` : "";
    byId("accuracy-area").textContent = `Within ${GOOD_M} m: ${areaText(goodKm2.today)} of this view${gain}.`;
    if (this.#isStale) this.#paint();
  }
}
