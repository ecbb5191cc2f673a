//! Reads a body that was posted to the envelopes route, which may be a log shipper's batch of records.
//!
//! Such a batch can end in the middle of an indented envelope, as an OTLP request can. Each writer that it leaves
//! unfinished is a fragment in the same table, so it has the same limits, expiry and undoing. Raw text is never
//! continued by a later request.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use super::fragments::{Fragment, SenderContext};
use super::item::StreamKey;
use super::{OtlpReceiver, UnconfirmedEdits, limits};
use crate::pipeline::Output;
use crate::source::http::{self, BudgetError, Lease};

/// One request's body, decompressed.
pub struct PostedBody<'a> {
    pub body: &'a [u8],
    pub context: SenderContext,
    pub header_id: Option<&'a str>,
    /// The sender is its address and its query parameters. It may use a new connection for each batch.
    pub address: Option<IpAddr>,
    pub parameters: &'a str,
}

impl OtlpReceiver {
    /// Finds the envelopes in a body. The edits must be confirmed once the output is stored.
    pub fn read_posted(
        &self,
        posted: PostedBody<'_>,
        now: Instant,
        lease: &mut Lease,
    ) -> Result<(Output, UnconfirmedEdits), BudgetError> {
        let address = posted.address.map(|address| address.to_string()).unwrap_or_default();
        let sender = StreamKey::default().with(b"address", address.as_bytes());
        let sender = sender.with(b"parameters", posted.parameters.as_bytes());

        // As in `read`, `pending` must be dropped after the lock.
        let mut pending = self.begin_edits(limits::RETRY_TIMEOUT);
        let mut lock = Some(self.fragments());
        let earlier: Vec<_> = lock.iter().flat_map(|table| table.writers_of(sender)).collect();
        // Most senders have no fragments, and their requests are read side by side.
        if earlier.is_empty() {
            lock = None;
        }
        lease
            .grow(limits::OPEN_STREAM_GROWTH * earlier.iter().map(|writer| writer.bytes()).sum::<usize>())?;

        let mut output = Output::default();
        let mut pipeline = posted.context.pipeline().with_header_id(posted.header_id);
        pipeline.begin_batch(earlier);
        http::feed(&mut pipeline, posted.body, &mut output, lease)?;
        let uncharged = output.records.len();
        let end = pipeline.end_batch(&mut output);

        if !end.continued.is_empty() || !end.open.is_empty() {
            let table = lock.get_or_insert_with(|| self.fragments());
            let edits = pending.edits.get_or_insert_default();
            for writer in &end.continued {
                table.take(sender.with(b"writer", &writer.id()), edits);
            }
            let context = Arc::new(posted.context);
            for writer in end.open {
                let key = sender.with(b"writer", &writer.id());
                // A request that was read beside this one may have left the same writer unfinished.
                if let Some(other) = table.take(key, edits) {
                    other.close(&mut output);
                }
                let fragment = Fragment::of_writer(context.clone(), sender, writer);
                if table.has_room_for(fragment.bytes()) {
                    table.save(key, fragment, now, edits, lease)?;
                } else {
                    fragment.close(&mut output);
                }
            }
        }
        drop(lock);
        http::charge_records(&mut output.records[uncharged..], lease)?;
        Ok((output, pending))
    }
}
