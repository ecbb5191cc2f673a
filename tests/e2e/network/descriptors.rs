//! Idle clients cannot take the file descriptors that errd needs.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::client::{RawConnection, logged_url};
use crate::support::mock::Mock;
use crate::support::sandbox::ERRD;
use crate::support::{Daemon, Sandbox, http, line, log_ids};

fn run_under(ulimit: &str, sandbox: &Sandbox, args: &[&str]) -> Daemon {
    let script = format!("ulimit {ulimit} && exec \"$@\"");
    Daemon::start(sandbox.program("sh").args(["-c", &script, "sh", ERRD, "run"]).args(args))
}

#[test]
fn the_soft_limit_is_raised_at_start() {
    let sandbox = Sandbox::new();
    let daemon = run_under("-n 1000 && ulimit -Sn 256", &sandbox, &[]);
    let limits = std::fs::read_to_string(format!("/proc/{}/limits", daemon.child.id())).unwrap();
    assert_eq!(limits.split_once("Max open files").unwrap().1.split_whitespace().next(), Some("1000"));
}

#[test]
fn idle_clients_leave_room_for_traffic_probes_and_a_rotated_log() {
    let own = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: own.maximum, ..own }).unwrap();
    let sandbox = Sandbox::new();
    let upstream = Mock::accepting();
    sandbox.write("app.log", line("A"));
    let daemon =
        run_under("-n 512", &sandbox, &["app.log", "--tap", &format!("127.0.0.1:0={}", upstream.url)]);
    let tap = logged_url(&daemon, "tapping at ");
    sandbox.wait_for_records(1);
    let idle = |url: &str, count| (0..count).map(|_| RawConnection::connect(url)).collect::<Vec<_>>();
    let _idle = [idle(&tap, 530), idle(&daemon.url, 100)];

    assert_eq!(http().get(&tap).send().unwrap().status(), 200);
    assert_eq!(daemon.get("/healthz").status(), 200);
    std::fs::rename(sandbox.path("app.log"), sandbox.path("app.log.1")).unwrap();
    sandbox.write("app.log", line("B"));
    assert_eq!(log_ids(&sandbox.wait_for_records(2)), ["A", "B"]);
    assert!(!daemon.log().contains("Too many open files"));
}
