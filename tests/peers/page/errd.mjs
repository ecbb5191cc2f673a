// Sends errd its input, and asks it what it has.

import assert from "node:assert/strict";

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;

export async function ask(route, options = {}) {
  const token = process.env.ERRD_TOKEN;
  const headers = token && { authorization: `Bearer ${token}` };
  const answer = await fetch(`${process.env.ERRD_URL}/api/v1/${route}`, { headers, ...options });
  assert(answer.ok, await answer.clone().text());
  return answer.json();
}

/** Posts lines, and returns their records. */
export async function send(lines, parameters = {}) {
  const body = `${[lines].flat().join("\n")}\n`;
  return (await ask(`envelopes?${new URLSearchParams(parameters)}`, { method: "POST", body })).records;
}

/** A lark-cli envelope. `kind` is `category/subtype`. */
export function envelope(kind, message, fields = {}) {
  const [type, subtype] = kind.split("/");
  return JSON.stringify({ ok: false, identity: "bot", error: { type, subtype, message, ...fields } });
}

/** A line as a container runtime logged it this many milliseconds ago. */
export function loggedAgo(past, line) {
  return `${new Date(Date.now() - past).toISOString()} stderr F ${line}`;
}
