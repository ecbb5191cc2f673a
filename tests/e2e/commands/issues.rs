//! `errd issues`, `--where`, `--count-by` on the context, and the order of records.

use serde_json::{Value, json};

use crate::support::{Sandbox, envelope, log_ids};

/// One line of a container's log, at this time on 20 December 2026.
fn logged(time: &str, id: &str, message: &str) -> String {
    let mut error = envelope("not_found", id);
    error["error"]["message"] = message.into();
    format!("2026-12-20T{time}:00Z stderr F {error}\n")
}

/// Two pods. The second starts at 10:30 and brings a new crash under the old subtype.
fn store_with_a_deploy() -> Sandbox {
    let sandbox = Sandbox::new();
    let old = [logged("09:00", "A", "order 17 not found"), logged("10:20", "B", "order 4242 not found")];
    let new = [
        logged("10:30", "C", "cannot read 'total' of null"),
        logged("10:31", "D", "cannot read 'lines' of null"),
        logged("10:32", "E", "order 9 not found"),
    ];
    sandbox.write("pods/shop_web-new_2/app/0.log", new.concat());
    sandbox.write("pods/shop_web-old_1/app/0.log", old.concat());
    for log in ["pods/shop_web-new_2/app/0.log", "pods/shop_web-old_1/app/0.log"] {
        sandbox.errd(&["run", "--once", log]).exits(0);
    }
    sandbox
}

fn issues(sandbox: &Sandbox, flags: &[&str]) -> Vec<Value> {
    sandbox.errd(&[&["issues", "--format", "json"], flags].concat()).exits(0).json_lines()
}

#[test]
fn a_new_crash_under_an_old_subtype_is_a_new_issue_with_and_without_a_daemon() {
    let sandbox = store_with_a_deploy();
    let check = || {
        let summary =
            |issue: &Value| json!([issue["pattern"], issue["count"], issue["first_seen"], issue["new"]]);
        let listed = |flags: &[&str]| Value::from_iter(issues(&sandbox, flags).iter().map(summary));
        let crash = json!(["cannot read <*> of null", 2, "2026-12-20T10:30:00.000Z", true]);
        let old = json!(["order <*> not found", 1, "2026-12-20T09:00:00.000Z", false]);
        assert_eq!(listed(&["--since", "2026-12-20T10:25:00Z"]), json!([crash, old]));
        assert_eq!(listed(&["--since", "2026-12-20T10:25:00Z", "--new"]), json!([crash]));

        let key = issues(&sandbox, &["--grep", "total"])[0]["key"].as_str().unwrap().to_owned();
        assert_eq!(log_ids(&sandbox.records(&["--where", &format!("issue={key}")])), ["C", "D"]);
        let none_new = sandbox.errd(&["issues", "--new", "--since", "2026-12-20T10:32:00Z"]);
        none_new.exits(1).warns("No issue was first seen in this range");
    };
    check();
    let _daemon = sandbox.run(&[]);
    check();
}

#[test]
fn records_are_filtered_and_counted_by_their_context() {
    let sandbox = store_with_a_deploy();
    let _daemon = sandbox.run(&[]);
    assert_eq!(log_ids(&sandbox.records(&["--where", "pod=web-old"])), ["A", "B"]);
    assert_eq!(log_ids(&sandbox.records(&["--where", "pod!=web-old", "--where", "line!=1"])), ["D", "E"]);
    let counts = sandbox.errd(&["query", "--count-by", "pod", "--format", "json"]).exits(0).json_lines();
    assert_eq!(counts, [json!({"value": "web-new", "count": 3}), json!({"value": "web-old", "count": 2})]);
}

#[test]
fn a_mistyped_key_is_an_error_and_never_an_empty_or_unfiltered_result() {
    let sandbox = store_with_a_deploy();
    for flags in [["--where", "verison=1"], ["--where", "verison!=1"], ["--count-by", "verison"]] {
        sandbox.errd(&[&["query"], &flags[..]].concat()).exits(2).warns("did you mean `version`?");
    }
    sandbox.errd(&["issues", "--where", "pod"]).exits(2).warns("write KEY=VALUE");
}

#[test]
fn text_is_sorted_by_event_time_and_json_only_when_asked() {
    let sandbox = store_with_a_deploy();
    let order = |flags: &[&str]| -> String {
        sandbox.records(flags).iter().map(|record| record["request_ids"][0].as_str().unwrap()).collect()
    };
    assert_eq!(order(&[]), "BAEDC");
    assert_eq!(order(&["--sort", "time"]), "EDCBA");
    assert_eq!(order(&["--sort", "oldest"]), "ABCDE");
    sandbox.errd(&["query", "--limit", "1"]).exits(0).prints("order 9 not found");
}
