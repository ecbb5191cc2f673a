//! Clears away the notices that every receiver has had, and the cursors of receivers that are gone.

use super::cursor::{self, AlertCursor};
use super::{backlog, limits, read, wait_for_commit};
use crate::drift::{self, Notification};
use crate::export::ExportContext;
use crate::model::{Change, Table};
use crate::store::{Error, Reader};

pub async fn run(context: ExportContext, receivers: Vec<String>) {
    let mut commits = context.writer.commits();
    let mut swept = None;
    loop {
        commits.mark_unchanged();
        let receivers = receivers.clone();
        let (heard, changes) = read(&context, move |reader| sweep(reader, &receivers, swept)).await;
        if changes.is_empty() || context.writer.save(changes).await.is_ok() {
            swept = Some(heard);
        }
        if context.drain.is_cancelled() {
            return;
        }
        wait_for_commit(&context, &mut commits, limits::RETELL_INTERVAL).await;
    }
}

/// The notice that all have heard, and the changes that clear the table up to it. `swept` is what the
/// last sweep gave.
pub fn sweep(reader: &Reader, receivers: &[String], swept: Option<u64>) -> Result<(u64, Vec<Change>), Error> {
    let mut heard = backlog::last_notice(reader)?;
    if swept == Some(heard) {
        return Ok((heard, Vec::new()));
    }
    for receiver in receivers {
        heard = heard.min(backlog::cursor(reader, receiver)?.unwrap_or_default().heard);
    }
    let remove = |sequence| Change::remove(Table::Notifications, Notification::key(sequence));
    if let Some(swept) = swept.filter(|&swept| heard <= swept + limits::READ_NOTICES) {
        return Ok((heard.max(swept), (swept + 1..=heard).map(remove).collect()));
    }
    let notices = reader.entries(Table::Notifications)?;
    let stored = notices.iter().filter_map(|(key, _)| drift::decode_sequence(key));
    let mut changes: Vec<_> = stored.filter(|&sequence| sequence <= heard).map(remove).collect();
    let is_stale = |key: &Vec<u8>| {
        key.starts_with(cursor::PREFIX.as_bytes())
            && !receivers.iter().any(|name| AlertCursor::key(name) == *key)
    };
    let cursors = reader.entries(Table::Cursors)?.into_iter().map(|(key, _)| key);
    changes.extend(cursors.filter(is_stale).map(|key| Change::remove(Table::Cursors, key)));
    Ok((heard, changes))
}
