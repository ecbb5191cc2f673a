//! Tests of `errd contract import`. The peer test `import` compares its results with a JSON Schema validator's.

use std::fs;

use serde_json::{Value, json};

use crate::support::{Outcome, Sandbox, project_file};

fn document(name: &str) -> String {
    project_file(&format!("tests/fixtures/api-documents/{name}"))
}

/// Imports a document as `api.toml`, which must pass `lint`.
#[track_caller]
fn import(sandbox: &Sandbox, path: &str) -> Outcome {
    let outcome = sandbox.errd(&["contract", "import", path, "--name", "api"]).exits(0);
    sandbox.write("api.toml", &outcome.stdout);
    sandbox.errd(&["contract", "lint", "api.toml"]).exits(0);
    outcome
}

/// The warnings and errors of a record, each as its rule and its path.
fn problems(record: &Value) -> String {
    let findings = record["findings"].as_array().unwrap().iter().filter(|it| it["level"] != "info");
    let shown =
        findings.map(|it| format!("{} {}", it["rule"].as_str().unwrap(), it["path"].as_str().unwrap()));
    shown.collect::<Vec<_>>().join(", ").trim().into()
}

/// Checks each error against `api.toml`, and returns the records.
#[track_caller]
fn assert_problems(sandbox: &Sandbox, cases: &[(Value, &str)]) -> Vec<Value> {
    let input: String = cases.iter().map(|(error, _)| format!("{error}\n")).collect();
    let records =
        sandbox.errd_with_input(&["check", "--contract", "api.toml", "--format", "json"], input).json_lines();
    let expected: Vec<_> = cases.iter().map(|(_, problems)| *problems).collect();
    assert_eq!(records.iter().map(problems).collect::<Vec<_>>(), expected);
    records
}

const ID: &str = "0b0e4c1e-52a7-4d0c-9f41-6f1d1b7c2a10";

fn shop_error(changes: Value) -> Value {
    let mut error = json!({"code": "no_order", "message": "m", "meta": {"requestId": ID}});
    error.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    error
}

#[test]
fn each_keyword_is_carried_over_or_listed() {
    let sandbox = Sandbox::new();
    let imported = import(&sandbox, &document("shop.yaml"));
    for line in [
        "retry_after: multipleOf",
        "meta.tenant: pattern `^(?!test)`",
        "problems: minItems",
        "cause.cause.cause: members",
    ] {
        assert!(
            imported.stdout.contains(&format!("#   {line}")) && imported.stderr.contains(line),
            "{imported:?}"
        );
    }
    imported
        .prints("no_order = { status = 404 }")
        .prints("internal = { status = \"5xx\" }")
        .prints("[[examples]]");
    let meta = |key: &str, value: &str| shop_error(json!({"meta": {"requestId": ID, key: value}}));
    let records = assert_problems(
        &sandbox,
        &[
            (shop_error(json!({"hint": null, "retry_after": 7, "new": 1})), ""),
            (shop_error(json!({"code": "NO"})), ""),
            (shop_error(json!({"code": "sold_out"})), "undeclared_subtype code"),
            (shop_error(json!({"message": null})), "wrong_type message"),
            (shop_error(json!({"message": "é".repeat(80)})), ""),
            (shop_error(json!({"hint": "é".repeat(81)})), "bad_value hint"),
            (shop_error(json!({"message": ""})), "bad_value message"),
            (shop_error(json!({"retry_after": 0})), "bad_value retry_after"),
            (shop_error(json!({"meta": {}})), "missing_field meta.requestId"),
            (meta("requestId", "r1"), "bad_value meta.requestId"),
            (meta("at", "9999-12-31T23:59:59Z"), ""),
            (meta("at", "2026-01-01T00:00:00"), "bad_value meta.at"),
            (meta("region", "eu-west"), "bad_value meta.region"),
            (shop_error(json!({"cause": {"reason": "r", "cause": {}}})), "missing_field cause.cause.reason"),
            (json!({"title": "t", "problems": [{"field": "a", "limit": "none"}]}), ""),
            (
                json!({"title": "t", "problems": [{"field": "a"}, {"field": "b", "level": "x"}]}),
                "bad_value problems[].level",
            ),
        ],
    );
    let first = &records[0];
    assert_eq!((&first["subtype"], &first["message"]), (&json!("no_order"), &json!("m")));
    assert_eq!((&first["shape"], &first["request_ids"]), (&json!("Failure"), &json!([ID])));
}

