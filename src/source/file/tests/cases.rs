//! Specific things that happen to files, most of which the random model test does not cover.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::symlink;

use super::{TailerHarness, gzip, limits, line, running_and_stopped};
use crate::health::SourceState;
use crate::model::FaultKind::{Abandoned, Damaged, Gap, Truncation};

/// One envelope, split in two.
fn halves(id: &str) -> (String, String) {
    let mut first = line(id);
    let second = first.split_off(first.find("\"message").unwrap());
    (first, second)
}

#[test]
fn files_with_the_same_bytes_are_each_read() {
    running_and_stopped(&["*.log"], |harness, read| {
        for name in ["worker.log", "worker-1.log", "worker-2.log"] {
            harness.append(name, line("same"));
        }
        read(harness);
        harness.remove("worker-2.log");
        harness.append("worker-3.log", line("same"));
        read(harness);
        harness.expect(&["same"; 4], &[]);
    });
}

#[test]
fn generations_with_the_same_bytes_are_each_read() {
    running_and_stopped(&["app.log"], |harness, read| {
        for day in 1..=3 {
            harness.append("app.log", line("daily"));
            read(harness);
            harness.write(&format!("app.log-2026122{day}.gz"), gzip(&harness.bytes("app.log")));
            harness.remove("app.log");
            read(harness);
        }
        harness.expect(&["daily"; 3], &[]);
    });
}

#[test]
fn a_rerun_that_prints_the_same_error_into_a_new_file_is_stored_again() {
    let mut harness = TailerHarness::new(&["job.log"]);
    harness.append("job.log", line("again"));
    harness.catch_up();
    harness.remove("job.log");
    harness.append("job.log", line("again"));
    let later = std::time::SystemTime::now() + limits::IDLE_TIMEOUT;
    File::open(harness.path("job.log")).unwrap().set_modified(later).unwrap();
    harness.wait(limits::IDLE_TIMEOUT);
    harness.expect(&["again"; 2], &[]);
}

#[test]
fn a_copy_that_missed_the_last_write_is_not_read_again() {
    running_and_stopped(&["app.log*"], |harness, read| {
        harness.append("app.log", line("1"));
        harness.write("app.log.1", harness.bytes("app.log"));
        harness.append("app.log", line("2"));
        read(harness);
        harness.write("app.log", line("3"));
        read(harness);
        harness.write("app.log.1.gz", gzip(&harness.bytes("app.log.1")));
        harness.remove("app.log.1");
        read(harness);
        read(harness);
        harness.expect(&["1", "2", "3"], &[]);
    });
}

#[test]
fn a_file_replaced_by_a_longer_copy_continues_at_its_offset() {
    running_and_stopped(&["app.log"], |harness, read| {
        harness.append("app.log", line("1"));
        read(harness);
        harness.append(".sync", line("1") + &line("2"));
        harness.rename(".sync", "app.log");
        read(harness);
        harness.expect(&["1", "2"], &[]);
    });
}

#[test]
fn a_restored_directory_repeats_nothing() {
    let mut harness = TailerHarness::new(&["logs/*"]);
    harness.append("logs/app.log.1.gz", gzip(line("1").as_bytes()));
    harness.append("logs/app.log", line("2"));
    harness.finish();
    harness.rename("logs", "backup");
    harness.finish();
    harness.now += limits::LATE_COPY;
    for name in ["app.log.1.gz", "app.log"] {
        let from = format!("backup/{name}");
        let to = format!("logs/{name}");
        harness.append(&to, harness.bytes(&from));
        let time = harness.path(&from).metadata().unwrap().modified().unwrap();
        File::open(harness.path(&to)).unwrap().set_modified(time).unwrap();
    }
    harness.finish();
    harness.expect(&["1", "2"], &[]);
}

#[test]
fn a_rewrite_behind_the_same_banner_is_caught_by_the_bytes_before_the_offset() {
    running_and_stopped(&["app.log"], |harness, read| {
        let banner = "the same start\n".repeat(limits::HEAD_BYTES / 10);
        harness.write("app.log", banner.clone() + &line("1"));
        read(harness);
        harness.write("app.log", banner + &line("2") + &line("3"));
        read(harness);
        harness.expect(&["1", "2", "3"], &[(Truncation, 1)]);
    });
}

