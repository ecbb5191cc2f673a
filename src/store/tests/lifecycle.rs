//! Opening, locking, sealing and retention.

use std::os::unix::fs::PermissionsExt;

use super::*;
use crate::model::InstanceId;
use crate::store::directory::{Directory, size_of_tree};
use crate::store::frame::SegmentHeader;
use crate::store::{Error, limits, verify};

#[test]
fn one_writer_at_a_time_and_readers_do_not_block_it() {
    let mut harness = TestStore::new();
    harness.commit_some(3);
    assert!(matches!(Store::open(harness.dir.path(), Retention::default()), Err(Error::InUse(_))));
    assert!(matches!(Reader::open(harness.dir.path()), Err(Error::InUse(_))));

    harness.close();
    let first = harness.reader();
    let second = harness.reader();
    harness.reopen();
    harness.commit_some(2);
    harness.seal();
    assert_eq!([first, second].map(|reader| query_all(&reader, &Filter::default(), 9).len()), [3, 3]);
}

#[test]
fn a_start_waits_for_a_reader_that_is_listing_the_segments() {
    let mut harness = TestStore::new();
    harness.close();
    let listing = Directory::new(harness.dir.path()).lock_to_read().unwrap();
    std::thread::scope(|scope| {
        let starting = scope.spawn(|| Store::open(harness.dir.path(), Retention::default()).map(drop));
        verify(harness.dir.path()).unwrap();
        assert!(!starting.is_finished());
        drop(listing);
        starting.join().unwrap().unwrap();
    });
}

#[test]
fn reading_and_verifying_change_no_byte() {
    let mut harness = TestStore::new();
    harness.commit_some(30);
    assert!(verify(harness.dir.path()).unwrap().catalog_unchecked.is_some());
    harness.close();
    let before = files(harness.dir.path());
    harness.assert_matches_model();
    let report = verify(harness.dir.path()).unwrap();
    assert!(report.is_intact() && report.catalog_unchecked.is_none() && report.records == 30, "{report}");
    assert!(files(harness.dir.path()) == before);
    assert!(matches!(Reader::open(&harness.path("segments")), Err(Error::NoStore(_))));
    assert!(matches!(verify(&harness.path("absent")), Err(Error::NoStore(_))));
}

