import assert from "node:assert/strict";

import { click, clipboard, hasFocus, inBrowser, lists, query, sees, until } from "./browser.mjs";
import { HOUR, ask, envelope, loggedAgo, send } from "./errd.mjs";

await inBrowser(async (page) => {
  await page.goto("?view=drift");
  await sees(page, "No drift");

  const locked = (message, hours) => loggedAgo(hours * HOUR, envelope("api/sheet_locked", message));
  await send([locked("one", 5), locked("two", 2), locked("three", 2)], { service: "sync" });
  await send(envelope("api/not_found", "sent Bearer abcdef0123456789abcdef0123456789", { shard: 4 }));
  const [leak, undeclared] = (await ask("drift")).groups;
  const stored = () => ask(`drift/${undeclared.key}`);

  await page.reload();
  const titles = () => page.locator(".groups h3").allTextContents();
  await until(
    async () => String(await titles()),
    /^Secret or forbidden text.*,Subtype outside the closed set: sheet_locked/,
  );
  assert.equal(await page.locator("#nav .tally").innerText(), "2");
  const row = page.getByRole("listitem").filter({ hasText: "sheet_locked" });
  assert.equal(await row.locator(".trend rect:not(.idle)").count(), 2);
  assert.equal(await row.locator("figcaption").innerText(), "3 times in the last 24 h");

  await row.getByRole("button", { name: "Mute for 7 days" }).press("Enter");
  await sees(row, "muted until");
  const days = (Date.parse((await stored()).muted_until) - Date.now()) / (24 * HOUR);
  assert.equal(Math.round(days), 7);
  assert(await hasFocus(row.getByRole("button", { name: "Unmute" })));
  await page.keyboard.press("Enter");
  await until(async () => (await stored()).state, "firing");

  await click(page, "link", "Everything");
  await until(async () => String(await titles()), /New field: shard/);

  await click(row, "link", "sheet_locked");
  await lists(page, ["three", "two", "one"]);
  assert.deepEqual(query(page), { drift: undeclared.key });
  await sees(page, "If it is meant, declare it");
  const { overlay } = await ask(`drift/${undeclared.key}/overlay`);
  assert.match(overlay, /sheet_locked/);
  await click(page.locator(".snippet"), "button", "Copy");
  await until(() => clipboard(page), overlay);
  await click(page, "button", "Mute for good");
  await sees(page, "muted for good");
  assert.equal((await stored()).state, "muted");
  await click(page, "button", "Resolve");
  await sees(page, "Someone resolved it by hand");
  assert.equal((await stored()).state, "resolved");

  // A group's records are those with its value, whether that is a label or a field's name.
  await send(envelope("api/row_locked", "another subtype"), { service: "sync" });
  await send(envelope("api/not_found", "another field", { zone: "shard" }));
  await click(page, "link", "All records of this group");
  await sees(page, "Recent records");
  await lists(page, ["three", "two", "one"]);
  await page.goto("?view=drift&level=info");
  await click(page, "link", "New field: shard");
  await click(page, "link", "All records of this group");
  await sees(page, "Recent records");
  await lists(page, ["sent Bearer [REDACTED]"]);

  // As an alert links to it.
  await page.goto(`?drift=${leak.key}`);
  await sees(page, "Rotate any credential");
  assert.match(
    await page.locator(".marked.error mark").innerText(),
    /^"message": "sent Bearer \[REDACTED\]"/,
  );

  await send('{"error":{"reason":"fits no contract"}}');
  const stranger = (await ask("drift?level=info")).groups.find(({ rule }) => rule === "no_contract");
  await page.goto(`?drift=${stranger.key}`);
  await sees(page, "errd has no overlay");

  for (const key of ["000000000000", "..", "../status"]) {
    await page.goto(`?drift=${key}`);
    await sees(page, "No drift group has this key");
  }
});
