// A made-up day of errors from three services, with an outage, a bad deploy and some drift. The same each time.

import { HOUR, MINUTE, envelope, loggedAgo, send } from "./errd.mjs";

/** @typedef {[service: string, kind: string, message: string, fields?: object]} Template */
/** @typedef {[perHour: number, ...Template]} Kind */

const [SYNC, BOT, AGENT] = ["nightly-sync", "calendar-bot", "release-agent"];

/** @type {Template} */
const TIMEOUT = [SYNC, "network/timeout", "no answer from the server within 30s", { retryable: true }];
/** @type {Template} */
const LOCKED = [
  SYNC,
  "api/ad_hoc_sheet_locked",
  "the sheet is locked by another editor",
  { hint: "retry later" },
];
/** How long ago the bad deploy was. */
const DEPLOYED = 4 * HOUR;
/** @type {Kind[]} */
const USUAL = [
  [5, ...TIMEOUT],
  [14, SYNC, "api/rate_limit", "too many requests to the sheets API", { code: 99991400, retryable: true }],
  [9, SYNC, "api/not_found", "the task was deleted or never existed", { code: 1470404 }],
  [1, SYNC, "internal/file_io", "cannot write the export: no space left on device"],
  [8, BOT, "authorization/missing_scope", "the user has not granted calendar:calendar", { code: 99991679 }],
  [4, BOT, "authentication/token_expired", "the user's access token has expired", { code: 99991677 }],
  [1, BOT, "api/unknown", "the room cannot be booked at this time", { code: 4000002 }],
  [10, AGENT, "validation/invalid_argument", "--range must look like Sheet1!A1:D20", { param: "--range" }],
  [0.5, AGENT, "api/conflict", "the document changed while it was being written", { code: "131009" }],
];

let seed = 11;
const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;

/** @param {string} service @param {number} past */
function versionOf(service, past) {
  return { [SYNC]: past < DEPLOYED ? "3.2.0" : "3.1.7", [BOT]: "0.9.4", [AGENT]: "1.12.0" }[service];
}

/** @param {number} past @param {Template} template */
function line(past, [service, kind, message, fields]) {
  const time = new Date(Date.now() - past).toISOString().replace(/\D/g, "").slice(0, 14);
  const noise = Array.from({ length: 20 }, () => Math.floor(16 * random()).toString(16)).join("");
  const error = envelope(kind, message, { ...fields, log_id: time + noise.toUpperCase() });
  return loggedAgo(past, `{"level":"error","version":"${versionOf(service, past)}","err":${error}}`);
}

/** @param {number} past The minute's start. */
function errorsOfOneMinute(past) {
  const hours = past / HOUR;
  const load = 1 + 0.55 * Math.cos((hours - 3) / 3.8);
  /** @type {Kind[]} */
  const kinds = [
    ...USUAL,
    [150 * Math.exp(-3 * (hours - 8) ** 2), ...TIMEOUT],
    [past < DEPLOYED ? 26 : 0, ...LOCKED],
  ];
  const happening = [...kinds, ...kinds].filter(([rate]) => random() < (rate * load) / 120);
  return happening.map(([, ...template], index) => {
    const within = ((index + random()) / happening.length) * MINUTE;
    return { service: template[0], line: line(past - within, template) };
  });
}

export async function sendSample() {
  const errors = Array.from({ length: 24 * 60 }, (_, index) =>
    errorsOfOneMinute((24 * 60 - index) * MINUTE),
  ).flat();
  for (const service of [SYNC, BOT, AGENT]) {
    const lines = errors.filter((error) => error.service === service).map((error) => error.line);
    await send(lines, { service });
  }
}
