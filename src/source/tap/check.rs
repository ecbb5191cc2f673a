//! Checks and stores the copies, away from the traffic.

use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use super::copy::Copy;
use super::{SOURCE, limits};
use crate::limits::ENVELOPE_BYTES;
use crate::model::{FaultKind, Origin};
use crate::pipeline::{Checker, Output, Pipeline};
use crate::source::http::{self, InflateError, Lease};
use crate::source::{SourceContext, SourceOptions};
use crate::writer::Batch;

/// Runs until `done`, and then until the queue is empty.
pub async fn store_copies(
    mut queue: mpsc::Receiver<Copy>,
    binding: SourceOptions,
    context: SourceContext,
    done: CancellationToken,
) {
    loop {
        let mut copies = Vec::new();
        tokio::select! {
            copy = queue.recv() => copies.extend(copy),
            () = done.cancelled() => queue.close(),
        }
        done.run_until_cancelled(tokio::time::sleep(limits::GATHER_TIME)).await;
        copies.extend(std::iter::from_fn(|| queue.try_recv().ok()).take(limits::QUEUED_COPIES));
        let count = copies.len() as u64;
        if count == 0 {
            return;
        }
        if store(copies, &binding, &context).await.is_none() {
            context.health.report_fault(FaultKind::Dropped, count, SOURCE);
        }
    }
}

async fn store(copies: Vec<Copy>, binding: &SourceOptions, context: &SourceContext) -> Option<()> {
    // A reload that would take a bound contract away is refused, so this does not fail.
    let checker = Checker::new(&context.engine.borrow(), &binding.contracts).ok()?;
    let binding = binding.clone();
    let check_all = move || {
        let mut output = Output::default();
        let leases: Vec<_> =
            copies.into_iter().map(|copy| check(copy, &checker, &binding, &mut output)).collect();
        (Batch { source: SOURCE.into(), output, ..Batch::default() }, leases)
    };
    let (batch, _leases) = tokio::task::spawn_blocking(check_all).await.ok()?;
    context.writer.commit(batch).await.ok().map(drop)
}

fn check(copy: Copy, checker: &Checker, binding: &SourceOptions, output: &mut Output) -> Lease {
    let Copy { origin, header_id, coding, is_labelled_json, body, mut lease } = copy;
    let read = coding.inflate(body.into(), ENVELOPE_BYTES, &mut lease).and_then(|body| {
        if is_labelled_json || matches!(body.trim_ascii_start(), [b'{' | b'[', ..]) {
            let origin = Origin { service: binding.service.clone(), ..origin };
            let mut pipeline =
                Pipeline::new(checker.clone(), origin, binding.scan).with_header_id(header_id.as_deref());
            http::feed(&mut pipeline, &body, output, &mut lease)?;
            http::close(&mut pipeline, output, &mut lease)?;
        }
        Ok(())
    });
    match read {
        Ok(()) => {}
        Err(InflateError::TooLarge(_)) => output.faults.add(FaultKind::Oversize, 1),
        Err(InflateError::Shortage(_)) => output.faults.add(FaultKind::Dropped, 1),
        Err(InflateError::Corrupt(..) | InflateError::Unknown(_)) => {
            output.faults.add(FaultKind::Encoding, 1)
        }
    }
    lease
}
