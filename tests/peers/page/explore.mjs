import assert from "node:assert/strict";
import { readFileSync } from "node:fs";

import { click, drag, hasFocus, inBrowser, lists, query, sees, until } from "./browser.mjs";
import { HOUR, envelope, loggedAgo, send } from "./errd.mjs";

const TYPES = "https://errors.shop.example/problems/checkout/payments/";
const FORMULA = '=HYPERLINK("x"), and more';
const problem = (name) => JSON.stringify({ type: TYPES + name, title: name, status: 409, detail: name });
const problems = ["declined", "expired", "fraud", "limit", "retry"];

// The latest comes first, so that the order of arrival is the wrong one.
await send(loggedAgo(1 * HOUR, envelope("api/not_found", FORMULA)), { service: "web", status: 404 });
await send(loggedAgo(11 * HOUR, envelope("api/rate_limit", "busy 1")), { service: "web", status: 429 });
await send(loggedAgo(13 * HOUR, envelope("api/rate_limit", "busy 2")), { service: "web", status: 429 });
await send(loggedAgo(40 * HOUR, envelope("api/rate_limit", "busy 3")), { service: "web", status: 429 });
await send(
  problems.map((name, index) => loggedAgo((20 + index / 10) * HOUR, problem(name))),
  { service: "pay", contract: "rfc9457" },
);
const WEB = [FORMULA, "busy 1", "busy 2"];

await inBrowser(async (page) => {
  const region = (name) => page.getByRole("region", { name, exact: true });
  const conditions = () => new URL(page.url()).searchParams.getAll("where");
  const enter = async (label, text) => {
    await page.getByLabel(label).fill(text);
    await page.keyboard.press("Enter");
  };

  // The list goes by event time, also for a record that arrives late.
  await page.goto("?service=web");
  await lists(page, WEB);
  await send(loggedAgo(30 * HOUR, envelope("api/not_found", "too old")), { service: "web" });
  await send(loggedAgo(5 * HOUR, envelope("api/not_found", "late")), { service: "web" });
  WEB.splice(1, 0, "late");
  await lists(page, WEB);

  // The other values open, and a long name that is cut keeps its end.
  await page.goto("");
  await click(region("Top subtypes"), "link", "2 in others");
  await until(() => region("By subtype").locator("li").count(), 7);
  const edges = await region("Top subtypes")
    .locator(".name", { hasText: "declined" })
    .evaluate((name) => [name, name.firstChild].map((box) => box.getBoundingClientRect().toJSON()));
  assert(edges[1].left < edges[0].left && edges[1].right <= edges[0].right + 1, JSON.stringify(edges));

  // Exclusions and conditions on any key add up, and survive a reload.
  await region("Services").getByRole("link", { name: "Exclude service pay" }).press("Enter");
  await lists(page, WEB);
  await enter("Filter by a key and its value", "status != 429");
  await lists(page, [FORMULA, "late"]);
  assert(await hasFocus(page.getByLabel("Filter by a key and its value")));
  await page.reload();
  assert.deepEqual(conditions(), ["service!=pay", "status!=429"]);
  await click(page, "link", "Remove the filter status is not: 429");
  await lists(page, WEB);
  await enter("Count by any key", "statsu");
  await sees(region("By statsu"), "did you mean status?");
  await enter("Count by any key", "status");
  await click(region("By status"), "link", /^429/);
  await lists(page, ["busy 1", "busy 2"]);

  // A download has what the filters keep, and no formula.
  await page.goto("?service=web&where=status!=429");
  const download = async (format) => {
    const [file] = await Promise.all([page.waitForEvent("download"), click(page, "button", `as ${format}`)]);
    return readFileSync(await file.path(), "utf8").trim().split("\n");
  };
  const records = (await download("JSON")).map((line) => JSON.parse(line));
  assert.deepEqual(
    records.map((record) => record.envelope.error.message),
    [FORMULA, "late"],
  );
  const rows = await download("CSV");
  assert.equal(rows.length, 3);
  assert(rows[0].startsWith("id,time,") && rows[1].includes(`,"'=HYPERLINK(""x""), and more",`), rows[1]);

  // A range is chosen by dragging in either direction, or with the keyboard.
  await page.goto("");
  await drag(page, page.locator(".plot svg"), 0.6, 0.4);
  await lists(page, ["busy 1", "busy 2"]);
  assert.deepEqual(Object.keys(query(page)), ["since", "until"]);
  await page.goBack();
  await lists(page, [...WEB, ...problems]);
  await page.locator(".column[tabindex='0']").focus();
  for (const key of ["ArrowLeft", "Shift+ArrowLeft", "Enter"]) await page.keyboard.press(key);
  await lists(page, ["late", "busy 1"]);
  await page.locator(".column").first().click();
  await lists(page, ["busy 1"]);

  // The issues take the filters along. `busy` began before the range, so it is not new.
  await page.goto("?service=web&where=status!=");
  await click(page, "link", /^Issues$/);
  const titles = () => page.locator(".issues h3").allTextContents();
  await until(titles, ["new =HYPERLINK(<*>), and more", "busy <*>"]);
  assert.equal(await page.locator(".issues > li").last().locator(".trend rect:not(.idle)").count(), 2);
  await click(page, "link", "Only new");
  await until(titles, ["new =HYPERLINK(<*>), and more"]);
  await click(page, "link", "Example");
  await lists(page, [FORMULA]);
});
