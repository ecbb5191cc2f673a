//! The fragment table: the unfinished envelopes that wait for their stream's next request.
//!
//! Fragments are kept only in memory, because their text has not been redacted. A request changes the table
//! before its batch is committed, and records its changes in [`FragmentEdits`] so that they can be undone if
//! the commit fails.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use foldhash::HashMap;

use super::item::{ItemContext, StreamKey};
use super::limits;
use crate::model::{FaultKind, Origin};
use crate::pipeline::{Checker, Output, Pipeline};
use crate::scan::{self, OpenWriter};
use crate::source::http::{BudgetError, Lease};

/// Everything that is needed to create a pipeline for one resource.
#[derive(Debug)]
pub struct SenderContext {
    pub checker: Checker,
    pub origin: Origin,
    pub options: scan::Options,
}

impl SenderContext {
    pub fn pipeline(&self) -> Pipeline {
        Pipeline::new(self.checker.clone(), self.origin.clone(), self.options)
    }
}

/// A stream's lines since an object began. It holds text and not a pipeline, so that the next request can
/// read it without changing it, and can therefore be undone.
#[derive(Debug)]
pub struct Fragment {
    pub sender: Arc<SenderContext>,
    pub lines: Vec<u8>,
    /// The context of the line on which the object began.
    pub context: ItemContext,
    /// In place of `lines`, for a writer in a log shipper's batches: its sender's key, and the writer.
    writer: Option<(StreamKey, Arc<OpenWriter>)>,
    /// Set when the request that saved this fragment is undone. Its retry will bring the same lines again, so
    /// undoing a later request must not restore this fragment.
    is_undone: AtomicBool,
    /// Covers the fragment's memory once it is saved. Until then, the request's own lease does.
    lease: Option<Lease>,
}

impl Fragment {
    pub fn new(sender: Arc<SenderContext>, lines: Vec<u8>, context: ItemContext) -> Self {
        Self { sender, lines, context, writer: None, is_undone: false.into(), lease: None }
    }

    pub fn of_writer(sender: Arc<SenderContext>, sender_key: StreamKey, writer: OpenWriter) -> Self {
        let writer = Some((sender_key, Arc::new(writer)));
        Self { writer, ..Self::new(sender, Vec::new(), ItemContext::default()) }
    }

    pub fn bytes(&self) -> usize {
        self.writer.as_ref().map_or(self.lines.len(), |(_, writer)| writer.bytes())
    }

    /// Whether it came from the envelopes route, and not from OTLP.
    pub fn is_posted(&self) -> bool {
        self.writer.is_some()
    }

    /// Stops waiting for the rest, and adds the damaged record to `output`.
    pub fn close(&self, output: &mut Output) {
        let before = output.records.len();
        self.resume().close(output);
        self.context.apply(&mut output.records[before..]);
        // The lines were too few to be recognised as an envelope, but they may have begun one.
        if output.records.len() == before && self.expects_more() {
            output.faults.add(FaultKind::Abandoned, 1);
        }
    }

    /// Whether the last line promises another, as most lines of an indented envelope do:
    ///
    /// ```text
    /// {
    ///   "ok": false,
    /// ```
    ///
    /// A stray brace in ordinary text also leaves a stream open, but the lines after it rarely end like these.
    pub fn expects_more(&self) -> bool {
        let lines = self.writer.as_ref().map_or(&self.lines[..], |(_, writer)| writer.last_line());
        matches!(lines.trim_ascii_end(), [.., b'{' | b'[' | b','])
    }

    /// Rebuilds the pipeline by replaying the lines. Any records in them are discarded, because they were
    /// stored with the request that brought them.
    pub fn resume(&self) -> Pipeline {
        let mut pipeline = self.sender.pipeline();
        if let Some((_, writer)) = &self.writer {
            pipeline.begin_batch(vec![writer.clone()]);
        }
        for step in self.lines.chunks(crate::source::http::limits::STEP_BYTES) {
            pipeline.feed(step, &mut Output::default());
        }
        pipeline
    }
}

