//! Sends a command's records to the daemon, or writes them to the spool if the daemon is down or slow.
//!
//! Records are buffered for a few seconds, because the command's exit code belongs in them and is known only
//! when it exits. A command that fails usually exits right after it prints its error.

use std::path::PathBuf;
use std::process::ExitStatus;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use reqwest::{Method, Url};

use super::child::exit_code;
use crate::client::{Client, WrongToken};
use crate::endpoint::Secret;
use crate::limits;
use crate::model::{InstanceId, Record, time};
use crate::pipeline::{Checker, Output};
use crate::source::exec_batch::{ExecBatch, ExecReceipt};
use crate::source::spool;

/// How long records wait for the exit code. If the command keeps running, they are sent without one.
const EXIT_CODE_WAIT: Duration = Duration::from_secs(5);
/// The total time that uploads may take in each `UPLOAD_WINDOW`. Together with a write to the spool, this
/// delays the command's exit by less than a second.
const UPLOAD_TIME_PER_WINDOW: Duration = Duration::from_millis(400);
const UPLOAD_WINDOW: Duration = Duration::from_secs(5);

/// What the other threads tell the reporter.
pub enum ChildEvent {
    Found(Output),
    Exit(ExitStatus),
}

/// Where records go: to `socket` if a daemon listens there, and otherwise to `url`. If the upload fails, they
/// go to the spool in `data_dir`.
pub struct ReportTarget {
    pub data_dir: PathBuf,
    pub socket: Option<PathBuf>,
    pub url: Option<Url>,
    pub token: Option<Secret>,
}

