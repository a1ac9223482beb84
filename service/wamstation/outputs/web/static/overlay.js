// The user's own runways and airspace. Their names are drawn on the canvas, so they can only ever be text.

import { boundsOf } from "./chart.js";
import { LETTER_PX } from "./labels.js";
import { COLOUR, circle, stroke } from "./pen.js";

const LEAST_NAMED_PX = 24; // a smaller shape would be lost under its name
const MOST_NAMES = 60;

export class Overlay {
  #named = [];

  constructor(shapes, plane) {
    this.shapes = shapes.map(({ name, lines }) => {
      const onPlane = lines.map((line) => line.map(([lat, lon]) => plane.project({ lat, lon })));
      return { name, lines: onPlane, ...boundsOf(onPlane.flat()) };
    });
  }

  #inView({ bounds: view }) {
    return this.shapes.filter(
      (s) => s.east > view.west && s.west < view.east && s.north > view.south && s.south < view.north,
    );
  }

  drawLines(pen, chart) {
    const add = (line) =>
      line.length > 1 ? chart.trace(pen, line) : circle(pen, chart.px(line[0].x), chart.py(line[0].y), 2);
    stroke(pen, COLOUR.overlay, () => this.#inView(chart).forEach(({ lines }) => lines.forEach(add)), { alpha: 0.8 });
  }

  /** Names take what room the labels have left, each at the top of its shape. */
  layOut(room, chart) {
    this.#named = [];
    for (const { name, lines, west, east, south, north } of this.#inView(chart)) {
      const sizePx = Math.max(east - west, north - south) / chart.metresPerPx;
      if (!name || (sizePx > 0 && sizePx < LEAST_NAMED_PX)) continue;
      const top = lines[0].reduce((a, b) => (b.y > a.y ? b : a));
      const [px, base] = [chart.px(top.x), chart.py(top.y) - 4];
      const left = [px + 5, px - 5 - LETTER_PX * name.length].find((at) => room.takeText(name, at, base));
      if (left !== undefined && this.#named.push({ name, left, base }) === MOST_NAMES) break;
    }
  }

  drawNames(pen) {
    pen.fillStyle = COLOUR.overlay;
    for (const { name, left, base } of this.#named) pen.fillText(name, left, base);
  }
}
