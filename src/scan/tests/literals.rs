//! Python and Node literals, and JSON inside other quoting.

use super::super::limits::{LINE_BYTES, STACK_TRACE_BYTES, WINDOW_BYTES};
use super::*;

pub const PYTHON: &str = "Error code: 402 - {'error': {'message': \"can't pay\", 'param': None}}\n";
const PYTHON_JSON: &str = r#"{"error":{"message":"can't pay","param":null}}"#;

pub const PPRINT: &str = "{'error': {'message': \"can't \"
                      'pay',
           'param': None},
 'ids': (1,
         2)}
";
const PPRINT_JSON: &str = r#"{"error":{"message":"can't pay","param":null},"ids":[1,2]}"#;

pub const NODE: &str = "BillingError: 402 No funds
    at charge (/srv/billing.js:10:3)
Called from:
    at async main (/srv/main.js:4:7) {
  status: 402,
  headers: Headers { 'x-trace': 'a1' },
  error: {
    type: 'billing',
    body: '{\"error\":\"inner\"}'
  },
  [cause]: Error: declined
      at pay (/srv/bank.js:1:2)
}
";
const NODE_JSON: &str = concat!(
    r#"{"status":402,"headers":{"x-trace":"a1"},"error":{"type":"billing","body":"{\"error\":\"inner\"}"},"#,
    r#""cause":{"name":"Error","message":"declined"},"name":"BillingError","message":"402 No funds"}"#
);

const FORMS: [(&str, &str); 3] = [(PYTHON, PYTHON_JSON), (PPRINT, PPRINT_JSON), (NODE, NODE_JSON)];

fn json_object(json: &str) -> OwnedFound {
    OwnedFound::Object(json.to_owned())
}

/// `text` in single quotes, as Python's `repr` of bytes prints it.
pub fn single_quoted(text: &str) -> String {
    format!("b'{}'", text.as_bytes().escape_ascii().to_string().replace("\\\"", "\""))
}

/// `text` as Node prints a long string, in one piece for each line.
pub fn in_pieces(text: &str) -> String {
    let pieces: Vec<_> = text.split_inclusive('\n').map(|line| single_quoted(line)[1..].to_owned()).collect();
    pieces.join(" +\n  ")
}

pub fn csv_row(text: &str) -> String {
    format!("2026-03-01T09:00:00Z,\"{}\",sync\n", text.replace('"', "\"\""))
}

pub fn nginx_line(text: &str) -> String {
    let escape = |byte: u8| match byte {
        b'"' | b'\\' | ..b' ' | 0x7F.. => format!("\\x{byte:02X}"),
        _ => char::from(byte).to_string(),
    };
    format!("10.0.0.1 \"POST /a\" 402 \"{}\" \"-\"\n", text.bytes().map(escape).collect::<String>())
}

#[test]
fn a_literal_is_one_object_on_the_line_where_its_error_starts() {
    for (text, json) in FORMS {
        let location = Location { line: 2, ..Location::default() };
        let log = format!("started\n{text}done\n");
        assert_eq!(scan_with(Options::default(), false, log), [(json_object(json), location)]);
    }
}

#[test]
fn a_literal_is_reported_at_the_end_of_its_last_line() {
    for (text, json) in FORMS {
        let mut scanner = scanner();
        assert_eq!(without_locations(feed(&mut scanner, text)), [json_object(json)]);
        assert!(!scanner.is_mid_object());
    }
}

#[test]
fn a_literal_is_found_behind_prefixes_and_inside_wrappers() {
    for (text, json) in FORMS {
        let logs = [
            prefixed(text, |_| "web-1  | ".into()).into_bytes(),
            prefixed(text, |line| format!("[10:00:{line:02}] worker: ")).into_bytes(),
            prefixed(text, |line| format!("2026-03-01T09:00:{line:02}Z {{app=\"a\"}} ")).into_bytes(),
            format!("2026-03-01T09:00:00Z ERROR failed: {text}").into_bytes(),
            text.lines().flat_map(|line| cri("stderr", "F", line)).collect(),
            text.split_inclusive('\n').flat_map(|line| docker("stderr", line).into_bytes()).collect(),
            text.replace('\n', "\r\n").into_bytes(),
        ];
        for log in &logs {
            assert_eq!(scan(log), [json_object(json)], "{}", log.escape_ascii());
        }
    }
}

#[test]
fn the_literals_of_two_writers_may_be_interleaved() {
    let first = prefixed(PPRINT, |_| "web-1 | ".into());
    let second = prefixed(NODE, |_| "web-2 | ".into());
    assert_eq!(scan(interleaved(&first, &second)), [json_object(PPRINT_JSON), json_object(NODE_JSON)]);
}

