//! Drives the real binary. Every server binds to loopback, on a port that the system picks.

// Each test target uses its own part of this.
#![allow(dead_code, unused_imports)]

pub mod collector;
pub mod daemon;
pub mod incidents;
pub mod mock;
pub mod peer;
pub mod sandbox;
pub mod tls;

use std::io::Write;
use std::time::{Duration, Instant};

pub use daemon::Daemon;
use flate2::Compression;
use flate2::write::GzEncoder;
pub use sandbox::{Outcome, Sandbox};
use serde_json::{Value, json};

/// Long enough for a loaded machine; a test that passes never waits this long.
pub const WAIT_TIMEOUT: Duration = Duration::from_secs(60);

/// Calls `probe` until it returns a value.
#[track_caller]
pub fn wait_for<T>(what: &str, probe: impl FnMut() -> Option<T>) -> T {
    wait_with_timeout(what, WAIT_TIMEOUT, probe)
}

/// The same, for an event that is due too late for the usual timeout.
#[track_caller]
pub fn wait_with_timeout<T>(what: &str, timeout: Duration, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + timeout;
    loop {
        if let Some(answer) = probe() {
            return answer;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// A lark-cli envelope in the category `api`.
pub fn envelope(subtype: &str, log_id: &str) -> Value {
    json!({"ok": false, "identity": "bot",
           "error": {"type": "api", "subtype": subtype, "message": "the request failed", "log_id": log_id}})
}

/// A valid envelope on one line, with its newline.
pub fn line(log_id: &str) -> String {
    format!("{}\n", envelope("not_found", log_id))
}

/// A valid envelope, indented as lark-cli writes it.
pub fn indented(log_id: &str) -> String {
    format!("{:#}\n", envelope("not_found", log_id))
}

/// Each record's first request id, sorted, with repeats kept.
pub fn log_ids(records: &[Value]) -> Vec<String> {
    let id = |record: &Value| record["request_ids"][0].as_str().unwrap_or("(none)").to_owned();
    let mut ids: Vec<_> = records.iter().map(id).collect();
    ids.sort();
    ids
}

/// A loopback address that was free a moment ago, for a server that cannot pick its own.
pub fn free_address() -> std::net::SocketAddr {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap()
}

pub fn http() -> reqwest::blocking::Client {
    reqwest::blocking::Client::builder().no_proxy().tls_certs_only([]).timeout(WAIT_TIMEOUT).build().unwrap()
}

/// A file of the repository.
pub fn project_file(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}

pub fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}
