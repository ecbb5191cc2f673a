// The records that have one id. No range or filter applies: whoever holds an id wants it found.

import { html } from "./dom.js";
import { Feed } from "./feed.js";
import { ALL_TIME } from "./filters.js";
import { counted } from "./numbers.js";
import { moment, zone } from "./time.js";
import { card, empty, link } from "./widgets.js";

/** @import { Shell, Status, View } from "./types.js" */

/** The quotes, brackets and punctuation that get copied with an id, as in `req_8f2a`. */
const AROUND_AN_ID = /[\s"'`“”‘’«»()[\]<>.,;:!?。，*]/;

/** @param {string} pasted */
function bareId(pasted) {
  const characters = [...pasted];
  const isOfId = (/** @type {string} */ character) => !AROUND_AN_ID.test(character);
  return characters.slice(characters.findIndex(isOfId), characters.findLastIndex(isOfId) + 1).join("");
}

/** @implements {View} */
export class LookupView {
  #route;
  #shell;
  #feed;

  /** @param {Shell} shell */
  constructor(shell) {
    this.#route = shell.route;
    this.#shell = shell;
    this.title = shell.route.get("id") ?? "";
    this.#feed = new Feed({ request_id: this.title, ...shell.route.scope }, shell);
  }

  /** @param {Status} status @param {AbortSignal} signal */
  async load(status, signal) {
    const wasEmpty = this.#feed.records.length === 0;
    await this.#feed.load(status, signal);
    // The id as it was pasted comes first, since an id may really end in a full stop.
    const bare = bareId(this.title);
    if (this.#feed.records.length === 0 && bare && bare !== this.title) {
      this.title = bare;
      this.#feed = new Feed({ request_id: bare, ...this.#route.scope }, this.#shell);
      await this.#feed.load(status, signal);
    }
    const [newest] = this.#feed.records;
    if (wasEmpty && newest) this.#feed.rows.opened.add(newest.id);
  }

  /** @param {Status} status */
  render(status) {
    const aside = [html("span.summary", {}, `Times in ${zone()}`), this.#feed.renderNews()];
    const found =
      this.#feed.records.length > 0 &&
      card("Records with this id", aside, this.#feed.render(this.#route, null));
    return html("div.lookup", {}, html("h1.id", {}, this.title), found || this.#nothing(status));
  }

  /** @param {Status} status */
  #nothing({ store, fleet }) {
    const route = this.#route;
    const since = store.oldest ? `, received since ${moment(Date.parse(store.oldest))}` : "";
    const holdings = `This errd holds ${counted(store.records, "record")}${since}.`;
    return empty(
      route.isFleet ? "No record in the fleet has this id" : "No record has this id",
      [
        !route.isFleet && holdings,
        " An id must match in full. If the error is still on its way, it will appear here.",
      ],
      fleet && !route.isFleet && link(route.with({ scope: "fleet" }), "Look in the whole fleet"),
      link(route.to({ grep: this.title, since: ALL_TIME }), "Search for it as text"),
    );
  }
}
