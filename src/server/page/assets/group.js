// What the list of drift groups and the page of one group have in common.

import * as api from "./api.js";
import { html, svg } from "./dom.js";
import { counted, percent, sum } from "./numbers.js";
import { HOUR, moment, now, stretch } from "./time.js";
import { badge, button, say, tone } from "./widgets.js";

/** @import { Group, Shell } from "./types.js" */

/** As many as errd keeps. */
const TREND_HOURS = 24;

/** @type {Record<string, string>} */
const MUTE_LABELS = { "1h": "for 1 hour", "1d": "for 1 day", "7d": "for 7 days", "": "for good" };

/** @param {Group} group */
export function headline(group) {
  return group.headline.charAt(0).toUpperCase() + group.headline.slice(1);
}

/** @param {Group} group */
export function standing({ level, state, muted_until }) {
  const until = muted_until ? ` until ${moment(Date.parse(muted_until))}` : " for good";
  return [badge(level), badge(state === "muted" ? state + until : state)];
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
  const most = Math.max(1, ...counts);
  const bars = counts.map((count, index) => {
    const height = count === 0 ? 0.04 : Math.max(0.12, count / most);
    const box = {
      x: percent(index / TREND_HOURS),
      width: percent(0.75 / TREND_HOURS),
      y: percent(1 - height),
    };
    const tooltip = svg(
      "title",
      {},
      `${stretch(start + index * HOUR, start + (index + 1) * HOUR)}: ${count}`,
    );
    return svg(count === 0 ? "rect.idle" : "rect", { ...box, height: percent(height) }, tooltip);
  });
  const period = isRecent ? "the last 24 h" : `24 h to ${moment(lastHour + HOUR)}`;
  return html(
    `figure.trend.${group.state === "firing" ? tone(group.level) : "neutral"}`,
    {},
    svg("svg", { "aria-hidden": true }, bars),
    html("figcaption", {}, `${counted(sum(counts), "time")} in ${period}`),
  );
}

/**
 * A mute belongs to one errd, so the fleet's groups have no buttons.
 * @param {Group} group It is changed in place. @param {string[]} periods @param {Shell} shell
 */
export function muteButtons(group, periods, shell) {
  if (shell.route.isFleet) return null;
  /** @param {string} label @param {() => Promise<Group>} change @param {string} outcome */
  const control = (label, change, outcome) =>
    button(label, () =>
      shell.act(async () => {
        Object.assign(group, await change());
        say(outcome);
      }),
    );
  const mute = (/** @type {string} */ period) =>
    control(
      `Mute ${MUTE_LABELS[period]}`,
      () => api.mute(group.key, period),
      "Muted. errd still counts it, but sends no alerts.",
    );
  const unmute = control("Unmute", () => api.unmute(group.key), "Unmuted.");
  return html("div.actions", {}, group.state === "muted" ? unmute : periods.map(mute));
}
