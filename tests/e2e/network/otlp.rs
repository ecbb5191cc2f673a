//! OTLP over its three transports. The real SDKs are among the peer tests.

use opentelemetry_proto::tonic::collector::logs::v1::{ExportLogsServiceRequest, ExportLogsServiceResponse};
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::{AnyValue, ArrayValue, KeyValue, any_value};
use opentelemetry_proto::tonic::logs::v1::{LogRecord, ResourceLogs, ScopeLogs};
use opentelemetry_proto::tonic::resource::v1::Resource;
use opentelemetry_proto::tonic::trace::v1::{ResourceSpans, ScopeSpans, Span, Status, span};
use prost::Message;
use reqwest::blocking::Response;
use serde_json::{Value, json};

use super::client::{LOGS_SERVICE, TRACE_SERVICE, grpc};
use crate::support::{Daemon, Sandbox, gzip, http, indented, line, log_ids};

const PROTOBUF: &str = "application/x-protobuf";
const JSON: &str = "application/json; charset=utf-8";

fn text(text: &str) -> Option<AnyValue> {
    Some(AnyValue { value: Some(any_value::Value::StringValue(text.into())) })
}

fn attribute(key: &str, value: &str) -> KeyValue {
    KeyValue { key: key.into(), value: text(value), ..Default::default() }
}

fn resource() -> Option<Resource> {
    let attributes = vec![attribute("service.name", "billing"), attribute("k8s.pod.name", "billing-0")];
    Some(Resource { attributes, ..Default::default() })
}

fn record(body: &str) -> LogRecord {
    LogRecord { body: text(body), ..Default::default() }
}

pub fn lines(log_id: &str) -> Vec<LogRecord> {
    indented(log_id).lines().map(record).collect()
}

pub fn logs(records: &[LogRecord]) -> Vec<u8> {
    let scope_logs = vec![ScopeLogs { log_records: records.into(), ..Default::default() }];
    let resource_logs = vec![ResourceLogs { resource: resource(), scope_logs, ..Default::default() }];
    ExportLogsServiceRequest { resource_logs }.encode_to_vec()
}

fn json_logs(log_id: &str, mut record: Value) -> String {
    record["body"] = json!({"stringValue": line(log_id)});
    json!({"resourceLogs": [{"scopeLogs": [{"logRecords": [record]}]}]}).to_string()
}

pub fn post(
    daemon: &Daemon,
    route: &str,
    media_type: &str,
    coding: Option<&str>,
    body: impl Into<Vec<u8>>,
) -> Response {
    let request = http().post(format!("{}{route}", daemon.url)).header("content-type", media_type);
    request.header("content-encoding", coding.unwrap_or("identity")).body(body.into()).send().unwrap()
}

pub fn post_protobuf(daemon: &Daemon, body: &[u8]) -> Response {
    post(daemon, "/v1/logs", PROTOBUF, None, body)
}

#[test]
fn every_transport_plain_or_gzipped_is_on_disk_when_it_is_answered() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let one = |log_id| logs(&[record(&line(log_id))]);
    let front = one("C")[..20].to_vec();
    let back = one("C")[20..].to_vec();
    for (coding, body) in
        [(None, one("A")), (Some("gzip"), gzip(one("B"))), (Some("gzip"), [gzip(front), gzip(back)].concat())]
    {
        let response = post(&daemon, "/v1/logs", PROTOBUF, coding, body);
        assert_eq!(
            (response.status().as_u16(), response.headers()["content-type"].to_str().unwrap()),
            (200, PROTOBUF)
        );
        assert_eq!(response.bytes().unwrap(), "");
    }
    for (coding, body) in
        [(None, json_logs("D", json!({})).into()), (Some("gzip"), gzip(json_logs("E", json!({}))))]
    {
        assert_eq!(post(&daemon, "/v1/logs", JSON, coding, body).json::<Value>().unwrap(), json!({}));
    }
    assert_eq!(grpc(&daemon.url, LOGS_SERVICE, &[], &one("F")).code, 0);
    assert_eq!(grpc(&daemon.url, LOGS_SERVICE, &[("grpc-encoding", "gzip")], &gzip(one("G"))).code, 0);
    daemon.kill();
    assert_eq!(log_ids(&sandbox.records(&[])), ["A", "B", "C", "D", "E", "F", "G"]);
    let record = &sandbox.records(&["--service", "billing"])[0];
    assert_eq!((&record["source"], &record["context"]), (&json!("otlp"), &json!({"pod": "billing-0"})));
}

#[test]
fn json_times_keep_every_digit_and_fall_back_to_the_observed_time() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let event = "2026-12-20T10:00:00.123456789Z";
    let observed = "2026-12-20T10:00:07.000Z";
    for (log_id, mut record, want) in [
        ("STRING", json!({"timeUnixNano": "1797760800123456789"}), event),
        ("NUMBER", json!({"timeUnixNano": 1_797_760_800_123_456_789_u64}), event),
        ("ZERO", json!({"timeUnixNano": 0}), observed),
        ("ABSENT", json!({"traceId": null, "severityNumber": "SEVERITY_NUMBER_ERROR"}), observed),
    ] {
        record["observedTimeUnixNano"] = json!("1797760807000000000");
        assert_eq!(post(&daemon, "/v1/logs", JSON, None, json_logs(log_id, record)).status(), 200);
        assert_eq!(sandbox.records(&["--log-id", log_id])[0]["time"], want, "{log_id}");
    }
}

