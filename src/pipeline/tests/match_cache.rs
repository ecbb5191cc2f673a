//! Tests that the match cache never changes a result: a record does not depend on what came before it.

use super::*;
use crate::json::Document;
use crate::pipeline::match_cache::MatchCache;

/// A contract that uses every feature that reads a value, each on a different key.
const READER: &str = r#"
name = "reader"
match = { failed = true, marker = ["m"] }
bound_match = { loose = ["l"] }
ignore = { harmless = ["h"] }
category = "kind"
subtype = "reason"
code = "upstream"
status = "http"
message = "text"
request_id = ["ids[]", "trace"]
placeholder_ids = ["none"]
subtypes = { busy = { status = 503, expect = { expected = "integer" } } }

[fields]
ranged = { min = 1 }
"list[].tag" = { pattern = "^t$" }
count = "integer"

[checks.conditional]
when = { trigger = ["t"] }
unless = { excuse = ["e"] }
require = { needed = ["n"] }

[checks.worded]
require = { quoted = "integer" }
message = "It is {value}"

[checks.placed]
raise = "bad_value"
path = "pointed"

[shapes.special]
when = { picker = ["p"] }

[shapes.plain]
"#;

fn read_everywhere() -> Value {
    json!({"failed": true, "marker": "m", "harmless": "no", "kind": "k", "reason": "busy", "upstream": 7,
           "http": 503, "text": "said", "ids": ["i", "j"], "trace": "t", "expected": "x", "ranged": 2,
           "list": [{"tag": "t"}], "count": 3, "trigger": "t", "excuse": "no", "needed": "no", "quoted": "q",
           "pointed": "p", "picker": "no"})
}

/// Copies of the value, each with one string or number changed.
fn variants(value: &Value) -> Vec<Value> {
    let with = |put: &dyn Fn(&mut Value, Value), inner: &Value| {
        let changed = |variant| {
            let mut outer = value.clone();
            put(&mut outer, variant);
            outer
        };
        variants(inner).into_iter().map(changed).collect::<Vec<_>>()
    };
    match value {
        Value::Object(all) => all.iter().flat_map(|(key, it)| with(&|to, new| to[key] = new, it)).collect(),
        Value::Array(all) => (0..all.len()).flat_map(|at| with(&|to, new| to[at] = new, &all[at])).collect(),
        Value::String(_) => {
            let texts = ["", "none", "h", "e", "n", "p", "a\n\"b\"", "log_id=A1", "token=Zx81kQ02mm7Lp"];
            texts.map(Value::from).into()
        }
        Value::Number(_) => vec![json!(0), json!(404), json!(1.5)],
        _ => Vec::new(),
    }
}

fn in_response(checker: &Checker, status: Option<u16>, input: &Value) -> Vec<Record> {
    let origin = Origin { status, ..Origin::default() };
    drain(Pipeline::new(checker.clone(), origin, scan::Options::default()), input).records
}

#[test]
fn a_warm_cache_gives_the_same_records_as_an_empty_one() {
    let contracts = Contracts::load(&[]).unwrap().with_text("reader", READER.into()).unwrap();
    let mut inputs = vec![(Name::new("reader"), read_everywhere()), ("reader".into(), json!({"loose": "l"}))];
    for contract in contracts.iter().filter(|contract| contract.default) {
        let examples = contract.examples.iter().filter_map(|it| serde_json::from_str(&it.input).ok());
        inputs.extend(examples.map(|input| (contract.name.clone(), input)));
    }
    for (name, input) in inputs {
        let fresh = || {
            let engine = Arc::new(Engine::new(contracts.clone(), Redactor::default()));
            Checker::new(&engine, std::slice::from_ref(&name)).unwrap()
        };
        let used = fresh();
        in_response(&used, None, &input);
        for variant in variants(&input) {
            assert_eq!(
                in_response(&used, None, &variant),
                in_response(&fresh(), None, &variant),
                "{variant}"
            );
        }
        assert_eq!(
            in_response(&used, Some(418), &input),
            in_response(&fresh(), Some(418), &input),
            "{input}"
        );
    }
}

#[test]
fn the_cache_key_includes_the_objects_position() {
    let checker = checker(&[]);
    let weak = json!({"error": "mfa_challenge_locked"});
    assert_eq!(run(&checker, &weak).len(), 1);
    assert_eq!(run(&checker, json!({"results": [weak]})), []);
}

#[test]
fn free_text_shares_an_entry_and_a_full_cache_is_cleared() {
    let contracts = Contracts::load(&[]).unwrap();
    let cache = MatchCache::new(
        contracts.iter().flat_map(|contract| contract.inspected_keys()),
        crate::pipeline::limits::SMALL_MATCH_CACHE_BYTES,
    );
    let cached_number = |number: usize, subtype: &str| {
        let more = json!({"message": number.to_string(), "hint": "h".repeat(number % 9), "log_id": number});
        let text = lark("api", subtype, more).to_string();
        *cache.get_or_insert_with(Document::parse(&text).unwrap().root(), &[], || (number, 0))
    };
    assert_eq!([1, 2].map(|number| cached_number(number, "not_found")), [1, 1]);
    for number in 3..limits::MATCH_CACHE_BYTES / 64 {
        assert_eq!(cached_number(number, &number.to_string()), number);
    }
    assert_eq!(cached_number(0, "not_found"), 0);
}
