//! Follows the store behind a durable cursor, which passes a record only once its destination has it.

mod courier;
mod limits;

use std::convert::Infallible;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use courier::{DeliveryStats, Destination, Outage, Retrier, SendError};

use super::ExportContext;
use crate::model::text::counted;
use crate::model::{Change, Record, Table};
use crate::store::{self, Reader};

/// How records are grouped into requests.
#[derive(Clone, Copy, Debug)]
pub struct Batching {
    pub batch_records: usize,
    /// The least time between two requests, unless there is a backlog.
    pub interval: Duration,
}

/// A value of `Table::Cursors`, as JSON under the destination's name.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Saved {
    through: u64,
}

/// Sends each record in the store, old and new, and returns when all are sent after `drain` has fired.
pub async fn follow(
    context: &ExportContext,
    account: DeliveryStats,
    pace: Batching,
    destination: &impl Destination<Record>,
) {
    let mut courier = Retrier::new(account.clone(), context.drain.clone());
    let name = account.name;
    let start = loop {
        match read(&context.reader, move |reader| starting_point(reader, name)).await {
            Ok(start) => break start,
            Err(outage) => courier.wait_out(outage).await,
        }
    };
    let cursor = RecordCursor { context, account, pace, through: AtomicU64::new(start) };
    tokio::select! {
        () = cursor.send_all(courier, destination) => {}
        never = cursor.keep_backlog_current() => match never {},
    }
}

/// Asks the store, off the runtime's threads.
pub async fn read<T: Send + 'static>(
    reader: &Reader,
    ask: impl FnOnce(&Reader) -> Result<T, store::Error> + Send + 'static,
) -> Result<T, Outage> {
    let reader = reader.clone();
    let answer = tokio::task::spawn_blocking(move || ask(&reader)).await.map_err(Outage::new)?;
    answer.map_err(|error| Outage::new(format!("the store cannot be read: {error}")))
}

/// A new export starts at the oldest record: what retention took before then was never owed to it.
fn starting_point(reader: &Reader, name: &str) -> Result<u64, store::Error> {
    let last = reader.stats().last_sequence;
    let saved = reader.entry(Table::Cursors, name.as_bytes())?;
    Ok(match saved.and_then(|json| serde_json::from_slice::<Saved>(&json).ok()) {
        Some(saved) => saved.through.min(last),
        None => reader.read_after(0, 1)?.first().map_or(last, |oldest| oldest.id.sequence - 1),
    })
}

struct RecordCursor<'a> {
    context: &'a ExportContext,
    account: DeliveryStats,
    pace: Batching,
    /// Each record up to this sequence number is delivered, set aside or gone.
    through: AtomicU64,
}

impl RecordCursor<'_> {
    async fn send_all(&self, mut courier: Retrier, destination: &impl Destination<Record>) {
        let mut commits = self.context.writer.commits();
        let mut saved = None;
        loop {
            // Both are noted before the store is looked at, so that no commit slips by.
            commits.mark_unchanged();
            let draining = self.context.drain.is_cancelled();
            self.save(&mut saved).await;
            match self.report_backlog() {
                0 if draining => return,
                0 => courier.idle(&mut commits).await,
                backlog => {
                    if backlog < self.pace.batch_records as u64 {
                        courier.gather(self.pace.interval).await;
                    }
                    let goal = self.last_sequence();
                    while self.through() < goal {
                        let sent = self.send_batch(&mut courier, destination).await;
                        self.report_backlog();
                        self.save(&mut saved).await;
                        if let Err(outage) = sent {
                            courier.wait_out(outage).await;
                        }
                    }
                }
            }
        }
    }

    /// Reads afresh for each try, so that an outage holds no memory and sees what retention takes.
    async fn send_batch(
        &self,
        courier: &mut Retrier,
        destination: &impl Destination<Record>,
    ) -> Result<(), Outage> {
        let (through, last, limit) = (self.through(), self.last_sequence(), self.pace.batch_records);
        let records = read(&self.context.reader, move |reader| reader.read_after(through, limit)).await?;
        let next = records.first().map_or(last + 1, |record| record.id.sequence);
        self.skip_lost(next - through - 1);

        let unbroken =
            records.iter().zip(next..).take_while(|(record, due)| record.id.sequence == *due).count();
        let describe = |record: &Record| format!("record {}", record.id);
        let (settled, outage) = courier.deliver(destination, &records[..unbroken], describe).await;
        self.through.fetch_add(settled as u64, Relaxed);
        outage.map_or(Ok(()), Err)
    }

    fn skip_lost(&self, count: u64) {
        if count > 0 {
            self.through.fetch_add(count, Relaxed);
            self.account.update(|status| status.dropped += count);
            tracing::warn!(
                to = %self.account.name,
                "retention or damage took {} unsent; raise `max_size` or `max_age` under [retention] to outlast outages",
                counted(count, "record"),
            );
        }
    }

    /// Saves only a cursor that moved, since a save is a commit and wakes every follower.
    async fn save(&self, saved: &mut Option<u64>) {
        let through = self.through();
        if *saved == Some(through) {
            return;
        }
        let value = serde_json::json!(Saved { through }).to_string();
        // A failure costs a resend at worst, and the next commit brings another try.
        if self.context.writer.save(vec![Change::put(Table::Cursors, self.account.name, value)]).await.is_ok()
        {
            *saved = Some(through);
        }
    }

    /// The backlog goes on growing while a request hangs or a retry waits.
    async fn keep_backlog_current(&self) -> Infallible {
        let mut commits = self.context.writer.commits();
        while commits.changed().await.is_ok() {
            self.report_backlog();
            tokio::time::sleep(limits::BACKLOG_REFRESH).await;
        }
        std::future::pending().await
    }

    fn report_backlog(&self) -> u64 {
        let backlog = self.last_sequence().saturating_sub(self.through());
        self.account.update(|status| status.pending = backlog);
        backlog
    }

    fn through(&self) -> u64 {
        self.through.load(Relaxed)
    }

    fn last_sequence(&self) -> u64 {
        self.context.reader.stats().last_sequence
    }
}
