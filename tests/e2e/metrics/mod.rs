//! `/metrics`, as Prometheus sees it.

use serde_json::json;

use crate::support::{Daemon, Sandbox, envelope, line, project_file, wait_until};

#[track_caller]
fn send(daemon: &Daemon, body: String) {
    daemon.post("/api/v1/envelopes", body).error_for_status().unwrap();
}

#[test]
fn known_series_exist_at_0_so_that_the_first_increment_shows() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&["--contract", "lark-cli", "--service", "sync"]);
    let rule = "rule=\"undeclared_subtype\"";
    let read = || {
        [
            daemon.metric(
                "errd_errors_total",
                &["service=\"sync\"", "category=\"api\"", "subtype=\"not_found\""],
            ),
            daemon.metric("errd_records_total", &["verdict=\"drift\""]),
            daemon.metric("errd_findings_total", &["contract=\"lark-cli\"", rule, "level=\"warning\""]),
            daemon.metric("errd_drift_groups", &["level=\"warning\"", "state=\"firing\""]),
            daemon.metric("errd_drift_alerts", &[rule]),
            daemon.metric("errd_drift_last_seen_timestamp_seconds", &[rule]).map(|time| time.min(1.0)),
        ]
    };
    assert_eq!(read(), [Some(0.0); 6]);
    assert_eq!(daemon.metric("errd_input_faults_total", &["kind=\"gap\""]), Some(0.0));
    send(&daemon, format!("{}{}", line("1"), envelope("never_seen", "2")));
    assert_eq!(read(), [Some(1.0); 6]);
}

#[test]
fn drift_gauges_are_right_after_a_restart() {
    let sandbox = Sandbox::new();
    let read = |daemon: &Daemon| {
        [
            "errd_drift_groups",
            "errd_drift_alerts",
            "errd_drift_last_seen_timestamp_seconds",
            "errd_store_records",
        ]
        .map(|name| daemon.metric(name, &[]).unwrap())
    };
    let daemon = sandbox.run(&[]);
    send(&daemon, envelope("ad_hoc_a", "1").to_string());
    let before = read(&daemon);
    daemon.kill();
    assert_eq!((before[1], read(&sandbox.run(&[]))), (1.0, before));
}

#[test]
fn a_flood_of_distinct_values_is_capped_and_every_total_stays_exact() {
    // Ten times the larger cap, which a debug build gets through in a few seconds.
    const FLOOD: usize = 20_000;
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let distinct = |number| {
        format!(r#"{{"ok":false,"error":{{"type":"t{number}","subtype":"s","message":"m","k{number}":1}}}}"#)
            + "\n"
    };
    for start in (0..FLOOD).step_by(10_000) {
        send(&daemon, (start..start + 10_000).map(distinct).collect());
    }

    let text = daemon.get("/metrics").text().unwrap();
    let counted = text.lines().filter(|line| line.starts_with("errd_errors_total") && !line.ends_with(" 0"));
    assert!((1000..=2000).contains(&counted.count()));
    assert_eq!(daemon.metric("errd_errors_total", &[]), Some(FLOOD as f64));

    let groups = daemon.get_json("/api/v1/drift?level=info")["groups"].as_array().unwrap().clone();
    assert_eq!(groups.len(), 1000 + 2, "the cap, and an overflow group for each rule");
    for rule in ["unknown_category", "unknown_field"] {
        let counts =
            groups.iter().filter(|group| group["rule"] == rule).map(|group| group["count"].as_u64().unwrap());
        assert_eq!(counts.sum::<u64>(), FLOOD as u64, "{rule}");
    }
    assert_eq!(daemon.metric("errd_drift_alerts", &[]), Some(1001.0), "info groups were evicted");
}

#[test]
fn a_busy_errd_exports_exactly_what_the_docs_list() {
    let sandbox = Sandbox::new();
    let hook = crate::support::mock::Mock::accepting();
    sandbox.write("errd.toml", format!("[[alert]]\nkind = 'webhook'\nurl = '{}'", hook.url));
    let mut unknown = envelope("unknown", "1");
    unknown["error"]["code"] = json!(4000002);
    sandbox.write("app.log", format!("{unknown}\n"));
    let daemon = sandbox.run(&["--config", "errd.toml", "app.log"]);
    wait_until("a delivery", || daemon.metric("errd_deliveries_total", &[]) == Some(1.0));
    wait_until("a read", || daemon.metric("errd_source_last_read_timestamp_seconds", &[]) > Some(0.0));
    assert_eq!(daemon.metric("errd_unknown_api_codes_total", &["code=\"4000002\""]), Some(1.0));

    let text = daemon.get("/metrics").text().unwrap();
    let docs = std::fs::read_to_string(project_file("docs/metrics.md")).unwrap();
    let exported: Vec<_> =
        text.lines().filter_map(|line| line.strip_prefix("# TYPE errd_")?.split(' ').next()).collect();
    let documented: Vec<_> =
        docs.lines().filter_map(|line| line.strip_prefix("| `errd_")?.split('`').next()).collect();
    assert_eq!(exported, documented);
}
