//! What helps someone at a terminal: tables that fit, pasted ids, suggestions and CSV.

use unicode_width::UnicodeWidthStr;

use crate::support::{Outcome, Sandbox, envelope, project_file};

const LOG_ID: &str = "20261220100023AB12F4C8D97E0356B1A7";

fn example_store() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .errd(&["run", "--once", "--service", "nightly-sync", &project_file("examples/lark-cli.log")])
        .exits(0);
    sandbox
}

#[test]
fn tables_fit_the_terminal_and_keep_their_ids_whole() {
    let sandbox = example_store();
    for width in [80, 120] {
        for command in [&["query"][..], &["issues"], &["drift"], &["contract", "list"]] {
            let outcome = Outcome::of(sandbox.command(command).env("COLUMNS", width.to_string())).exits(0);
            assert!(outcome.stdout.lines().count() > 2, "{outcome:?}");
            assert!(outcome.stdout.lines().all(|line| line.width() <= width), "{width}:\n{}", outcome.stdout);
        }
        Outcome::of(sandbox.command(&["query"]).env("COLUMNS", width.to_string())).prints(LOG_ID);
    }
}

#[test]
fn an_id_is_found_with_whatever_was_copied_around_it() {
    let sandbox = example_store();
    for pasted in
        [LOG_ID.to_owned(), format!("\"{LOG_ID}\","), format!("`{LOG_ID}`."), format!(" {LOG_ID}. ")]
    {
        sandbox.errd(&["query", &pasted]).exits(0).prints(LOG_ID);
    }
}

#[test]
fn a_miss_says_what_may_have_been_meant() {
    let sandbox = example_store();
    for typed in [&LOG_ID[..30], &LOG_ID.to_lowercase(), &LOG_ID.replace("F4", "4F")] {
        sandbox.errd(&["query", typed]).exits(1).warns(&format!("Did you mean {LOG_ID}?"));
    }
    sandbox.errd(&["query", "no such id"]).exits(1).warns("errd query --grep 'no such id'");
    sandbox.errd(&["query", LOG_ID, "--code", "1"]).exits(1).warns("does not match the other filters");
    for (flag, typed, meant) in [
        ("--category", "authorisation", "authorization"),
        ("--service", "nightly_sync", "nightly-sync"),
        ("--contract", "larkcli", "lark-cli"),
    ] {
        for command in ["query", "issues"] {
            sandbox.errd(&[command, flag, typed]).exits(1).warns(&format!("did you mean {meant}?"));
        }
    }
}

#[test]
fn csv_has_headings_and_no_formula() {
    let sandbox = Sandbox::new();
    let mut error = envelope("ad_hoc_new", "@id");
    error["error"]["message"] = "=HYPERLINK(x), again".into();
    sandbox.write("app.log", format!("{error}\n"));
    sandbox.errd(&["run", "--once", "app.log"]).exits(0);
    let csv = |command: &[&str]| sandbox.errd(&[command, &["--format", "csv"]].concat()).exits(0);
    csv(&["query"]).prints("id,time,").prints(",\"'=HYPERLINK(x), again\",'@id,");
    csv(&["issues"]).prints("key,service,").prints(",\"'=HYPERLINK(x), again\",1,");
    csv(&["drift"]).prints("key,level,").prints(",ad_hoc_new,");
    assert_eq!(csv(&["query", "--count-by", "subtype"]).stdout, "value,count\nad_hoc_new,1\n");
}

#[test]
fn tables_name_the_contract_at_any_usual_width() {
    let sandbox = example_store();
    let uuid = "0b9d6c52-3e1f-4a77-8c20-5f4e3d2c1b0a";
    let status = r#""kind":"Status","apiVersion":"v1","status":"Failure","reason":"NotFound","code":404"#;
    sandbox.write(
        "pods.log",
        format!("{{\"request_id\":\"{uuid}\",\"msg\":\"failed\",\"body\":{{{status}}}}}\n"),
    );
    sandbox.errd(&["run", "--once", "pods.log", &project_file("examples/shop.log")]).exits(0);
    for width in [80, 120] {
        let table = |command| Outcome::of(sandbox.command(&[command]).env("COLUMNS", width.to_string()));
        for outcome in [table("query").prints(uuid), table("issues")] {
            assert!(outcome.stdout.lines().all(|line| line.width() <= width), "{width}:\n{}", outcome.stdout);
            for contract in ["stripe", "openai", "aws", "lark-cli", "kubernetes"] {
                assert!(
                    outcome.stdout.contains(&format!("  {contract}  ")),
                    "{contract}:\n{}",
                    outcome.stdout
                );
            }
        }
    }
}

#[test]
fn a_drift_group_gives_its_next_step_once() {
    let sandbox = example_store();
    let groups = sandbox.errd(&["drift", "--format", "json"]).json_lines();
    let leak = groups.iter().find(|group| group["rule"] == "secret_leak").unwrap();
    let step = "Rotate any credential";
    assert!(leak["message"].as_str().unwrap().contains(step));
    let shown =
        sandbox.errd(&["drift", "show", leak["key"].as_str().unwrap()]).prints("holds an access token");
    assert_eq!(shown.stdout.matches(step).count(), 1, "{shown:?}");
}
