// The envelope of one stream, fetched in tiles on a fixed grid: a pan asks only for what is new, a long window fills
// in piece by piece, and the server can answer from what it remembers.

import { get } from "./api.js";
import { DAY, HOUR, MINUTE, SECOND, floorTo, parse, rfc3339 } from "./time.js";

/** @typedef {import("./stream.js").Info} Info */
/** @typedef {import("./time.js").Window} Window */
/**
 * @typedef {object} Column As the API gives it.
 * @property {bigint} first
 * @property {bigint} last
 * @property {number | string | null} min A string is an integer that a number would round.
 * @property {number | string | null} max
 * @property {number} samples
 * @property {number} invalid
 * @property {number} hertz
 */
/** @typedef {Window & {key: string, columns: number}} Place */
/** @typedef {{columns: Column[], problem: string | null, info: Info, loadedMs: number}} Tile */
/** @typedef {Window & {problem: string | null}} Hole A stretch that is on its way, or cannot be read. */

/** The widths of columns. From a minute on they are whole minutes or hours, of which the server keeps digests. */
const WIDTHS = [
  ...[0n, 1n, 2n, 3n, 4n, 5n, 6n, 7n, 8n].flatMap((power) => [1n, 2n, 5n].map((digit) => digit * 10n ** power)),
  ...[SECOND, MINUTE].flatMap((unit) => [1n, 2n, 4n, 8n, 15n, 30n].map((count) => count * unit)),
  ...[1n, 2n, 4n, 6n, 12n].map((count) => count * HOUR),
  ...[1n, 2n, 4n, 8n, 16n, 32n, 64n, 128n, 256n].map((count) => count * DAY),
];
const MOST_TILES = 300;
const MOST_REQUESTS = 3;
const RETRY_MS = 10_000;
/** How long late data may take to show, amid a stream that also grows at its end. */
const REFRESH_MS = 30_000;

/** @type {(row: any) => Column} */
const columnOf = (row) => ({ ...row, first: parse(row.first), last: parse(row.last) });

export class Tiles {
  /** @type {Map<string, Tile>} The last used comes last. */
  #tiles = new Map();
  /** @type {Map<string, AbortController>} */
  #requests = new Map();
  /** @type {Place[]} */
  #wanted = [];
  /** @type {Column[]} What was drawn last. It stands in for the tiles that are on their way. */
  #drawn = [];
  /** @type {Info} */
  #info;
  /** @type {() => void} */
  #onLoad;
  unit = "";
  width = 1n;

  /**
   * @param {Info} info
   * @param {AbortSignal} signal
   * @param {() => void} onLoad
   */
  constructor(info, signal, onLoad) {
    [this.#info, this.#onLoad] = [info, onLoad];
    signal.addEventListener("abort", () => this.#want([]));
  }

  /** @type {(window: Window, pixels: number, info: Info) => void} */
  aimAt({ start, end }, pixels, info) {
    this.#info = info;
    this.width = WIDTHS.findLast((width) => Number(width) <= (1.5 * Number(end - start)) / pixels) ?? 1n;
    // A tile of many days takes seconds the first time.
    const columns = this.width >= 4n * HOUR ? 60 : 240;
    const length = this.width * BigInt(columns);
    // The line goes on to the samples beyond the edges.
    const margin = this.width < HOUR ? length / 2n : 0n;
    const places = [];
    for (let from = floorTo(start - margin, length); from < end + margin; from += length) {
      const hasData = from <= info.last && from + length > info.first;
      if (hasData) places.push({ key: `${this.width}@${from}`, start: from, end: from + length, columns });
    }
    this.#want(places);
  }

  /** @returns {{columns: Column[], holes: Hole[]}} */
  compose() {
    /** @type {Hole[]} */
    const holes = [];
    this.#drawn = this.#wanted.flatMap(({ key, start, end }) => {
      const tile = this.#tiles.get(key);
      if (!tile || tile.problem) holes.push({ start, end, problem: tile?.problem ?? null });
      return tile?.columns ?? this.#drawn.filter(({ first }) => first >= start && first < end);
    });
    return { columns: this.#drawn, holes };
  }

  /** @param {Place[]} places */
  #want(places) {
    this.#wanted = places;
    for (const [key, request] of this.#requests) {
      if (places.some((place) => place.key === key)) continue;
      request.abort();
      this.#requests.delete(key);
    }
    for (const { key } of places) {
      const tile = this.#tiles.get(key);
      if (tile) this.#keep(key, tile);
    }
    this.#requestMore();
  }

  /** @type {(key: string, tile: Tile) => void} */
  #keep(key, tile) {
    this.#tiles.delete(key);
    this.#tiles.set(key, tile);
    if (this.#tiles.size > MOST_TILES) this.#tiles.delete(this.#tiles.keys().next().value ?? key);
  }

  /** @param {Place} place */
  #isDue({ key, end }) {
    const tile = this.#tiles.get(key);
    if (!tile) return true;
    const [ageMs, { last, records }] = [performance.now() - tile.loadedMs, this.#info];
    if (tile.problem) return ageMs > RETRY_MS;
    const hasOnlyGrown = last > tile.info.last && records > tile.info.records;
    return records !== tile.info.records && (!hasOnlyGrown || end > tile.info.last || ageMs > REFRESH_MS);
  }

  /** What is missing comes before what is merely old, and the newest times first. */
  #requestMore() {
    const due = this.#wanted.filter((place) => !this.#requests.has(place.key) && this.#isDue(place)).reverse();
    due.sort((one, other) => Number(this.#tiles.has(one.key)) - Number(this.#tiles.has(other.key)));
    due.slice(0, MOST_REQUESTS - this.#requests.size).forEach((place) => this.#load(place));
  }

  /** @param {Place} place */
  async #load({ key, start, end, columns }) {
    const [request, info] = [new AbortController(), this.#info];
    this.#requests.set(key, request);
    const parameters = { stream: info.stream, start: rfc3339(start), end: rfc3339(end), columns: String(columns) };
    const reply = await get("envelope", parameters, request.signal).catch((error) => ({ columns: [], error }));
    if (request.signal.aborted) return;
    this.#requests.delete(key);
    this.unit = reply.unit ?? this.unit;
    const kept = reply.error?.status === 0 ? this.#tiles.get(key) : null;
    const tile = kept ?? { columns: reply.columns.map(columnOf), problem: reply.error?.message ?? null, info };
    // One that is kept over a lost connection is asked for again with the next news of the stream.
    this.#keep(key, { ...tile, loadedMs: performance.now() });
    if (!kept) this.#requestMore();
    this.#onLoad();
  }
}
