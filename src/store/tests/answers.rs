//! Every query gives the same answer as a plain scan of all the records.

use std::collections::BTreeSet;

use super::*;
use crate::limits::COUNTED_VALUES;
use crate::model::text::OTHER;
use crate::model::{Comparison, Count, Field, FieldCondition, InstanceId, RecordId, TimeCursor};
use crate::store::{Error, limits};

/// Two sealed segments and an active one, each made of both small and large commits.
pub(super) fn filled_store() -> TestStore {
    let mut harness = TestStore::new();
    for (sealed, bulk) in [(true, 900), (true, 5), (false, 700)] {
        for count in [1, 3, bulk, 0, 2] {
            harness.commit_some(count);
        }
        if sealed {
            harness.seal();
        }
    }
    assert_eq!(harness.reader().stats().segments, 3);
    harness
}

/// The record's own values for the field, the missing value, and a value that no record has.
fn values_to_try(field: &Field, record: &Record) -> Vec<String> {
    field
        .values(record)
        .into_iter()
        .flatten()
        .map(String::from)
        .chain(["", "absent"].map(String::from))
        .collect()
}

fn all_fields() -> Vec<Field> {
    Field::built_in().chain([Field::Tag("tenant".into())]).collect()
}

pub(super) fn random_filter(harness: &mut TestStore) -> Filter {
    let TestStore { random, records, .. } = harness;
    let mut sample = || random.choice(&*records).unwrap();
    let record = sample();
    let since = sample().time();
    let until = sample().time();
    let mut conditions = Vec::new();
    for field in all_fields() {
        if random.u8(..20) == 0 {
            let value = random.choice(values_to_try(&field, record)).unwrap();
            let comparison =
                if random.bool() { Comparison::Equals(value) } else { Comparison::NotEquals(value) };
            conditions.push(FieldCondition { field, comparison });
        }
    }
    let mut maybe_one_of =
        |options: &[&str]| options.get(random.usize(..options.len() * 6)).map(|text| text.to_string());
    Filter {
        request_id: maybe_one_of(&[
            "shared",
            "trace-1",
            &record.id.to_string(),
            record.request_ids().next().unwrap(),
        ]),
        conditions,
        grep: maybe_one_of(&["\"请\" LOCKED", "Shared", "only in a finding", "trace-"]),
        since: random.bool().then_some(since),
        until: random.bool().then_some(until),
    }
}

fn as_map(counts: Vec<Count>) -> BTreeMap<Option<Name>, u64> {
    assert!(counts.is_sorted_by(|a, b| a.count >= b.count));
    counts.into_iter().map(|row| (row.value, row.count)).collect()
}

fn expected_counts(records: &[Record], filter: &Filter, field: &Field) -> BTreeMap<Option<Name>, u64> {
    let mut counts = BTreeMap::new();
    for value in
        records.iter().filter(|record| filter.matches(record)).flat_map(|record| field.values(record))
    {
        *counts.entry(value.map(Name::from)).or_default() += 1;
    }
    counts
}

#[track_caller]
fn assert_overview(harness: &TestStore, filter: &Filter) {
    let overview = harness.reader().overview(filter, harness.now).unwrap();
    let step = overview.step_seconds as i64;
    let mut expected = BTreeMap::<(i64, Name), u64>::new();
    for record in harness.records.iter().filter(|record| filter.matches(record)) {
        let start = record.time().as_second().div_euclid(step) * step;
        *expected.entry((start, record.category.clone().unwrap_or_default())).or_default() += 1;
    }
    let cells = overview.buckets.iter().flat_map(|bucket| {
        bucket
            .categories
            .iter()
            .map(|(category, &count)| ((bucket.start.as_second(), category.clone()), count))
    });
    assert_eq!(cells.collect::<BTreeMap<_, _>>(), expected, "{filter:?}");
    assert_eq!(overview.total, expected.values().sum::<u64>());
    assert!(overview.buckets.len() <= limits::OVERVIEW_STEPS as usize + 1);
    assert_eq!(as_map(overview.subtypes), expected_counts(&harness.records, filter, &Field::Subtype));
}

#[test]
fn filters_pages_and_counts_agree_with_the_model_live_reopened_and_with_no_daemon() {
    let mut harness = filled_store();
    for change in [|_: &mut TestStore| {}, TestStore::reopen, TestStore::close] {
        change(&mut harness);
        harness.assert_matches_model();
        let reader = harness.reader();
        for field in all_fields().iter().cycle().take(45) {
            let mut filter = random_filter(&mut harness);
            let expected = harness.records.iter().rev().filter(|record| filter.matches(record));
            assert!(
                query_all(&reader, &filter, harness.random.usize(60..300)).iter().eq(expected),
                "{filter:?}"
            );
            let counts = as_map(reader.count_by(&filter, field).unwrap());
            assert_eq!(counts, expected_counts(&harness.records, &filter, field), "{field} of {filter:?}");

            let whole_second = |time: Timestamp| Timestamp::from_second(time.as_second()).unwrap();
            filter.since = filter.since.map(whole_second);
            filter.until = filter.until.map(whole_second);
            assert_overview(&harness, &Filter { request_id: None, grep: None, ..filter });
        }
    }
}

