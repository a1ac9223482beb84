// Receivers on a map. In a crowd the healthy ones shrink to dots and lose their names, so that faults stand out.

import { LETTER_PX } from "./labels.js";
import { COLOUR, polygon, stroke } from "./pen.js";

const CROWD = 60; // more masts than this in view hide the aircraft
const MOST_NAMED_IN_A_CROWD = 8;
const TONES = { good: COLOUR.site, idle: COLOUR.dim, fault: COLOUR.fault }; // in the order of drawing
const MAST = [
  [0, -6],
  [5.5, 4],
  [-5.5, 4],
];

export function drawMast(pen, px, py, colour) {
  stroke(pen, colour, () => polygon(pen, px, py, MAST), { lineWidth: 2 });
}

/** The sites that are in view. They keep their order, in which the worst come first. */
export class Masts {
  #named = [];

  constructor(chart, sites) {
    this.shown = sites
      .map((site) => ({ site, px: chart.px(site.x), py: chart.py(site.y) }))
      .filter(({ px, py }) => px > 0 && px < chart.width && py > 0 && py < chart.height);
    this.isCrowd = this.shown.length > CROWD;
    this.full = this.isCrowd ? this.shown.filter(({ site }) => site.tone === "fault") : this.shown;
  }

  cover(room) {
    for (const { px, py } of this.full) room.take(px - 4, py - 4, 6, 8, true);
  }

  /** Take room for the masts, and for as many names as fit. */
  layOut(room) {
    this.cover(room);
    this.#named = [];
    for (const { site, px, py } of this.full) {
      const left = [px + 9, px - 11 - LETTER_PX * site.name.length].find((at) => room.takeText(site.name, at, py + 4));
      if (left !== undefined) this.#named.push({ site, left, py });
      if (this.isCrowd && this.#named.length === MOST_NAMED_IN_A_CROWD) break;
    }
  }

  drawSymbols(pen) {
    const [size, lineWidth] = this.isCrowd ? [0.6, 1] : [1, 1.5];
    for (const [tone, colour] of Object.entries(TONES)) {
      const group = this.shown.filter(({ site }) => site.tone === tone);
      if (this.isCrowd && tone !== "fault") {
        Object.assign(pen, { fillStyle: colour, globalAlpha: 0.55 });
        for (const { px, py } of group) pen.fillRect(Math.round(px) - 1, Math.round(py) - 1, 2, 2);
        pen.globalAlpha = 1;
      } else {
        stroke(pen, colour, () => group.forEach(({ px, py }) => polygon(pen, px, py, MAST, size)), { lineWidth });
      }
    }
  }

  drawNames(pen) {
    for (const { site, left, py } of this.#named) {
      pen.fillStyle = TONES[site.tone];
      pen.fillText(site.name, left, py + 4);
    }
  }
}
