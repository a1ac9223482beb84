// Draws the scope. The ground is redrawn when the view changes, the aircraft whenever one has moved visibly.

import { LINE_PX, Room, isUrgent, lacksAdsb, placeLabels } from "./labels.js";
import { Masts, drawMast } from "./masts.js";
import { COLOUR, KINDS, TURN, circle, line, polygon, stroke } from "./pen.js";
import { Rings } from "./rings.js";

const VECTOR_S = 45;
const FASTEST_M_PER_S = 300;
const VISIBLE_MOVE_PX = 0.3;
const MARGIN_PX = 200; // an aircraft just off the screen still has a trail on it
const TRAIL_GAP_PX = 4;
const THRONG_PX2 = 1200; // with less screen than this for each, ordinary aircraft shrink and lose labels and trails
const THRONG_SIZE = 0.5;
const CROWD = 150; // past this many aircraft, a moving view slides the last picture instead of drawing a new one
const SETTLED_S = 0.15;
const LONGEST_SLIDE_S = 1;
const PICK_PX = 18;
const TRANSMITTER_PX = 12; // its ring stands clear of the symbols of its ghosts
const APART_PX = 40; // a false claim nearer than this gets no words of its own

const DIAMOND = [
  [0, -5],
  [5, 0],
  [0, 5],
  [-5, 0],
];

export class Scope {
  options = { labels: true, trails: true, uncertainty: true, map: true };
  plane = null;
  land = [];
  sites = [];
  interference = [];
  transmitters = [];
  accuracy = null;
  overlay = null;
  trial = null;
  selectedKey = null;
  selectedName = null;
  #shown = [];
  #labels = [];
  #siteNamed = new Map();
  #masts = null;
  #rings = null;
  #isThrong = false;
  #isInFull = (aircraft) =>
    !this.#isThrong || aircraft === this.selected || aircraft.claim || isUrgent(aircraft.report);
  #groundIsStale = true;
  #layoutIsStale = true;
  #drawnS = 0;
  #drawnView = null;
  #viewChangedS = 0;

  /** `overlays` are the elements that lie on the scope, which labels keep clear of. */
  constructor(chart, sky, groundCanvas, airCanvas, overlays) {
    Object.assign(this, { chart, sky, groundCanvas, airCanvas, overlays });
    chart.addEventListener("view", () => {
      this.#viewChangedS = performance.now() / 1000;
      this.redrawGround();
    });
    const frame = (pageMs) => {
      requestAnimationFrame(frame);
      if (this.plane) this.#frame(pageMs / 1000);
    };
    requestAnimationFrame(frame);
  }

  get selected() {
    return this.sky.aircraft.get(this.selectedKey);
  }

  get selectedSite() {
    return this.#siteNamed.get(this.selectedName);
  }

