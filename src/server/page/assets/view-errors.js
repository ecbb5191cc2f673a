// The overview, and the records behind it.

import * as api from "./api.js";
import { allValues, countByInput, loadBreakdowns, topValues } from "./breakdowns.js";
import { Chart } from "./chart.js";
import { html } from "./dom.js";
import { downloadButtons } from "./download.js";
import { Feed } from "./feed.js";
import { allTime, apiQuery, hasDefaultRange, isBounded, isFiltered, sinceOf, toolbar } from "./filters.js";
import { Freshness } from "./freshness.js";
import { issueRow, issueTitle } from "./issue.js";
import { counted } from "./numbers.js";
import { RANGE } from "./route.js";
import { zone } from "./time.js";
import { welcome } from "./welcome.js";
import { card, empty, link, note } from "./widgets.js";

/** @import { Breakdowns } from "./breakdowns.js" */
/** @import { Route } from "./route.js" */
/** @import { IssueList, Overview, Shell, Status, View } from "./types.js" */

/** An overview cannot filter by text. @param {Route} route */
function overviewQuery(route) {
  return apiQuery(route.with({ grep: null }));
}

/** @implements {View} */
export class ErrorsView {
  title = "Errors";
  /** The address's route, or that over all time if the default range is empty. */
  #route;
  /** @type {Overview | null} */
  #overview = null;
  /** How many records match at other times, if none does in the range. */
  #outside = 0;
  /** @type {Breakdowns} */
  #breakdowns = { versions: [], pods: [], chosen: null };
  /** The issue that the address names, as a list of one. @type {IssueList | null} */
  #issue = null;
  #freshness = new Freshness();
  #shell;
  #chart;
  #feed;

  /** @param {Shell} shell */
  constructor(shell) {
    this.#shell = shell;
    this.#route = shell.route;
    this.#chart = new Chart(shell.redraw);
    this.#feed = new Feed(apiQuery(this.#route), shell);
  }

  /** @param {Status} status @param {AbortSignal} signal */
  async load(status, signal) {
    await this.#freshness.updateIfStale(status, this.#route, async () => {
      await this.#loadOverview(signal);
      await this.#loadDetails(signal);
    });
    await this.#feed.load(status, signal);
  }

  /**
   * A backlog has old event times, so an empty range is checked against all time.
   * @param {AbortSignal} signal
   */
  async #loadOverview(signal) {
    const route = this.#route;
    const overview = await api.overview(overviewQuery(route), signal);
    const isEmptyRange = overview.total === 0 && isBounded(route);
    const everything = isEmptyRange ? await api.overview(overviewQuery(allTime(route)), signal) : null;
    if (everything?.total && hasDefaultRange(route)) {
      this.#route = allTime(route);
      this.#feed = new Feed(apiQuery(this.#route), this.#shell);
      this.#overview = everything;
      this.#outside = 0;
    } else {
      this.#overview = overview;
      this.#outside = everything?.total ?? 0;
    }
  }

  /** @param {AbortSignal} signal */
  async #loadDetails(signal) {
    const route = this.#route;
    [this.#breakdowns, this.#issue] = await Promise.all([
      loadBreakdowns(route, signal),
      route.get("issue") ? api.issues(apiQuery(route), signal) : null,
    ]);
    const issue = this.#issue?.issues[0];
    if (issue) this.title = issueTitle(issue);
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
      this.#issueCard(),
      this.#counts(),
      this.#feed.records.length > 0 ? this.#list() : this.#nothing(),
    );
  }

  #issueCard() {
    const list = this.#issue;
    if (!list?.issues.length) return null;
    const all = link(this.#route.with({ view: "issues", issue: null, by: null }), "All issues");
    const row = issueRow(list.issues[0], list, this.#route);
    return card("Issue", html("span.summary", {}, all), html("ol.issues", {}, row));
  }

  #counts() {
    const [route, overview] = [this.#route, this.#overview];
    if (!overview?.buckets.length) return null;
    const hasText = route.get("grep") !== null;
    const chart = hasText
      ? note(
          "neutral",
          "The chart cannot be narrowed by text, so it is hidden. ",
          link(route.with({ grep: null }), "Back to the chart"),
        )
      : this.#chart.render(overview, route, sinceOf(route));
    return [
      chart,
      topValues(hasText ? null : overview, this.#breakdowns, route),
      countByInput(this.#feed.records, route),
      allValues(this.#breakdowns, route),
    ];
  }

  #list() {
    const route = this.#route;
    const ending = isBounded(route) && ["That is all in this range. ", link(allTime(route), "Show all time")];
    const aside = [
      html("span.summary", {}, `Newest first, times in ${zone()}`),
      this.#feed.renderNews(),
      downloadButtons(apiQuery(route), this.#shell),
    ];
    return card("Recent records", aside, this.#feed.render(route, ending));
  }

  #nothing() {
    const route = this.#route;
    const outside = route.get("grep") ? 0 : this.#outside;
    return empty(
      isFiltered(route) ? "No errors match these filters" : "No errors in this range",
      outside > 0 &&
        `Other times have ${counted(outside, "error")}. The range goes by when an error happened.`,
      isBounded(route) && link(allTime(route), "Show all time"),
      isFiltered(route) && link(route.to(route.pick(RANGE)), "Clear the filters"),
    );
  }
}