#[test]
fn a_newer_format_in_any_file_is_refused_and_left_untouched() {
    let newer = SegmentHeader { format: 2, instance: InstanceId(1), first_sequence: 1 }.to_bytes();
    for (name, start) in [
        ("store.json", br#"{"format":2,"instance":{},"more":1}         "#.to_vec()),
        ("segments/0000000001.seg", newer),
    ] {
        let mut harness = TestStore::new();
        harness.commit_some(3);
        harness.seal();
        harness.close();
        rewrite(&harness.path(name), |bytes| drop(bytes.splice(..start.len().min(bytes.len()), start)));
        fs::write(harness.path("segments/0000000009.tmp"), "a newer errd's").unwrap();
        let dir = harness.dir.path();
        let before = files(dir);
        for result in [
            Store::open(dir, Retention::default()).map(drop),
            Reader::open(dir).map(drop),
            verify(dir).map(drop),
        ] {
            assert!(matches!(result, Err(Error::NewerFormat { found: 2, .. })), "{result:?}");
        }
        assert!(files(dir) == before);
    }
}

#[test]
fn the_store_is_private_and_leaves_other_files_alone() {
    let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    let mut harness = TestStore::new();
    harness.commit_some(3);
    harness.seal();
    for entry in walkdir::WalkDir::new(harness.dir.path()).into_iter().map(Result::unwrap) {
        assert_eq!(mode(entry.path()) & 0o077, 0, "{entry:?}");
    }

    let shared = tempfile::tempdir().unwrap();
    fs::set_permissions(&shared, fs::Permissions::from_mode(0o775)).unwrap();
    fs::write(shared.path().join("catalog"), "someone's").unwrap();
    assert!(matches!(Store::open(shared.path(), Retention::default()), Err(Error::Foreign(_))));
    fs::rename(shared.path().join("catalog"), shared.path().join("app.log")).unwrap();
    Store::open(shared.path(), Retention::default()).unwrap();
    assert_eq!(mode(shared.path()), 0o775);
    assert_eq!(fs::read(shared.path().join("app.log")).unwrap(), b"someone's");
}

#[test]
fn records_expire_on_time_while_state_and_sequence_outlive_them() {
    let mut harness = TestStore::new();
    harness.commit_some(5);
    for _ in 0..7 {
        harness.advance(DAY);
    }
    harness.commit_some(2);
    for _ in 0..6 {
        harness.advance(DAY);
    }
    harness.assert_matches_model();
    harness.advance(DAY);
    harness.records.drain(..5);
    harness.assert_matches_model();
    harness.advance(7 * DAY);
    harness.records.clear();

    let next = harness.store().next_id();
    harness.close();
    fs::remove_dir_all(harness.path("catalog")).unwrap();
    harness.reopen();
    harness.assert_matches_model();
    assert_eq!((harness.store().next_id(), next.sequence), (next, 8));
    let stats = harness.reader().stats();
    assert_eq!((stats.records, stats.segments, stats.last_sequence, stats.oldest), (0, 1, 7, None));
}

#[test]
fn the_size_on_disk_stays_near_the_cap_and_the_oldest_go_first() {
    let cap = ByteSize::mib(8);
    let mut harness = TestStore::capped(cap);
    for _ in 0..150 {
        let noise =
            |_| plain_record(&(0..200).map(|_| format!("{:x}", harness.random.u64(..))).collect::<String>());
        let records = (0..64).map(noise).collect();
        harness.commit(records, Vec::new());
        harness.advance(Duration::from_secs(1));
        assert!(size_of_tree(harness.dir.path()) <= cap.as_u64() * 17 / 16);
    }
    let stats = harness.reader().stats();
    assert_eq!(stats.bytes, size_of_tree(harness.dir.path()));
    assert!(stats.bytes > cap.as_u64() * 3 / 4 && stats.records < 150 * 64, "{stats:?}");
    harness.records.drain(..harness.records.len() - stats.records as usize);
    harness.assert_matches_model();
}

#[test]
fn sealing_makes_small_commits_as_compact_as_one_large_commit() {
    let sealed_size = |per_commit: usize| {
        let mut harness = TestStore::new();
        for _ in 0..400 / per_commit {
            let records =
                (0..per_commit).map(|_| plain_record(&format!("{:032x}", harness.random.u128(..)))).collect();
            harness.commit(
                records,
                vec![Change::put(Table::Checkpoints, "a.log", harness.records.len().to_string())],
            );
        }
        harness.seal();
        harness.assert_matches_model();
        verify(harness.dir.path()).unwrap().sealed_bytes
    };
    assert!(sealed_size(2) < sealed_size(400) * 11 / 10);
}

#[test]
fn large_commits_and_large_values_are_in_both_the_journal_and_the_catalog() {
    let mut harness = TestStore::new();
    let keys = (0..3000_u32)
        .map(|number| Change::put(Table::Checkpoints, number.to_be_bytes(), [number as u8; 200]));
    let large = Change::put(Table::DriftGroups, "large", vec![7; 50 * limits::CATALOG_VALUE_BYTES]);
    harness.commit(Vec::new(), keys.chain([large, Change::put(Table::Cursors, "", "")]).collect());
    harness.close();
    harness.assert_matches_model();
    assert_eq!(harness.reader().entry(Table::Cursors, b"").unwrap(), Some(Vec::new()));
    fs::remove_file(harness.path("segments/0000000001.open")).unwrap();
    harness.reopen();
    harness.assert_matches_model();
}

#[test]
fn changes_alone_neither_grow_the_catalog_nor_pile_up_segments() {
    let mut harness = TestStore::capped(ByteSize::mib(1));
    let mut largest = 0;
    for _ in 0..60 {
        let mut change = |key: u8| {
            Change::put(Table::Cursors, [key], (0..2000).map(|_| harness.random.u8(..)).collect::<Vec<_>>())
        };
        let changes = (0..40).map(&mut change).collect();
        harness.commit(Vec::new(), changes);
        harness.advance(Duration::from_secs(1));
        largest = largest.max(size_of_tree(&harness.path("catalog")));
    }
    assert!(largest <= limits::CATALOG_SLACK_BYTES + limits::CATALOG_GROWTH * 40 * 2002, "{largest}");
    assert_eq!(harness.reader().stats().segments, 1);
    harness.reopen();
    harness.assert_matches_model();
}

#[test]
fn an_active_segment_that_is_deleted_under_the_daemon_is_written_out_again() {
    let mut harness = TestStore::new();
    harness.commit_some(3);
    fs::remove_dir_all(harness.path("segments")).unwrap();
    harness.commit_some(2);
    harness.reopen();
    harness.assert_matches_model();
}
