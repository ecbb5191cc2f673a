// Makes one failing call with a real SDK, and prints the error to stderr: call.cjs SDK STYLE URL.
// URL is a mock on loopback. The keys are dummies, and no SDK looks for others.

const { inspect } = require("node:util");

const [sdk, style, url] = process.argv.slice(2);

const calls = {
  anthropic() {
    const { Anthropic } = require("@anthropic-ai/sdk");
    const client = new Anthropic({ baseURL: url, apiKey: "dummy", maxRetries: 0 });
    return client.messages.create({ model: "any", max_tokens: 1, messages: [] });
  },
  stripe() {
    const Stripe = require("stripe");
    const { hostname, port } = new URL(url);
    const client = new Stripe("dummy", { protocol: "http", host: hostname, port, maxNetworkRetries: 0, telemetry: false });
    return client.paymentIntents.create({ amount: 100, currency: "eur" });
  },
};

calls[sdk]().catch((error) => {
  if (style === "console") {
    console.error("the call failed:", error);
  } else if (style === "colours") {
    console.error(inspect(error, { colors: true }));
  } else if (style === "cause") {
    console.error(new Error("the order failed", { cause: error }));
  } else if (style === "json") {
    console.error(JSON.stringify({ level: "error", msg: inspect(error) }));
  } else {
    throw error;
  }
});
