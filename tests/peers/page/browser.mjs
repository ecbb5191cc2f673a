// Starts Chromium, and fails a test whose page breaks its policy, throws, or asks another origin for anything.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

// Only `require` looks in NODE_PATH.
const { chromium } = createRequire(import.meta.url)("playwright-core");

/** Long enough for a loaded machine; a test that passes never waits this long. */
const TIMEOUT = 40_000;

export function launch() {
  const places = process.env.PATH.split(path.delimiter).map((directory) => path.join(directory, "chromium"));
  const executablePath = process.env.CHROMIUM ?? places.find(existsSync);
  assert(executablePath, "chromium is not on PATH; install it, or set CHROMIUM to a browser");
  return chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
}

export async function inBrowser(scenario, { url = process.env.ERRD_URL, ...options } = {}) {
  const browser = await launch();
  const permissions = ["clipboard-read", "clipboard-write"];
  const context = await browser.newContext({
    baseURL: `${url}/`,
    timezoneId: "UTC",
    permissions,
    ...options,
  });
  context.setDefaultTimeout(TIMEOUT);
  const offences = [];
  await context.exposeFunction("reportViolation", (text) => offences.push(text));
  await context.addInitScript(() =>
    addEventListener("securitypolicyviolation", (event) =>
      globalThis.reportViolation(event.violatedDirective),
    ),
  );
  context.on("request", (request) => request.url().startsWith(`${url}/`) || offences.push(request.url()));
  context.on("weberror", (error) => offences.push(error.error().stack));
  context.on("dialog", (dialog) => offences.push(`a dialog: ${dialog.message()}`));
  const page = await context.newPage();
  try {
    await scenario(page, offences);
    assert.deepEqual(offences, []);
    console.log("passed");
  } catch (error) {
    console.error(`offences: ${offences}\n${page.url()} shows:\n${await page.locator("body").innerText()}`);
    throw error;
  } finally {
    await browser.close();
  }
}

/** Asks until the answer equals `wanted`, or matches it if that is a pattern. */
export async function until(probe, wanted) {
  const check = wanted instanceof RegExp ? assert.match : assert.deepEqual;
  for (const deadline = Date.now() + TIMEOUT; ; await sleep(25)) {
    const answer = await probe();
    try {
      return check(answer, wanted);
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

export function sees(page, text) {
  return page.getByText(text).first().waitFor();
}

export function click(page, role, name) {
  return page.getByRole(role, { name }).first().click();
}

/** Drags across an element, between two fractions of its width. */
export async function drag(page, locator, from, to) {
  const { x, y, width, height } = await locator.boundingBox();
  await page.mouse.move(x + from * width, y + height / 2);
  await page.mouse.down();
  await page.mouse.move(x + to * width, y + height / 2, { steps: 4 });
  await page.mouse.up();
}

/** Waits until the list has rows with these messages. */
export function lists(page, messages) {
  return until(() => page.locator("main:not([aria-busy=true]) .excerpt").allTextContents(), messages);
}

export function query(page) {
  return Object.fromEntries(new URL(page.url()).searchParams);
}

export function hasFocus(locator) {
  return locator.evaluate((element) => element === document.activeElement);
}

export function clipboard(page) {
  return page.evaluate(() => navigator.clipboard.readText());
}
