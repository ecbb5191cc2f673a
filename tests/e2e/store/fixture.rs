//! A store that format 1 wrote stays readable and writable for good. `tests/fixtures/make-store` made it.

use std::fs;

use serde_json::Value;

use super::{files, sequence, verify, with_retention};
use crate::support::mock::Mock;
use crate::support::{Sandbox, http, line, log_ids, project_file};

/// The records of `bulk.log`, which fill several blocks and pages of the id index.
const BULK: usize = 1100;

fn bulk_id(number: usize) -> String {
    format!("BULK{number:04}")
}

fn fixture(name: &str) -> String {
    project_file(&format!("tests/fixtures/format-1/{name}"))
}

fn expected(name: &str) -> Vec<Value> {
    fs::read_to_string(fixture(name))
        .unwrap()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

fn copy_store(sandbox: &Sandbox) {
    let store = fixture("store");
    for entry in
        walkdir::WalkDir::new(&store).into_iter().map(Result::unwrap).filter(|entry| entry.path().is_file())
    {
        let copy = sandbox.data_dir().join(entry.path().strip_prefix(&store).unwrap());
        fs::create_dir_all(copy.parent().unwrap())
            .and_then(|()| fs::write(copy, fs::read(entry.path())?))
            .unwrap();
    }
}

/// A later errd may add fields, and may change none.
fn extends(found: &Value, known: &Value) -> bool {
    match (found, known) {
        (Value::Object(found), Value::Object(known)) => {
            known.iter().all(|(key, known)| found.get(key).is_some_and(|found| extends(found, known)))
        }
        (Value::Array(found), Value::Array(known)) => {
            found.len() == known.len() && found.iter().zip(known).all(|(found, known)| extends(found, known))
        }
        _ => found == known,
    }
}

#[track_caller]
fn assert_whole(sandbox: &Sandbox) {
    let (bulk, found): (Vec<_>, Vec<_>) =
        sandbox.records(&[]).into_iter().partition(|it| it["service"] == "bulk");
    assert_eq!(log_ids(&bulk), Vec::from_iter((0..BULK).map(bulk_id)));
    for id in (0..BULK).step_by(150).map(bulk_id) {
        assert_eq!(log_ids(&sandbox.records(&["--log-id", &id])), [id]);
    }
    let found = found.into();
    let known = expected("records.ndjson").into();
    assert!(extends(&found, &known), "{found:#}");
    assert_eq!(sandbox.records(&["--log-id", "FIXTURE0001"]).len(), 2);

    // Time resolves groups, so of their state only a mute is compared.
    let lasting = |groups: Vec<Value>| {
        let part = |group: &Value| {
            format!("{} {} {} {}", group["key"], group["count"], group["examples"], group["state"] == "muted")
        };
        groups.iter().map(part).collect::<std::collections::BTreeSet<_>>()
    };
    let groups = sandbox.errd(&["drift", "--format", "json", "--level", "info"]).exits(0).json_lines();
    assert_eq!(lasting(groups), lasting(expected("drift.ndjson")));
}

#[test]
fn a_store_of_format_1_is_found_whole_and_goes_on() {
    let sandbox = Sandbox::new();
    copy_store(&sandbox);
    let kinds: Vec<_> =
        files(&sandbox, "segments").iter().map(|path| path.extension().unwrap().to_owned()).collect();
    assert_eq!(kinds, ["seg", "open"]);
    assert_eq!(verify(&sandbox, 0)["catalog_unchecked"], Value::Null);
    assert_whole(&sandbox);

    sandbox.write("new.log", "");
    let daemon =
        sandbox.run(&[&with_retention(&sandbox, r#"max_age = "100000d""#)[..], &["new.log"]].concat());
    let route = format!("{}/api/v1/envelopes?service=checkout&exit_code=2&command=lark-cli", daemon.url);
    let repeat = http()
        .post(route)
        .header("idempotency-key", "fixture")
        .body(fs::read(fixture("posted.json")).unwrap());
    assert_eq!(repeat.send().unwrap().status(), 200);
    assert_whole(&sandbox);

    sandbox.append("new.log", line("new"));
    let count = BULK + expected("records.ndjson").len();
    assert_eq!(sequence(&sandbox.wait_for_records(count + 1)[0]), count as u64 + 1);
    assert!(!daemon.stop().contains("is damaged"));
}

#[test]
fn the_alerts_that_a_store_of_format_1_owes_are_delivered() {
    let sandbox = Sandbox::new();
    let mock = Mock::accepting();
    copy_store(&sandbox);
    let config =
        format!("max_age = '100000d'\n[[alert]]\nname = 'on-call'\nkind = 'webhook'\nurl = '{}'", mock.url);
    sandbox.errd(&[&["run", "--once"], &with_retention(&sandbox, &config)[..]].concat()).exits(0);
    assert!(mock.requests().iter().any(|request| request.text().contains("ad_hoc_sheet_locked")));
}

#[test]
fn a_store_of_format_1_loses_nothing_to_a_start_without_its_config() {
    let sandbox = Sandbox::new();
    copy_store(&sandbox);
    for _ in 0..2 {
        sandbox.errd(&["run", "--once"]).exits(0).warns("does not remember its `max_age`");
        assert_whole(&sandbox);
    }
}
