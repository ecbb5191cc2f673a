//! Clients that ask and then do not read the answer, or leave, cost errd a bounded amount.

use std::net::TcpListener;

use super::client::RawConnection;
use crate::support::{Daemon, Sandbox, envelope, wait_until};

const FULL_PAGE: &str = "/api/v1/records?limit=1000";

fn get(route: &str) -> String {
    format!("GET {route} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")
}

/// Stores enough to make [`FULL_PAGE`] an answer of about 8 MiB.
fn fill(daemon: &Daemon) {
    let mut large = envelope("not_found", "LARGE");
    large["error"]["message"] = "no such file ".repeat(8000).into();
    assert_eq!(daemon.post("/api/v1/envelopes", format!("{large}\n").repeat(45)).status(), 200);
}

#[test]
fn unread_answers_are_limited_and_released_and_small_ones_still_succeed() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    fill(&daemon);
    // Over HTTP/2 the client goes on reading its socket, so no write of errd's ever blocks.
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
    let ask = || async {
        let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).http2_prior_knowledge();
        let client = client.http2_initial_stream_window_size(65_535).build().unwrap();
        client.get(format!("{}{FULL_PAGE}", daemon.url)).send().await.unwrap()
    };
    let unread = runtime.block_on(futures_util::future::join_all((0..8).map(|_| ask())));
    let refusal = unread.iter().find(|response| response.status() == 503).expect("some are refused");
    assert_eq!(refusal.headers()["retry-after"], "1");
    assert_eq!(daemon.get("/api/v1/records?limit=1").status(), 200);
    sandbox.errd(&["status"]).exits(0);

    wait_until("room for a full page", || daemon.get(FULL_PAGE).status() == 200);
    drop(unread);
}

#[test]
fn a_query_stops_when_its_client_leaves() {
    let sandbox = Sandbox::new();
    // A ClickHouse that never answers makes the query last for as long as errd lets it.
    let clickhouse = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", clickhouse.local_addr().unwrap());
    let daemon = Daemon::start(sandbox.command(&["run"]).env("ERRD_CLICKHOUSE_URL", url));
    let response =
        RawConnection::connect(&daemon.url).send(get("/api/v1/records?scope=fleet")).half_close().rest();
    assert!(response.starts_with("HTTP/1.1 408") && response.contains("stopped the query"), "{response}");
}

#[test]
#[cfg(target_env = "gnu")]
fn the_daemon_runs_with_one_allocator_arena_unless_told_otherwise() {
    let sandbox = Sandbox::new();
    let variables =
        |daemon: Daemon| std::fs::read_to_string(format!("/proc/{}/environ", daemon.child.id())).unwrap();
    assert!(variables(sandbox.run(&[])).contains("MALLOC_ARENA_MAX=1\0"));
    let daemon = Daemon::start(sandbox.command(&["run"]).env("MALLOC_ARENA_MAX", "4"));
    let chosen = variables(daemon);
    assert!(chosen.contains("MALLOC_ARENA_MAX=4\0") && chosen.contains("MALLOC_MMAP_THRESHOLD_=4194304\0"));
}
