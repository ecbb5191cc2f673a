//! The first run on checkpoints from a release that ignored zstd, xz and bzip2 archives.

use super::{TailerHarness, compress, limits, line};
use crate::source::file::checkpoint::{CheckpointKey, Checkpoints, SavedGeneration, SavedLog};
use crate::source::file::content::FileStat;

const NEW_SUFFIXES: [&str; 3] = [".zst", ".xz", ".bz2"];

impl TailerHarness {
    /// Stops errd, and rewrites its checkpoints without the fields that format 1's release lacked.
    pub(super) fn downgrade_checkpoints(&mut self, edit: impl Fn(&mut SavedGeneration)) {
        self.finish();
        let saved = Checkpoints::decode(&Vec::from_iter(self.checkpoints.clone())).unwrap();
        let mut changes = Vec::new();
        for (id, log) in saved.logs {
            changes.push(CheckpointKey::Log(id).put(&SavedLog { additions: Default::default(), ..log }));
        }
        for ((log_id, id), mut generation) in saved.generations {
            generation.additions = Default::default();
            edit(&mut generation);
            changes.push(CheckpointKey::Generation(log_id, id).put(&generation));
        }
        for change in changes.into_iter().map(Result::unwrap) {
            self.checkpoints.insert(change.key, change.value.unwrap());
        }
    }

    fn rotate_and_compress(&self, name: &str, suffix: &str) {
        self.append(&format!("{name}{suffix}"), compress(suffix, &self.bytes("app.log")));
        self.remove("app.log");
    }
}

/// The earlier release has stored `1`, and has forgotten its generation. Returns the bytes that held it.
fn store_and_forget(harness: &mut TailerHarness, live_text: &str) -> Vec<u8> {
    harness.append("app.log", "starting\n".to_owned() + &line("1"));
    harness.catch_up();
    let bytes = harness.bytes("app.log");
    harness.remove("app.log");
    harness.append("app.log", live_text);
    harness.wait(limits::IDLE_TIMEOUT);
    harness.wait(limits::LATE_COPY);
    harness.downgrade_checkpoints(|_| {});
    bytes
}

#[test]
fn an_archive_of_what_was_stored_from_the_live_file_is_never_read() {
    for suffix in NEW_SUFFIXES {
        for (pattern, directory) in [("app.log", ""), ("app.log*", ""), ("**", "old/")] {
            for live_text in ["", "starting\n"] {
                let mut harness = TailerHarness::new(&[pattern]);
                let stored = store_and_forget(&mut harness, live_text);
                harness.append(&format!("{directory}app.log.1{suffix}"), compress(suffix, &stored));
                harness.finish();

                harness.rename(
                    &format!("{directory}app.log.1{suffix}"),
                    &format!("{directory}app.log.2{suffix}"),
                );
                harness.append("app.log", line("2"));
                harness.rotate_and_compress("app.log.1", suffix);
                harness.append("app.log", line("3"));
                harness.finish();
                harness.patterns = vec!["**".into()];
                harness.finish();
                harness.expect(&["1", "2", "3"], &[]);
            }
        }
    }
}

#[test]
fn what_was_rotated_between_the_two_releases_is_read() {
    for suffix in NEW_SUFFIXES {
        let mut harness = TailerHarness::new(&["app.log"]);
        let stored = store_and_forget(&mut harness, "starting\n");
        harness.append(&format!("app.log.3{suffix}"), compress(suffix, &stored));
        harness.make_old(&format!("app.log.3{suffix}"));
        for (id, name) in [("2", "app.log.2"), ("3", "app.log.1")] {
            harness.append("app.log", line(id));
            harness.rotate_and_compress(name, suffix);
        }
        harness.append("app.log", line("4"));
        harness.finish();
        harness.expect(&["1", "2", "3", "4"], &[]);
    }
}

#[test]
fn an_archive_that_was_searched_as_text_is_read() {
    let mut harness = TailerHarness::new(&["*"]);
    harness.write("report.log.xz", "stands in for the compressed bytes\n");
    harness.finish();
    let bytes = compress(".xz", line("1").as_bytes());
    let path = harness.path("report.log.xz");
    harness.downgrade_checkpoints(|generation| {
        std::fs::write(&path, &bytes).unwrap();
        generation.stat = FileStat::of(&path.metadata().unwrap());
    });
    harness.finish();
    harness.finish();
    harness.expect(&["1"], &[]);
}
