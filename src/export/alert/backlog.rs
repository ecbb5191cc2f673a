//! Reads from the store what a receiver has yet to be sent. Every read here blocks.

use foldhash::{HashMap, HashSet};

use super::cursor::{AlertCursor, SequenceRange};
use super::limits;
use super::settings::ReceiverFilter;
use crate::drift::{self, Group, Notification, Transition};
use crate::model::Table;
use crate::store::{Error, Reader};

/// Notifications that can share one message. No group appears twice among them.
#[derive(Debug)]
pub struct NotificationBatch {
    /// Oldest first.
    pub notifications: Vec<Notification>,
    /// What the cursor moves past once the batch is sent. It includes notifications that were left out
    /// because they are superseded or do not match the receiver's filter.
    pub range: SequenceRange,
    /// How many notifications are known to be waiting after the batch.
    pub remaining: u64,
}

impl NotificationBatch {
    /// Keeps the first `count` notifications, and leaves the rest for a later batch.
    pub fn truncate(&mut self, count: usize) {
        if let Some(first_removed) = self.notifications.get(count) {
            self.range = *self.range.start()..=first_removed.sequence - 1;
            self.remaining += (self.notifications.len() - count) as u64;
            self.notifications.truncate(count);
        }
    }
}

/// What comes after a receiver's cursor.
#[derive(Debug)]
pub enum NextDelivery {
    Nothing,
    Batch(NotificationBatch),
    /// These notifications were deleted because the table was full, or cannot be decoded.
    Lost(SequenceRange),
}

/// The sequence number of the latest notification, or 0 if there has been none.
pub fn last_sequence(reader: &Reader) -> Result<u64, Error> {
    let value = reader.entry(Table::DriftGroups, drift::LAST_SEQUENCE_KEY)?;
    Ok(value.as_deref().and_then(drift::decode_sequence).unwrap_or(0))
}

fn read_notification(reader: &Reader, sequence: u64) -> Result<Option<Notification>, Error> {
    let value = reader.entry(Table::Notifications, &Notification::key(sequence))?;
    Ok(value.as_deref().and_then(Notification::decode))
}

/// The stored cursor, or `None` for a new receiver.
pub fn read_cursor(reader: &Reader, receiver: &str) -> Result<Option<AlertCursor>, Error> {
    let value = reader.entry(Table::Cursors, &AlertCursor::key(receiver))?;
    Ok(value.as_deref().and_then(AlertCursor::decode))
}

/// Reads the notifications that follow the sequence number `after`, with their groups' current counts.
pub fn read_new(reader: &Reader, after: u64, filter: &ReceiverFilter) -> Result<NextDelivery, Error> {
    let last = last_sequence(reader)?;
    if after >= last {
        return Ok(NextDelivery::Nothing);
    }

    let mut through = after;
    let mut notifications = Vec::new();
    while through < last.min(after + limits::NOTIFICATIONS_PER_READ)
        && let Some(notification) = read_notification(reader, through + 1)?
    {
        through += 1;
        if filter.matches(&notification.topic) {
            notifications.push(notification);
        }
    }
    if through == after {
        // The very next notification is missing. Find where the gap ends.
        through += 1;
        while through < last && read_notification(reader, through + 1)?.is_none() {
            through += 1;
        }
        return Ok(NextDelivery::Lost(after + 1..=through));
    }

    // One that cannot be read supersedes nothing. It is reported when its turn comes.
    let later = (through + 1..=last).filter_map(|sequence| read_notification(reader, sequence).ok()?);
    let mut batch = coalesce(notifications, after + 1..=through, later);
    batch.remaining += last - through;
    for notification in &mut batch.notifications {
        update_counts(reader, notification)?;
    }
    Ok(NextDelivery::Batch(batch))
}

fn update_counts(reader: &Reader, notification: &mut Notification) -> Result<(), Error> {
    let Some(Group { key: group_key, .. }) = notification.group() else { return Ok(()) };
    let mut entries = Vec::new();
    // The counts come first, because a commit in between may move them into the group's own entry.
    for key in [drift::counts_key(group_key), group_key.as_bytes().to_vec()] {
        if let Some(value) = reader.entry(Table::DriftGroups, &key)? {
            entries.push((key, value));
        }
    }
    if let Some(tracked) = drift::decode_tracked(&entries).next() {
        notification.update_counts(&tracked);
    }
    Ok(())
}

/// Makes a batch from consecutive notifications. An alert that fired and resolved during an outage is still
/// reported, but only once however often it flapped:
///
/// ```text
/// 1  a fired     skipped, because `a` fires again at 4
/// 2  a resolved  skipped for the same reason
/// 3  b fired     in the batch
/// 4  a fired     in the batch
/// 5  a resolved  left for the next batch, because `a` is already in this one
/// ```
///
/// `later` is the notifications that follow `range`. They are not in the batch, but they supersede too.
pub fn coalesce(
    mut notifications: Vec<Notification>,
    range: SequenceRange,
    later: impl Iterator<Item = Notification>,
) -> NotificationBatch {
    // The same group at another level is another alert.
    let alert_id = |notification: &Notification| {
        (notification.topic.key().to_owned(), notification.group().map(|group| group.level))
    };
    let mut last_fired = HashMap::default();
    let mut note_firing = |notification: &Notification| {
        if notification.event == Transition::Fired {
            last_fired.insert(alert_id(notification), notification.sequence);
        }
    };
    notifications.iter().for_each(&mut note_firing);
    later.for_each(|notification| note_firing(&notification));
    notifications.retain(|notification| match last_fired.get(&alert_id(notification)) {
        Some(&fired) => notification.sequence >= fired,
        None => true,
    });

    let mut seen = HashSet::default();
    let distinct =
        notifications.iter().take_while(|notification| seen.insert(notification.topic.key())).count();
    let mut batch = NotificationBatch { notifications, range, remaining: 0 };
    batch.truncate(distinct);
    batch
}

/// Builds a firing notification for each group that fired within `range` and is still firing.
pub fn read_still_firing(
    reader: &Reader,
    range: SequenceRange,
    filter: &ReceiverFilter,
) -> Result<NotificationBatch, Error> {
    let entries = reader.entries(Table::DriftGroups)?;
    let mut notifications: Vec<_> = drift::decode_tracked(&entries)
        .filter(|tracked| tracked.group.is_alerting() && filter.matches_group(&tracked.group))
        .filter(|tracked| range.contains(&tracked.last_notification))
        .map(|tracked| Notification::firing(&tracked))
        .collect();
    notifications.sort_by_key(|notification| notification.sequence);
    Ok(NotificationBatch { notifications, range, remaining: 0 })
}
