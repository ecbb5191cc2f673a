//! Finds envelopes in OTLP logs and traces. The HTTP and gRPC framing is in `server::otlp`.
//!
//! A request holds resources, a resource holds scopes, and a scope holds items. The terms used here are:
//!
//! - An **item** is a log record or a span.
//! - A **stream** is the log records that came from one file or pipe, in order.
//! - A **fragment** is the first lines of an envelope whose remaining lines have not arrived. Collectors send
//!   an indented envelope as one log record per line, and a request can end in the middle of it.
//!
//! | Module | Job |
//! | --- | --- |
//! | `json` | Rewrites a JSON request as protobuf |
//! | `wire`, `schema`, `value` | Read protobuf in place |
//! | `item` | Reads an item's time, trace id and stream |
//! | `attributes` | Takes the rest of the context from an item's and a resource's attributes |
//! | `search` | Looks for envelopes in an item's body and attributes |
//! | `lines` | Joins the lines of each stream within a request |
//! | `recent` | Remembers each stream's latest lines, for the records that follow them |
//! | `fragments` | Keeps the fragments from one request to the next |
//! | `shipper_batch` | Uses the same table for the batches that log shippers post to the envelopes route |

mod attributes;
mod fragments;
mod item;
mod json;
mod limits;
mod lines;
mod recent;
mod schema;
mod search;
mod shipper_batch;
#[cfg(test)]
mod tests;
mod value;
mod wire;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio_util::sync::CancellationToken;

pub use fragments::SenderContext;
use fragments::{FragmentEdits, FragmentTable};
use lines::{OpenStreams, TextReader};
use recent::RecentBodies;
use schema::{request, resource_items, scope, scope_items};
use search::ItemSearch;
pub use shipper_batch::PostedBody;

use super::SourceOptions;
use super::http::{BudgetError, Lease};
use crate::model::{FaultKind, Faults, Record};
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
    Json(#[from] json::InvalidJsonRequest),
    #[error(transparent)]
    Budget(#[from] BudgetError),
}

/// One export request, decompressed.
pub struct Export<'a> {
    pub signal: Signal,
    pub body: &'a [u8],
    pub is_json: bool,
    pub checker: &'a Checker,
    pub options: &'a SourceOptions,
}

/// The records from one request, or from expired fragments, ready to be committed.
#[derive(Debug)]
pub struct OtlpBatch {
    pub batch: Batch,
    /// The number of items that were skipped because they were over a limit.
    pub rejected: u64,
    /// Must be confirmed once `batch` is stored.
    pub pending: UnconfirmedEdits,
}

/// Reads OTLP requests, and keeps the fragments between them. Clones share the fragments.
#[derive(Clone, Debug, Default)]
pub struct OtlpReceiver(Arc<Mutex<FragmentTable>>);

/// A request's changes to the fragment table. Dropping this without confirming it undoes them, so that the
/// sender's retry sees the same fragments as its first attempt did.
#[derive(Debug)]
pub struct UnconfirmedEdits {
    receiver: OtlpReceiver,
    /// `None` once confirmed.
    edits: Option<FragmentEdits>,
    /// If the changes are undone, how long the restored fragments wait before they expire.
    timeout_after_undo: Duration,
}

impl UnconfirmedEdits {
    /// Keeps the changes. Call it once the batch is stored.
    pub fn confirm(mut self) {
        self.edits = None;
    }
}

impl Drop for UnconfirmedEdits {
    fn drop(&mut self) {
        if let Some(edits) = self.edits.take() {
            self.receiver.fragments().undo(edits, Instant::now() + self.timeout_after_undo);
        }
    }
}

impl OtlpReceiver {
    /// Finds the envelopes in a request. It locks the fragment table throughout, so requests are read one at
    /// a time and each stream's lines stay in order.
    pub fn read(&self, export: &Export<'_>, now: Instant, lease: &mut Lease) -> Result<OtlpBatch, Error> {
        let rewritten = if export.is_json { Some(rewrite_json(export, lease)?) } else { None };
        let protobuf = rewritten.as_deref().unwrap_or(export.body);

        // `pending` must be declared before the lock is taken. On an early return it is then dropped after
        // the lock is released, which matters because dropping it takes the lock again.
        let mut pending = self.begin_edits(limits::RETRY_TIMEOUT);
        let mut fragments = self.fragments();
        let mut output = Output::default();
        let mut streams = OpenStreams::new(&mut fragments, pending.edits.get_or_insert_default());
        let mut rejected = 0;
        for items in wire::repeated(protobuf, request::RESOURCES) {
            rejected += read_resource(items?, export, &mut streams, &mut output, lease)?;
        }
        streams.finish(now, &mut output, lease)?;
        Ok(OtlpBatch { batch: batch(output), rejected, pending })
    }

    /// Once a second, stores each expired fragment as a damaged record. When `stop` is cancelled, it stores
    /// all remaining fragments and returns.
    pub async fn expire_fragments(self, writer: Writer, stop: CancellationToken) {
        let mut is_last = false;
        while !is_last {
            is_last = stop.run_until_cancelled(tokio::time::sleep(Duration::from_secs(1))).await.is_none();
            // No fragment waits longer than `RETRY_TIMEOUT`, so looking that far ahead expires them all.
            let horizon = Instant::now() + if is_last { limits::RETRY_TIMEOUT } else { Duration::ZERO };
            // A request may hold the lock for a while, so the async runtime must never wait for it.
            if self.0.try_lock().is_ok_and(|fragments| fragments.is_empty()) {
                continue;
            }
            // A batch has one source, so each route's fragments are stored separately.
            for is_posted in [false, true] {
                let receiver = self.clone();
                let expired =
                    tokio::task::spawn_blocking(move || receiver.close_expired(horizon, is_posted)).await;
                if let Ok(Some(OtlpBatch { batch, pending, .. })) = expired
                    && writer.commit(batch).await.is_ok()
                {
                    pending.confirm();
                }
            }
        }
    }

