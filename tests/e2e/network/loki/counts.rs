//! Charts, and the lists of labels, values and series.

use serde_json::{Value, json};

use super::{BASE, LokiFixture, at, list};
use crate::support::envelope;

/// A series of a matrix. The points' times are in seconds from `BASE`.
fn series(labels: Value, points: &[(u64, &str)]) -> Value {
    json!({"metric": labels, "values": Vec::from_iter(points.iter().map(|(time, value)| json!([BASE + time, value])))})
}

#[track_caller]
fn chart(fixture: &LokiFixture, query: &str, step: &str) -> Value {
    let mut data = fixture.data("query_range", &[("query", query), ("step", step)]);
    assert_eq!(data["resultType"], "matrix");
    data["result"].take()
}

#[test]
fn explores_volume_chart_counts_each_record_in_the_step_that_ends_at_or_after_it() {
    let fixture = LokiFixture::start();
    let query =
        r#"sum by (level, detected_level) (count_over_time({service=~".+"} |= `` | drop __error__[1m]))"#;
    let level = |name| json!({"level": name, "detected_level": name});
    let expected = json!([
        series(level("error"), &[(120, "1")]),
        series(level("info"), &[(0, "1"), (60, "1"), (180, "1")]),
        series(level("warning"), &[(60, "1")]),
    ]);
    assert_eq!(chart(&fixture, query, "60000ms"), expected);
}

#[test]
fn a_window_may_be_longer_or_shorter_than_the_step() {
    let fixture = LokiFixture::start();
    for (query, points) in [
        ("sum(count_over_time({}[2m]))", &[(0, "1"), (60, "3"), (120, "3"), (180, "2"), (240, "1")][..]),
        ("sum(count_over_time({}[30s]))", &[(0, "1"), (60, "1")]),
        ("sum(rate({}[40s]))", &[(0, "0.025"), (60, "0.05"), (180, "0.025")]),
        ("sum by (unknown) (count_over_time({} |= `Report` [1m]))", &[(60, "1")]),
        (r#"sum(count_over_time({request_id=~"A|E"}[1m]))"#, &[(0, "1"), (180, "1")]),
    ] {
        assert_eq!(chart(&fixture, query, "60"), json!([series(json!({}), points)]), "{query}");
    }
    let fine = chart(&fixture, r#"sum(count_over_time({service="billing"}[250ms]))"#, "250ms");
    assert_eq!(fine[0]["values"], json!([[BASE as f64 + 60.25, "1"]]));
}

#[test]
fn an_instant_query_gives_one_sample_for_each_series() {
    let fixture = LokiFixture::start();
    let sample = |query| fixture.data("query", &[("query", query), ("time", &at(150).to_string())]);
    let expected = json!({"resultType": "vector", "result": [
        {"metric": {}, "value": [BASE + 150, "3"]},
        {"metric": {"http_client": "curl"}, "value": [BASE + 150, "1"]},
    ]});
    assert_eq!(sample("sum by (http_client) (count_over_time({}[150s]))"), expected);

    let by_stream = sample("count_over_time({}[1h])");
    let streams = Vec::from_iter(list(&by_stream["result"]).iter().map(|sample| &sample["metric"]));
    assert_eq!(json!(streams), fixture.data("series", &[]));
}

#[test]
fn labels_values_and_series_are_listed() {
    let fixture = LokiFixture::start();
    let names = fixture.data("labels", &[]);
    for name in ["service", "level", "pod", "request_id", "http_client"] {
        assert!(list(&names).contains(&name.into()), "{name} is not in {names}");
    }
    for name in list(&names) {
        assert!(fixture.data(&format!("label/{}/values", name.as_str().unwrap()), &[]).is_array());
    }
    let later = at(31).to_string();
    for (name, parameters, expected) in [
        ("service", &[][..], json!(["billing", "sync", "sync-eu"])),
        ("service", &[("start", later.as_str())], json!(["billing", "sync"])),
        ("level", &[("query", r#"{service=~"sync.*"}"#)], json!(["info", "warning"])),
        ("request_id", &[("query", r#"{pod="web-1"}"#)], json!(["A", "E"])),
        ("http_client", &[], json!(["curl"])),
        ("__stream_shard__", &[], json!([])),
    ] {
        assert_eq!(fixture.data(&format!("label/{name}/values"), parameters), expected, "{name}");
    }
    let selectors = [r#"{level="error"}"#, r#"{service=~"billing|sync-eu"}"#].map(|text| ("match[]", text));
    let streams = fixture.data("series", &selectors);
    let mut services =
        Vec::from_iter(list(&streams).iter().map(|labels| labels["service"].as_str().unwrap()));
    services.sort_unstable();
    assert_eq!(services, ["billing", "sync-eu"]);
}

#[test]
fn too_many_series_are_refused_and_never_cut() {
    let fixture = LokiFixture::empty();
    fixture.send("sync", (0..501).map(|number| (at(1), envelope("not_found", &format!("r{number}")))));
    let refusal = fixture.refusal("query_range", &[("query", "sum by (request_id) (rate({}[1m]))")]);
    assert!(refusal.contains("more than 500 series"), "{refusal}");
    let fewer = chart(&fixture, r#"sum by (request_id) (rate({request_id!="r0"}[1m]))"#, "1m");
    assert_eq!(list(&fewer).len(), 500);
}
