// Instants and lengths of time: nanoseconds in a bigint, because a number would round them. All is in UTC.

/** @typedef {{start: bigint, end: bigint}} Window Half-open. */

export const MILLISECOND = 1_000_000n;
export const SECOND = 1000n * MILLISECOND;
export const MINUTE = 60n * SECOND;
export const HOUR = 60n * MINUTE;
export const DAY = 24n * HOUR;

const SYNTAX = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?::(\d\d)(?:\.(\d{1,9}))?)?)?Z?$/;

/** @type {(a: bigint, b: bigint) => bigint} */
export const least = (a, b) => (a < b ? a : b);
/** @type {(a: bigint, b: bigint) => bigint} */
export const greatest = (a, b) => (a > b ? a : b);
/** @type {(time: bigint, step: bigint) => bigint} */
export const floorTo = (time, step) => time - (((time % step) + step) % step);
/** @type {(length: bigint, factor: number) => bigint} */
export const scaled = (length, factor) => BigInt(Math.round(Number(length) * factor));
/** @type {(time: bigint) => Date} */
export const dateOf = (time) => new Date(Number(floorTo(time, MILLISECOND) / MILLISECOND));
/** @type {(year: number, month?: number) => bigint} */
export const startOf = (year, month = 0) => BigInt(Date.UTC(year, month)) * MILLISECOND;

/**
 * Reads what a person typed, or gives null.
 * @type {(text: string) => bigint | null}
 */
export function tryParse(text) {
  const [, date, minute = "00:00", second = "00", fraction = ""] = SYNTAX.exec(text.trim()) ?? [];
  const whole = new Date(`${date}T${minute}:${second}Z`);
  // Date takes the 31st of any month.
  if (!date || Number.isNaN(whole.getTime()) || !whole.toISOString().startsWith(date)) return null;
  return BigInt(whole.getTime()) * MILLISECOND + BigInt(fraction.padEnd(9, "0"));
}

/**
 * Reads a time of the API.
 * @type {(text: string) => bigint}
 */
export function parse(text) {
  const time = tryParse(text);
  if (time === null) throw new Error(`${text} is not a time`);
  return time;
}

/**
 * Like 2024-01-05 12:00:00.250, with as many decimals as it takes.
 * @type {(time: bigint) => string}
 */
export function print(time) {
  const fraction = String(time - floorTo(time, SECOND))
    .padStart(9, "0")
    .replace(/(000)+$/, "");
  return dateOf(time).toISOString().slice(0, 19).replace("T", " ") + (fraction && `.${fraction}`);
}

/** @type {(time: bigint) => string} */
export const rfc3339 = (time) => `${print(time).replace(" ", "T")}Z`;

let serverAhead = 0n;
const browserNow = () => BigInt(Date.now()) * MILLISECOND;

/** By the server's clock, since the browser's may be wrong. */
export const now = () => browserNow() + serverAhead;

/** @param {bigint} serverNow */
export function setClock(serverNow) {
  serverAhead = serverNow - browserNow();
}
