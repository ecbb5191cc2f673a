// Errors over time, stacked by category. Widths are percentages, so it fits any screen at one size of text.

import { html, svg } from "./dom.js";
import { compact, counted, exact, percent, sum } from "./numbers.js";
import { paintAll, paintedBox, swatch } from "./palette.js";
import { RangeSelection } from "./selection.js";
import { DAY, HOUR, MINUTE, SECOND, clock, date, iso, now, parseMoment, stretch } from "./time.js";
import { card, excludeLink } from "./widgets.js";

/** @import { Paint } from "./palette.js" */
/** @import { Route } from "./route.js" */
/** @import { Span } from "./selection.js" */
/** @import { Overview } from "./types.js" */
/** @typedef {{ category: string | null, paint: Paint, total: number }} Series Null stands for the rest. */
/** @typedef {{ start: number, end: number, counts: number[] }} Column It has a count for each series. */

/** More colours than this cannot be told apart, so smaller categories share one grey. */
const SERIES = 12;
const HEIGHT = 150;
const TICKS = 8;
const TICK_STEPS = [
  ...[1, 2, 5, 10, 30].map((count) => count * SECOND),
  ...[1, 2, 5, 10, 15, 30].map((count) => count * MINUTE),
  ...[1, 2, 4, 6, 12].map((count) => count * HOUR),
  ...[1, 2, 7, 14].map((count) => count * DAY),
];

export class Chart {
  /**
   * The start of the column under the pointer or the focus, whose counts the legend shows.
   * @type {number | null}
   */
  #pointed = null;
  #selection;
  #redraw;

  /** @param {() => void} redraw */
  constructor(redraw) {
    this.#redraw = redraw;
    this.#selection = new RangeSelection(redraw);
  }

  /**
   * @param {Overview} overview It has at least one record.
   * @param {Route} route
   * @param {string | null} since
   */
  render(overview, route, since) {
    const series = seriesOf(overview);
    const columns = columnsOf(overview, series);
    const pointed = columns.find((column) => column.start === this.#pointed);
    const { span } = this.#selection;
    const described = span ? combine(columns, span) : pointed;
    const summary = described ? describe(described) : counted(overview.total, "error");
    const counts = described?.counts ?? series.map(({ total }) => total);
    return card(
      "Errors over time",
      [html("span.tip", {}, "Drag to choose a range"), html("span.summary", {}, summary)],
      this.#plot(columns, series, route, timeAxis(columns, since, route.get("until"))),
      html(
        "ul.legend",
        {},
        series.map((one, index) => legendEntry(one, counts[index], route)),
      ),
    );
  }

  /**
   * @param {Column[]} columns
   * @param {Series[]} series
   * @param {Route} route
   * @param {ReturnType<timeAxis>} axis
   */
  #plot(columns, series, route, axis) {
    const top = roundUp(Math.max(...columns.map((column) => sum(column.counts))));
    /** @param {number | null} start */
    const point = (start) => () => {
      this.#pointed = start;
      // Removing a focused column blurs it in the middle of a redraw.
      requestAnimationFrame(this.#redraw);
    };
    const selection = this.#selection;
    const { span } = selection;
    const tabStop = columns.find((column) => column.start === this.#pointed) ?? columns.at(-1);
    const bars = columns.map((column) => {
      const [left, right] = [axis.place(column.start), axis.place(column.end)];
      const range = { since: iso(column.start), until: iso(column.end) };
      const attributes = {
        "data-key": column.start,
        href: (span ? selection.applyTo(route) : route.with(range)).href,
        "aria-label": describe(column),
        tabindex: column === tabStop ? 0 : -1,
        onpointerenter: point(column.start),
        onfocus: point(column.start),
        onblur: point(null),
        onkeydown: (/** @type {KeyboardEvent} */ event) => this.#onKey(event, columns, column),
      };
      const target = svg("rect.target", { x: percent(left), width: percent(right - left), height: HEIGHT });
      return svg("a.column", attributes, target, stack(column, series, { left, right, top }));
    });
    const group = svg("g", { onpointerleave: point(null) }, bars);
    const label = "Arrow keys move between bars, Shift chooses several, and Enter narrows the range to them";
    const handlers = selection.pointerHandlers(axis, columns[0].end - columns[0].start, route);
    const plot = svg(
      "svg",
      { height: HEIGHT + 22, role: "group", "aria-label": label, ...handlers },
      grid(top),
      ticks(axis),
      group,
      span && highlight(span, axis),
    );
    return html("div.plot", {}, plot);
  }

  /**
   * The bars are one stop for the Tab key.
   * @param {KeyboardEvent} event @param {Column[]} columns @param {Column} column The one with the focus.
   */
  #onKey(event, columns, column) {
    if (event.key === "Escape" || event.key === "Tab") {
      this.#selection.clear();
      this.#redraw();
    }
    const index = columns.indexOf(column);
    const next = { ArrowLeft: index - 1, ArrowRight: index + 1, Home: 0, End: columns.length - 1 }[event.key];
    if (next === undefined || !columns[next] || event.altKey || event.metaKey) return;
    event.preventDefault();
    if (event.shiftKey) this.#selection.extend(column, columns[next]);
    else this.#selection.clear();
    const bars = /** @type {Element} */ (event.currentTarget).parentElement?.children;
    /** @type {SVGElement | undefined} */ (bars?.[next])?.focus();
    this.#redraw();
  }
}

/** @param {Overview} overview @returns {Series[]} */
function seriesOf({ categories, total }) {
  const named = categories.filter(({ value }) => value !== "_other").slice(0, SERIES);
  const totals = new Map(named.map(({ value, count }) => [value ?? "", count]));
  const series = [...paintAll([...totals.keys()])].map(([category, paint]) => ({
    category,
    paint,
    total: totals.get(category) ?? 0,
  }));
  const rest = total - sum([...totals.values()]);
  return rest > 0
    ? [...series, { category: null, paint: { colour: "colour-none", hatch: 1 }, total: rest }]
    : series;
}

/** @param {Overview} overview @param {Series[]} series @returns {Column[]} */
function columnsOf({ buckets, step_seconds }, series) {
  return buckets.map((bucket) => {
    const start = Date.parse(bucket.start);
    const seen = new Map(Object.entries(bucket.categories));
    const counts = series.flatMap(({ category }) => (category === null ? [] : [seen.get(category) ?? 0]));
    if (counts.length < series.length) counts.push(sum([...seen.values()]) - sum(counts));
    return { start, end: start + step_seconds * SECOND, counts };
  });
}

/**
 * Spans the range that was asked for, and every column.
 * @param {Column[]} columns
 * @param {string | null} since
 * @param {string | null} until
 */
function timeAxis(columns, since, until) {
  const [first, last] = [columns[0], columns[columns.length - 1]];
  const end = Math.max(last.end, parseMoment(until) ?? now());
  // With no start, a few columns would otherwise be as wide as the page.
  const start = Math.min(first.start, parseMoment(since) ?? end - 30 * (first.end - first.start));
  return { start, end, place: (/** @type {number} */ instant) => (instant - start) / (end - start) };
}

/** The next round number whose half is whole too. @param {number} count */
function roundUp(count) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(1, count / 2)));
  return unit * ([2, 4, 6, 8, 10, 12, 16].find((factor) => factor * unit >= count) ?? 20);
}

