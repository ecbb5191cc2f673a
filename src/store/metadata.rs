//! What the store remembers about itself, as JSON in `Table::Metadata`.
//!
//! | Key | Value |
//! | --- | --- |
//! | `retention` | The retention that was last in force |
//! | `received/NUMBER` | The time from which a segment's age counts, if the clock has jumped since it was written |
//! | `skipped` | The ranges of sequence numbers that repairs have skipped |
//! | `clock` | The latest wall time. The writer owns this key |
//!
//! The store changes these while it opens or maintains itself, which must work on a full disk. So a change
//! waits in memory, and is written as part of the next commit.

use std::ops::Range;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Reader, Store, limits, read_lock};
use crate::model::{Change, Table};

const SKIPPED_KEY: &str = "skipped";

impl Store {
    /// Whether a commit would write something even if it were given no records and no changes.
    pub fn has_unsaved_metadata(&self) -> bool {
        !self.unsaved_metadata.is_empty()
    }

    /// Includes a change that is not committed yet. `None` if the key is missing or its value is unreadable.
    pub(super) fn metadata<T: DeserializeOwned>(&self, key: &str) -> Option<T> {
        serde_json::from_slice(&self.metadata_bytes(key)?).ok()
    }

    pub(super) fn set_metadata(&mut self, key: &str, value: &impl Serialize) {
        self.change_metadata(key, serde_json::to_vec(value).ok());
    }

    pub(super) fn remove_metadata(&mut self, key: &str) {
        self.change_metadata(key, None);
    }

    fn metadata_bytes(&self, key: &str) -> Option<Vec<u8>> {
        match self.unsaved_metadata.get(key) {
            Some(value) => value.clone(),
            None => read_lock(&self.state).entry(Table::Metadata, key.as_bytes()),
        }
    }

    fn change_metadata(&mut self, key: &str, value: Option<Vec<u8>>) {
        if self.metadata_bytes(key) != value {
            self.unsaved_metadata.insert(key.into(), value);
        }
    }

    pub(super) fn unsaved_metadata_changes(&self) -> Vec<Change> {
        let change = |(key, value): (&String, &Option<Vec<u8>>)| Change {
            table: Table::Metadata,
            key: key.as_bytes().into(),
            value: value.clone(),
        };
        self.unsaved_metadata.iter().map(change).collect()
    }

    /// Records which sequence numbers repairs have skipped, so that exports do not count them as lost
    /// records. `just_skipped` is the range that this start has skipped.
    pub(super) fn record_skipped_sequences(&mut self, just_skipped: Option<Range<u64>>) {
        let mut skipped: Vec<Range<u64>> = self.metadata(SKIPPED_KEY).unwrap_or_default();
        for range in just_skipped.into_iter().chain(self.gaps_of_whole_margins()) {
            let is_known = skipped.iter().any(|known| known.start < range.end && range.start < known.end);
            if !is_known {
                skipped.push(range);
            }
        }
        if skipped.is_empty() {
            return;
        }
        skipped.sort_by_key(|range| range.start);
        skipped.drain(..skipped.len().saturating_sub(limits::SKIPPED_RANGES));
        self.set_metadata(SKIPPED_KEY, &skipped);
        if self.has_unsaved_metadata() {
            // Exports may read it before the writer's first commit. If this fails, that commit tries again.
            let _ = self.commit(&[], &[]);
        }
    }

    /// Finds the skips that were never recorded, because an older errd made them or errd died before its next
    /// commit. Such a skip leaves a gap after a segment, whose length is an exact multiple of the margin.
    fn gaps_of_whole_margins(&self) -> Vec<Range<u64>> {
        let mut gaps = Vec::new();
        let mut gap_end = self.next_id().sequence;
        for segment in read_lock(&self.shared.view).segments.iter().rev() {
            let sequences = segment.extent().sequences();
            if sequences.is_empty() {
                continue;
            }
            let length = gap_end.saturating_sub(sequences.end);
            if length > 0 && length.is_multiple_of(limits::SEQUENCE_MARGIN) {
                gaps.push(sequences.end..gap_end);
            }
            gap_end = sequences.start;
        }
        gaps
    }
}

impl Reader {
    /// How many records were given a sequence number in this range, whether or not they are still stored.
    pub fn count_committed(&self, sequences: Range<u64>) -> u64 {
        let json = self.entry(Table::Metadata, SKIPPED_KEY.as_bytes()).unwrap_or_default();
        let ranges: Vec<Range<u64>> =
            json.and_then(|json| serde_json::from_slice(&json).ok()).unwrap_or_default();
        let mut count = sequences.end.saturating_sub(sequences.start);
        for skipped in ranges {
            let overlap = skipped.end.min(sequences.end).saturating_sub(skipped.start.max(sequences.start));
            count = count.saturating_sub(overlap);
        }
        count
    }
}
