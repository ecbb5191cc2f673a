// Small pieces that several views use.

import { byId, html, show } from "./dom.js";
import { SECOND, ago } from "./time.js";

/** @import { Route } from "./route.js" */
/** @import { Child } from "./types.js" */

/**
 * Verdicts, levels and states by how much they matter. The word is always shown, so colour only repeats it.
 */
const TONES = {
  good: ["valid", "resolved", "following", "working"],
  warning: ["drift", "warning", "waiting", "reading"],
  error: ["invalid", "error", "unreadable", "failing"],
};

/** @param {string} word */
export function tone(word) {
  return Object.entries(TONES).find(([, words]) => words.includes(word))?.[0] ?? "neutral";
}

/** @param {string} word */
export function badge(word) {
  return html(`span.badge.${tone(word)}`, {}, word);
}

/**
 * Links lead only to routes, so no URL from input can become one.
 * @param {Route} route
 * @param {Child} label
 */
export function link(route, label) {
  return html("a", { href: route.href }, label);
}

/** @param {string} label @param {() => void} onclick */
export function button(label, onclick) {
  return html("button.button", { type: "button", onclick }, label);
}

/** Links of which at most one is current. @param {string} label @param {[Child, Route, boolean][]} choices */
export function switcher(label, choices) {
  const links = choices.map(([name, route, isCurrent]) =>
    html("a", { href: route.href, "aria-current": isCurrent }, name),
  );
  return html("div.switcher", { role: "group", "aria-label": label }, links);
}

/** @param {string} title @param {Child} aside @param {Child[]} content */
export function card(title, aside, ...content) {
  const heading = html("div.card-head", {}, html("h2", {}, title), aside);
  return html("section.card", { "data-key": title, "aria-label": title }, heading, content);
}

/**
 * Says why there is nothing to show, and what to do next.
 * @param {string} title
 * @param {Child[]} paragraphs
 */
export function empty(title, ...paragraphs) {
  const said = paragraphs.filter(Boolean).map((paragraph) => html("p", {}, paragraph));
  return html("div.empty", {}, html("h2", {}, title), said);
}

/** @param {"neutral" | "warning" | "error"} weight @param {Child[]} content */
export function note(weight, ...content) {
  return html(`p.note.${weight}`, {}, content);
}

/** Names and values; those with no value are left out. @param {[string, Child][]} rows */
export function facts(rows) {
  const known = rows.filter(([, value]) => value);
  return html(
    "dl.facts",
    {},
    known.map(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]),
  );
}

/** How long ago, with the instant in a tooltip. @param {string} time */
export function age(time) {
  return html("time", { datetime: time, title: time }, ago(time));
}

/** errd's messages start in lower case and have no full stop. @param {string} text */
export function sentence(text) {
  return text.charAt(0).toUpperCase() + text.slice(1) + (/[.?!]$/.test(text) ? "" : ".");
}

/** errd's own advice, with what stands between backticks set as code. @param {string} text */
export function advice(text) {
  return text.split(/`([^`]+)`/).map((part, index) => (index % 2 === 1 ? html("code", {}, part) : part));
}

/** @param {string} text */
export function snippet(text) {
  return html(
    "div.snippet",
    {},
    html("pre", {}, text),
    copyButton("Copy", () => text),
  );
}

/** @param {string} label @param {() => string} text */
export function copyButton(label, text) {
  return button(label, async () =>
    say((await copy(text())) ? "Copied." : "The browser did not allow copying."),
  );
}

/** @param {string} text */
async function copy(text) {
  if (isSecureContext)
    return navigator.clipboard.writeText(text).then(
      () => true,
      () => false,
    );
  // The clipboard API is missing on a page that another machine serves over plain HTTP.
  document.oncopy = (event) => {
    event.clipboardData?.setData("text/plain", text);
    event.preventDefault();
  };
  const isCopied = document.execCommand("copy");
  document.oncopy = null;
  return isCopied;
}

let silence = 0;

/**
 * Shows the outcome of an action for as long as it takes to read, and tells screen readers.
 * @param {string} text
 */
export function say(text) {
  show(byId("said"), html("p.toast", {}, text));
  clearTimeout(silence);
  silence = setTimeout(() => show(byId("said"), null), (2 + text.length / 15) * SECOND);
}
