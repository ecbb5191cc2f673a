//! Contracts that change under a running daemon.

use rustix::process::Signal;
use serde_json::Value;

use crate::support::{Daemon, Sandbox, envelope, wait_until};

fn verdict(daemon: &Daemon, subtype: &str) -> Value {
    let answer: Value = daemon.post("/api/v1/envelopes", envelope(subtype, "A").to_string()).json().unwrap();
    answer["records"][0]["verdict"].clone()
}

#[test]
fn the_overlay_for_a_group_resolves_it_once_it_is_saved() {
    let sandbox = Sandbox::new();
    sandbox.write("contracts/notes.txt", "");
    sandbox.write("app.log", "");
    let daemon = sandbox.run(&["--contracts-dir", "contracts", "app.log"]);
    assert_eq!(verdict(&daemon, "ad_hoc_x"), "drift");
    let key = daemon.get_json("/api/v1/drift")["groups"][0]["key"].as_str().unwrap().to_owned();
    let overlay = daemon.get_json(&format!("/api/v1/drift/{key}/overlay"));

    sandbox.write("contracts/ours.toml", overlay["overlay"].as_str().unwrap());
    wait_until("the group to resolve", || {
        daemon.get_json(&format!("/api/v1/drift/{key}"))["state"] == "resolved"
    });
    assert_eq!(verdict(&daemon, "ad_hoc_x"), "valid");
    sandbox.append("app.log", envelope("ad_hoc_x", "B").to_string());
    assert_eq!(sandbox.wait_for_records(3)[0]["verdict"], "valid");
}

#[test]
fn a_bad_file_keeps_the_old_rules_until_it_is_mended() {
    let sandbox = Sandbox::new();
    let declaring = |subtype: &str| format!("extends = 'lark-cli'\n[subtypes]\n{subtype} = 'api'\n");
    sandbox.write("ours.toml", declaring("first"));
    let daemon = sandbox.run(&["--contract", "ours.toml"]);

    sandbox.write("ours.toml", "extends = 'lark-cli'\n[subtyps]\n");
    daemon.wait_for_log("keeping the old contracts");
    assert_eq!(verdict(&daemon, "first"), "valid");
    sandbox.errd(&["status"]).prints("the last reload failed").prints("subtyps");
    assert!(daemon.metric("errd_contract_reloads_total", &[r#"result="failure""#]) >= Some(1.0));

    sandbox.write("ours.toml", declaring("second"));
    wait_until("the new rules", || verdict(&daemon, "second") == "valid");
    assert_eq!(verdict(&daemon, "first"), "drift");
}

#[test]
fn a_hangup_reloads_and_does_not_stop() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    daemon.signal(Signal::HUP);
    daemon.wait_for_log("reloaded the contracts");
    daemon.stop();
}
