// Small pieces that several views use.

import { byId, html, show, svg } from "./dom.js";
import { percent } from "./numbers.js";
import { SECOND, ago, toSeconds } from "./time.js";

/** @import { Attributes } from "./dom.js" */
/** @import { Route } from "./route.js" */
/** @import { Child } from "./types.js" */

/**
 * Verdicts, levels and states by how much they matter. The word is always shown, so colour only repeats it.
 */
const TONES = {
  good: ["valid", "resolved", "following", "working"],
  warning: ["drift", "warning", "waiting", "reading", "new"],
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

/** A link that hides the records with this value. @param {Route} route @param {string} key @param {string} value */
export function excludeLink(route, key, value) {
  const label = `Exclude ${key} ${value || "none"}`;
  return html("a.exclude", { href: route.excluding(key, value).href, "aria-label": label, title: label });
}

/**
 * A name that loses its start if it does not fit, since URLs and pods' names differ only at their end.
 * @param {string} name
 */
export function keepingEnd(name) {
  return html("span.name.keeps-end", { title: name }, html("bdi", { dir: "ltr" }, name));
}

/**
 * One line of input, which Enter submits.
 * @param {string} label @param {Attributes} attributes @param {(text: string) => void} submit
 */
export function textForm(label, attributes, submit) {
  const usual = { type: "search", placeholder: label, "aria-label": label, autocomplete: "off" };
  /** @param {SubmitEvent & { target: HTMLFormElement }} event */
  const onsubmit = (event) => {
    event.preventDefault();
    submit(/** @type {HTMLInputElement} */ (event.target.elements[0]).value);
  };
  return html("form", { onsubmit }, html("input", { ...usual, autocapitalize: "off", ...attributes }));
}

/**
 * Small bars for counts over time.
 * @param {string} weight A tone. @param {{ count: number, label: string }[]} bars @param {Child} caption
 */
export function trendFigure(weight, bars, caption) {
  const most = Math.max(1, ...bars.map(({ count }) => count));
  const boxes = bars.map(({ count, label }, index) => {
    const height = count === 0 ? 0.04 : Math.max(0.12, count / most);
    const box = {
      x: percent(index / bars.length),
      y: percent(1 - height),
      width: percent(0.75 / bars.length),
      height: percent(height),
    };
    return svg(count === 0 ? "rect.idle" : "rect", box, svg("title", {}, label));
  });
  const picture = svg("svg", { "aria-hidden": true }, boxes);
  return html(`figure.trend.${weight}`, {}, picture, html("figcaption", {}, caption));
}

/**
 * While a list is in use, puts its items back in their former order, so that none slides under the pointer.
 * @param {{ key: string }[]} items They are sorted in place. @param {{ key: string }[]} former
 * @param {string} selector The list's element.
 */
export function keepPlaces(items, former, selector) {
  if (!document.querySelector(`${selector}:is(:hover, :focus-within)`)) return;
  const places = new Map(former.map(({ key }, place) => [key, place]));
  items.sort((a, b) => (places.get(a.key) ?? places.size) - (places.get(b.key) ?? places.size));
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
  return html("time", { datetime: time, title: toSeconds(time) }, ago(time));
}

/** errd's messages start in lower case and have no full stop. @param {string} text */
export function sentence(text) {
  const capitalised = text.startsWith("errd") ? text : text.charAt(0).toUpperCase() + text.slice(1);
  return capitalised + (/[.?!]$/.test(text) ? "" : ".");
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
