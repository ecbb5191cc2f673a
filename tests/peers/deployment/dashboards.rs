//! The dashboards against Grafana's schema, and their queries against a real Prometheus.

use serde_json::{Value, json};

use crate::support::mock::Mock;
use crate::support::peer::{Server, peer, peers_dir, wait_until_ready};
use crate::support::{Outcome, Sandbox, free_address, http, project_file, wait_until};

fn dashboards() -> Vec<Value> {
    let files = std::fs::read_dir(project_file("dashboards")).unwrap().map(|entry| entry.unwrap().path());
    let read = |path| serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
    let all: Vec<Value> =
        files.filter(|path| path.extension().is_some_and(|end| end == "json")).map(read).collect();
    assert_eq!(all.len(), 3);
    all
}

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

/// The panels that show when a dashboard opens. Those inside a collapsed row run no query until it is expanded.
fn visible_panels(dashboard: &Value) -> impl Iterator<Item = &Value> {
    list(&dashboard["panels"]).iter().filter(|panel| panel["collapsed"] != true)
}

fn type_check(dashboards: &[Value]) -> Outcome {
    let sandbox = Sandbox::new();
    std::os::unix::fs::symlink(peers_dir().join("node_modules"), sandbox.path("node_modules")).unwrap();
    // JSON holds an enum's string where the schema's types want the enum itself.
    let types = "import type { Dashboard } from '@grafana/schema';
        type Plain<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Plain<T[K]> } : T;";
    sandbox.write(
        "check.ts",
        format!("{types}\nexport const all: Plain<Dashboard>[] = {:#};", json!(dashboards)),
    );
    let flags = ["--strict", "--noEmit", "--skipLibCheck", "--module", "preserve", "check.ts"];
    Outcome::of(peer("node").current_dir(sandbox.root()).arg("node_modules/typescript/bin/tsc").args(flags))
}

#[test]
fn the_dashboards_fit_grafanas_schema_and_a_misspelt_key_would_not() {
    let mut dashboards = dashboards();
    type_check(&dashboards).exits(0);
    dashboards[0]["panels"][0]["tittle"] = json!("x");
    type_check(&dashboards).prints("tittle");
}

#[test]
fn every_panel_takes_its_data_source_from_a_variable_and_only_collapsed_rows_need_more_than_prometheus() {
    for dashboard in dashboards() {
        assert!(dashboard["__inputs"].is_null());
        let mut expected = vec!["datasource", "service", "contract", "id", "errd_url"];
        assert_eq!(dashboard["templating"]["list"][0]["type"], "datasource");
        assert!(visible_panels(&dashboard).all(|panel| panel["datasource"]["uid"] == "${datasource}"));
        for row in list(&dashboard["panels"]).iter().filter(|panel| panel["collapsed"] == true) {
            expected.insert(1, "records");
            assert_eq!(dashboard["templating"]["list"][1]["query"], "loki");
            assert!(list(&row["panels"]).iter().all(|panel| panel["datasource"]["uid"] == "${records}"));
        }
        let variables: Vec<_> = list(&dashboard["templating"]["list"]).iter().map(|it| &it["name"]).collect();
        assert_eq!(variables, expected);
    }
}

/// Grafana makes `$__rate_interval` at least four times a query's `interval`, and one minute without it. A
/// rate needs two samples in that time.
#[test]
fn every_rate_has_samples_enough_at_one_scrape_a_minute() {
    let all = dashboards();
    let panels = all.iter().flat_map(visible_panels);
    let mut targets = Vec::from_iter(panels.flat_map(|panel| list(&panel["targets"])));
    targets.retain(|target| target["expr"].as_str().unwrap().contains("$__rate_interval"));
    assert!(!targets.is_empty());
    for target in targets {
        assert_eq!(target["interval"], "1m", "{target}");
    }
}

#[test]
fn every_query_has_data_in_a_prometheus_that_scrapes_errd() {
    let sandbox = Sandbox::new();
    let hook = Mock::accepting();
    let address = free_address();
    let violation = json!({"ok": false, "error": {"type": "billing", "subtype": "x", "message": "m"}});
    sandbox.write(
        "app.log",
        std::fs::read_to_string(project_file("examples/lark-cli.log")).unwrap() + &violation.to_string(),
    );
    sandbox
        .write("errd.toml", format!("service = 'sync'\n[[alert]]\nkind = 'webhook'\nurl = '{}'", hook.url));
    let daemon = sandbox.run(&["--config", "errd.toml", "app.log"]);
    let targets = [daemon.url.trim_start_matches("http://")];
    let job = json!({"job_name": "errd", "scrape_interval": "1s", "static_configs": [{"targets": targets}]});
    sandbox.write("prometheus.yml", json!({"scrape_configs": [job]}).to_string());
    let listen = format!("--web.listen-address={address}");
    let flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb", &listen];
    let _prometheus = Server::start(peer("prometheus").current_dir(sandbox.root()).args(flags));
    wait_until_ready(&format!("http://{address}/-/ready"));

    let has_data = |query: &str| {
        let request = http().get(format!("http://{address}/api/v1/query")).query(&[("query", query)]);
        let answer: Value = request.send().unwrap().json().unwrap();
        assert_eq!(answer["status"], "success", "{query}: {answer}");
        !list(&answer["data"]["result"]).is_empty()
    };
    for dashboard in dashboards() {
        for target in visible_panels(&dashboard).flat_map(|panel| list(&panel["targets"])) {
            let query =
                target["expr"].as_str().unwrap().replace("$__rate_interval", "1m").replace("$__range", "6h");
            for (service, contract) in [(".*", ".*"), ("sync", "lark-cli")] {
                let query = query.replace("$service", service).replace("$contract", contract);
                wait_until(&query, || has_data(&query));
            }
        }
        for variable in list(&dashboard["templating"]["list"]).iter().filter(|it| it["type"] == "query") {
            let inner = variable["query"].as_str().unwrap().trim_start_matches("label_values(");
            let (metric, label) = inner.trim_end_matches(')').split_once(", ").unwrap();
            assert!(has_data(&format!("{metric}{{{label}!=\"\"}}")));
        }
    }
}
