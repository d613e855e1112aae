// The link: all that restores a view lies after its #, and so never reaches the server.

import { rfc3339, tryParse } from "./time.js";

/** @typedef {import("./view.js").View} View */

/** Browsers limit how often a page may rewrite its address. */
const WRITE_DELAY_MS = 200;

/** @returns {{stream: string, search: string, view: View | null}} */
export function readLink() {
  const parameters = new URLSearchParams(location.hash.slice(1));
  const [start, end] = ["start", "end"].map((name) => tryParse(parameters.get(name) ?? ""));
  const liveNanos = Math.round(Number(parameters.get("live")) * 1e9);
  let view = start !== null && end !== null && start < end ? { start, end, isLive: false } : null;
  if (liveNanos > 0 && Number.isFinite(liveNanos)) view = { start: 0n, end: BigInt(liveNanos), isLive: true };
  return { stream: parameters.get("stream") ?? "", search: parameters.get("search") ?? "", view };
}

/** @type {(parts: Record<string, string>) => string} */
export function linkTo(parts) {
  const parameters = new URLSearchParams(Object.entries(parts).filter(([, value]) => value));
  return `#${String(parameters).replaceAll("%3A", ":").replaceAll("%2F", "/")}`;
}

/** @type {Record<string, string>} */
let unwritten = {};
let timer = 0;

/** @param {Record<string, string>} changes An empty one is taken out. */
export function changeLink(changes) {
  Object.assign(unwritten, changes);
  timer ||= setTimeout(() => {
    const link = linkTo({ ...Object.fromEntries(new URLSearchParams(location.hash.slice(1))), ...unwritten });
    if (link !== location.hash) history.replaceState(null, "", link);
    forgetChanges();
  }, WRITE_DELAY_MS);
}

function forgetChanges() {
  clearTimeout(timer);
  [unwritten, timer] = [{}, 0];
}

/** @param {View} view */
export function linkView({ start, end, isLive }) {
  if (isLive) changeLink({ start: "", end: "", live: String(Number(end - start) / 1e9) });
  else changeLink({ start: rfc3339(start), end: rfc3339(end), live: "" });
}

/** @param {() => void} follow Called now, and whenever the user goes to another link. */
export function onLink(follow) {
  addEventListener("hashchange", () => {
    forgetChanges();
    follow();
  });
  follow();
}
