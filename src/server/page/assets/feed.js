// The records that match a filter, latest event first, kept up to date without moving under the reader.

import * as api from "./api.js";
import { html } from "./dom.js";
import { exact } from "./numbers.js";
import { RecordRows } from "./record.js";
import { SECOND, parseMoment } from "./time.js";
import { button } from "./widgets.js";

/** @import { Route } from "./route.js" */
/** @import { Child, ErrorRecord, Page, Shell, Status } from "./types.js" */

const PAGE = 50;
/** Once live updates have grown the list to this, it starts again from one page. */
const LIVE_ROWS = 200;
/** The most records that one answer of the tail route covers. If the list is further behind, a new search is quicker than catching up. */
const TAIL_RECORDS = 1000;

/**
 * Compares the times as text, because a `Date` would lose their finest digits.
 * @param {ErrorRecord} a @param {ErrorRecord} b
 */
function latestFirst(a, b) {
  const [first, second] = [a, b].map(({ time }) => time.replace("Z", ""));
  return Number(first < second) - Number(first > second);
}

export class Feed {
  /** What errd last said. @type {Page | null} */
  #latest = null;
  /** What is on the screen. @type {Page} */
  #shown = { records: [], next: null };
  /** The sequence number up to which `#latest` is complete. */
  #sequence = 0;
  #hasOlderPages = false;
  #query;
  #shell;

  /** @param {api.Query} query @param {Shell} shell */
  constructor(query, shell) {
    this.#query = query;
    this.#shell = shell;
    this.rows = new RecordRows(shell.redraw);
  }

  get records() {
    return this.#shown.records;
  }

  /** @param {Status} status @param {AbortSignal} signal */
  async load({ store }, signal) {
    const isFirst = this.#latest === null;
    const page =
      (await this.#catchUp(store.last_sequence, signal)) ??
      (await api.records({ ...this.#query, sort: "time", limit: String(PAGE) }, signal));
    [this.#latest, this.#sequence] = [page, store.last_sequence];
    if (isFirst || !this.#isBeingRead()) this.#shown = page;
  }

  /**
   * Reads only what was committed since last time, because a rare filter makes a search read the whole range.
   * @param {number} sequence @param {AbortSignal} signal
   * @returns {Promise<Page | null>} Null when it takes a search after all.
   */
  async #catchUp(sequence, signal) {
    const behind = sequence - this.#sequence;
    if (!this.#latest || this.#query.scope || behind < 0 || behind > TAIL_RECORDS) return null;
    let { records, next } = this.#latest;
    if (behind > 0) {
      const tail = await api.tail({ ...this.#query, after: String(this.#sequence) }, signal);
      if (tail.after < sequence) return null;
      const known = new Set(records.map(({ id }) => id));
      const last = next && records.at(-1);
      // A record that happened before the end of this page belongs to a later one.
      const isOnPage = (/** @type {ErrorRecord} */ record) => !last || latestFirst(record, last) <= 0;
      const arrived = tail.records.filter((record) => !known.has(record.id) && isOnPage(record));
      records = [...arrived.reverse(), ...records].sort(latestFirst);
    }
    // The margin is for the two clocks' difference.
    const since = (parseMoment(String(this.#query.since)) ?? -Infinity) - 10 * SECOND;
    records = records.filter(({ time }) => Date.parse(time) >= since);
    return records.length > LIVE_ROWS || (records.length === 0 && next) ? null : { records, next };
  }

  #isBeingRead() {
    const list = document.getElementById("records");
    if (!list) return false;
    const isScrolledInto = list.getBoundingClientRect().top < 0;
    return (
      this.#hasOlderPages ||
      this.rows.opened.size > 0 ||
      isScrolledInto ||
      !!list.querySelector(":focus-visible")
    );
  }

  /** Offers the records that arrived while the list was being read. */
  renderNews() {
    const latest = this.#latest ?? this.#shown;
    const shown = new Set(this.records.map(({ id }) => id));
    const count = latest.records.filter(({ id }) => !shown.has(id)).length;
    const mayBeMore = count === latest.records.length && latest.next;
    const catchUp = () => {
      this.#shown = latest;
      this.#hasOlderPages = false;
      for (const id of this.rows.opened) {
        if (!latest.records.some((record) => record.id === id)) this.rows.opened.delete(id);
      }
      this.#shell.redraw();
    };
    const label = `Show ${exact(count)}${mayBeMore ? "+" : ""} new`;
    return count > 0 && html("button.button.primary", { type: "button", onclick: catchUp }, label);
  }

  /** @param {Route} route @param {Child} ending What to say when there are no older records. */
  render(route, ending) {
    const foot = this.#shown.next
      ? button("Show older", () => this.#shell.act(() => this.#loadOlder()))
      : ending;
    return [this.rows.render(this.records, route), foot && html("div.card-foot", {}, foot)];
  }

  async #loadOlder() {
    const shown = this.#shown;
    this.#hasOlderPages = true;
    const cursor = shown.next ?? "";
    const older = await api.records({ ...this.#query, sort: "time", limit: String(PAGE), cursor });
    if (this.#shown === shown)
      this.#shown = { records: [...shown.records, ...older.records], next: older.next };
  }
}
