// The list of streams. It holds one page, whatever their number, and keeps that up to date.

import { poll } from "./api.js";
import { byId, make, say, write } from "./dom.js";
import { age, counted } from "./format.js";
import { changeLink, linkTo } from "./link.js";
import { DAY, MINUTE, now, parse } from "./time.js";

/** @typedef {{streams: {stream: string, last: string | null}[], total: number, next: string | null}} Page */

const PAGE_STREAMS = 100;
const TYPING_PAUSE_MS = 150;

/** @type {string | null} */
let search = null;
let chosen = "";
/** @type {string[]} For each page after the first, up to this one, the name after which it begins. */
let cursors = [];
/** @type {Page | null} */
let page = null;
let watching = new AbortController();
let typing = 0;

/** @type {(element: HTMLElement, last: string | null) => void} */
function showAge(element, last) {
  const nanos = last === null ? null : now() - parse(last);
  const tone =
    nanos === null ? "bad" : nanos < -MINUTE ? "warn" : nanos < 10n * MINUTE ? "good" : nanos < DAY ? "warn" : "";
  write(element, nanos === null ? "unreadable" : age(nanos));
  Object.assign(element, { className: `age ${tone}`, title: last ?? "" });
}

function newRow() {
  const row = make("li");
  row.appendChild(make("a")).append(make("bdi"), make("span"));
  return row;
}

/** Rows are used again, so that the focus and a click under way survive. */
function render() {
  byId("back").href = linkTo({ search: search ?? "" });
  if (!page) return;
  const [list, { streams, total, next }] = [byId("streams"), page];
  while (list.children.length > streams.length) list.lastChild.remove();
  streams.forEach(({ stream, last }, index) => {
    const link = (list.children[index] ?? list.appendChild(newRow())).firstChild;
    Object.assign(link, {
      href: linkTo({ stream, search: search ?? "" }),
      title: stream,
      ariaCurrent: String(stream === chosen),
    });
    write(link.firstChild, stream);
    showAge(link.lastChild, last);
  });
  write(byId("total"), counted(total, "stream"));
  const nothing = search
    ? "No stream has this in its name."
    : "No streams to show yet. New ones appear here by themselves.";
  say("list-note", total === 0 ? nothing : null);
  write(byId("welcome-title"), total === 0 && !search ? "Nothing here yet" : "Choose a stream");
  write(byId("page"), `${cursors.length + 1} of ${Math.max(Math.ceil(total / PAGE_STREAMS), cursors.length + 1)}`);
  byId("pager").hidden = cursors.length === 0 && next === null;
  byId("previous-page").disabled = cursors.length === 0;
  byId("next-page").disabled = next === null;
}

/** @param {string[]} wanted The cursors of the page. */
function turnTo(wanted) {
  watching.abort();
  watching = new AbortController();
  const parameters = { search: search ?? "", after: wanted.at(-1) ?? "", limit: String(PAGE_STREAMS) };
  /** @param {Page} reply */
  const onReply = (reply) => {
    if (cursors !== wanted) byId("streams").scrollTop = 0;
    [cursors, page] = [wanted, reply];
    render();
  };
  poll({ resource: "streams", parameters, pauseMs: 2000, signal: watching.signal }, onReply, (error) =>
    say("list-note", error.message),
  );
}

byId("previous-page").onclick = () => turnTo(cursors.slice(0, -1));
byId("next-page").onclick = () => page?.next && turnTo([...cursors, page.next]);
byId("search").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(() => {
    const text = byId("search").value.trim();
    search = text;
    changeLink({ search: text });
    turnTo([]);
  }, TYPING_PAUSE_MS);
};

/** @type {(text: string, stream: string) => void} */
export function showList(text, stream) {
  chosen = stream;
  if (text !== search) {
    byId("search").value = search = text;
    turnTo([]);
  }
  render();
}
