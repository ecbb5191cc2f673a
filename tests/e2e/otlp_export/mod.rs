//! The export of metrics and records over OTLP, to a mock collector.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use axum::http::StatusCode;
use axum::response::IntoResponse;
use serde_json::json;

use crate::support::collector::{
    Collector, attributes, grpc_reply, is_gzipped, log_id, plain, series, series_name,
};
use crate::support::mock::{Mock, reply};
use crate::support::tls::TlsFront;
use crate::support::{Daemon, Outcome, Sandbox, envelope, free_address, line, wait_for, wait_until};

const PROTOCOLS: [&str; 3] = ["http/protobuf", "http/json", "grpc"];
const RECORDS: &[&str] = &["destination=\"otlp-records\""];
const VALID: &str = "errd_records_total{verdict=\"valid\"}";

/// Starts an errd that follows `app.log`. The variables' names leave out `OTEL_`.
fn start(sandbox: &Sandbox, config: &str, variables: &[(&str, &str)]) -> Daemon {
    sandbox.write("errd.toml", config);
    sandbox.append("app.log", "");
    let mut command = sandbox.command(&["run", "--config", "errd.toml", "--instance", "pod-1", "app.log"]);
    Daemon::start(command.envs(variables.iter().map(|(name, value)| (format!("OTEL_{name}"), value))))
}

fn records_only(url: &str, protocol: &str) -> String {
    format!("[otlp_export]\nendpoint = '{url}'\nprotocol = '{protocol}'\nrecords = true\nmetrics = false")
}

#[test]
fn both_signals_go_out_at_shutdown_over_each_protocol() {
    for protocol in PROTOCOLS {
        let sandbox = Sandbox::new();
        let collector = Collector::accepting();
        let variables = [
            ("EXPORTER_OTLP_ENDPOINT", collector.mock.url.as_str()),
            ("EXPORTER_OTLP_PROTOCOL", protocol),
            ("EXPORTER_OTLP_HEADERS", "x-team=on%20call"),
            ("EXPORTER_OTLP_COMPRESSION", "gzip"),
            ("RESOURCE_ATTRIBUTES", "service.name=overruled,region=eu%2Cwest"),
            ("SERVICE_NAME", "billing-errors"),
        ];
        let errd = start(&sandbox, "[otlp_export]\nrecords = true", &variables);
        let mut drifting = envelope("ad_hoc_quota", "b");
        drifting["error"]["message"] = "for someone@example.test".into();
        sandbox.append("app.log", format!("{}{drifting}\n", line("a")));
        errd.stop();

        let received = collector.received();
        let record = &sandbox.records(&[])[0];
        assert_eq!(series(received.pushes.last().unwrap())[VALID], 1.0, "{protocol}");
        assert_eq!(received.log_ids(), ["a", "b"]);
        let log = &received.logs[1];
        let by_name = attributes(&received.logs[1].attributes);
        assert_eq!(plain(log.body.as_ref().unwrap()), record["envelope"].to_string());
        assert_eq!([&by_name["error.type"], &by_name["errd.verdict"]], ["ad_hoc_quota", "drift"]);
        assert_eq!(
            [&by_name["log.record.uid"], &by_name["errd.findings"]],
            [&record["id"], &record["findings"]]
        );
        assert!(
            log.severity_number == 17 && log.time_unix_nano > 0 && !format!("{log:?}").contains("someone")
        );
        for resource in received.resources.iter().map(|resource| attributes(&resource.attributes)) {
            let by_name = ["service.name", "service.instance.id", "region"].map(|name| &resource[name]);
            assert_eq!(by_name, ["billing-errors", "pod-1", "eu,west"]);
        }
        assert!(
            collector.mock.requests().iter().all(|it| it.headers["x-team"] == "on call" && is_gzipped(it))
        );
    }
}

#[test]
fn an_endpoint_alone_sends_the_counts_of_the_metrics_page_and_no_records() {
    let sandbox = Sandbox::new();
    let collector = Collector::accepting();
    let variables = [("EXPORTER_OTLP_ENDPOINT", collector.mock.url.as_str()), ("LOGS_EXPORTER", "otlp")];
    let errd = start(&sandbox, "shutdown_deadline = '60s'\n[metrics]\nmax_series = 3000", &variables);
    // More series than the SDK keeps by default.
    let errors = (0..2200).map(|number| format!("{}\n", envelope(&format!("made_up_{number}"), "a")));
    errd.post("/api/v1/envelopes?service=sync", String::from_iter(errors));
    let page = errd.get("/metrics").text().unwrap();
    assert!(errd.stop().contains("ERRD_OTLP_EXPORT_RECORDS"));

    let received = collector.received();
    let pushed = series(received.pushes.last().unwrap());
    let lines = Vec::from_iter(page.lines().filter(|line| !line.starts_with('#')));
    assert!(received.logs.is_empty() && lines.len() > 2200);
    assert_eq!(pushed.len(), lines.len());
    for (name, value) in lines.iter().map(|line| line.rsplit_once(' ').unwrap()) {
        let (metric, labels) = name.trim_end_matches('}').split_once('{').unwrap_or((name, ""));
        let labels = labels.split_terminator(',').filter(|label| !label.ends_with("=\"\"")).map(String::from);
        let pushed = pushed[&series_name(metric, labels)];
        let moves_by_itself =
            ["errd_deliver", "errd_store", "errd_source"].iter().any(|it| metric.starts_with(it));
        assert!(moves_by_itself || pushed == value.parse::<f64>().unwrap(), "{name} {value} {pushed}");
    }
}

