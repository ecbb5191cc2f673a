//! Hands batches to the writer in order, and holds on to them while the store refuses.

use std::time::Instant;

use super::limits;
use crate::writer::{Batch, Feed, Refusal, Writer};

#[derive(Debug)]
pub struct Outbox {
    feed: Feed,
    /// Not sent, because the batch before it failed.
    waiting: Option<Batch>,
    failure: Option<FailedCommit>,
}

#[derive(Debug)]
struct FailedCommit {
    refusal: Refusal,
    retry_at: Instant,
}

impl Outbox {
    pub fn new(writer: Writer) -> Self {
        Self { feed: Feed::new(writer), waiting: None, failure: None }
    }

    /// Why the last try failed. No batch may be sent until a retry has cleared it.
    pub fn refusal(&self) -> Option<&Refusal> {
        self.failure.as_ref().map(|failure| &failure.refusal)
    }

    pub fn send(&mut self, batch: Batch) {
        if let Err(rejected) = self.feed.send(batch) {
            self.waiting = Some(rejected.batch);
            self.fail(rejected.refusal);
        }
    }

    /// Waits until all that was sent is stored or refused.
    pub fn settle(&mut self) {
        if self.failure.is_none()
            && let Err(refusal) = self.feed.settle()
        {
            self.fail(refusal);
        }
    }

    /// Tries again after a failure, if the pause is over.
    pub fn retry(&mut self) {
        if self.failure.take_if(|failure| failure.retry_at <= Instant::now()).is_some() {
            if let Some(batch) = self.waiting.take() {
                self.send(batch);
            }
            self.settle();
        }
    }

    fn fail(&mut self, refusal: Refusal) {
        self.failure = Some(FailedCommit { refusal, retry_at: Instant::now() + limits::RETRY_PAUSE });
    }
}
