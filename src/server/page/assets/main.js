// Shows the view that the address names, and keeps it up to date.

import * as api from "./api.js";
import { byId, show } from "./dom.js";
import {
  failure,
  forgetButton,
  liveButton,
  scopes,
  staleWarning,
  storeWarning,
  tabs,
  tokenForm,
} from "./frame.js";
import { Route, followAddress, navigate } from "./route.js";
import { SECOND, now } from "./time.js";
import { DriftView } from "./view-drift.js";
import { ErrorsView } from "./view-errors.js";
import { GroupView } from "./view-group.js";
import { IssuesView } from "./view-issues.js";
import { LookupView } from "./view-lookup.js";
import { SourcesView } from "./view-sources.js";
import { say, sentence } from "./widgets.js";

/** @import { Shell, Status, View } from "./types.js" */

/** @type {Record<Route["view"], new (shell: Shell) => View>} */
const VIEWS = {
  errors: ErrorsView,
  issues: IssuesView,
  lookup: LookupView,
  drift: DriftView,
  group: GroupView,
  sources: SourcesView,
};

const LOCAL_INTERVAL = 2 * SECOND;
const FLEET_INTERVAL = 10 * SECOND;
const LONGEST_INTERVAL = 30 * SECOND;
/** Between updates the page waits this many times as long as an update took, so that watching errd does not slow it. */
const REST = 5;

const main = byId("main");
const search = /** @type {HTMLInputElement} */ (byId("search"));

let route = new Route({});
/** @type {View} */
let view;
/** @type {Status | null} */
let status = null;
/** When the view last loaded. @type {number | null} */
let loaded = null;
/** Why the latest update failed. @type {Error | null} */
let error = null;
/** Where the reader was, if they came by Back or Forward. @type {number | undefined} */
let formerScroll;
let isPaused = false;
let update = new AbortController();
let timer = 0;

/** @param {Route} next @param {number | undefined} scroll */
function visit(next, scroll) {
  [route, formerScroll] = [next, scroll];
  view = new VIEWS[route.view]({ route, redraw: draw, act });
  search.value = route.get("id") ?? "";
  [loaded, error] = [null, null];
  draw();
  refresh();
}

async function refresh() {
  const { signal } = cancelUpdate();
  const started = performance.now();
  const isArrival = loaded === null && error === null;
  try {
    status = await api.status(signal);
    await view.load(status, signal);
    if (signal.aborted) return;
    [loaded, error] = [now(), null];
  } catch (thrown) {
    if (signal.aborted) return;
    error = /** @type {Error} */ (thrown);
    if (refusal()) [status, loaded] = [null, null];
  }
  draw();
  if (refusal()) return byId("token").focus();
  // A filter that is still there after it was clicked keeps its place on the screen.
  if (isArrival) scrollTo(0, formerScroll ?? (main.querySelector(":focus") ? scrollY : 0));
  const rest = Math.min(LONGEST_INTERVAL, REST * (performance.now() - started));
  timer = setTimeout(tick, Math.max(route.isFleet ? FLEET_INTERVAL : LOCAL_INTERVAL, rest));
}

function cancelUpdate() {
  clearTimeout(timer);
  update.abort();
  return (update = new AbortController());
}

function tick() {
  if (!isPaused && !document.hidden && !refusal()) refresh();
}

function refusal() {
  return error instanceof api.ApiError && error.wantsToken ? error : null;
}

/** @type {Shell["act"]} */
async function act(action) {
  try {
    await action();
    // An update that was already on its way knows nothing of the action.
    if (!isPaused) refresh();
  } catch (thrown) {
    say(`That did not work. ${sentence(/** @type {Error} */ (thrown).message)}`);
  }
  draw();
}

function togglePause() {
  isPaused = !isPaused;
  tick();
  draw();
}

function draw() {
  const refused = refusal();
  const controls = [
    scopes(route, status),
    forgetButton(refresh),
    liveButton(isPaused, error !== null, togglePause),
  ];
  show(byId("nav"), tabs(route, status));
  show(byId("controls"), !refused && controls);
  show(byId("trouble"), error && loaded !== null && staleWarning(error, route, loaded));
  document.title = `${view.title} · errd`;
  // The previous view stays, dimmed, while the next one loads: a quick answer then causes no flash.
  main.ariaBusy = String(loaded === null && !error);
  if (refused) {
    show(main, tokenForm(refused, refresh));
  } else if (status && loaded !== null) {
    show(main, content(status));
  } else if (error) {
    show(main, failure(error, route));
  }
}

/** @param {Status} status */
function content(status) {
  try {
    return [storeWarning(status), view.render(status)];
  } catch (thrown) {
    // The previous screen must not stay up as if it were live.
    reportError(thrown);
    return failure(/** @type {Error} */ (thrown), route);
  }
}

byId("search-form").addEventListener("submit", (event) => {
  event.preventDefault();
  navigate(route.to({ id: search.value }));
  search.select();
});

addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.ctrlKey || event.metaKey || event.target instanceof HTMLInputElement) return;
  event.preventDefault();
  search.focus();
  search.select();
});

document.addEventListener("visibilitychange", tick);
followAddress(visit);
// The next id that is pasted replaces the one in the link.
search.select();
