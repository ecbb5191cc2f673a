//! Garbage collection. It deletes the notifications that every receiver's cursor has passed, and the
//! cursors of receivers that are not in the config.
//!
//! A run with no receivers at all may only lack its config, as `errd run --once --data-dir DIR` does. It keeps
//! every stored cursor and what that cursor has yet to pass, so the next run with the config repeats and
//! misses nothing.

use super::cursor::{self, AlertCursor};
use super::{backlog, limits, read_with_retry, wait_for_commit};
use crate::drift::{self, Notification};
use crate::export::ExportContext;
use crate::model::{Change, KeyValue, Table};
use crate::store::{Error, Reader};

/// What one collection deletes.
#[derive(Debug, PartialEq)]
pub struct Garbage {
    /// After the deletions, no notification up to this sequence number is left.
    pub through: u64,
    pub deletions: Vec<Change>,
}

pub async fn run(context: ExportContext, receivers: Vec<String>) {
    let mut commits = context.writer.alert_commits();
    let mut deleted_through = None;
    loop {
        commits.mark_unchanged();
        let receivers = receivers.clone();
        let find = move |reader: &Reader| find_garbage(reader, &receivers, deleted_through);
        let garbage = read_with_retry(&context, find).await;
        if garbage.deletions.is_empty() || context.writer.save(garbage.deletions).await.is_ok() {
            deleted_through = Some(garbage.through);
        }
        if context.is_draining() {
            return;
        }
        wait_for_commit(&context, &mut commits, limits::REFUSED_RETRY_INTERVAL).await;
    }
}

/// `deleted_through` is [`Garbage::through`] of the previous collection, or `None` for the first.
pub fn find_garbage(
    reader: &Reader,
    receivers: &[String],
    deleted_through: Option<u64>,
) -> Result<Garbage, Error> {
    let mut through = backlog::last_sequence(reader)?;
    if deleted_through == Some(through) {
        return Ok(Garbage { through, deletions: Vec::new() });
    }
    if receivers.is_empty() {
        for (_, value) in stored_cursors(reader)? {
            through = through.min(AlertCursor::decode(&value).unwrap_or_default().delivered_through);
        }
    }
    for receiver in receivers {
        let cursor = backlog::read_cursor(reader, receiver)?.unwrap_or_default();
        through = through.min(cursor.delivered_through);
    }

    // Usually only a few notifications are new, and their keys are known without listing the table.
    if let Some(previous) = deleted_through
        && through <= previous + limits::NOTIFICATIONS_PER_READ
    {
        let deletions = (previous + 1..=through).map(delete_notification).collect();
        return Ok(Garbage { through: through.max(previous), deletions });
    }

    let mut deletions = Vec::new();
    for (key, _) in reader.entries(Table::Notifications)? {
        if let Some(sequence) = drift::decode_sequence(&key)
            && sequence <= through
        {
            deletions.push(delete_notification(sequence));
        }
    }
    for (key, _) in stored_cursors(reader)? {
        let is_configured = receivers.iter().any(|name| AlertCursor::key(name) == key);
        if !is_configured && !receivers.is_empty() {
            deletions.push(Change::remove(Table::Cursors, key));
        }
    }
    Ok(Garbage { through, deletions })
}

/// The receivers' entries in the table of cursors, which has those of other exports too.
fn stored_cursors(reader: &Reader) -> Result<Vec<KeyValue>, Error> {
    let mut entries = reader.entries(Table::Cursors)?;
    entries.retain(|(key, _)| key.starts_with(cursor::KEY_PREFIX.as_bytes()));
    Ok(entries)
}

fn delete_notification(sequence: u64) -> Change {
    Change::remove(Table::Notifications, Notification::key(sequence))
}
