// The plot with its controls: it holds the view, and joins the tiles, the painter and the gestures.

import { byId, say, write } from "./dom.js";
import { download } from "./download.js";
import { counted } from "./format.js";
import { listen } from "./gestures.js";
import { linkView } from "./link.js";
import { paint } from "./paint.js";
import { Tiles } from "./tiles.js";
import { SECOND, print, scaled, tryParse } from "./time.js";
import { traceOf } from "./trace.js";
import { atFirst, atLast, opening, panned, resized, settled, whole, zoomed } from "./view.js";

/** @typedef {import("./stream.js").Info} Info */
/** @typedef {import("./tiles.js").Column} Column */
/** @typedef {import("./view.js").View} View */

/** @type {(column: Column, unit: string) => string} */
function describe({ first, last, min, max, samples, invalid }, unit) {
  const value = min === null ? "Not a number" : `${min === max ? min : `${min} to ${max}`} ${unit}`;
  if (samples === 1) return `${value}\n${print(first)}`;
  const flaw = invalid ? `, ${invalid} of them no number` : "";
  return `${value}\n${counted(samples, "sample")}${flaw}\nfrom ${print(first)}`;
}

export class Plot {
  #canvas = byId("plot");
  /** @type {import("./paint.js").Frame} */
  #frame = { left: 0, top: 0, width: 1, height: 1 };
  /** @type {number | null} Where the pointer is, from 0 to 1. */
  #pointed = null;
  #isDrawDue = false;
  #visibleSamples = 0;
  /** @type {Info} */
  #info;
  /** @type {View} */
  #view;
  #tiles;
  /** @type {AbortSignal} */
  #signal;
  /** @type {(view: View) => void} */
  #onMove;

