// What a new errd shows: how to send it something.

import { hasToken } from "./api.js";
import { html } from "./dom.js";
import { sourcesCard } from "./view-sources.js";
import { card, empty, link, snippet } from "./widgets.js";

/** @import { Route } from "./route.js" */
/** @import { Status } from "./types.js" */

const SAMPLE = {
  ok: false,
  error: { type: "api", subtype: "not_found", message: "not there", log_id: "demo-1" },
};

/** @param {Status} status @param {Route} route */
export function welcome({ sources, fleet }, route) {
  const base = new URL(".", location.href).href.replace(/\/$/, "");
  const curl = [
    `curl ${base}/api/v1/envelopes`,
    hasToken() && '-H "Authorization: Bearer $ERRD_TOKEN"',
    `-d '${JSON.stringify(SAMPLE)}'`,
  ];
  const otlp = [
    `export OTEL_EXPORTER_OTLP_ENDPOINT=${base} OTEL_EXPORTER_OTLP_PROTOCOL=http/protobuf`,
    hasToken() && 'export OTEL_EXPORTER_OTLP_HEADERS="Authorization=Bearer%20$ERRD_TOKEN"',
  ];
  const ways = [
    ["Post an example", curl.filter(Boolean).join(" \\\n  ")],
    ["Run a command and report its errors", `errd exec --url ${base} -- your-command`],
    ["Follow log files: start errd with their paths", "errd run 'logs/*.log'"],
    ["Send OpenTelemetry logs and traces", otlp.filter(Boolean).join("\n")],
  ];
  const steps = ways.map(([title, command]) => [html("h3", {}, title), snippet(command)]);
  return html(
    "div.welcome",
    {},
    empty(
      "No errors yet",
      "errd is listening. The first one will appear here by itself.",
      fleet && link(route.with({ scope: "fleet" }), "Look in the whole fleet"),
    ),
    sources.length > 0 && sourcesCard(sources),
    card("Send some", null, html("div.card-body", {}, steps)),
  );
}
