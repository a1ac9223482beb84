// The map on a receiver's page: the expected accuracy within its reach, with it against without it.

import { FOOT_M, coarsening, isDelivering, reachesM, withinReach } from "./accuracy.js";
import { Chart, Plane, distanceText, outlines } from "./chart.js";
import { byId, element, fill } from "./dom.js";
import { Room } from "./labels.js";
import { Masts, drawMast } from "./masts.js";
import { COLOUR, circle, stroke } from "./pen.js";
import { load } from "./station.js";
import { areaText, whole } from "./words.js";

const SIDE = 400; // cells across the picture
const USEFUL_M = 1500; // the widest band of the display's expected accuracy
const SHARPER = 0.8; // a smaller gain than this is lost in what the model leaves out
const GAINS = {
  needed: { rgba: [255, 209, 102, 150], text: `Within ${distanceText(USEFUL_M)} only with it` },
  sharper: { rgba: [40, 200, 190, 120], text: `At least ${whole(100 - 100 * SHARPER)} % sharper with it` },
  shared: { rgba: [45, 100, 225, 70], text: "Nearly as good without it" },
  lacking: { rgba: [124, 147, 163, 30], text: "In its reach, but more receivers are needed" },
};

function gainRow([gain, { rgba, text }], areasKm2) {
  const swatch = element("i");
  swatch.style.background = `rgba(${rgba.slice(0, 3)},${0.15 + rgba[3] / 255})`;
  return element("li", gain, swatch, text, element("b", "", areaText(areasKm2[gain])));
}

export class Coverage {
  #worker = new Worker(new URL("coverage-worker.js", import.meta.url), { type: "module" });
  #chart = new Chart(byId("map"));
  #land = [];
  #painted = null;
  #isPainting = false;
  #isStale = false;

  constructor(place) {
    this.plane = new Plane(place);
    this.#worker.onmessage = ({ data }) => this.#take(data);
    byId("altitude").addEventListener("input", () => this.#paint());
    new ResizeObserver(() => this.#draw()).observe(byId("map"));
    load("borders.json").then((borders) => {
      this.#land = outlines(borders, this.plane);
      this.#draw();
    }, console.warn);
  }

  show(own, receivers) {
    const others = receivers.filter(({ name, lat }) => lat !== undefined && name !== own.name);
    Object.assign(this, { own, others: others.map((site) => ({ ...site, ...this.plane.project(site) })) });
    byId("absent").hidden = isDelivering(own);
    this.#paint();
  }

  #paint() {
    byId("altitude-text").textContent = `${whole(byId("altitude").valueAsNumber)} ft`;
    this.#isStale = this.#isPainting;
    if (this.#isPainting) return;
    const { own, plane } = this;
    const delivering = this.others.filter(isDelivering);
    const altitudeM = byId("altitude").valueAsNumber * FOOT_M;
    const near = withinReach(delivering, { west: 0, east: 0, south: 0, north: 0 }, plane);
    const [radiusM] = reachesM([own, ...near], altitudeM);
    const others = withinReach(delivering, { west: -radiusM, east: radiusM, south: -radiusM, north: radiusM }, plane);
    const side = Math.ceil(SIDE / coarsening(SIDE ** 2, others.length));
    const colours = Object.fromEntries(Object.entries(GAINS).map(([gain, { rgba }]) => [gain, rgba]));
    const limits = { usefulM: USEFUL_M, sharper: SHARPER };
    this.#isPainting = true;
    this.#worker.postMessage({ own, others, altitudeM, radiusM, side, colours, ...limits });
  }

  #take({ pixels, radiusM, areasKm2 }) {
    const image = new OffscreenCanvas(pixels.width, pixels.height);
    image.getContext("2d").putImageData(pixels, 0, 0);
    [this.#painted, this.#isPainting] = [{ image, radiusM }, false];
    fill(
      "gains",
      Object.entries(GAINS).map((gain) => gainRow(gain, areasKm2)),
    );
    this.#draw();
    if (this.#isStale) this.#paint();
  }

  #draw() {
    if (!this.#painted) return;
    const [chart, { image, radiusM }] = [this.#chart, this.#painted];
    chart.fit(
      [-radiusM, radiusM].map((each) => ({ x: each, y: each })),
      1.08,
    );
    const pen = chart.begin(byId("map").firstElementChild);
    const [px, py, radiusPx] = [chart.px(0), chart.py(0), radiusM / chart.metresPerPx];
    chart.drawLand(pen, this.#land, COLOUR.land, COLOUR.border);
    pen.drawImage(image, px - radiusPx, py - radiusPx, 2 * radiusPx, 2 * radiusPx);
    stroke(pen, COLOUR.dim, () => circle(pen, px, py, radiusPx), { alpha: 0.6, dash: [4, 4] });
    chart.drawScale(pen, this.plane, COLOUR.dim);

    const [room, masts] = [new Room(chart.width, chart.height), new Masts(chart, this.others)];
    room.cover(px - 8, py - 8, 16, 16);
    room.coverScale(chart);
    masts.layOut(room);
    masts.drawSymbols(pen);
    masts.drawNames(pen);
    drawMast(pen, px, py, COLOUR.text);
  }
}
