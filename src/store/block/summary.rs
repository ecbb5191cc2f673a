//! What a segment's index and rollup need to know of a block, collected one record at a time.

use foldhash::HashMap;

use super::{BlockHeader, id_hash};
use crate::model::{Name, Record, write_pattern};
use crate::store::extent::{Moment, TimeSpan};
use crate::store::series_key::SeriesKey;

#[derive(Debug, Default)]
pub struct BlockSummary {
    pub header: BlockHeader,
    /// The hashes of the records' request and trace ids.
    pub id_hashes: Vec<u32>,
    pub series: Vec<BlockSeries>,
    /// The bytes of their keys.
    pub key_bytes: Vec<u8>,
    pub counts: Vec<SeriesCount>,
    /// The names of the records' tags, with repeats.
    pub tag_keys: Vec<Name>,
    /// The index in `series`, by the template's index and a 128-bit hash of the pattern.
    series_indexes: HashMap<(usize, u128), usize>,
    /// The pattern of the latest record. It is kept so that its buffer is reused.
    pattern: String,
}

/// The records that have the same template and the same pattern.
#[derive(Debug)]
pub struct BlockSeries {
    pub key: SeriesKey,
    pub span: TimeSpan,
    /// The index of its latest entry in [`BlockSummary::counts`].
    latest_count: usize,
}

/// A number of records of one series that have the same second of event time.
#[derive(Debug)]
pub struct SeriesCount {
    pub series: usize,
    pub second: i64,
    pub count: u64,
}

/// What a summary takes from one record.
pub(super) struct SummaryInput<'a> {
    pub sequence: u64,
    pub time: Moment,
    pub template_index: usize,
    /// The record, or its template.
    pub template: &'a Record,
    pub message: Option<&'a str>,
}

impl BlockSummary {
    pub(super) fn with_header(header: BlockHeader) -> Self {
        Self { header, ..Self::default() }
    }

    /// Returns the summary, and leaves an empty one with room for as much. The next block is usually alike.
    pub(super) fn take(&mut self) -> Self {
        self.series_indexes.clear();
        let empty = Self {
            id_hashes: Vec::with_capacity(self.id_hashes.len()),
            series: Vec::with_capacity(self.series.len()),
            key_bytes: Vec::with_capacity(self.key_bytes.len()),
            counts: Vec::with_capacity(self.counts.len()),
            series_indexes: std::mem::take(&mut self.series_indexes),
            pattern: std::mem::take(&mut self.pattern),
            ..Self::default()
        };
        std::mem::replace(self, empty)
    }

    pub(super) fn add_record<'a>(&mut self, record: &SummaryInput, ids: impl Iterator<Item = &'a str>) {
        self.id_hashes.extend(ids.map(id_hash));
        let second = record.time.second();
        let span = TimeSpan::of_one(record.time, record.sequence);

        write_pattern(record.message.unwrap_or(""), &mut self.pattern);
        let key = (record.template_index, xxhash_rust::xxh3::xxh3_128(self.pattern.as_bytes()));
        let index = *self.series_indexes.entry(key).or_insert(self.series.len());
        if index == self.series.len() {
            let key = SeriesKey::write(&mut self.key_bytes, record.template, &self.pattern);
            self.series.push(BlockSeries { key, span, latest_count: usize::MAX });
            self.tag_keys.extend(record.template.origin.tags.keys().cloned());
        }

        let series = &mut self.series[index];
        series.span = series.span.merged(span);
        match self.counts.get_mut(series.latest_count) {
            Some(latest) if latest.second == second => latest.count += 1,
            _ => {
                series.latest_count = self.counts.len();
                self.counts.push(SeriesCount { series: index, second, count: 1 });
            }
        }
    }
}
