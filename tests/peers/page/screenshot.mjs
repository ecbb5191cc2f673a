// Makes the pictures in docs/images. Give it an errd that has no records:
//   errd run --data-dir "$(mktemp -d)" &
//   ERRD_URL=http://127.0.0.1:3773 NODE_PATH=target/peers/node_modules node tests/peers/page/screenshot.mjs

import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";

import { inBrowser, sees } from "./browser.mjs";
import { ask } from "./errd.mjs";
import { sendSample } from "./sample.mjs";

assert.equal(
  (await ask("status")).store.records,
  0,
  "this errd has records; start one on an empty directory",
);
await sendSample();
await inBrowser(
  async (page) => {
    const save = (name) =>
      page.screenshot({ path: fileURLToPath(new URL(`../../../docs/images/${name}.png`, import.meta.url)) });
    await page.goto("");
    await sees(page, "Recent records");
    await save("page");
    await page.setViewportSize({ width: 1280, height: 540 });
    await page.goto("?view=issues&since=12h");
    await sees(page, "First seen");
    await save("issues");
  },
  { viewport: { width: 1280, height: 860 } },
);
