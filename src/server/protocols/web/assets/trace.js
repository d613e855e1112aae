// From columns to what is drawn: lines that break at gaps, the gaps, and the range of the values.

/** @typedef {import("./tiles.js").Column} Column */
/** @typedef {import("./time.js").Window} Window */
/**
 * @typedef {object} Trace
 * @property {Column[][]} lines Columns with values, each run without a gap.
 * @property {Window[]} gaps Also those too short to see, and samples that are no numbers.
 * @property {Column[]} visible
 * @property {[number | string, number | string] | null} extremes Of the visible ones.
 */

/** Points have no rate, so a pause is a gap if it is this much longer than most of those around it. */
const PAUSE_FACTOR = 2.5;
const NEIGHBOURS = 10;
/** A recorder's true rate may be off by this part, with no gap between any two of its records. */
const CLOCK_DRIFT = 1e-4;

/** @type {(pauses: number[], index: number) => number} */
function usualPause(pauses, index) {
  const near = pauses.slice(Math.max(index - NEIGHBOURS, 0), index + NEIGHBOURS + 1).sort((a, b) => a - b);
  return near[Math.floor(near.length * 0.8)];
}

/** @type {(column: Column) => boolean} */
function lacksSamples({ first, last, samples, invalid, hertz }) {
  return invalid > 0 || (Number(last - first) / 1e9) * hertz + 1 - samples > 0.5 + samples * CLOCK_DRIFT;
}

/** @type {(value: number | string) => number | bigint} */
const exact = (value) => (typeof value === "string" ? BigInt(value) : value);

/** @type {(columns: Column[]) => Trace["extremes"]} */
function extremesOf(columns) {
  /** @type {Trace["extremes"]} */
  let found = null;
  for (const { min, max } of columns) {
    if (min === null || max === null) continue;
    found ??= [min, max];
    if (exact(min) < exact(found[0])) found[0] = min;
    if (exact(max) > exact(found[1])) found[1] = max;
  }
  return found;
}

/** @type {(columns: Column[], holes: Window[], width: bigint, window: Window) => Trace} */
export function traceOf(columns, holes, width, { start, end }) {
  const pauses = columns.slice(1).map((next, index) => Number(next.first - columns[index].last));
  /** @type {Trace} */
  const trace = { lines: [[]], gaps: [], visible: [], extremes: null };
  columns.forEach((column, index) => {
    const [next, pause] = [columns[index + 1], pauses[index]];
    if (column.last >= start && column.first < end) trace.visible.push(column);
    if (column.min !== null) trace.lines.at(-1)?.push(column);
    if (lacksSamples(column)) trace.gaps.push({ start: column.first, end: column.last });
    const isGap =
      column.hertz > 0
        ? pause * column.hertz > 1.5e9
        : pause > width && pause > PAUSE_FACTOR * usualPause(pauses, index);
    const isUnknown = isGap && holes.some((hole) => hole.start < next.first && hole.end > column.last);
    const hasNoLine = next && (isGap || column.min === null || next.min === null);
    if (hasNoLine) trace.lines.push([]);
    if (hasNoLine && !isUnknown) trace.gaps.push({ start: column.last, end: next.first });
  });
  return { ...trace, lines: trace.lines.filter((line) => line.length > 0), extremes: extremesOf(trace.visible) };
}
