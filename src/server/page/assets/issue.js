// One issue, as the list of issues and the top of its own screen show it.

import { html } from "./dom.js";
import { counted, exact } from "./numbers.js";
import { SECOND, stretch } from "./time.js";
import { age, badge, keepingEnd, link, trendFigure } from "./widgets.js";

/** @import { Route } from "./route.js" */
/** @import { Issue, IssueList } from "./types.js" */

/** The key of the entry that sums up the issues past errd's limit. */
export const OTHER_ISSUES = "_other";
const VERSIONS = 3;

/** @param {Issue} issue */
export function issueTitle({ key, pattern, subtype, category }) {
  if (key === OTHER_ISSUES) return "All the other issues";
  return pattern ?? subtype ?? category ?? "No message";
}

/** @param {Issue} issue @param {IssueList} list @param {Route} route */
export function issueRow(issue, list, route) {
  const isOther = issue.key === OTHER_ISSUES;
  const isLinked = route.view === "issues" && !isOther;
  const records = route.with({ view: null, new: null, issue: isOther ? null : issue.key });
  const title = isLinked ? link(records, issueTitle(issue)) : issueTitle(issue);
  const about = html(
    "div.about",
    {},
    html("h3", {}, issue.new && [badge("new"), " "], title),
    !isOther && labels(issue),
    html("p.standing", {}, history(issue), examples(issue, route)),
  );
  return html("li", { "data-key": issue.key }, about, versions(issue, records), trend(issue, list));
}

/** @param {Issue} issue */
function labels({ service, contract, category, subtype, code }) {
  return html(
    "p.labels",
    {},
    category && html("span.category", {}, category),
    subtype && keepingEnd(subtype),
    code && html("span.service", {}, `code ${code}`),
    html("span.service", {}, [service, contract].filter(Boolean).join(" · ")),
  );
}

/** @param {Issue} issue */
function history({ first_seen, last_seen }) {
  return html("span", {}, "First seen ", age(first_seen), ", last ", age(last_seen));
}

/** @param {Issue} issue @param {Route} route */
function examples(issue, route) {
  if (issue.examples.length === 1) return link(route.to({ id: issue.examples[0] }), "Example");
  const links = issue.examples.map((id, index) => [
    " ",
    html("a", { href: route.to({ id }).href, "aria-label": `Example ${index + 1}` }, String(index + 1)),
  ]);
  return html("span.examples", {}, "Examples", links);
}

/** @param {Issue} issue @param {Route} records The list of the issue's records. */
function versions(issue, records) {
  const links = issue.versions.slice(0, VERSIONS).map((version) => {
    const attributes = { href: records.requiring("version", version).href, "aria-label": `Version ${version}` };
    return html("a.version", attributes, keepingEnd(version));
  });
  const more = issue.versions.length > VERSIONS && link(records.with({ by: "version" }), "more");
  return html("div.versions", {}, links, more);
}

/** @param {Issue} issue @param {IssueList} list */
function trend(issue, { trend_start, step_seconds, steps }) {
  const step = step_seconds * SECOND;
  const counts = new Map(issue.trend.map(([start, count]) => [Date.parse(start), count]));
  const bars = Array.from({ length: steps }, (_, index) => {
    const start = Date.parse(trend_start) + index * step;
    const count = counts.get(start) ?? 0;
    return { count, label: `${stretch(start, start + step)}: ${exact(count)}` };
  });
  return trendFigure(issue.new ? "warning" : "neutral", bars, html("strong", {}, counted(issue.count, "time")));
}
