import assert from "node:assert/strict";

import { click, clipboard, hasFocus, inBrowser, lists, query, sees, until } from "./browser.mjs";
import { HOUR, envelope, loggedAgo, send } from "./errd.mjs";

// `JSON.parse` would move "2" before "z" and round both numbers.
const EXACT =
  '{"ok":false,"error":{"type":"api","subtype":"not_found","message":"exact","log_id":"exact-1",' +
  '"extra":{"z":1.50,"2":123456789012345678901234567890}}}';
const params = [
  { name: "--a", reason: "good" },
  { name: 7, reason: "bad" },
];

const [old] = await send(
  loggedAgo(200 * HOUR, envelope("api/ad_hoc_locked", "locked", { log_id: "log/1+a b", hint: "try later" })),
  { service: "sync", command: "lark-cli sheets +write" },
);
await send([
  EXACT,
  envelope("validation/invalid_argument", undefined, { log_id: "marks-1", params }),
  envelope("api/not_found", "first try", { log_id: "twice" }),
  envelope("api/not_found", "second try", { log_id: "twice" }),
  envelope("api/not_found", "long", { log_id: "long-1", params: [...Array(1500).fill({}), { name: 7 }] }),
]);
await send('{"error":{"reason":"unheard of"},"request_id":"stranger-1"}');
await send('{"ok":false,"error":{"type":"api","log_id":"torn-1","message":"cut sh');

await inBrowser(async (page) => {
  const search = page.getByRole("searchbox", { name: "record id" });
  const marks = () => page.locator(".marked mark").allTextContents();
  const look = async (id) => {
    await search.fill(id);
    await search.press("Enter");
    await page.locator("main:not([aria-busy=true]) h1", { hasText: id }).waitFor();
  };

  // The box has the focus, and neither the range nor a filter hides an id.
  await page.goto("?category=network&since=15m");
  await until(() => hasFocus(search), true);
  await page.keyboard.type("  log/1+a b ");
  await page.keyboard.press("Enter");
  await lists(page, ["locked"]);
  assert.deepEqual(query(page), { id: "log/1+a b" });
  assert.match(
    await page.locator(".record").innerText(),
    /locked\s+Hint try later[^]*Command\s+lark-cli sheets \+write/,
  );
  assert.deepEqual(await marks(), ['"subtype": "ad_hoc_locked",']);
  assert.match(await page.locator(".marked .finding").innerText(), /^warning: ad_hoc_subtype /);

  await click(page, "button", "Copy link");
  await sees(page, "Copied.");
  await page.goto(await clipboard(page));
  await lists(page, ["locked"]);
  assert.equal(await search.inputValue(), old.id);

  await look("exact-1");
  assert.match(
    await page.locator(".envelope").innerText(),
    /\n {6}"z": 1\.50,\n {6}"2": 123456789012345678901234567890\n/,
  );
  await click(page, "button", "Copy envelope");
  await until(() => clipboard(page), EXACT);

  await look("marks-1");
  assert.deepEqual(await marks(), ['"name": 7,', '"message": missing']);
  await look("long-1");
  assert.deepEqual(await marks(), ['"name": 7']);
  await sees(page, /more lines not shown/);
  await look("stranger-1");
  assert.match(await page.locator(".envelope").innerText(), /info: no_contract/);
  await look("torn-1");
  await sees(page, "did not end as JSON");

  await look("twice");
  await lists(page, ["second try", "first try"]);
  await page.locator(".row").last().press("Enter");
  await until(() => page.locator(".message").allTextContents(), ["second try", "first try"]);
  await page.keyboard.press("/");
  await page.keyboard.type("first t");
  await page.keyboard.press("Enter");
  await sees(page, "No record has this id");
  await click(page, "link", "Search for it as text");
  await lists(page, ["first try"]);

  // What was copied around an id does not count, unless it is part of the id.
  await send([envelope("api/not_found", "with a stop", { log_id: "twice." })]);
  await look("twice.");
  await lists(page, ["with a stop"]);
  await search.fill("`twice`,");
  await search.press("Enter");
  await lists(page, ["second try", "first try"]);

  // The lines before, and tags that are named like other fields. They are added to errd's answer here.
  await send(envelope("api/not_found", "with context", { log_id: "context-1" }));
  await page.route("**/records?request_id=context-1*", async (route) => {
    const answer = await (await route.fetch()).json();
    answer.records[0].context = { before: ["one <b>", "two"], service: "inner", envelope: "sealed" };
    await route.fulfill({ json: answer });
  });
  await look("context-1");
  const before = page.getByRole("region", { name: "Lines before" }).locator(".line");
  assert.deepEqual(await before.allTextContents(), ["one <b>", "two"]);
  const target = (name) => page.getByRole("link", { name, exact: true }).getAttribute("href");
  assert.equal(await target("inner"), "?where=context.service%3Dinner");
  assert.equal(await target("sealed"), "?where=envelope%3Dsealed");

  // An id that is still on its way.
  await look("late-1");
  await sees(page, "No record has this id");
  await send(envelope("api/not_found", "late", { log_id: "late-1" }));
  await until(() => page.locator(".message").allTextContents(), ["late"]);
});
