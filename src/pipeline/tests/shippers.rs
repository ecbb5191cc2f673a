//! Log shippers' records, exports, and log records that show one error several times.

use super::*;

const TIME: &str = "2026-12-20T10:00:00Z";
const NANOSECONDS: &str = "1797760800000000000";

fn conflict() -> Value {
    lark("api", "conflict", json!({"log_id": "A1", "code": 1254291}))
}

/// The text as one record of each tool whose records the pipeline could not read by their common keys.
fn shipped(text: &str) -> [Value; 7] {
    [
        json!({"date": 1797760800.0, "log": text}),
        json!({"__REALTIME_TIMESTAMP": "1797760800000000", "MESSAGE": text.as_bytes()}),
        json!({"@timestamp": TIME, "@version": "1", "message": text, "event": {"original": text}}),
        json!({"TimeGenerated": TIME, "LogMessage": text}),
        json!({"data": {"result": [{"stream": {"app": "a"}, "values": [[NANOSECONDS, text]]}]}}),
        json!({"results": [[{"field": "@timestamp", "value": "2026-12-20 10:00:00.000"}, {"field": "@message", "value": text}]]}),
        json!({"logRecords": [{"timeUnixNano": "0", "observedTimeUnixNano": NANOSECONDS, "body": {"stringValue": text},
            "attributes": [{"key": "log.record.original", "value": {"stringValue": text}}]}]}),
    ]
}

#[test]
fn a_shippers_text_is_read_as_a_line_of_a_plain_file_is() {
    let checker = checker(&["lark-cli"]);
    for text in [
        conflict().to_string(),
        format!("{:#}", conflict()),
        format!("Error: {}", conflict()),
        "Error: unknown flag: --x".to_owned(),
        r#"{"error":"boom","request_id":"r1"}"#.to_owned(),
        r#"{"ok":false,"error":{"log_id":"A1","hint":"cut sho"#.to_owned(),
    ] {
        let plain = one(&checker, &text);
        for record in shipped(&text) {
            let found = one(&checker, &record);
            assert_eq!((&found.envelope, found.event_time), (&plain.envelope, TIME.parse().ok()), "{record}");
        }
    }
}

#[test]
fn the_lines_of_a_joined_envelope_give_no_records_of_their_own() {
    let envelope = lark("api", "conflict", json!({"message": lark("network", "dns", json!({})).to_string()}));
    for form in 0..shipped("").len() {
        let log: String =
            format!("{envelope:#}").lines().map(|line| format!("{}\n", shipped(line)[form])).collect();
        assert_eq!(one(&checker(&["lark-cli"]), &log).envelope.as_str(), envelope.to_string(), "{log}");
    }
}

#[test]
fn a_parsed_body_is_the_envelope() {
    let typed = json!({"kvlistValue": {"values": [
        {"key": "ok", "value": {"boolValue": false}},
        {"key": "error", "value": {"kvlistValue": {"values": [
            {"key": "type", "value": {"stringValue": "api"}},
            {"key": "subtype", "value": {"stringValue": "conflict"}},
            {"key": "message", "value": {"stringValue": "failed"}},
            {"key": "log_id", "value": {"stringValue": "A1"}},
            {"key": "code", "value": {"doubleValue": 1254291.0}}]}}}]}});
    for record in [
        json!({"logRecords": [{"timeUnixNano": NANOSECONDS, "body": typed}]}),
        json!({"logName": "l", "timestamp": TIME, "jsonPayload": conflict()}),
        json!({"TimeGenerated": TIME, "LogMessage": conflict()}),
    ] {
        let found = one(&checker(&[]), &record);
        assert_eq!(
            (found.envelope.as_str(), found.event_time),
            (&*conflict().to_string(), TIME.parse().ok())
        );
    }
    let own_fields = json!({"logName": "l", "jsonPayload": {"message": "sync failed", "error": "timeout"}});
    assert_eq!(run(&checker(&[]), own_fields), []);
}

#[test]
fn the_keys_that_a_shipper_adds_to_an_envelope_are_not_drift() {
    for added in [
        json!({"date": 1797760800.0}),
        json!({"date": TIME, "stream": "stderr", "kubernetes": {"pod_name": "a"}, "log": conflict().to_string()}),
        json!({"source_type": "file", "timestamp": TIME, "host": "a", "file": "/a.log"}),
        json!({"@timestamp": TIME, "agent": {}, "ecs": {"version": "8"}, "log": {"offset": 0}}),
    ] {
        let mut record = added.clone();
        record.as_object_mut().unwrap().extend(conflict().as_object().unwrap().clone());
        let found = one(&checker(&[]), &record);
        assert_eq!(
            (found.envelope.as_str(), found.event_time),
            (&*conflict().to_string(), TIME.parse().ok())
        );
    }
    let mut drifted = conflict();
    drifted["date"] = 1797760800.into();
    drifted["took"] = 3.into();
    let findings = one(&checker(&[]), drifted).findings;
    assert!(matches!(&findings[..], [only] if &*only.path == "took"), "{findings:?}");
}

