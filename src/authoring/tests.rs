//! Tests of lint, diff, learn, overlays and coverage.

use serde_json::{Value, json};

use super::*;
use crate::model::{Origin, Record, Rule};
use crate::pipeline::{Output, Pipeline};
use crate::scan::Options;

fn built_in() -> Contracts {
    Contracts::load(&[]).unwrap()
}

fn with(contracts: &Contracts, text: &str) -> Contracts {
    contracts.with_text("test.toml", text.into()).unwrap_or_else(|error| panic!("{text}\n{error}"))
}

fn lines(errors: &[Value]) -> String {
    errors.iter().map(|error| format!("{error}\n")).collect()
}

fn records(checker: Checker, input: &str) -> Vec<Record> {
    let mut pipeline = Pipeline::new(checker, Origin::default(), Options::default());
    let mut output = Output::default();
    pipeline.feed(input.as_bytes(), &mut output);
    output.records
}

fn checked(contracts: &Contracts, name: &str, input: &str) -> Vec<Record> {
    records(bound_to(contracts.clone(), name).unwrap(), input)
}

fn rules(records: &[Record]) -> Vec<Rule> {
    records.iter().flat_map(|record| &record.findings).map(|finding| finding.rule).collect()
}

#[test]
fn every_built_in_contract_passes_its_examples() {
    let contracts = built_in();
    for contract in contracts.iter() {
        assert!(contract.examples.len() >= 4);
        assert_eq!(
            failed_examples(&contracts, contract.name()).unwrap().map(|error| error.to_string()),
            None
        );
    }
}

#[test]
fn each_failing_example_gets_a_diagnostic() {
    let text = r#"extends = "accounts"
examples = [
  { input = '{"error": "forbidden", "retryAt": 1}' },
  { input = '{"error": "forbidden"}', findings = ["bad_value"] },
  { input = '{"error": "forbidden"}', shape = "text" },
  { input = '{"error": "forbidden"}', record = false },
  { input = '{"fault": "unlisted"}' },
]"#;
    let error = failed_examples(&with(&built_in(), text), "accounts").unwrap().unwrap();
    let want = [
        "raises `wrong_type`",
        "does not raise `bad_value`",
        "shape `json`",
        "gives a record",
        "does not match",
    ];
    assert!(
        error.diagnostics().len() == 5
            && error.diagnostics().iter().zip(want).all(|(diagnostic, it)| diagnostic.problem.contains(it)),
        "{error}"
    );
}

#[test]
fn each_kind_of_change_has_its_impact_in_both_directions() {
    use Impact::*;
    let old = built_in();
    for (change, forward, backward) in [
        ("subtypes.new_one = 'api'", Additive, Breaking),
        ("subtypes.dns = ['network', 'api']", Additive, Breaking),
        ("subtypes.dns = 'api'", Breaking, Breaking),
        ("codes.131005 = 'api/conflict'", Breaking, Breaking),
        ("categories.api = { exit_code = 7 }", Breaking, Breaking),
        ("open = ['codes', 'subtypes']", Additive, Breaking),
        ("fields.trace = 'string'", Additive, Breaking),
        ("fields.trace = 'required string'", Breaking, Breaking),
        ("fields.identity = ['user', 'bot', 'app']", Additive, Breaking),
        ("fields.meta = 'object | null'", Breaking, Breaking),
        ("fields.'error.message' = 'string'", Breaking, Breaking),
        ("rules.ad_hoc_subtype = 'error'", Breaking, Additive),
        ("accept.unknown_api_code = [1]", Additive, Breaking),
        ("message = 'error.text'", Breaking, Breaking),
        ("shapes.text = false", Breaking, Additive),
        ("shapes.typed.checks.confirmation = false", Breaking, Breaking),
        ("ad_hoc.deadline = '14d'", Additive, Breaking),
    ] {
        let new = with(&old, &format!("extends = 'lark-cli'\n{change}"));
        let old = old.get("lark-cli").unwrap();
        let new = new.get("lark-cli").unwrap();
        let worst = |a, b| diff(a, b).first().map(|change| change.impact);
        assert_eq!(
            (worst(old, new), worst(new, old), worst(new, new)),
            (Some(forward), Some(backward), None),
            "{change}"
        );
    }
}

