// Data blocks: what each says, and where it goes so that none covers another.

export const LINE_PX = 12;
export const LETTER_PX = 6.7;
const LEADER_PX = 13;
const CELL_PX = 6;
const SCALE_PX = [160, 36]; // the corner that a chart's scale takes
const MOST_LABELS = 120; // more than this cannot be read; zooming in shows the rest
const PX2_A_LABEL = 5000; // nor can more than one in this much of a small screen
const MOST_FORCED = 4; // so many of each urgent kind get a label even where there is no room
const CORNERS = [
  [1, -1],
  [1, 1],
  [-1, -1],
  [-1, 1],
];
const URGENCY = { unverified: 1, coasting: 2, agrees: 3 };
const EMERGENCIES = {
  general: "EMERGENCY",
  medical: "MEDICAL",
  minimum_fuel: "LOW FUEL",
  no_communications: "NO RADIO",
  unlawful_interference: "HIJACK",
  downed: "DOWNED",
};
const ADVISORIES = {
  climb: "RA CLIMB",
  descend: "RA DESCEND",
  level_off: "RA LEVEL OFF",
  maintain_vertical_speed: "RA MAINTAIN",
  monitor_vertical_speed: "RA MONITOR",
  several_threats: "RA MULTIPLE",
  clear_of_conflict: "RA CLEAR",
};
const LEVEL_FPM = 300;

export const lacksAdsb = (report) => report.adsb_check === "none";
export const isUrgent = ({ emergency, advisory }) =>
  Boolean(emergency) || (advisory && advisory.action !== "clear_of_conflict");

/** A Mode A/C track's `icao` is no address, and is never shown. */
export const nameOf = (report) =>
  report.mode_ac ? (report.squawk ?? "A/C") : report.callsign?.trim() || report.icao.toUpperCase();

function hundredsOf(feet) {
  const hundreds = Math.round(feet / 100);
  return Number.isNaN(hundreds) ? "---" : String(hundreds).padStart(hundreds < 0 ? 0 : 3, "0");
}

function levelOf({ on_ground, pressure_altitude_ft, qnh_altitude_ft, vertical_rate_fpm = 0 }) {
  if (on_ground) return "GND ";
  const level = qnh_altitude_ft === undefined ? hundredsOf(pressure_altitude_ft) : `A${hundredsOf(qnh_altitude_ft)}`;
  return level + (vertical_rate_fpm >= LEVEL_FPM ? "↑" : vertical_rate_fpm <= -LEVEL_FPM ? "↓" : " ");
}

function linesOf(report) {
  const speed = report.ground_speed_kt === undefined ? "" : Math.round(report.ground_speed_kt);
  const selected = report.selected?.altitude_ft === undefined ? "" : ` S${hundredsOf(report.selected.altitude_ft)}`;
  const warnings = [
    report.advisory && ADVISORIES[report.advisory.action],
    report.emergency && EMERGENCIES[report.emergency],
    report.spi && "IDENT",
    report.altitude_refuted && "ALT WRONG",
    report.duplicate_address && "SAME ADDR",
  ];
  return [nameOf(report), `${levelOf(report)}${speed}${selected}`, ...warnings.filter(Boolean)];
}

/** Which parts of the screen are taken. */
export class Room {
  constructor(width, height) {
    this.columns = Math.ceil(width / CELL_PX);
    this.rows = Math.ceil(height / CELL_PX);
    this.mostLabels = Math.min(Math.ceil((width * height) / PX2_A_LABEL), MOST_LABELS);
    this.cells = new Uint8Array(this.columns * this.rows);
  }

  /** Take a box if it is free and on the screen, or whatever it covers if `force` is set. */
  take(left, top, width, height, force = false) {
    const [first, last, upper, lower] = [left, left + width, top, top + height].map((px) => Math.floor(px / CELL_PX));
    if (first < 0 || upper < 0 || last >= this.columns || lower >= this.rows) return false;
    for (let row = upper; row <= lower && !force; row++) {
      for (let column = first; column <= last; column++) if (this.cells[row * this.columns + column]) return false;
    }
    for (let row = upper; row <= lower; row++)
      this.cells.fill(1, row * this.columns + first, row * this.columns + last + 1);
    return true;
  }

  /** Take as much of a box as is on the screen. */
  cover(left, top, width, height) {
    const [fromPx, fromPy] = [Math.max(left, 0), Math.max(top, 0)];
    const toPx = Math.min(left + width, this.columns * CELL_PX - 1);
    const toPy = Math.min(top + height, this.rows * CELL_PX - 1);
    if (toPx > fromPx && toPy > fromPy) this.take(fromPx, fromPy, toPx - fromPx, toPy - fromPy, true);
  }

  coverScale({ width, height }) {
    this.cover(width - SCALE_PX[0], height - SCALE_PX[1], ...SCALE_PX);
  }

  takeText(text, left, baseline) {
    return this.take(left, baseline - 9, text.length * LETTER_PX, 10);
  }
}

function place(aircraft, room, force) {
  const lines = linesOf(aircraft.report);
  const [width, height] = [LETTER_PX * Math.max(...lines.map((line) => line.length)), LINE_PX * lines.length];
  // Its last corner first, so that labels do not hop about; then those to the side of its path.
  const alongPath = ([right, down]) => Math.abs(right * aircraft.vx - down * aircraft.vy);
  const corners = [...CORNERS].sort((a, b) => alongPath(a) - alongPath(b));
  for (const corner of aircraft.corner ? [aircraft.corner, ...corners] : corners) {
    const [right, down] = corner.map((sign) => sign * LEADER_PX);
    const [left, top] = [right > 0 ? right + 2 : right - 2 - width, down > 0 ? down - 5 : down + 5 - height];
    if (room.take(aircraft.px + left, aircraft.py + top, width, height, force)) {
      aircraft.corner = corner;
      return { aircraft, lines, left, top, width, height, right, down, isForced: force };
    }
  }
  return null;
}

/**
 * Labels for as many as fit, the most urgent first. Offsets are from each aircraft's symbol. `beforeOrdinary` is called
 * when only aircraft that say where they are remain, for other words to take their room.
 */
export function placeLabels(shown, selected, room, beforeOrdinary) {
  const rank = ({ report }) =>
    isUrgent(report) ? 1 : lacksAdsb(report) ? 2 : report.adsb_check === "disagrees" ? 3 : 0;
  const [labels, forced] = [[], [0, 0, 0, 0]];
  const ranked = shown.map((aircraft) => ({ aircraft, rank: aircraft === selected ? 1 : rank(aircraft) }));
  for (const { aircraft, rank } of ranked.filter(({ rank }) => rank).sort((a, b) => a.rank - b.rank)) {
    let label = labels.length < room.mostLabels && place(aircraft, room, false);
    if (!label && forced[rank] < MOST_FORCED && (label = place(aircraft, room, true))) forced[rank] += 1;
    if (label) labels.push(label);
  }
  beforeOrdinary();
  const ordinary = ranked.filter(({ rank }) => !rank).map(({ aircraft }) => aircraft);
  for (const aircraft of ordinary.sort((a, b) => URGENCY[a.kind] - URGENCY[b.kind])) {
    const label = labels.length < room.mostLabels && place(aircraft, room, false);
    if (label) labels.push(label);
  }
  return labels;
}
