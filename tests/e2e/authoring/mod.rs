//! Tests of the `errd contract` subcommands.

mod advice;
mod import;
mod learn;

use serde_json::json;

use crate::support::{Sandbox, envelope};

#[test]
fn contracts_are_listed_and_shown() {
    let sandbox = Sandbox::new();
    sandbox.write("own/more.toml", "extends = 'so1'\nsubtypes.GONE = 'api'\n");
    sandbox
        .errd(&["contract", "list", "--contracts-dir", "own"])
        .exits(0)
        .prints("own/more.toml")
        .prints("when named");
    assert_eq!(sandbox.errd(&["contract", "list", "--format", "json"]).json_lines().len(), 19);

    sandbox.errd(&["contract", "show", "lark-cli"]).exits(0).prints("extends = \"lark-cli-1.0.45\"");
    let resolved =
        sandbox.errd(&["contract", "show", "own/more.toml", "--format", "json"]).json_lines().remove(0);
    assert_eq!((&resolved["name"], &resolved["subtypes"]["GONE"]), (&json!("so1"), &json!("api")));
    assert_eq!(resolved["subtypes"]["CONFLICT"]["status"], 409);
    sandbox.errd(&["contract", "show", "acounts"]).exits(2).warns("did you mean `accounts`?");
}

#[test]
fn lint_points_at_every_problem() {
    let sandbox = Sandbox::new();
    sandbox.write("bad.toml", "extends = 'so1'\nopen = ['subtype']\n[rules]\nbad_valu = 'info'\n");
    let outcome = sandbox.errd(&["contract", "lint", "bad.toml", "so1"]).exits(1);
    outcome
        .prints("bad.toml:2:9")
        .prints("^^^")
        .prints("did you mean `bad_value`?")
        .warns("bad.toml: 2 problems");
    assert_eq!(
        sandbox.errd(&["contract", "lint", "bad.toml", "--format", "json"]).json_lines()[1]["line"],
        4
    );
    sandbox.errd(&["contract", "lint", "gone.toml"]).exits(2).warns("cannot read gone.toml");
}

#[test]
fn diff_fails_only_on_a_breaking_change() {
    let sandbox = Sandbox::new();
    sandbox.errd(&["contract", "diff", "lark-cli-1.0.45", "lark-cli"]).exits(0).prints("failed_precondition");
    sandbox.errd(&["contract", "diff", "lark-cli", "lark-cli-1.0.45"]).exits(1).prints("breaking");

    let so1 = sandbox.errd(&["contract", "show", "so1"]).stdout;
    sandbox.write("old.toml", &so1);
    sandbox.write("new.toml", so1.replace("status = 409", "status = 400"));
    sandbox.errd(&["contract", "diff", "so1", "old.toml"]).exits(0).warns("No changes");
    let changes =
        sandbox.errd(&["contract", "diff", "old.toml", "new.toml", "--format", "json"]).exits(1).json_lines();
    assert_eq!((changes.len(), &changes[0]["name"]), (1, &json!("CONFLICT")));
}

#[test]
fn a_log_becomes_a_contract_that_reports_a_new_code() {
    let sandbox = Sandbox::new();
    let error = |code| format!("{}\n", json!({"error": {"code": code, "message": "m"}, "request_id": "r1"}));
    sandbox.write("billing.log", error("card_declined") + &error("card_expired"));
    sandbox.write("billing.toml", sandbox.errd(&["contract", "learn", "billing.log"]).exits(0).stdout);
    sandbox.errd(&["contract", "lint", "billing.toml"]).exits(0);
    sandbox.errd(&["check", "--contract", "billing.toml", "billing.log"]).exits(0).prints("2 of 2 subtypes");
    let check = |file| sandbox.errd_with_input(&["check", "--contract", file], error("card_stolen"));
    check("billing.toml").exits(1).prints("undeclared_subtype");

    let overlay =
        sandbox.errd_with_input(&["contract", "learn", "--extend", "billing.toml"], error("card_stolen"));
    sandbox.write("elsewhere/more.toml", overlay.exits(0).stdout);
    check("elsewhere/more.toml").exits(0);
    sandbox.errd_with_input(&["contract", "learn"], "only text\n").exits(2).warns("no JSON error");
}

#[test]
fn the_drift_in_a_store_becomes_the_overlay_that_declares_it() {
    let sandbox = Sandbox::new();
    let mut unknown = envelope("unknown", "A2");
    let mut odd = envelope("conflict", "A3");
    unknown["error"]["code"] = json!(5550001);
    odd["identity"] = json!("app");
    sandbox.write("a.log", format!("{}\n{unknown}\n{odd}\n", envelope("ad_hoc_frozen", "A1")));
    sandbox.errd(&["run", "--once", "--data-dir", "data", "a.log"]).exits(0);

    let overlay = sandbox.errd(&["contract", "learn", "--extend", "lark-cli", "--data-dir", "data"]).exits(0);
    sandbox.write("own/lark.toml", overlay.prints("ad_hoc_frozen = \"api\"").prints("\"app\"").stdout);
    sandbox.errd(&["check", "a.log"]).exits(1);
    sandbox.errd(&["check", "a.log", "--contracts-dir", "own"]).exits(0);
}
