//! The context that an enclosing log record gives.

use super::*;

const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";

fn envelope() -> Value {
    lark("api", "not_found", json!({"log_id": "OWN"}))
}

/// Puts the envelope in place of `ENVELOPE`, and as a string in place of `QUOTED`.
fn with_envelope(template: &str) -> String {
    let quoted = Value::from(envelope().to_string()).to_string();
    template.replace("ENVELOPE", &envelope().to_string()).replace("QUOTED", &quoted).replace("TRACE", TRACE)
}

fn tagging(tags: &[&str]) -> Checker {
    let mut options = ContextOptions::default();
    options.set_tags(&Vec::from_iter(tags.iter().map(|tag| tag.to_string()))).unwrap();
    checker(&[]).with_context(options)
}

/// The record's context without its line number.
fn context_of(record: &Record) -> Value {
    let mut context = serde_json::to_value(record.context()).unwrap();
    context.as_object_mut().unwrap().remove("line");
    context
}

/// Each has the request id `r1`, the trace id, the version `1.4`, the environment `prod` and the route `/pay`.
const LOG_RECORDS: [&str; 12] = [
    r#"{"level":50,"time":1,"req":{"id":"r1","route":"/pay"},"err":ENVELOPE,"trace_id":"TRACE","version":"1.4","env":"prod"}"#,
    r#"{"err":ENVELOPE,"requestId":"r1","traceId":"TRACE","release":"1.4","environment":"prod","route":"/pay"}"#,
    r#"{"@t":"x","@l":"Error","@tr":"TRACE","Body":QUOTED,"RequestId":"r1","Version":1.4,"EnvironmentName":"prod","RouteTemplate":"/pay"}"#,
    r#"{"Level":"Error","Properties":{"CorrelationId":"r1","TraceId":"TRACE","AppVersion":"1.4","Env":"prod","Route":"/pay","Reply":ENVELOPE}}"#,
    r#"{"@timestamp":"x","ecs":{"version":"8.0"},"message":QUOTED,"http":{"request":{"id":"r1"},"route":"/pay"},"trace":{"id":"TRACE"},"service":{"version":"1.4","environment":"prod"}}"#,
    r#"{"log.level":"error","version":"3","err":ENVELOPE,"http.request.id":"r1","trace.id":"TRACE","service.version":"1.4","deployment.environment":"prod","http.route":"/pay"}"#,
    r#"{"level":"error","err":ENVELOPE,"dd":{"trace_id":"TRACE","version":"1.4","env":"prod"},"http":{"request_id":"r1","route":"/pay"}}"#,
    r#"{"ddsource":"go","ddtags":"env:prod,version:1.4","message":QUOTED,"request_id":"r1","traceparent":"00-TRACE-00f067aa0ba902b7-01","route":"/pay"}"#,
    r#"{"insertId":"i","trace":"projects/p/traces/TRACE","jsonPayload":{"err":ENVELOPE,"request_id":"r1","serviceContext":{"version":"1.4"},"env":"prod","route":"/pay"}}"#,
    "10:00:00\terror\tpay.go:4\tfailed\t{\"err\":ENVELOPE,\"request_id\":\"r1\",\"trace_id\":\"TRACE\",\"version\":\"1.4\",\"env\":\"prod\",\"route\":\"/pay\"}",
    r#"level=error request_id=r1 msg="env=test is down" err=QUOTED trace_id=TRACE version=1.4 env="prod" route=/pay"#,
    r#"{"level":"error","request_id":"r1","trace_id":"TRACE","version":"1.4","env":"prod","route":"/pay","err":ENVELOPE,"took":NaN}"#,
];

#[test]
fn each_loggers_record_gives_its_context_bare_and_inside_each_wrapper() {
    let wrappers: [fn(&str) -> String; 4] = [
        |line| line.to_owned(),
        |line| format!("2026-03-01T09:00:00Z stdout F {line}"),
        |line| {
            json!({"log": format!("{line}\n"), "stream": "stdout", "time": "2026-03-01T09:00:00Z"})
                .to_string()
        },
        |line| json!({"source_type": "file", "message": line, "version": "outer"}).to_string(),
    ];
    let checker = checker(&[]);
    for template in LOG_RECORDS {
        for wrap in wrappers {
            let line = wrap(&with_envelope(template));
            let [record] = &run(&checker, format!("{line}\n"))[..] else { panic!("not one record: {line}") };
            let mut context = context_of(record);
            context.as_object_mut().unwrap().remove("stream");
            assert_eq!(ids(record), ["OWN", "r1"], "{line}");
            let expected =
                json!({"trace_id": TRACE, "version": "1.4", "environment": "prod", "route": "/pay"});
            assert_eq!(context, expected, "{line}");
        }
    }
}

