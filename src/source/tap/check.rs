//! The background task that checks and stores a tap's copies, so that the proxied traffic never waits for it.

use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use super::copy::ResponseCopy;
use super::{SOURCE, limits};
use crate::limits::ENVELOPE_BYTES;
use crate::model::{FaultKind, Origin};
use crate::pipeline::{Checker, Output, Pipeline};
use crate::source::http::{self, DecompressError, Lease};
use crate::source::{SourceContext, SourceOptions};
use crate::writer::Batch;

/// Stores the queued copies in batches. It returns once `done` is cancelled and the queue is empty.
pub async fn store_copies(
    mut queue: mpsc::Receiver<ResponseCopy>,
    options: SourceOptions,
    context: SourceContext,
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
        if store(copies, &options, &context).await.is_none() {
            context.health.report_fault(FaultKind::Dropped, count, SOURCE);
        }
    }
}

/// Checks the copies and commits them as one batch. Returns `None` if they could not be stored.
async fn store(copies: Vec<ResponseCopy>, options: &SourceOptions, context: &SourceContext) -> Option<()> {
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
    context.writer.commit(batch).await.ok().map(drop)
}

/// Adds the records in one copy to `output`. Returns the copy's lease, which now covers those records too.
fn check(copy: ResponseCopy, checker: &Checker, options: &SourceOptions, output: &mut Output) -> Lease {
    let ResponseCopy { origin, header_id, coding, is_labelled_json, body, mut lease } = copy;
    let result = coding.decompress(body.into(), ENVELOPE_BYTES, &mut lease).and_then(|body| {
        if is_labelled_json || matches!(body.trim_ascii_start(), [b'{' | b'[', ..]) {
            let origin = Origin { service: options.service.clone(), ..origin };
            let mut pipeline =
                Pipeline::new(checker.clone(), origin, options.scan).with_header_id(header_id.as_deref());
            http::feed(&mut pipeline, &body, output, &mut lease)?;
            http::close(&mut pipeline, output, &mut lease)?;
        }
        Ok(())
    });
    match result {
        Ok(()) => {}
        Err(DecompressError::TooLarge(_)) => output.faults.add(FaultKind::Oversize, 1),
        Err(DecompressError::Budget(_)) => output.faults.add(FaultKind::Dropped, 1),
        Err(DecompressError::Corrupt(..) | DecompressError::Unknown(_)) => {
            output.faults.add(FaultKind::Encoding, 1)
        }
    }
    lease
}
