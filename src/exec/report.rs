//! Hands a command's records to the daemon, or to the spool when the daemon is down or slow.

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
use crate::source::exec_batch::{ExecReceipt, Handover};
use crate::source::spool;

/// How long records wait for the exit code. Those of a command that runs on go out without one.
const HOLD: Duration = Duration::from_secs(5);
/// How long all the sends of one `ROUND` may take. With the spool's write, it keeps the delay under a second.
const PATIENCE: Duration = Duration::from_millis(400);
const ROUND: Duration = Duration::from_secs(5);

pub enum ChildEvent {
    Found(Output),
    Exit(ExitStatus),
}

pub struct ReportTarget {
    pub data_dir: PathBuf,
    /// Tried first.
    pub socket: Option<PathBuf>,
    pub url: Option<Url>,
    pub token: Option<Secret>,
}

pub fn run(events: &Receiver<ChildEvent>, checker: &Checker, destination: ReportTarget) {
    let mut sender = Reporter { destination, patience: Patience::new(Instant::now()), has_warned: false };
    let mut held = Held::default();
    loop {
        let wait = held.since.map_or(Duration::MAX, |since| HOLD.saturating_sub(since.elapsed()));
        match events.recv_timeout(wait) {
            Ok(ChildEvent::Found(output)) => {
                held.add(output);
                if held.bytes >= limits::HANDOVER_BYTES {
                    sender.send(held.take_all_but_newest());
                }
            }
            Err(RecvTimeoutError::Timeout) => sender.send(held.take_due()),
            Ok(ChildEvent::Exit(status)) => break note_end(&mut held.output.records, status, checker),
            Err(RecvTimeoutError::Disconnected) => break,
        }
    }
    sender.send(held.output);
}

/// A command that a signal killed did not choose its exit code, so that is recorded and not checked.
fn note_end(records: &mut [Record], status: ExitStatus, checker: &Checker) {
    if let Some(code) = status.code() {
        return checker.note_exit(records, code);
    }
    for record in records {
        Arc::make_mut(&mut record.origin).exit_code = Some(exit_code(status));
    }
}

/// The records that wait for the exit code. The newest, which the code is checked against, waits longest.
#[derive(Default)]
struct Held {
    output: Output,
    bytes: usize,
    since: Option<Instant>,
    newest_since: Option<Instant>,
}

impl Held {
    fn add(&mut self, mut output: Output) {
        let now = time::now();
        for record in &mut output.records {
            // The daemon may take it in much later.
            record.event_time.get_or_insert(now);
            self.bytes += record.envelope.as_str().len() + size_of_val(record);
        }
        self.output.records.append(&mut output.records);
        self.output.faults.merge(&output.faults);
        self.newest_since = Some(Instant::now());
        self.since = self.since.or(self.newest_since);
    }

    fn take_due(&mut self) -> Output {
        if self.since == self.newest_since { std::mem::take(self).output } else { self.take_all_but_newest() }
    }

    fn take_all_but_newest(&mut self) -> Output {
        let mut output = std::mem::take(&mut self.output);
        self.output.records.extend(output.records.pop());
        (self.bytes, self.since) = (0, self.newest_since);
        output
    }
}

/// The time that the daemon may still take in this round. With none left, handovers go straight to the spool.
struct Patience {
    round_began: Instant,
    left: Duration,
}

impl Patience {
    fn new(now: Instant) -> Self {
        Self { round_began: now, left: PATIENCE }
    }

    fn left(&mut self, now: Instant) -> Option<Duration> {
        if now >= self.round_began + ROUND {
            *self = Self::new(now);
        }
        Some(self.left).filter(|left| !left.is_zero())
    }

    fn spend(&mut self, time: Duration) {
        self.left = self.left.saturating_sub(time);
    }
}

struct Reporter {
    destination: ReportTarget,
    patience: Patience,
    has_warned: bool,
}

impl Reporter {
    fn send(&mut self, output: Output) {
        if output.records.is_empty() && output.faults.is_empty() {
            return;
        }
        if let Err(error) = self.hand_over(output) {
            let data_dir = self.destination.data_dir.display();
            self.warn(format!(
                "errors went unrecorded: no daemon took them, and {data_dir}: {error}; set --data-dir"
            ));
        }
    }

    /// Only what will not mend itself is worth adding a line to the command's stderr.
    fn warn(&mut self, problem: String) {
        if !std::mem::replace(&mut self.has_warned, true) {
            eprintln!("errd: {problem}");
        }
    }

    fn hand_over(&mut self, output: Output) -> Result<()> {
        let records = output.records.len();
        let key = format!("{:016x}-{}", jiff::Timestamp::now().as_nanosecond(), InstanceId::random());
        let exec_batch = Handover::new(key, output)?;
        let start = Instant::now();
        let answer = self.patience.left(start).map(|timeout| self.post(&exec_batch, timeout));
        self.patience.spend(start.elapsed());
        if matches!(&answer, Some(Ok(receipt)) if receipt.accepted == records) {
            return Ok(());
        }
        spool::put(&self.destination.data_dir, &exec_batch, records)?;
        if let Some(Err(error)) = answer
            && error.is::<WrongToken>()
        {
            self.warn(format!("errors wait in {}, since {error}", self.destination.data_dir.display()));
        }
        Ok(())
    }

    fn post(&self, exec_batch: &Handover, timeout: Duration) -> Result<ExecReceipt> {
        let ReportTarget { socket, url, token, .. } = &self.destination;
        let client = match socket.as_deref().map(Client::over_socket).transpose()?.flatten() {
            Some(client) => client,
            None => Client::over_network(url.clone().context("no daemon")?, token.clone())?,
        };
        let request = client.request(Method::POST, &["records"]).header("idempotency-key", &exec_batch.key);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let answer = runtime.block_on(client.send(request.body(exec_batch.body.clone()).timeout(timeout)));
        // A name lookup that hangs must not be waited for.
        runtime.shutdown_background();
        answer
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_slow_sends_cost_no_more_than_one_that_hangs() {
        let start = Instant::now();
        let mut patience = Patience::new(start);
        patience.spend(PATIENCE * 3 / 4);
        assert_eq!(patience.left(start + PATIENCE), Some(PATIENCE / 4));
        patience.spend(PATIENCE / 2);
        assert_eq!(patience.left(start + ROUND / 2), None);
        assert_eq!(patience.left(start + ROUND), Some(PATIENCE));
    }
}
