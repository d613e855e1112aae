// Draws a trace with its axes on the canvas.

import { timeTicks, valueAxis } from "./axes.js";

/** @typedef {import("./tiles.js").Column} Column */
/** @typedef {import("./time.js").Window} Window */
/** @typedef {{left: number, top: number, width: number, height: number}} Frame Where the data lies, in CSS pixels. */
/**
 * @typedef {object} Scene
 * @property {Window} window
 * @property {import("./trace.js").Trace} trace
 * @property {import("./tiles.js").Hole[]} holes
 * @property {string} unit
 * @property {Column | null} hovered
 */

const [TOP, BOTTOM, RIGHT, LEAST_LEFT] = [20, 44, 4, 52];
const [TIME_TICK_PIXELS, VALUE_TICK_PIXELS] = [90, 40];
/** Single samples get dots when they have this much room. */
const DOT_PIXELS = 7;
/** A canvas drops lines to places that are very far off. */
const FAR = 1e5;

class Painter {
  /**
   * @param {HTMLCanvasElement} canvas
   * @param {Scene} scene
   */
  constructor(canvas, scene) {
    const { clientWidth: width, clientHeight: height } = canvas;
    [canvas.width, canvas.height] = [width, height].map((pixels) => Math.round(pixels * devicePixelRatio));
    this.style = getComputedStyle(canvas);
    this.pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    this.pen.scale(canvas.width / width, canvas.height / height);
    this.pen.font = `11px ${this.style.fontFamily}`;
    this.scene = scene;
    const { extremes } = scene.trace;
    this.axis = extremes && valueAxis(extremes, Math.ceil((height - TOP - BOTTOM) / VALUE_TICK_PIXELS));
    const left = Math.max(
      LEAST_LEFT,
      ...(this.axis?.ticks ?? []).map(({ label }) => Math.ceil(this.pen.measureText(label).width) + 10),
    );
    /** @type {Frame} */
    this.frame = { left, top: TOP, width: width - left - RIGHT, height: height - TOP - BOTTOM };
    this.bottom = height - BOTTOM;
  }

  /** @param {bigint} time */
  x(time) {
    const { start, end } = this.scene.window;
    return (
      this.frame.left + Math.max(-FAR, Math.min((Number(time - start) / Number(end - start)) * this.frame.width, FAR))
    );
  }

  /** @param {number | string | null} value */
  y(value) {
    return this.bottom - Math.max(-FAR, Math.min((this.axis?.place(value ?? 0) ?? 0) * this.frame.height, FAR));
  }

  /** @type {(name: string, alpha?: number) => CanvasRenderingContext2D} */
  ink(name, alpha = 1) {
    const colour = this.style.getPropertyValue(`--${name}`);
    return Object.assign(this.pen, { fillStyle: colour, strokeStyle: colour, globalAlpha: alpha });
  }

  valueGrid() {
    const { left, width, height } = this.frame;
    Object.assign(this.pen, { textAlign: "right", textBaseline: "middle" });
    for (const { place, label } of this.axis?.ticks ?? []) {
      const y = Math.round(this.bottom - place * height);
      this.ink("faint").fillRect(left, y, width, 1);
      this.ink("muted").fillText(label, left - 8, y);
    }
    this.pen.textAlign = "left";
    const offset = this.axis?.offset && `Add ${this.axis.offset}`;
    this.ink("muted").fillText([offset, this.scene.unit].filter(Boolean).join(" "), left, TOP / 2);
  }

  timeGrid() {
    const { left, top, width, height } = this.frame;
    this.pen.textAlign = "center";
    let [told, toldUpTo] = ["", -Infinity];
    /** @type {(text: string, x: number, y: number) => void} */
    const caption = (text, x, y) => {
      const half = this.pen.measureText(text).width / 2;
      this.ink("muted").fillText(text, Math.max(half, Math.min(x, left + width + RIGHT - half)), y);
    };
    for (const { time, label, context } of timeTicks(this.scene.window, Math.max(width / TIME_TICK_PIXELS, 3))) {
      const x = Math.round(this.x(time));
      this.ink("faint").fillRect(x, top, 1, height);
      caption(label, x, this.bottom + 19);
      if (context === told || x < toldUpTo) continue;
      caption(context, x, this.bottom + 34);
      [told, toldUpTo] = [context, x + this.pen.measureText(context).width + 8];
    }
    this.ink("line").fillRect(left, this.bottom, width, 1);
  }

  /**
   * As one shape, so that stretches which overlap are no darker.
   * @type {(stretches: Window[], colour: string, alpha: number, top: number, height: number) => void}
   */
  shade(stretches, colour, alpha, top, height) {
    this.ink(colour, alpha).beginPath();
    for (const { start, end } of stretches)
      this.pen.rect(this.x(start), top, Math.max(this.x(end) - this.x(start), 2), height);
    this.pen.fill();
  }

  /**
   * Along the greatest values and back along the least. Where each column has one sample, that is a plain line.
   * @param {Column[]} line
   */
  band(line) {
    this.pen.beginPath();
    for (const { first, last, max } of line) this.pen.lineTo(this.x((first + last) / 2n), this.y(max));
    for (const { first, last, min } of line.toReversed()) this.pen.lineTo(this.x((first + last) / 2n), this.y(min));
    this.pen.closePath();
    this.ink("band").fill();
    Object.assign(this.ink("accent"), { lineWidth: 1, lineJoin: "round" }).stroke();
    const pixels = this.x(line[line.length - 1].last) - this.x(line[0].first);
    if (pixels < 3 || pixels / line.length > DOT_PIXELS)
      line.forEach((column) => this.dots(column, pixels < 3 ? 1.5 : 2.2));
  }

  /** @type {(column: Column, radius: number) => void} */
  dots({ first, last, min, max }, radius) {
    for (const value of min === null ? [] : new Set([min, max])) {
      this.pen.beginPath();
      this.pen.arc(this.x((first + last) / 2n), this.y(value), radius, 0, 2 * Math.PI);
      this.pen.fill();
    }
  }

  data() {
    const [{ left, top, width, height }, { trace, holes, hovered }] = [this.frame, this.scene];
    this.pen.beginPath();
    this.pen.rect(left - 1, top, width + 2, height + 8);
    this.pen.clip();
    this.shade(
      holes.filter((hole) => !hole.problem),
      "muted",
      0.08,
      top,
      height,
    );
    this.shade(
      holes.filter((hole) => hole.problem),
      "bad",
      0.15,
      top,
      height,
    );
    this.shade(trace.gaps, "warn", 0.12, top, height);
    if (this.axis) trace.lines.forEach((line) => this.band(line));
    this.pen.clearRect(left - 1, this.bottom + 1, width + 2, 8);
    this.shade(trace.gaps, "warn", 1, this.bottom + 2, 4);
    if (!hovered) return;
    this.ink("muted", 0.6).fillRect(this.x((hovered.first + hovered.last) / 2n) - 0.5, top, 1, height);
    this.ink("text");
    this.dots(hovered, 3);
  }
}

/** @type {(canvas: HTMLCanvasElement, scene: Scene) => Frame} */
export function paint(canvas, scene) {
  const painter = new Painter(canvas, scene);
  painter.valueGrid();
  painter.timeGrid();
  painter.data();
  return painter.frame;
}
