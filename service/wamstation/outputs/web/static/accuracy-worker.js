// Paints the accuracy over the view, off the page's thread.

import { accuracyModel } from "./accuracy.js";
import { Plane } from "./chart.js";

const SURVEY_STRIDE = 2; // areas are counted on every second row and column

onmessage = ({ data: { origin, bounds, columns, rows, receivers, trial, altitudeM, bands, goodM } }) => {
  const plane = new Plane(origin);
  const today = accuracyModel(receivers, altitudeM);
  const painted = trial ? accuracyModel([...receivers, trial], altitudeM) : today;
  const [stepX, stepY] = [(bounds.east - bounds.west) / columns, (bounds.north - bounds.south) / rows];
  const pixels = new ImageData(columns, rows);
  const goodKm2 = { today: 0, painted: 0 };
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < columns; column++) {
      const [x, y] = [bounds.west + (column + 0.5) * stepX, bounds.north - (row + 0.5) * stepY];
      const vector = plane.vectorAt(x, y);
      const radiusM = painted(vector);
      const band = bands.find(({ belowM }) => radiusM < belowM);
      if (band) pixels.data.set(band.rgba, 4 * (row * columns + column));
      if (row % SURVEY_STRIDE || column % SURVEY_STRIDE) continue;
      const cellKm2 = (stepX * stepY * (SURVEY_STRIDE / plane.stretchAt(x, y)) ** 2) / 1e6;
      if (radiusM < goodM) goodKm2.painted += cellKm2;
      if ((trial ? today(vector) : radiusM) < goodM) goodKm2.today += cellKm2;
    }
  }
  postMessage({ pixels, bounds, goodKm2, trial });
};
