// Records as rows that open, and all that is known about one.

import { html } from "./dom.js";
import { renderEnvelope } from "./envelope.js";
import { stringify } from "./json.js";
import { colourOf, swatch } from "./palette.js";
import { ago, stamp } from "./time.js";
import { badge, copyButton, facts, link } from "./widgets.js";

/** @import { Route } from "./route.js" */
/** @import { Child, ErrorRecord } from "./types.js" */

/** A row shows one line, and a message may have a megabyte. */
const ROW_CHARACTERS = 300;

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
    subtype ?? (!category && "unclassified"),
  ];
  return [
    html("time", { datetime: time, title: time }, stamp(Date.parse(time))),
    html("span.kind", {}, swatch({ colour: colourOf(category), hatch: 0 }), html("span", {}, name)),
    html("span.excerpt", {}, text.slice(0, ROW_CHARACTERS)),
    html("span.service", {}, [service, instance].filter(Boolean).join(" · ")),
    badge(verdict),
  ];
}

/** @param {ErrorRecord} record @param {Route} route */
function details(record, route) {
  const { envelope, findings, message, hint } = record;
  const original = () => (envelope.type === "string" ? envelope.text : stringify(envelope));
  const address = () => new URL(route.to({ id: record.id }).href, location.href).href;
  const actions = html(
    "div.actions",
    {},
    copyButton("Copy envelope", original),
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
    html("div.original", {}, renderEnvelope(envelope, findings), actions),
  );
}

/** @param {ErrorRecord} record @param {Route} route @returns {[string, Child][]} */
function identity(record, route) {
  /** @param {string} name @param {string | null} value */
  const filter = (name, value) => value && link(route.narrowed(name, value), value);
  /** @param {Child[]} values */
  const each = (values) => values.length > 0 && values.map((value) => html("div", {}, value));
  const rules = [...new Set(record.findings.map((finding) => finding.rule))];
  return [
    ["Time", `${record.time} (${ago(record.time)})`],
    ["Request id", each(record.request_ids.map((id) => link(route.to({ id }), id)))],
    ["Service", filter("service", record.service)],
    [
      "Contract",
      record.contract ? [filter("contract", record.contract), record.shape && ` (${record.shape})`] : "none",
    ],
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
  const context = Object.entries(record.context).map(([name, value]) => [
    name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " "),
    name === "trace_id" ? link(route.to({ id: String(value) }), String(value)) : String(value),
  ]);
  return [
    ["Instance", record.instance],
    ["Source", record.source],
    ...context,
    ["Received", record.received !== record.time && record.received],
    ["Record id", link(route.to({ id: record.id }), record.id)],
  ];
}
