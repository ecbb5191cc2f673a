//! Three incidents, each answered in at most three commands. `tests/peers/page/on-call.mjs` plays them on the page.

use serde_json::{Value, json};

use crate::support::incidents::{CRASHES, CUSTOMER_ID, RUN_FLAGS, SYNC_LOG, drifting_line, write_logs};
use crate::support::mock::Mock;
use crate::support::{Daemon, Sandbox};

fn after_a_day(config: &str) -> (Sandbox, Daemon) {
    let sandbox = Sandbox::new();
    sandbox.write("errd.toml", config);
    let errors = write_logs(&sandbox);
    let daemon = sandbox.run(&[&["--config", "errd.toml"], RUN_FLAGS].concat());
    sandbox.wait_for_records(errors);
    (sandbox, daemon)
}

/// The first word of the first line that has this text, which in a table is the row's key.
#[track_caller]
fn key_of_row(table: &str, text: &str) -> String {
    let row =
        table.lines().find(|line| line.contains(text)).unwrap_or_else(|| panic!("no {text} in {table}"));
    row.split_whitespace().next().unwrap().to_owned()
}

#[test]
fn a_customer_gave_me_this_id() {
    let (sandbox, _daemon) = after_a_day("");
    let found = sandbox.errd(&["query", &format!("\"{CUSTOMER_ID}\".")]).exits(0);
    found.prints("the payment timed out").prints("1.4.1").prints("web-6b7f9-old").prints("the bank took 30s");
}

#[test]
fn errors_spiked_after_a_deploy_which_is_new_and_in_which_version() {
    let (sandbox, _daemon) = after_a_day("");
    let new = sandbox.errd(&["issues", "--new", "--since", "1h"]).exits(0).stdout;
    let [_heading, row] = new.lines().collect::<Vec<_>>()[..] else { panic!("{new}") };
    for part in [&format!("{CRASHES} new"), "cannot read <*> of null in cart <*>", "1.4.2"] {
        assert!(row.contains(part) && !row.contains("1.4.1"), "{part}: {row}");
    }

    let issue = format!("issue={}", key_of_row(&new, "cannot read"));
    let by_pod = sandbox.errd(&["query", "--where", &issue, "--count-by", "pod", "--format", "json"]);
    let pods =
        json!([{"value": "web-84c5d-aaaaa", "count": 211}, {"value": "web-84c5d-bbbbb", "count": 210}]);
    assert_eq!(Value::from(by_pod.json_lines()), pods);
}

#[test]
fn i_fixed_the_producer_tell_me_if_it_comes_back() {
    let hook = Mock::accepting();
    let (sandbox, _daemon) = after_a_day(&format!("[[alert]]\nkind = 'webhook'\nurl = '{}'", hook.url));
    hook.wait_for_requests(1);

    let key = key_of_row(&sandbox.errd(&["drift"]).stdout, "ad_hoc_locked");
    sandbox.errd(&["drift", "resolve", &key]).exits(0);
    hook.wait_for_requests(2);

    sandbox.append(SYNC_LOG, drifting_line(0));
    let alerts = hook.wait_for_requests(3).into_iter().map(|request| request.json()["alerts"][0].take());
    let told = Value::from_iter(alerts.map(|alert| json!([alert["status"], alert["fingerprint"]])));
    assert_eq!(told, json!([["firing", key], ["resolved", key], ["firing", key]]));
}
