import assert from "node:assert/strict";

import { inBrowser, sees, until } from "./browser.mjs";
import { ask, envelope, send } from "./errd.mjs";

const markup = (field) =>
  `"'><img src=//127.0.0.1:9/${field} onerror=alert(1)></svg><script>alert(1)</script>`;
const LINK = "javascript:alert(1) http://127.0.0.1:9/console";
const LONG = "w".repeat(190);

const fields = ["type", "subtype", "code", "message", "hint", "log_id"];
const error = Object.fromEntries(fields.map((field) => [field, markup(field)]));
const everywhere = JSON.stringify({
  ok: false,
  error: { ...error, [markup("key")]: [markup("item")], console_url: LINK },
});
const context = { service: markup("service"), command: markup("command") };
const records = [
  ...(await send(everywhere, context)),
  ...(await send(envelope("api/not_found", "left\u202eright\u001b[2J", { hint: LINK }))),
  ...(await send(envelope(`${LONG}/${LONG}`, LONG.repeat(20), { log_id: LONG, [LONG]: LONG }), {
    service: LONG,
  })),
  ...(await send(envelope("__proto__/constructor", "names that objects have"))),
  ...(await send(`Error: ${markup("text")}`, { contract: "lark-cli" })),
  ...(await send(`{"ok":false,"error":{"type":"api","message":"<script>alert(1)</script><b`)),
];
assert.equal(records.length, 6);
const { groups } = await ask("drift?level=info");
const { issues } = await ask("issues");

await inBrowser(
  async (page, offences) => {
    // Within the page, which is quicker than loading it for each of so many screens.
    const visit = async (parameters) => {
      await page.evaluate(
        (search) => {
          history.pushState(null, "", `?${search}`);
          dispatchEvent(new PopStateEvent("popstate"));
        },
        String(new URLSearchParams(parameters)),
      );
      await page.locator("main[aria-busy=false]").waitFor();
      assert.equal(
        await page
          .locator("main :is(img, script, b, [onerror]), main a[href]:not([href^='?'], [href='./'])")
          .count(),
        0,
      );
      const overflow = await page.evaluate(
        () => document.documentElement.scrollWidth - document.documentElement.clientWidth,
      );
      assert(overflow <= 0, `${page.url()} is ${overflow} pixels too wide`);
      return page.locator("main").textContent();
    };
    const shows = (text, wanted) =>
      wanted.forEach((part) => assert(text.includes(part), `no ${part} in ${text}`));

    await page.goto("");
    await sees(page, "Errors over time");
    for (const width of [1280, 320]) {
      await page.setViewportSize({ width, height: 700 });
      shows(await visit({}), ["type", "subtype", "message", "service"].map(markup));
      shows(await visit({ view: "issues" }), ["type", "subtype", "service"].map(markup));
      shows(await visit({ by: "command" }), [markup("command")]);
      for (const { key } of issues) shows(await visit({ issue: key }), [key, "First seen"]);
      const texts = [];
      for (const { id } of records) texts.push(await visit({ id }));
      shows(texts[0], ["type", "subtype", "message", "hint", "service", "command"].map(markup));
      shows(texts[0], [LINK, JSON.stringify(markup("key")), JSON.stringify(markup("item"))]);
      shows(texts[1], ["left\\u202eright\\u001b[2J"]);
      shows(texts[4], [markup("text")]);
      shows(texts[5], ["<script>alert(1)</script><b"]);
      shows(await visit({ view: "drift", level: "info" }), [markup("service")]);
      for (const { key } of groups) shows(await visit({ drift: key }), [key]);
      shows(await visit({ view: "sources" }), [
        "<img src=x onerror=alert(1)>.log",
        "missing/*.log",
        "waiting",
        "Lag",
      ]);
      // The letters keep the markup from being taken for quotes around the id.
      shows(await visit({ id: `a${markup("id")}z` }), [markup("id")]);
      shows(await visit({ where: `pod!=${markup("where")}` }), [markup("where")]);
      for (const name of ["service", "grep", "since", "issue", "by"])
        shows(await visit({ [name]: markup(name) }), [markup(name)]);
    }

    // The policy would stop a slip too, and this test would see it.
    assert.deepEqual(offences, []);
    await assert.rejects(
      page.evaluate(() => (document.body.innerHTML = "<b>")),
      /TrustedHTML/,
    );
    await until(() => offences, ["require-trusted-types-for"]);
    offences.pop();
  },
  { colorScheme: "dark" },
);
