//! What stands around an envelope: its log record's ids, version and tags, and the lines before it.

use serde_json::{Value, json};

use crate::support::collector::{Collector, attributes};
use crate::support::{Sandbox, envelope, line};

const FLAGS: [&str; 4] = ["--tag", "tenant,password", "--lines-before", "1"];

/// An ordinary line, and then a log record with an envelope in it.
fn log() -> String {
    let record = json!({"level": "error", "request_id": "edge-7", "err": envelope("not_found", "own"),
        "dd": {"trace_id": "1234567890123"}, "version": "1.4", "env": "prod", "route": "/pay", "tenant": "acme",
        "password": "hidden-1Aa9"});
    format!("login with token=hidden2Bb8Cc7Dd6\n{record}\n")
}

#[track_caller]
fn assert_has_context(record: &Value) {
    assert_eq!(record["request_ids"], json!(["own", "edge-7"]));
    let expected = json!({"trace_id": "1234567890123", "version": "1.4", "environment": "prod", "route": "/pay",
        "tenant": "acme", "password": "[REDACTED]", "before": ["login with token=[REDACTED]"]});
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(&record["context"][key], value, "{key} in {record}");
    }
}

#[test]
fn every_kind_of_source_keeps_the_context() {
    let sandbox = Sandbox::new();
    sandbox.write("app.log", log());
    let checked = sandbox.errd(&[&["check", "--format", "json", "app.log"], &FLAGS[..]].concat()).exits(0);
    assert_has_context(&checked.json_lines()[0]);
    sandbox.errd_with_input(&[&["run", "--once", "-"], &FLAGS[..]].concat(), log()).exits(0);

    sandbox
        .write("errd.toml", "[[source]]\npaths = 'app.log'\ntags = ['tenant', 'password']\nlines_before = 1");
    let daemon = sandbox.run(&["--config", "errd.toml"]);
    sandbox.errd(&[&["exec"], &FLAGS[..], &["--", "sh", "-c", "cat app.log >&2"]].concat()).exits(0);
    let parameters = "tag=tenant&tag=password&lines_before=1";
    assert_eq!(daemon.post(&format!("/api/v1/envelopes?{parameters}"), log()).status(), 200);
    let bodies = Vec::from_iter(log().lines().map(|line| json!({"body": {"stringValue": line}})));
    let request = json!({"resourceLogs": [{"scopeLogs": [{"logRecords": bodies}]}]});
    let url = format!("{}/v1/logs?{parameters}", daemon.url);
    assert_eq!(crate::support::http().post(url).json(&request).send().unwrap().status(), 200);

    sandbox.wait_for_records(5).iter().for_each(assert_has_context);
    let page = daemon.get_json("/api/v1/records?request_id=edge-7&where=tenant%3Dacme");
    assert_eq!(page["records"].as_array().unwrap().len(), 5);
    assert_has_context(&page["records"][0]);
}

#[test]
fn the_context_is_found_shown_and_exported() {
    let sandbox = Sandbox::new();
    let collector = Collector::accepting();
    sandbox.write("app.log", log());
    let export =
        format!("[otlp_export]\nendpoint = '{}'\nrecords = true\nmetrics = false", collector.mock.url);
    sandbox.write("errd.toml", export);
    sandbox.errd(&[&["run", "--once", "--config", "errd.toml", "app.log"], &FLAGS[..]].concat()).exits(0);

    for id in ["edge-7", "1234567890123"] {
        let shown = sandbox.errd(&["query", id]).exits(0);
        shown.prints("version=1.4").prints("tenant=acme").prints("login with token=[REDACTED]");
    }
    sandbox.errd(&["query", "--count-by", "version"]).exits(0).prints("1.4");
    sandbox.errd(&["query", "--count-by", "customer"]).exits(2).warns("--tag");

    let received = collector.received();
    let by_name = attributes(&received.logs[0].attributes);
    let names = ["service.version", "deployment.environment.name", "http.route", "errd.context.tenant"];
    assert_eq!(names.map(|name| &by_name[name]), ["1.4", "prod", "/pay", "acme"]);
    assert_eq!(by_name["errd.before"], json!(["login with token=[REDACTED]"]));
    assert!(by_name["errd.trace_id"] == "1234567890123" && received.logs[0].trace_id.is_empty());
}

#[test]
fn the_lines_before_outlast_a_pause_and_a_restart() {
    let encodings: [fn(&str) -> Vec<u8>; 2] =
        [|text| text.into(), |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect()];
    for encode in encodings {
        let sandbox = Sandbox::new();
        let arguments = ["--lines-before", "2", "app.log"];
        sandbox.write("app.log", encode(&format!("\u{feff}{}one\n", line("a"))));
        let daemon = sandbox.run(&arguments);
        sandbox.wait_for_records(1);
        sandbox.append("app.log", encode(&format!("two\n{}three\n", line("b"))));
        assert_eq!(sandbox.wait_for_records(2)[0]["context"]["before"], json!(["one", "two"]));
        daemon.stop();

        sandbox.append("app.log", encode(&format!("four\n{}", line("c"))));
        let _daemon = sandbox.run(&arguments);
        assert_eq!(sandbox.wait_for_records(3)[0]["context"]["before"], json!(["three", "four"]));
    }
}

#[test]
fn a_bad_tag_or_count_is_refused_but_does_not_stop_a_command() {
    let sandbox = Sandbox::new();
    sandbox.errd(&["check", "--tag", "a=b"]).exits(2).warns("`a=b` cannot name a tag");
    sandbox.errd(&["config", "check", "--lines-before", "101"]).exits(2).warns("from 0 to 100");
    sandbox.errd(&["exec", "--tag", "line", "--", "true"]).exits(0).warns("errd sets `context.line` itself");
    let daemon = sandbox.run(&[]);
    assert_eq!(daemon.post("/api/v1/envelopes?lines_before=101", line("a")).status(), 400);
}

#[test]
fn an_envelope_is_not_checked_against_the_status_of_its_log_record() {
    let sandbox = Sandbox::new();
    let problem = json!({"type": "https://example.test/gone", "title": "Gone", "status": 410});
    sandbox.write("app.log", format!("{}\n", json!({"level": "error", "status": 502, "err": problem})));
    let _daemon = sandbox.run(&["--tag", "status", "app.log"]);
    sandbox.errd(&["exec", "--tag", "status", "--", "sh", "-c", "cat app.log >&2"]).exits(0);
    for record in sandbox.wait_for_records(2) {
        assert!(record["context"]["status"] == 502 && record["verdict"] == "valid", "{record}");
    }
}