#[test]
fn a_trace_id_finds_the_envelopes_of_its_logs_and_spans() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let trace_id = vec![0xab; 16];
    let event = span::Event {
        attributes: vec![attribute("exception.message", &line("EVENT"))],
        ..Default::default()
    };
    let span = |log_id, events| {
        let status = Some(Status { message: line(log_id), code: 2 });
        Span { trace_id: trace_id.clone(), events, status, ..Default::default() }
    };
    let scope_spans = vec![ScopeSpans {
        spans: vec![span("EVENT", vec![event]), span("STATUS", vec![])],
        ..Default::default()
    }];
    let resource_spans = vec![ResourceSpans { resource: resource(), scope_spans, ..Default::default() }];
    assert_eq!(
        grpc(&daemon.url, TRACE_SERVICE, &[], &ExportTraceServiceRequest { resource_spans }.encode_to_vec())
            .code,
        0
    );
    let attributes = vec![attribute("response", &line("ATTRIBUTE"))];
    post_protobuf(&daemon, &logs(&[LogRecord { trace_id, attributes, ..record("the call failed") }]));

    let records = sandbox.records(&["--request-id", &"ab".repeat(16)]);
    assert_eq!(log_ids(&records), ["ATTRIBUTE", "EVENT", "STATUS"]);
    assert!(records.iter().all(|record| record["request_ids"].as_array().unwrap().len() == 1));
}

#[test]
fn lines_are_joined_across_requests_and_a_fragment_left_at_shutdown_is_damaged() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let mut all = [lines("WHOLE"), lines("CUT")].concat();
    all.pop();
    for request in all.chunks(4) {
        assert_eq!(post_protobuf(&daemon, &logs(request)).status(), 200);
    }
    assert_eq!(log_ids(&sandbox.records(&["--verdict", "valid"])), ["WHOLE"]);
    daemon.stop();
    assert_eq!(log_ids(&sandbox.records(&["--verdict", "damaged"])), ["CUT"]);
}

#[test]
fn a_request_can_name_its_contract_and_service() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let body = logs(&[record("Error: unknown flag: --x")]);
    post_protobuf(&daemon, &body);
    post(&daemon, "/v1/logs?contract=lark-cli&service=sync", PROTOBUF, None, body);
    let records = sandbox.records(&[]);
    assert_eq!(
        (records.len(), &records[0]["service"], &records[0]["shape"]),
        (1, &json!("sync"), &json!("text"))
    );
}

#[test]
fn a_value_past_a_limit_is_a_partial_success() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let wrap =
        |inner| AnyValue { value: Some(any_value::Value::ArrayValue(ArrayValue { values: vec![inner] })) };
    let deep = LogRecord {
        body: Some((0..70).fold(AnyValue::default(), |inner, _| wrap(inner))),
        ..Default::default()
    };
    let response = grpc(&daemon.url, LOGS_SERVICE, &[], &logs(&[deep, record(&line("A"))]));
    let partial =
        ExportLogsServiceResponse::decode(response.message.as_slice()).unwrap().partial_success.unwrap();
    assert_eq!((response.code, partial.rejected_log_records), (0, 1));
    assert!(partial.error_message.contains("64 levels"));
    assert_eq!(log_ids(&sandbox.records(&[])), ["A"]);
}

#[test]
fn errors_are_in_otlps_own_format() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let whole = logs(&[record(&line("A"))]);
    let truncated = [&whole[..], &whole[..30]].concat();
    let refusal = post_protobuf(&daemon, &truncated);
    assert_eq!(
        (refusal.status().as_u16(), refusal.headers()["content-type"].to_str().unwrap()),
        (400, PROTOBUF)
    );
    assert!(
        refusal.bytes().unwrap().starts_with(&[0x08, 3, 0x12]),
        "a google.rpc.Status with INVALID_ARGUMENT"
    );
    for (refusal, status) in [
        (post(&daemon, "/v1/logs", JSON, None, "{\"resourceLogs\":["), 400),
        (post(&daemon, "/v1/logs", "text/plain", None, "{}"), 415),
        (post(&daemon, "/v1/metrics", JSON, None, "{}"), 404),
        (daemon.get("/v1/traces"), 405),
    ] {
        assert_eq!(
            (refusal.status().as_u16(), refusal.headers()["content-type"].to_str().unwrap()),
            (status, "application/json")
        );
        assert!(refusal.json::<Value>().unwrap()["message"].is_string());
    }
    let response = grpc(&daemon.url, LOGS_SERVICE, &[], &truncated);
    assert!(response.code == 3 && response.detail.contains("protobuf"), "{response:?}");
    assert_eq!(grpc(&daemon.url, LOGS_SERVICE, &[("grpc-encoding", "snappy")], &whole).code, 12);
    assert_eq!(grpc(&daemon.url, &LOGS_SERVICE.replace("Export", "Import"), &[], b"").code, 12);
    assert_eq!(
        [post_protobuf(&daemon, b"").status(), post(&daemon, "/v1/logs", JSON, None, "{}").status()],
        [200, 200]
    );
    assert!(sandbox.records(&[]).is_empty());
}
