// The header around every view, and the messages that replace a view when it cannot be shown.

import { ApiError, hasToken, setToken } from "./api.js";
import { byId, html } from "./dom.js";
import { compact } from "./numbers.js";
import { FILTERS, RANGE } from "./route.js";
import { stamp } from "./time.js";
import { troubles } from "./view-sources.js";
import { advice, button, empty, link, note, sentence, switcher } from "./widgets.js";

/** @import { Route } from "./route.js" */
/** @import { Status } from "./types.js" */

/** @param {Route} route @param {Status | null} status */
export function tabs(route, status) {
  /**
   * @param {string} label
   * @param {string | null} view
   * @param {boolean} isCurrent
   * @param {number} count
   * @param {string} meaning
   */
  const tab = (label, view, isCurrent, count = 0, meaning = "") => {
    const tally = count > 0 && html("span.tally", { title: `${count} ${meaning}` }, compact(count));
    // Errors and Issues are two views of the same records, so each takes the other's range and filters.
    const isSameRecords = [route.view, view ?? "errors"].sort().join() === "errors,issues";
    const target = route.to({ ...(isSameRecords && route.pick([...FILTERS, ...RANGE])), view, issue: null });
    return html("a", { href: target.href, "aria-current": isCurrent && "page" }, label, " ", tally);
  };
  // The status counts this errd's groups, not the fleet's.
  const firing = route.isFleet ? 0 : status?.drift_groups.firing;
  return [
    tab("Errors", null, route.view === "errors" || route.view === "lookup"),
    tab("Issues", "issues", route.view === "issues"),
    tab("Drift", "drift", route.view === "drift" || route.view === "group", firing, "firing"),
    tab("Sources", "sources", route.view === "sources", status ? troubles(status) : 0, "in trouble"),
  ];
}

/** @param {Route} route @param {Status | null} status */
export function scopes(route, status) {
  if (!(status?.fleet || route.isFleet) || route.view === "sources") return null;
  return switcher("Scope", [
    ["This errd", route.with({ scope: null }), !route.isFleet],
    ["Fleet", route.with({ scope: "fleet" }), route.isFleet],
  ]);
}

/** @param {boolean} isPaused @param {boolean} isFailing @param {() => void} onclick */
export function liveButton(isPaused, isFailing, onclick) {
  const [label, tone] = isPaused
    ? ["Paused", "neutral"]
    : isFailing
      ? ["Retrying", "error"]
      : ["Live", "good"];
  const title = isPaused ? "Resume live updates" : "Pause live updates";
  return html(`button.live.${tone}`, { type: "button", title, onclick }, label);
}

/** @param {() => void} retry */
export function forgetButton(retry) {
  const forget = () => {
    setToken(null);
    retry();
  };
  return hasToken() && button("Forget token", forget);
}

/**
 * The input has no name, so no browser can put the token in an address.
 * @param {ApiError} refusal
 * @param {() => void} retry
 */
export function tokenForm(refusal, retry) {
  /** @param {SubmitEvent & { target: HTMLFormElement }} event */
  const onsubmit = (event) => {
    event.preventDefault();
    setToken(event.target.token.value.trim());
    event.target.reset();
    byId("search").focus();
    retry();
  };
  const rule = { required: "", pattern: " *[!-~][ -~]*", title: "A token is one line of ASCII" };
  return html(
    "form.token",
    { onsubmit },
    html("h1", {}, "This errd needs a token"),
    html("p", {}, advice("It is the one in `ERRD_TOKEN` or the token file. Only this tab keeps it.")),
    html("label", { for: "token" }, "Token"),
    html("input", { id: "token", type: "password", autocomplete: "current-password", ...rule }),
    hasToken() && html("p.note.error", { role: "alert" }, advice(sentence(refusal.message))),
    html("button.button.primary", {}, "Continue"),
  );
}

/** @param {Error} error @param {Route} route */
function nameFailure(error, route) {
  if (!(error instanceof ApiError)) return "The page failed";
  if (error.status === 0) return "errd is unreachable";
  if (error.status === 400) return "errd cannot use this link";
  return route.isFleet && error.status >= 500 ? "The fleet did not answer" : "errd could not answer";
}

/**
 * Replaces a view that never loaded, so that nobody mistakes a failure for an empty result.
 * @param {Error} error
 * @param {Route} route
 */
export function failure(error, route) {
  const way = route.isFleet
    ? link(route.with({ scope: null }), "Ask only this errd")
    : link(route.to({}), "Start over");
  const content = empty(nameFailure(error, route), advice(sentence(error.message)), way);
  return html("div.failure", { role: "alert" }, content);
}

/** @param {Error} error @param {Route} route @param {number} loaded When the view last loaded. */
export function staleWarning(error, route, loaded) {
  const title = html("strong", {}, `${nameFailure(error, route)}.`);
  return html(
    "p.toast.error",
    {},
    title,
    ` ${sentence(error.message)} What you see is from ${stamp(loaded)}.`,
  );
}

/** @param {Status} status */
export function storeWarning({ store_error }) {
  const title = html("strong", {}, "errd cannot store new errors. ");
  return store_error && note("error", title, advice(sentence(store_error)));
}
