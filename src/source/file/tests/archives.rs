//! Archives in each format. The model test rotates into all of them too.

use super::{SUFFIXES, TailerHarness, compress, limits, line, running_and_stopped};
use crate::health::SourceState;

#[test]
fn the_unread_end_of_a_generation_comes_from_its_archive() {
    for suffix in SUFFIXES {
        running_and_stopped(&["app.log"], |harness, read| {
            harness.append("app.log", line("1"));
            read(harness);
            harness
                .write(&format!("app.log.2{suffix}"), compress(suffix, (line("1") + &line("2")).as_bytes()));
            harness.write(&format!("app.log.1{suffix}"), compress(suffix, line("3").as_bytes()));
            harness.write("app.log", line("4"));
            read(harness);
            harness.expect(&["1", "2", "3", "4"], &[]);
        });
    }
}

#[test]
fn only_one_large_archive_is_open_and_an_older_one_of_the_same_log_can_take_its_place() {
    let mut harness = TailerHarness::new(&["*"]);
    let filler = "nothing to see here\n".repeat(limits::BATCH_READ_BYTES / 20 + 1);
    harness.append("a.log", line("live"));
    harness.write("a.log.1.zst", compress(".zst", (filler + &line("newer")).as_bytes()));
    let (tailer, context) = harness.errd();
    assert!(tailer.read(context));
    harness.commit();

    harness.write("b.log.zst", compress(".zst", line("other").as_bytes()));
    let (tailer, context) = harness.errd();
    tailer.rescan(context);
    assert!(!context.fd_budget.has_room_for_archive());
    harness.write("a.log.2.zst", compress(".zst", line("older").as_bytes()));
    harness.catch_up();
    let mut ids = harness.ids();
    ids.sort_unstable();
    assert_eq!(ids, ["live", "newer", "older", "other"]);
}

#[test]
fn an_archive_that_gives_no_bytes_is_unreadable_and_is_read_if_it_is_completed() {
    let mut harness = TailerHarness::new(&["app.log.bz2"]);
    let bytes = compress(".bz2", line("1").as_bytes());
    let (first, second) = bytes.split_at(bytes.len() / 2);
    harness.append("app.log.bz2", first);
    harness.wait(limits::IDLE_TIMEOUT * 10);
    assert!(
        harness.health.snapshot().sources.values().map(|status| status.state).eq([SourceState::Unreadable])
    );
    harness.append("app.log.bz2", second);
    harness.catch_up();
    harness.expect(&["1"], &[]);
}