#[test]
fn a_change_to_any_key_for_sdk_errors_is_reported() {
    use Impact::*;
    let old = built_in();
    let pattern = |text: &str| format!("shapes.body.fields.'error.message' = {{ required = true, {text} }}");
    for (name, change, forward, backward) in [
        ("aws", "id_header = ['x-amzn-requestid', 'x-amz-request-id', 'x-id']", Additive, Breaking),
        ("aws", "extract.subtype = '#(.+)'", Breaking, Breaking),
        ("aws", "lenient = false", Breaking, Additive),
        ("aws", "default = false", Breaking, Additive),
        ("aws", "default_category = 'internal'", Breaking, Breaking),
        ("aws", "distinctive_match = { __type = 'string' }", Breaking, Breaking),
        ("aws", "evidence = { __type = 'string' }", Breaking, Additive),
        ("aws", "shapes.python.distinctive = [' when calling the ', ' operation: ']", Additive, Breaking),
        ("aws", "shapes.python.default_subtype = 'SlowDown'", Breaking, Breaking),
        ("aws", "shapes.body.message = ['Message', 'message']", Breaking, Breaking),
        ("aws", "nearby.ticket = { pattern = 'T(?<request_id>.+)' }", Additive, Breaking),
        ("aws", "nearby.xml_id = false", Breaking, Additive),
        ("aws", "subtypes.SlowDown = { category = 'api', retryable = false }", Breaking, Breaking),
        ("aws", "subtypes.RequestTimeout = { category = 'network', retryable = true }", Additive, Breaking),
        ("graphql", "shapes.response.each = 'data.errors[]'", Breaking, Breaking),
        ("google", "shapes.body.request_id = 'error.details[@type=other].requestId'", Breaking, Breaking),
        ("jsonrpc", "codes.'1..9' = 'api'", Additive, Breaking),
        ("jsonrpc", "codes.'-32099..-32000' = { name = 'other', category = 'api' }", Breaking, Breaking),
        ("openai", &pattern("type = 'string', max_length = 9"), Breaking, Breaking),
        ("openai", &pattern("type = 'string', pattern = '^A'"), Breaking, Breaking),
    ] {
        let new = with(&old, &format!("extends = '{name}'\n{change}"));
        let old = old.get(name).unwrap();
        let new = new.get(name).unwrap();
        let worst = |a, b| diff(a, b).first().map(|change| change.impact);
        assert_eq!((worst(old, new), worst(new, old)), (Some(forward), Some(backward)), "{change}");
    }
}

