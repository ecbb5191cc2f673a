//! Damage costs exactly the records that are reported, and never an id.

use super::*;
use crate::store::verify;

const SEALED: &str = "segments/0000000001.seg";
const OPEN: &str = "segments/0000000002.open";

/// A closed store with a sealed and an open segment, which can be put back as it was.
struct Specimen {
    harness: TestStore,
    files: BTreeMap<PathBuf, Vec<u8>>,
    records: Vec<Record>,
    /// After each commit to the open segment: its size, the number of records and the entries.
    history: Vec<(usize, usize, Entries)>,
}

impl Specimen {
    fn new() -> Self {
        let mut harness = TestStore::new();
        [4, 900, 3].into_iter().for_each(|count| harness.commit_some(count));
        harness.seal();
        let mut history = Vec::new();
        for count in [None, Some(3), Some(0), Some(2), Some(4)] {
            count.into_iter().for_each(|count| harness.commit_some(count));
            history.push((
                fs::read(harness.path(OPEN)).unwrap().len(),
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
            fs::create_dir_all(path.parent().unwrap()).and_then(|()| fs::write(path, bytes)).unwrap();
        }
        self.harness.records = self.records.clone();
        self.harness.entries = self.history.last().unwrap().2.clone();
        &mut self.harness
    }
}

/// Starts on a damaged store, and returns how many records it lost: those that `verify` named, and no others.
#[track_caller]
fn repair(harness: &mut TestStore) -> usize {
    let report = verify(harness.dir.path()).unwrap();
    assert!(!report.is_intact(), "{report}");
    let (count, last) = (harness.records.len(), harness.records.last().unwrap().id);
    let lost: Vec<_> = report.damage.iter().flat_map(|damage| &damage.lost).collect();
    harness.records.retain(|record| !lost.iter().any(|run| (run.first..=run.last).contains(&record.id)));
    let named: u64 = report.damage.iter().map(|damage| damage.lost_records).sum();
    assert_eq!(
        [named as usize, report.records as usize],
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
    named as usize
}

#[test]
fn a_flipped_bit_in_the_open_segment_costs_at_most_its_block_and_no_state() {
    let mut specimen = Specimen::new();
    let size = specimen.size(OPEN);
    for place in [0, 9, 15, 33, 37, size - 1].into_iter().chain((50..size).step_by(size / 14)) {
        let harness = specimen.restored();
        rewrite(&harness.path(OPEN), |bytes| bytes[place] ^= 1 << (place % 8));
        assert!(repair(harness) <= 4, "at {place}");
        assert_eq!(files(&harness.path("damaged")).len(), 1, "at {place}");
    }
}

#[test]
fn a_flipped_bit_in_a_sealed_segment_costs_at_most_its_block() {
    let mut specimen = Specimen::new();
    let size = specimen.size(SEALED);
    let mut losses = Vec::new();
    for place in [9, 40, size / 2, size * 3 / 4, size - 6000, size - 900, size - 30, size - 1] {
        let harness = specimen.restored();
        rewrite(&harness.path(SEALED), |bytes| bytes[place] ^= 4);
        // With no repair yet, a reader loses no more than the repair will.
        let (readable, found) = (
            query_all(&harness.reader(), &Filter::default(), 999),
            query_all(&harness.reader(), &with_id("shared"), 999),
        );
        assert!(readable.iter().filter(|record| with_id("shared").matches(record)).eq(&found));
        losses.push(repair(harness));
        assert_eq!(readable.len() + 1, harness.records.len());
    }
    assert!(losses[1] > 0 && losses.iter().all(|&lost| lost < 900), "{losses:?}");
    assert_eq!([losses[0], losses[5], losses[6], losses[7]], [0; 4]);
}

#[test]
fn a_torn_tail_takes_the_state_back_with_the_records_so_that_files_are_read_again() {
    let mut specimen = Specimen::new();
    for commit in 0..4 {
        let (size, records, entries) = specimen.history[commit].clone();
        for excess in [0, 20] {
            let harness = specimen.restored();
            rewrite(&harness.path(OPEN), |bytes| bytes.truncate(size + excess));
            harness.entries = entries.clone();
            repair(harness);
            assert_eq!(harness.records.len(), records + 1);
        }
    }
}

#[test]
fn a_tail_that_lost_no_record_loses_nothing() {
    let mut specimen = Specimen::new();
    let tears: [fn(&mut Vec<u8>); 3] = [
        |bytes| bytes.truncate(bytes.len() - 30),
        |bytes| bytes.extend([0; 4096]),
        |bytes| bytes.extend(b"\xff\xe7\xfd\x01"),
    ];
    for tear in tears {
        let harness = specimen.restored();
        rewrite(&harness.path(OPEN), tear);
        assert_eq!(repair(harness), 0);
    }
}

#[test]
fn a_segment_that_is_emptied_zeroed_halved_or_deleted_is_named_with_its_records() {
    let mut specimen = Specimen::new();
    for (name, records) in [(SEALED, 907), (OPEN, 9)] {
        for ruin in [Vec::clear, |bytes: &mut Vec<u8>| bytes.fill(0)] {
            let harness = specimen.restored();
            rewrite(&harness.path(name), ruin);
            assert_eq!(repair(harness), records);
        }
        let harness = specimen.restored();
        fs::remove_file(harness.path(name)).unwrap();
        assert_eq!(repair(harness), records);
    }
    let harness = specimen.restored();
    rewrite(&harness.path(SEALED), |bytes| bytes.truncate(bytes.len() * 2 / 3));
    assert!((1..907).contains(&repair(harness)));
}

#[test]
fn a_ruined_catalog_is_rebuilt_whole_from_the_segments() {
    let mut specimen = Specimen::new();
    let ruins: [fn(&mut Vec<u8>); 4] = [
        |bytes| bytes.fill(0),
        |bytes| bytes.truncate(bytes.len() / 2),
        |bytes| bytes.iter_mut().step_by(50).for_each(|byte| *byte ^= 0x10),
        Vec::clear,
    ];
    for ruin in ruins {
        let harness = specimen.restored();
        files(&harness.path("catalog")).keys().for_each(|path| rewrite(path, ruin));
        rewrite(&harness.path("store.json"), ruin);
        assert_eq!(repair(harness), 0);
        assert_eq!(harness.records.last().unwrap().id.sequence, harness.records.len() as u64);
    }
    let harness = specimen.restored();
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
    let start = fs::read(harness.path(OPEN)).unwrap().len();
    harness.commit_some(0);
    harness.commit(Vec::new(), key("in a commit that is torn"));
    harness.close();
    rewrite(&harness.path(OPEN), |bytes| {
        bytes[start + 20] ^= 1;
        bytes.pop();
    });
    assert_eq!(repair(&mut harness), 0);
}

#[test]
fn ids_do_not_come_twice_when_the_catalog_and_the_tail_are_lost_together() {
    let mut specimen = Specimen::new();
    let (size, last) = (specimen.history[1].0, specimen.records.last().unwrap().id);
    for (kept, is_only_segment) in
        [(Some(size + 5), false), (Some(0), false), (None, false), (Some(0), true), (None, true)]
    {
        let harness = specimen.restored();
        fs::remove_dir_all(harness.path("catalog")).unwrap();
        if is_only_segment {
            fs::remove_file(harness.path(SEALED)).unwrap();
        }
        match kept {
            Some(kept) => rewrite(&harness.path(OPEN), |bytes| bytes.truncate(kept)),
            None => fs::remove_file(harness.path(OPEN)).unwrap(),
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
fn a_crash_before_the_catalog_heard_of_a_commit_keeps_the_commit_only_if_it_is_whole() {
    let mut specimen = Specimen::new();
    let (size, stale) = (specimen.size(OPEN), specimen.files.clone());
    for is_whole in [true, false] {
        let harness = specimen.restored();
        let before = (harness.records.clone(), harness.entries.clone());
        harness.reopen();
        harness.commit_some(3);
        harness.close();
        fs::remove_dir_all(harness.path("catalog"))
            .and_then(|()| fs::create_dir(harness.path("catalog")))
            .unwrap();
        let catalog = stale.iter().filter(|(path, _)| path.starts_with(harness.path("catalog")));
        catalog.for_each(|(path, bytes)| fs::write(path, bytes).unwrap());
        if !is_whole {
            rewrite(&harness.path(OPEN), |bytes| bytes[size + 60..size + 90].fill(0));
            (harness.records, harness.entries) = before;
        }
        assert_eq!(verify(harness.dir.path()).unwrap().is_intact(), is_whole);
        harness.reopen();
        harness.assert_matches_model();
    }
}

#[test]
fn a_crash_in_the_middle_of_sealing_or_of_reading_the_catalog_is_no_damage() {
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
            files(&harness.path("segments")).into_keys().eq([SEALED, OPEN].map(|name| harness.path(name)))
        );
    }
}

#[test]
fn damage_that_a_query_meets_is_repaired_under_the_running_daemon_and_expires() {
    let mut harness = TestStore::new();
    harness.commit_some(5);
    harness.seal();
    harness.commit_some(2);
    let start = fs::read(harness.path(OPEN)).unwrap().len();
    harness.commit_some(3);
    rewrite(&harness.path(SEALED), |bytes| bytes[100] ^= 1);
    rewrite(&harness.path(OPEN), |bytes| bytes[start + 70] ^= 1);
    harness.records = harness.records[5..7].to_vec();
    harness.assert_matches_model();

    (0..2).for_each(|_| harness.advance(Duration::from_secs(1)));
    let report = verify(harness.dir.path()).unwrap();
    assert!(report.is_intact() && report.set_aside.len() == 2, "{report}");
    assert_eq!(harness.reader().stats().records, 2);
    harness.now = Timestamp::now();
    harness.advance(15 * DAY);
    assert!(files(&harness.path("damaged")).is_empty());
}

#[test]
fn segments_that_retire_while_the_catalog_is_out_of_use_are_not_missed() {
    let mut harness = TestStore::new();
    harness.commit_some(5);
    harness.seal();
    (harness.store().catalog, harness.store().is_failing) = (None, true);
    harness.advance(15 * DAY);
    harness.close();
    assert!(!harness.path(SEALED).exists());
    let report = verify(harness.dir.path()).unwrap();
    assert!(report.is_intact(), "{report}");
}
