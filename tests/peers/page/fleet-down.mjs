import assert from "node:assert/strict";

import { click, inBrowser, lists, query, sees, until } from "./browser.mjs";
import { envelope, send } from "./errd.mjs";

await send(envelope("api/ad_hoc_locked", "local", { log_id: "here-1" }));

await inBrowser(async (page) => {
  const fails = async () => {
    await until(
      () => page.locator("main").innerText(),
      /^The fleet did not answer[^]*shard 2 is down[^]*Ask only this errd$/,
    );
    assert.equal(query(page).scope, "fleet");
  };

  await page.goto("");
  await lists(page, ["local"]);
  await click(page, "link", /^Fleet$/);
  await fails();
  await click(page, "link", /^Drift/);
  await fails();
  await click(page, "link", "Ask only this errd");
  await sees(page, "ad_hoc_locked");

  for (const address of ["?id=elsewhere-1", "?drift=000000000000"]) {
    await page.goto(address);
    await click(page, "link", "Look in the whole fleet");
    await fails();
  }

  await click(page, "link", /^Sources/);
  await until(
    () => page.getByRole("region", { name: "Deliveries" }).innerText(),
    /shard 2 is down[^]*failing/,
  );
});