#[test]
fn deltas_add_up_across_an_outage() {
    let refusals = Arc::new(AtomicUsize::new(0));
    let left = refusals.clone();
    let collector = Collector::start(move |_| {
        left.try_update(SeqCst, SeqCst, |left| left.checked_sub(1)).ok().map(|_| reply(503, ""))
    });
    let variables = [
        ("EXPORTER_OTLP_METRICS_ENDPOINT", collector.mock.url.as_str()),
        ("EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE", "delta"),
        ("METRIC_EXPORT_INTERVAL", "3600000"),
    ];
    let sandbox = Sandbox::new();
    let errd = start(&sandbox, "", &variables);
    collector.mock.wait_for_requests(1);
    refusals.store(1, SeqCst);
    errd.post("/api/v1/envelopes", ["a", "b"].map(line).concat());
    errd.stop();
    assert_eq!(
        Vec::from_iter(collector.received().pushes.iter().map(|push| series(push)[VALID])),
        [0.0, 2.0, 0.0]
    );
}

#[test]
fn metrics_are_pushed_at_each_interval() {
    let sandbox = Sandbox::new();
    let collector = Collector::accepting();
    let errd = start(
        &sandbox,
        &format!("[otlp_export]\nendpoint = '{}'\ninterval = '50ms'", collector.mock.url),
        &[],
    );
    for count in [1.0, 2.0] {
        errd.post("/api/v1/envelopes", line("a"));
        wait_until("a push", || {
            collector.received().pushes.last().is_some_and(|push| series(push)[VALID] == count)
        });
    }
}

#[test]
fn an_outage_and_a_kill_lose_no_record_and_a_restart_repeats_none() {
    for (protocol, status) in [("http/protobuf", 503), ("http/protobuf", 401), ("grpc", 16), ("grpc", 0)] {
        let fixed = Arc::new(AtomicBool::new(false));
        let is_fixed = fixed.clone();
        let collector = Collector::start(move |_| match status {
            _ if is_fixed.load(SeqCst) => None,
            0 => Some(None),
            16 => Some(Some(grpc_reply(status))),
            _ => Some(reply(status, "")),
        });
        let sandbox = Sandbox::new();
        let config = records_only(&collector.mock.url, protocol);
        sandbox.write("app.log", line("a"));
        let errd = start(&sandbox, &config, &[("EXPORTER_OTLP_TIMEOUT", "200")]);
        errd.wait_for_log("cannot send");
        errd.kill();

        fixed.store(true, SeqCst);
        for id in ["b", "c"] {
            sandbox.append("app.log", line(id));
            start(&sandbox, &config, &[]).stop();
        }
        assert_eq!(collector.received().log_ids(), ["a", "b", "c"], "{protocol} {status}");
    }
}

#[test]
fn retry_after_is_honoured() {
    let tries = AtomicUsize::new(0);
    let slow_down = || (StatusCode::TOO_MANY_REQUESTS, [("retry-after", "2")]).into_response();
    let collector = Collector::start(move |_| (tries.fetch_add(1, SeqCst) == 0).then(|| Some(slow_down())));
    let sandbox = Sandbox::new();
    sandbox.write("app.log", line("a"));
    let _errd = start(&sandbox, &records_only(&collector.mock.url, "http/protobuf"), &[]);
    let requests = collector.mock.wait_for_requests(2);
    assert!(requests[1].at - requests[0].at >= Duration::from_secs(2));
}

#[test]
fn a_record_that_is_never_accepted_is_dropped() {
    for protocol in ["http/protobuf", "grpc"] {
        let refusal = move || if protocol == "grpc" { Some(grpc_reply(3)) } else { reply(400, "") };
        let collector =
            Collector::start(move |logs| logs?.iter().any(|log| log_id(log) == "b").then(refusal));
        let sandbox = Sandbox::new();
        sandbox.write("app.log", ["a", "b", "c"].map(line).concat());
        let log = start(&sandbox, &records_only(&collector.mock.url, protocol), &[]).stop();
        assert_eq!(collector.received().log_ids(), ["a", "c"]);
        assert!(log.contains("gave up on record"), "{log}");
    }
}

