// Range rings and the compass rose, with the marks that name them.

import { EARTH_RADIUS_M, RADIAN } from "./chart.js";
import { LETTER_PX, LINE_PX } from "./labels.js";
import { COLOUR, circle, line, stroke } from "./pen.js";

const RANGE_BEARING_DEG = 135;
const NARROW_PX = 500; // on a smaller scope, twelve bearings take the room of the aircraft's labels

const overlap = (a, b) =>
  a.left < b.left + b.width && b.left < a.left + a.width && a.top < b.top + b.height && b.top < a.top + a.height;

export class Rings {
  #marks = [];

  constructor(chart) {
    const { px, py, metresPerPx, width, height } = (this.chart = chart);
    this.sidePx = Math.min(width, height);
    this.middle = [px(0), py(0)];
    const stepM = chart.roundRangeM((metresPerPx * this.sidePx) / 4.5);
    const radiusPx = (rangeM) => (2 * EARTH_RADIUS_M * Math.tan(rangeM / 2 / EARTH_RADIUS_M)) / metresPerPx;
    this.rings = [1, 2, 3, 4, 5, 6]
      .map((ring) => ({ rangeM: ring * stepM, radiusPx: radiusPx(ring * stepM) }))
      .filter(({ rangeM }) => rangeM < EARTH_RADIUS_M);
    this.rosePx = this.rings.findLast((ring) => ring.radiusPx < 0.47 * this.sidePx)?.radiusPx ?? radiusPx(stepM);
  }

  drawLines(pen) {
    const { rosePx } = this;
    stroke(pen, COLOUR.ring, () => {
      for (const { radiusPx } of this.rings) circle(pen, ...this.middle, radiusPx);
      for (let bearing = 0; bearing < 360; bearing += 5) {
        const tickPx = bearing % 30 ? 5 : 11;
        line(pen, ...this.#at(bearing, bearing % 90 ? rosePx : 0), ...this.#at(bearing, rosePx + tickPx));
      }
    });
  }

  /** Take room for the marks, so that labels keep off them. One with no room is left out. */
  layOut(room) {
    const rangeMark = ({ rangeM, radiusPx }) => this.#mark(this.chart.rangeText(rangeM), RANGE_BEARING_DEG, radiusPx);
    const marks = this.rings.map(rangeMark);
    for (let bearing = 0; bearing < 360; bearing += this.sidePx < NARROW_PX ? 90 : 30)
      marks.push(this.#mark(String(bearing).padStart(3, "0"), bearing, this.rosePx + 24));
    this.#marks = marks.filter(({ left, top, width, height }) => room.take(left, top, width, height));
  }

  /** A mark gives way to any of these boxes: an urgent label that found no other place, or one that has moved on. */
  drawMarks(pen, boxes) {
    Object.assign(pen, { fillStyle: COLOUR.dim, globalAlpha: 0.7 });
    for (const mark of this.#marks) {
      if (!boxes.some((box) => overlap(box, mark))) pen.fillText(mark.text, mark.left, mark.top + 9);
    }
    pen.globalAlpha = 1;
  }

  #at(bearing, fromPx) {
    return [this.middle[0] + fromPx * Math.sin(bearing * RADIAN), this.middle[1] - fromPx * Math.cos(bearing * RADIAN)];
  }

  #mark(text, bearing, fromPx) {
    const [[px, py], width] = [this.#at(bearing, fromPx), LETTER_PX * text.length];
    return { text, left: Math.round(px - width / 2), top: Math.round(py - LINE_PX / 2), width, height: LINE_PX };
  }
}
