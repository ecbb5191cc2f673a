// The address holds all that chooses what is shown, so that any screen can be shared as a link.
// Only its query changes, which lets the page live under any path.

/** Filters on a name. An empty one matches the records that have none. */
const NAME_FILTERS = ["service", "contract", "category", "subtype", "code"];
/** The filters that have a parameter of their own. Any other is a condition in `where`. */
export const OWN_FILTERS = [...NAME_FILTERS, "verdict", "rule", "issue", "grep"];
export const FILTERS = [...OWN_FILTERS, "where"];
export const RANGE = ["since", "until"];

const PARAMETERS = ["id", "drift", "view", "level", "new", ...FILTERS, "by", ...RANGE, "scope"];

/** @import { Query } from "./api.js" */
/** @typedef {Record<string, string | string[] | null>} Changes Null removes a parameter. Only `where` is a list. */

/** @param {Query} query A list repeats its parameter. */
export function queryString(query) {
  const pairs = Object.entries(query).flatMap(([name, values]) => [values].flat().map((one) => [name, one]));
  return new URLSearchParams(pairs).toString();
}

export class Route {
  /** @type {Query} */
  #values = {};

  /** @param {Changes} values */
  constructor(values) {
    for (const name of PARAMETERS) {
      let value = values[name];
      if (value === null || value === undefined) continue;
      if (Array.isArray(value)) value = [...new Set(value)].filter(Boolean);
      else if (name === "id") value = value.trim();
      if (value.length > 0 || NAME_FILTERS.includes(name)) this.#values[name] = value;
    }
  }

  /** @param {string} search */
  static parse(search) {
    const parameters = new URLSearchParams(search);
    return new Route({ ...Object.fromEntries(parameters), where: parameters.getAll("where") });
  }

  /** @param {string} name @returns {string | null} */
  get(name) {
    const value = this.#values[name];
    return typeof value === "string" ? value : null;
  }

  /** Each is `KEY=VALUE` or `KEY!=VALUE`. */
  get conditions() {
    return [this.#values.where ?? []].flat();
  }

  /** The parameters among these that are set. @param {string[]} names */
  pick(names) {
    return Object.fromEntries(Object.entries(this.#values).filter(([name]) => names.includes(name)));
  }

  /** This screen, changed. @param {Changes} changes */
  with(changes) {
    return new Route({ ...this.#values, ...changes });
  }

  /** Another screen in the same scope. @param {Changes} values */
  to(values) {
    return new Route({ ...this.scope, ...values });
  }

  /** The list of errors: this screen if it is that list, and otherwise the unfiltered one. @returns {Route} */
  get errors() {
    return this.view === "errors" ? this : this.to({});
  }

  /** Whether only records with this value are shown. @param {string} key @param {string} value */
  requires(key, value) {
    return (key !== "grep" && this.get(key) === value) || this.conditions.includes(`${key}=${value}`);
  }

  /** This screen with only the records that have this value. @param {string} key @param {string} value */
  requiring(key, value) {
    const hasOwnParameter = key !== "grep" && OWN_FILTERS.includes(key);
    const cleared = this.#without(key, value);
    if (hasOwnParameter && (value || NAME_FILTERS.includes(key))) return cleared.with({ [key]: value });
    return cleared.withCondition(`${key}=${value}`);
  }

  /** This screen without the records that have this value. @param {string} key @param {string} value */
  excluding(key, value) {
    return this.#without(key, value).withCondition(`${key}!=${value}`);
  }

  /** This screen with a value required, or no longer required. @param {string} key @param {string} value */
  toggled(key, value) {
    return this.requires(key, value) ? this.#without(key, value) : this.requiring(key, value);
  }

  /** @param {string} condition */
  withCondition(condition) {
    return this.with({ where: [...this.conditions, condition] });
  }

  /** @param {string[]} conditions */
  withoutConditions(...conditions) {
    return this.with({ where: this.conditions.filter((condition) => !conditions.includes(condition)) });
  }

  /** This screen with no filter about this value. @param {string} key @param {string} value */
  #without(key, value) {
    const route = this.withoutConditions(`${key}=${value}`, `${key}!=${value}`);
    return OWN_FILTERS.includes(key) && this.get(key) === value ? route.with({ [key]: null }) : route;
  }

  get view() {
    if (this.get("id")) return "lookup";
    if (this.get("drift")) return "group";
    const view = this.get("view");
    return view === "issues" || view === "drift" || view === "sources" ? view : "errors";
  }

  /** The parameter that every request for records and drift carries. */
  get scope() {
    return this.pick(["scope"]);
  }

  get isFleet() {
    return this.get("scope") === "fleet";
  }

  get href() {
    const query = queryString(this.#values).replaceAll("%3A", ":");
    return query ? `?${query}` : "./";
  }
}

/** Goes to a route as a link would, without loading the page again. @param {Route} route */
export function navigate(route) {
  if (route.href !== Route.parse(location.search).href) {
    history.replaceState({ scroll: scrollY }, "");
    history.pushState(null, "", route.href);
  }
  dispatchEvent(new PopStateEvent("popstate"));
}

/**
 * Calls back now and whenever the address changes, with the earlier scroll position if the user returns to a screen.
 * @param {(route: Route, scroll: number | undefined) => void} visit
 */
export function followAddress(visit) {
  addEventListener("popstate", (event) => visit(Route.parse(location.search), event.state?.scroll));
  addEventListener("click", (event) => {
    const href = event.target instanceof Element && event.target.closest("a")?.getAttribute("href");
    const wantsNewTab = event.ctrlKey || event.metaKey || event.shiftKey || event.altKey;
    if (!href || wantsNewTab) return;
    event.preventDefault();
    navigate(Route.parse(new URL(href, location.href).search));
  });
  visit(Route.parse(location.search), undefined);
}