/// The fragments that one request took from the table and saved in it.
#[derive(Debug, Default)]
pub struct FragmentEdits {
    taken: Vec<(StreamKey, Arc<Fragment>)>,
    saved: Vec<(StreamKey, Arc<Fragment>)>,
}

/// At most one fragment for each stream. A saved fragment is visible at once, before its request is
/// committed, because some senders send the next request without waiting for the response.
#[derive(Debug, Default)]
pub struct FragmentTable {
    /// Each fragment, with the time at which it expires.
    by_stream: HashMap<StreamKey, (Arc<Fragment>, Instant)>,
    /// The total length of the fragments' lines.
    bytes: usize,
}

impl FragmentTable {
    pub fn take(&mut self, key: StreamKey, edits: &mut FragmentEdits) -> Option<Arc<Fragment>> {
        let fragment = self.remove(key)?;
        edits.taken.push((key, fragment.clone()));
        Some(fragment)
    }

    /// The unfinished writers of one sender of batches.
    pub fn writers_of(&self, sender: StreamKey) -> impl Iterator<Item = Arc<OpenWriter>> {
        let writers = self.by_stream.values().filter_map(|(fragment, _)| fragment.writer.as_ref());
        writers.filter(move |(key, _)| *key == sender).map(|(_, writer)| writer.clone())
    }

    /// Takes the expired fragments of one route: those that were posted, or else those from OTLP.
    pub fn take_expired(
        &mut self,
        now: Instant,
        is_posted: bool,
        edits: &mut FragmentEdits,
    ) -> Vec<Arc<Fragment>> {
        let of_route = self.by_stream.iter().filter(|(_, (fragment, _))| fragment.is_posted() == is_posted);
        let expired = of_route.filter(|(_, (_, expiry))| *expiry <= now);
        let keys: Vec<_> = expired.map(|(&key, _)| key).collect();
        keys.into_iter().filter_map(|key| self.take(key, edits)).collect()
    }

    pub fn is_empty(&self) -> bool {
        self.by_stream.is_empty()
    }

    pub fn has_room_for(&self, bytes: usize) -> bool {
        self.by_stream.len() < limits::FRAGMENTS && self.bytes + bytes <= limits::TOTAL_FRAGMENT_BYTES
    }

    /// Saves the fragment, and charges it to a lease of its own beside the request's `lease`.
    pub fn save(
        &mut self,
        key: StreamKey,
        mut fragment: Fragment,
        now: Instant,
        edits: &mut FragmentEdits,
        lease: &Lease,
    ) -> Result<(), BudgetError> {
        fragment.lines.shrink_to_fit();
        let bytes = fragment.bytes();
        let own_lease = fragment.lease.insert(lease.outside_share());
        own_lease.grow(limits::FRAGMENT_OVERHEAD_BYTES + bytes)?;
        let fragment = Arc::new(fragment);
        edits.saved.push((key, fragment.clone()));
        self.insert(key, fragment, now + limits::FRAGMENT_TIMEOUT);
        Ok(())
    }

    /// Reverts a failed request's changes. The restored fragments expire at `expiry`. If several requests
    /// fail, the result is the same in whichever order they are undone.
    pub fn undo(&mut self, edits: FragmentEdits, expiry: Instant) {
        for (key, fragment) in edits.saved {
            fragment.is_undone.store(true, Relaxed);
            if self.by_stream.get(&key).is_some_and(|(current, _)| Arc::ptr_eq(current, &fragment)) {
                self.remove(key);
            }
        }
        for (key, fragment) in edits.taken {
            if !fragment.is_undone.load(Relaxed) {
                self.insert(key, fragment, expiry);
            }
        }
    }

    fn insert(&mut self, key: StreamKey, fragment: Arc<Fragment>, expiry: Instant) {
        self.remove(key);
        self.bytes += fragment.bytes();
        self.by_stream.insert(key, (fragment, expiry));
    }

    fn remove(&mut self, key: StreamKey) -> Option<Arc<Fragment>> {
        let (fragment, _) = self.by_stream.remove(&key)?;
        self.bytes -= fragment.bytes();
        Some(fragment)
    }
}
