// Where the ticks of both axes lie, and what they say.

import { MONTHS } from "./format.js";
import { DAY, HOUR, MINUTE, SECOND, dateOf, floorTo, print, startOf } from "./time.js";

/** @typedef {{time: bigint, label: string, context: string}} TimeTick `context` is what the label leaves out. */
/**
 * @typedef {object} ValueAxis
 * @property {(value: number | string) => number} place From 0 at the bottom to 1 at the top.
 * @property {{place: number, label: string}[]} ticks
 * @property {string} offset What is to be added to each label, if anything.
 */

const TIME_STEPS = [
  ...[0n, 1n, 2n, 3n, 4n, 5n, 6n, 7n, 8n].flatMap((power) => [1n, 2n, 5n].map((digit) => digit * 10n ** power)),
  ...[SECOND, MINUTE].flatMap((unit) => [1n, 2n, 5n, 10n, 15n, 30n].map((count) => count * unit)),
  ...[1n, 2n, 3n, 6n, 12n].map((count) => count * HOUR),
  ...[1n, 2n, 4n, 7n, 14n].map((count) => count * DAY),
];
const MONTH_STEPS = [1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 2400];

/** @type {(time: bigint, step: bigint) => TimeTick} */
function tickAt(time, step) {
  const [text, date] = [print(time), dateOf(time)];
  if (step >= DAY)
    return { time, label: `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`, context: text.slice(0, 4) };
  if (step >= SECOND) return { time, label: text.slice(11, step >= MINUTE ? 16 : 19), context: text.slice(0, 10) };
  const decimals = text
    .slice(20)
    .padEnd(9, "0")
    .slice(0, 10 - String(step).length);
  return { time, label: `${text.slice(17, 19)}.${decimals}`, context: text.slice(0, 16) };
}

/** @type {(window: import("./time.js").Window, most: number) => TimeTick[]} */
export function timeTicks({ start, end }, most) {
  const shortest = Number(end - start) / most;
  /** @type {TimeTick[]} */
  const ticks = [];
  const step = TIME_STEPS.find((step) => step >= shortest);
  if (step) {
    for (let time = floorTo(start + step - 1n, step); time < end; time += step) ticks.push(tickAt(time, step));
    return ticks;
  }
  const months = MONTH_STEPS.find((months) => months * 30 * Number(DAY) >= shortest) ?? 4800;
  for (let month = Math.floor((dateOf(start).getUTCFullYear() * 12) / months) * months; ; month += months) {
    const year = Math.floor(month / 12);
    const time = startOf(year, month % 12);
    if (time >= end) return ticks;
    const [label, context] = months < 12 ? [MONTHS[month % 12], String(year)] : [String(year), ""];
    if (time >= start) ticks.push({ time, label, context });
  }
}

/** @type {(value: number, step: number, largest: number) => string} */
function valueLabel(value, step, largest) {
  const power = Math.floor(Math.log10(step) + 1e-9);
  if (power >= -6 && largest < 1e9)
    return value.toLocaleString("en", { minimumFractionDigits: Math.max(-power, 0), maximumFractionDigits: 6 });
  return value === 0
    ? "0"
    : value.toExponential(Math.min(Math.max(Math.floor(Math.log10(Math.abs(value))) - power, 0), 16));
}

/** @type {(extremes: [number | string, number | string], most: number) => ValueAxis} */
export function valueAxis([min, max], most) {
  const size = Math.max(Math.abs(Number(min)), Math.abs(Number(max)));
  // Large values that lie close together are drawn by their distance from the least, which keeps every digit.
  const isClose = min !== max && Number(max) - Number(min) < size * 1e-9;
  const isWide = [min, max].some((value) => typeof value === "string") && (isClose || min === max);
  /** @type {(value: number | string) => number} */
  const relative = (value) => {
    if (isWide && Number.isInteger(Number(value))) return Number(BigInt(value) - BigInt(min));
    return Number(value) - (isClose ? Number(min) : 0);
  };
  // In halves, since the whole range of floats is too long for one.
  const [low, high] = [relative(min) / 2, relative(max) / 2];
  const half = Math.max(high - low || Math.abs(low) / 5 || 1, 1e-300);
  const middle = low + high;
  /** @type {(value: number) => number} */
  const place = (value) => 0.5 + ((value / 2 - middle / 2) / half) * 0.9;

  const rough = (half / most) * 1.6;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = ([1, 2, 5].find((digit) => digit * power >= rough) ?? 10) * power;
  const values = Array.from(
    { length: 2 * most + 1 },
    (_, index) => (Math.round(middle / step) + index - most) * step + 0,
  );
  const inside = values.filter((value) => place(value) >= 0 && place(value) <= 1);
  const largest = Math.max(...inside.map(Math.abs));
  const ticks = inside.map((value) => ({ place: place(value), label: valueLabel(value, step, largest) }));
  return { place: (value) => place(relative(value)), ticks, offset: isClose || isWide ? String(min) : "" };
}
