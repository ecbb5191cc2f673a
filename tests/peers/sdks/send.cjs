// Sends envelopes through the real Node SDK: send.cjs grpc|proto|http. Prints the trace id.
// The endpoint, headers, compression and service name come from the standard OTEL_* variables.

const { ROOT_CONTEXT, trace } = require("@opentelemetry/api");
const { OTLPLogExporter } = require(`@opentelemetry/exporter-logs-otlp-${process.argv[2]}`);
const { detectResources, envDetector } = require("@opentelemetry/resources");
const { BatchLogRecordProcessor, LoggerProvider } = require("@opentelemetry/sdk-logs");

const envelope = (id) => ({
  ok: false,
  identity: "bot",
  error: { type: "api", subtype: "rate_limit", code: 99991400, message: "请稍后再试", log_id: id },
});

async function main() {
  const provider = new LoggerProvider({
    resource: detectResources({ detectors: [envDetector] }),
    processors: [new BatchLogRecordProcessor({ exporter: new OTLPLogExporter() })],
  });
  const traceId = "5e0c7a91d3b84f26a1c09e7d2b6f4a38";
  const context = trace.setSpanContext(ROOT_CONTEXT, { traceId, spanId: "1a2b3c4d5e6f7081", traceFlags: 1 });
  const emit = (body, attributes) => provider.getLogger("sync").emit({ body, attributes, context });

  emit("half a character: \ud83d", { none: [], nothing: {}, ratio: NaN });
  emit(`the call failed: ${JSON.stringify(envelope("TEXT"))}`);
  emit(envelope("STRUCTURED"));
  emit("the call failed", { stderr: JSON.stringify(envelope("ATTRIBUTE")) });
  for (const line of JSON.stringify(envelope("LINES"), null, 2).split("\n")) {
    emit(line);
    await provider.forceFlush();
  }
  emit("the call threw", { "exception.message": JSON.stringify(envelope("EXCEPTION")) });
  await provider.shutdown();
  console.log(traceId);
}

main();