#[test]
fn a_partial_success_is_counted_and_not_sent_again() {
    let partial = json!({"partialSuccess": {"rejectedLogRecords": "1"}}).to_string();
    let sandbox = Sandbox::new();
    let mock = Mock::start(move |_, _| reply(200, &partial));
    let errd = start(&sandbox, &records_only(&mock.url, "http/json"), &[]);
    errd.post("/api/v1/envelopes", ["a", "b", "c"].map(line).concat());
    wait_until("the count", || errd.metric("errd_delivery_dropped_total", RECORDS) == Some(1.0));
    assert_eq!(errd.metric("errd_deliveries_total", RECORDS), Some(2.0));
    errd.stop();
    assert_eq!(mock.requests().len(), 1);
}

#[test]
fn a_collector_that_never_answers_does_not_hold_up_shutdown() {
    for protocol in ["http/protobuf", "grpc"] {
        let sandbox = Sandbox::new();
        let mock = Mock::start(|_, _| None);
        let config = format!("shutdown_deadline = '300ms'\n{}", records_only(&mock.url, protocol));
        sandbox.write("app.log", line("a"));
        let errd =
            start(&sandbox, &config.replace("metrics = false", ""), &[("EXPORTER_OTLP_TIMEOUT", "3600000")]);
        mock.wait_for_requests(2);
        assert!(errd.stop().contains("shutdown_deadline"));
    }
}

#[test]
fn the_configs_headers_replace_inherited_ones_and_no_credential_is_shown() {
    for protocol in ["http/protobuf", "grpc"] {
        let sandbox = Sandbox::new();
        let mock = Mock::start(|_, _| reply(403, "bad key: marker"));
        let url = format!("{}/marker?key=marker", mock.url.replace("//", "//me:marker@"));
        sandbox.write("headers", "x-key=marker\nx-team=a\n");
        let config =
            format!("[otlp_export]\nendpoint = '{url}'\nprotocol = '{protocol}'\nheaders_file = 'headers'");
        let errd = start(&sandbox, &config, &[("EXPORTER_OTLP_HEADERS", "x-key=theirs,x-other=theirs")]);
        errd.wait_for_log("cannot send");

        let headers = &mock.requests()[0].headers;
        assert_eq!([&headers["x-key"], &headers["authorization"]], ["marker", "Basic bWU6bWFya2Vy"]);
        assert!(!format!("{headers:?}").contains("theirs"), "{headers:?}");
        let printed = sandbox.errd(&["config", "print", "--config", "errd.toml"]).exits(0).stdout;
        let shown = errd.get("/api/v1/status").text().unwrap() + &errd.log() + &printed;
        assert!(!shown.contains("marker"), "{shown}");
    }
}

#[test]
fn mutual_tls_works_over_http_and_grpc() {
    for protocol in ["http/protobuf", "grpc"] {
        let sandbox = Sandbox::new();
        let collector = Collector::accepting();
        let front = TlsFront::start(&collector.mock, &sandbox, true);
        let variables = [
            ("EXPORTER_OTLP_CERTIFICATE", "ca.pem"),
            ("EXPORTER_OTLP_CLIENT_CERTIFICATE", "client.pem"),
            ("EXPORTER_OTLP_CLIENT_KEY", "client.key"),
        ];
        sandbox.write("app.log", line("a"));
        let config = records_only(&front.url, protocol);
        start(&sandbox, &config, &[("EXPORTER_OTLP_CERTIFICATE", "client.pem")]).wait_for_log("certificate");
        assert!(collector.mock.requests().is_empty());
        let _errd = start(&sandbox, &config, &variables);
        assert_eq!(wait_for("a log", || collector.received().log_ids().pop()), "a");
    }
}

#[test]
fn a_variable_that_names_errds_own_listener_is_ignored() {
    let address = free_address();
    let sandbox = Sandbox::new();
    let mut command = sandbox.command(&["run", "--once", "--listen", &address.to_string()]);
    command.env("OTEL_EXPORTER_OTLP_ENDPOINT", format!("http://localhost:{}", address.port()));
    Outcome::of(&mut command).exits(0).warns("OTEL_EXPORTER_OTLP_ENDPOINT is errd's own listener");
    assert!(!Outcome::of(command.env("OTEL_SDK_DISABLED", "true")).exits(0).stderr.contains("own listener"));
}

#[test]
fn a_bad_variable_gives_a_warning_and_records_are_exported_all_the_same() {
    let sandbox = Sandbox::new();
    let collector = crate::support::mock::Mock::start(|_, _| crate::support::mock::reply(200, ""));
    sandbox.write("app.log", crate::support::line("a"));
    let mut command = sandbox.command(&["run", "--once", "app.log"]);
    command.env("OTEL_EXPORTER_OTLP_ENDPOINT", &collector.url).env("ERRD_OTLP_EXPORT_RECORDS", "true");
    command.env("OTEL_EXPORTER_OTLP_TIMEOUT", "2.5").env("OTEL_SDK_DISABLED", "1");
    Outcome::of(&mut command)
        .exits(0)
        .warns("OTEL_EXPORTER_OTLP_TIMEOUT is ignored")
        .warns("OTEL_SDK_DISABLED");
    assert!(collector.requests().iter().any(|request| request.uri.path() == "/v1/logs"));
}
