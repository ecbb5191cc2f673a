// The distinct errors among the records that match the filters, new ones first.

import * as api from "./api.js";
import { html } from "./dom.js";
import { allTime, apiQuery, hasDefaultRange, isBounded, isFiltered, sinceOf, toolbar } from "./filters.js";
import { Freshness } from "./freshness.js";
import { OTHER_ISSUES, issueRow } from "./issue.js";
import { counted, exact } from "./numbers.js";
import { RANGE } from "./route.js";
import { welcome } from "./welcome.js";
import { button, card, empty, keepPlaces, link, note, switcher } from "./widgets.js";

/** @import { IssueList, Shell, Status, View } from "./types.js" */

const PAGE = 50;

/** @implements {View} */
export class IssuesView {
  title = "Issues";
  /** The address's route, or that over all time if the default range is empty. */
  #route;
  /** @type {IssueList} */
  #list = { issues: [], trend_start: "", step_seconds: 0, steps: 0 };
  #limit = PAGE;
  #freshness = new Freshness();
  #shell;

  /** @param {Shell} shell */
  constructor(shell) {
    this.#shell = shell;
    this.#route = shell.route;
  }

  /** @param {Status} status @param {AbortSignal} signal */
  load(status, signal) {
    return this.#freshness.updateIfStale(status, this.#route, async () => {
      const route = this.#route;
      let list = await api.issues({ ...apiQuery(route), ...route.pick(["new"]) }, signal);
      // A backlog has old event times, so an empty default range is checked against all time.
      if (list.issues.length === 0 && hasDefaultRange(route) && !route.get("new")) {
        list = await api.issues(apiQuery(allTime(route)), signal);
        if (list.issues.length > 0) this.#route = allTime(route);
      }
      // A new issue is often small, and must not be pushed off the screen by the usual ones.
      list.issues.sort((a, b) => Number(b.new) - Number(a.new));
      keepPlaces(list.issues, this.#list.issues, ".issues");
      this.#list = list;
    });
  }

  /** @param {Status} status */
  render(status) {
    const route = this.#route;
    if (status.store.records === 0 && !route.isFleet) return welcome(status, route);
    return html(
      "div.issue-list",
      {},
      html("h1.unseen", {}, this.title),
      toolbar(route),
      route !== this.#shell.route &&
        note("neutral", "Nothing matches in the last 24 hours, so this shows all time."),
      this.#areAllNew() &&
        note("neutral", "errd has no earlier record of any of these. A shorter range shows which began lately."),
      this.#list.issues.length > 0 ? this.#card() : this.#nothing(),
    );
  }

  /** This is so when the range begins before the store does, and the mark then says little. */
  #areAllNew() {
    const { issues } = this.#list;
    return !this.#route.get("new") && issues.length > 1 && issues.every((issue) => issue.new);
  }

  #card() {
    const route = this.#route;
    const { issues } = this.#list;
    const isOnlyNew = Boolean(route.get("new"));
    const choice = switcher("Issues to show", [
      ["All", route.with({ new: null }), !isOnlyNew],
      ["Only new", route.with({ new: "true" }), isOnlyNew],
    ]);
    const rows = issues.slice(0, this.#limit).map((issue) => issueRow(issue, this.#list, route));
    const more = button("Show more", () => {
      this.#limit += PAGE;
      this.#shell.redraw();
    });
    const meaning = sinceOf(route)
      ? "An issue is new if its first stored record is in this range."
      : "Choose a range with a start to see which issues are new in it.";
    return card(
      "Issues",
      [html("span.summary", {}, this.#tally()), choice],
      html("ol.issues", {}, rows),
      html("div.card-foot", {}, issues.length > this.#limit ? more : meaning),
    );
  }

  #tally() {
    const listed = this.#list.issues.filter(({ key }) => key !== OTHER_ISSUES);
    const hasMore = listed.length < this.#list.issues.length;
    const total = `${hasMore ? "Over " : ""}${counted(listed.length, "issue")}`;
    if (!sinceOf(this.#route)) return total;
    return `${total}, ${exact(listed.filter((issue) => issue.new).length)} new`;
  }

  #nothing() {
    const route = this.#route;
    if (route.get("new"))
      return empty("No issue is new in this range", link(route.with({ new: null }), "Show the older ones"));
    return empty(
      isFiltered(route) ? "No errors match these filters" : "No errors in this range",
      isBounded(route) && link(allTime(route), "Show all time"),
      isFiltered(route) && link(route.to(route.pick(["view", ...RANGE])), "Clear the filters"),
    );
  }
}
