// Formats figures to three digits. An unknown figure is a dash, and only a true zero is shown as 0.

export const UNKNOWN = "–";

const rounded = (value) => Number(value.toPrecision(3));

function scaled(value, units) {
  if (value === null) return UNKNOWN;
  if (value === 0) return "0";
  const [size, unit] = units.findLast(([least]) => rounded(value) >= least) ?? units[0];
  return `${rounded(value / size)} ${unit}`;
}

const TIMES = [
  [1e-9, "ns"],
  [1e-6, "µs"],
  [1e-3, "ms"],
  [1, "s"],
];
const RATES = ["", "k", "M", "G", "T"].map((prefix, power) => [1000 ** power, `${prefix}bit/s`]);

export const seconds = (value) => scaled(value, TIMES);
export const rate = (value) => scaled(value, RATES);
export const number = (value) => (value === null ? UNKNOWN : String(rounded(value)));
export const count = (value) => value.toLocaleString("en");
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

export function percent(share) {
  if (share === null) return UNKNOWN;
  if (share > 0 && share < 1e-5) return "<0.001%";
  return `${share < 0.1 ? Number((100 * share).toPrecision(2)) : Math.round(100 * share)}%`;
}

export const shortened = (name, most) =>
  [...name].length > most ? `${[...name].slice(0, most - 1).join("")}…` : name;
