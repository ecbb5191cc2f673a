//! `errd query`, and the API's routes behind it.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::mock::{Mock, reply};
use crate::support::{Sandbox, envelope, line, log_ids};

fn store_with(log: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.errd_with_input(&["run", "--once", "--service", "sync", "-"], log).exits(0);
    sandbox
}

/// Runs `check` twice: while the CLI reads the store directly, and while it goes through a daemon.
fn with_and_without_daemon(sandbox: &Sandbox, check: impl Fn()) {
    check();
    let _daemon = sandbox.run(&[]);
    check();
}

#[test]
fn every_filter_narrows_the_same_with_and_without_a_daemon() {
    let mut unknown = envelope("unknown", "B");
    unknown["error"]["code"] = json!(4000002);
    unknown["error"]["message"] = json!("50% of A&B + more");
    let old = json!({"level": "error", "time": "2020-01-02T03:04:05Z", "result": envelope("conflict", "C")});
    let sandbox = store_with(&format!("{}{unknown}\n{old}\n{}", line("A"), line("A")));
    with_and_without_daemon(&sandbox, || {
        for (flags, ids) in [
            (&["--log-id", " A "][..], &["A", "A"][..]),
            (&["--contract", "lark-cli", "--category", "api", "--service", "sync"], &["A", "A", "B", "C"]),
            (&["--service", ""], &[]),
            (&["--subtype", "conflict"], &["C"]),
            (&["--code", "4000002"], &["B"]),
            (&["--verdict", "drift"], &["B"]),
            (&["--rule", "unknown_api_code"], &["B"]),
            (&["--grep", "% of a&b +"], &["B"]),
            (&["--since", "1h"], &["A", "A", "B"]),
            (&["--since", "2020-01-02", "--until", "2020-01-03"], &["C"]),
        ] {
            assert_eq!(log_ids(&sandbox.records(flags)), ids, "{flags:?}");
        }
        let counts = sandbox.errd(&["query", "--count-by", "verdict", "--format", "json"]).json_lines();
        assert_eq!(counts, [json!({"value": "valid", "count": 3}), json!({"value": "drift", "count": 1})]);
    });
}

#[test]
fn long_results_are_complete_and_newest_first() {
    let sandbox = store_with(&(0..2500).map(|number| line(&number.to_string())).collect::<String>());
    with_and_without_daemon(&sandbox, || {
        for (limit, count) in [("20", 20), ("1000", 1000), ("1001", 1001), ("2500", 2500), ("0", 2500)] {
            let outcome = sandbox.errd(&["query", "--format", "json", "--limit", limit]).exits(0);
            let ids: Vec<Value> =
                outcome.json_lines().iter().map(|record| record["request_ids"][0].clone()).collect();
            assert_eq!(ids, (2500 - count..2500).rev().map(|id| json!(id.to_string())).collect::<Vec<_>>());
            assert_eq!(outcome.stderr.contains("--limit 0"), count < 2500);
        }
    });
}

#[test]
fn an_empty_result_explains_itself() {
    let outcome = store_with(&line("A")).errd(&["query", "--log-id", "B"]).exits(1);
    assert_eq!(outcome.warns("No record has this id among the 1 record in").stdout, "");
    store_with("").errd(&["query"]).exits(1).warns("is empty");
}

#[test]
fn control_characters_from_input_never_reach_the_terminal() {
    let mut hostile = envelope("x\u{1b}[2J", "A\u{7}");
    hostile["error"]["message"] = json!("a\u{1b}]0;title\u{7}\rb\u{9b}\u{202e}");
    hostile["error"]["key\u{1b}"] = json!("\u{85}");
    let sandbox = store_with(&hostile.to_string());
    sandbox.write("app.log", hostile.to_string());
    for command in [
        &["query"][..],
        &["query", "--full"],
        &["query", "--count-by", "subtype"],
        &["drift"],
        &["check", "app.log"],
    ] {
        let outcome = sandbox.errd(command);
        let printed = outcome.stdout + &outcome.stderr;
        assert!(outcome.code < 2 && printed.len() > 20, "{command:?}");
        assert!(!printed.contains(|c: char| (c.is_control() && c != '\n') || c == '\u{202e}'), "{printed:?}");
    }
    sandbox.errd(&["query"]).prints(r"a\u{1b}]0;title");
}

