// Draws the scope. The ground is redrawn when the view changes, the aircraft whenever one has moved visibly.

import { EARTH_RADIUS_M, RADIAN, distanceText, roundDown } from "./chart.js";
import { LINE_PX, Room, placeLabels } from "./labels.js";

const palette = getComputedStyle(document.documentElement);
const NAMES = ["land", "border", "ring", "dim", "text", "site", "fault", "agrees", "none", "disagrees", "coasting"];
const COLOUR = Object.fromEntries(NAMES.map((name) => [name, palette.getPropertyValue(`--${name}`).trim()]));
const KINDS = ["coasting", "agrees", "none", "disagrees"]; // the most urgent is drawn last, on top
const VECTOR_S = 45;
const FASTEST_M_PER_S = 300;
const VISIBLE_MOVE_PX = 0.3;
const MARGIN_PX = 200; // an aircraft just off the screen still has a trail on it
const TRAIL_GAP_PX = 4;
const CROWD = 150; // past this many aircraft, a moving view slides the last picture instead of drawing a new one
const SETTLED_S = 0.15;
const LONGEST_SLIDE_S = 1;
const PICK_PX = 18;
const APART_PX = 40; // a false claim nearer than this gets no words of its own
const BAR_PX = 42; // the buttons above and the legend below
const TURN = 2 * Math.PI;

function polygon(pen, px, py, corners) {
  pen.moveTo(px + corners.at(-1)[0], py + corners.at(-1)[1]);
  for (const [right, down] of corners) pen.lineTo(px + right, py + down);
}

function line(pen, fromPx, fromPy, toPx, toPy) {
  pen.moveTo(fromPx, fromPy);
  pen.lineTo(toPx, toPy);
}

function circle(pen, px, py, radiusPx) {
  pen.moveTo(px + radiusPx, py);
  pen.arc(px, py, radiusPx, 0, TURN);
}

/** Stroke whatever `add` puts in a new path. */
function stroke(pen, strokeStyle, add, { alpha = 1, lineWidth = 1, dash = [] } = {}) {
  Object.assign(pen, { strokeStyle, lineWidth, globalAlpha: alpha });
  pen.setLineDash(dash);
  pen.beginPath();
  add();
  pen.stroke();
  pen.globalAlpha = 1;
}

const DIAMOND = [
  [0, -5],
  [5, 0],
  [0, 5],
  [-5, 0],
];
const MAST = [
  [0, -6],
  [5.5, 4],
  [-5.5, 4],
];

export class Scope {
  options = { labels: true, trails: true, uncertainty: true };
  plane = null;
  land = [];
  sites = [];
  interference = [];
  accuracy = null;
  trial = null;
  selectedKey = null;
  #shown = [];
  #labels = [];
  #namedSites = [];
  #groundIsStale = true;
  #layoutIsStale = true;
  #drawnS = 0;
  #drawnView = null;
  #viewChangedS = 0;

