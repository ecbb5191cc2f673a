//! A crash leaves the catalog many commits behind. That is not damage, and damage on top of it never makes the
//! store use an id twice.

use super::*;
use crate::store::{limits, verify};

const ACTIVE: &str = "segments/0000000002.open";

/// A store as `kill -9` leaves it.
struct CrashedStore {
    harness: TestStore,
    /// Before each commit that the catalog lacks: the active segment's size, the number of records and the
    /// entries. The first is what the catalog has.
    history: Vec<(usize, usize, Entries)>,
}

impl CrashedStore {
    fn new() -> Self {
        let mut harness = TestStore::new();
        harness.commit_some(4);
        harness.seal();
        // The next commit is copied to the catalog, and the ones after it come too soon for that.
        harness.advance(limits::CATALOG_INTERVAL);
        harness.commit_some(2);
        let catalog = files(&harness.path("catalog"));
        let mut history = Vec::new();
        for number in 0..4 {
            let size = fs::read(harness.path(ACTIVE)).unwrap().len();
            history.push((size, harness.records.len(), harness.entries.clone()));
            let records = vec![plain_record(&format!("a{number}")), plain_record(&format!("b{number}"))];
            let mut changes = vec![Change::put(Table::Checkpoints, "a.log", format!("offset {number}"))];
            if number == 2 {
                changes.push(Change::put(Table::Checkpoints, "b.log", "written once"));
            }
            harness.commit(records, changes);
        }
        assert!(files(&harness.path("catalog")) == catalog, "a commit wrote to the catalog");
        crash(&mut harness);
        Self { harness, history }
    }

    /// Makes the model forget this commit and the later ones.
    fn roll_back_to(&mut self, commit: usize) {
        let (_, records, entries) = self.history[commit].clone();
        self.harness.records.truncate(records);
        self.harness.entries = entries;
    }

    /// Checks that a start gives the model's content and a new id, and leaves no damage behind.
    #[track_caller]
    fn assert_recovers(&mut self) {
        let harness = &mut self.harness;
        harness.reopen();
        assert!(harness.store().next_id().sequence > 14, "{}", harness.store().next_id());
        harness.commit(vec![plain_record("after")], Vec::new());
        harness.close();
        harness.assert_matches_model();
        assert!(verify(harness.dir.path()).unwrap().is_intact());
    }

    fn report(&self) -> String {
        verify(self.harness.dir.path()).unwrap().to_string()
    }
}

/// Closes the store, and undoes whatever closing it wrote.
fn crash(harness: &mut TestStore) {
    let before = files(harness.dir.path());
    harness.close();
    for path in files(harness.dir.path()).keys() {
        fs::remove_file(path).unwrap();
    }
    for (path, bytes) in before {
        fs::write(path, bytes).unwrap();
    }
}

#[test]
fn a_catalog_that_lags_after_a_crash_is_not_damage() {
    let mut crashed = CrashedStore::new();
    assert!(crashed.report().ends_with("no damage found"), "{}", crashed.report());
    crashed.assert_recovers();
    assert_eq!(crashed.harness.records.last().unwrap().id.sequence, 15);
    assert!(!crashed.harness.path("damaged").exists());
}

#[test]
fn a_crash_soon_after_a_clean_stop_is_not_damage() {
    let mut harness = TestStore::new();
    harness.commit_some(1);
    harness.reopen();
    // With no maintenance in between, only the first of these reaches the catalog.
    for value in ["1", "2", "3", "4"] {
        harness.store().commit(&[], &[Change::put(Table::Cursors, "otlp", value)]).unwrap();
    }
    crash(&mut harness);
    assert!(verify(harness.dir.path()).unwrap().is_intact());
    assert_eq!(harness.reader().entry(Table::Cursors, b"otlp").unwrap().unwrap(), b"4");
}

#[test]
fn a_power_cut_drops_the_unfinished_commit_whole_and_keeps_the_others() {
    let tears: [fn(&mut Vec<u8>, usize); 3] = [
        |bytes, start| bytes.truncate(start + 20),
        |bytes, _| bytes.truncate(bytes.len() - 1),
        // The end of the commit reached the disk, but its start did not.
        |bytes, start| bytes[start..start + 40].fill(0),
    ];
    for tear in tears {
        let mut crashed = CrashedStore::new();
        let start = crashed.history[3].0;
        rewrite(&crashed.harness.path(ACTIVE), |bytes| tear(bytes, start));
        assert!(!crashed.report().contains("catalog"), "{}", crashed.report());
        crashed.roll_back_to(3);
        crashed.assert_recovers();
    }
}

#[test]
fn a_tail_that_is_cut_after_a_crash_rolls_the_state_back_with_its_records() {
    for commit in 0..3 {
        let mut crashed = CrashedStore::new();
        let size = crashed.history[commit].0;
        rewrite(&crashed.harness.path(ACTIVE), |bytes| bytes.truncate(size + 5));
        crashed.roll_back_to(commit);
        crashed.assert_recovers();
    }
}

#[test]
fn a_tail_that_is_lost_after_a_crash_leaves_the_catalogs_state() {
    let losses: [fn(&Path); 2] =
        [|path| fs::remove_file(path).unwrap(), |path| rewrite(path, |bytes| bytes.fill(0))];
    for lose in losses {
        let mut crashed = CrashedStore::new();
        lose(&crashed.harness.path(ACTIVE));
        let report = crashed.report();
        assert!(
            report.contains("2 records lost") && report.contains("later records may be lost"),
            "{report}"
        );
        crashed.roll_back_to(0);
        crashed.harness.records.truncate(4);
        crashed.assert_recovers();
    }
}

#[test]
fn a_damaged_journal_frame_after_a_crash_costs_only_changes_that_have_no_other_copy() {
    // This is in a commit's journal frame, which comes just before its commit frame.
    let in_journal = |commit_end: usize| commit_end - 30;
    for commit_end in 0..4 {
        let mut crashed = CrashedStore::new();
        let offset = in_journal(crashed.history[commit_end].0);
        rewrite(&crashed.harness.path(ACTIVE), |bytes| bytes[offset] ^= 1);
        let is_only_copy = commit_end == 3;
        assert_eq!(crashed.report().contains("may be stored again"), is_only_copy, "{}", crashed.report());
        if is_only_copy {
            crashed.harness.entries.remove(&(Table::Checkpoints, b"b.log".to_vec()));
        }
        crashed.assert_recovers();
    }
}
