//! Damage costs exactly the records that are reported as lost, and never makes the store use an id twice.

use super::*;
use crate::store::verify;

const SEALED: &str = "segments/0000000001.seg";
const ACTIVE: &str = "segments/0000000002.open";

/// A closed store with a sealed and an active segment, whose files can be restored after each kind of damage.
struct SavedStore {
    harness: TestStore,
    files: BTreeMap<PathBuf, Vec<u8>>,
    records: Vec<Record>,
    /// After each commit to the active segment: its size, the number of records and the entries.
    history: Vec<(usize, usize, Entries)>,
}

impl SavedStore {
    fn new() -> Self {
        let mut harness = TestStore::new();
        for count in [4, 900, 3] {
            harness.commit_some(count);
        }
        harness.seal();
        let mut history = Vec::new();
        for count in [None, Some(3), Some(0), Some(2), Some(4)] {
            if let Some(count) = count {
                harness.commit_some(count);
            }
            history.push((
                fs::read(harness.path(ACTIVE)).unwrap().len(),
                harness.records.len(),
                harness.entries.clone(),
            ));
        }
        harness.close();
        Self { files: files(harness.dir.path()), records: harness.records.clone(), history, harness }
    }

    fn size(&self, name: &str) -> usize {
        self.files[&self.harness.path(name)].len()
    }

    fn restored(&mut self) -> &mut TestStore {
        self.harness.close();
        fs::remove_dir_all(self.harness.dir.path()).unwrap();
        for (path, bytes) in &self.files {
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, bytes).unwrap();
        }
        self.harness.records = self.records.clone();
        self.harness.entries = self.history.last().unwrap().2.clone();
        &mut self.harness
    }
}

/// Opens a damaged store, and checks that it lost exactly the records that `verify` reported. Returns their
/// number.
#[track_caller]
fn repair(harness: &mut TestStore) -> usize {
    let report = verify(harness.dir.path()).unwrap();
    assert!(!report.is_intact(), "{report}");
    let count = harness.records.len();
    let last = harness.records.last().unwrap().id;
    let lost: Vec<_> = report.damage.iter().flat_map(|damage| &damage.lost).collect();
    harness
        .records
        .retain(|record| !lost.iter().any(|range| (range.first..=range.last).contains(&record.id)));
    let reported: u64 = report.damage.iter().map(|damage| damage.lost_records).sum();
    assert_eq!(
        [reported as usize, report.records as usize],
        [count - harness.records.len(), harness.records.len()],
        "{report}"
    );

    harness.reopen();
    let next = harness.store().next_id();
    assert!(next.instance == last.instance && next.sequence > last.sequence, "{next} after {last}");
    harness.commit(vec![plain_record("after")], Vec::new());
    harness.close();
    assert!(verify(harness.dir.path()).unwrap().is_intact(), "{report}");
    harness.assert_matches_model();
    reported as usize
}

#[test]
fn a_flipped_bit_in_the_active_segment_costs_at_most_its_block_and_no_state() {
    let mut saved = SavedStore::new();
    let size = saved.size(ACTIVE);
    for offset in [0, 9, 15, 33, 37, size - 1].into_iter().chain((50..size).step_by(size / 14)) {
        let harness = saved.restored();
        rewrite(&harness.path(ACTIVE), |bytes| bytes[offset] ^= 1 << (offset % 8));
        assert!(repair(harness) <= 4, "at {offset}");
        assert_eq!(files(&harness.path("damaged")).len(), 1, "at {offset}");
    }
}

#[test]
fn a_flipped_bit_in_a_sealed_segment_costs_at_most_its_block() {
    let mut saved = SavedStore::new();
    let size = saved.size(SEALED);
    let mut losses = Vec::new();
    for offset in [9, 40, size / 2, size * 3 / 4, size - 6000, size - 900, size - 30, size - 1] {
        let harness = saved.restored();
        rewrite(&harness.path(SEALED), |bytes| bytes[offset] ^= 4);
        // With no repair yet, a reader loses no more than the repair will.
        let readable = query_all(&harness.reader(), &Filter::default(), 999);
        let found = query_all(&harness.reader(), &with_id("shared"), 999);
        assert!(readable.iter().filter(|record| with_id("shared").matches(record)).eq(&found));
        losses.push(repair(harness));
        assert_eq!(readable.len() + 1, harness.records.len());
    }
    assert!(losses[1] > 0 && losses.iter().all(|&lost| lost < 900), "{losses:?}");
    assert_eq!([losses[0], losses[5], losses[6], losses[7]], [0; 4]);
}

#[test]
fn a_torn_tail_rolls_the_state_back_with_the_records_so_that_files_are_read_again() {
    let mut saved = SavedStore::new();
    for commit in 0..4 {
        let (size, records, entries) = saved.history[commit].clone();
        for excess in [0, 20] {
            let harness = saved.restored();
            rewrite(&harness.path(ACTIVE), |bytes| bytes.truncate(size + excess));
            harness.entries = entries.clone();
            repair(harness);
            assert_eq!(harness.records.len(), records + 1);
        }
    }
}

