// Mouse, touch and keys on the plot. Places are parts of its width, from 0 at the left to 1 at the right.

/**
 * @typedef {object} Target
 * @property {(clientX: number) => number} placeOf
 * @property {(lengths: number) => void} pan
 * @property {(factor: number, anchor: number) => void} zoom
 * @property {(place: number | null) => void} point
 * @property {Record<string, () => void>} keys
 */

/** How much a pixel, a line and a page of a wheel count. */
const WHEEL_PIXELS = [1, 30, 300];
/** A click may slip this far, and is no drag. */
const SLIP_PIXELS = 4;

/** @type {(canvas: HTMLElement, target: Target, signal: AbortSignal) => void} */
export function listen(canvas, { placeOf, pan, zoom, point, keys }, signal) {
  /** @type {Map<number, number>} The x of each pointer that is down. */
  const held = new Map();
  let isDragging = false;
  let downY = 0;
  /** @type {(type: string, handle: (event: any) => void) => void} */
  const on = (type, handle) => canvas.addEventListener(type, handle, { signal, passive: false });

  on("pointerdown", ({ pointerId, clientX, clientY, button }) => {
    if (button !== 0) return;
    canvas.setPointerCapture(pointerId);
    downY = clientY;
    isDragging = held.set(pointerId, clientX).size > 1;
    point(placeOf(clientX));
  });
  on("pointermove", ({ pointerId, clientX, clientY }) => {
    const before = held.get(pointerId);
    if (before === undefined) return point(placeOf(clientX));
    // Up and down, a finger scrolls the page.
    isDragging ||= Math.abs(clientX - before) > Math.max(SLIP_PIXELS, Math.abs(clientY - downY));
    if (!isDragging) return;
    held.set(pointerId, clientX);
    point(null);
    const other = [...held].find(([id]) => id !== pointerId)?.[1];
    if (other === undefined) return pan(placeOf(before) - placeOf(clientX));
    const [apartBefore, apart] = [before, clientX].map((x) => Math.max(Math.abs(x - other), 20));
    zoom(apartBefore / apart, placeOf(other));
  });
  // The browser would take a quick drag for a fling, and use up the next tap to stop it.
  on("touchmove", (event) => isDragging && event.cancelable && event.preventDefault());
  on("pointerup", ({ pointerId }) => held.delete(pointerId));
  on("pointercancel", ({ pointerId }) => held.delete(pointerId) && point(null));
  // A finger leaves as soon as it is lifted, and what it tapped should stay.
  on("pointerleave", ({ pointerType }) => pointerType === "touch" || point(null));
  on("dblclick", ({ clientX, shiftKey }) => zoom(shiftKey ? 4 : 1 / 4, placeOf(clientX)));
  on("wheel", (event) => {
    event.preventDefault();
    const [across, down] = [event.deltaX, event.deltaY].map((delta) => delta * WHEEL_PIXELS[event.deltaMode]);
    if (Math.abs(across) > Math.abs(down)) return pan(placeOf(across) - placeOf(0));
    // A pinch on a touchpad comes as a wheel with Control, in small steps.
    zoom(2 ** Math.max(-2, Math.min(down / (event.ctrlKey ? 60 : 200), 2)), placeOf(event.clientX));
  });
  on("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || !Object.hasOwn(keys, event.key)) return;
    event.preventDefault();
    keys[event.key]();
  });
}