#[test]
fn context_does_not_depend_on_how_the_input_is_cut() {
    let checker = checker(&[]);
    let log = with_envelope(&(LOG_RECORDS.join("\nENVELOPE\n") + "\n"));
    let whole = run(&checker, &log);
    for chunk in [1, 7, 100] {
        let mut pipeline = Pipeline::new(checker.clone(), Origin::default(), scan::Options::default());
        let mut output = Output::default();
        log.as_bytes().chunks(chunk).for_each(|bytes| pipeline.feed(bytes, &mut output));
        pipeline.close(&mut output);
        assert_eq!(output.records, whole);
    }
    assert!(
        whole.iter().skip(1).step_by(2).all(|bare| context_of(bare) == json!({}) && ids(bare) == ["OWN"])
    );
}

#[test]
fn keys_about_something_else_and_placeholders_give_nothing() {
    for template in [
        r#"{"level":"error","err":ENVELOPE,"node":{"version":"22"},"@version":"1","user":{"request_id":"r1"}}"#,
        r#"{"level":"error","err":ENVELOPE,"request_id":"-","trace_id":"0000000000000000","version":null,"env":{"A":"b"}}"#,
        r#"{"level":"error","err":ENVELOPE,"trace":"at main","request_id":"not an id"}"#,
        r#"{"version":"1.1","host":"a","short_message":QUOTED}"#,
        r#"{"request_id":"of-the-export","data":[{"level":"error","err":ENVELOPE}]}"#,
        r#"ERROR upstream version=3 said QUOTED"#,
    ] {
        let record = one(&checker(&[]), with_envelope(template));
        assert_eq!((context_of(&record), ids(&record)), (json!({}), vec!["OWN"]), "{template}");
    }
}

#[test]
fn a_shipper_names_the_pod_unless_the_source_knows_it() {
    let line = with_envelope(r#"{"log":QUOTED,"kubernetes":{"pod_name":"pay-1","namespace_name":"shop"}}"#);
    assert_eq!(context_of(&one(&checker(&[]), &line)), json!({"pod": "pay-1", "namespace": "shop"}));
    let origin = Origin { pod: Some("known".into()), ..Origin::default() };
    let output = drain(Pipeline::new(checker(&[]), origin, scan::Options::default()), &line);
    assert_eq!(output.records[0].origin.pod.as_deref(), Some("known"));
}

#[test]
fn an_sdks_sentence_in_logfmt_gets_the_lines_context() {
    let error = "An error occurred (AccessDenied) when calling the PutObject operation: No.";
    let record = one(&checker(&[]), format!("level=error err=\"{error}\" request_id=r1 version=1.4\n"));
    assert_eq!((context_of(&record), ids(&record)), (json!({"version": "1.4"}), vec!["r1"]));
}

#[test]
fn a_tag_is_found_flat_nested_or_among_the_loggers_fields() {
    let checker =
        tagging(&["tenant", "user.id", "labels.team", "retry", "scopes", "id", "absent", "service"]);
    let line = r#"{"level":"error","_id":"x","extra":{"tenant":"acme"},"err":ENVELOPE,"user":{"id":42},
        "labels":{"team":"pay"},"retry":false,"scopes":["a"],"id":"y","service":"api"}"#;
    let expected = json!({"tenant": "acme", "user.id": "42", "labels.team": "pay", "retry": "false",
        "scopes": "[\"a\"]", "id": "y", "service": "api"});
    assert_eq!(context_of(&one(&checker, with_envelope(line))), expected);
}

