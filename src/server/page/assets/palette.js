// A category's colour follows from its name alone, so it is the same in every range and on every errd.

import { svg } from "./dom.js";

/** The built-in contracts' categories take the colours in turn, so that no two of one contract share one. */
const COMMON = [
  "api",
  "validation",
  "authorization",
  "network",
  "authentication",
  "internal",
  "config",
  "policy",
  "confirmation",
  "biz",
  "sys",
  "conf",
  "logic",
];
/** The colours in the stylesheet, and the patterns in index.html. */
const COLOURS = 9;
const HATCHES = 3;

/** @typedef {{ colour: string, hatch: number }} Paint */

/** The class that colours a category. @param {string | null} category */
export function colourOf(category) {
  if (!category) return "colour-none";
  if (COMMON.includes(category)) return `colour-${COMMON.indexOf(category) % COLOURS}`;
  const hash = [...category].reduce((hash, letter) => Math.imul(hash ^ letter.charCodeAt(0), 16777619), 0);
  return `colour-${(hash >>> 0) % COLOURS}`;
}

/**
 * Paints categories that are shown together, in an order that does not depend on their counts.
 * Those that share a colour are told apart by hatching.
 * @param {string[]} categories @returns {Map<string, Paint>}
 */
export function paintAll(categories) {
  const others = categories.filter((category) => !COMMON.includes(category)).sort();
  const ordered = [...COMMON.filter((category) => categories.includes(category)), ...others];
  const colours = ordered.map(colourOf);
  return new Map(
    colours.map((colour, index) => {
      const earlier = colours.slice(0, index).filter((other) => other === colour).length;
      return [ordered[index], { colour, hatch: earlier % (HATCHES + 1) }];
    }),
  );
}

/** @param {Paint} paint @param {Record<string, string | number>} box */
export function paintedBox({ colour, hatch }, box) {
  return [
    svg(`rect.paint.${colour}`, box),
    hatch > 0 && svg("rect.hatch", { ...box, fill: `url(#hatch-${hatch})` }),
  ];
}

/** @param {Paint} paint */
export function swatch(paint) {
  return svg(
    "svg.swatch",
    { "aria-hidden": true },
    paintedBox(paint, { width: "100%", height: "100%", rx: 3 }),
  );
}
