//! Hands a command's records to the daemon, or to the spool when the daemon is down or slow.

use std::path::PathBuf;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use reqwest::Method;
use serde::de::IgnoredAny;

use crate::client::Client;
use crate::endpoint::Secret;
use crate::limits;
use crate::model::{InstanceId, time};
use crate::pipeline::{Checker, Output};
use crate::source::handover::Handover;
use crate::source::spool;

/// How long records wait for the exit code. Those of a command that runs on go out without one.
const HOLD: Duration = Duration::from_secs(5);
/// With the spool's write, this keeps the wait after a command's end under a second.
const SEND_TIMEOUT: Duration = Duration::from_millis(400);
/// After a failed send, handovers go straight to the spool for this long.
const REST: Duration = Duration::from_secs(5);

pub enum Event {
    Found(Output),
    Exit(Option<i32>),
}

pub struct Destination {
    pub data_dir: PathBuf,
    /// Tried first.
    pub socket: Option<PathBuf>,
    pub url: Option<String>,
    pub token: Option<Secret>,
}

pub fn run(events: &Receiver<Event>, checker: &Checker, destination: Destination) {
    let mut sender = Sender { destination, failed_at: None, has_warned: false };
    let mut held = Held::default();
    loop {
        let wait = held.since.map_or(Duration::MAX, |since| HOLD.saturating_sub(since.elapsed()));
        match events.recv_timeout(wait) {
            Ok(Event::Found(output)) => {
                held.add(output);
                if held.bytes >= limits::HANDOVER_BYTES {
                    sender.send(held.take_all_but_newest());
                }
            }
            Err(RecvTimeoutError::Timeout) => sender.send(held.take_due()),
            Ok(Event::Exit(Some(code))) => break checker.note_exit(&mut held.output.records, code),
            Ok(Event::Exit(None)) | Err(RecvTimeoutError::Disconnected) => break,
        }
    }
    sender.send(held.output);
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

struct Sender {
    destination: Destination,
    failed_at: Option<Instant>,
    has_warned: bool,
}

impl Sender {
    fn send(&mut self, output: Output) {
        if output.records.is_empty() && output.faults.is_empty() {
            return;
        }
        // Only an outright loss is worth adding a line to the command's stderr.
        if let Err(error) = self.hand_over(output)
            && !std::mem::replace(&mut self.has_warned, true)
        {
            let data_dir = self.destination.data_dir.display();
            eprintln!(
                "errd: errors went unrecorded: no daemon took them, and {data_dir}: {error}; set --data-dir"
            );
        }
    }

    fn hand_over(&mut self, output: Output) -> Result<()> {
        let records = output.records.len();
        let key = format!("{:016x}-{}", jiff::Timestamp::now().as_nanosecond(), InstanceId::random());
        let handover = Handover::new(key, output)?;
        if self.failed_at.is_none_or(|failure| failure.elapsed() > REST) {
            if self.post(&handover).is_ok() {
                return Ok(());
            }
            self.failed_at = Some(Instant::now());
        }
        Ok(spool::put(&self.destination.data_dir, &handover, records)?)
    }

    fn post(&self, handover: &Handover) -> Result<IgnoredAny> {
        let Destination { socket, url, token, .. } = &self.destination;
        let client = match socket.as_deref().map(Client::over_socket).transpose()?.flatten() {
            Some(client) => client,
            None => Client::over_network(url.as_deref().context("no daemon")?, token.clone())?,
        };
        let request = client.request(Method::POST, &["records"]).header("idempotency-key", &handover.key);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let answer = runtime.block_on(client.send(request.body(handover.body.clone()).timeout(SEND_TIMEOUT)));
        // A name lookup that hangs must not be waited for.
        runtime.shutdown_background();
        answer
    }
}