#[test]
fn a_tag_named_like_a_built_in_key_sets_it_or_nothing() {
    let checker = tagging(&["status", "context.path", "exit_code", "version"]);
    for (members, expected) in [
        (r#""status":503,"path":"/a","exit_code":"2""#, json!({"status": 503, "path": "/a", "exit_code": 2})),
        (r#""status":"error","path":["/a"],"exit_code":1.5"#, json!({})),
        (r#""service.version":"1","version":"2""#, json!({"version": "2"})),
    ] {
        let record =
            one(&checker, with_envelope(&format!(r#"{{"level":"error","err":ENVELOPE,{members}}}"#)));
        assert_eq!(context_of(&record), expected);
        assert!(record.origin.tags.is_empty());
    }
    for refused in ["line", "stream", "before", "a=b", "a\"b"] {
        assert!(ContextOptions::default().set_tags(&[refused.into()]).is_err(), "{refused}");
    }
}

#[test]
fn secrets_in_the_context_are_masked_and_long_values_are_cut() {
    let checker =
        tagging(&["password", "req.headers.authorization", "secret.first", "user", "mfa_token", "note"]);
    let key = "ghp_hidden7Qw3Er5Ty7Ui9Op1As3Df5Gh7Jk9Lz";
    let line = json!({"level": "error", "err": envelope(), "password": "hidden-1Aa9", "mfaToken": "hidden",
        "req": {"headers": {"authorization": "Token hidden2Bb8Cc7Dd6"}}, "secret": {"first": "hidden3Cc7Dd6Ee5Ff4"},
        "user": {"name": "a", "api_key": "hidden4Dd6Ee5", "mail": "hidden@example.test"}, "request_id": key,
        "trace_id": key, "version": key, "route": "/a?token=hidden5Ee5Ff4Gg3", "note": "x".repeat(5000)});
    let record = one(&checker, line);
    let json = serde_json::to_string(&record).unwrap();
    assert!(!json.contains("hidden"), "{json}");
    assert_eq!((record.origin.tags.len(), record.origin.tags["note"].len()), (6, 256));
}

#[test]
fn a_tag_with_a_secrets_name_is_masked_however_harmless_its_value_looks() {
    let checker = tagging(&["pwd", "db.password", "smtp_pass", "x-api-key", "client_secret", "cache_key"]);
    let line = json!({"level": "error", "err": envelope(), "pwd": 123, "db": {"password": "/xyz"},
        "SMTP_PASS": "hunter", "x-api-key": "short", "client_secret": ["abcd"], "cache_key": "users"});
    let record = one(&checker, line);
    let kept = Vec::from_iter(record.origin.tags.values().filter(|value| *value != "[REDACTED]"));
    assert_eq!(record.origin.tags.len(), 6);
    assert_eq!(kept, ["users"]);
}

#[test]
fn records_with_the_same_context_share_an_origin() {
    let line = |version| format!("{}\n", json!({"level": "error", "err": envelope(), "version": version}));
    let records = run(&checker(&[]), ["1", "2", "1"].map(line).concat());
    assert!(Arc::ptr_eq(&records[0].origin, &records[2].origin));
    assert_eq!(records[1].origin.version.as_deref(), Some("2"));
}

#[test]
fn logfmt_pairs_after_the_envelope_count_on_a_source_with_no_text_shapes() {
    let problem = json!({"type": "https://example.test/gone", "title": "Gone", "status": 410}).to_string();
    let line = format!("level=error err={problem:?} version=1.4\n");
    assert_eq!(context_of(&one(&checker(&["rfc9457"]), line)), json!({"version": "1.4"}));
}

#[test]
fn a_line_of_pairs_and_a_record_with_a_merged_envelope_give_their_time_id_and_version() {
    let members = envelope().to_string();
    let members = &members[1..members.len() - 1];
    for template in [
        "time=2026-03-01T09:00:00Z level=error request_id=r1 version=1.4 err=QUOTED",
        "ts=1772355600 level=error msg=can't request_id=r1 err=QUOTED version=1.4",
        "timestamp='2026-03-01T09:00:00Z' event='no version=2' request_id='r1' version='1.4' body=QUOTED",
        "2026-03-01T09:00:00Z [error    ] failed   body=QUOTED request_id=r1 version=1.4",
        &format!(
            r#"{{"level":50,"time":1772355600000,"reqId":"r1","version":"1.4",{members},"msg":"failed"}}"#
        ),
    ] {
        let record = one(&checker(&[]), with_envelope(template) + "\n");
        assert_eq!(record.event_time, "2026-03-01T09:00:00Z".parse().ok(), "{template}");
        assert_eq!(Vec::from_iter(record.request_ids()), ["OWN", "r1"], "{template}");
        assert_eq!(context_of(&record), json!({"version": "1.4"}), "{template}");
    }
}
