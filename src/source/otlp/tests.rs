use opentelemetry_proto::tonic::collector::logs::v1::ExportLogsServiceRequest;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::any_value::Value as Any;
use proptest::prelude::*;
use prost::Message;
use serde_json::{Value, json};

use super::*;
use crate::contract::Contracts;
use crate::model::{Record, Stream, Verdict};
use crate::pipeline::{ContextOptions, Engine};
use crate::redact::Redactor;
use crate::source::http::Budget;

const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";

struct Fixture {
    receiver: OtlpReceiver,
    checker: Checker,
    now: Instant,
}

impl Fixture {
    fn new(bound: &[&str]) -> Self {
        let contracts = Contracts::load(&[]).unwrap();
        let redactor = Redactor::new(&Default::default()).unwrap();
        let bound: Vec<_> = bound.iter().map(|&name| name.into()).collect();
        let checker = Checker::new(&Arc::new(Engine::new(contracts, redactor)), &bound).unwrap();
        Self { receiver: OtlpReceiver::default(), checker, now: Instant::now() }
    }

    fn read(&self, signal: Signal, request: &Value) -> OtlpBatch {
        let body = request.to_string();
        let options = SourceOptions::default();
        let export = Export {
            signal,
            body: body.as_bytes(),
            is_json: true,
            checker: &self.checker,
            options: &options,
        };
        self.receiver.read(&export, self.now, &mut Budget::new(usize::MAX, 0).lease()).unwrap()
    }

    fn store(&self, records: &[Value]) -> Vec<Record> {
        let OtlpBatch { batch, pending, .. } = self.read(Signal::Logs, &logs(records));
        pending.confirm();
        batch.output.records
    }

    fn expire(&self, after: Duration) -> Vec<Record> {
        let Some(OtlpBatch { batch, pending, .. }) = self.receiver.close_expired(self.now + after, false)
        else {
            return Vec::new();
        };
        pending.confirm();
        batch.output.records
    }
}

fn envelope(id: &str) -> Value {
    json!({"ok": false, "identity": "bot",
           "error": {"type": "api", "subtype": "not_found", "message": "no such file", "log_id": id}})
}

fn any(value: &Value) -> Value {
    match value {
        Value::Null => json!({}),
        Value::Bool(value) => json!({"boolValue": value}),
        Value::Number(value) => json!({"doubleValue": value}),
        Value::String(value) => json!({"stringValue": value}),
        Value::Array(items) => json!({"arrayValue": {"values": items.iter().map(any).collect::<Vec<_>>()}}),
        Value::Object(_) => json!({"kvlistValue": {"values": pairs(value)}}),
    }
}

fn pairs(object: &Value) -> Value {
    object.as_object().unwrap().iter().map(|(key, value)| json!({"key": key, "value": any(value)})).collect()
}

fn logs(records: &[Value]) -> Value {
    json!({"resourceLogs": [{"scopeLogs": [{"logRecords": records}]}]})
}

fn text(line: &str) -> Value {
    json!({"body": {"stringValue": line}})
}

/// An indented envelope, one log record a line.
fn lines(id: &str) -> Vec<Value> {
    format!("{:#}", envelope(id)).lines().map(text).collect()
}

/// The ids of valid records, and the verdict of any other.
fn summary(records: &[Record]) -> Vec<String> {
    let of = |record: &Record| match record.verdict {
        Verdict::Valid => record.request_ids().collect(),
        other => other.to_string(),
    };
    records.iter().map(of).collect()
}

