use proptest::prelude::*;
use serde::de::IgnoredAny;

use super::*;
use crate::limits;

#[test]
fn white_space_is_dropped_and_everything_else_stays_as_written() {
    let document =
        Document::parse(" {\"b\" : [1.50, -0e+1, null],\r\n\t\"a\": \"x \\u0079\", \"b\": {}} ").unwrap();
    let root = document.root();
    assert_eq!(root.raw(), r#"{"b":[1.50,-0e+1,null],"a":"x \u0079","b":{}}"#);
    assert_eq!(root.members().count(), 3);
    assert_eq!(root.get("a").unwrap().as_str().unwrap(), "x y");
    let kinds: Vec<_> = root.get("b").unwrap().items().map(Value::kind).collect();
    assert_eq!(kinds, [JsonKind::Number, JsonKind::Number, JsonKind::Null]);
}

#[test]
fn only_one_whole_container_is_a_document() {
    for text in
        ["", "1", "\"a\"", "1,[]", "{", "{}{}", "[1,]", "{\"a\":01}", "[1}", "[\"\t\"]", "[\"\\x\"]", "[tru]"]
    {
        assert!(Document::parse(text).is_none(), "{text}");
    }
}

#[test]
fn the_limits_are_exact() {
    let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
    assert!(Document::parse(&nested(limits::JSON_DEPTH)).is_some());
    assert!(Document::parse(&nested(limits::JSON_DEPTH + 1)).is_none());
    let sized = |bytes: usize| format!("[ \"{}\" ]", "x".repeat(bytes - 4));
    assert!(Document::parse(&sized(limits::ENVELOPE_BYTES)).is_some());
    assert!(Document::parse(&sized(limits::ENVELOPE_BYTES + 1)).is_none());
}

#[test]
fn escapes_decode_and_bad_ones_are_replaced() {
    assert_eq!(unescape(r#"a\"\\\/\b\f\n\r\t\u8bf7\ud83d\ude00"#), "a\"\\/\u{8}\u{c}\n\r\t请😀");
    assert_eq!(
        unescape(r"\ud83d\u0041 \ude00 \q \u12请 \"),
        "\u{fffd}A \u{fffd} \u{fffd}q \u{fffd}u12请 \u{fffd}"
    );
}

fn almost_json() -> impl Strategy<Value = String> {
    let token = prop::sample::select(vec![
        "{",
        "}",
        "[",
        "]",
        ",",
        ":",
        " ",
        "\n",
        "\"k\":",
        "\"a longer text\"",
        "\"",
        "\\",
        "\\u00e9",
        "é",
        "0",
        "12",
        "-",
        ".",
        "e",
        "+",
        "true",
        "null",
        "{\"k\":1}",
        "[]",
    ]);
    prop::collection::vec(token, 0..7).prop_map(|tokens| format!("[{}]", tokens.concat()))
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 5000,
        rng_seed: prop::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn it_accepts_what_serde_json_accepts(text in almost_json()) {
        prop_assert_eq!(Document::parse(&text).is_some(), serde_json::from_str::<IgnoredAny>(&text).is_ok());
    }

    #[test]
    fn any_text_survives_escaping(text in any::<String>()) {
        let document = Document::parse(&serde_json::json!([text]).to_string()).unwrap();
        prop_assert_eq!(document.root().items().next().unwrap().as_str().unwrap(), text);
    }
}
