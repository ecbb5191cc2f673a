// The overview, and the records behind it.

import * as api from "./api.js";
import { Chart } from "./chart.js";
import { html } from "./dom.js";
import { Feed } from "./feed.js";
import { ALL_TIME, facets, sinceOf, toolbar } from "./filters.js";
import { counted } from "./numbers.js";
import { LIST_FILTERS, ROLLUP_FILTERS } from "./route.js";
import { SECOND, zone } from "./time.js";
import { welcome } from "./welcome.js";
import { card, empty, link, note } from "./widgets.js";

/** @import { Route } from "./route.js" */
/** @import { Overview, Shell, Status, View } from "./types.js" */

/** With no new records the overview changes only as its range slides along. */
const OVERVIEW_LIFE = 30 * SECOND;

/** @param {Route} route @param {string[]} filters */
function query(route, filters) {
  const since = sinceOf(route);
  return { ...route.pick([...filters, "until", "scope"]), ...(since && { since }) };
}

/** @implements {View} */
export class ErrorsView {
  title = "Errors";
  /** The address's route, or that over all time if the default range is empty. */
  #route;
  /** @type {{ overview: Overview, outside: number, sequence: number, time: number } | null} */
  #summary = null;
  #shell;
  #chart;
  #feed;

  /** @param {Shell} shell */
  constructor(shell) {
    this.#shell = shell;
    this.#route = shell.route;
    this.#chart = new Chart(shell.redraw);
    this.#feed = this.#newFeed();
  }

  #newFeed() {
    return new Feed(query(this.#route, [...ROLLUP_FILTERS, ...LIST_FILTERS]), this.#shell);
  }

  /** @param {Status} status @param {AbortSignal} signal */
  async load(status, signal) {
    const [known, sequence] = [this.#summary, status.store.last_sequence];
    const isFresh = known?.sequence === sequence && performance.now() - known.time < OVERVIEW_LIFE;
    if (!isFresh || this.#route.isFleet) {
      this.#summary = { ...(await this.#summarise(signal)), sequence, time: performance.now() };
    }
    await this.#feed.load(status, signal);
  }

  /**
   * A backlog has old event times, so an empty range is checked against all time.
   * @param {AbortSignal} signal
   */
  async #summarise(signal) {
    const route = this.#route;
    const overview = await api.overview(query(route, ROLLUP_FILTERS), signal);
    if (overview.total > 0 || !this.#isBounded()) return { overview, outside: 0 };
    const everything = await api.overview(query(this.#allTime(), ROLLUP_FILTERS), signal);
    if (everything.total === 0 || route.get("since") || route.get("until"))
      return { overview, outside: everything.total };
    this.#route = this.#allTime();
    this.#feed = this.#newFeed();
    return { overview: everything, outside: 0 };
  }

  #isBounded() {
    return Boolean(sinceOf(this.#route) ?? this.#route.get("until"));
  }

  #allTime() {
    return this.#route.with({ since: ALL_TIME, until: null });
  }

  /** @param {Status} status */
  render(status) {
    const route = this.#route;
    if (status.store.records === 0 && !route.isFleet) return welcome(status, route);
    return html(
      "div.errors",
      {},
      html("h1.unseen", {}, this.title),
      toolbar(route),
      route !== this.#shell.route &&
        note("neutral", "Nothing matches in the last 24 hours, so this shows all time."),
      this.#overview(),
      this.#feed.records.length > 0 ? this.#list() : this.#nothing(),
    );
  }

  #overview() {
    const [route, overview] = [this.#route, this.#summary?.overview];
    if (!overview?.buckets.length) return null;
    const unapplied = Object.keys(route.pick(LIST_FILTERS));
    if (unapplied.length === 0)
      return [this.#chart.render(overview, route, sinceOf(route)), facets(overview, route)];
    const names = unapplied.map((name) => (name === "grep" ? "text" : name)).join(" or ");
    const without = route.with(Object.fromEntries(unapplied.map((name) => [name, null])));
    return note(
      "neutral",
      `The chart cannot be narrowed by ${names}, so it is hidden. `,
      link(without, "Back to the chart"),
    );
  }

  #list() {
    const ending = this.#isBounded() && [
      "That is all in this range. ",
      link(this.#allTime(), "Show all time"),
    ];
    const aside = [html("span.summary", {}, `Newest first, times in ${zone()}`), this.#feed.renderNews()];
    return card("Recent records", aside, this.#feed.render(this.#route, ending));
  }

  #nothing() {
    const route = this.#route;
    const isFiltered = Object.keys(route.pick([...ROLLUP_FILTERS, ...LIST_FILTERS])).length > 0;
    const outside = Object.keys(route.pick(LIST_FILTERS)).length > 0 ? 0 : (this.#summary?.outside ?? 0);
    return empty(
      isFiltered ? "No errors match these filters" : "No errors in this range",
      outside > 0 &&
        `Other times have ${counted(outside, "error")}. The range goes by when an error happened.`,
      this.#isBounded() && link(this.#allTime(), "Show all time"),
      isFiltered && link(route.to(route.pick(["since", "until"])), "Clear the filters"),
    );
  }
}
