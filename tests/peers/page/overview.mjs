import assert from "node:assert/strict";

import { click, hasFocus, inBrowser, lists, query, sees, until } from "./browser.mjs";
import { HOUR, envelope, loggedAgo, send } from "./errd.mjs";

const backlog = Array.from({ length: 60 }, (_, number) => `old ${number}`);
await send(backlog.map((message) => loggedAgo(72 * HOUR, envelope("config/not_configured", message))));
await send(
  [
    loggedAgo(9 * HOUR, envelope("network/timeout", "slow")),
    loggedAgo(3 * HOUR, envelope("api/not_found", "gone")),
    loggedAgo(3 * HOUR, envelope("api/ad_hoc_locked", "locked")),
  ],
  { service: "sync" },
);
await send(envelope("api/rate_limit", "busy", { code: 99991400 }));
const RECENT = ["busy", "locked", "gone", "slow"];

await inBrowser(async (page) => {
  const chart = page.getByRole("region", { name: "Errors over time" });
  const legend = () => chart.locator(".legend li").allTextContents();
  const colour = () =>
    chart
      .getByRole("link", { name: /^network/ })
      .locator("rect")
      .evaluate((box) => getComputedStyle(box).fill);

  await page.goto("");
  await lists(page, RECENT);
  assert.deepEqual(await legend(), ["api3", "network1"]);
  assert.equal(await chart.locator(".column .paint").count(), 3);
  assert.equal(await page.getByRole("group", { name: "Scope" }).count(), 0);
  const networkColour = await colour();

  await click(chart, "link", "network");
  await lists(page, ["slow"]);
  assert.equal(await colour(), networkColour);
  await page.goBack();
  await lists(page, RECENT);

  await click(page.getByRole("region", { name: "Services" }), "link", "sync");
  await lists(page, ["locked", "gone", "slow"]);
  await click(page.getByRole("region", { name: "Verdicts" }), "link", "valid");
  await lists(page, ["gone", "slow"]);
  await click(page.getByRole("region", { name: "Top subtypes" }), "link", "not_found");
  await lists(page, ["gone"]);
  assert.deepEqual(query(page), { service: "sync", subtype: "not_found", verdict: "valid" });
  await page.goBack();
  await lists(page, ["gone", "slow"]);
  await page.goForward();
  await page.reload();
  await lists(page, ["gone"]);
  assert.deepEqual(await legend(), ["api1"]);
  await click(page, "link", "Remove the filter subtype");
  await lists(page, ["gone", "slow"]);
  await click(page, "link", "Clear all");
  await click(page.getByRole("region", { name: "Services" }), "link", "none");
  await lists(page, ["busy"]);

  // The bars, by keyboard.
  await page.goto("");
  await chart.locator(".column[tabindex='0']").focus();
  await page.keyboard.press("ArrowLeft");
  await until(legend, ["api2", "network0"]);
  await page.keyboard.press("Enter");
  await lists(page, ["locked", "gone"]);
  assert.deepEqual(Object.keys(query(page)), ["since", "until"]);

  // An overview cannot filter by text, so a chart would count records that the list leaves out.
  await page.goto("");
  await page.getByLabel("Filter by text").fill("LOCKED");
  await page.keyboard.press("Enter");
  await lists(page, ["locked"]);
  assert(await hasFocus(page.getByLabel("Filter by text")));
  await sees(page, "The chart cannot be narrowed");
  assert.equal(await chart.count(), 0);
  for (const [address, message] of [
    ["?code=99991400", "busy"],
    ["?rule=ad_hoc_subtype", "locked"],
  ]) {
    await page.goto(address);
    await lists(page, [message]);
    assert.deepEqual(await legend(), ["api1"]);
  }

  // A backlog: a range that was asked for stays and points elsewhere, and the default one widens.
  await page.goto("?category=config&since=1h");
  await sees(page, "Other times have 60 errors");
  await page.goto("?category=config");
  await sees(page, "so this shows all time");
  await lists(page, backlog.toReversed().slice(0, 50));
  await page.locator(".row").nth(30).click();
  const recordId = page.locator(".record a").last();
  await recordId.scrollIntoViewIfNeeded();
  const scroll = () => page.evaluate(() => scrollY);
  const before = await scroll();
  await recordId.click();
  await lists(page, ["old 29"]);
  assert(before > 0 && (await scroll()) === 0);
  await page.goBack();
  await until(scroll, before);
  await click(page, "button", "Show older");
  await lists(page, backlog.toReversed());

  await page.goto("?verdict=fine");
  await until(() => page.locator("main").innerText(), /cannot use this link[^]*write one of valid, drift/);
  await click(page, "link", "Start over");
  await lists(page, RECENT);
});
