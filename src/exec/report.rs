//! Collects a command's records into batches, and decides when each is sent.
//!
//! The command's exit code belongs in the records, and is known only when it exits. A command that fails usually
//! exits right after it prints its error, so records wait a few seconds. SIGKILL could end errd meanwhile, so a
//! copy of what waits is made durable first.
//!
//! | A record is | Until | Then |
//! | --- | --- | --- |
//! | New, and only in memory | [`HOLD_AFTER`] has passed | It joins a batch, and a copy of that batch is held |
//! | In a batch | The batch's newest record has waited [`EXIT_CODE_WAIT`] | The batch is sent with no exit code |
//! | Either | The command exits | It is sent with the exit code |

use std::collections::VecDeque;
use std::fs::File;
use std::process::ExitStatus;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use super::child::exit_code;
use super::deliver::{Deliverer, ReportTarget};
use crate::limits;
use crate::model::{InstanceId, Record, time};
use crate::pipeline::{Checker, Output};

/// How long records stay only in memory. Most commands exit sooner, and then no copy is written. With the time
/// that an upload may take, a record is durable within a second.
const HOLD_AFTER: Duration = Duration::from_millis(250);
/// How long a batch takes more records. This keeps the batches of a command that prints errors all the time few.
const BATCH_OPEN_FOR: Duration = Duration::from_secs(2);
/// How long records wait for the exit code. If the command keeps running, they are sent without one.
const EXIT_CODE_WAIT: Duration = Duration::from_secs(5);

/// What the other threads tell the reporter.
pub enum ChildEvent {
    Found(Output),
    Exit(ExitStatus),
}

/// Collects and sends records until the command exits.
pub fn run(events: &Receiver<ChildEvent>, checker: &Checker, destination: ReportTarget) {
    let mut reporter =
        Reporter { deliverer: Deliverer::new(destination), new: None, batches: VecDeque::new() };
    let status = loop {
        let wait =
            reporter.next_deadline().map_or(Duration::MAX, |at| at.saturating_duration_since(Instant::now()));
        match events.recv_timeout(wait) {
            Ok(ChildEvent::Found(output)) => reporter.add(output),
            Ok(ChildEvent::Exit(status)) => break Some(status),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => break None,
        }
        reporter.do_what_is_due();
    };
    reporter.finish(status, checker);
}

/// Records that wait for the exit code.
struct WaitingBatch {
    key: String,
    output: Output,
    /// The approximate memory of the records.
    bytes: usize,
    first_added: Instant,
    last_added: Instant,
    /// Locks the batch's copy in the spool, if it has one there.
    copy_lock: Option<File>,
}

impl WaitingBatch {
    fn new(mut output: Output) -> Self {
        let event_time = time::now();
        let mut bytes = Record::bytes_of_own_origins(&output.records);
        for record in &mut output.records {
            // A spooled record may reach the daemon much later, so it needs its own time.
            record.event_time.get_or_insert(event_time);
            bytes += record.envelope.as_str().len() + size_of_val(record);
        }
        let key = format!("{:016x}-{}", jiff::Timestamp::now().as_nanosecond(), InstanceId::random());
        let now = Instant::now();
        Self { key, output, bytes, first_added: now, last_added: now, copy_lock: None }
    }

    fn append(&mut self, mut later: Self) {
        self.output.records.append(&mut later.output.records);
        self.output.faults.merge(&later.output.faults);
        self.bytes += later.bytes;
        self.last_added = later.last_added;
    }
}

struct Reporter {
    deliverer: Deliverer,
    /// The records that are only in memory.
    new: Option<WaitingBatch>,
    /// The oldest first.
    batches: VecDeque<WaitingBatch>,
}

impl Reporter {
    fn add(&mut self, output: Output) {
        let later = WaitingBatch::new(output);
        match &mut self.new {
            Some(new) => new.append(later),
            None => self.new = Some(later),
        }
    }

    fn next_deadline(&self) -> Option<Instant> {
        let hold_at = self.new.as_ref().map(|new| new.first_added + HOLD_AFTER);
        let send_at = self.batches.front().map(|oldest| oldest.last_added + EXIT_CODE_WAIT);
        hold_at.into_iter().chain(send_at).min()
    }

    fn do_what_is_due(&mut self) {
        let must_hold = self.new.as_ref().is_some_and(|new| {
            new.first_added.elapsed() >= HOLD_AFTER || new.bytes >= limits::EXEC_BATCH_BYTES
        });
        if must_hold && let Some(batch) = Self::batch_new_records(&mut self.new, &mut self.batches) {
            // The old lock is dropped only after the new copy has replaced its file.
            batch.copy_lock = self.deliverer.hold(&batch.key, &batch.output);
        }
        while self.is_oldest_due()
            && let Some(batch) = self.batches.pop_front()
        {
            self.deliverer.send(&batch.key, &batch.output);
        }
    }

    /// The exit code is checked against the newest record, so the newest batch does not leave to make room.
    fn is_oldest_due(&self) -> bool {
        let bytes: usize = self.batches.iter().map(|batch| batch.bytes).sum();
        let needs_room = bytes > limits::EXEC_BATCH_BYTES && self.batches.len() > 1;
        needs_room || self.batches.front().is_some_and(|oldest| oldest.last_added.elapsed() >= EXIT_CODE_WAIT)
    }

    /// Moves the new records into the newest batch if that is still open, and returns the batch that has them.
    fn batch_new_records<'a>(
        new: &mut Option<WaitingBatch>,
        batches: &'a mut VecDeque<WaitingBatch>,
    ) -> Option<&'a mut WaitingBatch> {
        let new = new.take()?;
        let is_open = |batch: &WaitingBatch| {
            batch.first_added.elapsed() < BATCH_OPEN_FOR
                && batch.bytes + new.bytes <= limits::EXEC_BATCH_BYTES
        };
        match batches.back_mut() {
            Some(newest) if is_open(newest) => newest.append(new),
            _ => batches.push_back(new),
        }
        batches.back_mut()
    }

    fn finish(mut self, status: Option<ExitStatus>, checker: &Checker) {
        Self::batch_new_records(&mut self.new, &mut self.batches);
        if let Some(status) = status {
            // Only the last envelope of all is checked against the exit code, so the batches are joined for that.
            let lengths: Vec<usize> = self.batches.iter().map(|batch| batch.output.records.len()).collect();
            let mut records: Vec<_> =
                self.batches.iter_mut().flat_map(|it| it.output.records.drain(..)).collect();
            add_exit_status(&mut records, status, checker);
            for (batch, length) in self.batches.iter_mut().zip(lengths) {
                batch.output.records.extend(records.drain(..length));
            }
        }
        for batch in &self.batches {
            self.deliverer.send(&batch.key, &batch.output);
        }
    }
}

/// Adds the exit code to the records. If a signal killed the command, it did not choose that code, so the
/// code is recorded but not checked against the contract.
fn add_exit_status(records: &mut [Record], status: ExitStatus, checker: &Checker) {
    if let Some(code) = status.code() {
        return checker.note_exit(records, code);
    }
    for record in records {
        Arc::make_mut(&mut record.origin).exit_code = Some(exit_code(status));
    }
}
