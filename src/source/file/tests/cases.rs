//! Particular things that happen to files, most of which the model does not try.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::symlink;

use super::{Rig, gzip, limits, line, running_and_stopped};
use crate::health::SourceState;
use crate::model::FaultKind::{Abandoned, Damaged, Gap, Truncation};

fn halves(id: &str) -> (String, String) {
    let mut first = line(id);
    let second = first.split_off(first.find("\"message").unwrap());
    (first, second)
}

#[test]
fn files_with_the_same_bytes_are_each_read() {
    running_and_stopped(&["*.log"], |rig, read| {
        for name in ["worker.log", "worker-1.log", "worker-2.log"] {
            rig.append(name, line("same"));
        }
        read(rig);
        rig.remove("worker-2.log");
        rig.append("worker-3.log", line("same"));
        read(rig);
        rig.expect(&["same"; 4], &[]);
    });
}

#[test]
fn generations_with_the_same_bytes_are_each_read() {
    running_and_stopped(&["app.log"], |rig, read| {
        for day in 1..=3 {
            rig.append("app.log", line("daily"));
            read(rig);
            rig.write(&format!("app.log-2026122{day}.gz"), gzip(&rig.bytes("app.log")));
            rig.remove("app.log");
            read(rig);
        }
        rig.expect(&["daily"; 3], &[]);
    });
}

#[test]
fn a_rerun_that_prints_the_same_error_into_a_new_file_is_stored_again() {
    let mut rig = Rig::new(&["job.log"]);
    rig.append("job.log", line("again"));
    rig.catch_up();
    rig.remove("job.log");
    rig.append("job.log", line("again"));
    let later = std::time::SystemTime::now() + limits::LINGER;
    File::open(rig.path("job.log")).unwrap().set_modified(later).unwrap();
    rig.wait(limits::LINGER);
    rig.expect(&["again"; 2], &[]);
}

#[test]
fn a_copy_that_missed_the_last_write_is_not_read_again() {
    running_and_stopped(&["app.log*"], |rig, read| {
        rig.append("app.log", line("1"));
        rig.write("app.log.1", rig.bytes("app.log"));
        rig.append("app.log", line("2"));
        read(rig);
        rig.write("app.log", line("3"));
        read(rig);
        rig.write("app.log.1.gz", gzip(&rig.bytes("app.log.1")));
        rig.remove("app.log.1");
        read(rig);
        read(rig);
        rig.expect(&["1", "2", "3"], &[]);
    });
}

#[test]
fn a_file_replaced_by_a_longer_copy_goes_on_where_it_was() {
    running_and_stopped(&["app.log"], |rig, read| {
        rig.append("app.log", line("1"));
        read(rig);
        rig.append(".sync", line("1") + &line("2"));
        rig.rename(".sync", "app.log");
        read(rig);
        rig.expect(&["1", "2"], &[]);
    });
}

#[test]
fn a_restored_directory_repeats_nothing() {
    let mut rig = Rig::new(&["logs/*"]);
    rig.append("logs/app.log.1.gz", gzip(line("1").as_bytes()));
    rig.append("logs/app.log", line("2"));
    rig.finish();
    rig.rename("logs", "backup");
    rig.finish();
    rig.now += limits::LATE_COPY;
    for name in ["app.log.1.gz", "app.log"] {
        let (from, to) = (format!("backup/{name}"), format!("logs/{name}"));
        rig.append(&to, rig.bytes(&from));
        let time = rig.path(&from).metadata().unwrap().modified().unwrap();
        File::open(rig.path(&to)).unwrap().set_modified(time).unwrap();
    }
    rig.finish();
    rig.expect(&["1", "2"], &[]);
}

#[test]
fn a_rewrite_behind_the_same_banner_is_caught_by_the_bytes_before_the_offset() {
    running_and_stopped(&["app.log"], |rig, read| {
        let banner = "the same start\n".repeat(limits::HEAD_BYTES / 10);
        rig.write("app.log", banner.clone() + &line("1"));
        read(rig);
        rig.write("app.log", banner + &line("2") + &line("3"));
        read(rig);
        rig.expect(&["1", "2", "3"], &[(Truncation, 1)]);
    });
}

