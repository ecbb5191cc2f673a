use std::collections::BTreeSet;

use proptest::prelude::*;

use super::labels::LabelMeaning;
use super::logql::{self, LogqlQuery};
use super::selection::RecordSelection;
use super::time::{self, PointTimes, RequestRange, SECOND};
use super::tokens::LogqlTokens;
use crate::model::{ContextKey, Field, Filter, Name};

fn tags() -> BTreeSet<Name> {
    ["tenant", "http.client_ip", "service", "level"].map(Name::from).into()
}

fn filters(query: &str) -> Result<Vec<Filter>, String> {
    let selector = match logql::parse(query)? {
        LogqlQuery::Logs(selector) => selector,
        LogqlQuery::Count(count) => count.selector,
        LogqlQuery::Constant(_) => return Ok(Vec::new()),
    };
    Ok(RecordSelection::new(&selector, &tags())?.into_filters())
}

#[test]
fn a_dashboard_with_nothing_chosen_has_no_condition() {
    let query =
        r#"{service=~".*", contract=~"(.*)", request_id=~".*", id=``, job=""} |= `` | json | __error__="""#;
    assert_eq!(filters(query), Ok(vec![Filter::default()]));
}

#[test]
fn an_id_in_any_form_goes_to_the_index() {
    for (query, ids) in [
        (r#"{service=~".*", id=` a `}"#, &["a"][..]),
        (r#"{request_id="a"}"#, &["a"]),
        (r#"{trace_id="a"}"#, &["a"]),
        (r#"{request_id=~"a\\.b"}"#, &["a.b"]),
        (r#"{request_id=~"(a|b|a)"}"#, &["a", "b"]),
        (r#"{} | json | request_id=~"^(?:a|b)$""#, &["a", "b"]),
    ] {
        let found: Vec<_> =
            filters(query).unwrap().into_iter().map(|filter| filter.request_id.unwrap()).collect();
        assert_eq!(found, ids, "{query}");
    }
    // The index cannot find the records that these accept.
    for matcher in [r#"="""#, r#"=~"a|""#, r#"=~"a.b""#, r#"!="a""#, r#"!~"a|b""#, r#"=~"(a)|(b)""#] {
        let found = filters(&format!("{{request_id{matcher}}}")).unwrap();
        assert!(matches!(&found[..], [Filter { request_id: None, .. }]), "{matcher}");
    }
}

#[test]
fn a_selector_that_cannot_match_has_no_filter() {
    for query in
        [r#"{job="x"}"#, r#"{job=~".+"}"#, r#"{service!~".*"}"#, r#"{} != """#, r#"{} | __error__!="""#]
    {
        assert_eq!(filters(query), Ok(Vec::new()), "{query}");
    }
}

#[test]
fn a_tag_is_found_under_a_name_that_loki_allows() {
    let tag = |key: &str| LabelMeaning::Field(Field::Tag(key.into()));
    for (name, meaning) in [
        ("tenant", tag("tenant")),
        ("context_tenant", tag("tenant")),
        ("http_client_ip", tag("http.client_ip")),
        ("context_service", tag("service")),
        ("context_level", tag("level")),
        ("service", LabelMeaning::Field(Field::Service)),
        ("context_pod", LabelMeaning::Field(Field::Context(ContextKey::Pod))),
        ("level", LabelMeaning::Level),
        ("before", LabelMeaning::Missing),
    ] {
        assert_eq!(LabelMeaning::of(name, &tags()), meaning, "{name}");
    }
}

#[test]
fn each_way_to_write_a_count_means_the_same() {
    let usual = logql::parse(r#"sum by (level) (rate({a="b"} |= "c" [90s]))"#).unwrap();
    for query in [
        r#"sum(rate({a="b"}[1m30s] |= "c")) by (level)"#,
        r#"(sum by(level)((rate(({a=`b`}|="c")[1.5m]))))"#,
        "sum by (level) ( # why\n rate({a=\"b\"} |= \"c\" | drop __error__, __error_details__[90000ms]))",
    ] {
        assert_eq!(logql::parse(query).as_ref(), Ok(&usual), "{query}");
    }
}

#[test]
fn strings_have_the_escapes_of_go() {
    let read = |text| LogqlTokens::new(text).string().ok();
    assert_eq!(read(r#""a\"\\\n\u8bf7\xc3\xa9\101#""#).unwrap(), "a\"\\\n请éA#");
    assert_eq!(read(r#"`a\."`"#).unwrap(), r#"a\.""#);
    for text in [r#""\.""#, r#""\xff""#, r#""\ud800""#, r#""\u请请""#, r#""open"#, "`open", "'a'"] {
        assert_eq!(read(text), None, "{text}");
    }
}

#[test]
fn times_and_steps_are_read_in_each_of_lokis_forms() {
    for text in ["1797760800.25", "1797760800250000000", "2026-12-20T13:00:00.25+03:00"] {
        assert_eq!(time::instant(text), Ok(1_797_760_800_250_000_000), "{text}");
    }
    assert_eq!(time::instant("4000000000"), Ok(4_000_000_000 * SECOND));
    for text in ["90", "90.0", "90000ms", "1m30s", "0.025h"] {
        assert_eq!(time::seconds_or_duration(text), Ok(90 * SECOND), "{text}");
    }
    for text in ["-1", "5x", "m", "1m30", "1e3", "99999999999y"] {
        assert!(time::seconds_or_duration(text).is_err(), "{text}");
    }
}

#[test]
fn points_are_at_multiples_of_the_step_and_cover_the_range() {
    for (start, end, expected) in [(61, 179, &[60, 120, 180][..]), (60, 120, &[60, 120]), (60, 60, &[60])] {
        let range = RequestRange { start: start * SECOND, end: end * SECOND };
        let times = PointTimes::covering(range, Some(60 * SECOND)).unwrap();
        assert_eq!(Vec::from_iter((0..times.count).map(|index| times.time(index) / SECOND)), expected);
    }
}

const VALID_QUERIES: [&str; 3] = [
    r#"sum by (level, tenant) (count_over_time({service=~"(a|b\\.c)", id=`x`} |~ "[^]a-z]{2,3}\\d" or `é` | json [5m]))"#,
    r#"{request_id!~"\x41\u00e9\101", level="info"} != "a" | drop __error__ | code="1" and pod=~`\p{Han}[[:alpha:]]` # c"#,
    "vector(1)+vector(1.5)",
];

proptest! {
    /// Random text rarely gets past the first symbol, so this changes a part of a valid query.
    #[test]
    fn no_query_makes_the_parser_panic(
        query in prop::sample::select(&VALID_QUERIES[..]),
        position: prop::sample::Index,
        removed in 0..6_usize,
        inserted in r#"[\\"`{}()\[\]|=~!,#^:.xuUp0-9µé请\n -]{0,6}|\PC{0,6}"#,
        is_cut_short: bool,
    ) {
        let mut characters: Vec<char> = query.chars().collect();
        let start = position.index(characters.len());
        let end = if is_cut_short { characters.len() } else { characters.len().min(start + removed) };
        characters.splice(start..end, inserted.chars());
        prop_assert!(filters(query).is_ok());
        if let Err(message) = filters(&String::from_iter(characters)) {
            prop_assert!(!message.is_empty() && !message.contains('\n'), "{}", message);
        }
    }

    #[test]
    fn no_times_make_the_windows_overflow(
        texts in prop::array::uniform4(r"-?[0-9]{1,21}(\.[0-9]{0,12})?(ms|y|µs)?"),
    ) {
        let [start, end, step, range] = &texts;
        let (start, end) = (time::instant(start).unwrap_or(0), time::instant(end).unwrap_or(0));
        let request = RequestRange { start: start.min(end), end: start.max(end) };
        prop_assert!(request.as_filter().since <= request.as_filter().until);
        if let Ok(times) = PointTimes::covering(request, time::seconds_or_duration(step).ok())
            && let Ok(windows) = times.windows(time::duration(range).unwrap_or(SECOND))
        {
            prop_assert!(windows.containing(times.time(0)).contains(&0));
        }
    }
}

#[test]
fn deep_parentheses_do_not_exhaust_the_stack() {
    let nested = |inner: &str| format!("{}{inner}{}", "(".repeat(8000), ")".repeat(8000));
    assert_eq!(filters(&nested("{}")), Ok(vec![Filter::default()]));
    assert!(filters(&format!("{{}} |~ `{}`", nested("a"))).is_err());
}
