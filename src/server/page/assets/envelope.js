// An envelope, indented, with each finding marked at its field.

import { html } from "./dom.js";
import { stringify } from "./json.js";
import { counted } from "./numbers.js";
import { advice, tone } from "./widgets.js";

/** @import { Child, Finding, Json } from "./types.js" */
/**
 * @typedef {object} Line
 * @property {number} depth
 * @property {string} path The field that starts or ends here, as findings write it.
 * @property {Json} value
 * @property {string | null} key
 * @property {string} text
 * @property {boolean} isEnd Whether it is the closing bracket of `value`.
 * @property {boolean} hasComma
 * @property {Finding[]} findings
 */

/** Real envelopes have under fifty lines. Past this only the marked ones are drawn; a copy has them all. */
const LINES = 1000;

/** @param {Json} envelope @param {Finding[]} findings */
export function renderEnvelope(envelope, findings) {
  if (envelope.type === "string") {
    return html("div.envelope", {}, html("pre", {}, envelope.text), findings.map(explanation));
  }
  const lines = layOut(envelope, { depth: 0, path: "", key: null, hasComma: false }, []);
  const unplaced = findings.filter((finding) => !markField(lines, finding) && !markAbsence(lines, finding));
  const marked = lines.slice(LINES).filter((line) => line.findings.length > 0);
  const drawn = [...lines.slice(0, LINES), ...marked.slice(0, LINES)];
  const hidden = lines.length - drawn.length;
  return html(
    "div.envelope",
    {},
    unplaced.map(explanation),
    drawn.map(renderLine),
    hidden > 0 && html("div.omitted", {}, `${counted(hidden, "more line")} not shown. A copy has them all.`),
  );
}

/**
 * @param {Json} value
 * @param {Pick<Line, "depth" | "path" | "key" | "hasComma">} place
 * @param {Line[]} lines
 */
function layOut(value, place, lines) {
  const children = childrenOf(value);
  if (!children) {
    lines.push({ ...place, value, text: stringify(value), isEnd: false, findings: [] });
    return lines;
  }
  const [open, close] = value.type === "object" ? "{}" : "[]";
  lines.push({ ...place, value, text: open, isEnd: false, hasComma: false, findings: [] });
  children.forEach(([key, child], index) => {
    const path = key === null ? `${place.path}[]` : prefix(place) + key;
    layOut(child, { depth: place.depth + 1, path, key, hasComma: index < children.length - 1 }, lines);
  });
  lines.push({ ...place, value, key: null, text: close, isEnd: true, findings: [] });
  return lines;
}

/**
 * An empty object has two lines like any other, so that a missing field has a place.
 * @param {Json} value
 * @returns {[string | null, Json][] | null}
 */
function childrenOf(value) {
  if (value.type === "object") return value.members;
  return value.type === "array" && value.items.length > 0 ? value.items.map((item) => [null, item]) : null;
}

/** What the paths of an object's members start with. @param {Pick<Line, "depth" | "path">} object */
function prefix({ depth, path }) {
  return depth === 0 ? "" : `${path}.`;
}

/**
 * A path with `[]` fits every item of an array, so the finding's value picks the ones that are meant.
 * @param {Line[]} lines
 * @param {Finding} finding
 */
function markField(lines, finding) {
  if (!finding.path || finding.rule === "missing_field") return false;
  const fitting = lines.filter((line) => !line.isEnd && line.path === finding.path);
  const meant = fitting.filter((line) => isMeant(line.value, finding));
  for (const line of meant.length > 0 ? meant : fitting) line.findings.push(finding);
  return fitting.length > 0;
}

/** @param {Json} json @param {Finding} finding */
function isMeant(json, { rule, value }) {
  if (rule === "wrong_type")
    return (json.type === "number" && /^-?\d+$/.test(json.text) ? "integer" : json.type) === value;
  if (rule === "secret_leak" || rule === "possible_secret") return stringify(json).includes("[REDACTED]");
  return "text" in json && json.text === value;
}

/**
 * Adds a line for a missing field at the end of each object that lacks it.
 * @param {Line[]} lines
 * @param {Finding} finding
 */
function markAbsence(lines, finding) {
  if (finding.rule !== "missing_field") return false;
  const above = lines.filter(
    (line) => line.isEnd && line.value.type === "object" && finding.path.startsWith(prefix(line)),
  );
  const depth = above.reduce((deepest, line) => Math.max(deepest, line.depth), 0);
  const lacking = above.filter((end) => {
    const key = finding.path.slice(prefix(end).length);
    return end.depth === depth && !childrenOf(end.value)?.some(([name]) => name === key);
  });
  for (const end of lacking.slice(0, LINES)) {
    const key = finding.path.slice(prefix(end).length);
    const line = {
      ...end,
      depth: depth + 1,
      path: finding.path,
      key,
      text: "",
      isEnd: false,
      hasComma: false,
    };
    lines.splice(lines.indexOf(end), 0, { ...line, findings: [finding] });
  }
  return lacking.length > 0;
}

/** @param {Line} line @returns {Child} */
function renderLine({ depth, key, text, value, hasComma, findings }) {
  const code = [
    key !== null && [html("span.key", {}, JSON.stringify(key)), ": "],
    text ? html(`span.${value.type}`, {}, text) : html("span.absent", {}, "missing"),
    hasComma && ",",
  ];
  const line = html("div.line", {}, "  ".repeat(depth), findings.length > 0 ? html("mark", {}, code) : code);
  if (findings.length === 0) return line;
  const worst =
    ["error", "warning"].find((level) => findings.some((finding) => finding.level === level)) ?? "info";
  return html(`div.marked.${tone(worst)}`, {}, line, findings.map(explanation));
}

/** @param {Finding} finding */
function explanation({ level, rule, message }) {
  return html(`p.finding.${tone(level)}`, {}, html("strong", {}, `${level}: ${rule}`), " ", advice(message));
}
