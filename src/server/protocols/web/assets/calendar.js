// The coverage of a year, a square for each day.

import { get } from "./api.js";
import { byId, make, say, write } from "./dom.js";
import { MONTHS, counted } from "./format.js";
import { DAY, dateOf, greatest, least, print, rfc3339, startOf } from "./time.js";

/** @typedef {import("./stream.js").Info} Info */
/** @typedef {import("./time.js").Window} Window */
/** @typedef {{day: string, seconds: number, gaps: number, records: number, damaged: boolean}} Covered */

const REFRESH_MS = 15_000;
/** A day of points is partial if it has less than this part of what is usual. */
const ENOUGH = 0.9;
/** Up to this many days of a window are outlined. */
const MOST_MARKED = 32n;

/** @type {(time: bigint) => number} */
const yearOf = (time) => dateOf(time).getUTCFullYear();

/**
 * The class and the words for a day.
 * @type {(start: bigint, covered: Covered | undefined, usualRecords: number, info: Info) => [string, string]}
 */
function judge(start, covered, usualRecords, { first, last }) {
  const dueSeconds = Number(least(start + DAY, last + 1n) - greatest(start, first)) / 1e9;
  if (!covered) return [dueSeconds > 0 ? "missing" : "", "no data"];
  const { seconds, gaps, records, damaged } = covered;
  if (damaged) return ["damaged", "a file is damaged"];
  if (seconds === 0) {
    const isShort = records < Math.floor((ENOUGH * usualRecords * dueSeconds) / 86_400);
    return isShort
      ? ["partial", `${counted(records, "record")}, fewer than usual`]
      : ["whole", counted(records, "record")];
  }
  const share = `${Math.floor(seconds / 8.64 + 1e-6) / 100}% covered${gaps ? `, ${counted(gaps, "gap")}` : ""}`;
  return [gaps > 0 || seconds < dueSeconds - 1 ? "partial" : "whole", share];
}

export class Calendar {
  #grid = byId("calendar");
  /** @type {HTMLElement[]} */
  #squares = [];
  #year = 0;
  /** @type {Window} */
  #shown = { start: 0n, end: 0n };
  #request = new AbortController();
  /** @type {{records: number, ms: number} | null} When the year was last read; null while it is. */
  #loaded = null;
  /** @type {Info} */
  #info;
  /** @type {(day: Window) => void} */
  #onChoose;

  /**
   * @param {Info} info
   * @param {AbortSignal} signal Ends it.
   * @param {(day: Window) => void} onChoose
   */
  constructor(info, signal, onChoose) {
    [this.#info, this.#onChoose] = [info, onChoose];
    signal.addEventListener("abort", () => this.#request.abort());
    byId("previous-year").onclick = () => this.#turnTo(this.#year - 1);
    byId("next-year").onclick = () => this.#turnTo(this.#year + 1);
    this.#grid.onkeydown = (/** @type {KeyboardEvent} */ event) => this.#moveFocus(event);
  }

  /** @param {Info} info */
  update(info) {
    this.#info = info;
    if (this.#year === 0) this.#turnTo(yearOf(info.last));
    if (this.#loaded && this.#loaded.records !== info.records && performance.now() - this.#loaded.ms > REFRESH_MS)
      this.#load();
  }

  /**
   * Outlines the days of the plot, and turns to their year when the plot has left this one.
   * @param {Window} shown
   */
  mark(shown) {
    const [before, { first, last }] = [this.#shown, this.#info];
    this.#shown = shown;
    const [from, to] = [shown.start, shown.end - 1n].map((time) => yearOf(least(greatest(time, first), last)));
    const hasMoved = yearOf(before.start) !== yearOf(shown.start) || yearOf(before.end - 1n) !== yearOf(shown.end - 1n);
    if (this.#year === 0 || (hasMoved && (this.#year < from || this.#year > to))) this.#turnTo(to);
    else this.#outline();
  }

  #outline() {
    const [{ start, end }, origin] = [this.#shown, startOf(this.#year)];
    this.#squares.forEach((square, index) => {
      const day = origin + BigInt(index) * DAY;
      square.classList.toggle("is-shown", end - start <= MOST_MARKED * DAY && day < end && day + DAY > start);
    });
  }

  /** @param {number} year */
  #turnTo(year) {
    [this.#year, this.#squares] = [year, []];
    write(byId("year"), String(year));
    byId("previous-year").disabled = year <= yearOf(this.#info.first);
    byId("next-year").disabled = year >= yearOf(this.#info.last);
    this.#grid.replaceChildren();
    const firstWeekday = (dateOf(startOf(year)).getUTCDay() + 6) % 7;
    for (let start = startOf(year); start < startOf(year + 1); start += DAY) {
      const [date, position, square] = [dateOf(start), this.#squares.length + firstWeekday, make("button")];
      const place = {
        week: Math.floor(position / 7),
        weekday: position % 7,
        month: date.getUTCMonth(),
        date: date.getUTCDate(),
      };
      const elements = place.date === 1 ? [make("span", MONTHS[place.month]), square] : [square];
      for (const element of elements)
        Object.entries(place).forEach(([name, value]) => element.style.setProperty(`--${name}`, value));
      square.tabIndex = this.#squares.length === 0 ? 0 : -1;
      square.onclick = () => this.#onChoose({ start, end: start + DAY });
      this.#squares.push(square);
      this.#grid.append(...elements);
    }
    this.#grid.ariaBusy = "true";
    this.#load();
  }

  async #load() {
    this.#request.abort();
    [this.#request, this.#loaded] = [new AbortController(), null];
    const [{ signal }, info, origin] = [this.#request, this.#info, startOf(this.#year)];
    const parameters = { stream: info.stream, start: rfc3339(origin), end: rfc3339(startOf(this.#year + 1)) };
    /** @type {{days?: Covered[], error?: Error}} */
    const { days, error } = await get("coverage", parameters, signal).catch((error) => ({ error }));
    if (signal.aborted) return;
    this.#loaded = { records: days ? info.records : -1, ms: performance.now() };
    this.#grid.ariaBusy = "false";
    say("calendar-problem", error?.message);
    if (!days) return;
    const byDay = new Map(days.map((covered) => [covered.day, covered]));
    const usualRecords = days.map(({ records }) => records).sort((a, b) => a - b)[days.length >> 1] ?? 0;
    this.#squares.forEach((square, index) => {
      const start = origin + BigInt(index) * DAY;
      const day = print(start).slice(0, 10);
      const [className, words] = judge(start, byDay.get(day), usualRecords, info);
      Object.assign(square, { className, title: `${day}: ${words}` });
    });
    this.#outline();
  }

  /**
   * The calendar is one stop for the Tab key, and arrows move within it as it is laid out.
   * @param {KeyboardEvent} event
   */
  #moveFocus(event) {
    const [first, second] = this.#squares;
    const [across, down] = first.offsetTop === second.offsetTop ? [1, 31] : [7, 1];
    const step = { ArrowLeft: -across, ArrowRight: across, ArrowUp: -down, ArrowDown: down }[event.key];
    const next = step && this.#squares[this.#squares.indexOf(/** @type {HTMLElement} */ (event.target)) + step];
    if (!next) return;
    event.preventDefault();
    this.#squares.forEach((square) => (square.tabIndex = square === next ? 0 : -1));
    next.focus();
  }
}
