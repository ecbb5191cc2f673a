//! The envelopes that a request ended in the middle of. They are held in memory only: their text is not
//! yet redacted.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use foldhash::HashMap;

use super::item::{ItemContext, StreamKey};
use super::limits;
use crate::model::Origin;
use crate::pipeline::{Checker, Output, Pipeline};
use crate::scan;

/// All that it takes to open a pipeline for one resource.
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

/// A stream's lines since an object began. It is text and not a pipeline, so that a request that is
/// refused can leave it as it was.
#[derive(Debug)]
pub struct Fragment {
    pub sender: Arc<SenderContext>,
    pub lines: Vec<u8>,
    /// That of the line on which the object began.
    pub stamp: ItemContext,
    /// Set once the request that left it is refused: its retry will bring these lines again.
    is_void: AtomicBool,
}

impl Fragment {
    pub fn new(sender: Arc<SenderContext>, lines: Vec<u8>, stamp: ItemContext) -> Self {
        Self { sender, lines, stamp, is_void: false.into() }
    }

    /// A pipeline that has read the lines. What it found in them was stored with their own request.
    pub fn resume(&self) -> Pipeline {
        let mut pipeline = self.sender.pipeline();
        for step in self.lines.chunks(crate::source::http::limits::STEP_BYTES) {
            pipeline.feed(step, &mut Output::default());
        }
        pipeline
    }
}

/// What one request did to the table, so that it can be undone.
#[derive(Debug, Default)]
pub struct Edits {
    taken: Vec<(StreamKey, Arc<Fragment>)>,
    left: Vec<(StreamKey, Arc<Fragment>)>,
}

/// A request's fragments are there for the next one at once, since senders do not all wait for answers.
#[derive(Debug, Default)]
pub struct Fragments {
    held: HashMap<StreamKey, (Arc<Fragment>, Instant)>,
    bytes: usize,
}

impl Fragments {
    pub fn take(&mut self, key: StreamKey, edits: &mut Edits) -> Option<Arc<Fragment>> {
        let fragment = self.remove(key)?;
        edits.taken.push((key, fragment.clone()));
        Some(fragment)
    }

    pub fn take_expired(&mut self, now: Instant, edits: &mut Edits) -> Vec<Arc<Fragment>> {
        let expired = self.held.iter().filter(|(_, (_, expiry))| *expiry <= now);
        let keys: Vec<_> = expired.map(|(&key, _)| key).collect();
        keys.into_iter().filter_map(|key| self.take(key, edits)).collect()
    }

    pub fn is_empty(&self) -> bool {
        self.held.is_empty()
    }

    pub fn has_room_for(&self, bytes: usize) -> bool {
        self.held.len() < limits::FRAGMENTS && self.bytes + bytes <= limits::HELD_BYTES
    }

    pub fn leave(&mut self, key: StreamKey, fragment: Fragment, now: Instant, edits: &mut Edits) {
        let fragment = Arc::new(fragment);
        edits.left.push((key, fragment.clone()));
        self.insert(key, fragment, now + limits::FRAGMENT_TIME);
    }

    /// Puts things back as they were before a refused request, whichever of several is undone first.
    pub fn undo(&mut self, edits: Edits, expiry: Instant) {
        for (key, fragment) in edits.left {
            fragment.is_void.store(true, Relaxed);
            if self.held.get(&key).is_some_and(|(held, _)| Arc::ptr_eq(held, &fragment)) {
                self.remove(key);
            }
        }
        for (key, fragment) in edits.taken {
            if !fragment.is_void.load(Relaxed) {
                self.insert(key, fragment, expiry);
            }
        }
    }

    fn insert(&mut self, key: StreamKey, fragment: Arc<Fragment>, expiry: Instant) {
        self.remove(key);
        self.bytes += fragment.lines.len();
        self.held.insert(key, (fragment, expiry));
    }

    fn remove(&mut self, key: StreamKey) -> Option<Arc<Fragment>> {
        let (fragment, _) = self.held.remove(&key)?;
        self.bytes -= fragment.lines.len();
        Some(fragment)
    }
}
