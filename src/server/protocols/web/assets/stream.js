// One stream: what is known of it, and which of the plot, the calendar and an explanation it gets.

import { hasLogin, poll } from "./api.js";
import { Calendar } from "./calendar.js";
import { byId, fillList, say, write } from "./dom.js";
import { age, counted, size } from "./format.js";
import { Plot } from "./plot.js";
import { now, parse, print } from "./time.js";

/**
 * @typedef {object} Info What the API tells of a stream.
 * @property {string} stream
 * @property {string} id
 * @property {bigint} first
 * @property {bigint} last
 * @property {string[]} kinds
 * @property {number} records
 * @property {number} files
 * @property {number} bytes
 * @property {string[]} problems
 */

/** @type {Record<string, string>} */
const KINDS = { points: "Points", raw: "RAW samples", miniseed: "miniSEED", any: "ANY content", keyed: "Keyed data" };
/** @type {Record<string, string>} */
const TABLES = {
  "@tstorage": "These are TStorage records. Read them with a TStorage client, or: riffstore export --stream @tstorage",
  "@lines": "This is a section of key-value lines, which have no times. Read them with: riffstore lines read",
  "@blobs":
    "This is a volume of blobs, which have no times. Read them through the address given to: riffstore serve --blobs",
};
const ANY =
  "This stream holds content such as images. The calendar shows when. Get it with: riffstore export --format raw";
const SHOWN_PROBLEMS = 3;

let watching = new AbortController();

/** @type {(title?: string, text?: string) => void} */
function showState(title = "", text = "") {
  write(byId("state-title"), title);
  write(byId("state-text"), text);
  byId("state").hidden = !title;
}

/** @param {Info} info */
function showFacts({ stream, kinds, first, last, records, files, bytes, problems }) {
  const isTimeless = /^@(lines|blobs)\//.test(stream) && kinds.includes("keyed");
  write(byId("name"), stream);
  fillList(
    "facts",
    [
      kinds.map((kind) => KINDS[kind] ?? kind).join(", "),
      `${isTimeless ? "Last written" : "Last data"} ${age(now() - last)}`,
      isTimeless ? "" : `Since ${print(first).slice(0, 10)}`,
      counted(records, "record"),
      files === 0 ? "In the journal" : `${size(bytes)} in ${counted(files, "file")}`,
    ].filter(Boolean),
  );
  const told = [...new Set(problems)].slice(0, SHOWN_PROBLEMS);
  const heading = `Part of this stream cannot be read (${counted(problems.length, "problem")}). Run: riffstore verify`;
  say("problems", told.length > 0 ? [heading, ...told].join("\n") : null);
}

/** @param {import("./api.js").ApiError} error */
function showFailure({ status, message }) {
  const advice = hasLogin() ? "Your login does not give the right to read it." : "Log in to read it.";
  if (status === 401 || status === 403) showState("This stream is restricted", advice);
  else if (status === 404) showState("There is no such stream", "It will appear here when its first data arrives.");
  else showState("This stream cannot be shown", message);
}

/** Empties the page of the stream, and returns the signal that ends the next one's work. */
function clear() {
  watching.abort();
  watching = new AbortController();
  for (const id of ["chart", "coverage", "problems", "state", "download-note"]) byId(id).hidden = true;
  fillList("facts", []);
  return watching.signal;
}

/** @type {(stream: string, view: import("./view.js").View | null) => void} */
export function showStream(stream, view) {
  const signal = clear();
  byId("stream").hidden = !stream;
  if (!stream) return;
  write(byId("name"), stream);
  /** @type {Plot | undefined} */
  let plot;
  /** @type {Calendar | undefined} */
  let calendar;

  /** @param {any} reply */
  const onReply = (reply) => {
    /** @type {Info} */
    const info = { ...reply, first: parse(reply.first), last: parse(reply.last) };
    showFacts(info);
    if (info.id.startsWith("@")) return showState("Keyed data has no plot", TABLES[info.id.split("/")[0]]);
    const hasSamples = info.kinds.join() !== "any";
    if (hasSamples) showState();
    else showState("There are no samples to plot", ANY);
    byId("chart").hidden = !hasSamples;
    byId("coverage").hidden = false;
    calendar ??= new Calendar(info, signal, (day) => plot?.show({ ...day, isLive: false }));
    if (hasSamples) plot ??= new Plot(info, view, signal, (shown) => calendar?.mark(shown));
    plot?.update(info);
    calendar.update(info);
  };
  poll({ resource: "stream", parameters: { stream }, pauseMs: 1000, signal }, onReply, (error) => {
    // The header tells of a lost connection, and what was read stays of use.
    if (error.status === 0 && calendar) return;
    byId("chart").hidden = byId("coverage").hidden = true;
    fillList("facts", []);
    showFailure(error);
  });
}
