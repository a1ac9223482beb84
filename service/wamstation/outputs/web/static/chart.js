// A map that can be panned and zoomed. The replay report embeds this file, so it imports nothing.
//
// A place is {lat, lon}. The plane is stereographic, in metres east and north of an origin amid the receivers, so the
// antimeridian and the poles are like anywhere else. The screen is CSS pixels.

export const EARTH_RADIUS_M = 6371000;
export const RADIAN = Math.PI / 180;
export const FONT = 'ui-monospace, "SF Mono", Menlo, Consolas, "DejaVu Sans Mono", monospace';

const NAUTICAL_MILE_M = 1852;
const NEAREST_M_PER_PX = 0.25;
const FARTHEST_M_PER_PX = 12000;
const SMALLEST_FIT_M = 20000;
const BORDERS_WITHIN_DEG = 45;
const BORDERS_FROM_M_PER_PX = 40; // closer in, borders drawn to a few kilometres would mislead
const CLICK_SLOP_PX = 4;

export function unitVector({ lat, lon }) {
  const across = Math.cos(lat * RADIAN);
  return [across * Math.cos(lon * RADIAN), across * Math.sin(lon * RADIAN), Math.sin(lat * RADIAN)];
}

function placeOf([x, y, z]) {
  return { lat: Math.atan2(z, Math.hypot(x, y)) / RADIAN, lon: Math.atan2(y, x) / RADIAN };
}

export function middleOf(places) {
  return placeOf(places.map(unitVector).reduce((sum, vector) => sum.map((part, i) => part + vector[i])));
}

export const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

export function distanceText(metres) {
  if (metres < 999.5) return `${Math.round(metres)} m`;
  return `${(metres / 1000).toFixed(metres < 9950 ? 1 : 0)} km`;
}

/** The largest of 1, 2, 5, 10, 20... that does not exceed `value`. */
export function roundDown(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return [5, 2, 1].map((digit) => digit * power).find((step) => step <= value) ?? power;
}

export class Plane {
  constructor(origin) {
    this.origin = { lat: origin.lat, lon: origin.lon };
    this.up = unitVector(origin);
    this.east = unitVector({ lat: 0, lon: origin.lon + 90 });
    this.north = unitVector({ lat: origin.lat + 90, lon: origin.lon });
  }

  project(place) {
    const vector = unitVector(place);
    const scale = (2 * EARTH_RADIUS_M) / Math.max(1 + dot(vector, this.up), 1e-9);
    return { x: scale * dot(vector, this.east), y: scale * dot(vector, this.north) };
  }

  /** Metres on the plane for a metre on the ground. */
  stretchAt(x, y) {
    return 1 + (x * x + y * y) / (4 * EARTH_RADIUS_M ** 2);
  }

  vectorAt(x, y) {
    const stretch = this.stretchAt(x, y);
    const part = (i) =>
      ((x * this.east[i] + y * this.north[i]) / EARTH_RADIUS_M + (2 - stretch) * this.up[i]) / stretch;
    return [part(0), part(1), part(2)];
  }

  placeAt(x, y) {
    return placeOf(this.vectorAt(x, y));
  }

  /** Where a metre due north from `place` leads on the plane. */
  northAt(place) {
    const here = this.project(place);
    const beyond = this.project({ lat: place.lat + 1 / EARTH_RADIUS_M / RADIAN, lon: place.lon });
    return { x: beyond.x - here.x, y: beyond.y - here.y };
  }
}

export function boundsOf(points) {
  const bounds = { west: Infinity, east: -Infinity, south: Infinity, north: -Infinity };
  for (const { x, y } of points) {
    bounds.west = Math.min(bounds.west, x);
    bounds.east = Math.max(bounds.east, x);
    bounds.south = Math.min(bounds.south, y);
    bounds.north = Math.max(bounds.north, y);
  }
  return bounds;
}

/** The outlines of the countries in a TopoJSON document that come near the plane's origin. */
export function outlines({ arcs, objects, transform: { scale, translate } }, plane) {
  const lines = arcs.map((arc) => {
    let [lon, lat] = translate;
    return arc.map((step) => ({ lon: (lon += step[0] * scale[0]), lat: (lat += step[1] * scale[1]) }));
  });
  const isNear = (place) => dot(unitVector(place), plane.up) > Math.cos(BORDERS_WITHIN_DEG * RADIAN);
  return objects.countries.geometries
    .flatMap((country) => (country.type === "Polygon" ? country.arcs : country.arcs.flat()))
    .map((ring) => ring.flatMap((arc) => (arc < 0 ? [...lines[~arc]].reverse() : lines[arc])))
    .filter((ring) => ring.some(isNear))
    .map((ring) => ring.map((place) => plane.project(place)))
    .map((points) => ({ points, ...boundsOf(points) }));
}

/** Fires "view" when what is shown has changed, and "pick" and "hover" with the pointer's place on the screen. */
export class Chart extends EventTarget {
  x = 0;
  y = 0;
  metresPerPx = 1000;
  isNautical = false;
  #pointers = new Map();
  #draggedPx = 0;

