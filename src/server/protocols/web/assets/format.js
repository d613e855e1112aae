// Numbers, for people.

export const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

/** @type {(count: number, noun: string) => string} */
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/** @param {number} bytes */
export function size(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  const amount = bytes / 1024 ** power;
  return `${amount.toFixed(power > 0 && amount < 10 ? 1 : 0)} ${units[power]}`;
}

/** @type {[string, number, number][]} Each unit, its seconds, and from how many seconds on it is used. */
const TIME_UNITS = [
  ["y", 31_557_600, 63_115_200],
  ["d", 86_400, 172_800],
  ["h", 3600, 3600],
  ["min", 60, 60],
];

/** @param {bigint} nanos How long ago something was. */
export function age(nanos) {
  const seconds = Number(nanos) / 1e9;
  const [unit, length] = TIME_UNITS.find(([, , from]) => Math.abs(seconds) >= from) ?? ["s", 1];
  const amount = `${Math.floor(Math.abs(seconds) / length)} ${unit}`;
  return seconds < -2 ? `in ${amount}` : `${amount} ago`;
}