/**
 * @param {Column} column
 * @param {Series[]} series
 * @param {{ left: number, right: number, top: number }} frame
 */
function stack({ counts }, series, { left, right, top }) {
  const gap = Math.min(0.12 * (right - left), 0.002);
  const total = sum(counts);
  // One error beside a spike of thousands must still show.
  const scale = Math.max(HEIGHT / top, 3 / total);
  let y = HEIGHT;
  return series.map(({ paint }, index) => {
    const height = counts[index] * scale;
    y -= height;
    return (
      height > 0 &&
      paintedBox(paint, { x: percent(left + gap), width: percent(right - left - 2 * gap), y, height })
    );
  });
}

/** @param {number} top */
function grid(top) {
  return [0, 0.5, 1].map((share) => {
    const y = HEIGHT * (1 - share) + 0.5;
    const label = svg("text", { x: -8, y: y + 4, "text-anchor": "end" }, compact(top * share));
    return svg("g.grid", { "aria-hidden": true }, svg("line", { x2: "100%", y1: y, y2: y }), label);
  });
}

/** @param {ReturnType<timeAxis>} axis */
function ticks({ start, end, place }) {
  const least = (end - start) / TICKS;
  const step = TICK_STEPS.find((step) => step >= least) ?? Math.ceil(least / DAY) * DAY;
  const offset = new Date(end).getTimezoneOffset() * MINUTE;
  const labels = [];
  for (let instant = Math.ceil((start - offset) / step) * step + offset; instant <= end; instant += step) {
    const text = step >= DAY || clock(instant) === "00:00" ? date(instant) : clock(instant);
    const anchor = place(instant) > 0.97 ? "end" : "middle";
    labels.push(svg("text", { x: percent(place(instant)), y: HEIGHT + 18, "text-anchor": anchor }, text));
  }
  return svg("g.ticks", { "aria-hidden": true }, labels);
}

/** @param {Column} column */
function describe({ start, end, counts }) {
  return `${stretch(start, end)}: ${counted(sum(counts), "error")}`;
}

/** @param {Series} series @param {number} count @param {Route} route */
function legendEntry({ category, paint }, count, route) {
  const name = category === null ? "all others" : category || "no category";
  const content = [swatch(paint), html("span.name", {}, name), html("span.count", {}, exact(count))];
  if (category === null) return html("li", {}, html("span.entry", {}, content));
  const attributes = {
    href: route.toggled("category", category).href,
    "aria-current": route.requires("category", category),
  };
  const exclude = excludeLink(route, "category", category);
  return html("li", { "data-key": category }, html("a.entry", attributes, content), exclude);
}

/** The columns within a span, as one. @param {Column[]} columns @param {Span} span @returns {Column} */
function combine(columns, span) {
  const within = columns.filter(({ start }) => span.start <= start && start < span.end);
  return { ...span, counts: columns[0].counts.map((_, index) => sum(within.map(({ counts }) => counts[index]))) };
}

/** @param {Span} span @param {ReturnType<timeAxis>} axis */
function highlight({ start, end }, { place }) {
  const left = Math.max(0, place(start));
  const right = Math.min(1, place(end));
  return svg("rect.chosen", { x: percent(left), width: percent(Math.max(0, right - left)), height: HEIGHT });
}
