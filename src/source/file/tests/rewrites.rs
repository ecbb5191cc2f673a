//! Files that are overwritten in place, replaced, or edited with a backup.

use std::fs::File;
use std::time::{Duration, SystemTime};

use super::{TailerHarness, limits, line, running_and_stopped};
use crate::model::FaultKind::Truncation;

/// The output of a job whose runs differ only where the fingerprint does not look.
fn run_of_job(id: &str) -> String {
    "the same banner\n".repeat(3000) + &line(id) + &"the same trailer\n".repeat(100)
}

impl TailerHarness {
    /// Gives a file a modification time that it has not had, however coarse the file system's clock is.
    pub(super) fn touch(&self, name: &str) {
        let time = SystemTime::now() + Duration::from_nanos(1);
        File::open(self.path(name)).unwrap().set_modified(time).unwrap();
    }

    /// Does what `sed -i` does with a suffix and a script that changes nothing.
    fn edit_with_backup(&self, backup: &str) {
        self.write(".sed", self.bytes("app.log"));
        // Waits for the file system's clock to tick, as it does while sed copies any but the smallest file.
        let modified = |name| self.path(name).metadata().unwrap().modified().unwrap();
        self.write(".clock", "tick");
        while modified(".clock") <= modified(".sed") {
            self.write(".clock", "tick");
        }
        self.rename("app.log", backup);
        self.rename(".sed", "app.log");
    }
}

#[test]
fn each_run_of_a_job_that_overwrites_its_log_is_read_when_only_the_middle_differs() {
    running_and_stopped(&["app.log"], |harness, read| {
        for id in ["1", "2", "3"] {
            harness.write("app.log", run_of_job(id));
            harness.touch("app.log");
            read(harness);
        }
        harness.expect(&["1", "2", "3"], &[(Truncation, 2)]);
    });
}

#[test]
fn so_is_each_run_that_replaces_its_log() {
    running_and_stopped(&["app.log"], |harness, read| {
        for id in ["1", "2", "3"] {
            harness.write(".next", run_of_job(id));
            harness.rename(".next", "app.log");
            read(harness);
        }
        assert_eq!(harness.ids(), ["1", "2", "3"]);
    });
}

#[test]
fn so_is_each_run_that_was_copied_away_before_the_next() {
    running_and_stopped(&["app.log"], |harness, read| {
        harness.write("app.log", run_of_job("1"));
        read(harness);
        for (id, copy) in [("2", "app.log.2"), ("3", "app.log.1")] {
            harness.write(copy, harness.bytes("app.log"));
            harness.write("app.log", run_of_job(id));
            harness.touch("app.log");
        }
        read(harness);
        harness.expect(&["1", "2", "3"], &[]);
    });
}

#[test]
fn a_longer_run_that_fits_the_fingerprint_is_found_at_a_start() {
    let mut harness = TailerHarness::new(&["app.log"]);
    harness.write("app.log", run_of_job("1"));
    harness.finish();
    harness.write("app.log", run_of_job("2") + &line("3"));
    harness.finish();
    harness.expect(&["1", "2", "3"], &[(Truncation, 1)]);
}

#[test]
fn an_overwrite_is_noticed_after_an_upgrade() {
    let mut harness = TailerHarness::new(&["app.log"]);
    harness.write("app.log", run_of_job("1"));
    harness.downgrade_checkpoints(|_| {});
    harness.finish();
    harness.write("app.log", run_of_job("2"));
    harness.touch("app.log");
    harness.finish();
    harness.expect(&["1", "2"], &[(Truncation, 1)]);
}

#[test]
fn a_truncation_that_errd_sees_starts_a_new_run_even_with_the_same_bytes() {
    for restarts in [false, true] {
        let mut harness = TailerHarness::new(&["app.log"]);
        harness.write("app.log", line("same"));
        harness.catch_up();
        harness.write("app.log", "");
        let (tailer, context) = harness.errd();
        tailer.poll(context);
        if restarts {
            tailer.request_full_flush(context);
            harness.commit();
            harness.kill();
        }
        harness.write("app.log", line("same"));
        harness.wait(limits::IDLE_TIMEOUT);
        harness.expect(&["same"; 2], &[(Truncation, 1)]);
    }
}

#[test]
fn a_new_modification_time_alone_repeats_nothing() {
    running_and_stopped(&["app.log"], |harness, read| {
        for id in ["1", "2"] {
            harness.append("app.log", run_of_job(id));
            read(harness);
            harness.touch("app.log");
            read(harness);
        }
        harness.expect(&["1", "2"], &[]);
    });
}

#[test]
fn an_edit_that_keeps_a_backup_and_changes_nothing_repeats_nothing() {
    for pattern in ["app.log", "app.log*"] {
        for (backup, text) in [
            ("app.log.bak", run_of_job("1")),
            ("app.log~", run_of_job("1")),
            ("app.log.old", run_of_job("1")),
            ("app.log.bak", line("1")),
        ] {
            running_and_stopped(&[pattern], |harness, read| {
                harness.write("app.log", &text);
                read(harness);
                harness.append("app.log", line("2"));
                harness.edit_with_backup(backup);
                read(harness);
                // One writer still has the old file open, and another opens the name again.
                harness.append(backup, line("3"));
                harness.append("app.log", line("4"));
                read(harness);
                harness.edit_with_backup(backup);
                harness.append("app.log", line("5"));
                read(harness);
                harness.expect(&["1", "2", "3", "4", "5"], &[]);
                let lines = text.lines().count() as u64;
                assert_eq!(harness.records[4].line, Some(lines + 3));
            });
        }
    }
}

#[test]
fn a_run_that_repeats_the_one_that_was_rotated_away_is_read() {
    for (rotated, text) in [("app.log.1", run_of_job("same")), ("app.log.bak", line("same"))] {
        running_and_stopped(&["app.log"], |harness, read| {
            harness.write("app.log", &text);
            read(harness);
            harness.rename("app.log", rotated);
            harness.write("app.log", &text);
            read(harness);
            harness.expect(&["same"; 2], &[]);
        });
    }
}
