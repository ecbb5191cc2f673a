//! Sends the batches of one ordered stream, such as the tailed files, to the writer.
//!
//! One batch is in flight while the caller builds the next. A later batch never overtakes a failed one,
//! so a checkpoint cannot move past records that were not stored.
//!
//! | The previous batch is | `send` and `flush` | It becomes |
//! | --- | --- | --- |
//! | `Stored` | Do not wait | `InFlight`, when `send` submits the next |
//! | `InFlight` | Wait for the writer's reply | `Stored`, `Failed` or `Lost` |
//! | `Failed` | Submit it again, once `retry_if_due` has cleared the failure | `InFlight` |
//! | `Lost` | Fail with [`Refusal::Stopped`] | It stays `Lost` |

use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::{Batch, Command, CommitResult, Refusal, Writer};

/// Its methods block, so it belongs on a thread outside the async runtime.
#[derive(Debug)]
pub struct BatchSender {
    writer: Writer,
    /// The pause between a failed commit and the next attempt.
    retry_delay: Duration,
    previous: PreviousBatch,
    /// A batch that has not been submitted, because the one before it failed.
    queued: Option<Batch>,
    /// Set from a failed commit until its retry is due.
    failure: Option<FailedCommit>,
}

/// What is known about the last batch that was submitted.
#[derive(Debug, Default)]
enum PreviousBatch {
    #[default]
    Stored,
    InFlight(oneshot::Receiver<CommitResult>),
    Failed(Box<Batch>),
    /// The writer ended with the batch in its queue.
    Lost,
}

#[derive(Debug)]
struct FailedCommit {
    refusal: Refusal,
    retry_at: Instant,
}

impl BatchSender {
    pub fn new(writer: Writer, retry_delay: Duration) -> Self {
        Self { writer, retry_delay, previous: PreviousBatch::Stored, queued: None, failure: None }
    }

    /// Why the last commit failed. While this is `Some`, the caller must not send another batch.
    pub fn refusal(&self) -> Option<&Refusal> {
        self.failure.as_ref().map(|failure| &failure.refusal)
    }

    /// Submits `batch` once the previous one is stored. If that one fails, both are kept for the retry.
    pub fn send(&mut self, batch: Batch) {
        match self.wait_for_previous() {
            Ok(()) => self.previous = self.submit(batch),
            Err(refusal) => {
                self.queued = Some(batch);
                self.schedule_retry(refusal);
            }
        }
    }

    /// Waits until everything that was sent is stored or refused.
    pub fn flush(&mut self) {
        if self.failure.is_none()
            && let Err(refusal) = self.wait_for_previous()
        {
            self.schedule_retry(refusal);
        }
    }

    /// Sends the failed batch and the queued one again, if the retry delay has passed.
    pub fn retry_if_due(&mut self) {
        let is_due = self.failure.as_ref().is_some_and(|failure| failure.retry_at <= Instant::now());
        if !is_due {
            return;
        }
        self.failure = None;
        if let Some(batch) = self.queued.take() {
            self.send(batch);
        }
        self.flush();
    }

    fn schedule_retry(&mut self, refusal: Refusal) {
        self.failure = Some(FailedCommit { refusal, retry_at: Instant::now() + self.retry_delay });
    }

    /// Waits until the previous batch is stored. If it had failed, it is submitted once more.
    fn wait_for_previous(&mut self) -> Result<(), Refusal> {
        loop {
            match std::mem::take(&mut self.previous) {
                PreviousBatch::Stored => return Ok(()),
                PreviousBatch::Failed(batch) => self.previous = self.submit(*batch),
                PreviousBatch::InFlight(receiver) => match receiver.blocking_recv() {
                    Ok(Ok(_)) => return Ok(()),
                    Ok(Err(rejected)) => {
                        self.previous = PreviousBatch::Failed(Box::new(rejected.batch));
                        return Err(rejected.refusal);
                    }
                    Err(_) => self.previous = PreviousBatch::Lost,
                },
                PreviousBatch::Lost => {
                    self.previous = PreviousBatch::Lost;
                    return Err(Refusal::Stopped);
                }
            }
        }
    }

    fn submit(&self, batch: Batch) -> PreviousBatch {
        let (reply, receiver) = oneshot::channel();
        match self.writer.commands.send(Command::Commit(batch, reply)) {
            Ok(()) => PreviousBatch::InFlight(receiver),
            Err(_) => PreviousBatch::Lost,
        }
    }
}
