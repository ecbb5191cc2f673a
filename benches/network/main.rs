//! OTLP throughput, the tap's added latency and the peak memory under heavy clients,
//! against the real binary.
//!
//! `cargo bench --bench network [-- otlp|tap|memory]`. `ERRD` names another binary to measure. The store
//! goes under `TMPDIR`, which must be on a real disk for the flushes to count.

#[path = "../../tests/support/mod.rs"]
mod support;

mod memory;
mod otlp;
mod tap;

use support::{Daemon, Sandbox};

fn main() {
    let parts: Vec<_> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    for (name, run) in [("otlp", otlp::run as fn()), ("tap", tap::run), ("memory", memory::run)] {
        if parts.is_empty() || parts.iter().any(|part| part == name) {
            run();
        }
    }
}

fn start(sandbox: &Sandbox, args: &[&str]) -> Daemon {
    let errd = std::env::var("ERRD").unwrap_or_else(|_| support::sandbox::ERRD.into());
    let errd = std::path::absolute(errd).unwrap();
    Daemon::start(sandbox.program(errd.to_str().unwrap()).arg("run").args(args))
}

/// Stops the daemon with `kill -9`, and counts the records that a new one finds on disk.
fn records_after_a_crash(sandbox: &Sandbox, daemon: Daemon) -> u64 {
    daemon.kill();
    start(sandbox, &[]).get_json("/api/v1/status")["store"]["records"].as_u64().unwrap()
}

fn peak_mib(daemon: &Daemon) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", daemon.child.id())).unwrap();
    status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap().parse::<u64>().unwrap() / 1024
}
