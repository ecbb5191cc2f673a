import assert from "node:assert/strict";
import { once } from "node:events";
import http from "node:http";

import { click, hasFocus, inBrowser, lists, sees, until } from "./browser.mjs";
import { envelope, send } from "./errd.mjs";

const { ERRD_URL, ERRD_TOKEN, ERRD_INGEST_TOKEN } = process.env;
const PREFIX = "/tools/errd";

const addresses = [];
let isDown = false;
const proxy = http.createServer((request, response) => {
  const { url, method, headers } = request;
  addresses.push(url);
  if (isDown || !url.startsWith(`${PREFIX}/`)) return response.writeHead(502).end("<h1>Bad gateway</h1>");
  const relay = (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers));
  request.pipe(http.request(ERRD_URL + url.slice(PREFIX.length), { method, headers }, relay));
});
await once(proxy.listen(0, "127.0.0.1").unref(), "listening");
await send(envelope("api/ad_hoc_locked", "private", { log_id: "guarded-1" }));

await inBrowser(
  async (page) => {
    const input = page.getByLabel("Token", { exact: true });
    const enter = async (token) => {
      await input.fill(token);
      await input.press("Enter");
    };

    await page.goto("?id=guarded-1");
    await until(() => hasFocus(input), true);
    await enter("a guess");
    await sees(page, "The token is wrong");
    await enter(ERRD_INGEST_TOKEN);
    await sees(page, "The ingest token cannot read");
    await enter(` ${ERRD_TOKEN} `);
    await lists(page, ["private"]);

    assert(await hasFocus(page.getByRole("searchbox", { name: "record id" })));
    await page.reload();
    await lists(page, ["private"]);
    const kept = await page.evaluate(() => [
      Object.values(sessionStorage),
      localStorage.length,
      document.cookie,
    ]);
    assert.deepEqual(kept, [[ERRD_TOKEN], 0, ""]);

    await click(page, "link", /^Drift/);
    await click(page, "button", "Mute");
    await sees(page, "muted until");
    isDown = true;
    await click(page, "link", /^Errors$/);
    await until(() => page.locator("main").innerText(), /errd is unreachable[^]*HTTP status 502/);
    isDown = false;
    await lists(page, ["private"]);

    await click(page, "button", "Forget token");
    await sees(page, "This errd needs a token");
    assert.equal(await page.getByText("private").count(), 0);
    assert.equal(await page.evaluate(() => sessionStorage.length), 0);
    assert.deepEqual(
      [...addresses, page.url()].filter((address) => address.includes(ERRD_TOKEN)),
      [],
    );
  },
  { url: `http://127.0.0.1:${proxy.address().port}${PREFIX}` },
);