#[test]
fn what_was_rotated_before_the_first_run_is_read_only_once_a_pattern_names_it() {
    let mut harness = TailerHarness::new(&["app.log"]);
    harness.append("app.log.2.gz", gzip(line("older").as_bytes()));
    harness.append("app.log.1", line("old"));
    harness.append("app.log", line("1"));
    harness.finish();
    harness.rename("app.log.2.gz", "app.log.3.gz");
    harness.write("app.log.2.gz", gzip(&harness.bytes("app.log.1")));
    harness.rename("app.log", "app.log.1");
    harness.append("app.log", line("2"));
    harness.finish();
    harness.expect(&["1", "2"], &[]);
    harness.patterns = vec!["app.log*".into()];
    harness.finish();
    harness.expect(&["1", "2", "older", "old"], &[]);
}

#[test]
fn a_neighbour_that_no_pattern_names_is_left_alone() {
    running_and_stopped(&["worker.log"], |harness, read| {
        harness.append("worker.log", line("1"));
        read(harness);
        for name in ["worker-1.log", "worker.2.log", "worker.log.lock", "worker.err"] {
            harness.append(name, line(name));
        }
        read(harness);
        harness.expect(&["1"], &[]);
    });
}

#[test]
fn other_names_for_a_rotated_file_are_found() {
    for name in ["previous.txt", "app-1.log", "app.log.backup"] {
        running_and_stopped(&["app.log"], |harness, read| {
            harness.append("app.log", line("1"));
            read(harness);
            harness.append("app.log", line("2"));
            harness.rename("app.log", name);
            harness.append("app.log", line("3"));
            read(harness);
            harness.expect(&["1", "2", "3"], &[]);
        });
    }
}

#[test]
fn an_archive_in_another_matched_directory_is_the_same_generation() {
    running_and_stopped(&["**"], |harness, read| {
        harness.append("app.log", line("1"));
        read(harness);
        harness.append("app.log", line("2"));
        harness.append("old/app.log.1.gz", gzip(&harness.bytes("app.log")));
        harness.remove("app.log");
        read(harness);
        harness.expect(&["1", "2"], &[]);
    });
}

#[test]
fn a_backup_that_stays_is_never_read() {
    running_and_stopped(&["app.log*"], |harness, read| {
        harness.append("app.log", line("1"));
        read(harness);
        harness.write("app.log.20261220", harness.bytes("app.log"));
        read(harness);
        harness.append("app.log", line("2"));
        let later = std::time::SystemTime::now() + limits::IDLE_TIMEOUT;
        File::open(harness.path("app.log")).unwrap().set_modified(later).unwrap();
        harness.rename("app.log", "app.log.1");
        harness.append("app.log", line("3"));
        read(harness);
        harness.expect(&["1", "2", "3"], &[]);
    });
}

#[test]
fn an_envelope_is_joined_across_a_swap_of_the_link() {
    running_and_stopped(&["current"], |harness, read| {
        let (first, second) = halves("1");
        harness.append("pod/0.log", first);
        symlink("pod/0.log", harness.path("current")).unwrap();
        read(harness);
        harness.append("pod/1.log", second);
        harness.remove("current");
        symlink("pod/1.log", harness.path("current")).unwrap();
        read(harness);
        harness.expect(&["1"], &[]);
    });
}

#[test]
fn a_target_that_was_rotated_in_and_left_between_two_rescans_is_read() {
    running_and_stopped(&["current"], |harness, read| {
        harness.append("pod/0.log", line("1"));
        symlink("pod/0.log", harness.path("current")).unwrap();
        read(harness);
        for id in ["2", "3"] {
            harness.rename("pod/0.log", &format!("pod/0.log.20261220-00000{id}"));
            harness.append("pod/0.log", line(id));
        }
        harness.append("pod/1.log", line("4"));
        harness.remove("current");
        symlink("pod/1.log", harness.path("current")).unwrap();
        read(harness);
        harness.expect(&["1", "2", "3", "4"], &[]);
    });
}

