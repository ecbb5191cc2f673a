// Every drift group, worst first.

import * as api from "./api.js";
import { html } from "./dom.js";
import { headline, muteButtons, resolveButton, standing, trend } from "./group.js";
import { counted, exact } from "./numbers.js";
import { age, button, card, empty, keepPlaces, link, switcher } from "./widgets.js";

/** @import { Group, Shell, Status, View } from "./types.js" */

const PAGE = 50;

/** @implements {View} */
export class DriftView {
  title = "Drift";
  /** @type {Group[]} */
  #groups = [];
  #limit = PAGE;
  #shell;

  /** @param {Shell} shell */
  constructor(shell) {
    this.#shell = shell;
  }

  /** @param {Status} _status @param {AbortSignal} signal */
  async load(_status, signal) {
    const groups = await api.groups(this.#shell.route.pick(["level", "scope"]), signal);
    keepPlaces(groups, this.#groups, ".groups");
    this.#groups = groups;
  }

  render() {
    const { route } = this.#shell;
    const level = route.get("level") ?? "warning";
    const levels = switcher("Level", [
      ["Errors only", route.with({ level: "error" }), level === "error"],
      ["Warnings too", route.with({ level: null }), level === "warning"],
      ["Everything", route.with({ level: "info" }), level === "info"],
    ]);
    const nothing = empty(
      level === "error" ? "No drift at the level of errors" : "No drift",
      "A group appears here when envelopes depart from their producer's contract.",
      level !== "info" && link(route.with({ level: "info" }), "Show milder changes too"),
    );
    const content = this.#groups.length > 0 ? this.#list() : nothing;
    return html("div.drift", {}, html("h1.unseen", {}, this.title), html("div.toolbar", {}, levels), content);
  }

  #list() {
    const groups = this.#groups;
    const tally = ["firing", "muted", "resolved"].map(
      (state) => `${exact(groups.filter((group) => group.state === state).length)} ${state}`,
    );
    const more = button("Show more", () => {
      this.#limit += PAGE;
      this.#shell.redraw();
    });
    return card(
      "Drift groups",
      html("span.summary", {}, tally.join(", ")),
      html(
        "ol.groups",
        {},
        groups.slice(0, this.#limit).map((group) => this.#row(group)),
      ),
      groups.length > this.#limit && html("div.card-foot", {}, more),
    );
  }

  /** @param {Group} group */
  #row(group) {
    const where = group.instances && ` on ${counted(group.instances.length, "instance")}`;
    const frequency = html(
      "span",
      {},
      counted(group.count, "time"),
      where,
      ", last seen ",
      age(group.last_seen),
    );
    const title = html("h3", {}, link(this.#shell.route.to({ drift: group.key }), headline(group)));
    return html(
      "li",
      { "data-key": group.key },
      html("div.about", {}, title, html("p.standing", {}, standing(group), frequency)),
      trend(group),
      html("div.actions", {}, resolveButton(group, this.#shell), muteButtons(group, ["7d"], this.#shell)),
    );
  }
}
