// A range of time that is being chosen on the chart, by dragging or with Shift and the arrow keys.

import { navigate } from "./route.js";
import { iso, now } from "./time.js";

/** @import { Route } from "./route.js" */
/** @typedef {{ start: number, end: number }} Span */

/** A pointer that moves fewer pixels than this is clicking a bar. */
const DRAG_PIXELS = 5;

export class RangeSelection {
  /** What is chosen so far. @type {Span | null} */
  span = null;
  /** Where the pointer went down, in pixels. @type {number | null} */
  #pressedAt = null;
  /** The bar at which Shift and an arrow key were first pressed. @type {Span | null} */
  #firstBar = null;
  #redraw;

  /** @param {() => void} redraw */
  constructor(redraw) {
    this.#redraw = redraw;
  }

  clear() {
    this.span = null;
    this.#pressedAt = null;
    this.#firstBar = null;
  }

  /** Moves the end of the choice from one bar to another. @param {Span} from @param {Span} to */
  extend(from, to) {
    this.#firstBar ??= from;
    this.span = { start: Math.min(this.#firstBar.start, to.start), end: Math.max(this.#firstBar.end, to.end) };
  }

  /** A range that reaches the present stays open, so that it gets new errors. @param {Route} route */
  applyTo(route) {
    if (!this.span) return route;
    const { start, end } = this.span;
    return route.with({ since: iso(start), until: end < now() ? iso(end) : route.get("until") });
  }

  /**
   * The handlers for the plot. A dragged range is widened to whole bars.
   * @param {Span} axis @param {number} step The length of a bar. @param {Route} route
   */
  pointerHandlers(axis, step, route) {
    const cancel = () => {
      this.clear();
      this.#redraw();
    };
    return {
      onpointerdown: (/** @type {PointerEvent} */ event) => {
        this.clear();
        if (event.button === 0) this.#pressedAt = event.clientX;
      },
      onpointermove: (/** @type {PointerEvent & { currentTarget: Element }} */ event) => {
        // The button may have been released outside the plot.
        if (event.buttons === 0) this.#pressedAt = null;
        if (this.#pressedAt === null) return;
        if (!this.span && Math.abs(event.clientX - this.#pressedAt) < DRAG_PIXELS) return;
        // This also keeps the bar under the pointer from being clicked.
        event.currentTarget.setPointerCapture(event.pointerId);
        const { left, width } = event.currentTarget.getBoundingClientRect();
        const [first, last] = [this.#pressedAt, event.clientX]
          .map((x) => axis.start + Math.min(1, Math.max(0, (x - left) / width)) * (axis.end - axis.start))
          .sort((a, b) => a - b);
        const start = Math.floor(first / step) * step;
        this.span = { start, end: Math.max(start + step, Math.ceil(last / step) * step) };
        this.#redraw();
      },
      onpointerup: () => {
        const chosen = this.span && this.applyTo(route);
        this.clear();
        if (chosen) navigate(chosen);
      },
      onpointercancel: cancel,
      // The bars are links, which the browser would otherwise drag away.
      ondragstart: (/** @type {DragEvent} */ event) => event.preventDefault(),
    };
  }
}
