//! Issues agree with a plain grouping of all the records.

use std::collections::{BTreeSet, HashMap};

use super::answers::{filled_store, random_filter};
use super::*;
use crate::limits::{COUNTED_VALUES, LISTED_ISSUES};
use crate::model::text::OTHER;
use crate::model::{Field, Issue, IssueIdentity, IssueQuery, TimeCursor};

fn issues(harness: &TestStore, filter: &Filter, only_new: bool) -> Vec<Issue> {
    harness.reader().issues(&IssueQuery { filter: filter.clone(), only_new }, harness.now).unwrap().issues
}

#[track_caller]
fn assert_issues(harness: &TestStore, filter: &Filter) {
    let mut by_identity = HashMap::<IssueIdentity, Vec<&Record>>::new();
    for record in &harness.records {
        by_identity.entry(IssueIdentity::of(record)).or_default().push(record);
    }
    let found = issues(harness, filter, false);
    assert!(found.is_sorted_by(|a, b| a.count >= b.count));
    let total = harness.records.iter().filter(|record| filter.matches(record)).count() as u64;
    assert_eq!(found.iter().map(|issue| issue.count).sum::<u64>(), total, "{filter:?}");
    for issue in &found {
        let all = &by_identity[&issue.identity];
        let matching: Vec<_> = all.iter().filter(|record| filter.matches(record)).collect();
        let newest = matching.iter().map(|record| TimeCursor::of(record)).max().unwrap();
        let versions: BTreeSet<_> =
            matching.iter().filter_map(|record| record.origin.version.as_deref()).collect();
        assert_eq!(issue.count, matching.len() as u64, "{filter:?}");
        assert_eq!(issue.first_seen, all.iter().map(|record| record.time()).min().unwrap(), "{filter:?}");
        assert_eq!(TimeCursor { time: issue.last_seen, id: issue.examples[0] }, newest, "{filter:?}");
        assert!(issue.examples.iter().all(|&id| matching.iter().any(|record| record.id == id)), "{filter:?}");
        assert_eq!(issue.versions.iter().map(Name::as_str).collect::<BTreeSet<_>>(), versions, "{filter:?}");
        assert_eq!(issue.trend.iter().map(|(_, count)| count).sum::<u64>(), issue.count);
        assert_eq!(issue.new, filter.since.is_some_and(|since| since <= issue.first_seen));
    }
    let in_range = found.into_iter().filter(|issue| issue.new || filter.since.is_none());
    assert_eq!(issues(harness, filter, true), in_range.collect::<Vec<_>>());
}

#[test]
fn issues_agree_with_the_model_live_reopened_and_with_no_daemon() {
    let mut harness = filled_store();
    for change in [|_: &mut TestStore| {}, TestStore::reopen, TestStore::close] {
        change(&mut harness);
        assert_issues(&harness, &Filter::default());
        for _ in 0..12 {
            let filter = random_filter(&mut harness);
            assert_issues(&harness, &filter);
        }
    }
}

/// A message of letters only, which no other number gives.
fn distinct_message(number: usize) -> Record {
    let word: String = number.to_string().bytes().map(|digit| char::from(digit - b'0' + b'g')).collect();
    let mut record = Record { message: Some(Excerpt::Own(word.into())), ..plain_record("id") };
    Arc::make_mut(&mut record.origin).version = Some("1.0".into());
    record
}

#[test]
fn issues_past_the_limit_are_summed_up_and_the_total_stays_exact() {
    let mut harness = TestStore::new();
    let count = COUNTED_VALUES + 50;
    harness.commit((0..count).map(distinct_message).collect(), Vec::new());
    harness.seal();
    let found = issues(&harness, &Filter::default(), false);
    assert_eq!(found.len(), LISTED_ISSUES + 1);
    assert_eq!(found[LISTED_ISSUES].key, OTHER);
    assert_eq!(found.iter().map(|issue| issue.count).sum::<u64>(), count as u64);
}

#[test]
fn a_small_new_issue_is_listed_however_many_larger_ones_there_are() {
    let mut harness = TestStore::new();
    let usual = || (0..=LISTED_ISSUES).map(distinct_message);
    harness.commit(usual().collect(), Vec::new());
    let filter = Filter { since: Some(harness.now), ..Filter::default() };
    harness.commit(usual().chain(usual()).chain([distinct_message(2 * LISTED_ISSUES)]).collect(), Vec::new());
    let found = issues(&harness, &filter, false);
    assert_eq!(Vec::from_iter(found.iter().filter(|issue| issue.new).map(|issue| issue.count)), [1]);
    assert_eq!(found.len(), LISTED_ISSUES + 1);
}

#[test]
fn issues_and_counts_by_version_read_no_block() {
    let mut harness = TestStore::new();
    harness.commit((0..20).map(distinct_message).collect(), Vec::new());
    harness.seal();
    // Reading the one block would now mark the segment as needing repair.
    rewrite(&harness.path("segments/0000000001.seg"), |bytes| bytes[100] ^= 1);
    assert_eq!(issues(&harness, &Filter::default(), false).len(), 20);
    let version: Field = "version".parse().unwrap();
    assert_eq!(harness.reader().count_by(&Filter::default(), &version).unwrap()[0].count, 20);
    assert!(!harness.store().closed_segments()[0].needs_repair());
}

#[test]
fn a_format_1_segment_gives_the_same_issues_before_and_after_its_upgrade() {
    let mut harness = TestStore::new();
    harness.close();
    fs::remove_dir_all(harness.dir.path()).unwrap();
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-1/store");
    for (path, bytes) in files(&fixture) {
        let copy = harness.dir.path().join(path.strip_prefix(&fixture).unwrap());
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::write(copy, bytes).unwrap();
    }
    harness.records = query_all(&harness.reader(), &Filter::default(), 500);
    harness.records.reverse();
    harness.now = harness.records.last().unwrap().received;
    assert_issues(&harness, &Filter::default());

    harness.reopen();
    let needs_upgrade =
        |harness: &mut TestStore| harness.store().closed_segments().iter().any(|it| it.needs_upgrade());
    assert!(needs_upgrade(&mut harness));
    for _ in 0..10 {
        harness.advance(Duration::from_secs(11));
    }
    assert!(!needs_upgrade(&mut harness));
    assert_issues(&harness, &Filter::default());
    assert!(query_all(&harness.reader(), &Filter::default(), 500).iter().rev().eq(&harness.records));
}
