//! Decodes blocks. Rows borrow their text from the decompressed block, and become records only when asked
//! for.

use std::fs::File;
use std::io;
use std::sync::Arc;

use super::summary::SummaryInput;
use super::{
    BlockHeader, BlockSummary, PreviousRow, StoredExcerpt, StoredFinding, StoredRow, StoredTemplate,
};
use crate::model::{Envelope, Excerpt, Finding, InstanceId, Name, Origin, Record, RecordId, Stream};
use crate::store::compression::Decompressor;
use crate::store::error::damaged;
use crate::store::extent::{Extent, Moment};
use crate::store::frame::{self, FrameKind};

/// The buffers that blocks are read into.
#[derive(Default)]
pub struct Unpacker {
    frame: Vec<u8>,
    decompressor: Decompressor,
}

pub struct Block<'a> {
    header: BlockHeader,
    /// Each template, as a record in which only the shared fields are set.
    pub templates: Vec<Record>,
    pub rows: Vec<BlockRow<'a>>,
}

/// One record's row, which still borrows from its block.
pub struct BlockRow<'a> {
    pub sequence: u64,
    /// The encoded row. All its text appears here unchanged, so a text search can rule rows out cheaply.
    pub bytes: &'a [u8],
    /// The decoded row, with its times and line number made absolute.
    stored: StoredRow<'a>,
}

impl Unpacker {
    /// Reads the block at this offset. If `wanted` rejects its extent, it is not decompressed and has no
    /// rows.
    pub fn read(
        &mut self,
        file: &File,
        offset: u32,
        wanted: impl Fn(&Extent) -> bool,
    ) -> io::Result<Block<'_>> {
        let mut payload = frame::read(file, offset.into(), FrameKind::Block, &mut self.frame)?;
        let header = BlockHeader::take(&mut payload)?;
        if !wanted(&header.extent) {
            return Ok(Block { header, templates: Vec::new(), rows: Vec::new() });
        }
        let raw = self.decompressor.decompress(payload)?;
        let (rows, shared) = raw.split_at_checked(header.row_bytes as usize).ok_or_else(damaged)?;
        let templates = read_templates(shared, header.extent.records)?;
        Ok(Block { header, rows: read_rows(rows, &header.extent, templates.len())?, templates })
    }
}

/// Decodes the origins and templates. A block has at most `max_count` of each, whatever damaged bytes may
/// say.
fn read_templates(mut bytes: &[u8], max_count: u64) -> io::Result<Vec<Record>> {
    let origin_count: u64 = frame::take(&mut bytes)?;
    let mut origins = Vec::new();
    for _ in 0..origin_count.min(max_count) {
        let json: &str = frame::take(&mut bytes)?;
        let origin: Origin = serde_json::from_str(json).map_err(|_| damaged())?;
        origins.push(Arc::new(origin));
    }
    let mut templates = Vec::new();
    while !bytes.is_empty() && (templates.len() as u64) < max_count {
        let template = frame::take(&mut bytes)?;
        templates.push(template_record(template, &origins).ok_or_else(damaged)?);
    }
    Ok(templates)
}

/// Returns `None` if the template names an unknown verdict or a missing origin.
fn template_record(template: StoredTemplate, origins: &[Arc<Origin>]) -> Option<Record> {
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

/// Returns `None` for a rule or level that only a later errd knows. The record is then read without that
/// finding.
fn finding(stored: &StoredFinding) -> Option<Finding> {
    Some(Finding {
        rule: stored.rule.parse().ok()?,
        level: stored.level.parse().ok()?,
        path: stored.path.into(),
        value: stored.value.map(Name::from),
        message: stored.message.into(),
    })
}

fn read_rows<'a>(
    mut bytes: &'a [u8],
    extent: &Extent,
    template_count: usize,
) -> io::Result<Vec<BlockRow<'a>>> {
    let mut rows = Vec::with_capacity(extent.records as usize);
    let mut previous = PreviousRow::default();
    for sequence in extent.first_sequence..=extent.last_sequence {
        let start = bytes;
        let mut stored: StoredRow = frame::take(&mut bytes)?;
        if stored.template as usize >= template_count {
            return Err(damaged());
        }
        make_absolute(&mut previous.received, &mut stored.received);
        if let Some(time) = &mut stored.event_time {
            make_absolute(&mut previous.event_time, time);
        }
        if let Some(line) = &mut stored.line {
            previous.line = previous.line.wrapping_add_signed(*line);
            *line = previous.line as i64;
        }
        rows.push(BlockRow { sequence, bytes: &start[..start.len() - bytes.len()], stored });
    }
    Ok(rows)
}