  constructor(element) {
    super();
    this.element = element;
    this.#measure();
    new ResizeObserver(() => this.#measure()).observe(element);
    element.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    element.addEventListener("keydown", (event) => this.#key(event));
    element.addEventListener("pointerdown", (event) => this.#press(event));
    element.addEventListener("pointermove", (event) => this.#drag(event));
    element.addEventListener("pointerup", (event) => this.#release(event));
    element.addEventListener("pointercancel", (event) => this.#pointers.delete(event.pointerId));
  }

  px = (x) => this.width / 2 + (x - this.x) / this.metresPerPx;
  py = (y) => this.height / 2 - (y - this.y) / this.metresPerPx;

  pointAt(px, py) {
    const { x, y, width, height, metresPerPx } = this;
    return { x: x + (px - width / 2) * metresPerPx, y: y - (py - height / 2) * metresPerPx };
  }

  get bounds() {
    return boundsOf([this.pointAt(0, 0), this.pointAt(this.width, this.height)]);
  }

  show({ x, y }, metresPerPx = this.metresPerPx) {
    Object.assign(this, { x, y, metresPerPx: Math.min(Math.max(metresPerPx, NEAREST_M_PER_PX), FARTHEST_M_PER_PX) });
    this.dispatchEvent(new Event("view"));
  }

  fit(points, margin = 1.15) {
    const { west, east, south, north } = boundsOf(points);
    const across = Math.max(east - west, SMALLEST_FIT_M) / this.width;
    const down = Math.max(north - south, SMALLEST_FIT_M) / this.height;
    this.show({ x: (west + east) / 2, y: (south + north) / 2 }, margin * Math.max(across, down));
  }

  /** The longest round range within this many metres. */
  roundRangeM(metres) {
    return this.isNautical ? NAUTICAL_MILE_M * roundDown(metres / NAUTICAL_MILE_M) : roundDown(metres);
  }

  rangeText(metres) {
    return this.isNautical ? `${Number((metres / NAUTICAL_MILE_M).toPrecision(3))} NM` : distanceText(metres);
  }

  pan(rightPx, downPx) {
    this.show(this.pointAt(this.width / 2 - rightPx, this.height / 2 - downPx));
  }

  /** Magnify, keeping what is under a point of the screen in its place. */
  zoom(factor, px = this.width / 2, py = this.height / 2) {
    const anchor = this.pointAt(px, py);
    this.show(this, this.metresPerPx / factor);
    this.pan(px - this.px(anchor.x), py - this.py(anchor.y));
  }

  /** A cleared canvas that fills the chart, to be drawn on in CSS pixels. */
  begin(canvas) {
    const [width, height] = [this.width, this.height].map((size) => Math.round(size * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    const pen = canvas.getContext("2d");
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, this.width, this.height);
    pen.font = `11px ${FONT}`;
    return pen;
  }

  /** Add a line to the pen's path, without the points that are too close together to be seen. */
  trace(pen, points, finestPx = 1.5) {
    const finestM = finestPx * this.metresPerPx;
    let last = points[0];
    pen.moveTo(this.px(last.x), this.py(last.y));
    for (const point of points) {
      if (Math.abs(point.x - last.x) + Math.abs(point.y - last.y) < finestM && point !== points.at(-1)) continue;
      pen.lineTo(this.px(point.x), this.py(point.y));
      last = point;
    }
  }

  drawLand(pen, rings, land, border) {
    const view = this.bounds;
    pen.beginPath();
    for (const { points, west, east, south, north } of rings) {
      if (east > view.west && west < view.east && north > view.south && south < view.north) this.trace(pen, points, 3);
    }
    if (this.metresPerPx < BORDERS_FROM_M_PER_PX) return;
    Object.assign(pen, { fillStyle: land, strokeStyle: border, lineWidth: 1 });
    pen.fill();
    pen.stroke();
  }

  drawScale(pen, plane, colour) {
    const groundMPerPx = this.metresPerPx / plane.stretchAt(this.x, this.y);
    const metres = this.roundRangeM(140 * groundMPerPx);
    const [right, base] = [this.width - 18, this.height - 18];
    const left = right - metres / groundMPerPx;
    Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: 1, textAlign: "right" });
    pen.stroke(new Path2D(`M${left} ${base - 5}V${base}H${right}V${base - 5}`));
    pen.fillText(this.rangeText(metres), right - 5, base - 6);
    pen.textAlign = "left";
  }

  #measure() {
    this.width = Math.max(this.element.clientWidth, 1);
    this.height = Math.max(this.element.clientHeight, 1);
    this.show(this);
  }

  #where(event) {
    const { left, top } = this.element.getBoundingClientRect();
    return { px: event.clientX - left, py: event.clientY - top };
  }

  #wheel(event) {
    event.preventDefault();
    const { px, py } = this.#where(event);
    this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), px, py);
  }

  #key(event) {
    const pan = { ArrowLeft: [80, 0], ArrowRight: [-80, 0], ArrowUp: [0, 80], ArrowDown: [0, -80] }[event.key];
    const zoom = { "+": 1.4, "=": 1.4, "-": 1 / 1.4 }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey || !(pan || zoom)) return;
    event.preventDefault();
    if (pan) this.pan(...pan);
    else this.zoom(zoom);
  }

  #press(event) {
    if (event.button) return;
    this.element.setPointerCapture(event.pointerId);
    this.#pointers.set(event.pointerId, this.#where(event));
    this.#draggedPx = this.#pointers.size > 1 ? Infinity : 0;
  }

  #drag(event) {
    const [before, now] = [this.#pointers.get(event.pointerId), this.#where(event)];
    if (!before) {
      this.dispatchEvent(new CustomEvent("hover", { detail: now }));
      return;
    }
    const apart = (a, b) => Math.hypot(a.px - b.px, a.py - b.py);
    const other = [...this.#pointers.values()].find((pointer) => pointer !== before);
    this.#pointers.set(event.pointerId, now);
    this.#draggedPx += apart(now, before);
    if (other) this.zoom((apart(now, other) + 1) / (apart(before, other) + 1), other.px, other.py);
    else this.pan(now.px - before.px, now.py - before.py);
  }

  #release(event) {
    if (this.#pointers.delete(event.pointerId) && this.#draggedPx < CLICK_SLOP_PX) {
      this.dispatchEvent(new CustomEvent("pick", { detail: this.#where(event) }));
    }
  }
}
