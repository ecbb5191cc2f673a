//! Runs the commands that errd suggests, exactly as it writes them.

use std::collections::BTreeSet;
use std::fs;

use serde_json::json;

use crate::support::mock::Mock;
use crate::support::sandbox::ERRD;
use crate::support::{Outcome, Sandbox, envelope, line, project_file, wait_until};

/// The commands in backticks.
fn commands(text: &str) -> Vec<&str> {
    let starts = text.match_indices("`errd ").map(|(start, _)| &text[start + 1..]);
    starts.filter_map(|rest| Some(rest.split_once('`')?.0)).collect()
}

fn run_in_shell(sandbox: &Sandbox, command: &str) -> Outcome {
    let script = format!("errd() {{ \"$ERRD\" \"$@\"; }}; {command}");
    Outcome::of(sandbox.program("sh").env("ERRD", ERRD).args(["-c", &script]))
}

/// Runs the first command in the text that starts with `start`.
#[track_caller]
fn follow(sandbox: &Sandbox, text: &str, start: &str) -> Outcome {
    let command = commands(text).into_iter().find(|command| command.starts_with(start));
    run_in_shell(sandbox, command.unwrap_or_else(|| panic!("no `{start}` in {text}"))).exits(0)
}

#[test]
fn suggested_commands_find_a_store_that_is_not_the_default_one() {
    let sandbox = Sandbox::new();
    let hook = Mock::accepting();
    sandbox.write("errd.toml", format!("[[alert]]\nkind = 'slack'\nurl = '{}'\n", hook.url));
    sandbox.write("app.log", format!("{}\n", envelope("brand_new", "A1")));
    let store = ["--data-dir", "my store"];
    let run = sandbox.errd(&[&["run", "--once", "--config", "errd.toml", "app.log"], &store[..]].concat());
    let log = run.exits(0).stderr;
    let alert = hook.wait_for_requests(1)[0].json()["text"].as_str().unwrap().to_owned();
    let groups = sandbox.errd(&[&["drift", "--format", "json"], &store[..]].concat()).json_lines();

    let from_elsewhere =
        |command: &str| run_in_shell(&sandbox, &format!("cd / && {command}")).exits(0).stdout;
    for text in [&log, &alert, groups[0]["next_step"].as_str().unwrap()] {
        let learn = commands(text).into_iter().find(|command| command.contains("learn")).unwrap();
        assert!(from_elsewhere(learn).contains("brand_new"), "{learn}");
    }
    let example = alert.lines().find_map(|line| line.strip_prefix("Example: ")).unwrap();
    assert!(from_elsewhere(example).contains("brand_new"), "{example}");
}

#[test]
fn an_alerts_next_step_ends_the_drift_and_other_producers_keep_their_records() {
    let sandbox = Sandbox::new();
    let hook = Mock::accepting();
    sandbox.write("errd.toml", format!("[[alert]]\nkind = 'slack'\nurl = '{}'\n", hook.url));
    fs::create_dir(sandbox.path("contracts")).unwrap();
    let daemon = sandbox.run(&["--config", "errd.toml", "--contracts-dir", "contracts"]);
    let stranger = json!({"error": {"why": "too_late", "text": "m"}});
    let problem = json!({"title": "Gone", "status": 410});
    let traffic = format!("{}\n{stranger}\n{problem}\n", envelope("brand_new", "A1"));
    daemon.post("/api/v1/envelopes", traffic.clone());

    let alert = hook.wait_for_requests(1)[0].json()["text"].as_str().unwrap().to_owned();
    let overlay = follow(&sandbox, &alert, "errd contract learn --extend lark-cli").stdout;
    assert_eq!(run_in_shell(&sandbox, "errd contract learn --extend").exits(0).stdout, overlay);
    sandbox.write("contracts/lark.toml", overlay);
    let groups = sandbox.errd(&["drift", "--level", "info", "--format", "json"]).json_lines();
    let group = groups.iter().find(|group| group["rule"] == "no_contract").unwrap();
    let command = commands(group["next_step"].as_str().unwrap()).pop().unwrap();
    let draft = run_in_shell(&sandbox, command).exits(0).stdout;
    sandbox.write("contracts/my-service.toml", &draft);
    follow(&sandbox, &draft, "errd contract lint");

    wait_until("the reload", || daemon.get("/api/v1/contracts/my-service").status().is_success());
    daemon.post("/api/v1/envelopes", traffic);
    let records = sandbox.wait_for_records(6);
    let mut contracts: Vec<_> =
        records[..3].iter().map(|record| record["contract"].as_str().unwrap()).collect();
    contracts.sort_unstable();
    assert_eq!(contracts, ["lark-cli", "my-service", "rfc9457"]);
    assert!(records[..3].iter().all(|record| record["findings"] == json!([])), "{records:?}");
}

