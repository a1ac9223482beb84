// The map of cells. In the page it follows the display's chart.js, whose names it uses.

const byId = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const { sites, candidates, layers } = JSON.parse(byId("data").textContent);
const corners = layers.flatMap(({ cells }) => cells.map(([lon, lat]) => ({ lat, lon })));
const places = sites.length ? [...sites, ...candidates] : corners;
const plane = new Plane(places.length ? middleOf(places) : { lat: 0, lon: 0 });
const land = places.length ? outlines(JSON.parse(byId("borders").textContent), plane) : [];
const chart = new Chart(byId("chart"));
let layer, shapes;
let isStale = false;

const bandOf = (value) => layer.bands.find(({ below }) => value < below) ?? layer.bands.at(-1);

function outline([west, south, east, north]) {
  const ring = [
    [south, west],
    [south, east],
    [north, east],
    [north, west],
  ];
  return ring.map(([lat, lon]) => plane.project({ lat, lon }));
}

/** A name is left out where one of those in `named` would run into it. */
function drawSites(pen, some, symbol, fillStyle, named) {
  Object.assign(pen, { fillStyle, strokeStyle: "#fff", lineWidth: 3, lineJoin: "round" });
  for (const site of some) {
    const { x, y } = plane.project(site);
    const path = new Path2D(`M${chart.px(x)} ${chart.py(y) - 6}${symbol}`);
    pen.stroke(path);
    pen.fill(path);
    const [left, base] = [chart.px(x) + 8, chart.py(y) + 4];
    const right = left + pen.measureText(site.name).width + 16;
    if (named.some((other) => Math.abs(other.base - base) < 14 && other.left < right && left < other.right)) continue;
    named.push({ left, right, base });
    pen.strokeText(site.name, left, base);
    pen.fillText(site.name, left, base);
  }
}

function draw() {
  isStale = false;
  const pen = chart.begin(chart.element.firstElementChild);
  chart.drawLand(pen, land, colour("land"), colour("border"));
  for (const [band, rings] of shapes) {
    pen.beginPath();
    for (const ring of rings) chart.trace(pen, ring, 0);
    pen.fillStyle = `${band.colour}cc`;
    pen.fill();
  }
  const named = [];
  drawSites(pen, candidates, "l6 6l-6 6l-6-6z", "#4a1070", named);
  drawSites(pen, sites, "l5.5 10h-11z", colour("text"), named);
  chart.drawScale(pen, plane, colour("dim"));
}

function choose() {
  layer = layers.find(({ name, height }) => name === byId("name").value && height === byId("height").value);
  shapes = new Map(layer.bands.map((band) => [band, []]));
  for (const cell of layer.cells) shapes.get(bandOf(cell[4])).push(outline(cell));
  const entries = layer.bands.map(({ colour, label }) => {
    const entry = Object.assign(document.createElement("li"), { textContent: label });
    entry.style.borderColor = colour;
    return entry;
  });
  byId("bands").replaceChildren(...entries);
  byId("reading").textContent = layer.cells.length ? "" : "Nothing at this height.";
  chart.show(chart);
}

function read({ detail: { px, py } }) {
  const { x, y } = chart.pointAt(px, py);
  const { lat, lon } = plane.placeAt(x, y);
  const cell = layer.cells.find(
    ([west, south, east, north]) => lon >= west && lon < east && lat >= south && lat < north,
  );
  const words = { m: distanceText, "%": (share) => `${Math.round(100 * share)} %`, "": (value) => bandOf(value).label };
  byId("reading").textContent = `${lat.toFixed(2)}, ${lon.toFixed(2)}${cell ? `: ${words[layer.unit](cell[4])}` : ""}`;
}

for (const id of ["name", "height"]) {
  byId(id).append(...[...new Set(layers.map((each) => each[id]))].map((text) => new Option(text)));
  byId(id).addEventListener("input", choose);
}
chart.addEventListener("view", () => {
  if (!isStale) requestAnimationFrame(draw);
  isStale = true;
});
chart.addEventListener("hover", read);
chart.addEventListener("pick", read);
choose();
const shown = [...places, ...layer.cells.map(([lon, lat]) => ({ lat, lon }))];
if (shown.length) chart.fit(shown.map((place) => plane.project(place)));