#[test]
fn a_tail_that_lost_no_record_loses_nothing() {
    let mut saved = SavedStore::new();
    let tears: [fn(&mut Vec<u8>); 3] = [
        |bytes| bytes.truncate(bytes.len() - 30),
        |bytes| bytes.extend([0; 4096]),
        |bytes| bytes.extend(b"\xff\xe7\xfd\x01"),
    ];
    for tear in tears {
        let harness = saved.restored();
        rewrite(&harness.path(ACTIVE), tear);
        assert_eq!(repair(harness), 0);
    }
}

#[test]
fn a_segment_that_is_emptied_zeroed_halved_or_deleted_is_reported_with_its_records() {
    let mut saved = SavedStore::new();
    for (name, records) in [(SEALED, 907), (ACTIVE, 9)] {
        for corrupt in [Vec::clear, |bytes: &mut Vec<u8>| bytes.fill(0)] {
            let harness = saved.restored();
            rewrite(&harness.path(name), corrupt);
            assert_eq!(repair(harness), records);
        }
        let harness = saved.restored();
        fs::remove_file(harness.path(name)).unwrap();
        assert_eq!(repair(harness), records);
    }
    let harness = saved.restored();
    rewrite(&harness.path(SEALED), |bytes| bytes.truncate(bytes.len() / 2));
    assert!((1..907).contains(&repair(harness)));
}

#[test]
fn a_corrupt_catalog_is_rebuilt_completely_from_the_segments() {
    let mut saved = SavedStore::new();
    let corruptions: [fn(&mut Vec<u8>); 4] = [
        |bytes| bytes.fill(0),
        |bytes| bytes.truncate(bytes.len() / 2),
        |bytes| bytes.iter_mut().step_by(50).for_each(|byte| *byte ^= 0x10),
        Vec::clear,
    ];
    for corrupt in corruptions {
        let harness = saved.restored();
        for path in files(&harness.path("catalog")).keys() {
            rewrite(path, corrupt);
        }
        rewrite(&harness.path("store.json"), corrupt);
        assert_eq!(repair(harness), 0);
        assert_eq!(harness.records.last().unwrap().id.sequence, harness.records.len() as u64);
    }
    let harness = saved.restored();
    fs::remove_dir_all(harness.path("catalog")).unwrap();
    assert_eq!(repair(harness), 0);
}

#[test]
fn idempotency_keys_outlive_their_segment_the_catalog_and_damage_to_other_commits() {
    let mut harness = TestStore::new();
    let key = |name: &str| vec![Change::put(Table::IdempotencyKeys, name, "used")];
    harness.commit(vec![plain_record("first")], key("in the snapshot"));
    harness.seal();
    harness.commit(Vec::new(), key("in the journal"));
    harness.close();
    fs::remove_dir_all(harness.path("catalog")).unwrap();
    assert_eq!(repair(&mut harness), 0);

    harness.reopen();
    let start = fs::read(harness.path(ACTIVE)).unwrap().len();
    harness.commit_some(0);
    harness.commit(Vec::new(), key("in a commit that is torn"));
    harness.close();
    rewrite(&harness.path(ACTIVE), |bytes| {
        bytes[start + 20] ^= 1;
        bytes.pop();
    });
    assert_eq!(repair(&mut harness), 0);
}

#[test]
fn ids_are_not_reused_when_the_catalog_and_the_tail_are_lost_together() {
    let mut saved = SavedStore::new();
    let size = saved.history[1].0;
    let last = saved.records.last().unwrap().id;
    for (kept, is_only_segment) in
        [(Some(size + 5), false), (Some(0), false), (None, false), (Some(0), true), (None, true)]
    {
        let harness = saved.restored();
        fs::remove_dir_all(harness.path("catalog")).unwrap();
        if is_only_segment {
            fs::remove_file(harness.path(SEALED)).unwrap();
        }
        match kept {
            Some(kept) => rewrite(&harness.path(ACTIVE), |bytes| bytes.truncate(kept)),
            None => fs::remove_file(harness.path(ACTIVE)).unwrap(),
        }
        harness.reopen();
        let next = harness.store().next_id();
        assert!(
            next.instance != last.instance || (next.sequence > last.sequence && !is_only_segment),
            "{next}"
        );
    }
}

