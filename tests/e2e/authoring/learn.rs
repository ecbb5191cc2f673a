//! Tests of `errd contract learn` on the forms that well-known APIs use, and on a store.

use serde_json::{Value, json};

use crate::support::{Outcome, Sandbox};

fn lines(objects: &[Value]) -> String {
    objects.iter().map(|object| format!("{object}\n")).collect()
}

fn check(sandbox: &Sandbox, objects: &[Value]) -> Outcome {
    sandbox.errd_with_input(&["check", "--contract", "app.toml", "--format", "json"], lines(objects))
}

/// Learns `app.toml`, which must pass `lint`, accept the errors and pass over the successes.
#[track_caller]
fn learn(sandbox: &Sandbox, errors: &[Value], successes: &[Value]) -> Vec<Value> {
    let all = [successes, errors].concat();
    sandbox.write("app.log", lines(&all));
    let draft = sandbox.errd(&["contract", "learn", "app.log"]).exits(0).stdout;
    sandbox.write("app.toml", &draft);
    sandbox.write("own/app.toml", &draft);
    sandbox.errd(&["contract", "lint", "app.toml"]).exits(0);
    let unbound =
        sandbox.errd(&["check", "--contracts-dir", "own", "--format", "json", "app.log"]).json_lines();
    assert_eq!(unbound.iter().filter(|record| record["contract"] == "app").count(), errors.len(), "{draft}");
    let records = check(sandbox, &all).json_lines();
    assert_eq!(records.len(), errors.len(), "{draft}");
    assert!(records.iter().all(|record| record["findings"] == json!([])), "{draft}\n{records:?}");
    records
}

#[test]
fn labels_and_counters_get_no_role_and_successes_do_not_match() {
    let sandbox = Sandbox::new();
    let cloud = |code, status| {
        let detail =
            json!({"@type": "types.example/ErrorInfo", "reason": "QUOTA", "domain": "cloud.example"});
        json!({"error": {"code": code, "message": "m", "status": status, "details": [detail]}})
    };
    let record = learn(&sandbox, &[cloud(404, "NOT_FOUND"), cloud(403, "DENIED")], &[]).remove(0);
    assert_eq!((&record["category"], &record["subtype"]), (&Value::Null, &json!("NOT_FOUND")));

    let status = |status, reason, code| {
        json!({"kind": "Status", "apiVersion": "v1", "metadata": {}, "status": status, "message": "m",
               "reason": reason, "details": {"name": "web", "kind": "pods"}, "code": code})
    };
    let pod = json!({"kind": "Pod", "apiVersion": "v1", "metadata": {}, "status": {"phase": "Running"}});
    let event =
        json!({"kind": "Event", "apiVersion": "v1", "reason": "Pulled", "message": "m", "type": "Normal"});
    let errors = [status("Failure", "NotFound", 404), status("Failure", "Conflict", 409)];
    let record = learn(&sandbox, &errors, &[status("Success", "Deleted", 200), pod, event]).remove(0);
    assert_eq!((&record["category"], &record["subtype"]), (&Value::Null, &json!("NotFound")));

    let call = |id: Value| json!({"jsonrpc": "2.0", "id": id, "error": {"code": -32601, "message": "m"}});
    let records = learn(
        &sandbox,
        &[call(json!(1)), call(json!("2"))],
        &[json!({"jsonrpc": "2.0", "id": 3, "result": {}})],
    );
    assert!(records.iter().all(|record| record["request_ids"] == json!([])));
}

#[test]
fn each_form_gets_a_shape_that_reports_its_own_drift() {
    let sandbox = Sandbox::new();
    let plain = |message| json!({"message": message, "documentation_url": "https://docs.example/rest"});
    let invalid = |code| {
        json!({"message": "Validation Failed", "errors": [{"resource": "Issue", "code": code, "field": "title"}],
               "documentation_url": "https://docs.example/rest"})
    };
    let repository = json!({"id": 1, "name": "errd", "description": "A sidecar"});
    let commit = json!({"sha": "a1", "message": "Fix it"});
    let errors = [plain("Not Found"), plain("Bad credentials"), invalid("missing_field")];
    let records = learn(&sandbox, &errors, &[repository, commit]);
    assert_eq!((&records[0]["shape"], &records[2]["shape"]), (&json!("message"), &json!("errors_array")));
    check(&sandbox, &[invalid("too_long")]).exits(1).prints("undeclared_subtype");

    let listed = json!({"detail": [{"loc": ["body", 0], "msg": "Field required", "type": "missing"}]});
    let records = learn(
        &sandbox,
        &[json!({"detail": "Not found"}), listed, json!({"error": {"code": "a_b", "message": "m"}})],
        &[],
    );
    assert_eq!(records[1]["subtype"], "missing");
}

#[test]
fn renaming_a_nested_request_id_is_reported() {
    let sandbox = Sandbox::new();
    let error = |key: &str| json!({"error": {"code": "gone", "message": "m"}, "meta": {key: "r1"}});
    assert_eq!(learn(&sandbox, &[error("requestId")], &[])[0]["request_ids"], json!(["r1"]));
    check(&sandbox, &[error("request_id")]).exits(1).prints("missing_field");
}

#[test]
fn a_contract_that_already_fits_is_named_first() {
    let sandbox = Sandbox::new();
    sandbox.write("a.log", crate::support::line("A1"));
    let outcome = sandbox.errd(&["contract", "learn", "a.log"]).exits(0);
    assert!(
        outcome.stderr.starts_with("note: the built-in contract lark-cli already fits 1 error"),
        "{outcome:?}"
    );
}

#[test]
fn a_store_is_learnt_from_and_its_daemons_contracts_are_known() {
    let sandbox = Sandbox::new();
    let error = |code| json!({"error": {"why": code, "text": "m"}});
    sandbox.write("a.log", lines(&[error("too_late"), error("too_big")]) + &crate::support::line("A1"));
    sandbox.errd(&["run", "--once", "--data-dir", "data", "--service", "shop", "a.log"]).exits(0);
    let learn = ["contract", "learn", "--data-dir", "data"];
    sandbox.errd(&learn).exits(0).prints("from 2 errors").prints("too_big");
    sandbox.errd_with_input(&learn, lines(&[error("piped_in")])).exits(0).prints("piped_in");
    sandbox.errd(&[&learn[..], &["--service", "other"]].concat()).exits(2).warns("no such error");
    sandbox
        .write("own/shop.toml", sandbox.errd(&[&learn[..], &["--service", "shop"]].concat()).exits(0).stdout);

    let daemon = sandbox.run(&["--data-dir", "data", "--contracts-dir", "own"]);
    daemon.post("/api/v1/envelopes", lines(&[error("too_new"), json!({"error": "unheard_of"})]));
    let extend = |target: &[&str]| {
        let outcome = sandbox.errd(&[&["contract", "learn", "--extend", "shop"], target].concat());
        outcome.exits(0).prints("extends = \"shop\"").prints("too_new");
    };
    extend(&["--data-dir", "data"]);
    extend(&["--url", &daemon.url]);
    sandbox.errd(&["contract", "learn", "--url", &daemon.url]).exits(0).prints("unheard_of");
    sandbox
        .errd(&["contract", "learn", "--extend", "lark-cly", "--url", &daemon.url])
        .exits(2)
        .warns("`lark-cli`?");
    daemon.stop();
    extend(&["--data-dir", "data"]);
}
