//! Tests of the errors of well-known APIs, and of the errors that run over several lines.

use super::*;

pub const DENIED: &str = "An error occurred (AccessDenied) when calling the PutObject operation: No.";
const QUOTA: &str =
    "{'error': {'message': 'No credit.', 'type': 'insufficient_quota', 'param': None, 'code': None}}";
const STATUS: &str = r#"{"kind":"Status","status":"Failure","reason":"Conflict","code":409}"#;

pub fn traceback(last_line: &str) -> String {
    format!(
        "Traceback (most recent call last):\n  File \"app.py\", line 8, in run\n    call()\n{last_line}\n"
    )
}

/// Each record's line, contract, subtype and ids, in one string.
pub fn summaries(records: &[Record]) -> Vec<String> {
    let summary = |record: &Record| {
        let names = [&record.contract, &record.subtype].map(|name| name.as_deref().unwrap_or("-"));
        format!("{} {} {}", record.line.unwrap(), names.join(" "), ids(record).join(",")).trim_end().into()
    };
    records.iter().map(summary).collect()
}

fn found(input: impl ToString) -> Vec<String> {
    summaries(&run(&checker(&[]), input))
}

#[test]
fn every_example_of_a_lenient_contract_gives_the_same_on_an_unbound_source_and_pages_no_one() {
    let unbound = checker(&[]);
    let lenient: Vec<_> = unbound.engine.contracts.iter().filter(|contract| contract.lenient).collect();
    assert_eq!(lenient.len(), 12);
    for contract in lenient {
        for example in &contract.examples {
            let input = &example.input;
            let in_log_record = json!({"level": "error", "msg": input, "stack": input}).to_string();
            for input in [input, &in_log_record] {
                let mut records = run(&unbound, input);
                records.retain(|record| record.contract.is_some());
                // An envelope that has drifted need not be recognised without a binding.
                if example.findings.is_empty() || !records.is_empty() {
                    assert_eq!(records.len(), usize::from(example.record), "{input}");
                }
                for record in records {
                    assert_eq!(record.contract.as_ref(), Some(&contract.name), "{input}");
                    assert_eq!(example.wrong_value(&record), None, "{input}");
                    assert_eq!(drift(&record), [], "{input}");
                    assert!(record.category.is_some(), "{input}");
                }
            }
        }
    }
}

#[test]
fn the_keys_of_the_default_contracts_fit_the_vector_search() {
    assert!(checker(&[]).matcher.prefilter.is_selective());
}

#[test]
fn a_lenient_contract_is_strict_once_it_is_bound_or_an_overlay_says_so() {
    let odd = r#"{"kind":"Status","status":"Failure","reason":"Sleepy","code":500}"#;
    assert_eq!(one(&checker(&[]), odd).findings[0].level, Level::Info);
    assert_eq!(drift(&one(&checker(&["kubernetes"]), odd)), [Rule::UndeclaredSubtype]);
    let overlay = "extends = \"kubernetes\"\nlenient = false";
    assert_eq!(drift(&one(&checker_with(Some(overlay), &[], &[]), odd)), [Rule::UndeclaredSubtype]);
    let leak = one(&checker(&[]), format!("{DENIED} Authorization: Bearer 7Hq2xLm90ZpRt5Vw8Ks3Nd6Yb1"));
    assert_eq!(drift(&leak), [Rule::SecretLeak]);
}