/// Buffers and sends records until the command exits.
pub fn run(events: &Receiver<ChildEvent>, checker: &Checker, destination: ReportTarget) {
    let mut reporter =
        Reporter { destination, time_budget: UploadTimeBudget::new(Instant::now()), has_warned: false };
    let mut pending = PendingRecords::default();
    loop {
        let wait = pending
            .oldest_added
            .map_or(Duration::MAX, |oldest_added| EXIT_CODE_WAIT.saturating_sub(oldest_added.elapsed()));
        match events.recv_timeout(wait) {
            Ok(ChildEvent::Found(output)) => {
                pending.add(output);
                if pending.bytes >= limits::EXEC_BATCH_BYTES {
                    reporter.send(pending.take_all_but_newest());
                }
            }
            Err(RecvTimeoutError::Timeout) => reporter.send(pending.take_due()),
            Ok(ChildEvent::Exit(status)) => {
                add_exit_status(&mut pending.output.records, status, checker);
                break;
            }
            Err(RecvTimeoutError::Disconnected) => break,
        }
    }
    reporter.send(pending.output);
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

/// The records that wait for the exit code. The exit code is checked against the newest record, so that one
/// is kept for as long as possible.
#[derive(Default)]
struct PendingRecords {
    output: Output,
    /// The approximate memory of the records that were added since the last send.
    bytes: usize,
    /// When the oldest buffered output was added.
    oldest_added: Option<Instant>,
    /// When the newest buffered output was added.
    newest_added: Option<Instant>,
}

impl PendingRecords {
    fn add(&mut self, mut output: Output) {
        let now = time::now();
        for record in &mut output.records {
            // A spooled record may reach the daemon much later, so it needs its own time.
            record.event_time.get_or_insert(now);
            self.bytes += record.envelope.as_str().len() + size_of_val(record);
        }
        self.output.records.append(&mut output.records);
        self.output.faults.merge(&output.faults);
        self.newest_added = Some(Instant::now());
        self.oldest_added = self.oldest_added.or(self.newest_added);
    }

    /// Called when the oldest output has waited long enough. The newest record stays if it was added later.
    fn take_due(&mut self) -> Output {
        if self.oldest_added == self.newest_added {
            std::mem::take(self).output
        } else {
            self.take_all_but_newest()
        }
    }

    fn take_all_but_newest(&mut self) -> Output {
        let mut output = std::mem::take(&mut self.output);
        self.output.records.extend(output.records.pop());
        self.bytes = 0;
        self.oldest_added = self.newest_added;
        output
    }
}

/// The time that uploads may still take in the current window. Once it is used up, batches go straight to the
/// spool until the next window.
struct UploadTimeBudget {
    window_start: Instant,
    remaining: Duration,
}

impl UploadTimeBudget {
    fn new(now: Instant) -> Self {
        Self { window_start: now, remaining: UPLOAD_TIME_PER_WINDOW }
    }

    fn remaining(&mut self, now: Instant) -> Option<Duration> {
        if now >= self.window_start + UPLOAD_WINDOW {
            *self = Self::new(now);
        }
        if self.remaining.is_zero() { None } else { Some(self.remaining) }
    }

    fn spend(&mut self, time: Duration) {
        self.remaining = self.remaining.saturating_sub(time);
    }
}

struct Reporter {
    destination: ReportTarget,
    time_budget: UploadTimeBudget,
    has_warned: bool,
}

impl Reporter {
    fn send(&mut self, output: Output) {
        if output.records.is_empty() && output.faults.is_empty() {
            return;
        }
        if let Err(error) = self.upload_or_spool(output) {
            let data_dir = self.destination.data_dir.display();
            self.warn(format!(
                "errors went unrecorded: no daemon took them, and {data_dir}: {error}; set --data-dir"
            ));
        }
    }

    /// Prints at most one warning in a run, because it goes into the command's own stderr. Use it only for
    /// problems that the user has to fix.
    fn warn(&mut self, problem: String) {
        if !self.has_warned {
            self.has_warned = true;
            eprintln!("errd: {problem}");
        }
    }

    /// Uploads the output, or spools it unless the daemon confirms that it stored every record.
    fn upload_or_spool(&mut self, output: Output) -> Result<()> {
        let records = output.records.len();
        let key = format!("{:016x}-{}", jiff::Timestamp::now().as_nanosecond(), InstanceId::random());
        let batch = ExecBatch::new(key, output)?;
        let start = Instant::now();
        let response = self.time_budget.remaining(start).map(|timeout| self.upload(&batch, timeout));
        self.time_budget.spend(start.elapsed());
        if matches!(&response, Some(Ok(receipt)) if receipt.accepted == records) {
            return Ok(());
        }
        spool::put(&self.destination.data_dir, &batch, records)?;
        if let Some(Err(error)) = response
            && error.is::<WrongToken>()
        {
            self.warn(format!("errors wait in {}, since {error}", self.destination.data_dir.display()));
        }
        Ok(())
    }

    fn upload(&self, batch: &ExecBatch, timeout: Duration) -> Result<ExecReceipt> {
        let ReportTarget { socket, url, token, .. } = &self.destination;
        let socket_client = match socket {
            Some(socket) => Client::over_socket(socket)?,
            None => None,
        };
        let client = match socket_client {
            Some(client) => client,
            None => Client::over_network(url.clone().context("no daemon")?, token.clone())?,
        };
        let request = client.request(Method::POST, &["records"]).header("idempotency-key", &batch.key);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let response = runtime.block_on(client.send(request.body(batch.body.clone()).timeout(timeout)));
        // Dropping the runtime would wait for a DNS lookup that hangs.
        runtime.shutdown_background();
        response
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn uploads_share_one_time_budget_in_each_window() {
        let start = Instant::now();
        let mut time_budget = UploadTimeBudget::new(start);
        time_budget.spend(UPLOAD_TIME_PER_WINDOW * 3 / 4);
        assert_eq!(time_budget.remaining(start + UPLOAD_TIME_PER_WINDOW), Some(UPLOAD_TIME_PER_WINDOW / 4));
        time_budget.spend(UPLOAD_TIME_PER_WINDOW / 2);
        assert_eq!(time_budget.remaining(start + UPLOAD_WINDOW / 2), None);
        assert_eq!(time_budget.remaining(start + UPLOAD_WINDOW), Some(UPLOAD_TIME_PER_WINDOW));
    }
}