#[test]
fn a_condition_on_any_field_selects_and_counts_what_the_model_does() {
    let harness = filled_store();
    let reader = harness.reader();
    for field in &all_fields() {
        let values: BTreeSet<_> =
            harness.records.iter().flat_map(|record| values_to_try(field, record)).collect();
        assert!(values.len() > 2, "no test record has a value for {field}");
        // An issue's key has hundreds of values.
        for value in values.into_iter().take(4) {
            let filter = Filter::from(vec![FieldCondition::equals(field.clone(), value)]);
            let expected = harness.records.iter().rev().filter(|record| filter.matches(record));
            assert!(query_all(&reader, &filter, 500).iter().eq(expected), "{filter:?}");
            let counts = as_map(reader.count_by(&filter, &Field::Verdict).unwrap());
            assert_eq!(counts, expected_counts(&harness.records, &filter, &Field::Verdict), "{filter:?}");
            assert_overview(&harness, &filter);
        }
    }
}

#[test]
fn pages_in_the_order_of_event_time_agree_with_the_model() {
    let mut harness = filled_store();
    let reader = harness.reader();
    for round in 0..12 {
        let filter = if round == 0 { Filter::default() } else { random_filter(&mut harness) };
        let mut expected: Vec<_> = harness.records.iter().filter(|record| filter.matches(record)).collect();
        expected.sort_by_key(|record| TimeCursor::of(record));
        let limit = harness.random.usize(60..300);
        assert!(
            query_sorted(&reader, &filter, Sort::Oldest, limit).iter().eq(expected.iter().copied()),
            "{filter:?}"
        );
        assert!(
            query_sorted(&reader, &filter, Sort::Time, limit).iter().eq(expected.into_iter().rev()),
            "{filter:?}"
        );
    }
}

#[test]
fn the_names_of_tags_are_known_live_and_with_no_daemon() {
    let mut harness = filled_store();
    let mut record = plain_record("id");
    Arc::make_mut(&mut record.origin).tags.insert("region".into(), "eu".into());
    harness.commit(vec![record], Vec::new());
    for change in [|_: &mut TestStore| {}, TestStore::close] {
        change(&mut harness);
        assert_eq!(Vec::from_iter(harness.reader().tag_keys().unwrap()), ["region", "tenant"]);
    }
}

#[test]
fn records_are_found_by_their_own_id_and_read_in_order_after_any() {
    let harness = filled_store();
    let reader = harness.reader();
    for (index, record) in harness.records.iter().enumerate().step_by(53) {
        assert_eq!(reader.get(record.id).unwrap().as_ref(), Some(record));
        let found = query_all(&reader, &with_id(record.request_ids().next().unwrap()), 999);
        assert_eq!(found.iter().filter(|found| *found == record).count(), 1);
        let following = reader.read_after(index as u64, 70).unwrap();
        assert!(following.iter().eq(harness.records[index..].iter().take(70)));
    }
    let last = harness.records.last().unwrap().id;
    assert_eq!(reader.get(last.plus(1)).unwrap(), None);
    assert_eq!(reader.get(RecordId { instance: InstanceId(1), ..last }).unwrap(), None);
    assert_eq!(reader.read_after(last.sequence, 10).unwrap(), []);
    assert_eq!(reader.read_after(u64::MAX, 10).unwrap(), []);
}

#[test]
fn the_last_page_has_no_cursor_and_a_foreign_cursor_is_refused() {
    let mut harness = TestStore::new();
    harness.commit_some(4);
    let query = |limit, cursor: Option<&str>| {
        harness
            .reader()
            .query(&Query { cursor: cursor.map(Into::into), ..Query::new(Filter::default(), limit) })
    };
    assert!(query(3, None).unwrap().next.is_some());
    assert_eq!(query(4, None).unwrap().next, None);
    for cursor in ["nonsense", "000000000001-2"] {
        assert!(matches!(query(4, Some(cursor)), Err(Error::BadCursor)));
    }
}

#[test]
fn one_id_may_span_many_pages_of_the_index() {
    let mut harness = TestStore::new();
    let padded = |number: usize| {
        let mut record = plain_record(&format!("{number}{}", " ".repeat(limits::BLOCK_BYTES)));
        record.request_ids = [Excerpt::Own("everywhere".into()), Excerpt::Own(number.to_string().into())]
            .into_iter()
            .collect();
        record
    };
    let count = 2 * limits::ID_PAGE_ENTRIES + 10;
    harness.commit((0..count).map(padded).collect(), Vec::new());
    harness.seal();
    let reader = harness.reader();
    assert_eq!(reader.count_by(&with_id("everywhere"), &Field::Verdict).unwrap()[0].count, count as u64);
    for number in (0..count).step_by(10) {
        assert_eq!(query_all(&reader, &with_id(number), 5), harness.records[number..=number]);
    }
}

