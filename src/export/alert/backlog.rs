//! Reads from the store what a receiver is yet to hear. Everything here blocks.

use foldhash::{HashMap, HashSet};
use jiff::Timestamp;

use super::cursor::{AlertCursor, Span};
use super::limits;
use super::settings::ReceiverFilter;
use crate::drift::{self, Notification, Transition};
use crate::model::Table;
use crate::store::{Error, Reader};

/// Notices that can share a message: no group is among them twice.
#[derive(Debug)]
pub struct NotificationBatch {
    /// Oldest first.
    pub notices: Vec<Notification>,
    /// What the batch stands for. It also spans notices that are of no interest to this receiver.
    pub span: Span,
    /// How many notices are known to wait behind it.
    pub behind: u64,
}

impl NotificationBatch {
    /// Leaves all but the first `count` notices for later.
    pub fn truncate(&mut self, count: usize) {
        if let Some(first_left) = self.notices.get(count) {
            self.span = *self.span.start()..=first_left.sequence - 1;
            self.behind += (self.notices.len() - count) as u64;
            self.notices.truncate(count);
        }
    }
}

#[derive(Debug)]
pub enum NextDelivery {
    Nothing,
    Batch(NotificationBatch),
    /// These notices are gone from the table.
    Lost(Span),
}

/// The number of the latest notice.
pub fn last_notice(reader: &Reader) -> Result<u64, Error> {
    let value = reader.entry(Table::DriftGroups, drift::LAST_NOTICE_KEY)?;
    Ok(value.as_deref().and_then(drift::decode_sequence).unwrap_or(0))
}

fn notice(reader: &Reader, sequence: u64) -> Result<Option<Notification>, Error> {
    Ok(reader
        .entry(Table::Notifications, &Notification::key(sequence))?
        .as_deref()
        .and_then(Notification::decode))
}

/// `None` for a new receiver.
pub fn cursor(reader: &Reader, receiver: &str) -> Result<Option<AlertCursor>, Error> {
    Ok(reader.entry(Table::Cursors, &AlertCursor::key(receiver))?.as_deref().and_then(AlertCursor::decode))
}

/// The number of the latest notice from before this time.
pub fn last_notice_before(reader: &Reader, time: Timestamp) -> Result<u64, Error> {
    let mut sequence = last_notice(reader)?;
    while sequence > 0 && notice(reader, sequence)?.is_some_and(|notice| notice.at >= time) {
        sequence -= 1;
    }
    Ok(sequence)
}

/// What comes after the notice `heard`, with its groups' present counts.
pub fn news(reader: &Reader, heard: u64, interest: &ReceiverFilter) -> Result<NextDelivery, Error> {
    let last = last_notice(reader)?;
    let mut through = heard;
    let mut notices = Vec::new();
    while through < last.min(heard + limits::READ_NOTICES)
        && let Some(notice) = notice(reader, through + 1)?
    {
        through += 1;
        notices.extend(interest.covers(&notice.group).then_some(notice));
    }
    if through == heard {
        while through < last && notice(reader, through + 1)?.is_none() {
            through += 1;
        }
        return Ok(if through == heard {
            NextDelivery::Nothing
        } else {
            NextDelivery::Lost(heard + 1..=through)
        });
    }
    let mut batch = condense(notices, heard + 1..=through);
    batch.behind += last - through;
    for notice in &mut batch.notices {
        let key = notice.group.key.as_bytes().to_vec();
        let entry = reader.entry(Table::DriftGroups, &key)?.map(|value| (key, value));
        drift::decode_tracked(entry.as_slice()).for_each(|tracked| notice.refresh(&tracked));
    }
    Ok(NextDelivery::Batch(batch))
}

/// Skips what a later firing of the same alert has made stale, and stops before a group comes again: an
/// alert that began and ended during an outage is still told, but its flapping is not.
pub fn condense(mut notices: Vec<Notification>, span: Span) -> NotificationBatch {
    let alert = |notice: &Notification| (notice.group.key.clone(), notice.group.level);
    let fired = notices.iter().filter(|notice| notice.event == Transition::Fired);
    let last_fired: HashMap<_, _> = fired.map(|notice| (alert(notice), notice.sequence)).collect();
    notices.retain(|notice| last_fired.get(&alert(notice)).is_none_or(|&last| last <= notice.sequence));
    let mut seen = HashSet::default();
    let distinct = notices.iter().take_while(|notice| seen.insert(&notice.group.key)).count();
    let mut batch = NotificationBatch { notices, span, behind: 0 };
    batch.truncate(distinct);
    batch
}

/// The groups that fired within this span and are firing still.
pub fn still_firing(
    reader: &Reader,
    span: Span,
    interest: &ReceiverFilter,
) -> Result<NotificationBatch, Error> {
    let entries = reader.entries(Table::DriftGroups)?;
    let firing = drift::decode_tracked(&entries)
        .filter(|it| it.group.is_alerting() && span.contains(&it.notice) && interest.covers(&it.group));
    let mut notices: Vec<_> = firing.map(|tracked| Notification::firing(&tracked)).collect();
    notices.sort_by_key(|notice| notice.sequence);
    Ok(NotificationBatch { notices, span, behind: 0 })
}
