//! Files, pipes and standard input, followed by the real binary.

mod archives;
mod busy;
mod crashes;
mod discovery;
mod failures;
mod pipes;
mod reporting;
mod rotation;

use std::fs;
use std::io::Write;
use std::ops::Range;

use rustix::process::{Pid, Signal, WaitOptions, waitpid};
use serde_json::Value;

use crate::support::{Daemon, Sandbox, gzip, indented, line, log_ids, wait_for};

/// A request id, padded so that ids sort in the order of their numbers.
fn id(number: usize) -> String {
    format!("id{number:06}")
}

fn lines(numbers: Range<usize>) -> String {
    numbers.map(|number| line(&id(number))).collect()
}

/// An indented envelope, cut between two of its lines.
fn halves(number: usize) -> (String, String) {
    let mut first = indented(&id(number));
    let second = first.split_off(first.find("    \"message").unwrap());
    (first, second)
}

fn rename(sandbox: &Sandbox, from: &str, to: &str) {
    fs::rename(sandbox.path(from), sandbox.path(to)).unwrap();
}

/// Runs `action` while the daemon is suspended by SIGSTOP.
fn while_paused(daemon: &Daemon, action: impl FnOnce()) {
    daemon.signal(Signal::STOP);
    waitpid(Some(Pid::from_child(&daemon.child)), WaitOptions::UNTRACED).unwrap();
    action();
    daemon.signal(Signal::CONT);
}

/// Waits until a source's status passes a test, and returns it.
#[track_caller]
fn wait_for_source(daemon: &Daemon, name: &str, predicate: impl Fn(&Value) -> bool) -> Value {
    wait_for(&format!("the status of {name}"), || {
        let status = daemon.get_json("/api/v1/status");
        status["sources"]
            .as_array()?
            .iter()
            .find(|source| source["name"] == name && predicate(source))
            .cloned()
    })
}

/// Waits until the daemon has read all that a file holds.
#[track_caller]
fn wait_until_read(sandbox: &Sandbox, daemon: &Daemon, name: &str) {
    let size = sandbox.path(name).metadata().unwrap().len();
    wait_for_source(daemon, name, |source| source["read_bytes"] == size);
}

/// Requires that the first `count` envelopes are stored, valid, once each, and nothing else.
#[track_caller]
fn assert_stored(sandbox: &Sandbox, count: usize) -> Vec<Value> {
    let records = sandbox.records(&[]);
    let stored = log_ids(&records);
    let expected: Vec<_> = (0..count).map(id).collect();
    let first_difference = stored.iter().zip(&expected).find(|(stored, expected)| stored != expected);
    assert_eq!((stored.len(), first_difference), (count, None));
    assert_eq!(records.iter().find(|record| record["verdict"] != "valid"), None);
    records
}

/// Waits until the running daemon has stored `count` records, and stops it. Then requires that it counted
/// no input fault, and what [`assert_stored`] requires.
#[track_caller]
fn stop_and_assert_stored(sandbox: &Sandbox, daemon: Daemon, count: usize) -> Vec<Value> {
    sandbox.wait_for_records(count);
    let log = daemon.stop();
    assert!(!log.contains("input fault"), "{log}");
    assert_stored(sandbox, count)
}

/// Each record's source, in the order of their ids.
fn sources(mut records: Vec<Value>) -> Vec<String> {
    records.sort_by_key(|record| record["request_ids"][0].to_string());
    records.iter().map(|record| record["source"].as_str().unwrap().to_owned()).collect()
}

/// What each of the daemon's descriptors leads to.
fn open_files(daemon: &Daemon) -> Vec<String> {
    let descriptors = fs::read_dir(format!("/proc/{}/fd", daemon.child.id())).unwrap();
    descriptors.filter_map(|entry| Some(entry.ok()?.path().read_link().ok()?.display().to_string())).collect()
}