#[test]
fn a_closed_pipe_is_a_quiet_success() {
    let sandbox = store_with(&line("A").repeat(3000));
    for format in ["text", "json"] {
        let mut command = sandbox.command(&["query", "--limit", "0", "--format", format]);
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        drop(child.stdout.take());
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
    }
}

#[test]
fn following_prints_each_record_once_across_a_restart() {
    let sandbox = store_with(&(line("A") + &line("B") + &line("C")));
    let mut command = sandbox.command(&["query", "--follow", "--limit", "2", "--format", "json"]);
    let mut follower = crate::support::Daemon::spawn(command.stdout(Stdio::piped()));
    let mut lines = BufReader::new(follower.child.stdout.take().unwrap()).lines();
    let mut next = || log_ids(&[serde_json::from_str(&lines.next().unwrap().unwrap()).unwrap()]).remove(0);
    assert_eq!([next(), next()], ["B", "C"]);
    for id in ["D", "E"] {
        let daemon = sandbox.run(&[]);
        daemon.post("/api/v1/envelopes", line(id));
        assert_eq!(next(), id);
        daemon.stop();
    }
}

#[test]
fn the_api_refuses_a_misspelt_filter() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    for (route, status, detail) in [
        ("records?subtyp=x", 400, "did you mean `subtype`"),
        ("records?verdict=bad", 400, "valid, drift, invalid, damaged"),
        ("records?since=soon", 400, "not a time"),
        ("records?cursor=x", 400, "cursor"),
        ("records?scope=fleet", 400, "no fleet is configured"),
        ("records/nothing", 404, "no record has this id"),
        ("counts", 400, "?by="),
        ("overview?grep=x", 400, "cannot filter"),
    ] {
        let answer = daemon.get(&format!("/api/v1/{route}"));
        assert_eq!(answer.status(), status, "{route}");
        assert!(answer.json::<Value>().unwrap()["detail"].as_str().unwrap().contains(detail), "{route}");
    }
}

#[test]
fn a_limit_keeps_the_largest_counts() {
    let sandbox = Sandbox::new();
    let subtypes = ["not_found", "conflict", "conflict"];
    sandbox.write("a.log", subtypes.map(|it| format!("{}\n", crate::support::envelope(it, "A"))).concat());
    sandbox.errd(&["run", "--once", "a.log"]).exits(0);
    let counts = sandbox.errd(&["query", "--count-by", "subtype", "--limit", "1", "--format", "json"]);
    assert_eq!(counts.exits(0).stdout, "{\"value\":\"conflict\",\"count\":2}\n");
}

#[test]
fn a_request_id_may_start_with_a_bracket_unless_it_is_masked() {
    let sandbox = Sandbox::new();
    sandbox.errd_with_input(&["run", "--once", "-"], line("[worker-3]7f3a") + &line("[REDACTED]")).exits(0);
    assert_eq!(sandbox.records(&["--log-id", "[worker-3]7f3a"]).len(), 1);
    assert_eq!(sandbox.records(&["--log-id", "[REDACTED]"]).len(), 0);
}

#[test]
fn a_daemon_that_cannot_sort_is_asked_for_its_own_order_unless_the_user_chose_one() {
    let sandbox = store_with(&line("OLD1"));
    let records = sandbox.errd(&["query", "--format", "json"]).json_lines();
    let page = json!({"records": records, "next": null}).to_string();
    let daemon = Mock::start(move |_, request| match request.uri.to_string().contains("sort=") {
        true => reply(400, r#"{"detail":"unknown parameter `sort`; this route takes limit, cursor"}"#),
        false => reply(200, &page),
    });
    sandbox.errd(&["query", "--url", &daemon.url]).exits(0).prints("OLD1");
    sandbox.errd(&["query", "--url", &daemon.url, "--sort", "time"]).exits(2);
}
