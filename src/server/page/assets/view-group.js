// One drift group: what happened, examples, and how to resolve, declare or mute it. Alerts link here.

import * as api from "./api.js";
import { html } from "./dom.js";
import { ALL_TIME } from "./filters.js";
import { headline, muteButtons, resolveButton, standing, trend } from "./group.js";
import { stringify } from "./json.js";
import { exact } from "./numbers.js";
import { RecordRows } from "./record.js";
import { ago, toSeconds } from "./time.js";
import { advice, card, empty, facts, link, sentence, snippet } from "./widgets.js";

/** @import { Changes } from "./route.js" */
/** @import { ErrorRecord, Group, Shell, Status, View } from "./types.js" */

/** A fleet may have thousands. */
const INSTANCES = 20;

/** @implements {View} */
export class GroupView {
  title = "Drift";
  /** @type {Group | null} */
  #group = null;
  /**
   * Loaded once, so that an example stays while it is read.
   * @type {{ examples: ErrorRecord[], overlay: string | null } | null}
   */
  #evidence = null;
  #shell;
  #rows;

  /** @param {Shell} shell */
  constructor(shell) {
    this.#shell = shell;
    this.#rows = new RecordRows(shell.redraw);
  }

  /** @param {Status} _status @param {AbortSignal} signal */
  async load(_status, signal) {
    const { route } = this.#shell;
    const group = await api.group(route.get("drift") ?? "", route.scope, signal);
    if (group && !this.#evidence) {
      const [overlay, records] = await Promise.all([
        api.overlay(group.key, route.scope, signal),
        Promise.all(group.examples.map((id) => api.record(id, route.scope, signal))),
      ]);
      const examples = records.filter((record) => record !== null);
      if (examples.length > 0) this.#rows.opened.add(examples[0].id);
      this.#evidence = { examples, overlay };
      this.title = headline(group);
    }
    this.#group = group;
  }

  /** @param {Status} status */
  render(status) {
    const { route } = this.#shell;
    const [group, evidence] = [this.#group, this.#evidence];
    if (!group || !evidence) {
      return empty(
        "No drift group has this key",
        "It may belong to another errd, or have been resolved and forgotten.",
        status.fleet && !route.isFleet && link(route.with({ scope: "fleet" }), "Look in the whole fleet"),
        link(route.to({ view: "drift" }), "Show all groups"),
      );
    }
    return html(
      "div.group",
      {},
      html("div.title", {}, html("h1", {}, headline(group)), html("p.standing", {}, standing(group))),
      html("div.pair", {}, this.#story(group), this.#remedy(group, evidence.overlay)),
      this.#examples(group, evidence.examples),
    );
  }

  /** @param {Group} group */
  #story(group) {
    const { instances = [] } = group;
    const unnamed = instances.length > INSTANCES ? ` and ${exact(instances.length - INSTANCES)} more` : "";
    const known = facts([
      ["Rule", group.rule],
      ["Count", exact(group.count)],
      ["First seen", `${toSeconds(group.first_seen)} (${ago(group.first_seen)})`],
      ["Last seen", `${toSeconds(group.last_seen)} (${ago(group.last_seen)})`],
      ["Instances", instances.slice(0, INSTANCES).join(", ") + unnamed],
      ["Key", group.key],
    ]);
    return card(
      "What happened",
      null,
      html(
        "div.card-body",
        {},
        html("p", {}, advice(problem(group))),
        trend(group),
        known,
      ),
    );
  }

  /** @param {Group} group @param {string | null} overlay */
  #remedy(group, overlay) {
    const declaring = overlay
      ? [
          html("p", {}, advice("Save this overlay as a new file in the directory that errd has as `--contracts-dir`:")),
          snippet(overlay),
        ]
      : html("p", {}, "errd has no overlay that would declare this drift.");
    const mutes = muteButtons(group, ["1h", "1d", "7d", ""], this.#shell);
    const muting = mutes
      ? html("div.actions", {}, mutes)
      : html("p", {}, "A mute belongs to one errd. To quiet the whole fleet, add a silence in Alertmanager.");
    const resolve = resolveButton(group, this.#shell);
    const resolving = resolve && [
      html("h3", { "data-key": "resolve" }, "If you have fixed the producer"),
      html("div.actions", { "data-key": "resolve" }, resolve, "It fires again if it returns."),
    ];
    const steps = [resolving, html("h3", {}, "Declare it"), declaring, html("h3", {}, "Mute its alerts"), muting];
    return card(
      "What to do",
      null,
      html("div.card-body", {}, html("p", {}, advice(sentence(group.next_step))), steps),
    );
  }

  /** @param {Group} group @param {ErrorRecord[]} examples */
  #examples(group, examples) {
    const { route } = this.#shell;
    const filters = filtersOf(group, examples);
    const all = link(route.to({ ...filters, since: ALL_TIME }), "All records of this group");
    const gone = html("p.card-body", {}, "The examples are no longer stored.");
    return card(
      "Examples",
      html("span.summary", {}, all),
      examples.length > 0 ? this.#rows.render(examples, route) : gone,
    );
  }
}

/**
 * The filters that find a group's records. No filter tests a finding's value, so this goes by the label that
 * holds the value, or else by its text in the envelope:
 *
 *     value `sheet_locked` at error.subtype    subtype=sheet_locked
 *     value `shard` at error.shard             grep="shard":
 *
 * @param {Group} group @param {ErrorRecord[]} examples @returns {Changes}
 */
function filtersOf({ rule, service, contract, path, value }, examples) {
  // An overflow group has the findings of any service and contract.
  if (contract === "_other") return { rule };
  const filters = { service: service ?? "", contract: contract ?? "", rule };
  if (!value || value === "_other") return filters;
  const example = examples.at(0);
  for (const label of /** @type {const} */ (["subtype", "code", "category"])) {
    const isHeld = example ? example[label] === value : rule.includes(label);
    if (isHeld) return { ...filters, [label]: value };
  }
  const grep = path === value || path.endsWith(`.${value}`) ? `${JSON.stringify(value)}:` : value;
  // The value of some findings is not in the envelope: that of a missing field, or an exit code.
  const isInEnvelope = example && stringify(example.envelope).includes(grep);
  return isInEnvelope ? { ...filters, grep } : filters;
}

/**
 * The finding's message without the advice at its end, with which the group's next step begins.
 * @param {Group} group
 */
function problem({ message, next_step }) {
  const start = message.lastIndexOf(next_step.split(". ")[0] ?? next_step);
  return start > 0 ? message.slice(0, start) : message;
}