#[test]
fn the_commands_that_check_and_the_contract_tools_suggest_work() {
    let sandbox = Sandbox::new();
    let error = |code| format!("{}\n", json!({"error": {"why": code, "text": "m"}}));
    sandbox.write("it's a.log", error("too_late"));
    let advice = sandbox.errd(&["check", "it's a.log"]).stderr;
    sandbox.write("app.toml", follow(&sandbox, &advice, "errd contract learn").stdout);
    sandbox.write("b.log", error("too_big"));
    let check = ["check", "--contract", "app.toml", "b.log"];
    let advice = sandbox.errd(&check).exits(1).stderr;
    sandbox.write("contracts/more.toml", follow(&sandbox, &advice, "errd contract learn").stdout);
    sandbox.errd(&[&check[..], &["--contracts-dir", "contracts"]].concat()).exits(0);

    sandbox.write("lark.log", line("A1"));
    follow(&sandbox, &sandbox.errd(&["contract", "learn", "lark.log"]).stderr, "errd check")
        .prints("1 valid");

    let status = json!({"properties": {"reason": {"type": "string"}, "message": {"type": "string"}}});
    sandbox.write(
        "api.json",
        json!({"definitions": {"v1.Status": status}, "paths": {}, "swagger": "2.0"}).to_string(),
    );
    let advice = sandbox.errd(&["contract", "import", "api.json"]).exits(2).stderr;
    follow(&sandbox, &advice, "errd contract import").prints("[shapes.Status]");
    for name in ["shop.yaml", "payments.json", "split/schemas/error.json"] {
        let path = project_file(&format!("tests/fixtures/api-documents/{name}"));
        follow(
            &sandbox,
            &sandbox.errd(&["contract", "learn", &path]).exits(2).stderr,
            "errd contract import",
        );
    }
}

/// A command with a value filled in, or with a placeholder in capitals, is tested where its message is.
#[test]
fn every_fixed_command_in_a_message_runs() {
    let mut fixed = BTreeSet::new();
    for entry in walkdir::WalkDir::new(project_file("src")).into_iter().map(Result::unwrap) {
        if !entry.file_type().is_file() || entry.path().to_string_lossy().ends_with("tests.rs") {
            continue;
        }
        let source = String::from_utf8_lossy(&fs::read(entry.path()).unwrap()).into_owned();
        let code = source.lines().filter(|line| !line.trim_start().starts_with(['/', '*']));
        let is_fixed =
            |command: &&str| !command.contains(|it: char| "{\\'".contains(it) || it.is_uppercase());
        fixed.extend(code.flat_map(commands).filter(is_fixed).map(String::from));
    }
    // Messages name `errd exec` as the origin of records, and a daemon does not end by itself.
    fixed.retain(|command| {
        command != "errd exec" && (!command.starts_with("errd run") || command.contains("--once"))
    });
    assert!(fixed.contains("errd store verify") && fixed.contains("errd status"), "{fixed:?}");

    let sandbox = Sandbox::new();
    sandbox.write("a.log", line("A1") + "{\"error\":{\"why\":\"x\"}}\n");
    sandbox.errd(&["run", "--once", "a.log"]).exits(0);
    for command in fixed {
        let outcome = run_in_shell(&sandbox, &command);
        assert!(outcome.code < 2, "{command}: {outcome:?}");
    }
}