#[test]
fn less_common_forms_are_read() {
    let cases = [
        ("error: {\n  error: { code: 7 }\n}\n", r#"{"error":{"code":7}}"#),
        ("  at f (a.js:1:2) {\nerror: {\ncode: 7\n}\n}\n", r#"{"error":{"code":7}}"#),
        ("  at f (a.js:1:2) {\n  error: hidden,\n  ...\n}\n", r#"{"error":"hidden"}"#),
        ("[BusyError: wait] { type: 'busy' }\n", r#"{"type":"busy","name":"BusyError","message":"wait"}"#),
        (
            "[BusyError: wait] {\n  type: 'busy'\n}\n",
            r#"{"type":"busy","name":"BusyError","message":"wait"}"#,
        ),
        (r#"ApiError('402 - {\'error\': "can\'t"}')"#, r#"{"error":"can't"}"#),
        (r#"level=error err="402 - {'error': \"can't\"}""#, r#"{"error":"can't"}"#),
        (r#"7,"402 - {'error': ""can't""}",sync"#, r#"{"error":"can't"}"#),
        (r#"failed: {"error"=>{"param"=>nil}}"#, r#"{"error":{"param":null}}"#),
    ];
    for (log, json) in cases {
        assert_eq!(scan(log), [json_object(json)], "{log}");
    }
}

#[test]
fn the_name_of_an_earlier_error_is_not_given_to_a_later_one() {
    let later = "NoSuchThing: gone\n    at g (/b.js:1:2) {\n  type: 'x'\n}\n";
    for earlier in ["OldError: first\n", "OldError: first\n    at f (/a.js:1:2)\n"] {
        assert_eq!(scan(format!("{earlier}{later}")), [json_object(r#"{"type":"x"}"#)]);
    }
}

#[test]
fn a_head_with_no_stack_does_not_hold_back_the_resume_point_for_long() {
    let mut scanner = scanner();
    feed(&mut scanner, cri("stderr", "F", "ValueError: no"));
    assert!(!scanner.is_mid_object());
    let other_stream = cri("stdout", "F", "x".repeat(1000)).repeat(2 * WINDOW_BYTES / 1000);
    feed(&mut scanner, other_stream);
    assert!(scanner.resume_point().offset > STACK_TRACE_BYTES);
}

#[test]
fn source_code_and_prose_give_nothing_and_swallow_nothing() {
    for text in [
        "    return {'error': 'not found'}, 404",
        "    body = {'error': {'message': 'no'}}",
        "    send(Reply({'error': {'message': text, 'detail': {'error': 'no'}}}))",
        "    {'error': str(e), 'detail': {'error': 'no'}},",
        "> 42 |   res.status(404).json({ error: 'gone' })",
        "E       assert {'error': 'a'} == {'error': 'b'}",
        "  Reply({ error: 'gone' });",
        "  throw new Failure({\n    error: { type: 'api' },\n    code: 7\n  })",
        "const reply = {\n  error: {\n    type: 'api',",
        "function f() {\n  error: while (true) {\n    go();\n  }\n}",
        "the reply is `{ error: 'gone' }`, or {error: 'gone'}",
        "a { error: red; type: bold }",
        "    body = {'error': {",
        "{'error': [1,",
        "use {'error'} or { type }",
    ] {
        assert_eq!(scan(format!("{text}\n")), [], "{text}");
        let log = format!("{text}\n{PYTHON}{text}\n{}\n{text}\n{}", compact("A"), indented("B"));
        assert_eq!(scan(log), [json_object(PYTHON_JSON), object("A"), object("B")], "{text}");
    }
}

#[test]
fn json_inside_text_that_is_no_literal_is_still_found() {
    let json = compact("A");
    for log in [
        format!("Reply {{ kind: Failed, body: {json} }}\n"),
        format!("{{ kind: Failed, body: '{json}' }}\n"),
        format!("Reply {{\n  kind: Failed,\n  body: {},\n  cut: [\n", single_quoted(&json)),
    ] {
        assert_eq!(scan(&log), [object("A")], "{log}");
    }
}

#[test]
fn a_literal_that_is_surely_cut_short_is_broken() {
    let broken = |text: &str| [OwnedFound::Broken(text.to_owned())];
    assert_eq!(
        scan("{'error': {'id': 'A', 'message': 'too lo\n"),
        broken(r#"{"error":{"id":"A","message":"too lo"#)
    );
    assert_eq!(
        scan("    at f (a.js:1:2) {\n  error: {\n    id: 'A',\ndone\n"),
        broken(r#"{"error":{"id":"A""#)
    );
}

#[test]
fn json_is_found_inside_other_quoting() {
    let with_apostrophe = compact("it's");
    for (text, id) in [(compact("A"), "A"), (indented("A"), "A"), (with_apostrophe, "it's")] {
        for log in [
            format!("Result(code=1, stdout='', stderr={})\n", single_quoted(&text)),
            format!("stderr={}\n", single_quoted(&format!("warning: slow\n{text}"))),
            format!("output: {}\n", in_pieces(&text)),
            format!("curl printed '{text}' and failed\n"),
            csv_row(&text),
            csv_row(&format!("failed: {text}")).replace('\n', "\r\n"),
            nginx_line(&text),
        ] {
            assert_eq!(scan(format!("{log}{}", indented("B"))), [object(id), object("B")], "{log}");
        }
    }
}

#[test]
fn a_python_string_may_be_inside_a_csv_cell() {
    assert_eq!(scan(csv_row(&format!("stderr={}", single_quoted(&compact("A"))))), [object("A")]);
}

#[test]
fn a_csv_cell_that_is_cut_short_is_broken_and_spares_the_next_row() {
    let row = csv_row(&compact("A"));
    let results = scan(format!("{}\n{}", &row[..row.find("code").unwrap() - 3], csv_row(&compact("B"))));
    assert!(is_broken(&results[0], "\"A\"") && results[1..] == [object("B")], "{results:?}");
}

#[test]
fn a_literal_past_a_limit_is_a_fault() {
    let deep = format!("{}1{}\n", "{'error': ".repeat(65), "}".repeat(65));
    let long_line = format!("{{'error': '{}'}}\n", "x".repeat(LINE_BYTES));
    let many_lines = format!("{{\n{}}}\n", format!("  error: '{}',\n", "x".repeat(1000)).repeat(1100));
    let cases =
        [(deep, FaultKind::TooDeep), (long_line, FaultKind::Oversize), (many_lines, FaultKind::Oversize)];
    for (log, fault) in cases {
        assert_eq!(scan(log + PYTHON), [OwnedFound::Fault(fault), json_object(PYTHON_JSON)]);
    }
}
