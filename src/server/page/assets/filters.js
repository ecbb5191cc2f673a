// The controls that narrow the list of errors: the range, the filters in force, and the top values.

import { html, svg } from "./dom.js";
import { exact, percent, sum } from "./numbers.js";
import { LIST_FILTERS, ROLLUP_FILTERS, navigate } from "./route.js";
import { moment, parseMoment, stretch } from "./time.js";
import { card, link, switcher, tone } from "./widgets.js";

/** @import { Route } from "./route.js" */
/** @import { Count, Overview } from "./types.js" */

export const DEFAULT_RANGE = "24h";
export const ALL_TIME = "all";
const RANGES = ["15m", "1h", DEFAULT_RANGE, "7d", ALL_TIME];
const TOP_VALUES = 5;

/** The `since` that the API gets. @param {Route} route */
export function sinceOf(route) {
  const since = route.get("since") ?? (route.get("until") ? ALL_TIME : DEFAULT_RANGE);
  return since === ALL_TIME ? null : since;
}

/** @param {Route} route */
export function toolbar(route) {
  const range = route.get("until") ? null : (sinceOf(route) ?? ALL_TIME);
  const chips = Object.entries(route.pick([...ROLLUP_FILTERS, ...LIST_FILTERS])).map(([name, value]) =>
    chip(name === "grep" ? "text" : name, value || "none", route.with({ [name]: null })),
  );
  if (!RANGES.includes(range ?? ""))
    chips.push(chip("time", describeRange(route), route.with({ since: null, until: null })));
  const ranges = switcher(
    "Range",
    RANGES.map((since) => [
      since === ALL_TIME ? "All" : since,
      route.with({ since, until: null }),
      since === range,
    ]),
  );
  const clear = chips.length > 1 && link(route.to({}), "Clear all");
  return html("div.toolbar", {}, ranges, html("div.chips", {}, chips, clear), textFilter(route));
}

/** @param {string} name @param {string} value @param {Route} without */
function chip(name, value, without) {
  const attributes = {
    "data-key": name,
    href: without.href,
    "aria-label": `Remove the filter ${name}: ${value}`,
  };
  return html("a.chip", attributes, html("span.label", {}, name), html("span.name", {}, value), "×");
}

/** @param {Route} route */
function describeRange(route) {
  const [since, until] = [sinceOf(route), route.get("until")];
  const [start, end] = [parseMoment(since), parseMoment(until)];
  if (start && end) return stretch(start, end);
  const bounds = [
    since && `since ${start ? moment(start) : since}`,
    until && `until ${end ? moment(end) : until}`,
  ];
  return bounds.filter(Boolean).join(" ");
}

/** @param {Route} route */
function textFilter(route) {
  const [label, value] = ["Filter by text", route.get("grep")];
  const input = html("input", {
    id: "grep",
    "data-key": value,
    type: "search",
    value,
    placeholder: label,
    "aria-label": label,
  });
  /** @param {SubmitEvent & { target: HTMLFormElement }} event */
  const onsubmit = (event) => {
    event.preventDefault();
    navigate(route.with({ grep: event.target.grep.value }));
  };
  return html("form.grep", { onsubmit }, input);
}

/** @param {Overview} overview @param {Route} route */
export function facets({ subtypes, verdicts, services, contracts, total }, route) {
  /** @param {string} title @param {string} name @param {Count[]} counts */
  const facet = (title, name, counts) => {
    const top = counts.slice(0, TOP_VALUES);
    const rest = total - sum(top.map(({ count }) => count));
    const rows = top.map((row) => facetRow(name, row, total, route));
    return card(
      title,
      rest > 0 && html("span.summary", {}, `${exact(rest)} in others`),
      html("ul.facet", {}, rows),
    );
  };
  return html(
    "div.facets",
    {},
    facet("Top subtypes", "subtype", subtypes),
    facet("Verdicts", "verdict", verdicts),
    services.some(({ value }) => value) && facet("Services", "service", services),
    contracts.length > 1 && facet("Contracts", "contract", contracts),
  );
}

/** @param {string} name @param {Count} row @param {number} total @param {Route} route */
function facetRow(name, { value, count }, total, route) {
  const bar = svg(`rect.${name === "verdict" ? tone(value ?? "") : "accent"}`, {
    width: percent(Math.max(0.01, count / total)),
    height: "100%",
  });
  const content = [
    html("span.name", { title: value }, value || html("em", {}, "none")),
    svg("svg.share", { "aria-hidden": true }, bar),
    html("span.count", {}, exact(count)),
  ];
  // `_other` sums up values that the rollups do not keep apart, and no record has it.
  const href = value === "_other" ? null : route.toggled(name, value ?? "").href;
  const attributes = { href, "aria-current": route.get(name) === (value ?? "") };
  return html("li", { "data-key": value }, html("a.entry", attributes, content));
}
