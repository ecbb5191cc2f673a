//! Records to blocks.

use std::io;
use std::sync::Arc;

use foldhash::HashMap;

use super::{BlockSummary, PreviousRow, StoredExcerpt, StoredFinding, StoredRow, StoredTemplate};
use crate::model::{Envelope, Excerpt, Origin, Record, Stream};
use crate::store::extent::{Extent, Moment};
use crate::store::frame::{self, Compressor, FrameKind};
use crate::store::labels::Labels;
use crate::store::limits;

/// Fills one block at a time.
#[derive(Default)]
pub struct Packer {
    rows: Vec<u8>,
    origins: Vec<u8>,
    origin_places: HashMap<Arc<Origin>, u32>,
    /// Nearly every record has the origin of the one before.
    latest_origin: Option<(Arc<Origin>, u32)>,
    templates: Vec<u8>,
    template_indexes: HashMap<Box<[u8]>, u32>,
    previous: PreviousRow,
    summary: BlockSummary,
}

impl Packer {
    /// Whether this record can join the block. If not, the block must be finished first.
    pub fn takes(&self, record: &Record) -> bool {
        let extent = &self.summary.head.extent;
        extent.is_empty()
            || (record.id.sequence == extent.last_sequence + 1
                && extent.records < limits::BLOCK_RECORDS
                && self.rows.len() + self.origins.len() + self.templates.len() < limits::BLOCK_BYTES)
    }

    pub fn push(&mut self, record: &Record) {
        let template = self.template_of(record);
        let (received, event_time) = (Moment::of(record.received), record.event_time.map(Moment::of));
        let previous = &mut self.previous;
        let row = StoredRow {
            received: since(&mut previous.received, received),
            event_time: event_time.map(|time| since(&mut previous.event_time, time)),
            line: record
                .line
                .map(|line| line.wrapping_sub(std::mem::replace(&mut previous.line, line)) as i64),
            trace_id: record.trace_id.as_deref(),
            template,
            message: record.message.as_ref().map(stored),
            hint: record.hint.as_ref().map(stored),
            request_ids: record.request_ids.iter().map(stored).collect(),
            envelope: record.envelope.as_str(),
        };
        frame::put(&mut self.rows, &row);

        let time = event_time.unwrap_or(received);
        let extent = &mut self.summary.head.extent;
        *extent = extent.merged(Extent::of_one(record.id.sequence, time, received));
        self.summary.add_record(template as usize, time, record.lookup_ids());
    }

    /// Appends the block's frame, unless it has no records, and begins the next block.
    pub fn finish(
        &mut self,
        compressor: &mut Compressor,
        out: &mut Vec<u8>,
    ) -> io::Result<Option<BlockSummary>> {
        if self.summary.head.extent.is_empty() {
            return Ok(None);
        }
        let mut summary = std::mem::take(&mut self.summary);
        summary.head.row_bytes = self.rows.len() as u32;
        frame::put(&mut self.rows, &(self.origin_places.len() as u32));
        self.rows.extend_from_slice(&self.origins);
        self.rows.extend_from_slice(&self.templates);
        summary.head.raw_bytes = self.rows.len() as u32;
        let head = frame::encode(&summary.head);
        let appended = compressor
            .compress(&self.rows)
            .and_then(|packed| frame::append(out, FrameKind::Block, &[&head, packed]));

        [&mut self.rows, &mut self.origins, &mut self.templates].into_iter().for_each(frame::reset);
        self.origin_places.clear();
        self.template_indexes.clear();
        (self.latest_origin, self.previous) = (None, PreviousRow::default());
        appended.map(|()| Some(summary))
    }

    fn template_of(&mut self, record: &Record) -> u32 {
        let findings = record.findings.iter().map(|finding| StoredFinding {
            rule: finding.rule.into(),
            level: finding.level.into(),
            path: &finding.path,
            value: finding.value.as_deref(),
            message: &finding.message,
        });
        let template = StoredTemplate {
            origin: self.origin_of(record),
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
        let start = self.templates.len();
        frame::put(&mut self.templates, &template);
        if let Some(&place) = self.template_indexes.get(&self.templates[start..]) {
            self.templates.truncate(start);
            return place;
        }
        let place = self.template_indexes.len() as u32;
        self.template_indexes.insert(self.templates[start..].into(), place);
        self.summary.add_template(Labels::of(record));
        place
    }

    fn origin_of(&mut self, record: &Record) -> u32 {
        if let Some((latest, place)) = &self.latest_origin
            && Arc::ptr_eq(latest, &record.origin)
        {
            return *place;
        }
        let next = self.origin_places.len() as u32;
        let place = *self.origin_places.entry(record.origin.clone()).or_insert(next);
        if place == next {
            frame::put(&mut self.origins, &json_without_nulls(&record.origin));
        }
        self.latest_origin = Some((record.origin.clone(), place));
        place
    }
}

fn since(previous: &mut i64, time: Moment) -> Moment {
    Moment { millis: time.millis - std::mem::replace(previous, time.millis), ..time }
}

fn stored(excerpt: &Excerpt) -> StoredExcerpt<'_> {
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
