// This errd's own health: what it reads and how far behind it is, what it sends, and its store.

import { html } from "./dom.js";
import { bytes, counted, exact } from "./numbers.js";
import { stretch } from "./time.js";
import { advice, age, badge, card, facts, note, sentence } from "./widgets.js";

/** @import { Child, Delivery, Source, Status, View } from "./types.js" */

/** A node may have thousands of logs. Those that need attention come first. */
const ROWS = 200;
const STATES = ["unreadable", "failing", "reading", "waiting", "following", "finished"];

/** How many things on this view need a person. @param {Status} status */
export function troubles({ sources, deliveries, store_error, contract_reloads }) {
  const errors = [store_error, contract_reloads.error, ...deliveries.map(({ error }) => error)];
  return errors.filter(Boolean).length + sources.filter(isInTrouble).length;
}

/** @param {Source} source */
function isInTrouble(source) {
  return ["unreadable", "failing"].includes(stateOf(source));
}

/** A tap whose upstream does not answer is still `following`, and has the cause in `detail`. @param {Source} source */
function stateOf({ state, detail }) {
  return state === "following" && detail ? "failing" : state;
}

/** @implements {View} */
export class SourcesView {
  title = "Sources";

  /** The status, which the page always has, is all that this view shows. */
  async load() {}

  /** @param {Status} status */
  render(status) {
    const { error } = status.contract_reloads;
    return html(
      "div.sources",
      {},
      html("h1.unseen", {}, this.title),
      error &&
        note(
          "warning",
          "The contracts did not reload, so the old ones are in force.",
          html("samp", {}, error),
        ),
      sourcesCard(status.sources),
      status.deliveries.length > 0 && deliveriesCard(status.deliveries),
      html("div.pair", {}, storeCard(status), faultsCard(status.input_faults)),
    );
  }
}

/** @param {Source[]} sources */
export function sourcesCard(sources) {
  if (sources.length === 0) {
    const text = "This errd follows no files. It takes errors over HTTP and OTLP, and from `errd exec`.";
    return card("Sources", null, html("p.card-body", {}, advice(text)));
  }
  const worstFirst = sources.toSorted((a, b) => STATES.indexOf(stateOf(a)) - STATES.indexOf(stateOf(b)));
  const rows = worstFirst.slice(0, ROWS).map((source) => ({
    name: source.name,
    detail: source.detail,
    cells: [
      badge(stateOf(source)),
      source.service,
      exact(source.records),
      bytes(source.read_bytes),
      source.lag_bytes > 0 ? html("strong", {}, bytes(source.lag_bytes)) : "none",
      source.last_read ? age(source.last_read) : "never",
    ],
  }));
  const rest =
    sources.length > ROWS && advice(`\`errd status\` lists the other ${exact(sources.length - ROWS)}.`);
  return card(
    "Sources",
    null,
    table(["Source", "State", "Service", "Records", "Read", "Lag", "Last read"], rows),
    rest && html("div.card-foot", {}, rest),
  );
}

/** @param {Delivery[]} deliveries */
function deliveriesCard(deliveries) {
  const rows = deliveries.map((delivery) => ({
    name: delivery.name,
    detail: delivery.error,
    cells: [
      badge(delivery.error ? "failing" : delivery.last_success ? "working" : "idle"),
      delivery.kind,
      ...[delivery.delivered, delivery.pending, delivery.failed, delivery.dropped].map(exact),
      delivery.last_success ? age(delivery.last_success) : "never",
    ],
  }));
  const headings = [
    "Destination",
    "State",
    "Kind",
    "Delivered",
    "Pending",
    "Failed",
    "Dropped",
    "Last success",
  ];
  return card("Deliveries", null, table(headings, rows));
}

/** @param {string[]} headings @param {{ name: string, detail: string | null, cells: Child[] }[]} rows */
function table(headings, rows) {
  const body = rows.map(({ name, detail, cells }) => {
    const title = html(
      "th",
      { scope: "row" },
      name,
      detail && html("p.detail", {}, advice(sentence(detail))),
    );
    const data = cells.map((cell, index) => html("td", { "data-label": headings[index + 1] }, cell));
    return html("tr", { "data-key": name }, title, data);
  });
  const head = html(
    "tr",
    {},
    headings.map((heading) => html("th", { scope: "col" }, heading)),
  );
  return html("table", {}, html("thead", {}, head), html("tbody", {}, body));
}

/** @param {Status} status */
function storeCard({ store, instance, version, started, data_dir }) {
  const known = facts([
    ["Instance", instance],
    ["Version", version],
    ["Started", age(started)],
    ["Store", `${counted(store.records, "record")} in ${bytes(store.bytes)}`],
    ["Received", store.oldest && store.newest && stretch(Date.parse(store.oldest), Date.parse(store.newest))],
    ["Directory", data_dir],
  ]);
  return card("This errd", null, html("div.card-body", {}, known));
}

/** @param {Record<string, number>} faults */
function faultsCard(faults) {
  const seen = Object.entries(faults).filter(([, count]) => count > 0);
  const summary =
    seen.length > 0 ? "input that was lost or unreadable; errd's log says where and why" : "none";
  const counts = facts(seen.map(([kind, count]) => [kind, exact(count)]));
  const content = html("div.card-body", {}, html("p", {}, sentence(summary)), seen.length > 0 && counts);
  return card("Input faults", html("span.summary", {}, "Since the start"), content);
}
