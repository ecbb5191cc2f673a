use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;

/// Reads `text` to its end, and returns the reader with its last stop.
fn read(text: &str) -> (LiteralReader, Stop) {
    let mut reader = LiteralReader::default();
    let mut stop = Stop::More;
    for line in text.lines() {
        assert_eq!(stop, Stop::More, "{text}");
        stop = reader.read_line(line.as_bytes()).1;
    }
    (reader, stop)
}

#[track_caller]
fn as_json(text: &str) -> Value {
    let (reader, stop) = read(text);
    assert_eq!((stop, reader.has_code()), (Stop::Done, false), "{text}");
    serde_json::from_str(&to_utf8(reader.json())).unwrap()
}

#[test]
fn values_have_their_json_form() {
    let cases = [
        ("None", json!(null)),
        ("True", json!(true)),
        ("-1.5e-07", json!(-1.5e-7)),
        (r#""it's""#, json!("it's")),
        (r#"'it\'s "so"\n\\'"#, json!("it's \"so\"\n\\")),
        (r#"`it's "so"`"#, json!("it's \"so\"")),
        (r"b'\xe9\x94\x99\x00'", json!("错\0")),
        (r"u'\xa0\u2028\U0001f600'", json!("\u{a0}\u{2028}😀")),
        (r#"\"can't\""#, json!("can't")),
        (r#"""can't"""#, json!("can't")),
        ("'abc'... 120 more characters", json!("abc")),
        ("(1, 'a')", json!([1, "a"])),
        ("(1,)", json!([1])),
        ("{1, 2}", json!([1, 2])),
        ("[None, Decimal('1.5')]", json!([null, "Decimal('1.5')"])),
        ("[ 1, undefined, ... 3 more items ]", json!([1, null])),
        ("[ 'a', index: 0 ]", json!(["a", "index", 0])),
        ("Set(2) { 'a', 'b' }", json!(["a", "b"])),
        ("Map(2) { 'a' => 1, 2 => { b: 3 } }", json!({"a": 1, "2": {"b": 3}})),
        ("Uint8Array(2) [ 1, 2 ]", json!([1, 2])),
        ("HTTPHeaderDict({'Audit-Id': 'x'})", json!({"Audit-Id": "x"})),
        ("ErrorData(code=-32602, data=None)", json!({"code": -32602, "data": null})),
        ("Headers {}", json!({})),
        ("Object [AxiosHeaders] { a: 1 }", json!({"a": 1})),
        ("<ref *1> Socket { self: [Circular *1] }", json!({"self": "[Circular *1]"})),
        (
            "[Object: null prototype] { [Symbol(k)]: 1, Symbol(j): 2 }",
            json!({"Symbol(k)": 1, "Symbol(j)": 2}),
        ),
        ("{ f: [Function: f], u: undefined, c: [class C extends D], n: 1 }", json!({"n": 1})),
        ("[Error: can't, sorry]", json!({"name": "Error", "message": "can't, sorry"})),
        ("[Error: one\n  (two] {\n  code: 1\n}", json!({"code": 1, "name": "Error", "message": "one\n(two"})),
        ("namespace(a=1,\n  key='k')", json!(["a", 1, "key", "k"])),
        ("[TypeError: no] { code: 1 }", json!({"code": 1, "name": "TypeError", "message": "no"})),
        (r#"{"b" => nil}"#, json!({"b": null})),
    ];
    for (text, expected) in cases {
        assert_eq!(as_json(&format!("{{'a': {text}, 'z': 0}}")), json!({"a": expected, "z": 0}), "{text}");
    }
}

#[test]
fn a_value_that_json_lacks_is_kept_as_its_text() {
    for text in [
        "[Object]",
        "[Getter/Setter]",
        "[Object: null prototype]",
        "[Object [AxiosHeaders]]",
        "datetime.datetime(2026, 1, 2, tzinfo=tzutc())",
        "datetime.timedelta(seconds=5)",
        "ValueError('a, b)')",
        "<Color.RED: 1>",
        "<function <lambda> at 0x7f>",
        "<Buffer 00 01 ... 9 more bytes>",
        "2026-01-02T03:04:05.000Z",
        r"/^(?:a|[/,}])\/$/i",
        "Symbol(react.element)",
        "12n",
        "-Infinity",
        "set()",
    ] {
        assert_eq!(as_json(&format!("{{ a: {text}, z: {text} }}")), json!({"a": text, "z": text}));
    }
}

#[test]
fn the_pieces_of_a_long_string_are_joined() {
    let python = "{'a': 'one '\n      \"it's \"\n      'three',\n 'b': b'\\xe9\\x94'\n      b'\\x99'}";
    assert_eq!(as_json(python), json!({"a": "one it's three", "b": "错"}));
    assert_eq!(as_json("{\n  a: 'one\\n' +\n    'two'\n}"), json!({"a": "one\ntwo"}));
}

#[test]
fn a_nested_error_has_its_name_and_message() {
    let text = "{
  first: Error: one, {
  two
      at f (/a.js:1:2),
  [errors]: [
    RequestError [HttpError]: gone
        at g (/a.js:3:4)
        ... 2 lines matching cause stack trace ...
        at h (/a.js:5:6) {
      status: 410,
      message: 'its own'
    },
    TypeError [ERR_X]: bad
        at <anonymous>
  ]
}";
    let errors = json!([{"status": 410, "message": "its own", "name": "HttpError"}, {"name": "TypeError", "message": "bad"}]);
    assert_eq!(
        as_json(text),
        json!({"first": {"name": "Error", "message": "one, {\ntwo"}, "errors": errors})
    );
}

#[test]
fn names_and_expressions_are_code() {
    for value in [
        "reason",
        "e.message",
        "str(e)",
        "f'{e}'",
        "'a' + b",
        "'{}'.format(e)",
        "() => { go() }",
        "a ? 1 : 2",
    ] {
        let (reader, stop) = read(&format!("{{ a: {value}, z: 0 }}"));
        assert_eq!((stop, reader.has_code()), (Stop::Done, true), "{value}");
    }
}

#[test]
fn reading_stops_at_json_at_a_wrong_bracket_and_at_the_limits() {
    assert_eq!(read(r#"{ body: {"ok": false} }"#).1, Stop::Invalid);
    assert_eq!(read("{'a': [1}").1, Stop::Invalid);
    assert_eq!(read(&"{'a': ".repeat(JSON_DEPTH + 1)).1, Stop::TooDeep);
    assert_eq!(read(&format!("{{'a': '{}'}}", "x".repeat(ENVELOPE_BYTES))).1, Stop::Oversize);
}

#[test]
fn a_head_is_found_behind_a_label() {
    for line in [
        "RateLimitError: 429 Slow",
        "sync failed: RateLimitError: 429 Slow",
        "Error: RateLimitError: 429 Slow",
    ] {
        let head = ErrorHead::find(line.as_bytes()).unwrap();
        assert_eq!((head.name(), head.message()), (&b"RateLimitError"[..], &b"429 Slow"[..]));
    }
    assert!(ErrorHead::find(br#"{"msg":"Error: no"}"#).is_none());
}

/// Pieces of literals, from which random input gets further than it would from random bytes.
const TOKENS: [&str; 44] = [
    "{",
    "}",
    "[",
    "]",
    "(",
    ")",
    "<",
    ">",
    ",",
    ": ",
    " ",
    "\n",
    "'",
    "\"",
    "`",
    "\\",
    "\\x",
    "\\xe9",
    "\\u00",
    "'a'",
    "'k': ",
    "k: ",
    "k=",
    " => ",
    " +",
    "b",
    "1",
    "None",
    "undefined",
    "...",
    "/",
    "Foo",
    "Foo(",
    "Foo {",
    "[Object]",
    "[Function: f]",
    "Error: m",
    "[Error: m",
    "] {",
    "\n    at f (a:1)",
    " {\n",
    "[cause]: ",
    "é",
    "\u{1}",
];

fn any_json() -> impl Strategy<Value = Value> {
    let text = || "[a-c '\"\\\\{}:,\n\u{1}é😀]{0,8}";
    let scalar = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        text().prop_map(Value::from),
    ];
    scalar.prop_recursive(4, 32, 4, move |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
            prop::collection::vec((text(), inner), 0..4).prop_map(Value::from_iter),
        ]
    })
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(2000))]

    #[test]
    fn any_input_gives_json_or_nothing(tokens in prop::collection::vec(prop::sample::select(&TOKENS[..]), 0..12)) {
        let middle = tokens.concat();
        for closing in ["}", "]}", ")}", "\n}\n}"] {
            checks::check(format!("{{'a': {middle}{closing}").as_bytes());
        }
    }

    #[test]
    fn any_object_is_read_back_from_its_literal(value in any_json()) {
        checks::check(json!({"value": value}).to_string().as_bytes());
    }
}