#[test]
fn a_discriminator_picks_the_shape() {
    let sandbox = Sandbox::new();
    import(&sandbox, &document("payments.json"))
        .warns("https://schemas.example/card.json (errd fetches no URL)");
    let error =
        |kind: &str, key: &str, value: Value| json!({"error": {"kind": kind, "message": "m", key: value}});
    let records = assert_problems(
        &sandbox,
        &[
            (error("over_limit", "limit", json!(0.75)), ""),
            (error("declined", "bank", Value::Null), ""),
            (error("declined", "limit", json!(1)), "missing_field error.bank"),
            (error("stolen", "limit", json!(1)), "undeclared_subtype error.kind"),
            (
                json!({"error": error("over_limit", "limit", json!(1))["error"], "x": 1}),
                "unknown_top_level_field x",
            ),
        ],
    );
    assert_eq!((&records[0]["shape"], &records[1]["shape"]), (&json!("OverLimit"), &json!("Declined")));

    import(&sandbox, &document("jobs.yaml"));
    let records = assert_problems(
        &sandbox,
        &[
            (json!({"type": "Busy", "message": "m", "queued": 3.0, "worker": null}), ""),
            // A validator ignores the discriminator, and the response's own schema allows this.
            (json!({"type": "Busy", "message": "m"}), ""),
            (json!({"type": "Busy", "message": 1, "queued": 3}), "wrong_type message"),
            (json!({"type": "Other", "message": "m"}), ""),
            (json!({"type": "JobError"}), "missing_field message"),
        ],
    );
    let shapes: Vec<_> = records[..3].iter().map(|record| record["shape"].as_str().unwrap()).collect();
    assert_eq!(shapes, ["Busy", "JobError", "Busy"]);
}

#[test]
fn a_document_that_is_given_as_a_contract_gets_the_command_that_imports_it() {
    let sandbox = Sandbox::new();
    sandbox
        .errd(&["contract", "diff", "old.yaml", "new.yaml"])
        .exits(2)
        .warns("`errd contract import old.yaml`");
}

#[test]
fn a_bound_past_64_bits_and_a_key_named_null_do_not_stop_the_import() {
    let sandbox = Sandbox::new();
    let bounds = "{type: integer, minimum: -9223372036854776000, maximum: 18446744073709552000}";
    let properties = format!("{{code: {{type: string}}, seed: {bounds}, null: {{}}}}");
    sandbox.write("error.yaml", format!("type: object\nrequired: [code]\nproperties: {properties}\n"));
    import(&sandbox, "error.yaml");
    assert_problems(
        &sandbox,
        &[
            (json!({"code": "busy", "seed": i64::MIN}), ""),
            (json!({"code": "busy", "seed": "1"}), "wrong_type seed"),
        ],
    );
}

#[test]
fn an_integer_may_be_written_with_a_fraction_of_zero() {
    let sandbox = Sandbox::new();
    let properties = json!({
        "code": {"type": "integer", "enum": [1001, 1002]},
        "message": {"type": "string"},
        "version": {"const": 2},
    });
    let schema = json!({"type": "object", "required": ["code", "message"], "properties": properties});
    sandbox.write("error.json", schema.to_string());
    import(&sandbox, "error.json");
    assert_problems(
        &sandbox,
        &[
            (json!({"code": 1001.0, "message": "m", "version": 2.0}), ""),
            (json!({"code": 1003.0, "message": "m"}), "undeclared_subtype code"),
            (json!({"code": 1001, "message": "m", "version": 2.5}), "wrong_type version"),
        ],
    );
}

#[test]
fn references_lead_to_other_files_and_a_plain_schema_is_read_too() {
    let sandbox = Sandbox::new();
    for name in ["split/openapi.yaml", "split/schemas/error.json"] {
        import(&sandbox, &document(name));
        let error = |code, line| json!({"errorCode": code, "errorMessage": "m", "details": [{"line": line}]});
        assert_problems(
            &sandbox,
            &[
                (error(1001, 1), ""),
                (error(7, 1), "undeclared_subtype errorCode"),
                (error(1002, 0), "bad_value details[].line"),
            ],
        );
    }
}

#[test]
fn an_error_is_right_if_it_fits_any_schema() {
    let sandbox = Sandbox::new();
    let plain = json!({"required": ["message"], "properties": {"message": {"type": "string"}}});
    let coded = json!({"required": ["code"], "properties": {"code": {"enum": ["a_code"]}}});
    sandbox.write("error.json", json!({"anyOf": [coded, plain]}).to_string());
    import(&sandbox, "error.json");
    assert_problems(
        &sandbox,
        &[(json!({"message": "m", "code": 5}), ""), (json!({"code": "new"}), "undeclared_subtype code")],
    );
}

#[test]
fn a_bound_written_as_a_float_counts_and_one_that_is_no_number_is_listed() {
    let sandbox = Sandbox::new();
    sandbox.write("error.yaml", "properties: {message: {type: string, maxLength: 2.0, minLength: n/a}}");
    import(&sandbox, "error.yaml")
        .prints("max_length = 2 }")
        .warns("message: minLength (it is not a number)");
}