#[test]
fn huge_records_and_extreme_times_read_back_and_pages_stay_bounded() {
    let mut harness = TestStore::new();
    let times = [Timestamp::MIN, Timestamp::MAX, Timestamp::from_nanosecond(-1).unwrap()];
    let huge = |time| Record { event_time: Some(time), ..plain_record(&"x".repeat(3 << 20)) };
    harness.commit(times.map(huge).into(), Vec::new());
    harness.seal();
    harness.assert_matches_model();
    assert_eq!(harness.reader().read_after(0, 10).unwrap().len(), 2);
    let by_time = query_sorted(&harness.reader(), &Filter::default(), Sort::Time, 10);
    assert!(by_time.iter().eq([1, 2, 0].map(|index| &harness.records[index])));
    assert_eq!(harness.reader().overview(&Filter::default(), harness.now).unwrap().total, 3);
}

#[test]
fn labels_past_the_limit_are_folded_with_exact_totals_and_stay_findable() {
    let mut harness = TestStore::new();
    let count = COUNTED_VALUES + 50;
    let distinct = |number: usize| {
        let name = Some(Name::from(format!("name-{number}")));
        Record { category: name.clone(), subtype: name, ..plain_record("id") }
    };
    harness.commit((0..count).map(distinct).collect(), Vec::new());
    harness.seal();
    let reader = harness.reader();

    let counts = reader.count_by(&Filter::default(), &Field::Subtype).unwrap();
    assert_eq!(
        (counts.len(), &counts[0]),
        (COUNTED_VALUES + 1, &Count { value: Some(OTHER.into()), count: 50 })
    );
    let overview = reader.overview(&Filter::default(), harness.now).unwrap();
    assert_eq!(overview.categories.len(), limits::OVERVIEW_VALUES + 1);
    let charted: u64 = overview.buckets.iter().flat_map(|bucket| bucket.categories.values()).sum();
    assert_eq!(
        [charted, overview.categories.iter().map(|row| row.count).sum(), overview.total],
        [count as u64; 3]
    );

    let last = Filter::from(vec![FieldCondition::equals(Field::Subtype, format!("name-{}", count - 1))]);
    assert_eq!(query_all(&reader, &last, 10), harness.records[count - 1..]);
    assert_overview(&harness, &last);
}

#[test]
fn a_rollup_that_had_to_coarsen_still_counts_exactly_at_every_zoom() {
    let mut harness = TestStore::new();
    let ago = |seconds: usize| harness.now - Duration::from_secs(seconds as u64);
    let spread = (0..limits::ROLLUP_CELLS + 500)
        .map(|index| Record { event_time: Some(ago(index * 61)), ..plain_record("id") });
    let filters = [(90, 0), (7_001, 333), (900_001, 7)].map(|(since, until)| Filter {
        since: Some(ago(since)),
        until: Some(ago(until)),
        ..Filter::default()
    });
    harness.commit(spread.collect(), Vec::new());
    harness.seal();
    for filter in &filters {
        assert_overview(&harness, filter);
        let counts = as_map(harness.reader().count_by(filter, &Field::Verdict).unwrap());
        assert_eq!(counts, expected_counts(&harness.records, filter, &Field::Verdict));
    }
}

#[test]
fn charts_and_filters_that_a_segment_cannot_match_read_none_of_its_blocks() {
    let mut harness = TestStore::new();
    harness.commit_some(20);
    harness.seal();
    // Reading the one block would now mark the segment as needing repair.
    rewrite(&harness.path("segments/0000000001.seg"), |bytes| bytes[100] ^= 1);
    let reader = harness.reader();
    let needs_repair = |harness: &mut TestStore| harness.store().closed_segments()[0].needs_repair();

    assert_eq!(reader.overview(&Filter::default(), harness.now).unwrap().total, 20);
    assert_eq!(
        reader
            .count_by(&Filter::default(), &Field::Verdict)
            .unwrap()
            .iter()
            .map(|row| row.count)
            .sum::<u64>(),
        20
    );
    let later = Filter { since: Some(harness.now), ..Filter::default() };
    for filter in [
        Filter::from(vec![FieldCondition::equals(Field::Verdict, Verdict::Damaged)]),
        later,
        with_id("absent"),
    ] {
        assert_eq!(query_all(&reader, &filter, 10), []);
    }
    assert!(!needs_repair(&mut harness));
    assert_eq!(query_all(&reader, &Filter::default(), 10), []);
    assert!(needs_repair(&mut harness));
}

#[test]
fn a_cancelled_search_or_count_reads_no_more_blocks() {
    let harness = filled_store();
    let cancel = tokio_util::sync::CancellationToken::new();
    let reader = harness.reader().cancelled_by(cancel.clone());
    // No rollup can answer a search for text, so both must read blocks.
    let filter = Filter { grep: Some("e".into()), ..Filter::default() };
    let found =
        || (query_all(&reader, &filter, 1000).len(), reader.count_by(&filter, &Field::Source).unwrap().len());
    assert!(matches!(found(), (1.., 1..)));
    cancel.cancel();
    assert_eq!(found(), (0, 0));
}
