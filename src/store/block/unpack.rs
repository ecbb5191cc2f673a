//! Blocks to records.

use std::fs::File;
use std::io;
use std::sync::Arc;

use super::{BlockHeader, Outline, PreviousRow, StoredExcerpt, StoredFinding, StoredKind, StoredRow};
use crate::model::{Envelope, Excerpt, Finding, InstanceId, Name, Origin, Record, RecordId, Stream};
use crate::store::error::damaged;
use crate::store::extent::{Extent, Moment};
use crate::store::frame::{self, FrameKind, Inflater};
use crate::store::labels::Labels;

/// The buffers that blocks are read into.
#[derive(Default)]
pub struct Unpacker {
    frame: Vec<u8>,
    inflater: Inflater,
}

pub struct Block<'a> {
    head: BlockHeader,
    /// For each kind, a record that holds what its rows share.
    pub kinds: Vec<Record>,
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
            return Ok(Block { head, kinds: Vec::new(), rows: Vec::new() });
        }
        let raw = self.inflater.decompress(payload)?;
        let (rows, shared) = raw.split_at_checked(head.row_bytes as usize).ok_or_else(damaged)?;
        let kinds = read_kinds(shared, head.extent.records)?;
        Ok(Block { head, rows: read_rows(rows, &head.extent, kinds.len())?, kinds })
    }
}

fn read_kinds(mut bytes: &[u8], most: u64) -> io::Result<Vec<Record>> {
    let count: u64 = frame::take(&mut bytes)?;
    let origins = (0..count.min(most))
        .map(|_| serde_json::from_str(frame::take(&mut bytes)?).map(Arc::new).map_err(|_| damaged()))
        .collect::<io::Result<Vec<Arc<Origin>>>>()?;
    let mut kinds = Vec::new();
    while !bytes.is_empty() && (kinds.len() as u64) < most {
        kinds.push(shared_part(frame::take(&mut bytes)?, &origins).ok_or_else(damaged)?);
    }
    Ok(kinds)
}

fn shared_part(kind: StoredKind, origins: &[Arc<Origin>]) -> Option<Record> {
    let envelope = if kind.is_json { Envelope::Json(String::new()) } else { Envelope::Text(String::new()) };
    Some(Record {
        stream: kind.is_stderr.map(|is_stderr| if is_stderr { Stream::Stderr } else { Stream::Stdout }),
        retryable: kind.retryable,
        contract: kind.contract.map(Name::from),
        shape: kind.shape.map(Name::from),
        category: kind.category.map(Name::from),
        subtype: kind.subtype.map(Name::from),
        code: kind.code.map(Name::from),
        verdict: kind.verdict.parse().ok()?,
        findings: kind.findings.iter().filter_map(finding).collect(),
        ..Record::new(origins.get(kind.origin as usize)?.clone(), envelope)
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

fn read_rows<'a>(mut bytes: &'a [u8], extent: &Extent, kinds: usize) -> io::Result<Vec<BlockRow<'a>>> {
    let mut rows = Vec::with_capacity(extent.records as usize);
    let mut previous = PreviousRow::default();
    for sequence in extent.first..=extent.last {
        let start = bytes;
        let mut stored: StoredRow = frame::take(&mut bytes)?;
        if stored.kind as usize >= kinds {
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
        let (shared, stored) = (&self.kinds[row.kind()], &row.stored);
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
    pub fn weight(&self, row: &BlockRow) -> usize {
        let findings = &self.kinds[row.kind()].findings;
        let findings: usize = findings.iter().map(Finding::weight).sum();
        size_of::<Record>() + row.bytes.len() + findings
    }

    pub fn outline(&self) -> Outline {
        let mut outline = Outline { head: self.head, ..Outline::default() };
        self.kinds.iter().for_each(|kind| outline.add_kind(Labels::of(kind)));
        self.rows.iter().for_each(|row| outline.add_record(row.kind(), row.time(), row.lookup_ids()));
        outline
    }
}

impl BlockRow<'_> {
    pub fn kind(&self) -> usize {
        self.stored.kind as usize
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