#[test]
fn a_writer_may_finish_its_envelope_in_the_renamed_file() {
    let mut harness = TailerHarness::new(&["app.log"]);
    let (first, second) = halves("1");
    harness.append("app.log", first);
    harness.now =
        jiff::Timestamp::try_from(harness.path("app.log").metadata().unwrap().modified().unwrap()).unwrap();
    harness.catch_up();
    harness.rename("app.log", "app.log.1");
    harness.append("app.log", line("2"));
    harness.catch_up();
    harness.append("app.log.1", second);
    harness.catch_up();
    harness.append("app.log.1", line("3"));
    harness.catch_up();
    harness.expect(&["1", "2", "3"], &[]);
}

#[test]
fn an_envelope_is_joined_across_a_file_that_is_deleted_and_made_again() {
    let mut harness = TailerHarness::new(&["app.log"]);
    let (first, second) = halves("1");
    harness.append("app.log", first);
    harness.catch_up();
    harness.remove("app.log");
    harness.append("app.log", second);
    harness.wait(limits::IDLE_TIMEOUT);
    harness.expect(&["1"], &[]);
}

#[test]
fn a_deleted_file_is_drained_and_closed_and_its_unfinished_envelope_is_damaged() {
    let mut harness = TailerHarness::new(&["app.log"]);
    harness.append("app.log", line("1"));
    harness.catch_up();
    let mut writer = File::options().append(true).open(harness.path("app.log")).unwrap();
    harness.remove("app.log");
    harness.catch_up();
    writer.write_all((line("2") + &halves("3").0).as_bytes()).unwrap();
    harness.wait(limits::IDLE_TIMEOUT);
    harness.expect(&["1", "2", "damaged"], &[(Damaged, 1)]);
    assert!(!harness.errd().0.logs()[0].generations()[0].is_open());
    assert!(harness.health.snapshot().sources.is_empty());
}

#[test]
fn a_deleted_file_is_abandoned_and_counted_if_the_store_stays_blocked() {
    let mut harness = TailerHarness::new(&["app.log"]);
    harness.append("app.log", line("1"));
    harness.catch_up();
    harness.append("app.log", line("2"));
    harness.remove("app.log");
    for (wait, is_open) in
        [(limits::IDLE_TIMEOUT, true), (limits::IDLE_TIMEOUT, true), (limits::ABANDON_AFTER, false)]
    {
        harness.now += wait;
        let (tailer, context) = harness.errd();
        tailer.rescan(context);
        tailer.abandon_deleted(context);
        assert_eq!(tailer.logs()[0].generations()[0].is_open(), is_open);
    }
    assert_eq!(harness.health.snapshot().faults.count(Abandoned), 1);
    harness.catch_up();
    harness.expect(&["1"], &[]);
}

#[test]
fn a_generation_that_disappeared_while_errd_was_down_is_counted() {
    let mut harness = TailerHarness::new(&["app.log"]);
    harness.append("app.log", line("1") + &halves("2").0);
    harness.finish();
    harness.append("new", halves("3").1 + &line("4"));
    harness.rename("new", "app.log");
    harness.finish();
    harness.expect(&["1", "4"], &[(Gap, 1)]);
}

#[test]
fn an_archive_is_read_as_it_grows_and_counted_if_it_stays_incomplete() {
    let mut harness = TailerHarness::new(&["app.log.gz"]);
    let ids: Vec<_> = (0..300).map(|n| format!("id{}", n * 7919)).collect();
    let compressed = gzip(ids.iter().map(|id| line(id)).collect::<String>().as_bytes());
    let (first, second) = compressed.split_at(compressed.len() / 2);
    harness.append("app.log.gz", first);
    harness.wait(limits::IDLE_TIMEOUT);
    assert!((1..300).contains(&harness.records.len()));
    harness.kill();
    harness.append("app.log.gz", second);
    harness.catch_up();
    harness.expect(&ids.iter().map(String::as_str).collect::<Vec<_>>(), &[(Gap, 1)]);
    assert!(
        harness.health.snapshot().sources.values().map(|status| status.state).eq([SourceState::Finished])
    );
}

