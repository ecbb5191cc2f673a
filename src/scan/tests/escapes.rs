use super::super::limits::LINE_BYTES;
use super::*;

const SYSLOG: &str = "2026-03-01T09:00:00Z node-a sync[70]: ";

/// What the scanner reports for these quoted values.
fn quoted(values: &[&str]) -> OwnedFound {
    let escaped = values.iter().map(|value| json!(value).to_string());
    OwnedFound::Quoted(escaped.map(|value| format!("{}\n", &value[1..value.len() - 1])).collect())
}

#[test]
fn the_quoted_values_of_a_line_are_reported_together() {
    let first = indented("A");
    let second = compact("B");
    let line = format!("level=ERROR msg=\"it failed\" stderr={} n=1 body={}\n", json!(first), json!(second));
    for log in
        [line.clone().into_bytes(), cri("stderr", "F", line.trim_end()), docker("stderr", &line).into()]
    {
        assert_eq!(scan(log), [quoted(&[&first, &second])]);
    }
    assert_eq!(scan(json!(second).to_string()), [quoted(&[&second])]);
}

#[test]
fn a_string_of_an_object_and_an_irrelevant_value_are_not_reported() {
    let record = json!({"stderr": compact("A")}).to_string();
    assert_eq!(scan(format!("a=\"{{\\\"n\\\":{{}}}}\" b={record}\n")), [OwnedFound::Object(record)]);
}

#[test]
fn what_only_starts_like_an_escaped_object_swallows_nothing() {
    for noise in [r"{\d+} ", r"{\", "{#fff} ", "{#01", "{ #"] {
        assert_eq!(
            scan(format!("{noise}{}\n{noise}{}", compact("A"), indented("B"))),
            [object("A"), object("B")]
        );
    }
}

#[test]
fn an_escaped_object_in_an_oversize_line_is_a_fault() {
    let padding = "x".repeat(LINE_BYTES);
    for escaped in [json!(compact("A")).to_string(), rsyslog_escaped(&indented("A"))] {
        let log = format!("{{\"n\":1}} {escaped} {padding} {escaped}\n{}", indented("B"));
        assert_eq!(scan(log), [OwnedFound::Fault(FaultKind::Oversize), object("B")]);
    }
}

#[test]
fn an_rsyslog_envelope_has_the_location_of_its_line() {
    let plain = indented("ticket #0123");
    let coloured = plain.replace('\n', "\x1b[0m\n\x1b[1;39m");
    for text in [plain.replace('\n', "\r\n"), plain.replace("  ", "\t"), coloured, plain] {
        let log = format!("start\n{SYSLOG}{}\n", rsyslog_escaped(&format!("failed:\n{text}{text}")));
        let location =
            Location { line: 2, stream: None, time: "2026-03-01T09:00:00Z".parse().ok(), writer: None };
        assert_eq!(scan_with(Options::default(), false, log), vec![(object("ticket #0123"), location); 2]);
    }
}

#[test]
fn an_rsyslog_envelope_that_was_cut_short_is_broken() {
    let whole = rsyslog_escaped(&indented("A"));
    let results = scan(format!("{SYSLOG}{}\n{SYSLOG}{whole}\n", whole.trim_end_matches("}#012")));
    assert!(is_broken(&results[0], "\"A\"") && results[1..] == [object("A")], "{results:?}");
}

#[test]
fn escaped_tabs_may_indent_the_lines_of_an_envelope() {
    assert_eq!(scan(prefixed(&indented("A").replace("  ", "#011"), |_| SYSLOG.into())), [object("A")]);
}
