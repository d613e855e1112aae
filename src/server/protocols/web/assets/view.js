// The window that the plot shows, and the ways to move it.

import { DAY, MINUTE, floorTo, greatest, least, now, scaled, startOf } from "./time.js";

/** @typedef {import("./time.js").Window & {isLive: boolean}} View A live one moves with the clock. */
/** @typedef {import("./stream.js").Info} Info */

const [EARLIEST, LATEST] = [startOf(1678), startOf(2262)];
const SHORTEST = 100n;
/** A stream of up to this size opens whole. */
const SMALL_BYTES = 32 << 20;

/** @type {(length: bigint) => bigint} */
const allowed = (length) => least(greatest(length, SHORTEST), LATEST - EARLIEST);

/**
 * Keeps a view within the times that there are, and brings a live one up to date.
 * @type {(view: View, info: Info) => View}
 */
export function settled({ start, end, isLive }, { last }) {
  const length = allowed(end - start);
  if (isLive) {
    // A sensor's clock may be a little ahead.
    const newest = last > now() && last - now() < greatest(length, MINUTE) ? last : now();
    end = floorTo(newest + length / 50n, precisionOf(length));
  }
  end = least(greatest(end, EARLIEST + length), LATEST);
  return { start: end - length, end, isLive };
}

/**
 * A power of ten well below a pixel, so that a gesture leaves times that can be read.
 * @type {(length: bigint) => bigint}
 */
const precisionOf = (length) => 10n ** BigInt(Math.min(Math.max(String(length).length - 5, 0), 9));

/** @type {(start: bigint, length: bigint, isLive: boolean) => View} */
function rounded(start, length, isLive) {
  const precision = precisionOf(length);
  const [from, whole] = [start, length].map((nanos) => floorTo(nanos + precision / 2n, precision));
  return { start: from, end: from + whole, isLive };
}

/** @type {(view: View, lengths: number) => View} */
export const panned = ({ start, end }, lengths) => rounded(start + scaled(end - start, lengths), end - start, false);

/**
 * What lies at `anchor`, from 0 at the left to 1 at the right, stays in its place. Only at the right a view stays live.
 * @type {(view: View, factor: number, anchor: number) => View}
 */
export function zoomed({ start, end, isLive }, factor, anchor) {
  const length = allowed(scaled(end - start, factor));
  return rounded(start + scaled(end - start - length, anchor), length, isLive && anchor > 0.95);
}

/**
 * Of this length, about the same middle; or about the nearest data, if that has none.
 * @type {(view: View, length: bigint, info: Info) => View}
 */
export function resized({ start, end, isLive }, length, { first, last }) {
  const margin = length / 50n;
  const from = least(greatest((start + end - length) / 2n, first - margin), last + margin - length);
  return rounded(from, length, isLive);
}

/** @type {(info: Info) => View} */
export function whole({ first, last }) {
  const margin = first === last ? MINUTE : (last - first) / 50n + SHORTEST;
  return rounded(first - margin, last - first + 2n * margin, false);
}

/** @type {(view: View, info: Info) => View} */
export const atFirst = ({ start, end }, { first }) => rounded(first - (end - start) / 50n, end - start, false);

/** @type {(view: View, info: Info) => View} */
export const atLast = ({ start, end }, { last }) => rounded(last - ((end - start) * 49n) / 50n, end - start, false);

/**
 * What a stream opens with.
 * @type {(info: Info) => View}
 */
export function opening(info) {
  const [all, age] = [whole(info), now() - info.last];
  if (age > -MINUTE && age < 10n * MINUTE) {
    const length = floorTo(least(scaled(now() - info.first, 1.02), DAY - 1n), MINUTE) + MINUTE;
    return { start: 0n, end: length, isLive: true };
  }
  return info.bytes <= SMALL_BYTES || all.end - all.start < DAY
    ? all
    : atLast({ start: 0n, end: DAY, isLive: false }, info);
}
