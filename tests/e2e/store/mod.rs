//! Faults lose nothing: each test compares the ids that were sent with the ids that are stored.

mod crash;
mod damage;
mod disk;
mod fixture;
mod full_disk;
mod retention;
mod trickle;

use std::path::PathBuf;

use serde_json::Value;

use crate::support::{Sandbox, envelope};

/// Reads the size of a long test from the environment. The default keeps the test quick.
fn setting(variable: &str, default: u64) -> u64 {
    std::env::var(variable).map_or(default, |text| text.parse().expect(variable))
}

/// Writes `errd.toml` with this `[retention]` table, and returns the flags that use it.
fn with_retention(sandbox: &Sandbox, table: &str) -> [&'static str; 2] {
    sandbox.write("errd.toml", format!("[retention]\n{table}\n"));
    ["--config", "errd.toml"]
}

/// A valid envelope whose message is random hex digits, so it compresses to no less than half of `digits`
/// bytes.
fn padded_line(log_id: &str, digits: usize) -> String {
    let mut envelope = envelope("not_found", log_id);
    envelope["error"]["message"] =
        std::iter::repeat_with(|| fastrand::digit(16)).take(digits).collect::<String>().into();
    format!("{envelope}\n")
}

fn sequence(record: &Value) -> u64 {
    u64::from_str_radix(record["id"].as_str().unwrap().split_once('-').unwrap().1, 16).unwrap()
}

fn log_id(record: &Value) -> String {
    record["request_ids"][0].as_str().unwrap().to_owned()
}

/// The files in a part of the data directory, in order of name.
fn files(sandbox: &Sandbox, part: &str) -> Vec<PathBuf> {
    let entries = walkdir::WalkDir::new(sandbox.data_dir().join(part)).into_iter().flatten();
    let mut paths: Vec<_> = entries.map(|entry| entry.into_path()).filter(|path| path.is_file()).collect();
    paths.sort();
    paths
}

fn bytes_on_disk(sandbox: &Sandbox, part: &str) -> u64 {
    files(sandbox, part).iter().filter_map(|path| path.metadata().ok()).map(|found| found.len()).sum()
}

#[track_caller]
fn verify(sandbox: &Sandbox, code: i32) -> Value {
    sandbox.errd(&["store", "verify", "--format", "json"]).exits(code).json_lines().remove(0)
}

/// Posts with an idempotency key. Returns the first record of the response, or `None` if errd did not
/// respond.
fn post_once(client: &reqwest::blocking::Client, url: &str, key: &str, body: &str) -> Option<Value> {
    let request = client.post(format!("{url}/api/v1/envelopes")).header("idempotency-key", key);
    let response = request.body(body.to_owned()).send().ok()?;
    let answer: Value = response.error_for_status().unwrap().json().ok()?;
    Some(answer["records"][0].clone())
}
