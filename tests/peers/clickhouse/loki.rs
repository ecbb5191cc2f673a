//! Runs Loki queries at one errd's own base URL and at the fleet's, and requires the same answer from both.

use serde_json::{Value, json};

use crate::support::{Daemon, http};

/// What the fleet's lines have and the store's lack.
const INSTANCE: &str = r#","instance":"pod-1""#;

const SELECTORS: [&str; 19] = [
    r#"{service=~".*", id=``}"#,
    r#"{service=~"(sync|o'brien\\\\)"}"#,
    r#"{service=~"(?i)SY.C"}"#,
    r#"{service!~"sy.*|yn"}"#,
    r#"{service=~"x|"}"#,
    r#"{level=~"warning|error"}"#,
    r#"{rule=~"ad_hoc_.*"}"#,
    r#"{rule!~"ad_hoc_.*"}"#,
    r#"{rule=~"|nothing"}"#,
    r#"{status=~`5\d\d`, tenant=~"o.brien.*请", unknown=""}"#,
    r#"{request_id="r1"} |= "failed""#,
    r#"{request_id=~"(r1|r2|it's)"}"#,
    r#"{request_id!="r1"}"#,
    r#"{request_id=""}"#,
    r#"{request_id=~"tab.and.line"}"#,
    r#"{trace_id="5b8efff798038103d269b633813fc60c"}"#,
    r#"{} |~ `(?i)PLAIN \w+` or `"n":1\.50}}$`"#,
    r#"{} |= `\u0000` or `\tand\n` != "sync""#,
    r#"{} !~ `^{"id".*"verdict":"valid"`"#,
];

/// `errd` holds the records of `parity::fill`, and has shipped them.
pub fn check(errd: &Daemon) {
    let now = jiff::Timestamp::now().as_second();
    let end = (now + 10).to_string();
    let all_time = [("start", "2019-12-31T00:00:00Z"), ("end", &end), ("limit", "1000")];
    for selector in SELECTORS {
        let parameters = [&all_time[..], &[("query", selector)]].concat();
        let local = lines(&get(errd, "", "query_range", &parameters));
        assert!(!local.is_empty(), "{selector} matches no record, so comparing its results proves nothing");
        let in_fleet = lines(&get(errd, "/fleet", "query_range", &parameters));
        assert_eq!(
            Vec::from_iter(in_fleet.iter().map(|line| line.replacen(INSTANCE, "", 1))),
            local,
            "{selector}"
        );
        let volume =
            format!("sum by (level, detected_level) (count_over_time({selector} | drop __error__[1d]))");
        assert_same(errd, "query_range", &[&all_time[..], &[("query", &volume), ("step", "1d")]].concat());
    }

    let recent = (now - 600).to_string();
    for query in [
        "sum(rate({}[7s]))",
        "sum by (rule, request_id) (count_over_time({}[1m]))",
        "sum by (tenant, status, pattern) (count_over_time({}[2500ms]))",
    ] {
        assert_same(
            errd,
            "query_range",
            &[("query", query), ("start", &recent), ("end", &end), ("step", "2.5")],
        );
    }
    // One record is at 1577880000.123456789. A window includes its end and not its start.
    let count = "sum(count_over_time({}[1s]))";
    for (time, series) in [("0.123456788", 0), ("0.123456789", 1), ("1.123456788", 1), ("1.123456789", 0)] {
        let found = get(errd, "/fleet", "query", &[("query", count), ("time", &format!("157788000{time}"))]);
        assert_eq!(list(&found["result"]).len(), series, "{time}");
    }
    for name in ["service", "level", "tenant", "request_id"] {
        assert_same(errd, &format!("label/{name}/values"), &all_time);
    }
    assert_eq!(get(errd, "/fleet", "label/instance/values", &all_time), json!(["pod-1"]));

    let mut names = get(errd, "/fleet", "labels", &all_time);
    names.as_array_mut().unwrap().retain(|name| name != "instance");
    assert_eq!(names, get(errd, "", "labels", &all_time));
    let streams = |base| list(&get(errd, base, "series", &all_time)).len();
    assert_eq!(streams("/fleet"), streams(""));

    // ClickHouse rebuilds each line to filter it. If one byte differed, the line would not find itself.
    for line in lines(&get(errd, "/fleet", "query_range", &[&all_time[..], &[("query", "{}")]].concat())) {
        let query = format!("{{}} |~ {}", json!(format!("^{}$", regex::escape(&line))));
        let found = get(errd, "/fleet", "query_range", &[&all_time[..], &[("query", &query)]].concat());
        assert_eq!(lines(&found), [line]);
    }
}

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

fn lines(data: &Value) -> Vec<String> {
    let entries = list(&data["result"]).iter().flat_map(|stream| list(&stream["values"]));
    let mut lines = Vec::from_iter(entries.map(|entry| entry[1].as_str().unwrap().to_owned()));
    lines.sort();
    lines
}

#[track_caller]
fn assert_same(errd: &Daemon, route: &str, parameters: &[(&str, &str)]) {
    let local = get(errd, "", route, parameters);
    assert!(!list(local.get("result").unwrap_or(&local)).is_empty(), "{route} {parameters:?}");
    assert_eq!(get(errd, "/fleet", route, parameters), local, "{route} {parameters:?}");
}

#[track_caller]
fn get(errd: &Daemon, base: &str, route: &str, parameters: &[(&str, &str)]) -> Value {
    let response =
        http().get(format!("{}{base}/loki/api/v1/{route}", errd.url)).query(parameters).send().unwrap();
    assert_eq!(response.status(), 200, "{base} {route} {parameters:?}: {:?}", response.text());
    response.json::<Value>().unwrap()["data"].take()
}
