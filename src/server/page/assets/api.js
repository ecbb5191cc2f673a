// Requests to errd's API, and the token that is sent with them.

import { parseRecords } from "./json.js";
import { queryString } from "./route.js";
import { MINUTE, SECOND, setClock } from "./time.js";

/** @import { Count, ErrorRecord, Group, IssueList, Overview, Page, Status } from "./types.js" */
/** @typedef {Record<string, string | string[]>} Query */

/** errd answers a status request at once, so no answer means that it is down. A search may take long. */
const STATUS_TIMEOUT = 10 * SECOND;
const SEARCH_TIMEOUT = 2 * MINUTE;

/** Several errds can share an origin behind one proxy, and each must get only its own token. */
const TOKEN_KEY = `errd-token ${location.pathname}`;

export class ApiError extends Error {
  /** @param {number} status The HTTP status, or 0 when errd itself did not answer. @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }

  /** errd answers 403 to the ingest token, which may not read. */
  get wantsToken() {
    return this.status === 401 || (this.status === 403 && hasToken());
  }
}

/**
 * A browser that blocks storage throws on any use of it; the token then lasts until the page is left.
 * @template T
 * @param {(storage: Storage) => T} use
 */
function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

let token = withStorage((storage) => storage.getItem(TOKEN_KEY));

export function hasToken() {
  return token !== null;
}

/** @param {string | null} value */
export function setToken(value) {
  token = value;
  withStorage((storage) =>
    value === null ? storage.removeItem(TOKEN_KEY) : storage.setItem(TOKEN_KEY, value),
  );
}

/**
 * @param {string[]} path The steps under /api/v1.
 * @param {Query} query
 * @param {{ signal?: AbortSignal, method?: string, timeout?: number, parse?: (text: string) => any }} options
 */
async function ask(path, query, { signal, method, timeout = SEARCH_TIMEOUT, parse = JSON.parse }) {
  const url = new URL(`api/v1/${path.map(encodeURIComponent).join("/")}`, location.href);
  url.search = queryString(query);
  const headers = token === null ? undefined : { authorization: `Bearer ${token}` };
  const deadline = AbortSignal.timeout(timeout);
  let response, text;
  try {
    response = await fetch(url, { method, headers, signal: AbortSignal.any([deadline, signal ?? deadline]) });
    setClock(response.headers.get("date"));
    text = await response.text();
  } catch {
    throw new ApiError(0, deadline.aborted ? "It did not answer in time." : "Check that it is running.");
  }
  signal?.throwIfAborted();
  const type = response.headers.get("content-type") ?? "";
  if (response.ok && type.startsWith("application/json")) return parse(text);
  if (type.startsWith("application/problem+json"))
    throw new ApiError(response.status, JSON.parse(text).detail);
  throw new ApiError(0, `Something else answered in its place, with HTTP status ${response.status}.`);
}

/** Turns "there is no such thing" into null. @param {unknown} error */
function nullIfAbsent(error) {
  if (error instanceof ApiError && error.status === 404) return null;
  throw error;
}

/** @param {AbortSignal} signal @returns {Promise<Status>} */
export function status(signal) {
  return ask(["status"], {}, { signal, timeout: STATUS_TIMEOUT });
}

/** @param {Query} query @param {AbortSignal} [signal] @returns {Promise<Page>} */
export function records(query, signal) {
  return ask(["records"], query, { signal, parse: parseRecords });
}

/**
 * @param {string} id
 * @param {Query} scope
 * @param {AbortSignal} signal
 * @returns {Promise<ErrorRecord | null>}
 */
export function record(id, scope, signal) {
  return ask(["records", id], scope, { signal, parse: parseRecords }).catch(nullIfAbsent);
}

/**
 * @param {Query} query
 * @param {AbortSignal} signal
 * @returns {Promise<{ records: ErrorRecord[], after: number }>}
 */
export function tail(query, signal) {
  return ask(["tail"], query, { signal, parse: parseRecords });
}

/** @param {Query} query @param {AbortSignal} signal @returns {Promise<Overview>} */
export function overview(query, signal) {
  return ask(["overview"], query, { signal });
}

/** @param {Query} query @param {AbortSignal} signal @returns {Promise<Count[]>} */
export async function counts(query, signal) {
  return (await ask(["counts"], query, { signal })).counts;
}

/** @param {Query} query @param {AbortSignal} signal @returns {Promise<IssueList>} */
export function issues(query, signal) {
  return ask(["issues"], query, { signal });
}

/** @param {Query} query @param {AbortSignal} signal @returns {Promise<Group[]>} */
export async function groups(query, signal) {
  return (await ask(["drift"], query, { signal })).groups;
}

/** @param {string} key @param {Query} scope @param {AbortSignal} signal @returns {Promise<Group | null>} */
export async function group(key, scope, signal) {
  // A browser would read these as path segments, however they are escaped.
  if (key === "." || key === "..") return null;
  return ask(["drift", key], scope, { signal }).catch(nullIfAbsent);
}

/** @param {string} key @param {Query} scope @param {AbortSignal} signal @returns {Promise<string | null>} */
export async function overlay(key, scope, signal) {
  return (await ask(["drift", key, "overlay"], scope, { signal })).overlay;
}

/** @param {string} key @param {string} period Empty means for good. @returns {Promise<Group>} */
export function mute(key, period) {
  return ask(["drift", key, "mute"], { for: period }, { method: "POST" });
}

/** @param {string} key @returns {Promise<Group>} */
export function unmute(key) {
  return ask(["drift", key, "mute"], {}, { method: "DELETE" });
}

/** @param {string} key @returns {Promise<Group>} */
export function resolve(key) {
  return ask(["drift", key, "resolve"], {}, { method: "POST" });
}
