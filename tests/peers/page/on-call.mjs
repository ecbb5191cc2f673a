// Three incidents, each answered in at most three steps. `tests/support/incidents.rs` wrote the logs.

import assert from "node:assert/strict";
import { appendFileSync } from "node:fs";

import { click, drag, inBrowser, lists, sees, until } from "./browser.mjs";

const { CUSTOMER_ID, SYNC_LOG, DRIFTING_LINE } = process.env;

await inBrowser(async (page) => {
  const region = (name) => page.getByRole("region", { name, exact: true });
  const values = (name) => region(name).locator(".entry").allTextContents();

  // "A customer gave me this id." Step 1: paste it.
  await page.goto("");
  await sees(page, "Recent records");
  await page.keyboard.type(`"${CUSTOMER_ID}".\n`);
  await lists(page, ["the payment timed out"]);
  const record = await page.locator(".record").innerText();
  assert.match(record, /Version\s+1\.4\.1/);
  assert.match(record, /Pod\s+web-6b7f9-old/);
  assert.doesNotMatch(record, /\.\d{4,}Z/);
  const before = await region("Lines before").locator(".line").allTextContents();
  assert.deepEqual(before, ["charging card <b>visa</b>", "the bank took 30s"]);
  // Step 2: what else failed at that time?
  await click(page, "link", "Errors in the minute around it");
  await lists(page, ["order 300 could not be loaded", "the payment timed out"]);

  // "Errors spiked after a deploy: which is new, and in which version?" Step 1: drag over the spike.
  await page.goto("");
  await drag(page, page.locator(".plot svg"), 0.93, 1);
  await sees(page.locator(".chips"), "time");
  // Step 2: open the issues.
  await click(page, "link", /^Issues$/);
  const rows = page.locator(".issues > li");
  await until(
    () => rows.locator("h3").allTextContents(),
    ["new cannot read <*> of null in cart <*>", "order <*> could not be loaded"],
  );
  assert.deepEqual(await rows.first().locator(".version").allTextContents(), ["1.4.2"]);
  assert.deepEqual(await rows.last().locator(".version").allTextContents(), ["1.4.2", "1.4.1"]);
  // Step 3: open the new one, to see its pods.
  await click(page, "link", "cannot read");
  await until(() => values("Pods"), ["web-84c5d-aaaaa211", "web-84c5d-bbbbb210"]);
  assert.deepEqual(await values("Versions"), ["1.4.2421"]);

  // "I fixed the producer; tell me if it comes back." Step 1: open the drift.
  await page.goto("");
  await click(page, "link", /^Drift/);
  const group = page.getByRole("listitem").filter({ hasText: "ad_hoc_locked" });
  // Step 2: resolve it.
  await click(group, "button", "Resolve");
  await until(() => group.innerText(), /resolved\s+Someone resolved it by hand/);
  await until(() => page.locator("#nav .tally").count(), 0);
  appendFileSync(SYNC_LOG, DRIFTING_LINE);
  await until(() => group.innerText(), /firing\s+3 times/);
  await until(() => page.locator("#nav .tally").allTextContents(), ["1"]);
});
