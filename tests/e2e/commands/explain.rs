//! `errd check --explain`, and what errd says when it finds nothing.

use serde_json::{Value, json};

use crate::support::sandbox::ERRD;
use crate::support::{Outcome, Sandbox, envelope, indented, line};

/// The explanations of a log, and then the totals.
#[track_caller]
fn explain(flags: &[&str], log: impl AsRef<[u8]>) -> Vec<Value> {
    let args = [&["check", "--explain", "--format", "json"], flags].concat();
    let outcome = Sandbox::new().errd_with_input(&args, log);
    outcome.stderr.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[track_caller]
fn only_explanation(flags: &[&str], log: impl AsRef<[u8]>) -> Value {
    let [explanation, _totals] = explain(flags, log).try_into().unwrap();
    explanation
}

/// Runs the suggested command that has `word`, exactly as it is written.
#[track_caller]
fn follow(sandbox: &Sandbox, text: &str, word: &str) -> Outcome {
    let command = text.split('`').find(|part| part.starts_with("errd ") && part.contains(word));
    let command = command.unwrap_or_else(|| panic!("no command with {word} in {text}"));
    let script = format!("errd() {{ \"$ERRD\" \"$@\"; }}; {command}");
    Outcome::of(sandbox.program("sh").env("ERRD", ERRD).args(["-c", &script])).exits(0)
}

const RENAMED: &str = r#"{"ok":false,"problem":{"type":"api","subtype":"rate_limit","message":"m"}}"#;

#[test]
fn a_near_miss_has_its_place_its_closest_contract_and_the_field_that_failed() {
    let sandbox = Sandbox::new();
    sandbox.write("app.log", format!("started\n{}{RENAMED}\n", line("A")));
    (sandbox.errd(&["check", "--explain", "app.log"]).exits(0))
        .prints("app.log:3: no_match")
        .prints("closest contract is lark-cli")
        .prints("`error` is missing, and must be object")
        .prints("1 envelope: 1 valid");

    let explanation = only_explanation(&[], RENAMED);
    assert_eq!((&explanation["source"], &explanation["line"]), (&json!("stdin"), &json!(1)));
    assert_eq!(explanation["contract"], "lark-cli");
    assert_eq!(explanation["failed"], json!([{"path": "error", "expected": "object", "found": null}]));
}

#[test]
fn each_way_of_passing_something_over_has_its_reason() {
    let in_record = json!({"date": 1772355600, "log": RENAMED}).to_string();
    let too_deep = "{\"error\":".repeat(100) + "1" + &"}".repeat(100);
    for (log, reason, words) in [
        (r#"{"error":{"why":"late"}}"#, "no_contract", "is a record"),
        (&indented("A")[..120], "damaged", "cut short"),
        (r#"{"ok":false,"error":{"type":"api" "code":1}}"#, "damaged", "syntax error"),
        (&in_record, "no_match", "closest contract is lark-cli"),
        (r#"{"items":[{"error":"forbidden"}]}"#, "no_match", "at `items`"),
        (r#"{"ok":true,"data":{"error":{"code":7}}}"#, "ignored", "`ok` is true"),
        (r#"{"level":"error","msg":"disk full"}"#, "log_record", "key of a log record"),
        ("10:00:00\terror\tq.go:41\tdropped\t{\"error\":\"timeout\"}", "log_record", "console line"),
        (r#"{"code":1234,"msg":"refused"}"#, "log_record", "closest contract is lark-api"),
        (r#"{"errors":[{"message":"m"}]}"#, "no_match", "`errors[].locations` is present"),
        (r#"{"result":"failed","took":1.2.3,"error":1}"#, "not_json", "not valid JSON"),
        (r#"textPayload: '  "ok": false,'"#, "not_joined", "could not join"),
        ("10:00:00 ERROR disk full", "text", "fits no text shape"),
        (&too_deep, "fault", "too_deep"),
        (r#"{"level":"info","msg":"started"}"#, "ordinary", "Nothing in this object"),
    ] {
        let explanation = only_explanation(&[], log);
        assert_eq!(explanation["reason"], reason, "{explanation}");
        assert!(explanation["message"].as_str().unwrap().contains(words), "{explanation}");
    }
}

#[test]
fn a_contract_of_the_users_own_is_compared_whatever_its_keys() {
    let sandbox = Sandbox::new();
    sandbox
        .write("ours.toml", "name = 'ours'\nmatch = { verdict = ['no'], why = 'string' }\nsubtype = 'why'\n");
    let log = r#"{"verdict":"no","why":7}"#;
    (sandbox.errd_with_input(&["check", "--explain", "--contract", "ours.toml"], log).exits(0))
        .prints("closest contract is ours")
        .prints("`why` is 7, and must be string");
}

#[test]
fn explaining_changes_neither_the_records_nor_the_exit_code() {
    let log = format!("{}\n{RENAMED}\n{}", envelope("ad_hoc_x", "A"), indented("B"));
    let [plain, explained] = [&[][..], &["--explain"]].map(|flag| {
        let outcome = Sandbox::new().errd_with_input(&[&["check", "--format", "json"], flag].concat(), &log);
        outcome.exits(1).json_lines().iter().map(|record| record["envelope"].clone()).collect::<Vec<_>>()
    });
    assert_eq!(plain.len(), 2);
    assert_eq!(plain, explained);
}

#[test]
fn explanations_are_limited_and_the_rest_is_counted() {
    let distinct: String =
        (0..500).map(|number| format!("{{\"success\":false,\"key{number}\":1}}\n")).collect();
    let lines = explain(&[], "ERROR disk full\n".repeat(1000) + &distinct);
    assert_eq!(lines.len(), 5 + 50 + 1);
    let passed_over = json!({"objects": 500, "objects_like_errors": 500, "text_lines": 1000,
                             "text_lines_like_errors": 1000, "not_shown": 1445});
    assert_eq!(lines[55], json!({"envelopes": 0, "passed_over": passed_over}));
}

#[test]
fn explanations_show_no_secret_and_no_control_character() {
    let secret = "Zq8vN2xLp0Rt5Yw7Kd3Hs9Bf";
    let sandbox = Sandbox::new();
    sandbox.write("errd.toml", "[redact]\npatterns = ['acct-[0-9]+']\n");
    let object =
        json!({"ok": false, "identity": "acct-4711", "password": secret, "note": "\u{9b}2J\u{202e}"});
    let log = [
        object.to_string(),
        json!({"date": 1772355600, "log": object.to_string()}).to_string(),
        json!({"acct-4711": {"ok": false, "error": format!("Bearer {secret}")}}).to_string(),
        format!("ERROR login failed: password={secret} \u{9b}2J"),
        format!("{{\"result\":\"failed\",\"password\":\"{secret}\" oops}}"),
    ];
    for format in ["text", "json", "github"] {
        let args = ["check", "--explain", "--config", "errd.toml", "--format", format];
        let outcome = sandbox.errd_with_input(&args, log.join("\n"));
        let printed = outcome.stdout + &outcome.stderr;
        assert!(printed.matches("[REDACTED]").count() >= log.len(), "{printed}");
        assert!(!printed.contains(secret) && !printed.contains("4711"), "{printed}");
        assert!(format == "json" || !printed.contains(['\u{9b}', '\u{202e}']), "{printed}");
    }
}

#[test]
fn an_empty_result_says_what_was_seen_and_gives_commands_that_work() {
    let sandbox = Sandbox::new();
    let failures = "{\"success\":false,\"code\":\"NO_FUNDS\",\"why\":\"x\"}\n".repeat(6);
    sandbox.write("my app.log", "{\"level\":\"info\",\"msg\":\"up\"}\n".repeat(806) + &failures + "done\n");
    let outcome = (sandbox.errd(&["check", "my app.log"]).exits(0))
        .prints("812 JSON objects, 6 of them like errors; 1 line of text, none like an error");
    follow(&sandbox, &outcome.stdout, "--explain").prints("my app.log:807: no_match");
    follow(&sandbox, &outcome.stdout, "learn").prints("NO_FUNDS");

    let run = sandbox.errd(&["run", "--once", "my app.log"]).exits(0).warns("found no error envelopes");
    follow(&sandbox, &run.stderr, "--explain").prints("my app.log:807: no_match");
    let with_nothing_new = sandbox.errd(&["run", "--once", "my app.log"]).exits(0);
    assert!(!with_nothing_new.stderr.contains("--explain"), "{with_nothing_new:?}");
    sandbox.errd_with_input(&["run", "--once", "-"], "done\n").exits(0).warns("`errd check --explain -`");
}

#[test]
fn errors_that_need_their_contract_named_get_that_command() {
    let sandbox = Sandbox::new();
    sandbox.write("app.log", "{\"title\":\"Gone\",\"status\":\"failed\",\"detail\":\"d\"}\n");
    let outcome = sandbox.errd(&["check", "--fail-on", "never", "app.log"]).exits(0);
    assert!(outcome.stdout.contains("`errd check --contract rfc9457 app.log`"), "{outcome:?}");
    sandbox.errd(&["check", "--contract", "rfc9457", "app.log"]).prints("1 envelope");
}

#[test]
fn a_log_in_another_encoding_gets_the_command_that_reads_it() {
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    let sjis = |text: &str| encoding_rs::SHIFT_JIS.encode(text).0.into_owned();
    let gbk = |text: &str| encoding_rs::GBK.encode(text).0.into_owned();
    // In Shift-JIS the last byte of 表 is a backslash, which escapes the closing quote.
    for (label, message, encode) in [
        ("shift_jis", "見つからないのはこの表", sjis as fn(&str) -> Vec<u8>),
        ("gbk", "请求的文档不存在，请稍后再试", gbk),
        ("utf-16be", "请求的文档不存在", utf16),
    ] {
        let mut error = envelope("not_found", "A");
        error["error"]["message"] = message.into();
        let sandbox = Sandbox::new();
        sandbox.write("app.log", encode(&format!("{message}\n{error:#}\n")));
        let outcome = sandbox.errd(&["check", "app.log"]).prints("likely cause");
        let fixed = follow(&sandbox, &outcome.stdout, &format!("--encoding {label}")).prints("1 valid");
        assert!(!fixed.stdout.contains("encoding"), "{fixed:?}");
        if label != "utf-16be" {
            sandbox.errd(&["run", "--once", "app.log"]).warns("--encoding");
        }
    }
}
