//! How a thread that reads an ordered stream hands its batches to the writer.

use tokio::sync::oneshot;

use super::{Batch, Command, CommitResult, Refusal, Rejected, Writer};

/// Keeps one batch in flight while its owner prepares the next. A later batch never overtakes a failed
/// one, so a checkpoint cannot pass records that were not stored.
#[derive(Debug)]
pub struct Feed {
    writer: Writer,
    previous: PreviousBatch,
}

#[derive(Debug, Default)]
enum PreviousBatch {
    #[default]
    Stored,
    InFlight(oneshot::Receiver<CommitResult>),
    Failed(Box<Batch>),
    /// The writer ended with the batch in its queue.
    Lost,
}

impl Feed {
    pub fn new(writer: Writer) -> Self {
        Self { writer, previous: PreviousBatch::Stored }
    }

    /// Sends a batch on its way once the one before is stored; hands it back if that one is not.
    pub fn send(&mut self, batch: Batch) -> Result<(), Box<Rejected>> {
        match self.settle() {
            Ok(()) => {
                self.previous = self.submit(batch);
                Ok(())
            }
            Err(refusal) => Err(Box::new(Rejected { batch, refusal })),
        }
    }

    /// Waits until all that was sent is stored. After an error, the next call tries once more.
    pub fn settle(&mut self) -> Result<(), Refusal> {
        loop {
            match std::mem::take(&mut self.previous) {
                PreviousBatch::Stored => return Ok(()),
                PreviousBatch::Failed(batch) => self.previous = self.submit(*batch),
                PreviousBatch::InFlight(receipt) => match receipt.blocking_recv() {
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
        let (reply, receipt) = oneshot::channel();
        match self.writer.commands.send(Command::Commit(batch, reply)) {
            Ok(()) => PreviousBatch::InFlight(receipt),
            Err(_) => PreviousBatch::Lost,
        }
    }
}
