//! Cases in which several files could be the copy that holds a generation.

use super::{TailerHarness, gzip, limits, line, running_and_stopped};
use crate::model::FaultKind::Truncation;

#[test]
fn an_earlier_file_with_only_the_banner_is_not_taken_for_a_copy_that_missed_the_last_write() {
    let banner = "starting up with the usual settings\n".repeat(3);
    let mut harness = TailerHarness::new(&["app.log"]);
    harness.append("app.log", &banner);
    harness.catch_up();
    harness.write("app.log.2", &banner);
    harness.append("app.log", line("1"));
    harness.catch_up();
    let copy = harness.bytes("app.log");
    harness.write("app.log.1", "");
    harness.append("app.log", line("2"));
    harness.finish();
    harness.write("app.log.1", copy);
    harness.write("app.log", banner + &line("3"));
    harness.finish();
    harness.expect(&["1", "2", "3"], &[]);
}

#[test]
fn a_later_file_with_the_same_banner_is_not_taken_for_that_copy_either() {
    // Each envelope lies past the last of the head's checksums.
    let banner = "-".repeat(2047) + "\n";
    let mut harness = TailerHarness::new(&["app.log"]);
    harness.append("app.log", banner.clone() + &line("1"));
    let copy = harness.bytes("app.log");
    harness.append("app.log", line("2"));
    harness.make_old("app.log");
    harness.catch_up();
    harness.write("app.log.2", copy);
    harness.write("app.log.1", banner.clone() + &line("3"));
    harness.write("app.log", banner + &line("4"));
    harness.catch_up();
    harness.expect(&["1", "2", "3", "4"], &[]);
}

#[test]
fn a_file_that_was_truncated_and_renamed_is_not_taken_for_a_copy_of_itself() {
    // The two runs differ only past the last of the head's checksums that the shorter reaches.
    let banner = "-".repeat(2047) + "\n";
    let mut harness = TailerHarness::new(&["app.log"]);
    harness.write("app.log", banner.clone() + &line("1") + &line("2"));
    harness.finish();
    harness.write("app.log", banner + &line("3"));
    harness.rename("app.log", "app.log.1");
    harness.append("app.log", line("4"));
    harness.finish();
    harness.expect(&["1", "2", "3", "4"], &[(Truncation, 1)]);
}

#[test]
fn a_live_file_that_is_compressed_and_decompressed_again_continues_at_its_offset() {
    running_and_stopped(&["app.log*"], |harness, read| {
        harness.append("app.log", line("1"));
        read(harness);
        let bytes = harness.bytes("app.log");
        harness.write("app.log.gz", gzip(&bytes));
        harness.remove("app.log");
        read(harness);
        harness.write("app.log", bytes);
        harness.append("app.log", line("2"));
        harness.remove("app.log.gz");
        read(harness);
        harness.expect(&["1", "2"], &[]);
    });
}

#[test]
fn generations_rotated_into_an_olddir_are_read_and_its_preexisting_files_are_not() {
    let rotators: [fn(&TailerHarness, &str); 3] = [
        |harness, to| harness.rename("app.log", to),
        |harness, to| {
            harness.write(to, harness.bytes("app.log"));
            harness.write("app.log", "");
        },
        |harness, to| {
            harness.write(&format!("{to}.gz"), gzip(&harness.bytes("app.log")));
            harness.remove("app.log");
        },
    ];
    for rotate in rotators {
        running_and_stopped(&["app.log"], |harness, read| {
            harness.append("old/app.log-20261201", line("preexisting"));
            harness.make_old("old/app.log-20261201");
            harness.append("app.log", line("1"));
            read(harness);
            for ids in [["2", "3"], ["4", "5"]] {
                for id in ids {
                    harness.append("app.log", line(id));
                    rotate(harness, &format!("old/app.log-2026120{id}"));
                }
                read(harness);
            }
            harness.append("app.log", line("6"));
            read(harness);
            harness.expect(&["1", "2", "3", "4", "5", "6"], &[]);
        });
    }
}

#[test]
fn another_log_of_the_same_name_in_a_directory_below_is_left_alone() {
    let mut harness = TailerHarness::new(&["app.log"]);
    harness.append("app.log", "starting up\n");
    harness.append("worker/app.log.1", "starting up\n".to_owned() + &line("theirs"));
    harness.append("worker/app.log", "starting up\n");
    harness.catch_up();
    harness.remove("app.log");
    harness.wait(limits::IDLE_TIMEOUT);
    harness.expect(&[], &[]);
}
