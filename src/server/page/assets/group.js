// What the list of drift groups and the page of one group have in common.

import * as api from "./api.js";
import { html } from "./dom.js";
import { counted, sum } from "./numbers.js";
import { HOUR, moment, now, stretch } from "./time.js";
import { badge, button, say, tone, trendFigure } from "./widgets.js";

/** @import { Group, Shell } from "./types.js" */

/** As many as errd keeps. */
const TREND_HOURS = 24;

/** @type {Record<string, string>} */
const MUTE_LABELS = { "1h": "for 1 hour", "1d": "for 1 day", "7d": "for 7 days", "": "for good" };

/** Why a group resolved, by its `resolution`. */
const REASONS = {
  quiet: "It went quiet.",
  declared: "The contract now allows it.",
  by_hand: "Someone resolved it by hand.",
};

/** @param {Group} group */
export function headline(group) {
  return group.headline.charAt(0).toUpperCase() + group.headline.slice(1);
}

/** @param {Group} group */
export function standing({ level, state, muted_until, resolution }) {
  const until = muted_until ? ` until ${moment(Date.parse(muted_until))}` : " for good";
  const reason = resolution && html("span.reason", {}, REASONS[resolution]);
  return [badge(level), badge(state === "muted" ? state + until : state), reason];
}

/**
 * Hourly counts up to now or, for a group that has been quiet for longer, up to its last finding.
 * @param {Group} group
 */
export function trend(group) {
  const hours = new Map(group.trend.map(([hour, count]) => [Date.parse(hour), count]));
  const [thisHour, lastHour] = [now(), Date.parse(group.last_seen)].map(
    (instant) => Math.floor(instant / HOUR) * HOUR,
  );
  const isRecent = lastHour <= thisHour && thisHour - lastHour < TREND_HOURS * HOUR;
  const start = (isRecent ? thisHour : lastHour) - (TREND_HOURS - 1) * HOUR;
  const counts = Array.from({ length: TREND_HOURS }, (_, index) => hours.get(start + index * HOUR) ?? 0);
  const bars = counts.map((count, index) => {
    const hour = start + index * HOUR;
    return { count, label: `${stretch(hour, hour + HOUR)}: ${count}` };
  });
  const period = isRecent ? "the last 24 h" : `24 h to ${moment(lastHour + HOUR)}`;
  const weight = group.state === "firing" ? tone(group.level) : "neutral";
  return trendFigure(weight, bars, `${counted(sum(counts), "time")} in ${period}`);
}

/**
 * A mute belongs to one errd, so the fleet's groups have no buttons.
 * @param {Group} group It is changed in place. @param {string[]} periods @param {Shell} shell
 */
export function muteButtons(group, periods, shell) {
  if (shell.route.isFleet) return null;
  if (group.state === "muted")
    return button("Unmute", change(group, shell, () => api.unmute(group.key), "Unmuted."));
  const outcome = "Muted. errd still counts it, but sends no alerts.";
  return periods.map((period) =>
    button(`Mute ${MUTE_LABELS[period]}`, change(group, shell, () => api.mute(group.key, period), outcome)),
  );
}

/** Like a mute, this belongs to one errd. @param {Group} group It is changed in place. @param {Shell} shell */
export function resolveButton(group, shell) {
  if (shell.route.isFleet || group.state === "resolved") return null;
  const onclick = change(group, shell, () => api.resolve(group.key), "Resolved. It fires again if it returns.");
  // The key keeps a mute button from taking its place, and with it the focus.
  return html("button.button", { type: "button", "data-key": "resolve", onclick }, "Resolve");
}

/**
 * Returns a button's handler.
 * @param {Group} group @param {Shell} shell @param {() => Promise<Group>} request @param {string} outcome
 */
function change(group, shell, request, outcome) {
  return () =>
    shell.act(async () => {
      Object.assign(group, await request());
      say(outcome);
    });
}
