// How far a receiver has heard, by bearing and height, as a polar plot.

import { FOOT_M } from "./accuracy.js";
import { distanceText, roundDown } from "./chart.js";
import { element } from "./dom.js";
import { whole } from "./words.js";

const COLOURS = ["#f0f4c3", "#9be0b4", "#46c2c0", "#2f95c9", "#3566bd", "#3d4391"];
const RADIUS = 100;

function shape(name, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.textContent = text;
  return made;
}

function fan(rangesM, furthestM) {
  const point = (rangeM, sector) => {
    const [angle, radius] = [(2 * Math.PI * sector) / rangesM.length, (RADIUS * rangeM) / furthestM];
    return `${radius * Math.sin(angle)},${-radius * Math.cos(angle)}`;
  };
  return rangesM.flatMap((rangeM, sector) => [point(rangeM, sector), point(rangeM, sector + 1)]).join(" ");
}

/** The plot, and the entries of its key. The highest level is drawn first, under the others. */
export function reachPlot({ heights_m, heard_m }) {
  const furthestM = Math.max(...heard_m.flat());
  const plot = shape("svg", { viewBox: "-112 -112 224 224", role: "img", "aria-label": "Range by bearing and height" });
  const fans = heard_m.map((rangesM, level) =>
    shape("polygon", { points: fan(rangesM, furthestM), fill: COLOURS[level] }),
  );
  plot.append(...fans.reverse(), shape("text", { y: -RADIUS - 4, "text-anchor": "middle" }, "N"));
  const stepM = roundDown(furthestM / 2);
  for (let ringM = stepM; ringM <= furthestM; ringM += stepM) {
    const r = (RADIUS * ringM) / furthestM;
    plot.append(shape("circle", { r }), shape("text", { x: 2, y: r - 2 }, distanceText(ringM)));
  }
  const key = heights_m.map((heightM, level) => {
    const swatch = element("i");
    swatch.style.background = COLOURS[level];
    const bestM = Math.max(...heard_m[level]);
    const feet = `About ${whole(Math.round(heightM / FOOT_M / 1000) * 1000)} ft`;
    return element("li", "", swatch, feet, element("b", "", bestM ? `up to ${distanceText(bestM)}` : "none heard"));
  });
  return { plot, key: key.reverse() };
}
