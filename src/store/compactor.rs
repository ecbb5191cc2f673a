//! The background thread that compacts segments, one at a time, so that commits need not wait for it.
//!
//! The thread lives as long as the store. A new thread for each segment would leave its freed memory in
//! another of the allocator's arenas each time, and the process would grow.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::thread;

use super::read::Shared;
use super::segment::{Compacted, Segment, compact};

#[derive(Default)]
pub struct Compactor {
    /// `None` until there is work, and after the thread has panicked.
    thread: Option<CompactorThread>,
    current: Option<Arc<Segment>>,
}

struct CompactorThread {
    segments: Sender<Arc<Segment>>,
    results: Receiver<io::Result<Compacted>>,
}

impl Compactor {
    /// The segment that was passed to `start`, until `collect` has returned its result.
    pub fn current(&self) -> Option<&Arc<Segment>> {
        self.current.as_ref()
    }

    pub fn start(&mut self, segment: Arc<Segment>, shared: &Arc<Shared>) -> io::Result<()> {
        let thread = match self.thread.take() {
            Some(thread) => thread,
            None => spawn(shared.clone())?,
        };
        thread.segments.send(segment.clone()).map_err(|_| thread_panicked())?;
        self.thread = Some(thread);
        self.current = Some(segment);
        Ok(())
    }

    /// Returns the current segment with its result. `None` if there is no current segment, or if it is not
    /// finished and `wait` is false.
    pub fn collect(&mut self, wait: bool) -> Option<(Arc<Segment>, io::Result<Compacted>)> {
        let (Some(thread), Some(_)) = (&self.thread, &self.current) else { return None };
        let received =
            if wait { thread.results.recv().map_err(TryRecvError::from) } else { thread.results.try_recv() };
        let result = match received {
            Ok(result) => result,
            Err(TryRecvError::Empty) => return None,
            Err(TryRecvError::Disconnected) => {
                self.thread = None;
                Err(thread_panicked())
            }
        };
        Some((self.current.take()?, result))
    }
}

fn spawn(shared: Arc<Shared>) -> io::Result<CompactorThread> {
    let (segment_tx, segment_rx) = mpsc::channel::<Arc<Segment>>();
    let (result_tx, result_rx) = mpsc::channel();
    thread::Builder::new().name("compactor".into()).spawn(move || {
        for segment in segment_rx {
            // Sending fails only when the store has been dropped, which also ends this loop.
            let _ = result_tx.send(compact(&segment, &shared.directory, shared.instance));
        }
    })?;
    Ok(CompactorThread { segments: segment_tx, results: result_rx })
}

fn thread_panicked() -> io::Error {
    io::Error::other("the compaction thread panicked")
}