#[test]
fn what_was_rotated_before_the_first_run_is_read_only_once_a_pattern_names_it() {
    let mut rig = Rig::new(&["app.log"]);
    rig.append("app.log.2.gz", gzip(line("older").as_bytes()));
    rig.append("app.log.1", line("old"));
    rig.append("app.log", line("1"));
    rig.finish();
    rig.rename("app.log.2.gz", "app.log.3.gz");
    rig.write("app.log.2.gz", gzip(&rig.bytes("app.log.1")));
    rig.rename("app.log", "app.log.1");
    rig.append("app.log", line("2"));
    rig.finish();
    rig.expect(&["1", "2"], &[]);
    rig.patterns = vec!["app.log*".into()];
    rig.finish();
    rig.expect(&["1", "2", "older", "old"], &[]);
}

#[test]
fn a_neighbour_that_no_pattern_names_is_left_alone() {
    running_and_stopped(&["worker.log"], |rig, read| {
        rig.append("worker.log", line("1"));
        read(rig);
        for name in ["worker-1.log", "worker.2.log", "worker.log.lock", "worker.err"] {
            rig.append(name, line(name));
        }
        read(rig);
        rig.expect(&["1"], &[]);
    });
}

#[test]
fn other_names_for_a_rotated_file_are_found() {
    for name in ["previous.txt", "app-1.log", "app.log.backup"] {
        running_and_stopped(&["app.log"], |rig, read| {
            rig.append("app.log", line("1"));
            read(rig);
            rig.append("app.log", line("2"));
            rig.rename("app.log", name);
            rig.append("app.log", line("3"));
            read(rig);
            rig.expect(&["1", "2", "3"], &[]);
        });
    }
}

#[test]
fn an_archive_in_another_matched_directory_is_the_same_generation() {
    running_and_stopped(&["**"], |rig, read| {
        rig.append("app.log", line("1"));
        read(rig);
        rig.append("app.log", line("2"));
        rig.append("old/app.log.1.gz", gzip(&rig.bytes("app.log")));
        rig.remove("app.log");
        read(rig);
        rig.expect(&["1", "2"], &[]);
    });
}

#[test]
fn a_backup_that_stays_is_never_read() {
    running_and_stopped(&["app.log*"], |rig, read| {
        rig.append("app.log", line("1"));
        read(rig);
        rig.write("app.log.20261220", rig.bytes("app.log"));
        read(rig);
        rig.append("app.log", line("2"));
        let later = std::time::SystemTime::now() + limits::LINGER;
        File::open(rig.path("app.log")).unwrap().set_modified(later).unwrap();
        rig.rename("app.log", "app.log.1");
        rig.append("app.log", line("3"));
        read(rig);
        rig.expect(&["1", "2", "3"], &[]);
    });
}

#[test]
fn an_envelope_is_joined_across_a_swap_of_the_link() {
    running_and_stopped(&["current"], |rig, read| {
        let (first, second) = halves("1");
        rig.append("pod/0.log", first);
        symlink("pod/0.log", rig.path("current")).unwrap();
        read(rig);
        rig.append("pod/1.log", second);
        rig.remove("current");
        symlink("pod/1.log", rig.path("current")).unwrap();
        read(rig);
        rig.expect(&["1"], &[]);
    });
}

#[test]
fn a_target_that_was_rotated_in_and_left_between_two_looks_is_read() {
    running_and_stopped(&["current"], |rig, read| {
        rig.append("pod/0.log", line("1"));
        symlink("pod/0.log", rig.path("current")).unwrap();
        read(rig);
        for id in ["2", "3"] {
            rig.rename("pod/0.log", &format!("pod/0.log.20261220-00000{id}"));
            rig.append("pod/0.log", line(id));
        }
        rig.append("pod/1.log", line("4"));
        rig.remove("current");
        symlink("pod/1.log", rig.path("current")).unwrap();
        read(rig);
        rig.expect(&["1", "2", "3", "4"], &[]);
    });
}

