//! Tests of which contract applies to an envelope, and that secrets never leave the pipeline.

use serde_json::json;

use crate::support::{Sandbox, envelope, line};

const SHOP: &str = r#"
name = "shop"
match = { fault = "object" }
subtype = "fault.code"
request_id = "fault.ref"
subtypes = ["out_of_stock"]
"#;

#[test]
fn each_producer_is_recognised_in_one_unbound_log() {
    let log = [
        envelope("not_found", "A1"),
        json!({"requestId": "0b9d6c52-3e1f-4a77-8c20-5f4e3d2c1b0a", "error": {"code": "UNAUTHORIZED", "message": "m"}}),
        json!({"error": "invalid_credentials"}),
        json!({"level": "error", "msg": "an ordinary line", "error": "invalid_credentials"}),
        json!({"Code": "image_registry_denied", "Reason": "m", "Cause": null, "Context": null}),
        json!({"category": "biz", "code": "biz.not_found", "hints": [], "message": "m", "status": 400, "visibility": "public"}),
        json!({"title": "Unauthorized", "status": 401}),
        json!({"error": "something else"}),
    ];
    let input = log.map(|error| format!("{error:#}\n")).concat();
    let records = Sandbox::new().errd_with_input(&["check", "--format", "json"], input).exits(0).json_lines();
    let found: Vec<_> =
        records.iter().map(|record| json!([record["contract"], record["category"]])).collect();
    let want = json!([
        ["lark-cli", "api"],
        ["so1", "authentication"],
        ["accounts", "authentication"],
        ["devcontainer", "authorization"],
        ["orion-error", "biz"],
        ["rfc9457", "authentication"],
        [null, null]
    ]);
    assert_eq!(json!(found), want);
}

#[test]
fn a_users_contract_applies_from_a_file_or_a_directory() {
    let sandbox = Sandbox::new();
    sandbox.write("contracts/shop.toml", SHOP);
    sandbox.write("shop.log", r#"{"fault":{"code":"closed","ref":"R1"}}"#);
    for flags in [["--contract", "contracts/shop.toml"], ["--contracts-dir", "contracts"]] {
        let records = sandbox
            .errd(&["check", "shop.log", "--format", "json", flags[0], flags[1]])
            .exits(1)
            .json_lines();
        assert_eq!(records[0]["request_ids"], json!(["R1"]));
        assert_eq!(records[0]["findings"][0]["rule"], "undeclared_subtype");
    }
}

#[test]
fn a_wrong_contract_stops_the_job_and_says_what_was_meant() {
    let sandbox = Sandbox::new();
    sandbox.write("shop.toml", SHOP.replace("subtypes", "subtyps"));
    sandbox
        .errd_with_input(&["check", "--contract", "larkcli"], line("A1"))
        .exits(2)
        .warns("did you mean `lark-cli`?");
    sandbox
        .errd_with_input(&["check", "--contract", "shop.toml"], line("A1"))
        .exits(2)
        .warns("shop.toml:6:1");
    sandbox.errd_with_input(&["check", "--contract", "gone.toml"], line("A1")).exits(2).warns("gone.toml");
}

#[test]
fn secrets_reach_neither_the_store_nor_the_log_nor_the_metrics() {
    let sandbox = Sandbox::new();
    let mut leaky = envelope("sk-hidden0001", "A1");
    leaky["error"]["hint"] = json!(r#"upstream said {"password":"hidden0002"} for TICKET-hidden0003"#);
    sandbox.write(
        "a.log",
        format!("{leaky}\n{{\"ok\":false,\"error\":{{\"message\":\"Bearer hidden0004\n{}", line("A2")),
    );
    sandbox.write("errd.toml", "[redact]\npatterns = ['TICKET-\\w+']");
    let daemon = sandbox.run(&["a.log", "--config", "errd.toml"]);
    let records = json!(sandbox.wait_for_records(3)).to_string();
    let seen = [
        records,
        daemon.get("/metrics").text().unwrap(),
        daemon.get_json("/api/v1/drift").to_string(),
        daemon.stop(),
    ];
    assert!(seen[0].contains("[REDACTED]") && seen[2].contains("secret_leak"));
    assert!(seen.iter().all(|text| !text.contains("hidden000")), "{seen:#?}");
}
