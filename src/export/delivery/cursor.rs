//! Sends every record in the store to one destination.
//!
//! The *cursor* is the sequence number of the last record that needs no more sending. It is saved in the
//! store, and it passes a record only after the destination has accepted it. A crash can therefore repeat
//! the records of one request, but cannot lose any.

use std::convert::Infallible;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{DeliveryStats, Destination, Outage, Retrier, limits, read_store, send_batch, wait_for_commit};
use crate::export::ExportContext;
use crate::model::text::counted;
use crate::model::{Change, Record, Table};
use crate::store::{self, Reader};

/// How records are grouped into requests.
#[derive(Clone, Copy, Debug)]
pub struct Batching {
    /// The most records in one request.
    pub batch_records: usize,
    /// The least time between two requests, unless a full batch is waiting.
    pub interval: Duration,
}

/// A value of `Table::Cursors`, stored as JSON under the destination's name.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct StoredCursor {
    through: u64,
}

/// Sends each record in the store, old and new. Returns once the export is draining and all are sent.
pub async fn export_records(
    context: &ExportContext,
    mut retrier: Retrier,
    batching: Batching,
    destination: &impl Destination<Record>,
) {
    let stats = retrier.stats().clone();
    let start = loop {
        let name = stats.name.clone();
        match read_store(&context.reader, move |reader| resume_point(reader, &name)).await {
            Ok(start) => break start,
            Err(outage) => retrier.back_off(outage).await,
        }
    };
    let cursor = RecordCursor { context, stats, batching, through: AtomicU64::new(start) };
    tokio::select! {
        () = cursor.send_all(retrier, destination) => {}
        never = cursor.keep_backlog_current() => match never {},
    }
}

/// The saved cursor. A new export starts just before the oldest record, so that records which retention
/// deleted before the export existed do not count as dropped.
fn resume_point(reader: &Reader, name: &str) -> Result<u64, store::Error> {
    let last = reader.stats().last_sequence;
    if let Some(json) = reader.entry(Table::Cursors, name.as_bytes())?
        && let Ok(stored) = serde_json::from_slice::<StoredCursor>(&json)
    {
        return Ok(stored.through.min(last));
    }
    match reader.read_after(0, 1)?.first() {
        Some(oldest) => Ok(oldest.id.sequence - 1),
        None => Ok(last),
    }
}

struct RecordCursor<'a> {
    context: &'a ExportContext,
    stats: DeliveryStats,
    batching: Batching,
    /// Every record up to this sequence number was delivered, dropped, or deleted from the store.
    through: AtomicU64,
}

impl RecordCursor<'_> {
    async fn send_all(&self, mut retrier: Retrier, destination: &impl Destination<Record>) {
        let mut commits = self.context.writer.commits();
        let mut saved = None;
        loop {
            // Both come before the store is read, so that a commit in between is not missed.
            commits.mark_unchanged();
            let is_draining = self.context.is_draining();

            self.save(&mut saved).await;
            let backlog = self.report_backlog();
            if backlog == 0 {
                if is_draining {
                    return;
                }
                wait_for_commit(self.context, &mut commits).await;
                continue;
            }
            if backlog < self.batching.batch_records as u64 {
                retrier.wait_for_more_items(self.batching.interval).await;
            }
            let goal = self.last_sequence();
            while self.through() < goal {
                let result = self.send_next_batch(&mut retrier, destination).await;
                self.report_backlog();
                self.save(&mut saved).await;
                if let Err(outage) = result {
                    retrier.back_off(outage).await;
                }
            }
        }
    }

    /// Reads the records again for each attempt. That way an outage holds none in memory, and records that
    /// retention deletes in the meantime are counted as dropped.
    async fn send_next_batch(
        &self,
        retrier: &mut Retrier,
        destination: &impl Destination<Record>,
    ) -> Result<(), Outage> {
        let through = self.through();
        let last = self.last_sequence();
        let limit = self.batching.batch_records;
        let records =
            read_store(&self.context.reader, move |reader| reader.read_after(through, limit)).await?;
        let first = records.first().map_or(last + 1, |record| record.id.sequence);
        self.skip_missing(through + 1..first);

        // Stop at a gap in the sequence numbers. The next batch starts there, and counts the gap.
        let numbered = records.iter().zip(first..);
        let consecutive = numbered.take_while(|(record, expected)| record.id.sequence == *expected).count();
        let describe = |record: &Record| format!("record {}", record.id);
        let progress = send_batch(retrier, destination, &records[..consecutive], describe).await;
        self.through.fetch_add(progress.completed as u64, Relaxed);
        progress.result
    }

    /// Moves past a gap in the sequence numbers. The records that it had left the store before they were sent.
    fn skip_missing(&self, gap: Range<u64>) {
        self.through.store(gap.end - 1, Relaxed);
        let count = self.context.reader.count_committed(gap);
        if count == 0 {
            return;
        }
        self.stats.add_dropped(count);
        self.stats.warn(&format!(
            "retention or damage removed {} before errd could send them; raise `max_size` or `max_age` under \
             [retention] to cover longer outages",
            counted(count, "record"),
        ));
    }

    /// Saves the cursor only if it has moved, because a save is a commit and wakes every export.
    async fn save(&self, saved: &mut Option<u64>) {
        let through = self.through();
        if *saved == Some(through) {
            return;
        }
        let value = serde_json::json!(StoredCursor { through }).to_string();
        let change = Change::put(Table::Cursors, self.stats.name.as_str(), value);
        // After a failure the next call tries again. At worst, some records are sent twice after a restart.
        if self.context.writer.save(vec![change]).await.is_ok() {
            *saved = Some(through);
        }
    }

    /// Runs beside `send_all`, because the backlog keeps growing while a request hangs or a retry waits.
    async fn keep_backlog_current(&self) -> Infallible {
        let mut commits = self.context.writer.commits();
        while commits.changed().await.is_ok() {
            self.report_backlog();
            self.context.clock.sleep(limits::BACKLOG_REFRESH).await;
        }
        std::future::pending().await
    }

    /// Writes the number of unsent records to the status, and returns it.
    fn report_backlog(&self) -> u64 {
        let backlog = self.context.reader.count_committed(self.through() + 1..self.last_sequence() + 1);
        self.stats.set_pending(backlog);
        backlog
    }

    fn through(&self) -> u64 {
        self.through.load(Relaxed)
    }

    fn last_sequence(&self) -> u64 {
        self.context.reader.stats().last_sequence
    }
}
