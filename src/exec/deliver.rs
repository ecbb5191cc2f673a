//! Sends a batch to the daemon, or writes it to the spool if the daemon is down or slow.

use std::fs::File;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use reqwest::{Method, Url};

use super::warn;
use crate::client::{Client, WrongToken};
use crate::endpoint::Secret;
use crate::pipeline::Output;
use crate::source::exec_batch::{ExecBatch, ExecReceipt};
use crate::source::spool;

/// The total time that uploads may take in each `UPLOAD_WINDOW`. Together with a write to the spool, this
/// delays the command's exit by less than a second.
const UPLOAD_TIME_PER_WINDOW: Duration = Duration::from_millis(400);
const UPLOAD_WINDOW: Duration = Duration::from_secs(5);

/// Where records go: to `socket` if a daemon listens there, and otherwise to `url`. If the upload fails, they
/// go to the spool in `data_dir`.
pub struct ReportTarget {
    pub data_dir: PathBuf,
    pub socket: Option<PathBuf>,
    pub url: Option<Url>,
    /// The user named the daemon, so its absence deserves a warning. No daemon may ever read this spool.
    pub is_url_given: bool,
    pub token: Option<Secret>,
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

pub struct Deliverer {
    destination: ReportTarget,
    time_budget: UploadTimeBudget,
    has_warned: bool,
}

impl Deliverer {
    pub fn new(destination: ReportTarget) -> Self {
        Self { destination, time_budget: UploadTimeBudget::new(Instant::now()), has_warned: false }
    }

    /// Leaves a copy of a batch that the daemon stores if this process is killed. If the copy is in the spool, this
    /// returns the file that locks it. A failure is silent, since sending the batch will report its cause.
    pub fn hold(&mut self, key: &str, output: &Output) -> Option<File> {
        let batch = ExecBatch::new(key.into(), output).ok()?;
        // A daemon that is reached by URL may not share the data directory, so it keeps the copy itself.
        let has_local_daemon = self.destination.socket.as_ref().is_some_and(|socket| socket.exists());
        if !has_local_daemon && self.upload(key, batch.held_upload().ok()?, output).is_ok() {
            // An earlier copy in the spool would have fewer records.
            spool::release_local(&self.destination.data_dir, key);
            return None;
        }
        spool::hold(&self.destination.data_dir, &batch).ok()?
    }

    /// Uploads a batch, or spools it unless the daemon confirms that it stored every record.
    pub fn send(&mut self, key: &str, output: &Output) {
        let data_dir = self.destination.data_dir.display().to_string();
        match self.upload_or_spool(key, output) {
            Ok(None) => {}
            Ok(Some(cause)) if self.destination.is_url_given || cause.is::<WrongToken>() => {
                self.warn_once(&format!("errors wait in {data_dir}, since {cause}"));
            }
            Ok(Some(_)) => {}
            Err(error) => self.warn_once(&format!(
                "errors went unrecorded: no daemon took them, and {data_dir}: {error}; set --data-dir"
            )),
        }
    }

    /// Returns why the upload failed, if the batch went to the spool.
    fn upload_or_spool(&mut self, key: &str, output: &Output) -> Result<Option<anyhow::Error>> {
        let batch = ExecBatch::new(key.into(), output)?;
        let failure = self.upload(key, batch.body.clone(), output).err();
        if failure.is_some() {
            spool::put(&self.destination.data_dir, &batch, output.records.len())?;
        }
        spool::release_local(&self.destination.data_dir, key);
        Ok(failure)
    }

    /// Prints at most one warning in a run, because it goes into the command's own stderr.
    fn warn_once(&mut self, problem: &str) {
        if !self.has_warned {
            self.has_warned = true;
            warn(problem);
        }
    }

    fn upload(&mut self, key: &str, body: Vec<u8>, output: &Output) -> Result<()> {
        let start = Instant::now();
        let timeout = self.time_budget.remaining(start).context("the daemon answers too slowly")?;
        let receipt = self.post(key, body, timeout);
        self.time_budget.spend(start.elapsed());
        if receipt?.accepted != output.records.len() {
            bail!("the daemon did not take all of them");
        }
        Ok(())
    }

    fn post(&self, key: &str, body: Vec<u8>, timeout: Duration) -> Result<ExecReceipt> {
        let ReportTarget { socket, url, token, .. } = &self.destination;
        let socket_client = match socket {
            Some(socket) => Client::over_socket(socket)?,
            None => None,
        };
        let client = match socket_client {
            Some(client) => client,
            None => Client::over_network(url.clone().context("no daemon")?, token.clone())?,
        };
        let request = client.request(Method::POST, &["records"]).header("idempotency-key", key);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let response = runtime.block_on(client.send(request.body(body).timeout(timeout)));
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
