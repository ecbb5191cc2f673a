//! Loki's query API against a real client library, and the shipped queries against Grafana's LogQL grammar.

use serde_json::{Value, json};

use crate::support::peer::peer;
use crate::support::{Daemon, Outcome, Sandbox, envelope, http, line, project_file};

#[test]
fn a_client_library_reads_lines_counts_labels_and_series() {
    let sandbox = Sandbox::new();
    sandbox.write("app.log", format!("{}{}{}\n", line("A"), line("B"), envelope("ad_hoc_quota", "C")));
    sandbox.errd(&["run", "--once", "--service", "sync", "app.log"]).exits(0);
    let daemon = Daemon::start(sandbox.command(&["run"]).env("ERRD_TOKEN", "read"));
    let script = project_file("tests/peers/loki/client.py");
    let understood =
        Outcome::of(peer("python3").args([&script, &daemon.url, "read"])).exits(0).json_lines().remove(0);

    assert!(list(&understood["labels"]).contains(&"request_id".into()));
    assert_eq!(understood["subtypes"], json!(["ad_hoc_quota", "not_found"]));
    assert_eq!(understood["levels"], json!(["info", "warning"]));
    assert_eq!(understood["by_id"], json!(["B"]));
    assert_eq!(understood["warnings"], json!(["C"]));
    for kind in ["instant", "range"] {
        assert_eq!(understood[kind], json!({"info": 2.0, "warning": 1.0}), "{kind}");
    }
    assert!(understood["refusal"].as_str().unwrap().contains("errd supports"));
}

/// The id that the manual's examples look up.
const ID: &str = "20261220100023AB12F4C8D97E0356B1A7";

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// Each dashboard's query, with its variables filled in as Grafana does for none, one and several values.
fn dashboard_queries() -> Vec<String> {
    let mut queries = Vec::new();
    for name in ["errors", "drift"] {
        let text = std::fs::read_to_string(project_file(&format!("dashboards/{name}.json"))).unwrap();
        let dashboard: Value = serde_json::from_str(&text).unwrap();
        let in_rows = list(&dashboard["panels"]).iter().flat_map(|row| list(&row["panels"]));
        let [panel] = Vec::from_iter(in_rows)[..] else { panic!("{name} should have one panel of records") };
        let query = panel["targets"][0]["expr"].as_str().unwrap();
        for (service, contract, id) in
            [(".*", ".*", ""), ("sync", "lark-cli", ID), (r"sync|a\\.b", "(so1|lark-cli)", "")]
        {
            queries
                .push(query.replace("$service", service).replace("$contract", contract).replace("$id", id));
        }
    }
    queries
}

/// The manual's code blocks in this language.
fn manual_blocks(language: &str) -> Vec<String> {
    let manual = std::fs::read_to_string(project_file("docs/grafana.md")).unwrap();
    let opening = format!("```{language}\n");
    manual.split(&opening).skip(1).map(|rest| rest.split("```").next().unwrap().to_owned()).collect()
}

fn manual_queries() -> Vec<String> {
    let queries = Vec::from_iter(manual_blocks("logql").concat().lines().map(String::from));
    assert!(queries.len() > 5);
    queries
}

/// The shipped queries, and for each that gives lines, the one that Explore makes from it for its chart.
fn all_queries() -> Vec<String> {
    let mut queries = [dashboard_queries(), manual_queries()].concat();
    let for_lines = queries.iter().filter(|query| query.starts_with('{'));
    let volume =
        |query| format!("sum by (level, detected_level) (count_over_time({query} | drop __error__[1m]))");
    queries.extend(Vec::from_iter(for_lines.map(volume)));
    queries
}

#[test]
fn grafanas_grammar_accepts_every_shipped_query_and_not_a_broken_one() {
    let parse = |queries: &[String]| {
        Outcome::of(peer("node").arg(project_file("tests/peers/loki/parse.cjs")).args(queries))
    };
    parse(&all_queries()).exits(0);
    parse(&["{service=sync}".into()]).exits(1).prints("{service=sync}");
}

#[test]
fn every_shipped_query_has_data_in_errd() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let mut drifting = envelope("ad_hoc_quota", ID);
    drifting["error"]["message"] = "Timeout while asking for quota".into();
    daemon.post("/api/v1/envelopes?service=sync&status=503", format!("{}{drifting}", line("A")));
    for query in all_queries() {
        let request = http().get(format!("{}/loki/api/v1/query_range", daemon.url));
        let response = request.query(&[("query", query.as_str()), ("step", "60000ms")]).send().unwrap();
        assert_eq!(response.status(), 200, "{query}: {:?}", response.text());
        assert!(!list(&response.json::<Value>().unwrap()["data"]["result"]).is_empty(), "{query}");
    }
}

#[test]
fn the_manuals_manifest_is_valid() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "all.yaml",
        manual_blocks("yaml").iter().find(|block| block.contains("kind: Deployment")).unwrap(),
    );
    let validated =
        Outcome::of(peer("kubernetes-validate").arg("--strict").arg(sandbox.path("all.yaml"))).exits(0);
    assert_eq!(validated.stdout.matches("passed for resource").count(), 2, "{validated:?}");
}
