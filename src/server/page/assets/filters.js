// The controls that narrow the errors and the issues: the range, and the filters in force.

import { html } from "./dom.js";
import { FILTERS, OWN_FILTERS, RANGE, navigate } from "./route.js";
import { moment, parseMoment, stretch } from "./time.js";
import { keepingEnd, link, switcher, textForm } from "./widgets.js";

/** @import { Query } from "./api.js" */
/** @import { Route } from "./route.js" */

export const DEFAULT_RANGE = "24h";
export const ALL_TIME = "all";
const RANGES = ["15m", "1h", DEFAULT_RANGE, "7d", ALL_TIME];
/** `KEY=VALUE` or `KEY!=VALUE`. The value is all that follows the first `=`. */
const CONDITION = /^\s*([^=]*?)\s*(!?)=(.*)$/s;

/** The `since` that the API gets. @param {Route} route */
export function sinceOf(route) {
  const since = route.get("since") ?? (route.get("until") ? ALL_TIME : DEFAULT_RANGE);
  return since === ALL_TIME ? null : since;
}

/** @param {Route} route */
export function isBounded(route) {
  return Boolean(sinceOf(route) ?? route.get("until"));
}

/** Whether the address names no range, so that the page may widen it. @param {Route} route */
export function hasDefaultRange(route) {
  return Object.keys(route.pick(RANGE)).length === 0;
}

/** @param {Route} route */
export function isFiltered(route) {
  return Object.keys(route.pick(FILTERS)).length > 0;
}

/** @param {Route} route */
export function allTime(route) {
  return route.with({ since: ALL_TIME, until: null });
}

/** The route's filters, range and scope, as the API takes them. @param {Route} route @returns {Query} */
export function apiQuery(route) {
  const { issue, ...query } = route.pick([...FILTERS, "until", "scope"]);
  if (issue) query.where = [...route.conditions, `issue=${issue}`];
  const since = sinceOf(route);
  if (since) query.since = since;
  return query;
}

/** @param {Route} route */
export function toolbar(route) {
  const range = route.get("until") ? null : (sinceOf(route) ?? ALL_TIME);
  const chips = filterChips(route);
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
  const clear = chips.length > 1 && link(route.to(route.pick(["view"])), "Clear all");
  const inputs = html("div.inputs", {}, conditionInput(route), textInput(route));
  return html("div.toolbar", {}, ranges, html("div.chips", {}, chips, clear), inputs);
}

/** @param {Route} route */
function filterChips(route) {
  const chips = [];
  for (const name of OWN_FILTERS) {
    const value = route.get(name);
    if (value !== null) chips.push(chip(name === "grep" ? "text" : name, value, route.with({ [name]: null })));
  }
  for (const condition of route.conditions) {
    const [, key, negation, value] = CONDITION.exec(condition) ?? ["", "where", "", condition];
    chips.push(chip(negation ? `${key} is not` : key, value, route.withoutConditions(condition)));
  }
  return chips;
}

/** @param {string} name @param {string} value @param {Route} without */
function chip(name, value, without) {
  const shown = value || "none";
  const attributes = {
    "data-key": `${name} ${value}`,
    href: without.href,
    "aria-label": `Remove the filter ${name}: ${shown}`,
  };
  return html("a.chip", attributes, html("span.label", {}, name), keepingEnd(shown), "×");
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
function textInput(route) {
  const value = route.get("grep");
  const attributes = { id: "grep", "data-key": value, value };
  return textForm("Filter by text", attributes, (grep) => navigate(route.with({ grep })));
}

/** @param {Route} route */
function conditionInput(route) {
  const attributes = {
    id: "where",
    // A new key gives an empty input, once the condition has become a chip.
    "data-key": route.href,
    placeholder: "version=1.4.2 or pod!=web-1",
    required: "",
    pattern: " *[^= !]+ *!?=.*",
    title: "Write KEY=VALUE or KEY!=VALUE",
  };
  return textForm("Filter by a key and its value", attributes, (text) => {
    const [, key, negation, value] = CONDITION.exec(text) ?? [];
    navigate(negation ? route.excluding(key, value.trim()) : route.requiring(key, value.trim()));
  });
}
