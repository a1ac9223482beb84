// A small plot of one figure over time.

import { element } from "./dom.js";
import { clockText } from "./words.js";

const SVG = "http://www.w3.org/2000/svg";
const SIDE = 1000; // of the drawing, which is stretched to fit
const MARGIN = 0.1; // of the range, above and below the line
const MISSED_STEPS = 2.5; // a longer wait between points is a gap, and is not bridged

function shape(tag, attributes, ...children) {
  const made = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/** From zero, or about the values. At least `leastRange` wide, so that a steady figure does not look wild. */
function rangeOf(values, { leastRange, fromZero }) {
  const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 0];
  if (fromZero) return [0, Math.max(high * (1 + MARGIN), leastRange)];
  const half = Math.max((high - low) * (0.5 + MARGIN), leastRange / 2);
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

/** `points` are [time, value or null] about every `stepS`, and `marksS` are times to mark with a line. */
export function plot(style, points, stepS, marksS) {
  const values = points.map(([, value]) => value).filter((value) => value !== null);
  const [low, high] = rangeOf(values, style);
  const [fromS, toS] = [Math.min(points[0][0], points.at(-1)[0] - stepS), points.at(-1)[0]];
  const across = (timeS) => ((SIDE * (timeS - fromS)) / (toS - fromS)).toFixed(1);
  const line = points.map(([timeS, value], i) => {
    if (value === null) return "";
    const place = `${across(timeS)} ${((SIDE * (high - value)) / (high - low)).toFixed(1)}`;
    const isJoined = i > 0 && points[i - 1][1] !== null && timeS - points[i - 1][0] < MISSED_STEPS * stepS;
    return isJoined ? `L${place}` : `M${place}h0`;
  });
  const drawing = shape(
    "svg",
    { viewBox: `0 0 ${SIDE} ${SIDE}`, preserveAspectRatio: "none", role: "img", "aria-label": style.title },
    shape("path", { class: "marks", d: marksS.map((timeS) => `M${across(timeS)} 0V${SIDE}`).join("") }),
    shape("path", { class: "line", d: line.join("") }),
  );
  const ends = (name, texts) => element("div", name, ...texts.map((text) => element("span", "", text)));
  const when = (timeS) => (new Date(timeS * 1000).getUTCDate() === new Date(toS * 1000).getUTCDate() ? "" : "−1 d ");
  return element(
    "figure",
    "",
    element("figcaption", "", style.title),
    ends("values", values.length ? [high, low].map(style.text) : ["–"]),
    drawing,
    ends("times", [when(fromS) + clockText(fromS), `${clockText(toS)} UTC`]),
  );
}
