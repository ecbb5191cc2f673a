//! Logs that a shipper or a log store has put in JSON records of its own.

use serde_json::json;

use super::verdicts;
use crate::support::{Sandbox, indented};

#[test]
fn half_a_shipped_envelope_waits_for_the_rest_across_a_restart() {
    let text = indented("A") + &indented("B");
    let record = |line| json!({"date": 1772355600.25, "log": line, "stream": "stderr"});
    let records: Vec<_> = text.lines().map(record).collect();
    let mut large = vec![json!({"date": 1772355600, "log": "x".repeat(100_000)}); 100];
    large.extend(records.clone());
    let logs = [
        records.iter().map(|record| format!("{record}\n")).collect(),
        format!("{:#}", json!(records)),
        json!({"events": large}).to_string(),
    ];
    let cut = |log: &str| log.rfind("log_id").unwrap();

    let sandbox = Sandbox::new();
    for (index, log) in logs.iter().enumerate() {
        sandbox.write(&format!("{index}.log"), &log[..cut(log)]);
    }
    sandbox.errd(&["run", "--once", "*.log"]).exits(0);
    assert_eq!(verdicts(&sandbox.records(&[])), ["A valid"; 3]);

    for (index, log) in logs.iter().enumerate() {
        sandbox.append(&format!("{index}.log"), &log[cut(log)..]);
    }
    sandbox.errd(&["run", "--once", "*.log"]).exits(0);
    let stored = sandbox.records(&[]);
    assert_eq!(verdicts(&stored), [["B valid"; 3], ["A valid"; 3]].concat());
    assert!(
        stored
            .iter()
            .all(|it| it["time"] == "2026-03-01T09:00:00.250Z" && it["context"]["stream"] == "stderr")
    );
}