#[test]
fn a_half_written_archive_whose_original_has_gone_is_waited_for() {
    for read_before in [10, 290] {
        let mut harness = TailerHarness::new(&["app.log*"]);
        let ids: Vec<_> = (0..301).map(|n| format!("id{}", n * 7919)).collect();
        let lines: Vec<_> = ids.iter().map(|id| line(id)).collect();
        harness.append("app.log", lines[..read_before].concat());
        harness.finish();
        let compressed = gzip(lines[..300].concat().as_bytes());
        let (first, second) = compressed.split_at(compressed.len() / 2);
        harness.append("app.log.1.gz", first);
        harness.write("app.log", &lines[300]);
        harness.catch_up();
        harness.append("app.log.1.gz", second);
        harness.wait(limits::IDLE_TIMEOUT);
        let mut expected: Vec<_> = ids.iter().map(String::as_str).collect();
        expected.sort_unstable();
        harness.records.sort_by_key(|record| record.request_ids().collect::<String>());
        harness.expect(&expected, &[]);
    }
}

#[test]
fn a_new_generation_is_not_mistaken_for_a_deleted_one_with_the_same_bytes() {
    let mut harness = TailerHarness::new(&["app.log*"]);
    harness.append("app.log.2", line("daily"));
    harness.append("app.log", "");
    harness.finish();
    harness.write("app.log.1.gz", gzip(line("daily").as_bytes()));
    harness.remove("app.log.2");
    harness.finish();
    harness.expect(&["daily"; 2], &[]);
}

#[test]
fn a_run_on_other_files_forgets_nothing_and_a_moved_file_takes_its_new_name() {
    let mut harness = TailerHarness::new(&["a/x.log"]);
    harness.append("a/x.log", line("1"));
    harness.append("b.log", line("2"));
    harness.finish();
    harness.patterns = vec!["b.log".into()];
    harness.wait(limits::GONE_RETENTION);
    harness.finish();
    harness.rename("a", "c");
    harness.append("c/x.log", line("3"));
    harness.patterns = vec!["c".into()];
    harness.finish();
    harness.expect(&["1", "2", "3"], &[]);
    assert!(harness.records[2].origin.source.ends_with("c/x.log"));
}

#[test]
fn checkpoints_are_small_hold_no_input_and_expire_after_their_file_is_gone() {
    let mut harness = TailerHarness::new(&["*.log"]);
    harness.append("app.log", line("1").repeat(500) + "{\"ok\": false, \"secret\": \"hunter2");
    harness.finish();
    for value in harness.checkpoints.values() {
        assert!(value.len() < 512 && !String::from_utf8_lossy(value).contains("hunter2"));
    }
    harness.remove("app.log");
    harness.wait(limits::GONE_RETENTION);
    assert_eq!(harness.checkpoints.len(), 1, "only the pattern's is left");
}

#[test]
fn text_without_errors_is_not_committed_at_once() {
    let mut harness = TailerHarness::new(&["app.log"]);
    harness.append("app.log", line("1"));
    harness.catch_up();
    let before = harness.checkpoints.clone();
    harness.append("app.log", "all is well\n");
    harness.catch_up();
    assert_eq!(harness.checkpoints, before);
    harness.wait(limits::LAZY_FLUSH_INTERVAL);
    assert_ne!(harness.checkpoints, before);
}

#[test]
fn a_busy_file_does_not_starve_a_quiet_one() {
    let mut harness = TailerHarness::new(&["*.log"]);
    for name in ["a.log", "c.log"] {
        harness.append(name, "nothing to see here\n".repeat(limits::BATCH_READ_BYTES / 20));
    }
    harness.append("b.log", line("quiet"));
    let (tailer, context) = harness.errd();
    assert!(tailer.read(context));
    harness.commit();
    harness.expect(&["quiet"], &[]);
    let lags: Vec<_> = harness
        .health
        .snapshot()
        .sources
        .values()
        .map(|status| (status.state, status.lag_bytes > 0))
        .collect();
    let behind = (SourceState::Reading, true);
    let caught_up = (SourceState::Following, false);
    assert_eq!(lags, [behind, caught_up, behind]);
}

#[test]
fn a_name_need_not_be_utf8() {
    let mut harness = TailerHarness::new(&["*.log"]);
    let name: &std::ffi::OsStr = std::os::unix::ffi::OsStrExt::from_bytes(b"caf\xe9.log");
    fs::write(harness.root.path().join(name), line("1")).unwrap();
    harness.finish();
    harness.finish();
    harness.expect(&["1"], &[]);
}
