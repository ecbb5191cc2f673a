// Saves the records that match the filters as a file, in the forms that `errd query --format` prints.

import * as api from "./api.js";
import { html, printable } from "./dom.js";
import { originalText, stringify } from "./json.js";
import { counted, exact } from "./numbers.js";
import { MINUTE, iso, now } from "./time.js";
import { say } from "./widgets.js";

/** @import { ErrorRecord, Shell } from "./types.js" */
/** @typedef {{ extension: string, head: string, line: (record: ErrorRecord) => string }} Format */

/** The file is built in the browser's memory, so it ends after the page of records that reaches either limit. */
const RECORDS = 10_000;
const CHARACTERS = 100_000_000;
const PAGE = 1000;

/** @type {Record<string, (record: ErrorRecord) => unknown>} */
const CSV_COLUMNS = {
  id: (record) => record.id,
  time: (record) => record.time,
  received: (record) => record.received,
  instance: (record) => record.instance,
  source: (record) => record.source,
  service: (record) => record.service,
  contract: (record) => record.contract,
  category: (record) => record.category,
  subtype: (record) => record.subtype,
  code: (record) => record.code,
  message: (record) => record.message,
  request_ids: (record) => record.request_ids.join(" "),
  verdict: (record) => record.verdict,
  rules: (record) => [...new Set(record.findings.map(({ rule }) => rule))].sort().join(" "),
  version: (record) => record.context.version,
  pod: (record) => record.context.pod,
  context: (record) => JSON.stringify(record.context),
  envelope: (record) => originalText(record.envelope),
};

/** @type {Record<string, Format>} */
const FORMATS = {
  CSV: {
    extension: "csv",
    // Without a byte-order mark, Excel reads the file in a legacy code page.
    head: `\ufeff${Object.keys(CSV_COLUMNS).join()}\n`,
    line: (record) =>
      Object.values(CSV_COLUMNS)
        .map((value) => csvField(String(value(record) ?? "")))
        .join(),
  },
  JSON: {
    extension: "ndjson",
    head: "",
    line: ({ envelope, ...rest }) => `${JSON.stringify(rest).slice(0, -1)},"envelope":${stringify(envelope)}}`,
  },
};

/**
 * A spreadsheet would run a cell such as `=1+1` as a formula, so it gets an apostrophe. `-32601` does not.
 * @param {string} value
 */
function csvField(value) {
  const isFormula = /^\s*[=+\-@＝＋－＠]/.test(value) && !/^-\d+(\.\d+)?$/.test(value);
  const text = (isFormula ? "'" : "") + printable(value).replaceAll("\t", "\\t");
  return /[",;\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** @param {api.Query} query @param {Shell} shell */
export function downloadButtons(query, shell) {
  return Object.entries(FORMATS).map(([name, format]) => {
    const onclick = () => shell.act(() => download(query, format));
    const attributes = { type: "button", "data-key": name, "aria-label": `Download as ${name}`, onclick };
    return html("button.button.download", attributes, name);
  });
}

/** @param {api.Query} query @param {Format} format */
async function download(query, format) {
  say("Preparing the file…");
  const lines = [];
  let characters = 0;
  /** @type {string | null} */
  let cursor = "";
  while (cursor !== null && lines.length < RECORDS && characters < CHARACTERS) {
    const limit = String(Math.min(PAGE, RECORDS - lines.length));
    const page = await api.records({ ...query, sort: "time", limit, cursor });
    for (const record of page.records) {
      const line = `${format.line(record)}\n`;
      characters += line.length;
      lines.push(line);
    }
    cursor = page.next;
  }
  const time = iso(now()).slice(0, 19).replaceAll(":", "");
  save(new Blob([format.head, ...lines]), `errd-${time}.${format.extension}`);
  say(
    cursor === null
      ? `Saved ${counted(lines.length, "record")}.`
      : `Saved only the newest ${exact(lines.length)}. Narrow the range, or use errd query --limit 0.`,
  );
}

/** @param {Blob} content @param {string} name */
function save(content, name) {
  const href = URL.createObjectURL(content);
  /** @type {HTMLElement} */ (html("a", { href, download: name })).click();
  setTimeout(() => URL.revokeObjectURL(href), MINUTE);
}
