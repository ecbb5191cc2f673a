import assert from "node:assert/strict";
import { execSync } from "node:child_process";

import { click, hasFocus, inBrowser, lists, sees, until } from "./browser.mjs";
import { envelope, send } from "./errd.mjs";

await inBrowser(async (page) => {
  await page.clock.install();
  const sendOne = (message) => send(envelope("api/not_found", message));
  let [requests, answers] = [0, 0];
  page.on("request", () => requests++);
  page.on("requestfinished", () => answers++);
  page.on("requestfailed", () => answers++);
  /** Skips the wait between two updates, but not the wait for an answer, which would time out. */
  const skip = () => until(() => requests - answers, 0).then(() => page.clock.fastForward(5000));
  const soon = (pattern) => until(() => skip().then(() => page.locator("body").innerText()), pattern);

  // The command that the empty page offers works as it stands, and its record appears unasked.
  await page.goto("");
  await sees(page, "No errors yet");
  execSync(await page.locator("pre", { hasText: "curl" }).innerText(), {
    stdio: "pipe",
    env: { PATH: process.env.PATH },
  });
  await lists(page, ["not there"]);

  const search = page.getByRole("searchbox", { name: "record id" });
  await search.pressSequentially("half an i");
  await sendOne("second");
  await soon(/2 errors[^]*second/);
  assert(await hasFocus(search));
  assert.equal(await search.inputValue(), "half an i");

  // While a record is open, new ones wait behind a button, and focus, scroll and selection stay.
  await page.setViewportSize({ width: 1200, height: 500 });
  const row = page.locator(".row").first();
  await row.click();
  await page.locator(".message").selectText();
  const place = await row.boundingBox();
  await sendOne("third");
  await soon(/3 errors[^]*Show 1 new/);
  await lists(page, ["second", "not there"]);
  assert.deepEqual(await row.boundingBox(), place);
  assert.equal(await page.evaluate(() => String(getSelection())), "second");
  await click(page, "button", "Show 1 new");
  await lists(page, ["third", "second", "not there"]);
  await page.locator(".row[aria-expanded=true]").click();

  const hide = (hidden) =>
    page.evaluate((value) => {
      Object.defineProperty(document, "hidden", { value, configurable: true });
      document.dispatchEvent(new Event("visibilitychange"));
    }, hidden);
  for (const [pause, resume, message] of [
    [() => hide(true), () => hide(false), "while hidden"],
    [() => click(page, "button", "Live"), () => click(page, "button", "Paused"), "while paused"],
  ]) {
    await pause();
    // An update that had begun may finish; then a whole interval passes with no request.
    await until(async () => {
      const before = requests;
      await skip();
      await page.waitForTimeout(300);
      return requests - before;
    }, 0);
    await sendOne(message);
    await resume();
    await soon(new RegExp(message));
  }

  await page.context().setOffline(true);
  await soon(/Retrying[^]*while paused[^]*errd is unreachable.*What you see is from/);
  await page.context().setOffline(false);
  await send(Array.from({ length: 1200 }, (_, number) => envelope("api/not_found", `burst ${number}`)));
  await soon(/1,205 errors[^]*burst 1199/);
  await until(() => page.getByText("unreachable").count(), 0);
});
