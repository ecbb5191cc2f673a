//! What all the files and pipes of one thread share while they are read.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::batch_builder::BatchBuilder;
use super::fd_budget::FdBudget;
use super::limits;
use crate::contract::UnknownContract;
use crate::health::Health;
use crate::model::{Origin, time};
use crate::pipeline::{Checker, Engine, Pipeline};
use crate::scan::ResumePoint;
use crate::source::SourceOptions;

#[derive(Debug)]
pub struct ReadContext {
    /// The clock for every timeout of a file or a pipe. The loop sets it each round, and tests step it.
    pub now: Timestamp,
    /// errd is about to exit, so it does not wait for idle files to grow.
    pub is_finishing: bool,
    /// How long after `now` the first record that waits for later lines is due. The loop takes it each round.
    pub next_release: Option<Duration>,
    pub health: Health,
    /// Scratch space for one read: a fingerprint's tail and the chunk that follows it.
    pub buffer: Box<[u8]>,
    pub batch: BatchBuilder,
    pub fd_budget: FdBudget,
    /// The `source` that methods take is an index into this list.
    sources: Vec<SourceChecker>,
}

/// A source's options, and the checker that was built from them and the current engine.
#[derive(Debug)]
struct SourceChecker {
    options: SourceOptions,
    checker: Checker,
}

impl ReadContext {
    pub fn new(
        source_options: impl IntoIterator<Item = SourceOptions>,
        engine: &Arc<Engine>,
        health: Health,
        max_open_files: usize,
    ) -> Result<Self, UnknownContract> {
        let mut sources = Vec::new();
        for options in source_options {
            let checker = options.checker(engine)?;
            sources.push(SourceChecker { options, checker });
        }
        Ok(Self {
            now: time::now(),
            is_finishing: false,
            next_release: None,
            health,
            buffer: vec![0; limits::TAIL_BYTES + limits::CHUNK_BYTES].into(),
            batch: BatchBuilder::default(),
            fd_budget: FdBudget::new(max_open_files),
            sources,
        })
    }

    /// Rebuilds each source's checker after a reload.
    pub fn set_engine(&mut self, engine: &Arc<Engine>) {
        for source in &mut self.sources {
            match source.options.checker(engine) {
                Ok(checker) => source.checker = checker,
                Err(error) => tracing::warn!("a source keeps the contracts that it had: {error}"),
            }
        }
    }

    pub fn checker(&self, source: usize) -> Checker {
        self.sources[source].checker.clone()
    }

    pub fn service(&self, source: usize) -> Option<&str> {
        self.sources[source].options.service.as_deref()
    }

    pub fn pipeline(&self, source: usize, origin: Origin, resume_point: &ResumePoint) -> Box<Pipeline> {
        let scan_options = self.sources[source].options.scan;
        Box::new(Pipeline::resume(self.checker(source), origin, scan_options, resume_point))
    }

    /// Whether `since` is at least `duration` away. A time in the future counts too, so that setting the
    /// system clock back does not prolong a wait by that much.
    pub fn has_elapsed(&self, duration: Duration, since: Timestamp) -> bool {
        self.now.duration_since(since).unsigned_abs() >= duration
    }

    /// Like [`Self::has_elapsed`], for a wait that is skipped when errd is about to exit.
    pub fn is_wait_over(&self, timeout: Duration, since: Timestamp) -> bool {
        self.is_finishing || self.has_elapsed(timeout, since)
    }
}
