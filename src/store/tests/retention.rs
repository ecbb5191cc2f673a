//! Which retention is in force, the age of segments when the clock jumps, and skipped sequence numbers.

use super::*;
use crate::clock::ClockJump;
use crate::model::time::Period;
use crate::store::{RetentionSettings, limits};

const NO_CONFIG: RetentionSettings =
    RetentionSettings { max_age: None, max_size: None, is_config_missing: true };

impl TestStore {
    fn reopen_with(&mut self, settings: RetentionSettings) {
        self.close();
        self.store = Some(Store::open(self.dir.path(), settings).unwrap());
        self.commit(Vec::new(), Vec::new());
    }

    /// Makes it a store of an errd that kept no metadata.
    fn forget_metadata(&mut self) {
        self.store().commit(&[], &[]).unwrap();
        let entries = self.reader().entries(Table::Metadata).unwrap();
        let removals =
            Vec::from_iter(entries.into_iter().map(|(key, _)| Change::remove(Table::Metadata, key)));
        self.store().commit(&[], &removals).unwrap();
    }

    fn jump_days(&mut self, days: i64) {
        let by = SignedDuration::from_hours(24 * days);
        self.now += by;
        let now = self.now;
        self.store().follow_clock_jump(ClockJump { by, now });
        self.commit(Vec::new(), Vec::new());
    }

    /// Lets time pass, and returns the number of records that are left.
    fn records_after_days(&mut self, days: u32) -> u64 {
        self.advance(days * DAY);
        self.reader().stats().records
    }
}

#[test]
fn each_limit_is_remembered_until_it_is_set_again() {
    let first = Retention { max_age: Period(90 * DAY), max_size: ByteSize::gib(5) };
    let mut harness = TestStore::with(first.clone());
    harness.commit_some(3);
    for settings in [NO_CONFIG, RetentionSettings::default()] {
        harness.reopen_with(settings);
        assert_eq!(harness.store().retention, first);
        assert_eq!(harness.records_after_days(30), 3);
    }

    harness.reopen_with(RetentionSettings { max_age: Some(Period(7 * DAY)), ..RetentionSettings::default() });
    assert_eq!(harness.records_after_days(0), 0);
    harness.reopen_with(NO_CONFIG);
    assert_eq!(harness.store().retention, Retention { max_age: Period(7 * DAY), ..first });
}

#[test]
fn a_new_store_with_no_config_has_the_default_limits_for_good() {
    let mut harness = TestStore::new();
    harness.forget_metadata();
    harness.reopen_with(NO_CONFIG);
    harness.commit_some(3);
    harness.reopen_with(NO_CONFIG);
    assert_eq!([13, 2].map(|days| harness.records_after_days(days)), [3, 0]);
}

#[test]
fn a_store_that_remembers_nothing_keeps_its_records_until_it_is_started_with_a_config() {
    let mut harness = TestStore::new();
    harness.commit_some(3);
    harness.forget_metadata();
    for _ in 0..2 {
        harness.reopen_with(NO_CONFIG);
        assert_eq!(harness.records_after_days(400), 3);
    }
    harness.reopen_with(RetentionSettings::default());
    assert_eq!(harness.records_after_days(0), 0);
}

#[test]
fn no_series_of_jumps_changes_when_records_expire_even_across_a_restart() {
    for jumps in [&[3650][..], &[-3650], &[30, -30], &[-30, 30], &[30, 30, -90]] {
        let mut harness = TestStore::new();
        harness.commit_some(3);
        harness.advance(10 * DAY);
        harness.commit_some(2);
        for &days in jumps {
            harness.jump_days(days);
        }
        harness.reopen();
        harness.advance(DAY);
        harness.commit_some(1);
        assert_eq!(
            [2, 2, 8, 1, 1].map(|days| harness.records_after_days(days)),
            [6, 3, 3, 1, 0],
            "{jumps:?}"
        );

        harness.commit(Vec::new(), Vec::new());
        assert_eq!(harness.reader().entries(Table::Metadata).unwrap().len(), 1, "only the retention is left");
    }
}

#[test]
fn a_clock_that_was_far_behind_for_one_run_costs_no_record() {
    let mut harness = TestStore::new();
    harness.commit_some(3);
    let right_time = harness.now;
    harness.jump_days(-10_000);
    harness.reopen();
    harness.now = right_time;
    assert_eq!([13, 2].map(|days| harness.records_after_days(days)), [3, 0]);
}

#[test]
fn a_jump_does_not_expire_the_quarantine() {
    let mut harness = TestStore::new();
    // A file's modification time comes from the real clock.
    harness.now = Timestamp::now();
    let file = harness.path("damaged/bytes");
    fs::create_dir(harness.path("damaged")).unwrap();
    fs::write(&file, "x").unwrap();
    harness.jump_days(30);
    harness.advance(13 * DAY);
    assert!(file.exists());
    harness.advance(2 * DAY);
    assert!(!file.exists());
}

#[test]
fn numbers_that_a_repair_skips_are_not_counted_as_records() {
    for is_repaired_by_older_errd in [false, true] {
        let mut harness = TestStore::new();
        harness.commit_some(3);
        harness.close();
        fs::remove_dir_all(harness.path("catalog")).unwrap();
        rewrite(&harness.path("segments/0000000001.open"), |bytes| bytes.extend(b"half a commit"));
        harness.reopen();
        harness.commit_some(2);
        let end = harness.store().next_id().sequence;
        assert_eq!(end, 6 + limits::SEQUENCE_MARGIN);
        assert_eq!(harness.reader().count_committed(1..end), 5);

        if is_repaired_by_older_errd {
            harness.forget_metadata();
            harness.reopen();
        }
        assert_eq!(harness.records_after_days(15), 0);
        harness.commit(Vec::new(), Vec::new());
        harness.reopen();
        assert_eq!([1..end, 4..end, 5..9].map(|range| harness.reader().count_committed(range)), [5, 2, 0]);
    }
}
