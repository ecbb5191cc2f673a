//! Encodes records as blocks.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;

use super::summary::SummaryInput;
use super::{BlockSummary, PreviousRow, StoredExcerpt, StoredFinding, StoredRow, StoredTemplate};
use crate::model::{Envelope, Excerpt, Origin, Record, Stream};
use crate::store::compression::Compressor;
use crate::store::extent::{Extent, Moment};
use crate::store::frame::{self, FrameKind};
use crate::store::limits;

/// Builds one block at a time, and reuses its buffers for the next.
#[derive(Default)]
pub struct Packer {
    /// The encoded rows.
    rows: Vec<u8>,
    /// The encoded origins, each stored once.
    origins: Vec<u8>,
    origin_indexes: HashMap<Arc<Origin>, u32>,
    /// The previous record's origin and its index. Nearly every record has the same one, so this saves
    /// hashing it.
    latest_origin: Option<(Arc<Origin>, u32)>,
    /// The encoded templates, each stored once.
    templates: Vec<u8>,
    template_count: u32,
    /// The index of each template and its place in `templates`, by the hash of its bytes.
    template_indexes: HashMap<u64, (u32, Range<usize>)>,
    previous: PreviousRow,
    summary: BlockSummary,
}

impl Packer {
    /// Whether this record can join the block. If not, the block must be finished first.
    pub fn can_add(&self, record: &Record) -> bool {
        let extent = &self.summary.header.extent;
        extent.is_empty()
            || (record.id.sequence == extent.last_sequence + 1
                && extent.records < limits::BLOCK_RECORDS
                && self.rows.len() + self.origins.len() + self.templates.len() < limits::BLOCK_BYTES)
    }

    pub fn push(&mut self, record: &Record) {
        let template = self.intern_template(record);
        let received = Moment::of(record.received);
        let event_time = record.event_time.map(Moment::of);
        let previous = &mut self.previous;
        let row = StoredRow {
            received: time_delta(&mut previous.received, received),
            event_time: event_time.map(|time| time_delta(&mut previous.event_time, time)),
            line: record.line.map(|line| line_delta(&mut previous.line, line)),
            trace_id: record.trace_id.as_deref(),
            template,
            message: record.message.as_ref().map(stored_excerpt),
            hint: record.hint.as_ref().map(stored_excerpt),
            request_ids: record.request_ids.iter().map(stored_excerpt).collect(),
            envelope: record.envelope.as_str(),
        };
        frame::put(&mut self.rows, &row);

        let time = event_time.unwrap_or(received);
        let extent = &mut self.summary.header.extent;
        *extent = extent.merged(Extent::of_one(record.id.sequence, time, received));
        let input = SummaryInput {
            sequence: record.id.sequence,
            time,
            template_index: template as usize,
            template: record,
            message: record.message(),
        };
        self.summary.add_record(&input, record.lookup_ids());
    }

    /// Appends the block's frame to `out`, and starts an empty block. Returns `None` if there were no
    /// records.
    pub fn finish(
        &mut self,
        compressor: &mut Compressor,
        out: &mut Vec<u8>,
    ) -> io::Result<Option<BlockSummary>> {
        if self.summary.header.extent.is_empty() {
            return Ok(None);
        }
        let mut summary = self.summary.take();
        summary.header.row_bytes = self.rows.len() as u32;
        frame::put(&mut self.rows, &(self.origin_indexes.len() as u32));
        self.rows.extend_from_slice(&self.origins);
        self.rows.extend_from_slice(&self.templates);
        summary.header.raw_bytes = self.rows.len() as u32;
        let header = frame::encode(&summary.header);
        let appended = compressor
            .compress(&self.rows)
            .and_then(|compressed| frame::append(out, FrameKind::Block, &[&header, compressed]));

        // The packer is emptied even after an error, so that the next commit does not repeat these records.
        frame::reset(&mut self.rows);
        frame::reset(&mut self.origins);
        frame::reset(&mut self.templates);
        self.origin_indexes.clear();
        self.template_indexes.clear();
        self.template_count = 0;
        self.latest_origin = None;
        self.previous = PreviousRow::default();
        appended.map(|()| Some(summary))
    }

    /// Returns the index of the record's template, and adds the template if the block does not have it yet.
    fn intern_template(&mut self, record: &Record) -> u32 {
        let findings = record.findings.iter().map(|finding| StoredFinding {
            rule: finding.rule.into(),
            level: finding.level.into(),
            path: &finding.path,
            value: finding.value.as_deref(),
            message: &finding.message,
        });
        let template = StoredTemplate {
            origin: self.intern_origin(record),
            is_json: matches!(record.envelope, Envelope::Json(_)),
            is_stderr: record.stream.map(|stream| stream == Stream::Stderr),
            retryable: record.retryable,
            contract: record.contract.as_deref(),
            shape: record.shape.as_deref(),
            category: record.category.as_deref(),
            subtype: record.subtype.as_deref(),
            code: record.code.as_deref(),
            verdict: record.verdict.into(),
            findings: findings.collect(),
        };
        // Encode it at the end of the buffer, and remove it again if it turns out to be known.
        let start = self.templates.len();
        frame::put(&mut self.templates, &template);
        let place = start..self.templates.len();
        let hash = xxhash_rust::xxh3::xxh3_64(&self.templates[start..]);
        let (index, known) =
            self.template_indexes.entry(hash).or_insert((self.template_count, place.clone()));
        // If another template has the same hash, this one is simply stored once for each record.
        if *known != place && self.templates[known.clone()] == self.templates[place] {
            self.templates.truncate(start);
            return *index;
        }
        self.template_count += 1;
        self.template_count - 1
    }

    /// Returns the index of the record's origin, and adds the origin if the block does not have it yet.
    fn intern_origin(&mut self, record: &Record) -> u32 {
        if let Some((latest, index)) = &self.latest_origin
            && Arc::ptr_eq(latest, &record.origin)
        {
            return *index;
        }
        let next = self.origin_indexes.len() as u32;
        let index = *self.origin_indexes.entry(record.origin.clone()).or_insert(next);
        if index == next {
            frame::put(&mut self.origins, &json_without_nulls(&record.origin));
        }
        self.latest_origin = Some((record.origin.clone(), index));
        index
    }
}

/// Returns the time relative to `previous`, and makes it the new `previous`.
fn time_delta(previous: &mut i64, time: Moment) -> Moment {
    let millis = time.millis - *previous;
    *previous = time.millis;
    Moment { millis, ..time }
}

/// Returns the line number relative to `previous`, and makes it the new `previous`.
fn line_delta(previous: &mut u64, line: u64) -> i64 {
    let delta = line.wrapping_sub(*previous) as i64;
    *previous = line;
    delta
}

fn stored_excerpt(excerpt: &Excerpt) -> StoredExcerpt<'_> {
    match excerpt {
        Excerpt::Within(span) => {
            StoredExcerpt::Within { start: span.start, length: span.end.wrapping_sub(span.start) }
        }
        Excerpt::Own(text) => StoredExcerpt::Own(text),
    }
}

fn json_without_nulls(origin: &Origin) -> String {
    let mut json = serde_json::json!(origin);
    if let Some(fields) = json.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }
    json.to_string()
}
