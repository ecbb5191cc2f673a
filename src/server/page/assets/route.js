// The address holds all that chooses what is shown, so that any screen can be shared as a link.
// Only its query changes, which lets the page live under any path.

/** Filters on a name. An empty one matches the records that have none. */
export const NAME_FILTERS = ["service", "contract", "category", "subtype"];
/** The filters that the overview's rollups can apply, and those that only the list can. */
export const ROLLUP_FILTERS = [...NAME_FILTERS, "verdict"];
export const LIST_FILTERS = ["code", "rule", "grep"];

const PARAMETERS = [
  "id",
  "drift",
  "view",
  "level",
  ...ROLLUP_FILTERS,
  ...LIST_FILTERS,
  "since",
  "until",
  "scope",
];

/** @typedef {Record<string, string | null>} Changes Null removes a parameter. */

export class Route {
  /** @type {Record<string, string>} */
  #values = {};

  /** @param {Changes} values */
  constructor(values) {
    for (const name of PARAMETERS) {
      const value = name === "id" ? values.id?.trim() : values[name];
      if (value || (value === "" && NAME_FILTERS.includes(name))) this.#values[name] = value;
    }
  }

  /** @param {string} search */
  static parse(search) {
    return new Route(Object.fromEntries(new URLSearchParams(search)));
  }

  /** @param {string} name @returns {string | null} */
  get(name) {
    return this.#values[name] ?? null;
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

  /** The list of errors with one more filter. @param {string} name @param {string} value */
  narrowed(name, value) {
    return this.view === "errors" ? this.with({ [name]: value }) : this.to({ [name]: value });
  }

  /**
   * This screen with a filter set, or cleared if it has that value.
   * @param {string} name
   * @param {string} value
   */
  toggled(name, value) {
    return this.with({ [name]: this.get(name) === value ? null : value });
  }

  get view() {
    if (this.get("id")) return "lookup";
    if (this.get("drift")) return "group";
    const view = this.get("view");
    return view === "drift" || view === "sources" ? view : "errors";
  }

  /** The parameter that every request for records and drift carries. */
  get scope() {
    return this.pick(["scope"]);
  }

  get isFleet() {
    return this.get("scope") === "fleet";
  }

  get href() {
    const query = new URLSearchParams(this.#values).toString().replaceAll("%3A", ":");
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
