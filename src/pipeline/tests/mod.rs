//! Tests that feed text through a whole pipeline, and look at the records.

mod before;
mod context;
mod match_cache;
mod shipped_entries;
mod shippers;
mod vendors;

use serde_json::{Value, json};

use super::*;
use crate::model::{FaultKind, Level, Rule};
use crate::redact::Settings;

const UUID: &str = "0b9d6c52-3e1f-4a77-8c20-5f4e3d2c1b0a";

fn checker_with(overlay: Option<&str>, patterns: &[&str], bound: &[&str]) -> Checker {
    let mut contracts = Contracts::load(&[]).unwrap();
    if let Some(text) = overlay {
        contracts = contracts.with_text("overlay", text.into()).unwrap();
    }
    let redactor =
        Redactor::new(&Settings { patterns: patterns.iter().map(|&it| it.into()).collect() }).unwrap();
    let bound: Vec<_> = bound.iter().map(Name::new).collect();
    Checker::new(&Arc::new(Engine::new(contracts, redactor)), &bound).unwrap()
}

fn checker(bound: &[&str]) -> Checker {
    checker_with(None, &[], bound)
}

fn drain(mut pipeline: Pipeline, input: impl ToString) -> Output {
    let mut output = Output::default();
    pipeline.feed(input.to_string().as_bytes(), &mut output);
    pipeline.close(&mut output);
    output
}

fn run(checker: &Checker, input: impl ToString) -> Vec<Record> {
    drain(Pipeline::new(checker.clone(), Origin::default(), scan::Options::default()), input).records
}

#[track_caller]
fn one(checker: &Checker, input: impl ToString) -> Record {
    let [record] = run(checker, input).try_into().unwrap();
    record
}

fn drift(record: &Record) -> Vec<Rule> {
    record.findings.iter().filter(|found| found.level > Level::Info).map(|found| found.rule).collect()
}

fn ids(record: &Record) -> Vec<&str> {
    record.request_ids().collect()
}

fn lark(category: &str, subtype: &str, more: Value) -> Value {
    let mut envelope =
        json!({"ok": false, "error": {"type": category, "subtype": subtype, "message": "failed"}});
    envelope["error"].as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    envelope
}

#[test]
fn a_record_has_its_envelopes_role_values() {
    let more = json!({"code": 99991400, "hint": "wait\nand retry", "retryable": true, "log_id": "A1"});
    let record = one(&checker(&[]), format!("noise\n{:#}", lark("api", "rate_limit", more)));
    let json = serde_json::to_value(&record).unwrap();
    let want = json!({"contract": "lark-cli", "shape": "typed", "category": "api", "subtype": "rate_limit", "code": "99991400",
        "message": "failed", "hint": "wait\nand retry", "retryable": true, "request_ids": ["A1"], "verdict": "valid",
        "findings": [], "context": {"line": 2}});
    want.as_object().unwrap().iter().for_each(|(key, value)| assert_eq!(&json[key], value, "{key}"));
}

#[test]
fn each_violation_raises_its_rule_and_no_other() {
    use Rule::*;
    let orion = |code: &str, status: u16, retryable: bool| {
        json!({"category": "sys", "code": code, "visibility": "internal", "hints": [], "reason": "r", "detail": null,
               "status": status, "retryable": retryable})
    };
    let checker = checker(&[]);
    for (input, rules) in [
        (lark("money", "ad_hoc_x", json!({"code": 99991400})), &[UnknownCategory][..]),
        (lark("api", "ad_hoc_x", json!({"code": 99991400})), &[AdHocSubtype]),
        (lark("api", "Rate-Limit", json!({"code": 99991400})), &[UndeclaredSubtype]),
        (lark("config", "conflict", json!({"code": 99991400})), &[CategoryMismatch]),
        (lark("api", "unknown", json!({"code": 99991400})), &[UnknownApiCode]),
        (lark("api", "unknown", json!({})), &[UnknownApiCode]),
        (lark("policy", "unknown", json!({"code": 99991400})), &[CodeMismatch]),
        (lark("network", "server_error", json!({"code": 503})), &[]),
        (lark("validation", "invalid_response", json!({"params": [{"name": 1}, {"name": 2}]})), &[WrongType]),
        (lark("api", "conflict", json!({"subtype": 7})), &[WrongType]),
        (lark("api", "conflict", json!({"code": 1.5})), &[WrongType]),
        (lark("api", "conflict", json!({"missing_scopes": ["a", 1]})), &[WrongType]),
        (lark("confirmation", "confirmation_required", json!({"risk": "huge", "action": "rm"})), &[BadValue]),
        (
            json!({"success": false, "identity": "bot", "error": {"type": "io", "message": "m"}}),
            &[MissingField, UnknownTopLevelField],
        ),
        (json!({"ok": false, "identity": "bot", "err": {}}), &[MissingField, UnknownTopLevelField]),
        (json!({"ok": false, "time": 1, "error": {"type": "io", "message": "m"}}), &[UnknownTopLevelField]),
        (json!({"Kind": "config_invalid", "Reason": "r", "Cause": null, "Context": null}), &[MissingField]),
        (orion("sys.own", 500, true), &[CodeMismatch]),
        (orion("biz.own", 500, false), &[BadValue]),
        (orion("biz.not_found", 400, false), &[CategoryMismatch]),
    ] {
        assert_eq!(drift(&one(&checker, &input)), rules, "{input}");
    }
}