#[test]
fn a_crash_before_a_commit_reaches_the_catalog_keeps_the_commit_only_if_it_is_complete() {
    let mut saved = SavedStore::new();
    let size = saved.size(ACTIVE);
    let stale = saved.files.clone();
    for is_complete in [true, false] {
        let harness = saved.restored();
        let records_before = harness.records.clone();
        let entries_before = harness.entries.clone();
        harness.reopen();
        harness.commit_some(3);
        harness.close();
        fs::remove_dir_all(harness.path("catalog")).unwrap();
        fs::create_dir(harness.path("catalog")).unwrap();
        for (path, bytes) in &stale {
            if path.starts_with(harness.path("catalog")) {
                fs::write(path, bytes).unwrap();
            }
        }
        if !is_complete {
            rewrite(&harness.path(ACTIVE), |bytes| bytes[size + 60..size + 90].fill(0));
            harness.records = records_before;
            harness.entries = entries_before;
        }
        assert_eq!(verify(harness.dir.path()).unwrap().is_intact(), is_complete);
        harness.reopen();
        harness.assert_matches_model();
    }
}

#[test]
fn a_crash_in_the_middle_of_sealing_or_of_reading_the_catalog_is_not_damage() {
    let mut harness = TestStore::new();
    harness.commit_some(5);
    let unsealed = fs::read(harness.path("segments/0000000001.open")).unwrap();
    harness.seal();
    for is_sealed in [true, false] {
        harness.close();
        fs::write(harness.path("segments/0000000001.open"), &unsealed).unwrap();
        fs::write(harness.path("catalog.busy"), "").unwrap();
        if !is_sealed {
            fs::rename(harness.path(SEALED), harness.path("segments/0000000001.tmp")).unwrap();
        }
        assert!(verify(harness.dir.path()).unwrap().is_intact());
        harness.assert_matches_model();
        harness.reopen();
        harness.advance(Duration::ZERO);
        harness.assert_matches_model();
        assert!(
            files(&harness.path("segments")).into_keys().eq([SEALED, ACTIVE].map(|name| harness.path(name)))
        );
    }
}

#[test]
fn damage_that_a_query_finds_is_repaired_under_the_running_daemon_and_expires() {
    let mut harness = TestStore::new();
    harness.commit_some(5);
    harness.seal();
    harness.commit_some(2);
    let start = fs::read(harness.path(ACTIVE)).unwrap().len();
    harness.commit_some(3);
    rewrite(&harness.path(SEALED), |bytes| bytes[100] ^= 1);
    rewrite(&harness.path(ACTIVE), |bytes| bytes[start + 70] ^= 1);
    harness.records = harness.records[5..7].to_vec();
    harness.assert_matches_model();

    // Each round of maintenance repairs one of the two segments.
    harness.advance(Duration::from_secs(1));
    harness.advance(Duration::from_secs(1));
    let report = verify(harness.dir.path()).unwrap();
    assert!(report.is_intact() && report.quarantined.len() == 2, "{report}");
    assert_eq!(harness.reader().stats().records, 2);
    // The quarantine expires by its files' modification times, which come from the real clock.
    harness.now = Timestamp::now();
    harness.advance(15 * DAY);
    assert!(files(&harness.path("damaged")).is_empty());
}

#[test]
fn segments_that_expire_while_the_catalog_is_out_of_use_are_not_reported_missing() {
    let mut harness = TestStore::new();
    harness.commit_some(5);
    harness.seal();
    harness.store().catalog = None;
    harness.store().is_failing = true;
    harness.advance(15 * DAY);
    harness.close();
    assert!(!harness.path(SEALED).exists());
    let report = verify(harness.dir.path()).unwrap();
    assert!(report.is_intact(), "{report}");
}

/// How many descriptors of this process lead to a deleted file below the store's directory.
fn deleted_files_held(harness: &TestStore) -> usize {
    let targets =
        fs::read_dir("/proc/self/fd").unwrap().filter_map(|entry| fs::read_link(entry.ok()?.path()).ok());
    let segments = harness.path("segments").canonicalize().unwrap();
    targets.filter(|target| target.starts_with(&segments) && !target.exists()).count()
}

#[test]
fn a_sealed_segment_that_a_lookup_left_open_is_missed_and_frees_its_space() {
    let losses: [fn(&mut TestStore); 4] = [
        |harness| fs::remove_file(harness.path(SEALED)).unwrap(),
        |harness| rewrite(&harness.path(SEALED), |bytes| bytes.truncate(40)),
        |harness| harness.advance(15 * DAY),
        |harness| {
            fs::remove_file(harness.path(SEALED)).unwrap();
            harness.advance(Duration::from_secs(10));
            assert_eq!(deleted_files_held(harness), 0);
        },
    ];
    for lose in losses {
        let mut harness = TestStore::new();
        harness.commit(vec![plain_record("wanted")], Vec::new());
        harness.seal();
        assert_eq!(query_all(&harness.reader(), &with_id("wanted"), 9).len(), 1);
        lose(&mut harness);
        assert_eq!(query_all(&harness.reader(), &with_id("wanted"), 9), []);
        harness.advance(Duration::from_secs(1));
        assert_eq!((harness.reader().stats().records, deleted_files_held(&harness)), (0, 0));
    }
}