/// Learns from the errors among some noise. The draft must pass its examples and accept them all.
#[track_caller]
fn learn(errors: &[Value]) -> (Contracts, Vec<Record>) {
    let noise =
        "starting\n{\"level\":\"info\",\"msg\":\"up\"}\n{\"id\":\"obj_1\",\"result\":{\"code\":\"x\"}}\n";
    let engine = Engine::new(built_in(), Redactor::default());
    let mut learner = Learner::new(&engine, Options::default());
    learner.feed((noise.to_owned() + &lines(errors)).as_bytes());
    let text = learner.finish("new").unwrap().text;
    let contracts = with(&engine.contracts, &text);
    assert_eq!(failed_examples(&contracts, "new").unwrap().map(|error| error.to_string()), None, "{text}");

    // An unbound source matches them too, and other producers' envelopes still go to their own contracts.
    let unbound = Checker::new(&Arc::new(Engine::new(contracts.clone(), Redactor::default())), &[]).unwrap();
    let mut found =
        records(unbound, &(lines(errors) + r#"{"ok":false,"error":{"type":"io","message":"m"}}"#));
    assert_eq!(found.pop().unwrap().contract.unwrap(), "lark-cli", "{text}");
    assert!(
        found.len() == errors.len() && found.iter().all(|it| it.contract.as_deref() == Some("new")),
        "{text}"
    );
    assert_eq!(rules(&found), [], "{text}");
    (contracts, found)
}

#[test]
fn drafts_find_the_code_and_the_id_and_report_a_new_code() {
    let card = |kind, code| json!({"error": {"type": kind, "code": code, "message": "it's \"no\"", "request_id": "req_1"}});
    let rpc = |id, code| json!({"jsonrpc": "2.0", "id": id, "error": {"code": code, "message": "m"}});
    let cloud = |code, status| json!({"error": {"code": code, "message": "m", "status": status, "details": [{"reason": "R"}]}});
    let model = |code: Value| json!({"error": {"message": "m", "type": "invalid_request_error", "param": null, "code": code}});
    let list = |code| json!({"errors": [{"message": "m", "extensions": {"code": code}}], "traceId": "t1"});
    let flat = |code| json!({"error": code, "error_description": "m"});
    let chat = |code| json!({"errcode": code, "errmsg": "m", "rid": "r1"});
    let odd = |code| json!({"success": false, "grund": code, "text": "zu spät"});
    for (errors, subtype, id, new) in [
        (
            vec![
                card("card_error", "expired"),
                card("api_error", "busy"),
                json!({"error": {"type": "api_error", "message": "m"}}),
            ],
            "expired",
            Some("req_1"),
            card("card_error", "stolen"),
        ),
        (vec![rpc(json!(7), -32601), rpc(Value::Null, -32700)], "-32601", None, rpc(json!(8), -32000)),
        (
            vec![cloud(404, "NOT_FOUND"), cloud(403, "PERMISSION_DENIED")],
            "NOT_FOUND",
            None,
            cloud(404, "GONE"),
        ),
        (vec![cloud(404, "NOT_FOUND")], "NOT_FOUND", None, cloud(404, "GONE")),
        (vec![model(json!("no_model")), model(Value::Null)], "no_model", None, model(json!("too_long"))),
        (vec![list("FORBIDDEN"), list("GONE")], "FORBIDDEN", Some("t1"), list("NEW")),
        (vec![flat("slow_down"), flat("invalid_grant")], "slow_down", None, flat("new_one")),
        (vec![chat(40001), chat(45009)], "40001", Some("r1"), chat(1)),
        (vec![odd("ZU_SPAET"), odd("ZU_VIEL")], "ZU_SPAET", None, odd("ZU_NEU")),
    ] {
        let (contracts, found) = learn(&errors);
        assert_eq!((found[0].subtype.as_deref(), found[0].request_ids().next()), (Some(subtype), id));
        assert!(found[0].message().is_some());
        assert_eq!(
            rules(&checked(&contracts, "new", &lines(&[new]))),
            [Rule::UndeclaredSubtype],
            "{subtype}"
        );
    }
}

#[test]
fn a_draft_accepts_a_sample_whose_successes_have_a_code_too() {
    let input = lines(&[
        json!({"code": 7001, "msg": "no such chat"}),
        json!({"code": 0, "msg": "success", "data": {}}),
        json!({"code": 7002, "msg": "too long", "error": {"log_id": "A1"}}),
    ]);
    let engine = Engine::new(built_in(), Redactor::default());
    let mut learner = Learner::new(&engine, Options::default());
    learner.feed(input.as_bytes());
    let text = learner.finish("new").unwrap().text;
    let found = checked(&with(&engine.contracts, &text), "new", &input);
    assert_eq!((found.len(), rules(&found)), (2, vec![]), "{text}");
}

#[test]
fn a_draft_repeats_no_secret_and_says_where_one_was() {
    let engine = Engine::new(built_in(), Redactor::default());
    let mut learner = Learner::new(&engine, Options::default());
    learner.feed(br#"{"error":{"code":"bad_key","message":"sk-hidden0000 is wrong"}}"#);
    let text = learner.finish("new").unwrap().text;
    assert!(!text.contains("hidden") && text.contains("# error.message held a credential"), "{text}");
}

fn drifting_lark() -> String {
    let error = |more: Value| {
        let mut error = json!({"type": "api", "subtype": "conflict", "message": "m"});
        error.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        json!({"ok": false, "error": error})
    };
    lines(&[
        error(json!({"subtype": "ad_hoc_a", "code": 131005})),
        error(json!({"subtype": "it's \"new\""})),
        error(json!({"type": "money", "subtype": "broke"})),
        error(json!({"type": "config"})),
        error(json!({"subtype": "unknown", "code": 5550001})),
        error(json!({"subtype": "unknown"})),
        error(json!({"code": 5550002, "shard": 1, "a.b": null, "two words": 1})),
        error(
            json!({"code": "99991400", "shard": "one", "retryable": false, "params": [{"name": "n", "line": 3}]}),
        ),
        error(json!({"type": "confirmation", "subtype": "confirmation_required", "risk": "huge"})),
        json!({"ok": false, "identity": "app", "took": 1.5, "error": {"type": "api", "subtype": "conflict"}}),
        json!({"ok": false, "error": {"type": "api_error", "code": 5550003, "message": "m"}}),
        json!({"ok": false, "error": {"type": "new_type", "message": "m"}}),
    ])
}

#[test]
fn an_overlay_silences_the_drift_that_it_was_learnt_from_and_no_other() {
    let contracts = built_in();
    let mut overlay = Overlay::new(&contracts, "lark-cli").unwrap();
    checked(&contracts, "lark-cli", &drifting_lark()).iter().for_each(|record| overlay.add_record(record));
    let text = overlay.text("lark-cli");
    let extended = with(&contracts, &text);
    assert_eq!(rules(&checked(&extended, "lark-cli", &drifting_lark())), [Rule::LegacyEnvelope; 2], "{text}");
    let other = drifting_lark()
        .replace("ad_hoc_a", "ad_hoc_b")
        .replace("5550001", "5550009")
        .replace("\"app\"", "\"x\"");
    let raised = rules(&checked(&extended, "lark-cli", &other));
    assert_eq!(raised[..3], [Rule::AdHocSubtype, Rule::UnknownApiCode, Rule::BadValue], "{text}");
}

#[test]
fn the_overlay_for_a_group_alone_declares_that_group() {
    let contracts = built_in();
    let records = checked(&contracts, "lark-cli", &drifting_lark());
    for finding in records.iter().flat_map(|it| &it.findings).filter(|it| it.rule != Rule::LegacyEnvelope) {
        let value = if finding.rule.groups_by_value() { finding.value.as_deref() } else { None };
        let mut overlay = Overlay::new(&contracts, "lark-cli").unwrap();
        overlay.add_group(finding.rule, &finding.path, value, &[]);
        let text = overlay.text("lark-cli");
        assert!(
            with(&contracts, &text).get("lark-cli").unwrap().declares(finding.rule, &finding.path, value),
            "{finding:?}\n{text}"
        );
    }
}

#[test]
fn a_leak_is_named_and_never_declared() {
    let contracts = built_in();
    let input = r#"{"error":"forbidden","message":"password=abc"}"#;
    let mut overlay = Overlay::new(&contracts, "accounts").unwrap();
    overlay.add_record(&checked(&contracts, "accounts", input)[0]);
    let text = overlay.text("accounts");
    assert!(text.contains("# secret_leak = [\"message\"]"), "{text}");
    assert_eq!(rules(&checked(&with(&contracts, &text), "accounts", input)), [Rule::SecretLeak]);
}

#[test]
fn coverage_counts_only_what_the_contract_declares() {
    let contracts = built_in();
    let mut coverage = Coverage::default();
    checked(&contracts, "lark-cli", &drifting_lark()).iter().for_each(|record| coverage.observe(record));
    let want =
        "lark-cli: the input exercised 2 of 3 shapes, 3 of 9 categories, 3 of 60 subtypes, 2 of 157 codes";
    assert_eq!(coverage.report(&contracts, &["lark-cli".into()]), [want]);
}

#[test]
fn neither_many_keys_nor_many_other_objects_crowd_out_the_error() {
    let error = json!({"code": "no_stock", "message": "None left."});
    let mut wide: serde_json::Map<_, _> = (0..200).map(|key| (format!("key_{key}"), json!(1))).collect();
    wide.insert("error".into(), error.clone());
    let others = (0..limits::SAMPLES + 100).map(|key| json!({format!("key_{key}"): 1}));
    for input in [vec![wide.into()], others.chain([json!({"error": error})]).collect()] {
        let engine = Engine::new(built_in(), Redactor::default());
        let mut learner = Learner::new(&engine, Options::default());
        learner.feed(lines(&input).as_bytes());
        let text = learner.finish("new").unwrap().text;
        assert!(text.contains("from 1 error"), "{text}");
        assert!(failed_examples(&with(&engine.contracts, &text), "new").unwrap().is_none(), "{text}");
    }
}
