//! Blocks to records.

use std::fs::File;
use std::io;
use std::sync::Arc;

use super::{
    BlockHeader, BlockSummary, PreviousRow, StoredExcerpt, StoredFinding, StoredRow, StoredTemplate,
};
use crate::model::{Envelope, Excerpt, Finding, InstanceId, Name, Origin, Record, RecordId, Stream};
use crate::store::error::damaged;
use crate::store::extent::{Extent, Moment};
use crate::store::frame::{self, Decompressor, FrameKind};
use crate::store::labels::Labels;

/// The buffers that blocks are read into.
#[derive(Default)]
pub struct Unpacker {
    frame: Vec<u8>,
    decompressor: Decompressor,
}

pub struct Block<'a> {
    head: BlockHeader,
    /// For each kind, a record that holds what its rows share.
    pub templates: Vec<Record>,
    pub rows: Vec<BlockRow<'a>>,
}

/// A record that is still in its block.
pub struct BlockRow<'a> {
    pub sequence: u64,
    /// Its bytes, among which all its text stands as it is.
    pub bytes: &'a [u8],
    /// With its times and its line made absolute.
    stored: StoredRow<'a>,
}

impl Unpacker {
    /// The block at this offset. One that is not `wanted` is not decompressed, and has no rows.
    pub fn read(
        &mut self,
        file: &File,
        offset: u32,
        wanted: impl Fn(&Extent) -> bool,
    ) -> io::Result<Block<'_>> {
        let mut payload = frame::read(file, offset.into(), FrameKind::Block, &mut self.frame)?;
        let head = BlockHeader::take(&mut payload)?;
        if !wanted(&head.extent) {
            return Ok(Block { head, templates: Vec::new(), rows: Vec::new() });
        }
        let raw = self.decompressor.decompress(payload)?;
        let (rows, shared) = raw.split_at_checked(head.row_bytes as usize).ok_or_else(damaged)?;
        let templates = read_templates(shared, head.extent.records)?;
        Ok(Block { head, rows: read_rows(rows, &head.extent, templates.len())?, templates })
    }
}

fn read_templates(mut bytes: &[u8], most: u64) -> io::Result<Vec<Record>> {
    let count: u64 = frame::take(&mut bytes)?;
    let origins = (0..count.min(most))
        .map(|_| serde_json::from_str(frame::take(&mut bytes)?).map(Arc::new).map_err(|_| damaged()))
        .collect::<io::Result<Vec<Arc<Origin>>>>()?;
    let mut templates = Vec::new();
    while !bytes.is_empty() && (templates.len() as u64) < most {
        templates.push(shared_part(frame::take(&mut bytes)?, &origins).ok_or_else(damaged)?);
    }
    Ok(templates)
}

fn shared_part(template: StoredTemplate, origins: &[Arc<Origin>]) -> Option<Record> {
    let envelope =
        if template.is_json { Envelope::Json(String::new()) } else { Envelope::Text(String::new()) };
    Some(Record {
        stream: template.is_stderr.map(|is_stderr| if is_stderr { Stream::Stderr } else { Stream::Stdout }),
        retryable: template.retryable,
        contract: template.contract.map(Name::from),
        shape: template.shape.map(Name::from),
        category: template.category.map(Name::from),
        subtype: template.subtype.map(Name::from),
        code: template.code.map(Name::from),
        verdict: template.verdict.parse().ok()?,
        findings: template.findings.iter().filter_map(finding).collect(),
        ..Record::new(origins.get(template.origin as usize)?.clone(), envelope)
    })
}

/// `None` for a rule that only a later errd knows, which is no reason to lose the record.
fn finding(stored: &StoredFinding) -> Option<Finding> {
    Some(Finding {
        rule: stored.rule.parse().ok()?,
        level: stored.level.parse().ok()?,
        path: stored.path.into(),
        value: stored.value.map(Name::from),
        message: stored.message.into(),
    })
}

fn read_rows<'a>(mut bytes: &'a [u8], extent: &Extent, templates: usize) -> io::Result<Vec<BlockRow<'a>>> {
    let mut rows = Vec::with_capacity(extent.records as usize);
    let mut previous = PreviousRow::default();
    for sequence in extent.first_sequence..=extent.last_sequence {
        let start = bytes;
        let mut stored: StoredRow = frame::take(&mut bytes)?;
        if stored.template as usize >= templates {
            return Err(damaged());
        }
        advance(&mut previous.received, &mut stored.received);
        if let Some(time) = &mut stored.event_time {
            advance(&mut previous.event_time, time);
        }
        if let Some(line) = &mut stored.line {
            previous.line = previous.line.wrapping_add_signed(*line);
            *line = previous.line as i64;
        }
        rows.push(BlockRow { sequence, bytes: &start[..start.len() - bytes.len()], stored });
    }
    Ok(rows)
}

fn advance(previous: &mut i64, time: &mut Moment) {
    *previous = previous.wrapping_add(time.millis);
    time.millis = *previous;
}

impl Block<'_> {
    pub fn record(&self, row: &BlockRow, instance: InstanceId) -> Record {
        let (shared, stored) = (&self.templates[row.template()], &row.stored);
        Record {
            id: RecordId { instance, sequence: row.sequence },
            received: stored.received.timestamp(),
            event_time: stored.event_time.map(Moment::timestamp),
            line: stored.line.map(|line| line as u64),
            trace_id: stored.trace_id.map(Into::into),
            message: stored.message.map(excerpt),
            hint: stored.hint.map(excerpt),
            request_ids: stored.request_ids.iter().copied().map(excerpt).collect(),
            envelope: match shared.envelope {
                Envelope::Json(_) => Envelope::Json(stored.envelope.into()),
                Envelope::Text(_) => Envelope::Text(stored.envelope.into()),
            },
            ..shared.clone()
        }
    }

    /// About how many bytes the row takes as a record.
    pub fn estimated_bytes(&self, row: &BlockRow) -> usize {
        let findings = &self.templates[row.template()].findings;
        let findings: usize = findings.iter().map(Finding::weight).sum();
        size_of::<Record>() + row.bytes.len() + findings
    }

    pub fn summary(&self) -> BlockSummary {
        let mut summary = BlockSummary { head: self.head, ..BlockSummary::default() };
        self.templates.iter().for_each(|template| summary.add_template(Labels::of(template)));
        self.rows.iter().for_each(|row| summary.add_record(row.template(), row.time(), row.lookup_ids()));
        summary
    }
}

impl BlockRow<'_> {
    pub fn template(&self) -> usize {
        self.stored.template as usize
    }

    pub fn time(&self) -> Moment {
        self.stored.event_time.unwrap_or(self.stored.received)
    }

    pub fn lookup_ids(&self) -> impl Iterator<Item = &str> {
        let request_ids = self.stored.request_ids.iter().map(|id| match *id {
            StoredExcerpt::Own(text) => text,
            StoredExcerpt::Within { start, length } => self
                .stored
                .envelope
                .get(start as usize..start.wrapping_add(length) as usize)
                .unwrap_or_default(),
        });
        request_ids.chain(self.stored.trace_id)
    }
}

fn excerpt(stored: StoredExcerpt) -> Excerpt {
    match stored {
        StoredExcerpt::Within { start, length } => Excerpt::Within(start..start.wrapping_add(length)),
        StoredExcerpt::Own(text) => Excerpt::Own(text.into()),
    }
}
