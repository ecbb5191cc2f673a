//! A first run on the sample log of lark-cli, and what it can trip over.

use serde_json::Value;

use crate::support::{Outcome, Sandbox, line, log_ids, project_file, wait_until};

const SAMPLE_ID: &str = "20261220100023AB12F4C8D97E0356B1A7";

fn sample() -> String {
    project_file("examples/lark-cli.log")
}

fn assert_answers(sandbox: &Sandbox) {
    (sandbox.errd(&["query", "--log-id", SAMPLE_ID]).exits(0))
        .prints("drift  api/unknown 4000002")
        .prints("the target space is being archived")
        .prints("move the nodes after the archive job has finished")
        .prints("warning unknown_api_code at error.code");
    sandbox.errd(&["drift"]).exits(0).prints("ad_hoc_sheet_locked").prints("4000002");

    let groups = sandbox.errd(&["drift", "--format", "json"]).json_lines();
    let summary = |group: &Value| format!("{} {}", group["rule"].as_str().unwrap(), group["count"]);
    assert_eq!(
        groups.iter().map(summary).collect::<Vec<_>>(),
        ["secret_leak 1", "ad_hoc_subtype 2", "unknown_api_code 1"]
    );
    let example = groups[1]["examples"][0].as_str().unwrap();
    sandbox.errd(&["query", "--log-id", example]).exits(0).prints("ad_hoc_sheet_locked");
}

#[test]
fn the_sample_is_stored_found_counted_and_alerted_on_once() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[&sample()]);
    let records = sandbox.wait_for_records(9);
    assert_answers(&sandbox);
    let labels = [r#"category="api""#, r#"subtype="ad_hoc_sheet_locked""#];
    wait_until("the count", || daemon.metric("errd_errors_total", &labels) == Some(2.0));

    let log = daemon.stop();
    assert!(log.contains("lark-cli.log") && log.contains(sandbox.data_dir().to_str().unwrap()), "{log}");
    assert_eq!(log.lines().filter(|line| line.contains("ad_hoc_sheet_locked")).count(), 1, "{log}");
    assert_answers(&sandbox);

    let log = sandbox.run(&[&sample()]).stop();
    assert!(!log.contains("ad_hoc_sheet_locked"), "{log}");
    assert_eq!(sandbox.records(&[]), records);
    assert!(!format!("{records:?}").contains("t-example"));
}

#[test]
fn a_query_finds_the_default_store_from_any_directory() {
    let sandbox = Sandbox::new();
    sandbox.errd(&["run", "--once", &sample()]).exits(0).warns("9 records");
    Outcome::of(sandbox.command(&["query", "--request-id", SAMPLE_ID]).current_dir("/")).exits(0);
}

#[test]
fn a_restart_resumes_with_no_loss_and_no_repeat() {
    let sandbox = Sandbox::new();
    sandbox.write("app.log", line("A"));
    let daemon = sandbox.run(&["app.log"]);
    sandbox.append("app.log", line("B"));
    daemon.stop();
    sandbox.append("app.log", line("C"));
    sandbox.run(&["app.log"]).stop();
    assert_eq!(log_ids(&sandbox.records(&[])), ["A", "B", "C"]);
}

#[test]
fn a_data_directory_with_a_long_path_still_reaches_its_daemon() {
    let sandbox = Sandbox::new();
    let directory = "deep/".repeat(30);
    let _daemon = sandbox.run(&["--data-dir", &directory]);
    sandbox.errd(&["status", "--data-dir", &directory]).exits(0).prints("running since");
}

#[test]
fn a_data_directory_in_use_and_a_taken_port_say_what_to_do() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    sandbox.errd(&["run"]).exits(2).warns("--data-dir");
    let taken = daemon.url.trim_start_matches("http://");
    sandbox.errd(&["run", "--data-dir", "other", "--listen", taken]).exits(2).warns(taken).warns("--listen");
}

#[test]
fn status_and_the_probe_tell_a_running_daemon_from_a_stopped_one() {
    let sandbox = Sandbox::new();
    sandbox.errd(&["status"]).exits(2).warns("errd run");
    sandbox.write("app.log", line("A"));
    let daemon = sandbox.run(&["app.log"]);
    sandbox.wait_for_records(1);
    sandbox.errd(&["status", "--probe"]).exits(0);
    sandbox.errd(&["status", "--url", &daemon.url]).exits(0).prints("1 record in").prints("app.log");
    daemon.stop();
    sandbox.errd(&["status", "--probe"]).exits(1);
    sandbox.errd(&["status"]).exits(0).prints("not running").prints("1 record in");
}

#[test]
fn a_mute_holds_whether_or_not_the_daemon_runs() {
    let sandbox = Sandbox::new();
    sandbox.errd(&["run", "--once", &sample()]).exits(0);
    let states = || {
        let groups = sandbox.errd(&["drift", "--format", "json"]).json_lines();
        groups.iter().map(|group| group["state"].as_str().unwrap().to_owned()).collect::<Vec<_>>()
    };
    let groups = sandbox.errd(&["drift", "--format", "json"]).json_lines();
    assert!(groups[0]["headline"].is_string() && groups[0]["next_step"].is_string(), "as in the API");
    let key = groups[0]["key"].as_str().unwrap();
    sandbox.errd(&["drift", "mute", key, "--for", "7d"]).exits(0).warns("Muted until 2");
    sandbox.errd(&["drift", "mute", "nothing"]).exits(2).warns("no drift group has this key");

    let _daemon = sandbox.run(&[]);
    assert_eq!(states(), ["firing", "firing", "muted"]);
    sandbox.errd(&["drift", "unmute", key]).exits(0);
    assert_eq!(states(), ["firing"; 3]);
    sandbox.errd(&["drift", "mute", key]).exits(0).warns("until it is unmuted");
    sandbox.errd(&["drift", "unmute", "../status"]).exits(2).warns("no drift group has this key");
}

#[test]
fn the_log_can_be_json() {
    let log = Sandbox::new().errd(&["run", "--once", "--log-format", "json", &sample()]).exits(0).stderr;
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(
        lines.iter().any(|line| line["level"] == "WARN" && line.to_string().contains("4000002")),
        "{log}"
    );
}

#[test]
fn completions_know_the_flags() {
    Sandbox::new().errd(&["completions", "bash"]).exits(0).prints("--log-id");
}
