// Amounts as people read them.

const EXACT = new Intl.NumberFormat("en");
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 });

/** `12,345` @param {number} count */
export function exact(count) {
  return EXACT.format(count);
}

/** `12.3K` @param {number} count */
export function compact(count) {
  return COMPACT.format(count);
}

/** `1 record`, `2 records` @param {number} count @param {string} noun */
export function counted(count, noun) {
  return `${exact(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/** `1.5 MiB` @param {number} count */
export function bytes(count) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, count)) / 10));
  return `${(count / 1024 ** power).toFixed(Math.sign(power))} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

/** A length in a chart. @param {number} fraction */
export function percent(fraction) {
  return `${(100 * fraction).toFixed(3)}%`;
}

/** @param {number[]} counts */
export function sum(counts) {
  return counts.reduce((total, count) => total + count, 0);
}
