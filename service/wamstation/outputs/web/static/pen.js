// The colours and strokes of every map.

const palette = getComputedStyle(document.documentElement);
export const KINDS = ["coasting", "agrees", "unverified", "none", "mode-ac", "disagrees"]; // the most urgent is drawn last, on top
const NAMES = ["land", "border", "ring", "dim", "text", "site", "fault", "overlay", ...KINDS];
export const COLOUR = Object.fromEntries(NAMES.map((name) => [name, palette.getPropertyValue(`--${name}`).trim()]));
export const TURN = 2 * Math.PI;

export function polygon(pen, px, py, corners, size = 1) {
  pen.moveTo(px + size * corners.at(-1)[0], py + size * corners.at(-1)[1]);
  for (const [right, down] of corners) pen.lineTo(px + size * right, py + size * down);
}

export function line(pen, fromPx, fromPy, toPx, toPy) {
  pen.moveTo(fromPx, fromPy);
  pen.lineTo(toPx, toPy);
}

export function circle(pen, px, py, radiusPx) {
  pen.moveTo(px + radiusPx, py);
  pen.arc(px, py, radiusPx, 0, TURN);
}

/** Stroke whatever `add` puts in a new path. */
export function stroke(pen, strokeStyle, add, { alpha = 1, lineWidth = 1, dash = [] } = {}) {
  Object.assign(pen, { strokeStyle, lineWidth, globalAlpha: alpha });
  if (dash.length) pen.setLineDash(dash);
  pen.beginPath();
  add();
  pen.stroke();
  pen.globalAlpha = 1;
  if (dash.length) pen.setLineDash([]);
}
