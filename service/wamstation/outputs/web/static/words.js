// Figures as they are written on every page.

const CLOCKS = { "12mhz": "12 MHz", "20mhz": "20 MHz", gps: "GPS" };
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

export const known = (value, text) => (value === undefined ? "–" : text(value));
export const whole = (value) => WHOLE.format(value);
export const signed = (value, digits) => `${value < 0 ? "−" : "+"}${Math.abs(value).toFixed(digits)}`;
export const clockText = (unixS) => new Date(unixS * 1000).toISOString().slice(11, 19);
export const clockKind = (receiver) => known(receiver.clock_format, (format) => CLOCKS[format] ?? format);
export const areaText = (km2) => `${whole(Number(km2.toPrecision(3)))} km²`;
export const spaced = (name) => name.replaceAll("_", " ");

export function placeText({ lat, lon }) {
  return `${Math.abs(lat).toFixed(4)}°${lat < 0 ? "S" : "N"} ${Math.abs(lon).toFixed(4)}°${lon < 0 ? "W" : "E"}`;
}
