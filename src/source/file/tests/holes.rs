//! Files that grow before their data arrives, as on NFS.

use std::fs::File;
use std::os::unix::fs::FileExt;

use super::{TailerHarness, compress, envelope, limits, line, running_and_stopped};
use crate::health::SourceState;
use crate::model::FaultKind::{Damaged, Gap};

impl TailerHarness {
    /// Grows `app.log` by NULs. Returns the offset of the first.
    fn add_hole(&self, length: usize) -> u64 {
        self.append("app.log", "");
        let file = File::options().write(true).open(self.path("app.log")).unwrap();
        let start = file.metadata().unwrap().len();
        file.set_len(start + length as u64).unwrap();
        start
    }

    fn fill(&self, offset: u64, bytes: impl AsRef<[u8]>) {
        let file = File::options().write(true).open(self.path("app.log")).unwrap();
        file.write_all_at(bytes.as_ref(), offset).unwrap();
    }
}

/// Text to put before or after a hole, so that it falls inside or outside what the fingerprint covers.
fn paddings() -> [String; 2] {
    [String::new(), "nothing to see here\n".repeat(limits::CHUNK_BYTES / 20)]
}

#[test]
fn a_hole_at_the_end_is_waited_for_however_long_it_takes() {
    for padding in paddings() {
        running_and_stopped(&["app.log"], |harness, read| {
            let text = padding.clone() + &line("1") + &format!("{:#}\n", envelope("2"));
            let cuts = [0, text.len() - 200, text.len() - 50, text.len() - 1, text.len()];
            for cut in cuts.windows(2) {
                let hole = harness.add_hole(cut[1] - cut[0]);
                read(harness);
                read(harness);
                harness.fill(hole, &text[cut[0]..cut[1]]);
            }
            read(harness);
            harness.expect(&["1", "2"], &[]);
        });
    }
}

#[test]
fn space_that_is_reserved_and_then_given_back_is_not_a_truncation() {
    let mut harness = TailerHarness::new(&["app.log"]);
    let mut offset = harness.add_hole(limits::TURN_BYTES);
    for id in ["1", "2"] {
        harness.fill(offset, line(id));
        offset += line(id).len() as u64;
        harness.wait(limits::HOLE_WAIT);
    }
    let status = harness.health.snapshot().sources.into_values().next().unwrap();
    assert_eq!((status.state, status.read_bytes), (SourceState::Following, offset));
    File::options().write(true).open(harness.path("app.log")).unwrap().set_len(offset).unwrap();
    harness.finish();
    harness.expect(&["1", "2"], &[]);
}

#[test]
fn a_hole_in_the_middle_of_an_envelope_is_waited_for() {
    let mut harness = TailerHarness::new(&["app.log"]);
    let text = line("1") + &line("2");
    harness.append("app.log", &text[..50]);
    let hole = harness.add_hole(100);
    harness.append("app.log", &text[150..]);
    harness.wait(limits::HOLE_WAIT / 2);
    harness.fill(hole, &text[50..150]);
    harness.catch_up();
    harness.expect(&["1", "2"], &[]);
}

#[test]
fn a_hole_that_is_filled_after_errd_has_passed_it_is_read_once() {
    for before in paddings() {
        for after in paddings() {
            running_and_stopped(&["app.log"], |harness, read| {
                harness.append("app.log", &before);
                let hole = harness.add_hole(line("2").len() * 2);
                harness.append("app.log", line("1") + &after);
                read(harness);
                harness.fill(hole + line("2").len() as u64, line("2"));
                read(harness);
                harness.fill(hole, line("3"));
                read(harness);
                harness.touch("app.log");
                read(harness);
                harness.append("app.log", line("4"));
                read(harness);
                harness.expect(&["1", "2", "3", "4"], &[]);
            });
        }
    }
}

#[test]
fn a_hole_that_was_filled_before_its_file_was_compressed_is_read_from_the_archive() {
    let mut harness = TailerHarness::new(&["app.log"]);
    harness.append("app.log", line("1"));
    let hole = harness.add_hole(line("3").len());
    harness.append("app.log", line("2"));
    harness.finish();
    harness.fill(hole, line("3"));
    harness.write("app.log.1.gz", compress(".gz", &harness.bytes("app.log")));
    harness.write("app.log", line("4"));
    harness.finish();
    harness.expect(&["1", "2", "3", "4"], &[]);
}

#[test]
fn a_late_filling_that_cuts_an_envelope_is_counted() {
    let mut harness = TailerHarness::new(&["app.log"]);
    let text = line("1");
    harness.append("app.log", &text[..60]);
    let hole = harness.add_hole(text.len() - 60);
    harness.append("app.log", line("2"));
    harness.wait(limits::HOLE_WAIT);
    harness.fill(hole, &text[60..]);
    harness.wait(limits::HOLE_WAIT);
    harness.expect(&["damaged", "2"], &[(Damaged, 1), (Gap, 1)]);
}

#[test]
fn holes_that_stay_share_one_wait_and_keep_the_checkpoint_small() {
    let mut harness = TailerHarness::new(&["app.log"]);
    harness.add_hole(limits::TURN_BYTES * 3);
    for _ in 0..limits::HOLES * 4 {
        harness.append("app.log", line("again"));
        harness.add_hole(400);
    }
    harness.wait(limits::HOLE_WAIT);
    assert_eq!(harness.records.len(), limits::HOLES * 4);
    harness.finish();
    harness.touch("app.log");
    harness.finish();
    harness.expect(&["again"; limits::HOLES * 4], &[]);
    assert!(harness.checkpoints.values().all(|value| value.len() < 4096));
}
