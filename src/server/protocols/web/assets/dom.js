// Reaching the page. Whatever comes from the server or the link enters it as text.

/** @type {(id: string) => any} */
export const byId = (id) => document.getElementById(id);

/** @type {(tag: string, text?: string, className?: string) => any} */
export function make(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

/**
 * Leaves an element alone if it has this text, so that a selection in it lasts.
 * @type {(element: HTMLElement, text: string) => void}
 */
export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * Shows an element with `text`, or hides it if there is none.
 * @type {(id: string, text?: string | null) => void}
 */
export function say(id, text) {
  write(byId(id), text ?? "");
  byId(id).hidden = !text;
}

/** @type {(id: string, texts: string[]) => void} */
export function fillList(id, texts) {
  const list = byId(id);
  while (list.children.length > texts.length) list.lastChild.remove();
  texts.forEach((text, index) => write(list.children[index] ?? list.appendChild(make("li")), text));
}
