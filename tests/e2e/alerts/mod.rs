//! Alerts, from an envelope that drifts to the request that a receiver gets.

mod chats;
mod delivery;
mod new_issues;
mod states;

use serde_json::Value;

use crate::support::mock::Mock;
use crate::support::{Daemon, Sandbox, envelope, wait_for};

const RUN: &[&str] = &["--config", "errd.toml", "app.log"];

/// A sandbox with this config and an empty `app.log`.
fn sandbox(config: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("errd.toml", config);
    sandbox.write("app.log", "");
    sandbox
}

fn receiver(kind: &str, mock: &Mock) -> String {
    format!("[[alert]]\nkind = '{kind}'\nurl = '{}/hook'\n", mock.url)
}

/// A line that raises `ad_hoc_subtype` for `ad_hoc_NAME`.
fn drift(name: &str) -> String {
    format!("{}\n", envelope(&format!("ad_hoc_{name}"), "20261220AB"))
}

fn run_once(sandbox: &Sandbox) -> String {
    sandbox.errd(&[&["run", "--once"], RUN].concat()).exits(0).stderr
}

/// Every alert that a webhook got.
fn alerts(mock: &Mock) -> Vec<Value> {
    mock.requests().iter().flat_map(|request| request.json()["alerts"].as_array().unwrap().clone()).collect()
}

/// Every alert that a webhook got, as its status and its value: `firing ad_hoc_a`.
fn received(mock: &Mock) -> Vec<String> {
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    alerts(mock)
        .iter()
        .map(|it| format!("{} {}", text(&it["status"]), text(&it["labels"]["value"])))
        .collect()
}

#[track_caller]
fn wait_for_alerts(mock: &Mock, count: usize) -> Vec<String> {
    wait_for(&format!("{count} alerts"), || Some(received(mock)).filter(|all| all.len() >= count))
}

#[track_caller]
fn wait_for_metric(daemon: &Daemon, name: &str, value: f64) {
    crate::support::wait_until(&format!("{name} to be {value}"), || daemon.metric(name, &[]) == Some(value));
}
