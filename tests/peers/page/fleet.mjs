import assert from "node:assert/strict";

import { click, inBrowser, lists, query, sees, until } from "./browser.mjs";
import { ask } from "./errd.mjs";

await until(async () => (await ask("drift?scope=fleet")).groups.length, 1);
await until(async () => (await ask("records?scope=fleet")).records.length, 1);

await inBrowser(async (page) => {
  await page.goto("?id=elsewhere-1");
  await sees(page, "No record has this id");
  await click(page, "link", "Look in the whole fleet");
  await until(() => page.locator(".record").innerText(), /Instance\s+pod-gone/);

  await click(page, "link", "ad_hoc_locked");
  await sees(page, "Errors over time");
  await lists(page, ["the request failed"]);
  assert.deepEqual(query(page), { subtype: "ad_hoc_locked", scope: "fleet" });

  await click(page, "link", /^Issues$/);
  await click(page, "link", "the request failed");
  await sees(page.getByRole("region", { name: "Issue", exact: true }), "1 time");
  await lists(page, ["the request failed"]);

  await click(page, "link", /^Drift/);
  await sees(page, "on 1 instance");
  await click(page, "link", "ad_hoc_locked");
  await sees(page, "A mute belongs to one errd");
  await lists(page, ["the request failed"]);
  assert.match(await page.locator(".snippet").innerText(), /ad_hoc_locked/);

  await click(page, "link", "This errd");
  await sees(page, "No drift group has this key");
});