  /**
   * @param {Info} info
   * @param {View | null} view
   * @param {AbortSignal} signal Ends it.
   * @param {(view: View) => void} onMove
   */
  constructor(info, view, signal, onMove) {
    [this.#info, this.#view, this.#signal, this.#onMove] = [info, view ?? opening(info), signal, onMove];
    this.#tiles = new Tiles(info, signal, () => this.#drawSoon());
    const observer = new ResizeObserver(() => this.#refresh());
    observer.observe(this.#canvas);
    signal.addEventListener("abort", () => observer.disconnect());
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#drawSoon(), { signal });
    this.#connectControls();
    this.#connectFields();
    this.show(this.#view);
  }

  /** @param {View} view */
  show(view) {
    this.#view = view;
    this.#refresh();
    linkView(this.#view);
  }

  /** @param {Info} info */
  update(info) {
    this.#info = info;
    byId("mseed").hidden = !info.id.includes(".") || !info.kinds.some((kind) => kind === "miniseed" || kind === "raw");
    this.#refresh();
  }

  #refresh() {
    this.#view = settled(this.#view, this.#info);
    this.#tiles.aimAt(this.#view, Math.max(this.#canvas.clientWidth, 100), this.#info);
    this.#canvas.ariaBusy = "true";
    this.#onMove(this.#view);
    this.#drawSoon();
  }

  #connectControls() {
    /** @type {(factor: number) => () => void} */
    const zoomBy = (factor) => () => this.show(zoomed(this.#view, factor, this.#view.isLive ? 1 : 0.5));
    /** @type {(lengths: number) => void} */
    const pan = (lengths) => this.show(panned(this.#view, lengths));
    const [zoomIn, zoomOut, all] = [zoomBy(1 / 2), zoomBy(2), () => this.show(whole(this.#info))];
    const live = () => this.show({ ...this.#view, isLive: !this.#view.isLive });
    const [Home, End] = [atFirst, atLast].map((move) => () => this.show(move(this.#view, this.#info)));
    listen(
      this.#canvas,
      {
        placeOf: (x) => (x - this.#canvas.getBoundingClientRect().left - this.#frame.left) / this.#frame.width,
        pan,
        zoom: (factor, anchor) => this.show(zoomed(this.#view, factor, Math.max(0, Math.min(anchor, 1)))),
        point: (place) => {
          this.#pointed = place;
          this.#drawSoon();
        },
        keys: {
          ArrowLeft: () => pan(-0.2),
          ArrowRight: () => pan(0.2),
          ArrowUp: zoomIn,
          ArrowDown: zoomOut,
          "+": zoomIn,
          "=": zoomIn,
          "-": zoomOut,
          Home,
          End,
          a: all,
          l: live,
        },
      },
      this.#signal,
    );

    /** @type {(format: string) => () => void} */
    const save = (format) => () => download(this.#info.stream, this.#view, format, this.#visibleSamples, this.#signal);
    const buttons = {
      "zoom-in": zoomIn,
      "zoom-out": zoomOut,
      all,
      live,
      latest: End,
      csv: save("csv"),
      mseed: save("mseed"),
    };
    for (const [id, action] of Object.entries(buttons)) byId(id).onclick = action;
    for (const button of byId("spans").querySelectorAll("[data-seconds]")) {
      button.onclick = () => this.show(resized(this.#view, BigInt(button.dataset.seconds) * SECOND, this.#info));
    }
  }

  #connectFields() {
    const fields = [byId("start"), byId("end")];
    for (const field of fields) {
      field.setCustomValidity("");
      field.oninput = () => field.setCustomValidity("");
      field.onchange = () => {
        const [time, { start, end }] = [tryParse(field.value), this.#view];
        field.setCustomValidity(time === null ? "Write a time like 2024-01-05 12:00:00" : "");
        if (time === null) return field.reportValidity();
        // A time beyond the other end takes that along.
        if (field.id === "start") this.show({ start: time, end: time < end ? end : time + end - start, isLive: false });
        else this.show({ start: time > start ? start : time - (end - start), end: time, isLive: false });
      };
    }
  }

  #drawSoon() {
    if (this.#isDrawDue) return;
    this.#isDrawDue = true;
    requestAnimationFrame(() => {
      this.#isDrawDue = false;
      if (!this.#signal.aborted && this.#canvas.clientWidth > 0) this.#draw();
    });
  }

  #draw() {
    const [window, { unit, width }, { columns, holes }] = [this.#view, this.#tiles, this.#tiles.compose()];
    const trace = traceOf(columns, holes, width, window);
    const hovered = this.#nearest(trace.visible);
    this.#frame = paint(this.#canvas, { window, trace, holes, unit, hovered });
    this.#showTip(hovered && describe(hovered, unit));
    this.#showControls();

    const inView = holes.filter(({ start, end }) => start < window.end && end > window.start);
    const [isLoading, problem] = [holes.some((hole) => !hole.problem), inView.find((hole) => hole.problem)?.problem];
    this.#visibleSamples = trace.visible.reduce((sum, { samples }) => sum + samples, 0);
    const range = trace.extremes ? `, from ${trace.extremes[0]} to ${trace.extremes[1]} ${unit}` : "";
    const about = trace.visible.some(({ first, last }) => first < window.start || last >= window.end) ? "About " : "";
    write(byId("summary"), isLoading ? "Reading…" : about + counted(this.#visibleSamples, "sample") + range);
    say("plot-problem", problem && `What is shaded red cannot be shown: ${problem}`);
    byId("empty").hidden = isLoading || inView.length > 0 || trace.visible.length > 0;
    this.#canvas.ariaBusy = String(isLoading);
  }

  /** @type {(columns: Column[]) => Column | null} */
  #nearest(columns) {
    if (this.#pointed === null || columns.length === 0) return null;
    const time = this.#view.start + scaled(this.#view.end - this.#view.start, this.#pointed);
    /** @type {(column: Column) => number} */
    const distance = ({ first, last }) => Math.abs(Number((first + last) / 2n - time));
    return columns.reduce((best, column) => (distance(column) < distance(best) ? column : best));
  }

  /** @param {string | null} text */
  #showTip(text) {
    say("tip", text);
    if (!text) return;
    const [tip, x] = [byId("tip"), this.#frame.left + (this.#pointed ?? 0) * this.#frame.width];
    const fitsRight = x + 14 + tip.offsetWidth < this.#canvas.clientWidth;
    tip.style.left = `${fitsRight ? x + 14 : Math.max(x - 14 - tip.offsetWidth, 0)}px`;
  }

  #showControls() {
    const { start, end, isLive } = this.#view;
    byId("live").ariaPressed = String(isLive);
    for (const button of byId("spans").querySelectorAll("[data-seconds]")) {
      button.ariaPressed = String(BigInt(button.dataset.seconds) * SECOND === end - start);
    }
    for (const [field, time] of [
      [byId("start"), start],
      [byId("end"), end],
    ]) {
      if (field === document.activeElement) continue;
      field.setCustomValidity("");
      field.value = print(time);
      field.style.setProperty("--letters", field.value.length);
    }
  }
}
