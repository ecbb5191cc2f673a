//! Which of several files is the one that a generation went to.

use super::{Rig, gzip, limits, line, running_and_stopped};
use crate::model::FaultKind::Truncation;

#[test]
fn an_earlier_file_with_only_the_banner_is_not_taken_for_a_copy_that_missed_the_last_write() {
    let banner = "starting up with the usual settings\n".repeat(3);
    let mut rig = Rig::new(&["app.log"]);
    rig.append("app.log", &banner);
    rig.catch_up();
    rig.write("app.log.2", &banner);
    rig.append("app.log", line("1"));
    rig.catch_up();
    let copy = rig.bytes("app.log");
    rig.write("app.log.1", "");
    rig.append("app.log", line("2"));
    rig.finish();
    rig.write("app.log.1", copy);
    rig.write("app.log", banner + &line("3"));
    rig.finish();
    rig.expect(&["1", "2", "3"], &[]);
}

#[test]
fn a_later_file_with_the_same_banner_is_not_taken_for_that_copy_either() {
    // Each envelope lies past the last of the head's checksums.
    let banner = "-".repeat(2047) + "\n";
    let mut rig = Rig::new(&["app.log"]);
    rig.append("app.log", banner.clone() + &line("1"));
    let copy = rig.bytes("app.log");
    rig.append("app.log", line("2"));
    rig.make_old("app.log");
    rig.catch_up();
    rig.write("app.log.2", copy);
    rig.write("app.log.1", banner.clone() + &line("3"));
    rig.write("app.log", banner + &line("4"));
    rig.catch_up();
    rig.expect(&["1", "2", "3", "4"], &[]);
}

#[test]
fn a_file_that_was_emptied_and_renamed_is_not_taken_for_a_copy_of_itself() {
    // The two runs differ only past the last of the head's checksums that the shorter reaches.
    let banner = "-".repeat(2047) + "\n";
    let mut rig = Rig::new(&["app.log"]);
    rig.write("app.log", banner.clone() + &line("1") + &line("2"));
    rig.finish();
    rig.write("app.log", banner + &line("3"));
    rig.rename("app.log", "app.log.1");
    rig.append("app.log", line("4"));
    rig.finish();
    rig.expect(&["1", "2", "3", "4"], &[(Truncation, 1)]);
}

#[test]
fn a_live_file_that_is_packed_and_unpacked_again_goes_on_where_it_was() {
    running_and_stopped(&["app.log*"], |rig, read| {
        rig.append("app.log", line("1"));
        read(rig);
        let bytes = rig.bytes("app.log");
        rig.write("app.log.gz", gzip(&bytes));
        rig.remove("app.log");
        read(rig);
        rig.write("app.log", bytes);
        rig.append("app.log", line("2"));
        rig.remove("app.log.gz");
        read(rig);
        rig.expect(&["1", "2"], &[]);
    });
}

#[test]
fn generations_that_were_rotated_into_a_directory_below_are_read_and_its_history_is_not() {
    let rotators: [fn(&Rig, &str); 3] = [
        |rig, to| rig.rename("app.log", to),
        |rig, to| {
            rig.write(to, rig.bytes("app.log"));
            rig.write("app.log", "");
        },
        |rig, to| {
            rig.write(&format!("{to}.gz"), gzip(&rig.bytes("app.log")));
            rig.remove("app.log");
        },
    ];
    for rotate in rotators {
        running_and_stopped(&["app.log"], |rig, read| {
            rig.append("old/app.log-20261201", line("history"));
            rig.make_old("old/app.log-20261201");
            rig.append("app.log", line("1"));
            read(rig);
            for ids in [["2", "3"], ["4", "5"]] {
                for id in ids {
                    rig.append("app.log", line(id));
                    rotate(rig, &format!("old/app.log-2026120{id}"));
                }
                read(rig);
            }
            rig.append("app.log", line("6"));
            read(rig);
            rig.expect(&["1", "2", "3", "4", "5", "6"], &[]);
        });
    }
}

#[test]
fn another_log_of_the_same_name_in_a_directory_below_is_left_alone() {
    let mut rig = Rig::new(&["app.log"]);
    rig.append("app.log", "starting up\n");
    rig.append("worker/app.log.1", "starting up\n".to_owned() + &line("theirs"));
    rig.append("worker/app.log", "starting up\n");
    rig.catch_up();
    rig.remove("app.log");
    rig.wait(limits::LINGER);
    rig.expect(&[], &[]);
}
