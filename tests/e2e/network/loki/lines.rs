//! Queries for lines: selectors, line filters, the range, the limit and the direction.

use serde_json::{Value, json};

use super::{LokiFixture, at, list};
use crate::support::envelope;

/// Every line of an answer, stream after stream.
fn lines(data: &Value) -> Vec<&str> {
    assert_eq!(data["resultType"], "streams");
    let entries = list(&data["result"]).iter().flat_map(|stream| list(&stream["values"]));
    entries.map(|entry| entry[1].as_str().unwrap()).collect()
}

fn first_id(line: &str) -> String {
    serde_json::from_str::<Value>(line).unwrap()["request_ids"][0].as_str().unwrap().to_owned()
}

/// The first id of each line, sorted and joined.
#[track_caller]
fn found(fixture: &LokiFixture, query: &str, more: &[(&str, &str)]) -> String {
    let data = fixture.data("query_range", &[&[("query", query)], more].concat());
    let mut ids = Vec::from_iter(lines(&data).into_iter().map(first_id));
    ids.sort();
    ids.concat()
}

#[test]
fn a_line_is_the_records_json_at_its_event_time_with_its_labels() {
    let fixture = LokiFixture::start();
    let data = fixture.data("query_range", &[("query", r#"{request_id="E"}"#)]);
    let [stream] = list(&data["result"]) else { panic!("{data}") };
    let id = fixture.daemon.get_json("/api/v1/records?request_id=E")["records"][0]["id"].take();
    let record = fixture.daemon.get(&format!("/api/v1/records/{}", id.as_str().unwrap())).text().unwrap();
    assert_eq!(stream["values"], json!([[at(150).to_string(), record]]));
    for (name, value) in [
        ("level", "info"),
        ("service", "sync"),
        ("pod", "web-1"),
        ("http_client", "curl"),
        ("request_id", "E"),
    ] {
        assert_eq!(stream["stream"][name], value, "{name}");
    }
    assert_eq!(stream["stream"].get("namespace"), None);
    assert_eq!(found(&fixture, &format!("{{id={id}}}"), &[]), "E");

    // "Show context" selects by all of a line's labels.
    let labels = stream["stream"].as_object().unwrap();
    let matchers = Vec::from_iter(labels.iter().map(|(name, value)| format!("{name}={value}")));
    assert_eq!(found(&fixture, &format!("{{{}}}", matchers.join(",")), &[]), "E");
}

#[test]
fn selectors_mean_what_they_do_in_loki() {
    let fixture = LokiFixture::start();
    for (query, expected) in [
        (r#"{service="sync"}"#, "ACE"),
        (r#"{service!="sync"}"#, "BD"),
        (r#"{service=~"syn."}"#, "ACE"),
        (r#"{service=~"ync.*"}"#, ""),
        (r#"{service=~"(sync-eu|billing)"}"#, "BD"),
        (r#"{service!~"sync.*"}"#, "D"),
        (r#"{pod=""}"#, "ABCD"),
        (r#"{pod=~".*"}"#, "ABCDE"),
        (r#"{pod=~".+"}"#, "E"),
        (r#"{pod!~"web-\\d"}"#, "ABCD"),
        (r#"{pod=~"web-2|"}"#, "ABCD"),
        (r#"{http_client="curl"}"#, "E"),
        (r#"{unknown=""}"#, "ABCDE"),
        (r#"{unknown!="x", service="billing"}"#, "D"),
        (r#"{unknown="x"}"#, ""),
        (r#"{level="warning"}"#, "B"),
        (r#"{detected_level=~"warn.*|error"}"#, "BD"),
        (r#"{level!="info", rule=~"ad_hoc_.*"}"#, "B"),
        (r#"{request_id="A"}"#, "AE"),
        (r#"{request_id="A", request_id="E"}"#, "E"),
        (r#"{request_id!="A"}"#, "BCD"),
        (r#"{request_id=~"(A|B|E)"}"#, "ABE"),
        (r#"{request_id=~"[CD]"}"#, "CD"),
        (r#"{request_id=""}"#, ""),
        (r#"{id=""}"#, "ABCDE"),
        (r#"{id=" B "}"#, "B"),
        (r#"{service=~".+"} |= `` | json | __error__=`` | context_pod="web-1" | drop __error__"#, "E"),
    ] {
        assert_eq!(found(&fixture, query, &[]), expected, "{query}");
    }
}

#[test]
fn a_line_filter_keeps_exactly_the_lines_that_have_its_text() {
    let fixture = LokiFixture::start();
    let everything = fixture.data("query_range", &[("query", "{}")]);
    for text in
        ["Report", "report", r#"\"Report\""#, r#""Report""#, "请", r#""pod":"web-1""#, "sync-eu", "a.i", "{"]
    {
        for (operator, is_kept) in [("|=", true), ("!=", false)] {
            let data = fixture.data("query_range", &[("query", &format!("{{}} {operator} `{text}`"))]);
            let mut expected = lines(&everything);
            expected.retain(|line| line.contains(text) == is_kept);
            assert_eq!(lines(&data), expected, "{operator} {text}");
        }
    }
    for (filters, expected) in [
        ("|~ `(?i)report`", "C"),
        (r#"|~ `^{"id".*"verdict":"(drift|invalid)"`"#, "BD"),
        ("!~ `sync(-eu)?`", "D"),
        ("|= `billing` or `web-1`", "DE"),
        ("!= `billing` or `web-1`", "ABC"),
        ("|~ `(?i)BILLING` or `SYNC`", "D"),
        ("|= `sync` != `Report` !~ `ad_hoc`", "AE"),
    ] {
        assert_eq!(found(&fixture, &format!("{{}} {filters}"), &[]), expected, "{filters}");
    }
}

#[test]
fn the_start_is_included_and_the_end_is_not_even_for_an_id() {
    let fixture = LokiFixture::start();
    for (query, start, end, expected) in [
        ("{}", at(30), at(60), "B"),
        ("{}", at(30) + 1, at(60) + 1, "C"),
        ("{}", at(60), at(60), ""),
        (r#"{request_id="A"}"#, at(0), at(150), "A"),
        (r#"{request_id="A"}"#, at(0) + 1, at(150) + 1, "E"),
    ] {
        let range = [start, end].map(|time| time.to_string());
        assert_eq!(
            found(&fixture, query, &[("start", &range[0]), ("end", &range[1])]),
            expected,
            "{range:?}"
        );
    }
    assert_eq!(
        found(&fixture, "{}", &[("start", ""), ("end", &at(61).to_string()), ("since", "40s")]),
        "BCD"
    );
}

#[test]
fn the_limit_keeps_the_first_lines_in_the_direction() {
    let fixture = LokiFixture::start();
    for query in ["{}", r#"{request_id=~"A|B|C|D|E"}"#] {
        assert_eq!(found(&fixture, query, &[("limit", "2")]), "DE");
        assert_eq!(found(&fixture, query, &[("limit", "3"), ("direction", "FORWARD")]), "ABC");
    }
    for (direction, expected) in [("backward", ["C", "A"]), ("forward", ["A", "C"])] {
        let data = fixture
            .data("query_range", &[("query", r#"{service="sync", pod=""}"#), ("direction", direction)]);
        assert_eq!(Vec::from_iter(lines(&data).into_iter().map(first_id)), expected);
    }
}

#[test]
fn an_answer_that_would_be_too_large_has_the_newest_lines_and_a_warning() {
    let fixture = LokiFixture::empty();
    for number in 0..24 {
        let mut large = envelope("not_found", &number.to_string());
        large["error"]["message"] = "no such file ".repeat(35_000).into();
        fixture.send("sync", [(at(number), large)]);
    }
    let answer: Value = fixture.call("query_range", &[("query", "{}")]).json().unwrap();
    let ids = Vec::from_iter(lines(&answer["data"]).into_iter().map(first_id));
    // That takes several of the store's pages.
    assert!((15..24).contains(&ids.len()), "{ids:?}");
    assert_eq!(ids, Vec::from_iter((0..24).rev().take(ids.len()).map(|number| number.to_string())));
    assert!(answer["warnings"][0].as_str().unwrap().contains("16 MiB"));
}
