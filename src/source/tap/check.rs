//! The background task that checks and stores a tap's copies, so that the proxied traffic never waits for it.

use std::sync::Arc;

use bytes::Bytes;
use serde::de::IgnoredAny;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use super::copy::{BodyType, ResponseCopy};
use super::status::TapStatus;
use super::{SOURCE, limits};
use crate::limits::ENVELOPE_BYTES;
use crate::model::{FaultKind, Faults};
use crate::pipeline::{Checker, Output, Pipeline};
use crate::source::http::{self, BudgetError, DecompressError, Lease};
use crate::source::{SourceContext, SourceOptions};
use crate::writer::Batch;

/// Stores the queued copies in batches. It returns once `done` is cancelled and the queue is empty.
pub async fn store_copies(
    mut queue: mpsc::Receiver<ResponseCopy>,
    options: SourceOptions,
    context: SourceContext,
    status: Arc<TapStatus>,
    done: CancellationToken,
) {
    loop {
        let mut copies = Vec::new();
        tokio::select! {
            copy = queue.recv() => copies.extend(copy),
            () = done.cancelled() => queue.close(),
        }
        // Wait briefly for more copies, so that they share one commit.
        done.run_until_cancelled(tokio::time::sleep(limits::BATCH_DELAY)).await;
        copies.extend(std::iter::from_fn(|| queue.try_recv().ok()).take(limits::QUEUED_COPIES));
        let count = copies.len() as u64;
        if count == 0 {
            return;
        }
        let bytes = copies.iter().map(|copy: &ResponseCopy| copy.body.len()).sum();
        match store(copies, &options, &context).await {
            Some(records) => status.note_stored(bytes, records),
            None => context.health.report_fault(FaultKind::Dropped, count, SOURCE),
        }
    }
}

/// Checks the copies and commits them as one batch. Returns the number of records, or `None` if they could
/// not be stored.
async fn store(copies: Vec<ResponseCopy>, options: &SourceOptions, context: &SourceContext) -> Option<usize> {
    // This cannot fail, because a reload that would remove a bound contract is refused.
    let checker = Checker::new(&context.engine.borrow(), &options.contracts).ok()?;
    let options = options.clone();
    let check_all = move || {
        let mut output = Output::default();
        let leases: Vec<_> =
            copies.into_iter().map(|copy| check(copy, &checker, &options, &mut output)).collect();
        (Batch { source: SOURCE.into(), output, ..Batch::default() }, leases)
    };
    let (batch, _leases) = tokio::task::spawn_blocking(check_all).await.ok()?;
    Some(context.writer.commit(batch).await.ok()?.records.len())
}

/// Adds the records in one copy to `output`. Returns the copy's lease, which now covers those records too.
fn check(mut copy: ResponseCopy, checker: &Checker, options: &SourceOptions, output: &mut Output) -> Lease {
    copy.origin.service.clone_from(&options.service);
    if add_records(&mut copy, checker, options, output).is_err() {
        output.faults.add(FaultKind::Dropped, 1);
    }
    copy.lease
}

/// Adds the envelopes in the body. If it has none, the response itself is the record, provided that it is JSON
/// or has a status of 500 or more.
fn add_records(
    copy: &mut ResponseCopy,
    checker: &Checker,
    options: &SourceOptions,
    output: &mut Output,
) -> Result<(), BudgetError> {
    let body = take_body(copy, &mut output.faults)?;
    let ResponseCopy { origin, header_id, contract_ids, body_type, is_partial, lease, .. } = copy;
    let may_be_json = match body_type {
        BodyType::Json => true,
        BodyType::Unknown => matches!(body.trim_ascii_start(), [b'{' | b'[', ..]),
        BodyType::Other => false,
    };
    let before = output.records.len();
    if may_be_json && !*is_partial {
        let mut pipeline =
            Pipeline::new(checker.clone(), origin.clone(), options.scan).with_header_id(header_id.as_deref());
        http::feed(&mut pipeline, &body, output, lease)?;
        http::close(&mut pipeline, output, lease)?;
        checker.add_header_ids(&mut output.records[before..], contract_ids);
    }
    if output.records.len() > before {
        return Ok(());
    }
    let is_json =
        *body_type == BodyType::Json || (may_be_json && serde_json::from_slice::<IgnoredAny>(&body).is_ok());
    if is_json || origin.status >= Some(500) {
        let mut records = [checker.http_error(origin.clone(), header_id.as_deref(), &body)];
        http::charge_records(&mut records, lease)?;
        output.records.extend(records);
    }
    Ok(())
}

/// The copy's body, decompressed. If that is not possible, the body is empty and the copy becomes partial.
fn take_body(copy: &mut ResponseCopy, faults: &mut Faults) -> Result<Bytes, BudgetError> {
    let body = Bytes::from(std::mem::take(&mut copy.body));
    let fault = match copy.coding.decompress(body, ENVELOPE_BYTES, &mut copy.lease) {
        Ok(body) => return Ok(body),
        Err(DecompressError::Budget(error)) => return Err(error),
        Err(DecompressError::TooLarge(_)) => FaultKind::Oversize,
        Err(DecompressError::Corrupt(..) | DecompressError::Unknown(_)) => FaultKind::Encoding,
    };
    // A copy that was already partial had its fault counted then.
    if !copy.is_partial && copy.body_type != BodyType::Other {
        faults.add(fault, 1);
    }
    copy.is_partial = true;
    Ok(Bytes::new())
}
