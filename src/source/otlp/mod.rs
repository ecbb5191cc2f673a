//! Envelopes in OTLP logs and traces, whichever transport brought them.

mod fragments;
mod item;
mod json;
mod limits;
mod lines;
mod schema;
mod search;
#[cfg(test)]
mod tests;
mod value;
mod wire;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio_util::sync::CancellationToken;

use fragments::{Edits, Fragments, SenderContext};
use lines::{OpenStreams, TextReader};
use schema::{request, resource_items, scope, scope_items};
use search::ItemSearch;

use super::SourceOptions;
use super::http::{Lease, Shortage};
use crate::model::{FaultKind, Faults};
use crate::pipeline::{Checker, Output};
use crate::scan;
use crate::writer::{Batch, Writer};

const SOURCE: &str = "otlp";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    Logs,
    Traces,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Protobuf(#[from] wire::Malformed),
    #[error(transparent)]
    Json(#[from] json::Unreadable),
    #[error(transparent)]
    Shortage(#[from] Shortage),
}

/// One export request, decompressed.
pub struct Export<'a> {
    pub signal: Signal,
    pub body: &'a [u8],
    pub is_json: bool,
    pub checker: &'a Checker,
    pub binding: &'a SourceOptions,
}

/// What was found in a request.
#[derive(Debug)]
pub struct Harvest {
    pub batch: Batch,
    /// The log records or spans that were skipped, because they were past a limit.
    pub rejected: u64,
    pub pending: UnconfirmedEdits,
}

/// Holds the unfinished envelopes between requests.
#[derive(Clone, Debug, Default)]
pub struct OtlpReceiver(Arc<Mutex<Fragments>>);

/// A request's changes to the unfinished envelopes. Unless it is confirmed they are undone, so that the
/// sender's retry finds what the first try found.
#[derive(Debug)]
pub struct UnconfirmedEdits {
    receiver: OtlpReceiver,
    edits: Option<Edits>,
    /// How long the fragments that it took then wait.
    reprieve: Duration,
}

impl UnconfirmedEdits {
    /// Call it once the batch is stored.
    pub fn confirm(mut self) {
        self.edits = None;
    }
}

impl Drop for UnconfirmedEdits {
    fn drop(&mut self) {
        if let Some(edits) = self.edits.take() {
            self.receiver.fragments().undo(edits, Instant::now() + self.reprieve);
        }
    }
}

impl OtlpReceiver {
    /// Requests take turns here, which keeps each stream's lines in the order in which they came.
    pub fn read(&self, export: &Export<'_>, now: Instant, lease: &mut Lease) -> Result<Harvest, Error> {
        let rewritten = export.is_json.then(|| json::to_protobuf(export.signal, export.body)).transpose()?;
        lease.grow(rewritten.as_ref().map_or(0, Vec::len))?;
        let protobuf = rewritten.as_deref().unwrap_or(export.body);

        let mut pending = self.pending(limits::RETRY_TIME);
        let (mut fragments, mut output) = (self.fragments(), Output::default());
        let mut streams = OpenStreams::new(&mut fragments, pending.edits.get_or_insert_default());
        let mut rejected = 0;
        for items in wire::repeated(protobuf, request::RESOURCES) {
            rejected += read_resource(items?, export, &mut streams, &mut output, lease)?;
        }
        streams.finish(now, &mut output, lease)?;
        Ok(Harvest { batch: batch(output), rejected, pending })
    }

    /// Stores each fragment that waited in vain as a damaged record; at `stop`, all that are left.
    pub async fn expire_fragments(self, writer: Writer, stop: CancellationToken) {
        let mut is_last = false;
        while !is_last {
            is_last = stop.run_until_cancelled(tokio::time::sleep(Duration::from_secs(1))).await.is_none();
            let horizon = Instant::now() + if is_last { limits::RETRY_TIME } else { Duration::ZERO };
            let receiver = self.clone();
            // Only a request that is being read holds the table, and then this must not block the runtime.
            let harvest = match self.0.try_lock().is_ok_and(|fragments| fragments.is_empty()) {
                true => continue,
                false => tokio::task::spawn_blocking(move || receiver.close_expired(horizon)).await,
            };
            if let Ok(Some(Harvest { batch, pending, .. })) = harvest
                && writer.commit(batch).await.is_ok()
            {
                pending.confirm();
            }
        }
    }

    fn close_expired(&self, now: Instant) -> Option<Harvest> {
        let mut pending = self.pending(limits::FRAGMENT_TIME);
        let expired = self.fragments().take_expired(now, pending.edits.get_or_insert_default());
        let mut output = Output::default();
        for fragment in &expired {
            let before = output.records.len();
            fragment.resume().close(&mut output);
            fragment.stamp.apply(&mut output.records[before..]);
        }
        (!expired.is_empty()).then(|| Harvest { batch: batch(output), rejected: 0, pending })
    }

    fn pending(&self, reprieve: Duration) -> UnconfirmedEdits {
        UnconfirmedEdits { receiver: self.clone(), edits: None, reprieve }
    }

    fn fragments(&self) -> MutexGuard<'_, Fragments> {
        // Each entry is whole whatever a panicking holder was doing.
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Reads a `ResourceLogs` or `ResourceSpans` message, and says how many of its items were rejected.
fn read_resource(
    message: &[u8],
    export: &Export<'_>,
    streams: &mut OpenStreams<'_>,
    output: &mut Output,
    lease: &mut Lease,
) -> Result<u64, Error> {
    lease.grow(limits::RESOURCE_BYTES)?;
    let SourceOptions { contracts, service, scan } = export.binding;
    let resource = wire::single(message, resource_items::RESOURCE)?;
    let (origin, key) = item::read_resource(resource, service.as_deref())?;
    let key = contracts.iter().fold(key, |key, name| key.with(b"", name.as_bytes()));
    let key = key.with(b"", service.as_deref().unwrap_or_default().as_bytes());
    // OTLP's strings are UTF-8 whatever the file that they came from was.
    let options = scan::Options { encoding: "utf-8".parse().ok(), ..*scan };
    let mut reader = TextReader::new(SenderContext { checker: export.checker.clone(), origin, options });

    let mut rejected = 0;
    for items in wire::repeated(message, resource_items::SCOPES) {
        let scope = wire::single(wire::single(items?, scope_items::SCOPE)?, scope::NAME)?;
        let key = key.with(b"scope", scope);
        for item in wire::repeated(items?, scope_items::ITEMS) {
            if export.signal == Signal::Logs && item::is_errds_own(scope, item?) {
                continue;
            }
            let before = (output.records.len(), skipped(&output.faults));
            let mut search = ItemSearch::new(&mut reader, output, lease);
            match export.signal {
                Signal::Logs => search.log_record(item?, key, streams)?,
                Signal::Traces => search.span(item?)?,
            }
            rejected += u64::from(output.records.len() == before.0 && skipped(&output.faults) > before.1);
        }
    }
    Ok(rejected)
}

fn skipped(faults: &Faults) -> u64 {
    faults.count(FaultKind::Oversize) + faults.count(FaultKind::TooDeep)
}

fn batch(output: Output) -> Batch {
    Batch { source: SOURCE.into(), output, ..Batch::default() }
}

/// Reads the bytes as each kind of request. Whatever the JSON reader writes must be sound protobuf.
#[cfg(any(fuzzing, test))]
pub fn fuzz(bytes: &[u8]) {
    use std::sync::LazyLock;

    static CHECKER: LazyLock<Checker> = LazyLock::new(|| {
        let contracts = crate::contract::Contracts::load(&[]).expect("the built-in contracts load");
        let redactor =
            crate::redact::Redactor::new(&Default::default()).expect("the default patterns compile");
        Checker::new(&Arc::new(crate::pipeline::Engine::new(contracts, redactor)), &[])
            .expect("no name is unknown")
    });
    for (signal, is_json) in
        [Signal::Logs, Signal::Traces].into_iter().flat_map(|it| [(it, true), (it, false)])
    {
        let export =
            Export { signal, body: bytes, is_json, checker: &CHECKER, binding: &SourceOptions::default() };
        let mut lease = super::http::Budget::new(usize::MAX, 0).lease();
        let result = OtlpReceiver::default().read(&export, Instant::now(), &mut lease);
        assert!(!(is_json && matches!(result, Err(Error::Protobuf(_)))), "{result:?}");
    }
}