  get #shownOverlay() {
    return this.options.map ? this.overlay : null;
  }

  showSites(sites) {
    this.sites = sites;
    this.#siteNamed = new Map(sites.map((site) => [site.name, site]));
    this.redrawGround();
  }

  redrawGround() {
    this.#groundIsStale = this.#layoutIsStale = true;
  }

  redraw() {
    this.#layoutIsStale = true;
  }

  /** The nearest symbol to a point of the screen: `key` for an aircraft, `site` for a receiver, or neither. */
  pick(px, py) {
    const apart = (symbol) => Math.hypot(symbol.px - px, symbol.py - py);
    const near = [...this.#shown, ...(this.#masts?.shown ?? [])].filter((symbol) => apart(symbol) < PICK_PX);
    return near.sort((a, b) => apart(a) - apart(b))[0] ?? {};
  }

  #frame(pageS) {
    const isMoving = pageS - this.#viewChangedS < SETTLED_S && pageS - this.#drawnS < LONGEST_SLIDE_S;
    if (isMoving && this.#groundIsStale && this.#shown.length > CROWD) {
      this.#slide();
      return;
    }
    if (this.#groundIsStale) this.#drawGround(this.chart.begin(this.groundCanvas));
    const movedPx = ((pageS - this.#drawnS) * FASTEST_M_PER_S) / this.chart.metresPerPx;
    if (!this.#layoutIsStale && movedPx < VISIBLE_MOVE_PX) return;
    this.#move(pageS);
    if (this.#layoutIsStale) this.#layOut();
    this.#drawAir(this.chart.begin(this.airCanvas));
    this.#groundIsStale = this.#layoutIsStale = false;
    this.#drawnS = pageS;
    this.#drawnView = { ...this.chart.pointAt(0, 0), metresPerPx: this.chart.metresPerPx };
    this.#slide();
  }

  /** Move the canvases so that what was last drawn lies where it belongs in the present view. */
  #slide() {
    const { chart } = this;
    const { x, y, metresPerPx } = this.#drawnView;
    const [scale, left, top] = [metresPerPx / chart.metresPerPx, Math.round(chart.px(x)), Math.round(chart.py(y))];
    for (const { style } of [this.groundCanvas, this.airCanvas])
      style.transform = `matrix(${scale},0,0,${scale},${left},${top})`;
  }

  #move(pageS) {
    const { chart, sky } = this;
    const isNear = (px, size) => px > -MARGIN_PX && px < size + MARGIN_PX;
    this.#shown = [];
    for (const aircraft of sky.aircraft.values()) {
      const glideS = sky.glideS(aircraft, pageS);
      aircraft.px = chart.px(aircraft.x + aircraft.vx * glideS);
      aircraft.py = chart.py(aircraft.y + aircraft.vy * glideS);
      const isVisible = isNear(aircraft.px, chart.width) && isNear(aircraft.py, chart.height);
      if (isVisible || aircraft.claim) this.#shown.push(aircraft);
    }
  }

  #layOut() {
    const { px, py, width, height } = this.chart;
    const inView = this.#shown.filter((each) => each.px > 0 && each.px < width && each.py > 0 && each.py < height);
    this.#isThrong = inView.length * THRONG_PX2 > width * height;
    const room = new Room(width, height);
    const corner = this.chart.element.getBoundingClientRect();
    for (const box of this.overlays.map((overlay) => overlay.getBoundingClientRect()))
      room.cover(box.left - corner.left, box.top - corner.top, box.width, box.height);
    room.coverScale(this.chart);
    for (const aircraft of this.#shown) room.take(aircraft.px - 3, aircraft.py - 3, 6, 6, true);
    this.#masts.cover(room);
    for (const aircraft of this.#shown.filter(({ claim }) => claim)) {
      const [claimPx, claimPy] = [px(aircraft.claim.x), py(aircraft.claim.y)];
      const text = `ADS-B ${this.chart.rangeText(aircraft.report.adsb_distance_m ?? 0)} off`;
      const standsApart = Math.hypot(claimPx - aircraft.px, claimPy - aircraft.py) > APART_PX;
      aircraft.claimText =
        this.options.labels && standsApart && room.takeText(text, claimPx + 9, claimPy + 4) ? text : "";
      room.take(claimPx - 4, claimPy - 4, 8, 8, true);
    }
    const isWanted = (aircraft) =>
      this.options.labels ? this.#isInFull(aircraft) || lacksAdsb(aircraft.report) : aircraft === this.selected;
    this.#labels = placeLabels(this.#shown.filter(isWanted), this.selected, room, () => {
      this.#masts.layOut(room);
      this.#rings.layOut(room);
    });
    this.#shownOverlay?.layOut(room, this.chart);
  }

  #drawGround(pen) {
    const { chart, accuracy } = this;
    chart.drawLand(pen, this.land, COLOUR.land, COLOUR.border);
    if (accuracy) {
      const { west, east, south, north } = accuracy.bounds;
      const [left, top] = [chart.px(west), chart.py(north)];
      pen.drawImage(accuracy.image, left, top, chart.px(east) - left, chart.py(south) - top);
    }
    this.#shownOverlay?.drawLines(pen, chart);
    this.#rings = new Rings(chart);
    this.#rings.drawLines(pen);
    this.#masts = new Masts(chart, this.sites);
    this.#masts.drawSymbols(pen);
    chart.drawScale(pen, this.plane, COLOUR.dim);
  }

  #drawAir(pen) {
    const boxOf = (label) => ({ ...label, left: label.aircraft.px + label.left, top: label.aircraft.py + label.top });
    const boxes = this.#labels.map(boxOf);
    this.#rings.drawMarks(pen, boxes);
    this.#shownOverlay?.drawNames(pen);
    this.#drawInterference(pen);
    this.#drawTransmitters(pen);
    this.#drawSelection(pen);
    this.#masts.drawNames(pen);
    this.#drawTrial(pen);
    for (const kind of KINDS) {
      if (kind === KINDS.at(-1))
        this.#dimUnder(
          pen,
          boxes.filter(({ isForced }) => isForced),
        );
      const group = this.#shown.filter((aircraft) => aircraft.kind === kind);
      if (this.options.trails) this.#drawTrails(pen, group.filter(this.#isInFull), COLOUR[kind]);
      if (this.options.uncertainty) this.#drawUncertainty(pen, group, COLOUR[kind]);
      this.#drawSymbols(pen, group, kind);
    }
    this.#drawClaims(pen);
    this.#drawLabels(pen);
  }

  /** So that a label that found no free place can still be read. */
  #dimUnder(pen, boxes) {
    Object.assign(pen, { fillStyle: COLOUR.land, globalAlpha: 0.7 });
    for (const { left, top, width, height } of boxes) pen.fillRect(left - 2, top - 1, width + 4, height + 1);
    pen.globalAlpha = 1;
  }

  #drawInterference(pen) {
    const { px, py, metresPerPx } = this.chart;
    for (const { x, y, radius_m } of this.interference) {
      const radiusPx = radius_m / metresPerPx;
      stroke(pen, COLOUR.disagrees, () => circle(pen, px(x), py(y), radiusPx), { alpha: 0.5, dash: [10, 6] });
      pen.fillStyle = COLOUR.disagrees;
      pen.fillText("GNSS INTERFERENCE", px(x) - 56, py(y) - radiusPx - 6);
    }
  }

  #drawTransmitters(pen) {
    const { px, py, metresPerPx } = this.chart;
    for (const { x, y, r95_m } of this.transmitters) {
      const radiusPx = Math.max(r95_m / metresPerPx, TRANSMITTER_PX);
      const waves = () => [0, 4].forEach((morePx) => circle(pen, px(x), py(y), radiusPx + morePx));
      stroke(pen, COLOUR.disagrees, waves);
      pen.fillStyle = COLOUR.disagrees;
      pen.fillText("GROUND TRANSMITTER", px(x) - 60, py(y) + radiusPx + 16);
    }
  }

  #drawSelection(pen) {
    const { selected, selectedSite, chart } = this;
    if (selectedSite)
      stroke(pen, COLOUR.text, () => circle(pen, chart.px(selectedSite.x), chart.py(selectedSite.y), 12));
    if (!selected) return;
    const hearing = selected.report.receivers.map((name) => this.#siteNamed.get(name)).filter(Boolean);
    const rays = () => hearing.forEach(({ x, y }) => line(pen, selected.px, selected.py, chart.px(x), chart.py(y)));
    stroke(pen, COLOUR.site, rays, { alpha: 0.3 });
    stroke(pen, COLOUR.text, () => circle(pen, selected.px, selected.py, 10));
  }

  #drawTrial(pen) {
    if (!this.trial) return;
    const [trialPx, trialPy] = [this.chart.px(this.trial.x), this.chart.py(this.trial.y)];
    drawMast(pen, trialPx, trialPy, COLOUR.text);
    pen.fillStyle = COLOUR.text;
    pen.fillText("one more", trialPx + 9, trialPy + 4);
  }

  /** Dots that fade with age, as on a radar's tube. */
  #drawTrails(pen, group, colour) {
    const { px, py, metresPerPx } = this.chart;
    pen.fillStyle = colour;
    for (const { trail, vx, vy } of group) {
      const stepPx = (Math.hypot(vx, vy) * Math.abs(trail[1]?.time - trail[0].time)) / metresPerPx;
      const stride = Math.ceil(TRAIL_GAP_PX / (stepPx || 1e-3));
      for (let i = trail.length - Math.max(stride >> 1, 1); i >= 0; i -= stride) {
        pen.globalAlpha = 0.15 + (0.6 * i) / trail.length;
        pen.fillRect(Math.round(px(trail[i].x)) - 1, Math.round(py(trail[i].y)) - 1, 2, 2);
      }
    }
    pen.globalAlpha = 1;
  }

  #drawUncertainty(pen, group, colour) {
    const { metresPerPx } = this.chart;
    for (const { px, py, ellipse } of group) {
      if (ellipse.majorM < 4 * metresPerPx) continue; // it would hide under the symbol
      const add = () =>
        pen.ellipse(px, py, ellipse.majorM / metresPerPx, ellipse.minorM / metresPerPx, -ellipse.angle, 0, TURN);
      stroke(pen, colour, add, { alpha: 0.6 });
      Object.assign(pen, { fillStyle: colour, globalAlpha: 0.12 });
      pen.fill();
    }
    pen.globalAlpha = 1;
  }

  #drawSymbols(pen, group, kind) {
    const pxPerSpeed = VECTOR_S / this.chart.metresPerPx;
    const vectors = () =>
      group.forEach(({ px, py, vx, vy }) => line(pen, px, py, px + vx * pxPerSpeed, py - vy * pxPerSpeed));
    stroke(pen, COLOUR[kind], vectors, { alpha: 0.8 });
    pen.fillStyle = COLOUR[kind];
    for (const aircraft of group) {
      const [{ px, py }, size] = [aircraft, this.#isInFull(aircraft) ? 1 : THRONG_SIZE];
      if (aircraft.report.mode_ac) {
        pen.fillRect(px - 6 * size, py - 1.5 * size, 12 * size, 3 * size);
        pen.fillRect(px - 1.5 * size, py - 6 * size, 3 * size, 12 * size);
      } else if (kind === "agrees" || kind === "unverified") {
        pen.fillRect(px - 3 * size, py - 3 * size, 6 * size, 6 * size);
      } else if (kind === "coasting") {
        pen.strokeRect(px - 3 * size, py - 3 * size, 6 * size, 6 * size);
      } else {
        pen.beginPath();
        if (kind === "none") polygon(pen, px, py, DIAMOND, size);
        else circle(pen, px, py, 4.5);
        pen.fill();
      }
    }
  }

  /** Where lying aircraft say that they are, tied to where they are. */
  #drawClaims(pen) {
    const { chart } = this;
    pen.fillStyle = COLOUR.disagrees;
    for (const aircraft of this.#shown.filter(({ claim }) => claim)) {
      const [right, down] = [
        chart.px(aircraft.claim.x) - chart.px(aircraft.x),
        chart.py(aircraft.claim.y) - chart.py(aircraft.y),
      ];
      const [px, py, apartPx] = [aircraft.px + right, aircraft.py + down, Math.hypot(right, down)];
      const drawn = Math.min(1, (2 * (chart.width + chart.height)) / apartPx); // dashing a line of 10⁶ px is slow
      const tie = () => line(pen, aircraft.px, aircraft.py, aircraft.px + right * drawn, aircraft.py + down * drawn);
      stroke(pen, COLOUR.disagrees, tie, { alpha: 0.7, dash: [3, 4] });
      const cross = () => [-4, 4].forEach((arm) => line(pen, px - 4, py - arm, px + 4, py + arm));
      stroke(pen, COLOUR.disagrees, cross, { lineWidth: 1.5 });
      pen.fillText(aircraft.claimText, px + 9, py + 4);
    }
  }

  #drawLabels(pen) {
    const leader = ({ aircraft: { px, py }, right, down }) =>
      line(pen, px + right / 2.5, py + down / 2.5, px + right, py + down);
    stroke(pen, COLOUR.dim, () => this.#labels.forEach(leader), { alpha: 0.7 });
    for (const { aircraft, lines, left, top } of this.#labels) {
      const usual = aircraft === this.selected ? COLOUR.text : COLOUR[aircraft.kind];
      pen.fillStyle = isUrgent(aircraft.report) ? COLOUR.disagrees : usual;
      lines.forEach((text, row) => {
        pen.globalAlpha = row ? 0.72 : 1;
        pen.fillText(text, Math.round(aircraft.px + left), Math.round(aircraft.py + top) + LINE_PX * row + 9);
      });
    }
    pen.globalAlpha = 1;
  }
}