  constructor(chart, sky, groundCanvas, airCanvas) {
    Object.assign(this, { chart, sky, groundCanvas, airCanvas });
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

  redrawGround() {
    this.#groundIsStale = this.#layoutIsStale = true;
  }

  redraw() {
    this.#layoutIsStale = true;
  }

  aircraftAt(px, py) {
    const apart = (aircraft) => Math.hypot(aircraft.px - px, aircraft.py - py);
    return this.#shown.filter((aircraft) => apart(aircraft) < PICK_PX).sort((a, b) => apart(a) - apart(b))[0];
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
    const room = new Room(width, height);
    for (const top of [0, height - BAR_PX - 1]) room.take(0, top, width - 1, BAR_PX, true);
    for (const aircraft of this.#shown) room.take(aircraft.px - 3, aircraft.py - 3, 6, 6, true);
    for (const aircraft of this.#shown.filter(({ claim }) => claim)) {
      const [claimPx, claimPy] = [px(aircraft.claim.x), py(aircraft.claim.y)];
      const text = `ADS-B ${distanceText(aircraft.report.adsb_distance_m ?? 0)} off`;
      const standsApart = Math.hypot(claimPx - aircraft.px, claimPy - aircraft.py) > APART_PX;
      aircraft.claimText =
        this.options.labels && standsApart && room.takeText(text, claimPx + 9, claimPy + 4) ? text : "";
      room.take(claimPx - 4, claimPy - 4, 8, 8, true);
    }
    for (const site of this.sites) room.take(px(site.x) - 4, py(site.y) - 4, 6, 8, true);
    this.#namedSites = this.sites.filter((site) => room.takeText(site.name, px(site.x) + 9, py(site.y) + 4));
    const wanted = this.options.labels ? this.#shown : this.#shown.filter((aircraft) => aircraft === this.selected);
    this.#labels = placeLabels(wanted, this.selected, room);
  }

  #drawGround(pen) {
    const { chart, accuracy } = this;
    chart.drawLand(pen, this.land, COLOUR.land, COLOUR.border);
    if (accuracy) {
      const { west, east, south, north } = accuracy.bounds;
      const [left, top] = [chart.px(west), chart.py(north)];
      pen.drawImage(accuracy.image, left, top, chart.px(east) - left, chart.py(south) - top);
    }
    this.#drawRings(pen);
    chart.drawScale(pen, this.plane, COLOUR.dim);
  }

  #drawRings(pen) {
    const { px, py, metresPerPx, width, height } = this.chart;
    const stepM = roundDown((metresPerPx * Math.min(width, height)) / 4.5);
    const radiusPx = (rangeM) => (2 * EARTH_RADIUS_M * Math.tan(rangeM / 2 / EARTH_RADIUS_M)) / metresPerPx;
    const ranges = [1, 2, 3, 4, 5, 6].map((ring) => ring * stepM).filter((rangeM) => rangeM < EARTH_RADIUS_M);
    const [middlePx, middlePy] = [px(0), py(0)];
    const at = (bearing, fromPx) => [
      middlePx + fromPx * Math.sin(bearing * RADIAN),
      middlePy - fromPx * Math.cos(bearing * RADIAN),
    ];
    const rosePx = radiusPx(ranges.findLast((rangeM) => radiusPx(rangeM) < 0.47 * Math.min(width, height)) ?? stepM);
    stroke(pen, COLOUR.ring, () => {
      for (const rangeM of ranges) circle(pen, middlePx, middlePy, radiusPx(rangeM));
      for (let bearing = 0; bearing < 360; bearing += 5) {
        line(pen, ...at(bearing, bearing % 90 ? rosePx : 0), ...at(bearing, rosePx + (bearing % 30 ? 5 : 11)));
      }
    });
    Object.assign(pen, { fillStyle: COLOUR.dim, globalAlpha: 0.6, textAlign: "center", textBaseline: "middle" });
    for (let bearing = 0; bearing < 360; bearing += 30)
      pen.fillText(String(bearing).padStart(3, "0"), ...at(bearing, rosePx + 24));
    for (const rangeM of ranges) pen.fillText(distanceText(rangeM), ...at(135, radiusPx(rangeM)));
    Object.assign(pen, { globalAlpha: 1, textAlign: "left", textBaseline: "alphabetic" });
  }

  #drawAir(pen) {
    this.#drawInterference(pen);
    this.#drawSelection(pen);
    this.#drawSites(pen);
    for (const kind of KINDS) {
      const group = this.#shown.filter((aircraft) => aircraft.kind === kind);
      if (this.options.trails) this.#drawTrails(pen, group, COLOUR[kind]);
      if (this.options.uncertainty) this.#drawUncertainty(pen, group, COLOUR[kind]);
      this.#drawSymbols(pen, group, kind);
    }
    this.#drawClaims(pen);
    this.#drawLabels(pen);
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

  #drawSelection(pen) {
    const { selected, chart } = this;
    if (!selected) return;
    const hearing = this.sites.filter((site) => selected.report.receivers.includes(site.name));
    const rays = () => hearing.forEach(({ x, y }) => line(pen, selected.px, selected.py, chart.px(x), chart.py(y)));
    stroke(pen, COLOUR.site, rays, { alpha: 0.3 });
    stroke(pen, COLOUR.text, () => circle(pen, selected.px, selected.py, 10));
  }

  #drawSites(pen) {
    const { px, py } = this.chart;
    const colourOf = (site) =>
      site.faults.length ? COLOUR.fault : site.state === "synchronised" ? COLOUR.site : COLOUR.dim;
    for (const site of this.sites)
      stroke(pen, colourOf(site), () => polygon(pen, px(site.x), py(site.y), MAST), { lineWidth: 1.5 });
    for (const site of this.#namedSites) {
      pen.fillStyle = colourOf(site);
      pen.fillText(site.name, px(site.x) + 9, py(site.y) + 4);
    }
    if (!this.trial) return;
    const [trialPx, trialPy] = [px(this.trial.x), py(this.trial.y)];
    stroke(pen, COLOUR.text, () => polygon(pen, trialPx, trialPy, MAST), { lineWidth: 2 });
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
    for (const { px, py } of group) {
      if (kind === "agrees") {
        pen.fillRect(px - 3, py - 3, 6, 6);
      } else if (kind === "coasting") {
        pen.strokeRect(px - 3, py - 3, 6, 6);
      } else {
        pen.beginPath();
        if (kind === "none") polygon(pen, px, py, DIAMOND);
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
      pen.fillStyle = aircraft.report.emergency ? COLOUR.disagrees : usual;
      lines.forEach((text, row) => {
        pen.globalAlpha = row ? 0.72 : 1;
        pen.fillText(text, Math.round(aircraft.px + left), Math.round(aircraft.py + top) + LINE_PX * row + 9);
      });
    }
    pen.globalAlpha = 1;
  }
}
