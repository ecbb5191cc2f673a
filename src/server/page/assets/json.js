// JSON as it was written. `JSON.parse` rounds big numbers, drops repeated keys and moves numeric ones first.

/** @import { Json } from "./types.js" */

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[{}[\]]|[^\s{}[\],:"]+/g;

/**
 * Reads an answer that holds records. Each `envelope` stays a tree; the rest become ordinary values.
 * @param {string} text
 */
export function parseRecords(text) {
  // Commas and colons are skipped below, so the built-in parser checks the syntax.
  JSON.parse(text);
  const tokens = text.matchAll(TOKEN);
  const next = () => tokens.next().value?.[0] ?? "";
  return plain(read(next(), next));
}

/** @param {string} token @param {() => string} next @returns {Json} */
function read(token, next) {
  if (token === "{") {
    /** @type {[string, Json][]} */
    const members = [];
    for (let key = next(); key !== "}"; key = next()) members.push([JSON.parse(key), read(next(), next)]);
    return { type: "object", members };
  }
  if (token === "[") {
    const items = [];
    for (let item = next(); item !== "]"; item = next()) items.push(read(item, next));
    return { type: "array", items };
  }
  if (token.startsWith('"')) return { type: "string", text: JSON.parse(token) };
  if (token === "null") return { type: "null", text: token };
  return { type: token === "true" || token === "false" ? "boolean" : "number", text: token };
}

/** @param {Json} json @returns {any} */
function plain(json) {
  if (json.type === "array") return json.items.map(plain);
  if (json.type !== "object") return json.type === "string" ? json.text : JSON.parse(json.text);
  // A tag in the context can be named `envelope` too.
  const isRecord = json.members.some(([key]) => key === "request_ids");
  return Object.fromEntries(
    json.members.map(([key, value]) => [key, isRecord && key === "envelope" ? value : plain(value)]),
  );
}

/** Writes a tree on one line, as a log would hold it. @param {Json} json @returns {string} */
export function stringify(json) {
  if (json.type === "array") return `[${json.items.map(stringify).join()}]`;
  if (json.type !== "object") return json.type === "string" ? JSON.stringify(json.text) : json.text;
  return `{${json.members.map(([key, value]) => `${JSON.stringify(key)}:${stringify(value)}`).join()}}`;
}

/** An envelope as it stood in the log. One that is not JSON is stored as a string. @param {Json} envelope */
export function originalText(envelope) {
  return envelope.type === "string" ? envelope.text : stringify(envelope);
}
