// Paints what one receiver adds, off the page's thread. The plane's origin is that receiver.

import { accuracyModel } from "./accuracy.js";
import { Plane } from "./chart.js";

onmessage = ({ data: { own, others, altitudeM, radiusM, side, usefulM, sharper, colours } }) => {
  const plane = new Plane(own);
  const [withIt, withoutIt] = [[own, ...others], others].map((each) => accuracyModel(each, altitudeM));
  const gainAt = (vector) => {
    const withM = withIt(vector);
    if (!(withM < usefulM)) return "lacking";
    const withoutM = withoutIt(vector);
    return withM > sharper * withoutM ? "shared" : withoutM < usefulM ? "sharper" : "needed";
  };
  const pixels = new ImageData(side, side);
  const areasKm2 = Object.fromEntries(Object.keys(colours).map((gain) => [gain, 0]));
  const stepM = (2 * radiusM) / side;
  for (let row = 0; row < side; row++) {
    for (let column = 0; column < side; column++) {
      const [x, y] = [(column + 0.5) * stepM - radiusM, radiusM - (row + 0.5) * stepM];
      if (Math.hypot(x, y) >= radiusM) continue;
      const gain = gainAt(plane.vectorAt(x, y));
      pixels.data.set(colours[gain], 4 * (row * side + column));
      areasKm2[gain] += (stepM / plane.stretchAt(x, y)) ** 2 / 1e6;
    }
  }
  postMessage({ pixels, radiusM, areasKm2 });
};