#[test]
fn a_response_is_checked_against_the_schemas_for_its_status() {
    let sandbox = Sandbox::new();
    let loose = "        500: {content: {application/json: {schema: {type: object}}}}\n        5XX:";
    sandbox
        .write("api.yaml", fs::read_to_string(document("shop.yaml")).unwrap().replace("        5XX:", loose));
    import(&sandbox, "api.yaml").warns("requires no field");
    let daemon = sandbox.run(&["--contract", "api.toml"]);
    let broken = shop_error(json!({"message": 7}));
    for (status, error) in
        [(404, shop_error(json!({}))), (409, shop_error(json!({}))), (404, broken.clone()), (500, broken)]
    {
        daemon.post(&format!("/api/v1/envelopes?status={status}"), error.to_string());
    }
    let found: Vec<_> = sandbox.wait_for_records(4).iter().rev().map(problems).collect();
    assert_eq!(found, ["", "status_mismatch", "wrong_type message", ""]);
}

#[test]
fn diff_of_two_imports_fails_only_on_a_breaking_change() {
    let sandbox = Sandbox::new();
    let shop = fs::read_to_string(document("shop.yaml")).unwrap();
    sandbox.write("old.toml", import(&sandbox, &document("shop.yaml")).stdout);
    let hint = "        hint:";
    let link =
        "        link: {type: object, required: [href], properties: {href: {type: string}}}\n        hint:";
    for (old, new, exit_code) in [
        ("[no_order]", "[no_order, no_customer]", 0),
        ("[error, warning]", "[error, warning, note]", 0),
        (hint, link, 0),
        ("[out_of_stock, NO]", "[out_of_stock]", 1),
        ("\"409\"", "\"400\"", 1),
        ("required: [field]", "required: [field, level]", 1),
    ] {
        assert!(shop.contains(old));
        sandbox.write("new.yaml", shop.replace(old, new));
        import(&sandbox, "new.yaml");
        let outcome = sandbox.errd(&["contract", "diff", "old.toml", "api.toml"]).exits(exit_code);
        assert!(!outcome.stdout.is_empty(), "{new}");
    }
}

#[test]
fn a_document_that_cannot_be_imported_gets_a_message() {
    let sandbox = Sandbox::new();
    let api = |schema: &str| {
        format!("swagger: '2.0'\npaths: {{/a: {{get: {{responses: {{400: {{schema: {schema}}}}}}}}}}}\n")
    };
    let mut aliases = "a0: &a0 [x, x]\n".to_owned();
    let mut doubling = api("{$ref: '#/d0'}");
    let mut chain = api("{$ref: '#/d0'}");
    for level in 0..300 {
        let next = level + 1;
        chain += &format!("d{level}: {{$ref: '#/d{next}'}}\n");
        if level < 40 {
            aliases += &format!("a{next}: &a{next} [*a{level}, *a{level}]\n");
            doubling += &format!("d{level}: {{allOf: [{{$ref: '#/d{next}'}}, {{$ref: '#/d{next}'}}]}}\n");
        }
    }
    let members: String = (0..2000).map(|key| format!("k{key}: {{}}, ")).collect();
    doubling += &format!("d40: {{required: [a], properties: {{{members}}}}}\n");
    for (text, message) in [
        (String::new(), "neither OpenAPI nor JSON Schema"),
        ("openapi: 3.0.0\npaths: [\n".into(), "not valid YAML"),
        ("{\"openapi\": \"3.0.0\",\n\"paths\": {".into(), "line 2"),
        ("{\"error\": 1}\n{\"error\": 2}\n".into(), "for a log, use `learn`"),
        ("openapi: 4.0.0\n".into(), "version 4.0.0"),
        ("openapi: 3.0.0\npaths: {}\n".into(), "no error schema"),
        (api("{type: string}"), "no error schema"),
        (api("{$ref: '#/definitions/Gone'}"), "`#/definitions/Gone`"),
        (api("{$ref: 'gone.yaml'}"), "cannot read gone.yaml"),
        (api("{$ref: '.'}"), "not a regular file"),
        (api("{$ref: 'https://schemas.example/e.json'}"), "fetches no URL"),
        (format!("a: {}", "[".repeat(200) + &"]".repeat(200)), "128 levels"),
        (aliases, "aliases"),
        (chain, "levels deep"),
        (doubling, "steps"),
    ] {
        sandbox.write("api.yaml", text);
        let outcome = sandbox.errd(&["contract", "import", "api.yaml"]).exits(2).warns(message);
        assert_eq!(outcome.stdout, "");
    }
    fs::File::create(sandbox.path("api.yaml")).unwrap().set_len(65 << 20).unwrap();
    sandbox.errd(&["contract", "import", "api.yaml"]).exits(2).warns("64.0 MiB");
}
