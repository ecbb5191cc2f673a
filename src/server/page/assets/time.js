// errd's clock, and instants as people type and read them. Instants are milliseconds since 1970.

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** @type {Record<string, number>} */
const UNITS = { s: SECOND, m: MINUTE, h: HOUR, d: DAY, w: 7 * DAY };

const CLOCK = new Intl.DateTimeFormat("en", { timeStyle: "short", hourCycle: "h23" });
const CLOCK_WITH_SECONDS = new Intl.DateTimeFormat("en", { timeStyle: "medium", hourCycle: "h23" });
const DATE = new Intl.DateTimeFormat("en", { month: "short", day: "numeric" });
const DATE_WITH_YEAR = new Intl.DateTimeFormat("en", { dateStyle: "medium" });
const ZONE = new Intl.DateTimeFormat("en", { timeZoneName: "short" });

let skew = 0;

/** By errd's clock, since errd decides what `since=15m` means. */
export function now() {
  return Date.now() + skew;
}

/** @param {string | null} header An answer's `Date`, which has whole seconds and took a while to arrive. */
export function setClock(header) {
  const difference = Date.parse(header ?? "") - Date.now();
  skew = Math.abs(difference) > 5 * SECOND ? difference : 0;
}

/** Reads the usual forms of `since` and `until`, and gives null for the rest. @param {string | null} text */
export function parseMoment(text) {
  if (text === "today" || text === "yesterday")
    return Math.floor(now() / DAY) * DAY - (text === "today" ? 0 : DAY);
  const back = /^(\d+)([smhdw])(?: ago)?$/.exec(text ?? "");
  if (back) return now() - Number(back[1]) * UNITS[back[2]];
  const exact = /^(\d{4}-\d\d-\d\d)(?:[T ]([\d:.]+)(Z|[+-]\d\d:\d\d)?)?$/.exec(text ?? "");
  const instant = exact ? Date.parse(`${exact[1]}T${exact[2] ?? "00:00"}${exact[3] ?? "Z"}`) : NaN;
  return Number.isNaN(instant) ? null : instant;
}

/** `2026-12-20T10:00:00Z` @param {number} instant */
export function iso(instant) {
  return new Date(instant).toISOString().replace(".000", "");
}

/** `2026-12-20T10:00:07Z`, with no fraction of a second. @param {string} time */
export function toSeconds(time) {
  return time.replace(/\.\d+/, "");
}

/** `2026-12-20T10:00:07.250Z`, with no finer digits. @param {string} time */
export function toMilliseconds(time) {
  return time.replace(/(\.\d{3})\d+/, "$1");
}

/** `10:00`, or `10:00:30` between minutes; in the browser's zone, like all below. @param {number} instant */
export function clock(instant) {
  return (instant % MINUTE === 0 ? CLOCK : CLOCK_WITH_SECONDS).format(instant);
}

/** `Dec 20`, with the year unless it is this one. @param {number} instant */
export function date(instant) {
  const isThisYear = new Date(instant).getFullYear() === new Date(now()).getFullYear();
  return (isThisYear ? DATE : DATE_WITH_YEAR).format(instant);
}

/** `Dec 20 10:00` @param {number} instant */
export function moment(instant) {
  return `${date(instant)} ${CLOCK.format(instant)}`;
}

/** `10:00:07`, after its date unless that is today. @param {number} instant */
export function stamp(instant) {
  return `${date(instant) === date(now()) ? "" : `${date(instant)} `}${CLOCK_WITH_SECONDS.format(instant)}`;
}

/** `Dec 20 10:00 to 10:30` @param {number} start @param {number} end */
export function stretch(start, end) {
  return `${date(start)} ${clock(start)} to ${date(start) === date(end) ? "" : `${date(end)} `}${clock(end)}`;
}

/** `5 min ago` @param {string} time */
export function ago(time) {
  const past = now() - Date.parse(time);
  const span = Math.abs(past);
  if (span < MINUTE) return "just now";
  const [unit, name] = span < HOUR ? [MINUTE, "min"] : span < 2 * DAY ? [HOUR, "h"] : [DAY, "days"];
  const amount = `${Math.round(span / unit)} ${name}`;
  return past < 0 ? `in ${amount}` : `${amount} ago`;
}

export function zone() {
  return ZONE.formatToParts(now()).find((part) => part.type === "timeZoneName")?.value ?? "local time";
}
