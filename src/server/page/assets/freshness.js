// Spares errd the counts that cannot have changed since the last live update.

import { SECOND } from "./time.js";

/** @import { Route } from "./route.js" */
/** @import { Status } from "./types.js" */

/** With no new records, counts change only as their range slides along. */
const LIFE = 30 * SECOND;

export class Freshness {
  /** The store's last sequence number at the latest update. @type {number | null} */
  #sequence = null;
  #time = 0;

  /** @param {Status} status @param {Route} route @param {() => Promise<void>} update */
  async updateIfStale({ store }, route, update) {
    const isFresh = this.#sequence === store.last_sequence && performance.now() - this.#time < LIFE;
    // The status says nothing about the fleet's records.
    if (isFresh && !route.isFleet) return;
    await update();
    this.#sequence = store.last_sequence;
    this.#time = performance.now();
  }
}
