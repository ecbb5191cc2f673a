// Records as rows that open, and all that is known about one.

import { html } from "./dom.js";
import { renderEnvelope } from "./envelope.js";
import { originalText } from "./json.js";
import { colourOf, swatch } from "./palette.js";
import { SECOND, ago, iso, stamp, toMilliseconds } from "./time.js";
import { badge, copyButton, excludeLink, facts, keepingEnd, link } from "./widgets.js";

/** @import { Route } from "./route.js" */
/** @import { Child, ErrorRecord } from "./types.js" */

/** A row shows one line, and a message may have a megabyte. */
const ROW_CHARACTERS = 300;
/** The keys of `where` that are not in the context. A tag can have one of these names too. */
const LABELS = "service contract shape category subtype code verdict rule retryable source instance pattern issue";

/** The key by which to filter or count on a member of the context. @param {string} name */
export function contextKey(name) {
  return LABELS.split(" ").includes(name) ? `context.${name}` : name;
}

export class RecordRows {
  /** The ids of the rows that are open. @type {Set<string>} */
  opened = new Set();
  #redraw;

  /** @param {() => void} redraw */
  constructor(redraw) {
    this.#redraw = redraw;
  }

  /** @param {ErrorRecord[]} records @param {Route} route */
  render(records, route) {
    const rows = records.map((record) => {
      const isOpen = this.opened.has(record.id);
      const onclick = () => {
        if (!this.opened.delete(record.id)) this.opened.add(record.id);
        this.#redraw();
      };
      const row = html("button.row", { type: "button", "aria-expanded": isOpen, onclick }, cells(record));
      return html("li", { "data-key": record.id }, row, isOpen && details(record, route));
    });
    return html("ol.records", { id: "records" }, rows);
  }
}

/** @param {ErrorRecord} record */
function cells({ time, category, subtype, message, envelope, service, instance, verdict }) {
  const text = message ?? (envelope.type === "string" ? envelope.text : "");
  const name = [
    category && html("span.category", {}, category),
    " ",
    subtype ? keepingEnd(subtype) : !category && "unclassified",
  ];
  return [
    html("time", { datetime: time, title: toMilliseconds(time) }, stamp(Date.parse(time))),
    html("span.kind", {}, swatch({ colour: colourOf(category), hatch: 0 }), name),
    html("span.excerpt", {}, text.slice(0, ROW_CHARACTERS)),
    html("span.service", {}, [service, instance].filter(Boolean).join(" · ")),
    badge(verdict),
  ];
}

/** @param {ErrorRecord} record @param {Route} route */
function details(record, route) {
  const { envelope, findings, message, hint } = record;
  const address = () => new URL(route.to({ id: record.id }).href, location.href).href;
  const actions = html(
    "div.actions",
    {},
    copyButton("Copy envelope", () => originalText(envelope)),
    copyButton("Copy link", address),
  );
  return html(
    "article.record",
    { "aria-label": `Record ${record.id}` },
    message && html("p.message", {}, message),
    hint && html("p.hint", {}, html("strong", {}, "Hint"), " ", hint),
    record.verdict === "damaged" &&
      html("p.hint", {}, "This text began as an envelope and did not end as JSON."),
    html("div.context", {}, facts([...identity(record, route), ...origin(record, route)])),
    html("div.original", {}, linesBefore(record), renderEnvelope(envelope, findings), actions),
  );
}

/** @param {ErrorRecord} record */
function linesBefore({ context: { before } }) {
  if (!Array.isArray(before) || before.length === 0) return null;
  const lines = before.map((line) => html("div.line", {}, line));
  const title = "Lines before";
  return html("section.before", { "aria-label": title }, html("h3", {}, title), lines);
}

/**
 * A value that narrows the errors to those with it, and a link that hides them.
 * @param {Route} route @param {string} key @param {string | null | undefined} value
 */
function filterLinks(route, key, value) {
  const { errors } = route;
  return value && [link(errors.requiring(key, value), value), excludeLink(errors, key, value)];
}

/** Every error from 30 seconds before the record to 30 seconds after. @param {ErrorRecord} record @param {Route} route */
function minuteAround({ time }, route) {
  const second = Math.floor(Date.parse(time) / SECOND) * SECOND;
  const range = { since: iso(second - 30 * SECOND), until: iso(second + 30 * SECOND) };
  return html("div", {}, link(route.to(range), "Errors in the minute around it"));
}

/** @param {ErrorRecord} record @param {Route} route @returns {[string, Child][]} */
function identity(record, route) {
  /** @param {string} name @param {string | null} value */
  const filter = (name, value) => filterLinks(route, name, value);
  /** @param {Child[]} values */
  const each = (values) => values.length > 0 && values.map((value) => html("div", {}, value));
  const rules = [...new Set(record.findings.map((finding) => finding.rule))];
  return [
    ["Time", [`${toMilliseconds(record.time)} (${ago(record.time)})`, minuteAround(record, route)]],
    ["Request id", each(record.request_ids.map((id) => link(route.to({ id }), id)))],
    ["Service", filter("service", record.service)],
    ["Contract", filter("contract", record.contract) ?? "none"],
    ["Shape", filter("shape", record.shape)],
    ["Category", filter("category", record.category)],
    ["Subtype", filter("subtype", record.subtype)],
    ["Code", filter("code", record.code)],
    ["Retryable", record.retryable !== null && (record.retryable ? "yes" : "no")],
    ["Findings", each(rules.map((rule) => filter("rule", rule)))],
  ];
}

/** @param {ErrorRecord} record @param {Route} route @returns {[string, Child][]} */
function origin(record, route) {
  /** @type {[string, Child][]} */
  const context = [];
  for (const [name, value] of Object.entries(record.context)) {
    if (Array.isArray(value)) continue;
    const label = name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");
    const text = String(value);
    if (name === "trace_id") context.push([label, link(route.to({ id: text }), text)]);
    else context.push([label, name === "line" ? text : filterLinks(route, contextKey(name), text)]);
  }
  return [
    ["Instance", filterLinks(route, "instance", record.instance)],
    ["Source", filterLinks(route, "source", record.source)],
    ...context,
    ["Received", record.received !== record.time && toMilliseconds(record.received)],
    ["Record id", link(route.to({ id: record.id }), record.id)],
  ];
}