#[test]
fn an_envelope_whose_own_message_ends_in_a_brace_is_stored_unchanged() {
    let envelope = json!({"error": "boom", "message": "unexpected {"});
    assert_eq!(one(&checker(&[]), &envelope).envelope.as_str(), envelope.to_string());
}

#[test]
fn one_output_quoted_twice_is_one_record_but_each_item_of_a_batch_counts() {
    let text = format!("exit 3\n{:#}", conflict());
    let item = json!({"level": "error", "stderr": text});
    for (input, count) in [
        (json!({"type": "step", "result": {"outputs": [{"text": text}]}, "summary": text}), 1),
        (json!({"level": "error", "causes": [{"text": text}, {"text": text}], "args": [text, text]}), 1),
        (json!({"type": "step", "parsed": conflict(), "raw": {"stderr": text}}), 1),
        (json!({"first": conflict(), "second": conflict()}), 2),
        (json!({"events": [item, item]}), 2),
        (json!({"events": [{"message": text}, {"message": text}]}), 2),
        (json!({"time": TIME, "events": [item, item], "more": [item]}), 3),
        (json!({"events": [shipped(&text)[0], shipped(&text)[0]]}), 2),
        (json!([shipped(&text)[0], shipped(&text)[0]]), 2),
    ] {
        assert_eq!(run(&checker(&[]), &input).len(), count, "{input}");
    }
}

#[test]
fn the_fields_of_a_console_line_are_no_record_but_may_hold_one() {
    let console = |message: &str, fields: Value| format!("{TIME}\tERROR\tqueue.go:41\t{message}\t{fields}\n");
    for line in [
        console("dropped", json!({"error": "deadline exceeded"})),
        console("dropped", json!({"error": "forbidden"})),
        console("no \"a\" here", json!({"error": "deadline exceeded"})),
    ] {
        assert_eq!(run(&checker(&[]), &line), [], "{line}");
        assert_eq!(run(&checker(&[]), &shipped(&line)[0]), [], "{line}");
    }
    for line in [
        console("failed", json!({"error": conflict().to_string()})),
        console("failed", json!({"result": conflict()})),
        console(&format!("failed: {}", conflict()), json!({"error": "exit 1"})),
    ] {
        let found = one(&checker(&[]), &line);
        assert_eq!((ids(&found), found.event_time), (vec!["A1"], TIME.parse().ok()), "{line}");
    }
    one(&checker(&[]), format!("{TIME}\tERROR\t{}", json!({"error": "boom"})));
}

#[test]
fn a_log_records_time_may_have_a_space_or_a_comma() {
    for time in ["2026-12-20 18:00:00+08:00", "2026-12-20T10:00:00,000Z", "2026-12-20 18:00:00,000 +0800"] {
        let record = json!({"level": "error", "time": time, "result": conflict()});
        assert_eq!(one(&checker(&[]), record).event_time, TIME.parse().ok(), "{time}");
    }
}

#[test]
fn a_number_that_json_lacks_costs_a_shippers_record_nothing() {
    let checker = checker(&[]);
    let text = format!("{:#}\n{}", conflict(), conflict());
    let record = |line: &str| json!({"took": "NUMBER", "logStreamName": "NaN", "message": line});
    let records = Vec::from_iter(text.lines().map(record));
    let padding = vec![json!({"logStreamName": "b", "message": "x".repeat(100_000)}); 12];
    for number in ["NaN", "Infinity", "-Infinity"] {
        for log in [
            String::from_iter(records.iter().map(|record| format!("{record}\n"))),
            json!({"mean": "NUMBER", "events": records}).to_string(),
            format!("{:#}", json!({"events": records})),
            json!({"events": ([padding.clone(), records.clone()].concat())}).to_string(),
        ] {
            let found = run(&checker, log.replace("\"NUMBER\"", number));
            assert_eq!(Vec::from_iter(found.iter().map(|record| record.verdict)), [Verdict::Valid; 2]);
        }
    }
    let envelope = conflict().to_string().replace("1254291", "NaN");
    assert_eq!(one(&checker, envelope).verdict, Verdict::Damaged);
}

#[test]
fn a_record_in_an_otlp_file_has_the_context_of_its_resource() {
    let pair = |key, value: &str| json!({"key": key, "value": {"stringValue": value}});
    let resource_logs = |version, own: Value| {
        let attributes = [
            pair("service.version", version),
            pair("k8s.pod.name", "a"),
            pair("args", &conflict().to_string()),
        ];
        let record = json!({"timeUnixNano": NANOSECONDS, "body": {"stringValue": conflict().to_string()}, "attributes": own});
        json!({"resource": {"attributes": attributes}, "scopeLogs": [{"logRecords": [record]}]})
    };
    let logs = [resource_logs("1.4", json!([])), resource_logs("1.5", json!([pair("k8s.pod.name", "b")]))];
    let records = run(&checker(&[]), json!({"resourceLogs": logs}));
    let context = records.iter().map(|it| (it.origin.version.as_deref(), it.origin.pod.as_deref()));
    // The last two are the errors that the resources themselves quote.
    let expected = [(Some("1.4"), Some("a")), (Some("1.5"), Some("b")), (None, None), (None, None)];
    assert_eq!(Vec::from_iter(context), expected);
}