#[test]
fn json_is_rewritten_as_the_protobuf_that_the_generated_types_read() {
    let request = json!({"resource_logs": [{"resource": null, "futureField": [1], "scopeLogs": [{"log_records": [{
        "timeUnixNano": 1_766_224_800_123_456_789_u64, "observed_time_unix_nano": "7", "severityNumber": "SEVERITY_NUMBER_ERROR",
        "traceId": TRACE.to_uppercase(), "spanId": null, "body": {"intValue": "-9223372036854775808"},
        "attributes": [{"key": "a", "value": {"arrayValue": {}}}, {"key": "b", "value": {"doubleValue": "-Infinity"}},
                       {"key": "c", "value": {"bytesValue": "-_8"}}, {"key": "d", "value": {"kvlistValue": {"values": null}}}],
    }]}]}]});
    let protobuf = json::to_protobuf(Signal::Logs, request.to_string().as_bytes()).unwrap();
    let request = ExportLogsServiceRequest::decode(protobuf.as_slice()).unwrap();
    let record = &request.resource_logs[0].scope_logs[0].log_records[0];
    assert_eq!((record.time_unix_nano, record.observed_time_unix_nano), (1_766_224_800_123_456_789, 7));
    assert_eq!(record.trace_id, u128::from_str_radix(TRACE, 16).unwrap().to_be_bytes());
    assert_eq!(record.body.clone().unwrap().value, Some(Any::IntValue(i64::MIN)));
    let values: Vec<_> =
        record.attributes.iter().map(|pair| pair.value.clone().unwrap().value.unwrap()).collect();
    let array = Any::ArrayValue(Default::default());
    let map = Any::KvlistValue(Default::default());
    assert_eq!(values, [array, Any::DoubleValue(f64::NEG_INFINITY), Any::BytesValue(vec![0xfb, 0xff]), map]);

    let request = json!({"resourceSpans": [{"scopeSpans": [{"spans": [{"startTimeUnixNano": 1, "endTimeUnixNano": 2.0,
        "traceId": "CvdlGRbNQ92ESOshHIAxnA==", "status": {"code": "STATUS_CODE_ERROR", "message": "m"}, "events": [{"timeUnixNano": "3"}]}]}]}]});
    let protobuf = json::to_protobuf(Signal::Traces, request.to_string().as_bytes()).unwrap();
    let request = ExportTraceServiceRequest::decode(protobuf.as_slice()).unwrap();
    let span = &request.resource_spans[0].scope_spans[0].spans[0];
    assert_eq!(
        [span.start_time_unix_nano, span.end_time_unix_nano, span.events[0].time_unix_nano],
        [1, 2, 3]
    );
    assert_eq!((&span.trace_id, span.status.clone().unwrap().message.as_str()), (&record.trace_id, "m"));
}

#[test]
fn half_a_character_does_not_fail_a_request() {
    let body = b"{\"resourceLogs\":[{\"scopeLogs\":[{\"logRecords\":[{\"body\":{\"stringValue\":\"a\\ud83d \xff\"}}]}]}]}";
    let protobuf = json::to_protobuf(Signal::Logs, body).unwrap();
    assert!(protobuf.ends_with("a\u{fffd} \u{fffd}".as_bytes()));
}

