//! The real OpenTelemetry SDKs, over each transport that they have.

use crate::support::peer::peer;
use crate::support::{Daemon, Outcome, Sandbox, log_ids, project_file};

/// Runs a script plain and gzipped, and requires that `errd query` finds all that it sent, by its trace id.
fn sends_every_envelope(program: &str, script: &str, transport: &str) {
    for compression in [None, Some("gzip")] {
        let sandbox = Sandbox::new();
        let daemon = Daemon::start(sandbox.command(&["run"]).env("ERRD_INGEST_TOKEN", "send"));
        let mut sender = peer(program);
        sender.args([&project_file(&format!("tests/peers/sdks/{script}")), transport]).envs([
            ("OTEL_EXPORTER_OTLP_ENDPOINT", daemon.url.as_str()),
            ("OTEL_EXPORTER_OTLP_HEADERS", "authorization=Bearer%20send"),
            ("OTEL_SERVICE_NAME", "billing"),
            ("no_proxy", "127.0.0.1"),
        ]);
        sender.envs(compression.map(|name| ("OTEL_EXPORTER_OTLP_COMPRESSION", name)));
        let sent = Outcome::of(&mut sender).exits(0);

        let records = sandbox.records(&["--request-id", sent.stdout.trim(), "--service", "billing"]);
        let all = ["ATTRIBUTE", "EXCEPTION", "LINES", "STRUCTURED", "TEXT"];
        assert_eq!(log_ids(&records), all, "{compression:?}: {}", sent.stderr);
        assert_eq!(sandbox.records(&[]).len(), all.len());
        for record in records {
            assert_eq!(
                [&record["verdict"], &record["code"], &record["message"]],
                ["valid", "99991400", "请稍后再试"]
            );
        }
    }
}

#[test]
fn python_over_grpc() {
    sends_every_envelope("python3", "send.py", "grpc");
}

#[test]
fn python_over_http_protobuf() {
    sends_every_envelope("python3", "send.py", "protobuf");
}

#[test]
fn node_over_grpc() {
    sends_every_envelope("node", "send.cjs", "grpc");
}

#[test]
fn node_over_http_protobuf() {
    sends_every_envelope("node", "send.cjs", "proto");
}

#[test]
fn node_over_http_json() {
    sends_every_envelope("node", "send.cjs", "http");
}
