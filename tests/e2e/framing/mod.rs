//! Logs as they are really written: wrapped, prefixed, encoded and torn.

mod containers;
mod encodings;
mod escapes;
mod live;
mod shippers;
mod text;

use serde_json::Value;

use crate::support::Sandbox;

/// The records that `errd check` finds in a log that has no drift.
#[track_caller]
fn check(flags: &[&str], log: impl AsRef<[u8]>) -> Vec<Value> {
    Sandbox::new()
        .errd_with_input(&[&["check", "--format", "json"], flags].concat(), log)
        .exits(0)
        .json_lines()
}

/// Each record as `ID VERDICT`, in order.
fn verdicts(records: &[Value]) -> Vec<String> {
    let text = |value: &Value| value.as_str().unwrap_or("(none)").to_owned();
    records
        .iter()
        .map(|record| format!("{} {}", text(&record["request_ids"][0]), text(&record["verdict"])))
        .collect()
}

fn cri(stream: &str, tag: char, content: &str) -> String {
    format!("2026-03-01T12:00:00.25+03:00 {stream} {tag} {content}\n")
}

fn docker(stream: &str, content: &str) -> String {
    format!("{}\n", serde_json::json!({"log": content, "stream": stream, "time": "2026-03-01T09:00:00.25Z"}))
}
