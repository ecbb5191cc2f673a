// A made-up day of errors from three services, with one incident and some drift. The same each time.

import { HOUR, MINUTE, envelope, loggedAgo, send } from "./errd.mjs";

/** Errors an hour, and what they say. @type {Record<string, [number, string, string, object?][]>} */
const USUAL = {
  "nightly-sync": [
    [14, "api/rate_limit", "too many requests to the sheets API", { code: 99991400, retryable: true }],
    [9, "api/not_found", "the task was deleted or never existed", { code: 1470404 }],
    [5, "network/timeout", "no answer from the server within 30s", { retryable: true }],
    [1, "internal/file_io", "cannot write the export: no space left on device"],
  ],
  "calendar-bot": [
    [
      8,
      "authorization/missing_scope",
      "the user has not granted calendar:calendar.event:create",
      { code: 99991679 },
    ],
    [4, "authentication/token_expired", "the user's access token has expired", { code: 99991677 }],
    [1, "api/unknown", "the room cannot be booked at this time", { code: 4000002 }],
  ],
  "release-agent": [
    [10, "validation/invalid_argument", "--range must look like Sheet1!A1:D20", { param: "--range" }],
    [0.5, "api/conflict", "the document changed while it was being written", { code: "131009" }],
  ],
};

let seed = 7;
const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;

/** @param {number} past @param {string} kind @param {string} message @param {object} [fields] */
function line(past, kind, message, fields) {
  const time = new Date(Date.now() - past).toISOString().replace(/\D/g, "").slice(0, 14);
  const noise = Array.from({ length: 20 }, () => Math.floor(16 * random()).toString(16)).join("");
  return loggedAgo(past, envelope(kind, message, { ...fields, log_id: time + noise.toUpperCase() }));
}

/** @param {string} service @param {number} past */
function errorsOfOneMinute(service, past) {
  const hours = past / HOUR;
  const load = 1 + 0.55 * Math.cos((hours - 3) / 3.8);
  const kinds = [...USUAL[service]];
  if (service === "nightly-sync") {
    const hint = "ask the editor to release the lock, then retry";
    kinds.push([110 * Math.exp(-((hours - 8) ** 2) * 3), "network/timeout", kinds[2][2], kinds[2][3]]);
    kinds.push([
      hours < 4 ? 24 : 0,
      "api/ad_hoc_sheet_locked",
      "the sheet is locked by another editor",
      { hint },
    ]);
  }
  const happening = [...kinds, ...kinds].filter(([rate]) => random() < (rate * load) / 120);
  return happening.map(([, kind, message, fields]) => line(past - random() * 50_000, kind, message, fields));
}

export async function sendSample() {
  // The list goes by arrival, so the last minutes are sent one by one, as they would have come.
  const minutes = Array.from({ length: 24 * 60 }, (_, index) => (24 * 60 - index) * MINUTE);
  for (const batch of [minutes.slice(0, -20), ...minutes.slice(-20).map((past) => [past])]) {
    const posts = Object.keys(USUAL).map((service) => ({
      service,
      lines: batch.flatMap((past) => errorsOfOneMinute(service, past)),
    }));
    for (const { service, lines } of posts.filter(({ lines }) => lines.length > 0))
      await send(lines, { service });
  }
}