/// Turns a time that is relative to `previous` into an absolute one, and makes it the new `previous`.
fn make_absolute(previous: &mut i64, time: &mut Moment) {
    *previous = previous.wrapping_add(time.millis);
    time.millis = *previous;
}

impl Block<'_> {
    /// Builds the full record from a row and its template.
    pub fn record(&self, row: &BlockRow, instance: InstanceId) -> Record {
        let template = &self.templates[row.template()];
        let stored = &row.stored;
        Record {
            id: RecordId { instance, sequence: row.sequence },
            received: stored.received.timestamp(),
            event_time: stored.event_time.map(Moment::timestamp),
            line: stored.line.map(|line| line as u64),
            trace_id: stored.trace_id.map(Into::into),
            message: stored.message.map(excerpt),
            hint: stored.hint.map(excerpt),
            request_ids: stored.request_ids.iter().copied().map(excerpt).collect(),
            envelope: match template.envelope {
                Envelope::Json(_) => Envelope::Json(stored.envelope.into()),
                Envelope::Text(_) => Envelope::Text(stored.envelope.into()),
            },
            ..template.clone()
        }
    }

    /// About how much memory the row takes once it is built into a record.
    pub fn estimated_bytes(&self, row: &BlockRow) -> usize {
        let findings = &self.templates[row.template()].findings;
        let findings: usize = findings.iter().map(Finding::estimated_bytes).sum();
        size_of::<Record>() + row.bytes.len() + findings
    }

    pub fn summary(&self) -> BlockSummary {
        let mut summary = BlockSummary::with_header(self.header);
        for row in &self.rows {
            let input = SummaryInput {
                sequence: row.sequence,
                time: row.time(),
                template_index: row.template(),
                template: &self.templates[row.template()],
                message: row.stored.message.map(|message| row.text_of(message)),
            };
            summary.add_record(&input, row.lookup_ids());
        }
        summary
    }
}

impl BlockRow<'_> {
    /// The index of the row's template in its block.
    pub fn template(&self) -> usize {
        self.stored.template as usize
    }

    /// The event time, or the time received if the record has none.
    pub fn time(&self) -> Moment {
        self.stored.event_time.unwrap_or(self.stored.received)
    }

    /// The request ids and the trace id.
    pub fn lookup_ids(&self) -> impl Iterator<Item = &str> {
        let request_ids = self.stored.request_ids.iter().map(|&id| self.text_of(id));
        request_ids.chain(self.stored.trace_id)
    }

    fn text_of<'a>(&'a self, excerpt: StoredExcerpt<'a>) -> &'a str {
        match excerpt {
            StoredExcerpt::Own(text) => text,
            StoredExcerpt::Within { start, length } => {
                let end = start.wrapping_add(length);
                self.stored.envelope.get(start as usize..end as usize).unwrap_or_default()
            }
        }
    }
}

fn excerpt(stored: StoredExcerpt) -> Excerpt {
    match stored {
        StoredExcerpt::Within { start, length } => Excerpt::Within(start..start.wrapping_add(length)),
        StoredExcerpt::Own(text) => Excerpt::Own(text.into()),
    }
}