#[test]
fn a_writer_may_finish_its_envelope_in_the_renamed_file() {
    let mut rig = Rig::new(&["app.log"]);
    let (first, second) = halves("1");
    rig.append("app.log", first);
    rig.now = jiff::Timestamp::try_from(rig.path("app.log").metadata().unwrap().modified().unwrap()).unwrap();
    rig.catch_up();
    rig.rename("app.log", "app.log.1");
    rig.append("app.log", line("2"));
    rig.catch_up();
    rig.append("app.log.1", second);
    rig.catch_up();
    rig.append("app.log.1", line("3"));
    rig.catch_up();
    rig.expect(&["1", "2", "3"], &[]);
}

#[test]
fn an_envelope_is_joined_across_a_file_that_is_deleted_and_made_again() {
    let mut rig = Rig::new(&["app.log"]);
    let (first, second) = halves("1");
    rig.append("app.log", first);
    rig.catch_up();
    rig.remove("app.log");
    rig.append("app.log", second);
    rig.wait(limits::LINGER);
    rig.expect(&["1"], &[]);
}

#[test]
fn a_deleted_file_is_drained_and_closed_and_its_torn_end_is_damaged() {
    let mut rig = Rig::new(&["app.log"]);
    rig.append("app.log", line("1"));
    rig.catch_up();
    let mut writer = File::options().append(true).open(rig.path("app.log")).unwrap();
    rig.remove("app.log");
    rig.catch_up();
    writer.write_all((line("2") + &halves("3").0).as_bytes()).unwrap();
    rig.wait(limits::LINGER);
    rig.expect(&["1", "2", "damaged"], &[(Damaged, 1)]);
    assert!(rig.errd().0.logs[0].generations[0].handle.is_none());
    assert!(rig.health.snapshot().sources.is_empty());
}

#[test]
fn a_deleted_file_is_given_up_and_counted_if_the_store_stays_blocked() {
    let mut rig = Rig::new(&["app.log"]);
    rig.append("app.log", line("1"));
    rig.catch_up();
    rig.append("app.log", line("2"));
    rig.remove("app.log");
    for (wait, is_open) in [(limits::LINGER, true), (limits::LINGER, true), (limits::ABANDON_AFTER, false)] {
        rig.now += wait;
        let (tailer, desk) = rig.errd();
        tailer.survey(desk);
        tailer.abandon_deleted(desk);
        assert_eq!(tailer.logs[0].generations[0].handle.is_some(), is_open);
    }
    assert_eq!(rig.health.snapshot().faults.count(Abandoned), 1);
    rig.catch_up();
    rig.expect(&["1"], &[]);
}

#[test]
fn a_generation_that_went_while_errd_was_down_is_counted() {
    let mut rig = Rig::new(&["app.log"]);
    rig.append("app.log", line("1") + &halves("2").0);
    rig.finish();
    rig.append("new", halves("3").1 + &line("4"));
    rig.rename("new", "app.log");
    rig.finish();
    rig.expect(&["1", "4"], &[(Gap, 1)]);
}

#[test]
fn an_archive_is_read_as_it_grows_and_counted_if_it_stays_cut() {
    let mut rig = Rig::new(&["app.log.gz"]);
    let ids: Vec<_> = (0..300).map(|n| format!("id{}", n * 7919)).collect();
    let packed = gzip(ids.iter().map(|id| line(id)).collect::<String>().as_bytes());
    let (first, second) = packed.split_at(packed.len() / 2);
    rig.append("app.log.gz", first);
    rig.wait(limits::LINGER);
    assert!((1..300).contains(&rig.records.len()));
    rig.kill();
    rig.append("app.log.gz", second);
    rig.catch_up();
    rig.expect(&ids.iter().map(String::as_str).collect::<Vec<_>>(), &[(Gap, 1)]);
    assert!(rig.health.snapshot().sources.values().map(|it| it.state).eq([SourceState::Finished]));
}

