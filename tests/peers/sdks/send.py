"""Send envelopes through the real Python SDK: send.py grpc|protobuf. Prints the trace id.

The endpoint, headers, compression and service name come from the standard OTEL_* variables.
"""

import importlib
import json
import sys

from opentelemetry.sdk.logs import LoggerProvider
from opentelemetry.sdk.logs.export import BatchLogRecordProcessor
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor


def envelope(log_id):
    error = {"type": "api", "subtype": "rate_limit", "code": 99991400, "message": "请稍后再试", "log_id": log_id}
    return {"ok": False, "identity": "bot", "error": error}


def exporter(module, name):
    transport = {"grpc": "grpc", "protobuf": "http"}[sys.argv[1]]
    return getattr(importlib.import_module(f"opentelemetry.exporter.otlp.proto.{transport}.{module}"), name)()


logs, traces = LoggerProvider(), TracerProvider()
logs.add_log_record_processor(BatchLogRecordProcessor(exporter("log_exporter", "OTLPLogExporter")))
traces.add_span_processor(BatchSpanProcessor(exporter("trace_exporter", "OTLPSpanExporter")))
logger, tracer = logs.get_logger("sync"), traces.get_tracer("sync")

with tracer.start_as_current_span("job") as job:
    logger.emit(body="starting")
    logger.emit(body=f"the call failed: {json.dumps(envelope('TEXT'))}")
    logger.emit(body=envelope("STRUCTURED"))
    logger.emit(body="the call failed", attributes={"stderr": json.dumps(envelope("ATTRIBUTE"))})
    for line in json.dumps(envelope("LINES"), indent=2).splitlines():
        logger.emit(body=line)
        logs.force_flush()
    try:
        with tracer.start_as_current_span("call"):
            raise RuntimeError(json.dumps(envelope("EXCEPTION")))
    except RuntimeError:
        print(f"{job.get_span_context().trace_id:032x}")

logs.shutdown()
traces.shutdown()
