//! The thread that tends segments, one at a time, so that commits go on meanwhile.
//!
//! It lasts as long as the store: a new thread for each segment would leave its memory in another of
//! the allocator's arenas each time, and the process would grow.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::thread;

use super::read::Shared;
use super::segment::{Compacted, Segment, compact};

type SealResult = io::Result<Compacted>;

#[derive(Default)]
pub struct Compactor {
    /// `None` until there is work.
    thread: Option<(Sender<Arc<Segment>>, Receiver<SealResult>)>,
    current: Option<Arc<Segment>>,
}

impl Compactor {
    /// The segment that was begun and is not yet collected.
    pub fn current(&self) -> Option<&Arc<Segment>> {
        self.current.as_ref()
    }

    pub fn begin(&mut self, segment: Arc<Segment>, shared: &Arc<Shared>) -> io::Result<()> {
        let (segments, outcomes) = self.thread.take().map_or_else(|| spawn(shared.clone()), Ok)?;
        segments.send(segment.clone()).map_err(|_| ended())?;
        (self.thread, self.current) = (Some((segments, outcomes)), Some(segment));
        Ok(())
    }

    /// What became of the current segment, if there is one and it is done or `wait` is set.
    pub fn collect(&mut self, wait: bool) -> Option<(Arc<Segment>, SealResult)> {
        let (_, outcomes) = self.thread.as_ref().filter(|_| self.current.is_some())?;
        let outcome = match if wait { outcomes.recv().map_err(Into::into) } else { outcomes.try_recv() } {
            Ok(outcome) => outcome,
            Err(TryRecvError::Empty) => return None,
            Err(TryRecvError::Disconnected) => {
                self.thread = None;
                Err(ended())
            }
        };
        Some((self.current.take()?, outcome))
    }
}

fn spawn(shared: Arc<Shared>) -> io::Result<(Sender<Arc<Segment>>, Receiver<SealResult>)> {
    let ((segments, queue), (report, outcomes)) = (mpsc::channel::<Arc<Segment>>(), mpsc::channel());
    thread::Builder::new().name("sealer".into()).spawn(move || {
        for segment in queue {
            // Nobody listens only once the store is gone, which ends the queue too.
            let _ = report.send(compact(&segment, &shared.directory, shared.instance));
        }
    })?;
    Ok((segments, outcomes))
}

fn ended() -> io::Error {
    io::Error::other("the sealing thread panicked")
}
