// The state of the server: whether it takes writes, how full it is, and which years are cold.

import { hasLogin, poll, switchLogin } from "./api.js";
import { byId, fillList, say, write } from "./dom.js";
import { counted, size } from "./format.js";
import { parse, setClock } from "./time.js";

/** @type {Record<string, [string, string]>} The words and the tone for each state of the writes. */
const HEALTH = {
  ok: ["Running", "good"],
  "read-only": ["Read-only", "good"],
  "disk-full": ["Disk is full", "bad"],
  stopped: ["Writes have stopped", "bad"],
};
const TIGHT = 0.9;

/** @type {(text: string, tone: string) => void} */
function showHealth(text, tone) {
  write(byId("health"), text);
  byId("health").className = `pill ${tone}`;
}

/** @type {(cold: {year: number, files: number, bytes: number, place: string | null}) => string} */
const describeYear = ({ year, files, bytes, place }) =>
  `${year}: ${counted(files, "file")}, ${size(bytes)}${place ? `, at ${place}` : ""}`;

/** @param {any} status */
function show(status) {
  setClock(parse(status.time));
  const [text, tone] = HEALTH[status.writes];
  if (status.writes === "ok" && status.disk.bytes > status.disk.limit * TIGHT)
    showHealth("Disk is nearly full", "warn");
  else showHealth(text, tone);
  say("alarm", status.problem);
  write(byId("user"), status.user ?? "");
  byId("log-in").hidden = !status.logins || hasLogin();
  byId("log-out").hidden = !hasLogin();
  for (const name of ["disk", "journal", "buffers"]) {
    const [{ bytes, limit }, gauge] = [status[name], byId(name)];
    write(
      gauge.querySelector("span"),
      `${name === "disk" ? `${size(limit - bytes)} free` : size(bytes)} of ${size(limit)}`,
    );
    gauge.style.setProperty("--used", `${(100 * bytes) / limit}%`);
    gauge.classList.toggle("is-tight", bytes > limit * TIGHT);
  }
  fillList("cold-years", status.cold.map(describeYear));
  byId("cold").hidden = status.cold.length === 0;
  byId("server").hidden = false;
}

/** @param {import("./api.js").ApiError} error */
function showFailure(error) {
  // A login that has been withdrawn would fail every request, and slow down this address.
  if (error.status === 401 && hasLogin()) return switchLogin(null);
  showHealth("No connection", "bad");
  say("alarm", `${error.message} What you see may be out of date; the page keeps trying.`);
}

/**
 * Resolves after the first answer, when the server's time is known.
 * @returns {Promise<void>}
 */
export function watchStatus() {
  return new Promise((ready) => {
    poll(
      { resource: "status", parameters: {}, pauseMs: 3000 },
      (status) => ready(show(status)),
      (error) => ready(showFailure(error)),
    );
  });
}
