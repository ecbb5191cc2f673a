//! Files that cannot be read or are deleted, and a store that refuses writes.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::process::{Resource, Rlimit, geteuid, getrlimit, prlimit};

use super::*;
use crate::support::sandbox::ERRD;
use crate::support::{Outcome, wait_until};

const NOBODY: u32 = 65534;

/// A command that runs errd as a user other than root, so that file permissions apply.
fn unprivileged(sandbox: &Sandbox, args: &[&str]) -> Command {
    if !geteuid().is_root() {
        return sandbox.command(args);
    }
    // That user may not be able to reach the build directory, so `install` copies the binary. A copy written
    // by this process could fail with "text file busy", if another test forked while it was open.
    fs::set_permissions(sandbox.root(), Permissions::from_mode(0o777)).unwrap();
    Outcome::of(sandbox.program("install").args([ERRD, "errd"])).exits(0);
    let mut command = sandbox.program(sandbox.path("errd").to_str().unwrap());
    command.args(args).uid(NOBODY).gid(NOBODY);
    command
}

fn set_mode(sandbox: &Sandbox, name: &str, mode: u32) {
    fs::set_permissions(sandbox.path(name), Permissions::from_mode(mode)).unwrap();
}

#[test]
fn an_unreadable_file_is_shown_and_warned_of_once_and_then_read_from_its_start() {
    let sandbox = Sandbox::new();
    sandbox.write("app.log", lines(0..1));
    set_mode(&sandbox, "app.log", 0o644);
    let daemon = Daemon::start(&mut unprivileged(&sandbox, &["run", "app.log"]));
    sandbox.wait_for_records(1);
    rename(&sandbox, "app.log", "app.log.1");
    let mut file =
        File::options().create(true).append(true).mode(0o000).open(sandbox.path("app.log")).unwrap();
    let status = wait_for_source(&daemon, "app.log", |source| source["state"] == "unreadable");
    assert!(status["detail"].as_str().unwrap().contains("read access"));
    file.write_all(lines(1..3).as_bytes()).unwrap();
    sandbox.append("app.log.1", lines(3..4));
    sandbox.wait_for_records(2);
    set_mode(&sandbox, "app.log", 0o644);
    wait_for_source(&daemon, "app.log", |source| source["state"] == "following");
    assert_eq!(daemon.log().matches("cannot read").count(), 1);
    stop_and_assert_stored(&sandbox, daemon, 4);
}

#[test]
fn once_fails_on_a_file_or_a_directory_that_it_cannot_read() {
    for (name, pattern) in [("logs/app.log", "logs/app.log"), ("logs", "logs/*.log")] {
        let sandbox = Sandbox::new();
        sandbox.write("logs/app.log", lines(0..1));
        set_mode(&sandbox, name, 0o000);
        let outcome = Outcome::of(&mut unprivileged(&sandbox, &["run", "--once", pattern]));
        set_mode(&sandbox, name, 0o700);
        outcome.exits(2).warns(&format!("{name}: Permission denied"));
    }
}

#[test]
fn a_log_that_is_rotated_while_errd_has_no_descriptors_is_read_once_it_has_some() {
    for pattern in ["logs/app.log", "logs/*.log"] {
        let sandbox = Sandbox::new();
        sandbox.write("logs/app.log", lines(0..1));
        let daemon = sandbox.run(&[pattern]);
        sandbox.wait_for_records(1);
        let pid = Some(Pid::from_child(&daemon.child));
        let exhausted = Rlimit { current: Some(3), maximum: getrlimit(Resource::Nofile).maximum };
        let usual = prlimit(pid, Resource::Nofile, exhausted).unwrap();
        while_paused(&daemon, || {
            sandbox.append("logs/app.log", lines(1..2));
            sandbox.write("logs/app.log.1", lines(0..2));
            sandbox.write("logs/app.log", lines(2..3));
        });
        daemon.wait_for_log("raise `ulimit -n`");
        prlimit(pid, Resource::Nofile, usual).unwrap();
        stop_and_assert_stored(&sandbox, daemon, 3);
    }
}

#[test]
fn a_deleted_file_is_drained_and_then_closed() {
    let sandbox = Sandbox::new();
    sandbox.write("app.log", lines(0..1));
    let daemon = sandbox.run(&["app.log"]);
    sandbox.wait_for_records(1);
    while_paused(&daemon, || {
        sandbox.append("app.log", lines(1..50));
        fs::remove_file(sandbox.path("app.log")).unwrap();
    });
    wait_until("the file to be closed", || !open_files(&daemon).iter().any(|file| file.contains("app.log")));
    stop_and_assert_stored(&sandbox, daemon, 50);
}

/// Returns a daemon that has stored one envelope, and has been refused the next.
fn blocked_daemon(sandbox: &Sandbox) -> Daemon {
    sandbox.write("app.log", lines(0..1));
    let daemon = sandbox.run(&["app.log"]);
    sandbox.wait_for_records(1);
    daemon.limit_file_size(Some(1));
    sandbox.append("app.log", lines(1..2));
    wait_until("the store to fail", || daemon.get_json("/api/v1/status")["store_error"].is_string());
    daemon
}

#[test]
fn files_wait_for_a_blocked_store_and_show_their_lag() {
    let sandbox = Sandbox::new();
    let daemon = blocked_daemon(&sandbox);
    let mut count = 2;
    wait_until("a lag", || {
        sandbox.append("app.log", lines(count..count + 1));
        count += 1;
        wait_for_source(&daemon, "app.log", |_| true)["lag_bytes"] != 0
    });
    rename(&sandbox, "app.log", "app.log.1");
    sandbox.write("app.log", lines(count..count + 1));
    daemon.limit_file_size(None);
    stop_and_assert_stored(&sandbox, daemon, count + 1);
}

#[test]
fn a_stop_gives_up_on_a_blocked_store_and_the_next_run_stores_the_rest() {
    let sandbox = Sandbox::new();
    let mut daemon = blocked_daemon(&sandbox);
    daemon.signal(Signal::TERM);
    assert_eq!(wait_for("errd to exit", || daemon.child.try_wait().unwrap()).code(), Some(2));
    sandbox.errd(&["run", "--once", "app.log"]).exits(0);
    assert_stored(&sandbox, 2);
}

#[test]
fn once_warns_that_it_left_an_unfinished_envelope_for_the_next_run() {
    let sandbox = Sandbox::new();
    let whole = lines(0..1);
    let (start, rest) = whole.split_at(whole.len() / 2);
    sandbox.write("app.log", start);
    sandbox.errd(&["run", "--once", "app.log"]).exits(0).warns("app.log ends inside a JSON object");
    sandbox.append("app.log", rest);
    assert!(!sandbox.errd(&["run", "--once", "app.log"]).exits(0).stderr.contains("ends inside"));
    assert_eq!(sandbox.records(&[]).len(), 1);
}
