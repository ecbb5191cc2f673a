//! The real binary under a wall clock that libfaketime moves.

use std::process::Command;

use jiff::{SignedDuration, Timestamp};

use crate::support::{Daemon, Sandbox, line};

/// The dynamic loader replaces `$LIB` with the directory of this architecture's libraries.
const LIBRARY: &str = "/usr/$LIB/faketime/libfaketimeMT.so.1";

impl Sandbox {
    /// An errd whose wall clock is off by `offset`, such as `+5d`, until [`Self::set_clock`] changes that.
    pub fn command_with_clock(&self, offset: &str, args: &[&str]) -> Command {
        self.set_clock(offset);
        let mut command = self.command(args);
        command.env("LD_PRELOAD", LIBRARY).env("FAKETIME_TIMESTAMP_FILE", self.path("clock"));
        command.envs([("FAKETIME_NO_CACHE", "1"), ("FAKETIME_DONT_FAKE_MONOTONIC", "1")]);
        command
    }

    pub fn set_clock(&self, offset: &str) {
        // The file is replaced in one step, because errd reads it at any moment.
        self.write("clock.new", offset);
        std::fs::rename(self.path("clock.new"), self.path("clock")).unwrap();
    }
}

#[test]
fn a_running_errd_follows_its_clock_both_ways_and_deletes_nothing() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&mut sandbox.command_with_clock("+0", &["run"]));
    let start = Timestamp::now() - SignedDuration::from_mins(1);
    for (offset, warning) in [("+30d", "the clock has jumped ahead"), ("+0", "the clock has jumped back")] {
        daemon.post("/api/v1/envelopes", line("before"));
        sandbox.set_clock(offset);
        daemon.wait_for_log(warning);
    }
    daemon.post("/api/v1/envelopes", line("last"));
    assert!(!daemon.stop().contains("retention deleted"));

    let days_from_start = |record: &serde_json::Value| {
        let received: Timestamp = record["received"].as_str().unwrap().parse().unwrap();
        received.duration_since(start).as_hours() / 24
    };
    assert_eq!(Vec::from_iter(sandbox.records(&[]).iter().map(days_from_start)), [0, 30, 0]);
}
