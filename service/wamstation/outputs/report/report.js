// The report's map. In the page it follows the display's chart.js, whose names it uses.

const LONGEST_GAP_S = 10;
const JUMP_M_PER_S = 1000; // a claim that moves faster has been teleported, and is not joined up
const MOST_NAMED_SITES = 60;

const read = (id) => JSON.parse(document.getElementById(id).textContent);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const data = read("data");
const places = data.sites.length ? data.sites : data.tracks.map(([[, lat, lon]]) => ({ lat, lon }));
const plane = new Plane(places.length ? middleOf(places) : { lat: 0, lon: 0 });
const land = places.length ? outlines(read("borders"), plane) : [];
const sites = data.sites.map((site) => ({ ...site, ...plane.project(site) }));
const chart = new Chart(document.getElementById("chart"));

/** Unbroken runs of points [time, lat, lon]. */
function runsOf(points) {
  const runs = [];
  let last;
  for (const [time, lat, lon] of points) {
    const point = { time, ...plane.project({ lat, lon }) };
    const gapS = last ? time - last.time : Infinity;
    const isBroken = gapS > LONGEST_GAP_S + 2 * data.step_s;
    if (isBroken || Math.hypot(point.x - last.x, point.y - last.y) > JUMP_M_PER_S * (gapS + 1)) runs.push([]);
    runs.at(-1).push((last = point));
  }
  return runs;
}

const tracks = data.tracks.map((points) => {
  const claims = (isFalse) =>
    runsOf(points.filter((point) => point[5] === isFalse).map(([time, , , ...claim]) => [time, ...claim]));
  const hasClaims = points.some((point) => point.length > 3);
  return { claimed: claims(0), false: claims(1), [hasClaims ? "located" : "alone"]: runsOf(points) };
});
const pointsOf = (track) => (track.located ?? track.alone).flat();
let chosen = null;
let isStale = false;

function drawTracks(pen, some, boldness) {
  for (const [part, width, dash] of [
    ["claimed", 5, []],
    ["false", 2, [5, 4]],
    ["located", 1.5, []],
    ["alone", 1.5, []],
  ]) {
    Object.assign(pen, {
      strokeStyle: colour(part),
      lineWidth: width * boldness,
      lineCap: dash.length ? "butt" : "round",
      lineJoin: "round",
    });
    pen.setLineDash(dash);
    for (const run of some.flatMap((track) => track[part] ?? [])) {
      pen.beginPath();
      chart.trace(pen, run);
      pen.stroke();
    }
  }
}

function draw() {
  isStale = false;
  const pen = chart.begin(chart.element.firstElementChild);
  chart.drawLand(pen, land, colour("land"), colour("border"));
  pen.globalAlpha = chosen ? 0.15 : 1;
  drawTracks(pen, tracks, 1);
  pen.globalAlpha = 1;
  if (chosen) drawTracks(pen, [chosen], 1.6);
  Object.assign(pen, { strokeStyle: colour("land"), lineWidth: 3 });
  for (const { name, fault, x, y } of sites) {
    pen.fillStyle = colour(fault ? "fault" : "text");
    pen.fill(new Path2D(`M${chart.px(x)} ${chart.py(y) - 6}l5.5 10h-11z`));
    if (!fault && sites.length > MOST_NAMED_SITES) continue;
    pen.strokeText(name, chart.px(x) + 8, chart.py(y) + 4);
    pen.fillText(name, chart.px(x) + 8, chart.py(y) + 4);
  }
  chart.drawScale(pen, plane, colour("dim"));
}

function choose(row) {
  document.querySelector(".chosen")?.classList.remove("chosen");
  row?.classList.add("chosen");
  chosen = row ? tracks[row.dataset.track] : null;
  const points = chosen
    ? [...pointsOf(chosen), ...chosen.false.filter((run) => run.length > 1).flat()]
    : [...sites, ...tracks.flatMap(pointsOf)];
  if (points.length) chart.fit(points, chosen ? 1.4 : 1.2);
}

chart.addEventListener("view", () => {
  if (!isStale) requestAnimationFrame(draw);
  isStale = true;
});
document.querySelector("tbody").addEventListener("click", ({ target }) => choose(target.closest("tr")));
document.getElementById("all").addEventListener("click", () => choose(null));
choose(null);
