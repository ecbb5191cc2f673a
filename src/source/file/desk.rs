//! What every file and pipe shares while it is read: the clock, the buffer, the rules and the batch.

use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::content::Content;
use super::limits;
use crate::contract::UnknownContract;
use crate::health::Health;
use crate::model::{Faults, Origin, time};
use crate::pipeline::{Checker, Engine, Output, Pipeline};
use crate::scan::ResumePoint;
use crate::source::SourceOptions;
use crate::writer::Batch;

#[derive(Debug)]
pub struct ReadContext {
    pub now: Timestamp,
    /// errd is about to end, so nothing is worth waiting for.
    pub is_finishing: bool,
    pub health: Health,
    pub buffer: Box<[u8]>,
    pub output: Output,
    pub descriptors: Descriptors,
    /// One for each source.
    readings: Vec<(SourceOptions, Checker)>,
    /// What has gone into the batch so far.
    pub bytes_read: usize,
    envelope_bytes: usize,
    contributions: usize,
    fault_source: String,
}

/// How much the batch held before a source had its turn.
#[derive(Clone, Copy, Debug)]
pub struct BatchMark {
    records: usize,
    faults: Faults,
}

impl ReadContext {
    pub fn new(
        bindings: impl IntoIterator<Item = SourceOptions>,
        engine: &Arc<Engine>,
        health: Health,
        open_files: usize,
    ) -> Result<Self, UnknownContract> {
        let reading = |binding: SourceOptions| {
            Checker::new(engine, &binding.contracts).map(|checker| (binding, checker))
        };
        Ok(Self {
            now: time::now(),
            is_finishing: false,
            health,
            buffer: vec![0; limits::TAIL_BYTES + limits::CHUNK_BYTES].into(),
            output: Output::default(),
            descriptors: Descriptors { limit: open_files, files: Rc::new(()), archives: Rc::new(()) },
            readings: bindings.into_iter().map(reading).collect::<Result<_, _>>()?,
            bytes_read: 0,
            envelope_bytes: 0,
            contributions: 0,
            fault_source: String::new(),
        })
    }

    pub fn set_rules(&mut self, engine: &Arc<Engine>) {
        for (binding, checker) in &mut self.readings {
            match Checker::new(engine, &binding.contracts) {
                Ok(reloaded) => *checker = reloaded,
                Err(error) => tracing::warn!("a source keeps the contracts that it had: {error}"),
            }
        }
    }

    pub fn checker(&self, source: usize) -> Checker {
        self.readings[source].1.clone()
    }

    pub fn service(&self, source: usize) -> Option<&str> {
        self.readings[source].0.service.as_deref()
    }

    pub fn pipeline(&self, source: usize, origin: Origin, mark: &ResumePoint) -> Box<Pipeline> {
        Box::new(Pipeline::resume(self.checker(source), origin, self.readings[source].0.scan, mark))
    }

    /// Whether this long has passed. A clock that was set back ends a wait rather than prolongs it.
    pub fn has_passed(&self, wait: Duration, since: Timestamp) -> bool {
        self.now.duration_since(since).unsigned_abs() >= wait
    }

    pub fn has_lingered(&self, wait: Duration, since: Timestamp) -> bool {
        self.is_finishing || self.has_passed(wait, since)
    }

    pub fn level(&self) -> BatchMark {
        BatchMark { records: self.output.records.len(), faults: self.output.faults }
    }

    /// Puts what was added since `before` down to this source. Returns how many records that is, or
    /// `None` if there were neither records nor faults.
    pub fn attribute(&mut self, before: BatchMark, source: &Path) -> Option<u64> {
        let added = &self.output.records[before.records..];
        let records = added.len();
        self.envelope_bytes += added.iter().map(|record| record.envelope.as_str().len()).sum::<usize>();
        if self.output.faults != before.faults {
            self.fault_source = source.display().to_string();
        } else if records == 0 {
            return None;
        }
        self.contributions += 1;
        Some(records as u64)
    }

    pub fn is_full(&self) -> bool {
        self.output.records.len() >= limits::BATCH_RECORDS
            || self.envelope_bytes >= limits::BATCH_BYTES
            || self.bytes_read >= limits::BATCH_READ_BYTES
            || self.contributions >= limits::BATCH_CHECKPOINTS
    }

    pub fn has_output(&self) -> bool {
        self.contributions > 0
    }

    pub fn take_batch(&mut self) -> Batch {
        (self.bytes_read, self.envelope_bytes, self.contributions) = (0, 0, 0);
        let (source, output) = (std::mem::take(&mut self.fault_source), std::mem::take(&mut self.output));
        Batch { source, output, ..Batch::default() }
    }
}

/// Counts the open files: each [`Handle`] holds a share of one of the two counters.
#[derive(Debug)]
pub struct Descriptors {
    pub limit: usize,
    files: Rc<()>,
    archives: Rc<()>,
}

#[derive(Debug)]
pub struct Handle {
    pub content: Content,
    _share: Rc<()>,
}

impl Descriptors {
    pub fn hold(&self, content: Content) -> Handle {
        let counter = if content.is_archive() { &self.archives } else { &self.files };
        Handle { content, _share: counter.clone() }
    }

    pub fn has_room_for(&self, content: &Content) -> bool {
        if content.is_archive() { self.can_unpack() } else { !self.are_used_up() }
    }

    pub fn are_used_up(&self) -> bool {
        Rc::strong_count(&self.files) + limits::OPEN_ARCHIVES > self.limit
    }

    pub fn can_unpack(&self) -> bool {
        Rc::strong_count(&self.archives) <= limits::OPEN_ARCHIVES
    }
}