#[test]
fn an_error_about_json_says_where_and_repeats_no_text() {
    let error = json::to_protobuf(Signal::Logs, br#"{"resourceLogs": "marker"}"#).unwrap_err().to_string();
    assert!(error.contains("expected an array at line 1") && !error.contains("marker"), "{error}");
}

#[test]
fn a_structured_body_comes_back_as_the_json_that_it_was() {
    let mut sent = envelope("A");
    sent["error"]["code"] = json!(1_061_003);
    sent["error"]["detail"] = json!({"ratio": 0.5, "none": null, "list": [true, "\"é\n"], "empty": {}});
    let records = Fixture::new(&[]).store(&[json!({"body": any(&sent)})]);
    assert_eq!(records[0].envelope.as_str(), sent.to_string());
}

#[test]
fn nesting_past_the_limit_rejects_one_log_record_and_not_the_request() {
    let nested = |levels: usize| {
        let mut deep = envelope("DEEP");
        deep["error"]["detail"] = (2..levels).fold(json!(1), |inner, _| json!({"in": inner}));
        json!({"body": any(&deep)})
    };
    let request =
        logs(&[nested(crate::limits::JSON_DEPTH), nested(crate::limits::JSON_DEPTH + 1), nested(80)]);
    let OtlpBatch { batch, rejected, .. } = Fixture::new(&[]).read(Signal::Logs, &request);
    assert_eq!(
        (batch.output.records.len(), rejected, batch.output.faults.count(FaultKind::TooDeep)),
        (1, 2, 2)
    );
}

#[test]
fn an_envelope_in_several_places_of_one_log_record_is_one_record() {
    let mut reordered = envelope("A");
    reordered.sort_all_objects();
    let truncated = &envelope("A").to_string()[..70];
    let attributes =
        json!({"copy": reordered, "cut": truncated, "cause": format!("failed: {}", envelope("B"))});
    let record = json!({"body": any(&envelope("A").to_string().into()), "attributes": pairs(&attributes)});
    let OtlpBatch { batch, .. } = Fixture::new(&[]).read(Signal::Logs, &logs(&[record.clone(), record]));
    assert_eq!(summary(&batch.output.records), ["A", "B", "A", "B"]);
    assert!(batch.output.faults.is_empty());
}

#[test]
fn attributes_are_an_envelope_only_when_they_fit_a_contract() {
    let mut spread = envelope("A");
    spread["code.function.name"] = json!("sync");
    let ordinary = json!({"error": {"why": "timeout"}, "user": "x"});
    let records =
        [spread, ordinary].map(|all| json!({"body": any(&json!("failed")), "attributes": pairs(&all)}));
    assert_eq!(summary(&Fixture::new(&[]).store(&records)), ["A"]);
}

#[test]
fn a_span_gives_one_record_at_the_time_of_its_event() {
    let message = envelope("A").to_string();
    let exception =
        json!({"exception.message": message, "exception.stacktrace": format!("Error: {message}\n  at main")});
    let spans = json!([
        {"traceId": TRACE, "endTimeUnixNano": 9, "status": {"message": format!("Error: {message}")},
         "events": [{"timeUnixNano": 5, "attributes": pairs(&exception)}]},
        {"traceId": "0".repeat(32), "endTimeUnixNano": 9, "status": {"message": envelope("B").to_string()}},
        {"status": {"message": "Error: unknown flag"}, "attributes": pairs(&json!({"note": "Error: no message"}))},
    ]);
    let request = json!({"resourceSpans": [{"scopeSpans": [{"spans": spans}]}]});
    let records = Fixture::new(&["lark-cli"]).read(Signal::Traces, &request).batch.output.records;
    assert_eq!(summary(&records), ["A", "B", ""]);
    let time_and_trace =
        |record: &Record| (record.event_time.unwrap().as_nanosecond(), record.trace_id.clone());
    assert_eq!(
        [time_and_trace(&records[0]), time_and_trace(&records[1])],
        [(5, Some(TRACE.into())), (9, None)]
    );
    assert!(records[2].envelope.as_str().contains("unknown flag"));
}

#[test]
fn lines_are_joined_wherever_the_requests_are_split() {
    let fixture = Fixture::new(&[]);
    let mut all = [lines("A"), vec![text("done")], lines("B")].concat();
    for (time, record) in (1..).zip(&mut all) {
        record["timeUnixNano"] = json!(time);
    }
    for size in 1..=all.len() {
        let records: Vec<_> = all.chunks(size).flat_map(|request| fixture.store(request)).collect();
        assert_eq!(summary(&records), ["A", "B"], "in requests of {size}");
        let times: Vec<_> = records.iter().map(|record| record.event_time.unwrap().as_nanosecond()).collect();
        assert_eq!(times, [1, lines("A").len() as i128 + 2], "each has the time of its first line");
    }
    assert_eq!(fixture.expire(limits::RETRY_TIMEOUT), []);
}

#[test]
fn each_file_and_stream_is_joined_separately() {
    let streams = [("A", "a.log", "stdout"), ("B", "a.log", "stderr"), ("C", "b.log", "stderr")].map(
        |(id, file, stream)| {
            let attributes = pairs(&json!({"log.file.path": file, "log.iostream": stream}));
            lines(id)
                .into_iter()
                .map(|line| json!({"body": line["body"], "attributes": attributes}))
                .collect::<Vec<_>>()
        },
    );
    let fixture = Fixture::new(&[]);
    let round = |line: usize| fixture.store(&streams.each_ref().map(|stream| stream[line].clone()));
    let records: Vec<_> = (0..streams[0].len()).flat_map(round).collect();
    assert_eq!(summary(&records), ["A", "B", "C"]);
    assert_eq!((records[0].stream, records[1].stream), (Some(Stream::Stdout), Some(Stream::Stderr)));
}

#[test]
fn refused_requests_can_be_sent_again_whichever_is_undone_first() {
    let all = [lines("A"), lines("B")].concat();
    let start = &all[..3];
    let middle = &all[3..all.len() - 4];
    let end = &all[all.len() - 4..];
    for is_in_order in [true, false] {
        let fixture = Fixture::new(&[]);
        assert_eq!(fixture.store(start), []);
        let mut refused = [middle, end].map(|request| fixture.read(Signal::Logs, &logs(request)));
        assert_eq!(summary(&refused[1].batch.output.records), ["B"], "it continues the uncommitted request");
        if !is_in_order {
            refused.reverse();
        }
        drop(refused);
        assert_eq!(fixture.expire(2 * limits::FRAGMENT_TIMEOUT), [], "the sender is backing off");
        assert_eq!(summary(&[fixture.store(middle), fixture.store(end)].concat()), ["A", "B"]);
        assert_eq!(fixture.expire(2 * limits::RETRY_TIMEOUT), []);
    }
}

#[test]
fn a_truncated_line_delays_no_complete_envelope_and_ends_as_damaged() {
    let fixture = Fixture::new(&[]);
    let whole = envelope("A").to_string();
    let truncated = format!("{},\"detail\":", envelope("CUT").to_string().trim_end_matches('}'));
    assert_eq!(summary(&fixture.store(&[text(&truncated), text(&whole)])), ["A"]);
    assert_eq!(fixture.expire(limits::FRAGMENT_TIMEOUT / 2), []);
    let records = fixture.expire(limits::FRAGMENT_TIMEOUT);
    assert_eq!(summary(&records), ["damaged"]);
    assert_eq!(records[0].request_ids().collect::<Vec<_>>(), ["CUT"]);
}

#[test]
fn fragments_past_the_limit_are_stored_as_damaged_at_once() {
    let truncated = any(&format!("{},", envelope("CUT").to_string().trim_end_matches('}')).into());
    let record = |file: usize| json!({"body": truncated, "attributes": pairs(&json!({"log.file.name": file.to_string()}))});
    let fixture = Fixture::new(&[]);
    let records: Vec<_> = (0..limits::FRAGMENTS + 5).map(record).collect();
    assert_eq!(fixture.store(&records[..10]), []);
    assert_eq!(summary(&fixture.store(&records[10..])), ["damaged"; 5]);
    assert_eq!(fixture.expire(limits::FRAGMENT_TIMEOUT).len(), limits::FRAGMENTS);
}

/// Sends an indented envelope on each of `streams` streams, with its first line in one request and the rest in
/// another. Returns how many valid records and how many faults that gives.
fn send_split(fixture: &Fixture, streams: usize) -> (usize, u64) {
    let lines = lines("A");
    let mut output = Output::default();
    for part in [&lines[..1], &lines[1..]] {
        let stream = |file: usize| {
            let attributes = pairs(&json!({"log.file.name": file.to_string()}));
            part.iter().map(move |line| json!({"body": line["body"], "attributes": attributes}))
        };
        let records: Vec<_> = (0..streams).flat_map(stream).collect();
        let OtlpBatch { mut batch, pending, .. } = fixture.read(Signal::Logs, &logs(&records));
        pending.confirm();
        output.records.append(&mut batch.output.records);
        output.faults.merge(&batch.output.faults);
    }
    let valid = summary(&output.records).iter().filter(|id| *id == "A").count();
    (valid, output.faults.count(FaultKind::Abandoned))
}

#[test]
fn every_split_envelope_is_stored_or_counted() {
    assert_eq!(send_split(&Fixture::new(&[]), 1100), (1100, 0));
    assert_eq!(send_split(&Fixture::new(&[]), limits::FRAGMENTS + 76), (limits::FRAGMENTS, 76));
}

#[test]
fn an_expired_fragment_that_is_too_short_to_recognise_is_a_fault() {
    let faults = |lines: &[&str]| {
        let fixture = Fixture::new(&[]);
        assert_eq!(fixture.store(&lines.iter().copied().map(text).collect::<Vec<_>>()), []);
        let expired = fixture.receiver.close_expired(fixture.now + limits::FRAGMENT_TIMEOUT, false);
        expired.map_or(0, |expired| expired.batch.output.faults.count(FaultKind::Abandoned))
    };
    assert_eq!(faults(&["{"]), 1);
    assert_eq!(faults(&["loaded settings {", "ready to serve"]), 0);
}

#[test]
fn open_streams_are_charged_only_while_open_and_saved_fragments_until_they_end() {
    const BUDGET: usize = 512 * crate::limits::KIB;
    let fixture = Fixture::new(&[]);
    let budget = Budget::new(BUDGET, 0);
    let send = |records: &[Value]| {
        let body = json::to_protobuf(Signal::Logs, logs(records).to_string().as_bytes()).unwrap();
        let options = &SourceOptions::default();
        let export =
            Export { signal: Signal::Logs, body: &body, is_json: false, checker: &fixture.checker, options };
        fixture.receiver.read(&export, fixture.now, &mut budget.lease()).unwrap().pending.confirm();
    };
    send(&vec![lines("A"); 200].concat());
    send(&lines("B")[..2]);
    assert_eq!(budget.lease().grow(BUDGET), Err(BudgetError::Exhausted));
    send(&lines("B")[2..]);
    assert_eq!(budget.lease().grow(BUDGET), Ok(()));
}

#[test]
fn errds_own_export_is_skipped_and_a_logger_of_the_same_name_is_not() {
    let body = |id| any(&envelope(id));
    let records = json!([{"body": body("OWN"), "attributes": pairs(&json!({"errd.verdict": "valid"}))}, {"body": body("A")}]);
    let request =
        json!({"resourceLogs": [{"scopeLogs": [{"scope": {"name": "errd"}, "logRecords": records}]}]});
    assert_eq!(summary(&Fixture::new(&[]).read(Signal::Logs, &request).batch.output.records), ["A"]);
}

proptest! {
    #[test]
    fn no_change_to_a_request_panics(position: prop::sample::Index, byte: u8, is_json: bool) {
        let record = json!({"traceId": TRACE, "body": any(&envelope("A")), "attributes": pairs(&envelope("B"))});
        let mut body = logs(&[record, text("{")]).to_string().into_bytes();
        if !is_json {
            body = json::to_protobuf(Signal::Logs, &body).unwrap();
        }
        *position.get_mut(&mut body) = byte;
        fuzz(&body);
    }
}

#[test]
fn context_comes_from_the_attributes_of_the_resource_and_of_the_item() {
    let mut fixture = Fixture::new(&[]);
    let mut context = ContextOptions::default();
    context.set_tags(&["cloud.region".into(), "tenant".into(), "api_key".into()]).unwrap();
    fixture.checker = fixture.checker.with_context(context);
    let resource = json!({"attributes": pairs(&json!({"service.version": "2.1", "deployment.environment": "old",
        "deployment.environment.name": "prod", "cloud.region": "eu", "telemetry.sdk.version": "9"}))});
    let own = pairs(&json!({"http.route": "/orders/{id}", "http.request.header.x-request-id": ["r1"],
        "tenant": 7, "api_key": "hidden-A1b2C3d4E5"}));
    let body = any(&envelope("A").to_string().into());
    let log_records = json!([{"body": body, "attributes": own}, {"body": body}]);
    let event = json!({"attributes": [{"key": "exception.message", "value": body}]});
    let spans = json!([{"attributes": own, "events": [event]}, {"events": [event]}]);
    for (signal, request) in [
        (
            Signal::Logs,
            json!({"resourceLogs": [{"resource": resource, "scopeLogs": [{"logRecords": log_records}]}]}),
        ),
        (
            Signal::Traces,
            json!({"resourceSpans": [{"resource": resource, "scopeSpans": [{"spans": spans}]}]}),
        ),
    ] {
        let records = serde_json::to_value(fixture.read(signal, &request).batch.output.records).unwrap();
        assert_eq!(records[0]["request_ids"], json!(["A", "r1"]));
        let expected = json!({"version": "2.1", "environment": "prod", "cloud.region": "eu",
            "route": "/orders/{id}", "tenant": "7", "api_key": "[REDACTED]"});
        assert_eq!(records[0]["context"], expected);
        assert_eq!(
            records[1]["context"],
            json!({"version": "2.1", "environment": "prod", "cloud.region": "eu"})
        );
    }
}

#[test]
fn the_lines_before_are_the_bodies_of_the_same_stream_in_the_request() {
    let mut fixture = Fixture::new(&[]);
    let mut context = ContextOptions::default();
    context.set_lines_before(2).unwrap();
    fixture.checker = fixture.checker.with_context(context);
    let mut other_stream = text("elsewhere");
    other_stream["attributes"] = pairs(&json!({"log.file.name": "other.log"}));
    let earlier = vec![text("one"), text("two password=hidden-1Aa9"), other_stream, text("three\n")];
    let records = fixture.store(&[earlier, lines("A")].concat());
    assert_eq!(records[0].origin.before, ["two password=[REDACTED]", "three"]);
}