#[test]
fn a_code_that_newer_releases_know_is_named() {
    let record = one(&checker(&[]), lark("api", "unknown", json!({"code": 131005})));
    assert!(
        record.findings[0].message.contains("newer releases call it api/not_found"),
        "{:?}",
        record.findings
    );
    assert_eq!(
        (&*record.findings[0].path, record.findings[0].value.as_deref()),
        ("error.code", Some("131005"))
    );
}

#[test]
fn ordinary_logs_give_no_records_bound_or_not() {
    let log = [
        json!({"level": "error", "msg": "denied", "error": "forbidden"}),
        json!({"level": 50, "time": 1797760000000_u64, "requestId": UUID, "error": {"code": "NOT_FOUND", "message": "m"}}),
        json!({"severity": "WARN", "message": "slow", "title": "Checkout", "status": 504}),
        json!({"level": "info", "msg": "done", "res": {"status": 500}, "close": {"code": 1006}}),
        json!({"ts": 1, "msg": "probe", "ok": false, "error": {"errno": 111}}),
        json!({"items": [{"error": "forbidden"}], "error": null}),
        json!({"error": ""}),
        json!({"L": "ERROR", "T": "2026-12-20T10:00:00Z", "M": "failed", "error": "refused"}),
        json!({"level": "ERROR", "timestamp": 1, "fields": {"message": "denied", "error": "forbidden"}}),
        json!({"level": "error", "context": {"requestId": "r1", "error": {"code": "EPIPE", "message": "m"}}}),
        json!({"timestamp": 1, "message": "failed", "requestId": UUID, "error": {"message": "m"}}),
    ];
    let input = log.map(|line| format!("{line}\n")).concat() + "{\"level\":\"error\",\"error\":\"torn li";
    for bound in [&[][..], &["lark-cli", "so1", "accounts", "devcontainer", "orion-error", "rfc9457"]] {
        assert_eq!(run(&checker(bound), &input), []);
    }
}

#[test]
fn an_unbound_source_ignores_log_fields_that_only_resemble_envelopes() {
    let health = json!({"ok": false, "error": {"errno": 111}});
    let log = json!({"level": "info", "db": health, "close": {"Code": "1006", "Reason": "gone"}});
    assert_eq!(run(&checker(&[]), log), []);
    assert_eq!(run(&checker(&[]), json!({"level": "info", "stderr": health.to_string()})), []);
    let drifted = json!({"ok": false, "identity": "bot", "error": {"errno": 111}});
    let quoted = json!({"level": "info", "stderr": drifted.to_string()});
    assert!(drift(&one(&checker(&[]), quoted)).contains(&Rule::MissingField));
}

#[test]
fn an_envelope_with_a_changed_structure_is_still_reported() {
    let error = json!({"type": "api", "subtype": "conflict", "message": "m"});
    for (bound, input) in [
        (&[][..], json!({"success": false, "error": error})),
        (&["lark-cli"], json!({"ok": false, "error": [error]})),
        (&["so1"], json!({"requestId": UUID, "code": "FORBIDDEN", "message": "m"})),
        (&["accounts"], json!({"code": "invalid_session", "message": "m"})),
        (&["accounts"], json!({"error": 401})),
        (&["devcontainer"], json!({"code": "config_invalid", "why": "r"})),
    ] {
        assert_eq!(one(&checker(bound), &input).verdict, Verdict::Invalid, "{input}");
    }
}

