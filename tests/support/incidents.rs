//! A day of made-up logs with three incidents in it, for the tests that play them in the CLI and on the page.
//!
//! - A customer's payment failed five hours ago, under the request id [`CUSTOMER_ID`].
//! - Version 1.4.2 of `web` was deployed 40 minutes ago, and crashes under a subtype that is an old one.
//! - `sync` uses a temporary subtype, which is a drift.

use jiff::{SignedDuration, Timestamp};
use serde_json::json;

use super::Sandbox;

pub const CUSTOMER_ID: &str = "req_8f2a41c9";
pub const CRASHES: usize = 421;
/// What `errd run` needs to read the logs.
pub const RUN_FLAGS: &[&str] = &["--lines-before", "2", "pods/*/*/0.log"];
pub const SYNC_LOG: &str = "pods/shop_sync-5c4d8_4/sync/0.log";

/// A line of a container's log, this many seconds ago.
fn logged(seconds_ago: usize, text: &str) -> String {
    let time = Timestamp::now() - SignedDuration::from_secs(seconds_ago as i64);
    format!("{time:.9} stderr F {text}\n")
}

/// A log record with an envelope in it. `kind` is `category/subtype`.
fn error(version: &str, request_id: &str, kind: &str, message: &str) -> String {
    let (category, subtype) = kind.split_once('/').unwrap();
    let envelope = json!({"ok": false, "error": {"type": category, "subtype": subtype, "message": message}});
    json!({"level": "error", "version": version, "request_id": request_id, "err": envelope}).to_string()
}

/// The line with which `sync` drifts.
pub fn drifting_line(seconds_ago: usize) -> String {
    logged(seconds_ago, &error("2.0.0", "req_sync", "api/ad_hoc_locked", "the sheet is locked"))
}

/// Writes the logs, and returns the number of errors in them.
pub fn write_logs(sandbox: &Sandbox) -> usize {
    let usual = |version: &str, minutes_ago: usize| {
        let message = format!("order {minutes_ago} could not be loaded");
        logged(minutes_ago * 60, &error(version, &format!("req_{minutes_ago}"), "internal/unknown", &message))
    };
    let mut old_pod: Vec<_> = (5..180).rev().map(|step| usual("1.4.1", step * 10)).collect();
    let payment = [
        logged(5 * 3600 + 7, "charging card <b>visa</b>"),
        logged(5 * 3600 + 6, "the bank took 30s"),
        logged(5 * 3600 + 5, &error("1.4.1", CUSTOMER_ID, "network/timeout", "the payment timed out")),
    ];
    old_pod.extend(payment);

    let mut new_pods = [vec![usual("1.4.2", 39)], vec![usual("1.4.2", 38)]];
    for number in 0..CRASHES {
        let message = format!("cannot read 'total' of null in cart {number}");
        let crash = error("1.4.2", &format!("req_crash_{number}"), "internal/unknown", &message);
        new_pods[number % 2].push(logged(37 * 60 - 5 * number, &crash));
    }

    let logs = [
        ("pods/shop_web-6b7f9-old_1/web/0.log", old_pod.concat()),
        ("pods/shop_web-84c5d-aaaaa_2/web/0.log", new_pods[0].concat()),
        ("pods/shop_web-84c5d-bbbbb_3/web/0.log", new_pods[1].concat()),
        (SYNC_LOG, drifting_line(3 * 3600) + &drifting_line(2 * 3600)),
    ];
    for (path, text) in &logs {
        sandbox.write(path, text);
    }
    logs.iter().map(|(_, text)| text.matches("\"err\"").count()).sum()
}
