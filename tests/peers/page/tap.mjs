import { inBrowser, until } from "./browser.mjs";

await inBrowser(async (page) => {
  await page.goto("?view=sources");
  const row = () => page.getByRole("row").filter({ hasText: "tap 127.0.0.1:" }).innerText();
  await until(row, /following/);

  // Nothing listens at the tap's upstream.
  await fetch(process.env.TAP_URL);
  await until(row, /upstream[^]*failing/i);
  await until(() => page.getByRole("link", { name: /^Sources/ }).innerText(), "Sources 1");
});