#[test]
fn a_log_id_in_text_is_distinguished_from_other_ids() {
    for (message, want) in [
        (r#"said "{\"log_id\":\"A1\"}""#, &["A1"][..]),
        ("failed (log_id: 2026A1)", &["2026A1"]),
        ("catalog_id=c1 has no log_id: sorry", &[]),
    ] {
        let envelope = lark("api", "conflict", json!({"message": message}));
        for input in [envelope.to_string(), format!("Error: {message}")] {
            assert_eq!(ids(&one(&checker(&["lark-cli"]), &input)), want, "{input}");
        }
    }
}

#[test]
fn an_envelope_that_a_log_record_repeats_in_several_fields_counts_once() {
    let envelope = lark("api", "conflict", json!({}));
    let err = json!({"message": format!("exit 1\n{envelope:#}"), "stderr": envelope.to_string()});
    one(&checker(&[]), json!({"level": 50, "err": err, "result": envelope}));
    let twice = json!({"level": 50, "stderr": format!("{envelope}\n{envelope}")});
    assert_eq!(run(&checker(&[]), twice).len(), 2);
}

#[test]
fn an_envelope_is_found_in_a_log_record_that_is_invalid_json() {
    let envelope = lark("api", "conflict", json!({"log_id": "A1", "hint": "wait"})).to_string();
    let cut = &envelope[..envelope.rfind('}').unwrap() - 1];
    for (input, verdict) in [
        (format!(r#"{{"level":"error","result":{envelope},"msg":"cu"#), Verdict::Valid),
        (format!(r#"{{"level":"error","took":NaN,"result":{envelope}}}"#), Verdict::Valid),
        (format!(r#"{{"level":"error","result":{cut}"#), Verdict::Damaged),
    ] {
        let record = one(&checker(&[]), &input);
        assert_eq!((record.verdict, ids(&record)), (verdict, vec!["A1"]), "{input}");
    }
}

#[test]
fn an_envelope_in_a_log_record_takes_that_records_time() {
    let envelope = lark("api", "conflict", json!({"log_id": "A1"}));
    let wrapped = json!({"msg": "inner", "out": format!("x\n{envelope:#}")}).to_string();
    for (record, time) in [
        (
            json!({"level": "warn", "time": "2026-12-20T13:00:00+03:00", "all": [{"result": envelope}]}),
            "2026-12-20T10:00:00Z",
        ),
        (
            json!({"ts": 1797760800.25, "ok": true, "msg": "ran", "stderr": wrapped}),
            "2026-12-20T10:00:00.25Z",
        ),
        (json!({"time": 1797760800123_u64, "body": envelope}), "2026-12-20T10:00:00.123Z"),
    ] {
        let found = one(&checker(&[]), record);
        assert_eq!((ids(&found), found.event_time), (vec!["A1"], time.parse().ok()));
        assert_eq!(found.envelope.as_str(), envelope.to_string());
    }
}

#[test]
fn nothing_inside_an_envelope_or_a_success_is_a_second_record() {
    let inner = lark("api", "conflict", json!({}));
    let outer = lark("network", "dns", json!({"message": inner.to_string(), "cause": inner}));
    assert_eq!(one(&checker(&[]), outer).subtype.unwrap(), "dns");
    assert_eq!(run(&checker(&[]), json!({"ok": true, "data": inner})), []);
}

#[test]
fn a_lookalike_keeps_its_ids_unless_it_wraps_a_known_envelope() {
    let problem = json!({"error": {"title": "Gone", "status": 410, "traceId": "t1"}, "request_id": "r1"});
    let record = one(&checker(&[]), problem);
    assert_eq!((ids(&record), &record.contract, record.verdict), (vec!["r1", "t1"], &None, Verdict::Valid));
    assert_eq!(drift(&one(&checker(&["so1"]), json!({"error": "boom"}))), [Rule::NoContract]);
    let wrapper = json!({"error": "exit 1", "stderr": lark("api", "conflict", json!({})).to_string()});
    assert_eq!(one(&checker(&[]), wrapper).contract.unwrap(), "lark-cli");
}

#[test]
fn text_shapes_are_read_only_on_bound_sources() {
    let line =
        "time=1 msg=api_error code=\"user not found\" status=401 message=\"no \\\"a\\\" password=x1\"\n";
    assert_eq!(run(&checker(&[]), line), []);
    let record = one(&checker(&["accounts"]), line);
    assert_eq!(
        (record.subtype.as_deref(), record.category.as_deref()),
        (Some("user not found"), Some("authentication"))
    );
    assert_eq!((record.message(), &record.code), (Some("no \"a\" password=[REDACTED]"), &None));
    assert_eq!(drift(&record), [Rule::SecretLeak]);

    let text = "up: image_not_found: pull \"a:1\" failed";
    let in_json = json!({"level": "ERROR", "msg": text, "err": text});
    for input in [text.to_owned(), in_json.to_string()] {
        assert_eq!(one(&checker(&["devcontainer"]), input).message(), Some("pull \"a:1\" failed"));
    }
    let both = json!({"level": "ERROR", "msg": text, "err": {"Code": "image_not_found", "Reason": "r"}});
    assert_eq!(one(&checker(&["devcontainer"]), both).shape.unwrap(), "json");
    assert_eq!(
        one(&checker(&["lark-cli"]), format!("Error: {}\n", lark("api", "conflict", json!({}))))
            .shape
            .unwrap(),
        "typed"
    );
}

#[test]
fn the_response_is_checked_against_the_envelope() {
    let respond = |status, header, body: Value| {
        let origin = Origin { status: Some(status), ..Origin::default() };
        let pipeline =
            Pipeline::new(checker(&[]), origin, scan::Options::default()).with_header_id(Some(header));
        drain(pipeline, body).records.remove(0)
    };
    let so1 = |id| json!({"requestId": id, "error": {"code": "FORBIDDEN", "message": "m"}});
    let record = respond(403, UUID, so1(UUID));
    assert_eq!((drift(&record), ids(&record)), (vec![], vec![UUID]));
    let record = respond(500, "h1", so1(UUID));
    assert_eq!(
        (drift(&record), ids(&record)),
        (vec![Rule::StatusMismatch, Rule::RequestIdMismatch], vec![UUID, "h1"])
    );
    let record = respond(403, "h1", so1("unknown"));
    assert_eq!((drift(&record), ids(&record)), (vec![Rule::BadValue], vec!["h1"]));
    let record = respond(401, "h1", json!({"type": "/problems/who", "title": "Who?", "traceId": "t1"}));
    assert_eq!((drift(&record), record.category.as_deref()), (vec![], Some("authentication")));
}

#[test]
fn only_the_producers_last_envelope_is_checked_against_the_exit_code() {
    let input = format!("{}\n{}\n", lark("api", "conflict", json!({})), lark("network", "dns", json!({})));
    for (command, bound, exit_code, is_drift) in [
        ("lark-cli", &[][..], 1, true),
        ("lark-cli", &[], 4, false),
        ("/opt/bin/lark-cli im send --file a/b", &[], 1, true),
        ("sh", &[], 1, false),
        ("sh", &["lark-cli"], 1, true),
    ] {
        let checker = checker(bound);
        let origin = Origin { command: Some(command.into()), ..Origin::default() };
        let mut records =
            drain(Pipeline::new(checker.clone(), origin, scan::Options::default()), &input).records;
        checker.note_exit(&mut records, exit_code);
        assert_eq!((records[0].origin.exit_code, records[0].verdict), (Some(exit_code), Verdict::Valid));
        assert_eq!(drift(&records[1]) == [Rule::ExitCodeMismatch], is_drift, "{command} {exit_code}");
    }
}

#[test]
fn no_part_of_a_record_repeats_a_secret() {
    let key = format!("{} sk-hidden0000", "x".repeat(70));
    let mut envelope =
        lark("api", &key, json!({"hint": key, "log_id": key, "risk": key, "code": key, &key: 1}));
    envelope["sk-hidden1111"] = json!({"password": "hidden2222"});
    let torn = r#"{"error":"mfa_challenge_locked","mfaToken":"hidden3333","message":"a\nBearer hidden4444"#;
    let origin = Origin { path: Some("/v1/sk-hidden5555".into()), ..Origin::new("/home/hidden/a.log", None) };
    let pipeline =
        Pipeline::new(checker(&[]), origin, scan::Options::default()).with_header_id(Some("sk-hidden6666"));
    let records = drain(pipeline, format!("{envelope}\n{torn}")).records;
    let json = serde_json::to_string(&records).unwrap();
    assert!(records.len() == 2 && !json.contains("hidden") && !json.contains("sk-hid"), "{json}");
}

#[test]
fn damage_is_a_fault_that_keeps_its_ids_and_is_never_drift() {
    for (input, want) in [
        (r#"{"ok":false,"#, &[][..]),
        (r#"{"ok":false,"error":{"type":"nope","log_id":"A1","hint":"wai"#, &["A1"]),
        (r#"{"ok":false,"error":{"type":"api","log_id":"A1-cu"#, &[]),
        (r#"{"ok":false,"error":{"hint":"C:\data", "log_id" : "A1"}}"#, &["A1"]),
        (r#"{"requestId":"unknown","error":{"code":"#, &[]),
        (r#"{"category":"sys","code":"sys.timeout","root_metadata":{"request_id":"r1"},"n":[1,2"#, &["r1"]),
        (r#"{"level":"error","msg":"cut","stderr":"{\"ok\":false,\"error\":{\"log_id\":\"A1\","}"#, &["A1"]),
    ] {
        let output = drain(Pipeline::new(checker(&[]), Origin::default(), scan::Options::default()), input);
        let [record] = &output.records[..] else { panic!("{input}: {output:?}") };
        assert_eq!(
            (record.verdict, &record.findings[..], &ids(record)[..]),
            (Verdict::Damaged, &[][..], want),
            "{input}"
        );
        assert_eq!(output.faults.count(FaultKind::Damaged), 1);
    }
    for input in [r#"{"ok":true,"data":{"error":"#, r#"{"ok":false,"data":[1,"#, r#"{"title":"A po"#] {
        assert_eq!(run(&checker(&[]), input), [], "{input}");
    }
}

#[test]
fn endless_keys_and_long_values_give_few_and_short_findings() {
    let keys = (0..5000).map(|number| (format!("key{number}"), json!({"token": "abc"})));
    let mut envelope = lark("api", &"long ".repeat(10_000), Value::Object(keys.collect()));
    envelope["a sentence for a key"] = json!(1);
    let record = one(&checker(&[]), envelope);
    assert!(record.findings.len() < 40 && drift(&record).contains(&Rule::UndeclaredSubtype));
    assert!(record.findings.iter().all(|found| found.message.len() < 400 && !found.path.contains(' ')));
    assert!(record.subtype.unwrap().len() <= crate::limits::NAME_BYTES);
}

#[test]
fn a_recheck_uses_the_local_engine_and_keeps_findings_that_need_the_original() {
    let first = checker(&["lark-cli"]);
    let mut records =
        run(&first, lark("api", "ad_hoc_x", json!({"hint": "password=abc ACME-7", "log_id": "A1"})));
    first.note_exit(&mut records, 9);
    assert_eq!(first.recheck(records[0].clone()).findings.len(), 3);

    let daemon = checker_with(Some("extends = 'lark-cli'\nsubtypes.ad_hoc_x = 'api'"), &[r"ACME-\d"], &[]);
    let record = daemon.recheck(records[0].clone());
    assert_eq!(drift(&record), [Rule::SecretLeak, Rule::ExitCodeMismatch]);
    assert_eq!((record.hint(), ids(&record)), (Some("password=[REDACTED] [REDACTED]"), vec!["A1"]));

    let foreign = daemon.recheck(Record { contract: Some("ACME-7".into()), ..records.remove(0) });
    assert!(foreign.findings.len() == 3 && !serde_json::to_string(&foreign).unwrap().contains("ACME"));
}

#[test]
fn an_envelope_whose_naming_key_was_renamed_raises_a_finding() {
    for (contract, input) in [
        ("so1", json!({"requestId": UUID, "err": {"code": "NOT_FOUND", "message": "No."}})),
        ("so1", json!({"request": UUID, "fault": {"code": "NOT_FOUND", "message": "No."}})),
        ("accounts", json!({"error_code": "mfa_challenge_locked", "message": "No."})),
        (
            "lark-cli",
            json!({"ok": false, "error": {"type": "api", "sub_type": "not_found", "message": "No."}}),
        ),
    ] {
        assert!(drift(&one(&checker(&[contract]), &input)).contains(&Rule::MissingField), "{input}");
    }
    for (contract, input) in [
        ("so1", json!({"requestId": UUID, "data": {"code": "SPRING_SALE", "message": "m"}})),
        ("so1", json!({"requestId": UUID, "data": {"code": "NOT_FOUND", "count": 3}})),
        ("so1", json!({"level": "warn", "upstream": {"code": "NOT_FOUND", "message": "m"}})),
        ("accounts", json!({"event": "login", "outcome": "invalid_credentials"})),
        ("lark-cli", json!({"code": 0, "data": {"type": "internal"}})),
        ("orion-error", json!({"status": 200, "message": "ok", "module": "biz"})),
    ] {
        assert_eq!(run(&checker(&[contract]), &input), [], "{input}");
    }
}

#[test]
fn an_envelope_after_a_torn_log_line_is_found_though_that_has_a_message_too() {
    let envelope = json!({"category": "sys", "code": "sys.io_error", "visibility": "internal", "hints": [], "message": "m"});
    let record = one(&checker(&["orion-error"]), format!(r#"{{"message":"done","took":{envelope}"#));
    assert_eq!(record.subtype.unwrap(), "sys.io_error");
}
