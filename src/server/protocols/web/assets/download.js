// Saving the samples of a window as a file.

import { hasLogin, request, urlOf } from "./api.js";
import { make, say } from "./dom.js";
import { size } from "./format.js";
import { rfc3339 } from "./time.js";

/** A link cannot carry a login, so with one the page has to hold the file before the browser saves it. */
const MOST_HELD_BYTES = 1 << 30;
/** @type {Record<string, number>} Roughly. */
const BYTES_PER_SAMPLE = { csv: 30, mseed: 2 };

/** @type {(url: URL, signal: AbortSignal) => Promise<string>} */
async function hold(url, signal) {
  const response = await request(url, signal);
  const blob = await response.blob().catch(() => {
    throw new Error("It broke off; the server's log says why.");
  });
  const held = URL.createObjectURL(blob);
  setTimeout(() => URL.revokeObjectURL(held), 60_000);
  return held;
}

/**
 * @param {string} stream
 * @param {import("./time.js").Window} window
 * @param {string} format
 * @param {number} samples How many it has, roughly.
 * @param {AbortSignal} signal
 */
export async function download(stream, { start, end }, format, samples, signal) {
  const url = urlOf("samples", { stream, start: rfc3339(start), end: rfc3339(end), format });
  const name = `${stream.slice(0, 100)}_${rfc3339(start).slice(0, 19)}.${format}`.replace(/[^\p{L}\p{N}._-]+/gu, "-");
  const bytes = samples * BYTES_PER_SAMPLE[format];
  if (hasLogin() && bytes > MOST_HELD_BYTES) {
    return say(
      "download-note",
      `This window has about ${size(bytes)}. Zoom in, or fetch it with curl and your login:\n${url}`,
    );
  }
  try {
    say("download-note", hasLogin() ? "Preparing the file…" : null);
    Object.assign(make("a"), { href: hasLogin() ? await hold(url, signal) : url, download: name }).click();
    say("download-note", null);
  } catch (error) {
    if (!signal.aborted) say("download-note", `The download has failed. ${/** @type {Error} */ (error).message}`);
  }
}