    /// Removes the fragments that have expired by `now` and returns their records, or `None` if there are
    /// none.
    fn close_expired(&self, now: Instant, is_posted: bool) -> Option<OtlpBatch> {
        let mut pending = self.begin_edits(limits::FRAGMENT_TIMEOUT);
        let expired = self.fragments().take_expired(now, is_posted, pending.edits.get_or_insert_default());
        let mut output = Output::default();
        expired.iter().for_each(|fragment| fragment.close(&mut output));
        let source = expired.first()?.sender.origin.source.clone();
        let batch = Batch { source: source.as_str().into(), output, ..Batch::default() };
        Some(OtlpBatch { batch, rejected: 0, pending })
    }

    fn begin_edits(&self, timeout_after_undo: Duration) -> UnconfirmedEdits {
        UnconfirmedEdits { receiver: self.clone(), edits: None, timeout_after_undo }
    }

    fn fragments(&self) -> MutexGuard<'_, FragmentTable> {
        // A panic cannot leave an entry half-written, so a poisoned lock is safe to use.
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Rewrites a JSON request as protobuf. That happens in one step, so an estimate is charged beforehand.
fn rewrite_json(export: &Export<'_>, lease: &mut Lease) -> Result<Vec<u8>, Error> {
    let mut estimate = export.body.len();
    if simdutf8::basic::from_utf8(export.body).is_err() {
        // The text is copied first, with a replacement character for each invalid sequence.
        let replacements = export.body.utf8_chunks().count() * char::REPLACEMENT_CHARACTER.len_utf8();
        estimate = 2 * (estimate + replacements);
    }
    lease.grow(estimate)?;
    let mut protobuf = json::to_protobuf(export.signal, export.body)?;
    protobuf.shrink_to_fit();
    lease.release(estimate);
    lease.grow(protobuf.len())?;
    Ok(protobuf)
}

/// Reads a `ResourceLogs` or `ResourceSpans` message, and returns the number of its items that were rejected.
fn read_resource(
    message: &[u8],
    export: &Export<'_>,
    streams: &mut OpenStreams<'_>,
    output: &mut Output,
    lease: &mut Lease,
) -> Result<u64, Error> {
    lease.grow(limits::RESOURCE_BYTES)?;
    let SourceOptions { contracts, service, scan, .. } = export.options;
    let resource = wire::single(message, resource_items::RESOURCE)?;
    let (mut origin, key) = item::read_resource(resource, service.as_deref())?;
    attributes::add_resource_context(resource, export.checker, &mut origin);
    // Lines that were sent with different options belong to different streams.
    let key = contracts.iter().fold(key, |key, name| key.with(b"", name.as_bytes()));
    let key = key.with(b"", service.as_deref().unwrap_or_default().as_bytes());
    // OTLP strings are always UTF-8, whatever the encoding of the file that they came from.
    let options = scan::Options { encoding: "utf-8".parse().ok(), ..*scan };
    let mut reader = TextReader::new(SenderContext { checker: export.checker.clone(), origin, options });

    let mut rejected = 0;
    for items in wire::repeated(message, resource_items::SCOPES) {
        let scope = wire::single(wire::single(items?, scope_items::SCOPE)?, scope::NAME)?;
        let key = key.with(b"scope", scope);
        let mut recent = RecentBodies::default();
        for item in wire::repeated(items?, scope_items::ITEMS) {
            if export.signal == Signal::Logs && item::is_exported_by_errd(scope, item?) {
                continue;
            }
            let records_before = output.records.len();
            let skipped_before = skipped(&output.faults);
            let mut search = ItemSearch::new(&mut reader, output, lease);
            match export.signal {
                Signal::Logs => search.log_record(item?, key, streams)?,
                Signal::Traces => search.span(item?)?,
            }
            if export.signal == Signal::Logs {
                recent.take(item?, key, streams, export.checker, &mut output.records[records_before..])?;
            }
            if output.records.len() > records_before {
                let records = &mut output.records[records_before..];
                attributes::add_item_context(
                    export.signal,
                    item?,
                    export.checker,
                    reader.pipeline(),
                    records,
                );
                lease.grow(Record::bytes_of_own_origins(
                    &output.records[records_before.saturating_sub(1)..],
                ))?;
            }
            // An item that gave a record is not rejected, even if another of its values was skipped.
            if output.records.len() == records_before && skipped(&output.faults) > skipped_before {
                rejected += 1;
            }
        }
    }
    Ok(rejected)
}

/// The number of values that were skipped because they were over a limit.
fn skipped(faults: &Faults) -> u64 {
    faults.count(FaultKind::Oversize) + faults.count(FaultKind::TooDeep)
}

fn batch(output: Output) -> Batch {
    Batch { source: SOURCE.into(), output, ..Batch::default() }
}

/// Reads the bytes as each kind of request, and checks that the JSON reader only writes valid protobuf.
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
        [(Signal::Logs, true), (Signal::Logs, false), (Signal::Traces, true), (Signal::Traces, false)]
    {
        let export =
            Export { signal, body: bytes, is_json, checker: &CHECKER, options: &SourceOptions::default() };
        let mut lease = super::http::Budget::new(usize::MAX, 0).lease();
        let result = OtlpReceiver::default().read(&export, Instant::now(), &mut lease);
        assert!(!(is_json && matches!(result, Err(Error::Protobuf(_)))), "{result:?}");
    }
}
