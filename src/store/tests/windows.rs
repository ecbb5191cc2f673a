//! Counts in windows of time are the same as a plain scan gives, and come from rollups where they can.

use super::answers::{filled_store, random_filter};
use super::*;
use crate::model::{Comparison, ContextKey, Field, FieldCondition, Re2Regex, TimeWindows, WindowCounts};
use crate::store::limits;

const SECOND: i128 = 1_000_000_000;

type CountsByValues = BTreeMap<Vec<String>, Vec<i64>>;

fn counted(reader: &Reader, filter: &Filter, fields: &[Field], windows: TimeWindows) -> CountsByValues {
    let mut counts = WindowCounts::new(fields.to_vec(), windows, 10_000);
    reader.count_in_windows(filter, &mut counts).unwrap();
    assert!(!counts.has_overflowed());
    counts.into_series().collect()
}

/// Returns the sum of the counts.
#[track_caller]
fn assert_counts(harness: &TestStore, filter: &Filter, field: &Field, windows: TimeWindows) -> i64 {
    let mut expected = CountsByValues::new();
    for record in harness.records.iter().filter(|record| filter.matches(record)) {
        for index in 0..windows.count {
            let start = windows.start + index as i128 * windows.step;
            if (start..start + windows.length).contains(&record.time().as_nanosecond()) {
                for value in field.values(record) {
                    let values = vec![value.unwrap_or_default().into_owned()];
                    expected.entry(values).or_insert_with(|| vec![0; windows.count])[index] += 1;
                }
            }
        }
    }
    let found = counted(&harness.reader(), filter, std::slice::from_ref(field), windows);
    assert_eq!(found, expected, "{field} of {filter:?} in {windows:?}");
    expected.values().flatten().sum()
}

#[test]
fn counts_agree_with_the_model_for_any_filter_step_and_length() {
    let mut harness = filled_store();
    let by_regex = Comparison::NotMatches(Re2Regex::anchored("dri.*|damaged").unwrap());
    let by_regex = Filter::from(vec![FieldCondition { field: Field::Verdict, comparison: by_regex }]);
    let fields =
        [Field::Subtype, Field::Rule, Field::Context(ContextKey::Pod), Field::Source, Field::Pattern];
    let mut total = 0;
    for change in [|_: &mut TestStore| {}, TestStore::close] {
        change(&mut harness);
        for (round, field) in fields.iter().cycle().take(45).enumerate() {
            let filter = match round % 3 {
                0 => Filter::default(),
                1 => by_regex.clone(),
                _ => Filter { since: None, until: None, ..random_filter(&mut harness) },
            };
            let random = &mut harness.random;
            let step = random.choice([SECOND / 4, SECOND, 7 * SECOND, 3600 * SECOND]).unwrap();
            let length = random.choice([step / 3, step, step, 5 * step / 2]).unwrap();
            // An edge falls on a record's time, or just after it.
            let edge = random.choice(&harness.records).unwrap().time().as_nanosecond() + random.i128(0..2);
            let windows = TimeWindows::new(edge - 10 * step, step, length, 20).unwrap();
            total += assert_counts(&harness, &filter, field, windows);
        }
    }
    assert!(total > 1000, "the windows held only {total} records");
}

#[test]
fn a_coarse_rollup_gives_exact_counts_for_finer_steps_and_for_records_on_an_edge() {
    let mut harness = TestStore::new();
    let now = harness.now;
    let ago = |index: usize| now - Duration::from_secs(index as u64 * 20);
    let spread = (0..limits::ROLLUP_CELLS + 500)
        .map(|index| Record { event_time: Some(ago(index)), ..plain_record("id") });
    harness.commit(spread.collect(), Vec::new());
    harness.seal();
    for seconds in [1, 20, 45, 60, 3600] {
        let step = seconds * SECOND;
        for start in [0, 1].map(|past_edge| now.as_nanosecond() - 50 * step + past_edge) {
            let windows = TimeWindows::new(start, step, step, 40).unwrap();
            assert!(assert_counts(&harness, &Filter::default(), &Field::Verdict, windows) > 0);
        }
    }
}

#[test]
fn a_block_that_spans_no_edge_is_not_read() {
    let mut harness = TestStore::new();
    let minute = harness.now;
    let record = Record { event_time: Some(minute + Duration::from_secs(30)), ..plain_record("id") };
    harness.commit(vec![record; 20], Vec::new());
    harness.seal();
    // Reading the one block would now find no records.
    rewrite(&harness.path("segments/0000000001.seg"), |bytes| bytes[100] ^= 1);
    let comparison = Comparison::Matches(Re2Regex::anchored("valid|drift").unwrap());
    let filter = Filter::from(vec![FieldCondition { field: Field::Verdict, comparison }]);
    let windows = TimeWindows::new(minute.as_nanosecond() + 1, 60 * SECOND, 60 * SECOND, 2).unwrap();

    assert_eq!(counted(&harness.reader(), &filter, &[], windows), [(vec![], vec![20, 0])].into());
    assert!(!harness.store().closed_segments()[0].needs_repair());
    assert_eq!(counted(&harness.reader(), &filter, &[Field::Source], windows), CountsByValues::new());
}