#[test]
fn a_strangers_error_keeps_its_code_and_id_and_gets_no_contract() {
    let id = r#""requestId":"p-1""#;
    assert_eq!(found(r#"{"ok":false,"error":{"code":"cart_empty","message":"Empty"}}"#), ["1 - cart_empty"]);
    assert_eq!(found(format!(r#"{{"error":{{"code":"NO_VAN","message":"No"}},{id}}}"#)), ["1 - NO_VAN p-1"]);
    assert_eq!(found(r#"{"ok":false,"error":"oven_cold"}"#), ["1 - oven_cold"]);
    assert_eq!(found(r#"{"error":{"code":409,"type":"stale"}}"#), ["1 - stale"]);
    assert_eq!(found(r#"{"error":"no such file"}"#), ["1 - -"]);
    assert_eq!(found(r#"{"ok":false,"error":"channel_not_found"}"#), ["1 slack channel_not_found"]);
}

#[test]
fn a_message_with_its_traceback_and_its_causes_is_one_record() {
    let first = traceback(&format!("botocore.exceptions.ClientError: {DENIED}"));
    let second = traceback(&format!("RuntimeError: upload failed: {DENIED}"));
    let cause = "During handling of the above exception, another exception occurred:";
    let log = format!("09:00:00 ERROR {DENIED}\n{first}\n{cause}\n\n{second}");
    assert_eq!(found(log), ["1 aws AccessDenied"]);
    let log = format!("09:00:00 ERROR {QUOTA}\n{}", traceback(&format!("openai.RateLimitError: {QUOTA}")));
    assert_eq!(found(log), ["1 openai insufficient_quota"]);
}

#[test]
fn a_message_of_several_lines_that_monolog_writes_twice_is_one_record() {
    let message = "PutObject failed:\n SlowDown (server): Wait - <?xml?>\n\
                   <Error><Code>SlowDown</Code><RequestId>A1</RequestId></Error>";
    let exception =
        format!("[object] (S3Exception(code: 0): {message} at /srv/upload.php:8)\n[stacktrace]\n");
    let entry = format!("[2026-03-01 09:00:00] app.ERROR: {message} {{\"exception\":\"{exception}\"}}\n");
    assert_eq!(found(entry.repeat(2)), ["2 aws SlowDown A1", "9 aws SlowDown A1"]);
}

#[test]
fn a_body_with_no_status_takes_its_category_from_the_sentence_before_it() {
    let category = |errors: Value| {
        let body =
            json!({"message": "No.", "errors": errors, "documentation_url": "https://docs.github.com/rest"});
        one(&checker(&[]), format!("github.GithubException.GithubException: 422 {body}\n")).category.unwrap()
    };
    assert_eq!(category(json!([])), "validation");
    // A listed code says more than the status does.
    assert_eq!(category(json!([{"code": "already_exists"}])), "api");
}

#[test]
fn retries_are_separate_records() {
    let uncaught = traceback(&format!("botocore.exceptions.ClientError: {DENIED}"));
    let dump = "RateLimitError: 429 No credit.\n    at call (app.js:1:1)\n    at run (app.js:2:1) {\n  status: 429,\n  \
                error: { message: 'No credit.', type: 'tokens', param: null, code: null }\n}\n";
    for entry in [
        format!("{DENIED}\n"),
        format!("09:00:00 WARN {DENIED}\n"),
        format!("09:00:00 WARN retrying\n{uncaught}"),
        format!("09:00:00 WARN {DENIED}\n{uncaught}"),
        uncaught.clone(),
        format!("{STATUS}\n"),
        format!("failed: {QUOTA}\n"),
        format!("{}\n", json!({"level": "warn", "msg": DENIED})),
        "(Gone) No.\nCode: Gone\nMessage: No.\n".into(),
        dump.into(),
    ] {
        assert_eq!(found(entry.repeat(3)).len(), 3, "{entry}");
    }
}

#[test]
fn each_item_of_a_list_of_errors_is_a_record_however_often_the_list_is_shown() {
    let item = |message| json!({"message": message, "path": ["a"], "extensions": {"code": "FORBIDDEN"}});
    let response = json!({"errors": [item("Not a"), item("Not b")], "data": null});
    assert_eq!(found(&response).len(), 2);
    let err = json!({"message": format!("Not a: {response}"), "response": response});
    assert_eq!(found(json!({"level": 50, "msg": "failed", "err": err})).len(), 2);
}

#[test]
fn an_id_is_taken_only_from_a_line_that_is_close_enough() {
    let header = format!("Audit-Id: {UUID}\n");
    assert_eq!(found(format!("{header}{STATUS}")), [format!("2 kubernetes Conflict {UUID}")]);
    assert_eq!(found(format!("{header}{}{STATUS}", "x\n".repeat(12))), ["14 kubernetes Conflict"]);
    let later = "\tstatus code: 404, request id: A1\n";
    assert_eq!(found(format!("NoSuchKey: Gone\n{later}")), ["1 aws NoSuchKey A1"]);
    assert_eq!(found(format!("NoSuchKey: Gone\n09:00:00 INFO next\n{later}")), ["3 aws - A1"]);
}

#[test]
fn a_range_gives_its_name_to_the_codes_in_it_and_a_malformed_one_still_loads() {
    let contract = "name = \"disk\"\nmatch = { errno = \"integer\", op = \"any\" }\ncode = \"errno\"\n[codes]\n\
                    \"-9..9\" = { name = \"wide\" }\n\"1..2\" = { name = \"narrow\" }\n2 = { name = \"two\" }\n\"30..20\" = {}";
    let checker = checker_with(Some(contract), &[], &[]);
    for (errno, name) in [(-9, Some("wide")), (1, Some("narrow")), (2, Some("two")), (10, None), (25, None)] {
        let record = one(&checker, json!({"errno": errno, "op": 0}));
        assert_eq!(record.subtype.as_deref(), name, "{errno}");
        assert_eq!(drift(&record).is_empty(), name.is_some(), "{errno}");
    }
}

pub fn mixed_log() -> String {
    let uncaught = traceback(&format!("botocore.exceptions.ClientError: {DENIED}"));
    format!(
        "09:00:00 ERROR {DENIED}\n{uncaught}{uncaught}{DENIED}\n{DENIED}\n09:00:01 INFO ok\n\
         Audit-Id: {UUID}\nbody: {STATUS}\n{STATUS}\n{{\"error\":\"boom\"}}\nNoSuchKey: Gone\n\
         \tstatus code: 404, request id: A1\nopenai.RateLimitError: {QUOTA}\n"
    )
}

/// Feeds `log[..cut]` in chunks, and then restarts as the tailer does. Returns all that was stored.
pub fn run_with_restart(checker: &Checker, log: &[u8], cut: usize, chunk: usize, waits: bool) -> Vec<Record> {
    let options = scan::Options::default();
    let mut output = Output::default();
    let mut first = Pipeline::new(checker.clone(), Origin::default(), options);
    log[..cut].chunks(chunk).for_each(|bytes| first.feed(bytes, &mut output));
    if waits {
        first.release(&mut output);
    }
    let stored = serde_json::to_string(&first.resume_point()).unwrap();
    let point: ResumePoint = serde_json::from_str(&stored).unwrap();
    let mut second = Pipeline::resume(checker.clone(), Origin::default(), options, &point);
    second.feed(&log[point.offset as usize..cut], &mut Output::default());
    second.feed(&log[cut..], &mut output);
    second.close(&mut output);
    output.records
}

#[test]
fn a_restart_at_any_byte_neither_loses_nor_repeats_a_held_record() {
    let checker = checker(&[]);
    let log = mixed_log();
    let whole = run(&checker, &log);
    assert_eq!(whole.len(), 9, "{:#?}", summaries(&whole));
    for cut in 0..=log.len() {
        let chunk = [7, 90, 4096][cut % 3];
        let records = run_with_restart(&checker, log.as_bytes(), cut, chunk, false);
        assert_eq!(summaries(&records), summaries(&whole), "cut at {cut}");
    }
}

#[test]
fn a_record_that_was_released_after_the_wait_is_not_repeated_by_a_restart() {
    let checker = checker(&[]);
    let log = format!("{DENIED}\nfailed: {STATUS} is forbidden: \n{DENIED}\n");
    for cut in 0..=log.len() {
        let records = run_with_restart(&checker, log.as_bytes(), cut, 4096, true);
        assert_eq!(records.len(), 3, "cut at {cut}: {:?}", summaries(&records));
    }
}

#[test]
fn a_record_is_held_only_until_its_log_entry_ends() {
    let mut pipeline = Pipeline::new(checker(&[]), Origin::default(), scan::Options::default());
    let mut output = Output::default();
    pipeline.feed(format!("{DENIED}\n").as_bytes(), &mut output);
    assert!(pipeline.is_holding() && output.records.is_empty());
    pipeline.feed(b"09:00:01 INFO next\n", &mut output);
    assert!(!pipeline.is_holding() && output.records.len() == 1);
    pipeline.feed(format!("{}\n", json!({"level": "warn", "msg": DENIED})).as_bytes(), &mut output);
    assert!(!pipeline.is_holding() && output.records.len() == 2);
}

#[test]
fn a_message_ends_at_the_quote_that_closes_its_logfmt_value() {
    let line = format!(r#"level=error msg="put" err="{DENIED} Ask \"ops\"." attempt=3"#);
    assert_eq!(one(&checker(&[]), line).message(), Some(r#"No. Ask "ops"."#));
}
