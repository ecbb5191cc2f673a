//! The OTLP export against a real collector, rotel, which passes on to a mock what it has understood.

use std::net::TcpStream;
use std::process::Command;

use crate::support::collector::{Collector, attributes, series};
use crate::support::peer::{Server, peer};
use crate::support::{Daemon, Outcome, Sandbox, envelope, free_address, line, wait_for, wait_until};

/// The program inside the Python package.
fn rotel() -> Command {
    let find = "import importlib.util as u; print(u.find_spec('rotel').submodule_search_locations[0])";
    let package = Outcome::of(peer("python").args(["-c", find])).exits(0).stdout;
    Command::new(format!("{}/rotel-agent", package.trim()))
}

#[test]
fn a_real_collector_that_starts_late_gets_both_signals_over_each_protocol() {
    for protocol in ["http/protobuf", "http/json", "grpc"] {
        let sandbox = Sandbox::new();
        let backend = Collector::accepting();
        let grpc = free_address();
        let http = free_address();
        let address = if protocol == "grpc" { grpc } else { http };
        sandbox.write("app.log", format!("{}{}\n", line("a"), envelope("ad_hoc_quota", "b")));
        let mut command = sandbox.command(&["run", "app.log"]);
        command.env("OTEL_EXPORTER_OTLP_ENDPOINT", format!("http://{address}"));
        command.env("OTEL_EXPORTER_OTLP_PROTOCOL", protocol).env("OTEL_EXPORTER_OTLP_COMPRESSION", "gzip");
        let errd = Daemon::start(command.env("ERRD_OTLP_EXPORT_RECORDS", "true"));
        errd.wait_for_log("cannot send");

        let mut command = rotel();
        command.args(["start", "--exporter", "otlp", "--otlp-exporter-protocol", "http"]);
        command.args(["--otlp-exporter-endpoint", &backend.mock.url]);
        command.args(["--otlp-grpc-endpoint", &grpc.to_string(), "--otlp-http-endpoint", &http.to_string()]);
        let _rotel = Server::start(command.env_clear().current_dir(sandbox.root()));
        wait_until("rotel to listen", || TcpStream::connect(address).is_ok());
        sandbox.append("app.log", line("c"));
        errd.stop();

        let received = wait_for("both signals", || {
            let received = backend.received();
            let counts_all = |push: &Vec<_>| series(push)["errd_records_total{verdict=\"valid\"}"] == 2.0;
            (received.logs.len() >= 3 && received.pushes.iter().any(counts_all)).then_some(received)
        });
        assert_eq!(received.log_ids(), ["a", "b", "c"], "{protocol}");
        let drifting = attributes(&received.logs[1].attributes);
        assert_eq!([&drifting["error.type"], &drifting["errd.verdict"]], ["ad_hoc_quota", "drift"]);
    }
}
