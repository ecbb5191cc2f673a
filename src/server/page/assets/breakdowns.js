// Counts by the values of one key: the top values of the usual keys, and all values of any key.

import * as api from "./api.js";
import { html, svg } from "./dom.js";
import { apiQuery } from "./filters.js";
import { counted, exact, percent, sum } from "./numbers.js";
import { contextKey } from "./record.js";
import { navigate } from "./route.js";
import { advice, card, excludeLink, keepingEnd, link, sentence, textForm, tone } from "./widgets.js";

/** @import { Route } from "./route.js" */
/** @import { Count, ErrorRecord, Overview } from "./types.js" */
/**
 * @typedef {object} Breakdowns
 * @property {Count[]} versions
 * @property {Count[]} pods
 * @property {Count[] | api.ApiError | null} chosen The counts by the address's `by`, or why errd refused that key.
 */

const TOP_VALUES = 5;
const ALL_VALUES = 500;
/** The keys to suggest, beside those in the context of the listed records. */
const LABELS = ["service", "contract", "category", "subtype", "code", "verdict", "rule", "pattern", "source"];

/** @param {Route} route @param {AbortSignal} signal @returns {Promise<Breakdowns>} */
export async function loadBreakdowns(route, signal) {
  const countBy = (/** @type {string} */ by) => api.counts({ ...apiQuery(route), by }, signal);
  /** A mistyped key must not take the rest of the screen away. @param {unknown} error */
  const keepRefusal = (error) => {
    if (error instanceof api.ApiError && error.status === 400) return error;
    throw error;
  };
  const by = route.get("by");
  const [versions, pods, chosen] = await Promise.all([
    countBy("version"),
    countBy("pod"),
    by ? countBy(by).catch(keepRefusal) : null,
  ]);
  return { versions, pods, chosen };
}

/**
 * @param {Overview | null} overview Null under a text filter, which it cannot apply.
 * @param {Breakdowns} breakdowns
 * @param {Route} route
 */
export function topValues(overview, { versions, pods }, route) {
  /** @param {string} title @param {string} key @param {Count[]} counts */
  const facet = (title, key, counts) => {
    const total = sum(counts.map(({ count }) => count));
    const top = counts.slice(0, TOP_VALUES);
    const rest = total - sum(top.map(({ count }) => count));
    const others = link(route.with({ by: key }), `${exact(rest)} in others`);
    return card(title, rest > 0 && html("span.summary", {}, others), valueList(key, top, total, route));
  };
  const hasValue = (/** @type {Count[]} */ counts) => counts.some(({ value }) => value);
  // All the records of an issue have one subtype, service and contract.
  const labels = route.get("issue") ? null : overview;
  const facets = [
    labels && facet("Top subtypes", "subtype", labels.subtypes),
    labels && hasValue(labels.services) && facet("Services", "service", labels.services),
    hasValue(versions) && facet("Versions", "version", versions),
    hasValue(pods) && facet("Pods", "pod", pods),
    overview && facet("Verdicts", "verdict", overview.verdicts),
    labels && labels.contracts.length > 1 && facet("Contracts", "contract", labels.contracts),
  ].filter(Boolean);
  return facets.length > 0 && html("div.facets", { "data-count": facets.length }, facets);
}

/** Every value of the key that the address names in `by`. @param {Breakdowns} breakdowns @param {Route} route */
export function allValues({ chosen }, route) {
  const key = route.get("by");
  if (!key || !chosen) return null;
  const close = link(route.with({ by: null }), "Close");
  if (chosen instanceof Error) {
    const refusal = html("p.card-body", { role: "alert" }, advice(sentence(chosen.message)));
    return card(`By ${key}`, html("span.summary", {}, close), refusal);
  }
  const total = sum(chosen.map(({ count }) => count));
  const rest = chosen.length - ALL_VALUES;
  return card(
    `By ${key}`,
    html("span.summary", {}, `${counted(chosen.length, "value")} · `, close),
    html("div.all-values", {}, valueList(key, chosen.slice(0, ALL_VALUES), total, route)),
    rest > 0 && html("div.card-foot", {}, advice(`\`errd query --count-by\` lists the other ${exact(rest)}.`)),
  );
}

/** @param {ErrorRecord[]} records @param {Route} route */
export function countByInput(records, route) {
  const inContext = records.flatMap(({ context }) => Object.keys(context)).filter((name) => name !== "before");
  const keys = [...new Set([...inContext.map(contextKey).sort(), ...LABELS])];
  const value = route.get("by");
  const attributes = { id: "by", "data-key": value, value, list: "keys", placeholder: "any key, such as route" };
  return html(
    "div.count-by",
    {},
    html("label", { for: "by" }, "Count by"),
    textForm("Count by any key", attributes, (by) => navigate(route.with({ by: by.trim() }))),
    html(
      "datalist",
      { id: "keys" },
      keys.map((key) => html("option", { value: key })),
    ),
  );
}

/** @param {string} key @param {Count[]} counts @param {number} total @param {Route} route */
function valueList(key, counts, total, route) {
  return html(
    "ul.facet",
    {},
    counts.map((row) => valueRow(key, row, total, route)),
  );
}

/** @param {string} key @param {Count} row @param {number} total @param {Route} route */
function valueRow(key, row, total, route) {
  const value = row.value ?? "";
  const bar = svg(`rect.${key === "verdict" ? tone(value) : "accent"}`, {
    width: percent(Math.max(0.01, row.count / total)),
    height: "100%",
  });
  // A message says the most at its start, and a name at its end.
  const name = key === "pattern" ? html("span.name", { title: value }, value) : keepingEnd(value);
  const content = [
    value ? name : html("em", {}, "none"),
    svg("svg.share", { "aria-hidden": true }, bar),
    html("span.count", {}, exact(row.count)),
  ];
  // `_other` sums up values that errd does not keep apart, and no record has it.
  if (value === "_other") return html("li", { "data-key": value }, html("span.entry", {}, content));
  const attributes = { href: route.toggled(key, value).href, "aria-current": route.requires(key, value) };
  return html("li", { "data-key": value }, html("a.entry", attributes, content), excludeLink(route, key, value));
}