#[test]
fn a_half_written_archive_whose_original_has_gone_is_waited_for() {
    for read_before in [10, 290] {
        let mut rig = Rig::new(&["app.log*"]);
        let ids: Vec<_> = (0..301).map(|n| format!("id{}", n * 7919)).collect();
        let lines: Vec<_> = ids.iter().map(|id| line(id)).collect();
        rig.append("app.log", lines[..read_before].concat());
        rig.finish();
        let packed = gzip(lines[..300].concat().as_bytes());
        let (first, second) = packed.split_at(packed.len() / 2);
        rig.append("app.log.1.gz", first);
        rig.write("app.log", &lines[300]);
        rig.catch_up();
        rig.append("app.log.1.gz", second);
        rig.wait(limits::LINGER);
        let mut wanted: Vec<_> = ids.iter().map(String::as_str).collect();
        wanted.sort_unstable();
        rig.records.sort_by_key(|record| record.request_ids().collect::<String>());
        rig.expect(&wanted, &[]);
    }
}

#[test]
fn a_generation_that_ages_out_does_not_take_a_new_one_with_the_same_bytes_for_itself() {
    let mut rig = Rig::new(&["app.log*"]);
    rig.append("app.log.2", line("daily"));
    rig.append("app.log", "");
    rig.finish();
    rig.write("app.log.1.gz", gzip(line("daily").as_bytes()));
    rig.remove("app.log.2");
    rig.finish();
    rig.expect(&["daily"; 2], &[]);
}

#[test]
fn a_run_on_other_files_forgets_nothing_and_a_moved_file_takes_its_new_name() {
    let mut rig = Rig::new(&["a/x.log"]);
    rig.append("a/x.log", line("1"));
    rig.append("b.log", line("2"));
    rig.finish();
    rig.patterns = vec!["b.log".into()];
    rig.wait(limits::FORGET_AFTER);
    rig.finish();
    rig.rename("a", "c");
    rig.append("c/x.log", line("3"));
    rig.patterns = vec!["c".into()];
    rig.finish();
    rig.expect(&["1", "2", "3"], &[]);
    assert!(rig.records[2].origin.source.ends_with("c/x.log"));
}

#[test]
fn checkpoints_are_small_hold_no_input_and_go_after_their_file() {
    let mut rig = Rig::new(&["*.log"]);
    rig.append("app.log", line("1").repeat(500) + "{\"ok\": false, \"secret\": \"hunter2");
    rig.finish();
    for value in rig.checkpoints.values() {
        assert!(value.len() < 512 && !String::from_utf8_lossy(value).contains("hunter2"));
    }
    rig.remove("app.log");
    rig.wait(limits::FORGET_AFTER);
    assert_eq!(rig.checkpoints.len(), 1, "only the pattern's is left");
}

#[test]
fn text_without_errors_is_not_committed_at_once() {
    let mut rig = Rig::new(&["app.log"]);
    rig.append("app.log", line("1"));
    rig.catch_up();
    let before = rig.checkpoints.clone();
    rig.append("app.log", "all is well\n");
    rig.catch_up();
    assert_eq!(rig.checkpoints, before);
    rig.wait(limits::QUIET_CHECKPOINT);
    assert_ne!(rig.checkpoints, before);
}

#[test]
fn a_busy_file_does_not_starve_a_quiet_one() {
    let mut rig = Rig::new(&["*.log"]);
    for name in ["a.log", "c.log"] {
        rig.append(name, "nothing to see here\n".repeat(limits::BATCH_READ_BYTES / 20));
    }
    rig.append("b.log", line("quiet"));
    let (tailer, desk) = rig.errd();
    assert!(tailer.read(desk));
    rig.commit();
    rig.expect(&["quiet"], &[]);
    let lags: Vec<_> =
        rig.health.snapshot().sources.values().map(|it| (it.state, it.lag_bytes > 0)).collect();
    let (behind, level) = ((SourceState::Reading, true), (SourceState::Following, false));
    assert_eq!(lags, [behind, level, behind]);
}

#[test]
fn a_name_need_not_be_utf8() {
    let mut rig = Rig::new(&["*.log"]);
    let name: &std::ffi::OsStr = std::os::unix::ffi::OsStrExt::from_bytes(b"caf\xe9.log");
    fs::write(rig.root.path().join(name), line("1")).unwrap();
    rig.finish();
    rig.finish();
    rig.expect(&["1"], &[]);
}
