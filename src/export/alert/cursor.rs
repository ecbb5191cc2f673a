//! A receiver's position in the stored notifications.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::limits;
use crate::model::{Change, Table};

/// The prefix of the receivers' keys in `Table::Cursors`.
pub const KEY_PREFIX: &str = "alert/";

/// A range of notifications, by their sequence numbers.
pub type SequenceRange = RangeInclusive<u64>;

/// Stored as JSON, so the serialized names must not change. A receiver that accepted notifications 1 to 9,
/// except for 4 and 5, has `{"heard":9,"owed":[{"start":4,"end":5}]}`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct AlertCursor {
    /// Every notification up to this one was delivered, unless it is in `undelivered`.
    #[serde(rename = "heard")]
    pub delivered_through: u64,
    /// Notifications that the receiver never got, because it refused them, was too far behind, or was not
    /// configured yet. The ranges are in order and do not overlap. The notifications themselves may be
    /// deleted, so the receiver is sent the groups that fired in these ranges and are still firing.
    #[serde(rename = "owed")]
    pub undelivered: VecDeque<SequenceRange>,
}

impl AlertCursor {
    /// The cursor of a receiver that was added to the config after this notification.
    pub fn starting_after(sequence: u64) -> Self {
        let mut cursor = Self { delivered_through: sequence, ..Self::default() };
        cursor.mark_undelivered(1..=sequence);
        cursor
    }

    pub fn key(receiver: &str) -> Vec<u8> {
        format!("{KEY_PREFIX}{receiver}").into()
    }

    pub fn decode(value: &[u8]) -> Option<Self> {
        serde_json::from_slice(value).ok()
    }

    pub fn encode(&self, receiver: &str) -> Change {
        Change::put(Table::Cursors, Self::key(receiver), serde_json::to_vec(self).unwrap_or_default())
    }

    /// Adds a range, which must come after all those that are already undelivered.
    pub fn mark_undelivered(&mut self, range: SequenceRange) {
        if range.is_empty() {
            return;
        }
        let is_full = self.undelivered.len() >= limits::UNDELIVERED_RANGES;
        match self.undelivered.back_mut() {
            Some(last) if is_full || last.end() + 1 == *range.start() => *last = *last.start()..=*range.end(),
            _ => self.undelivered.push_back(range),
        }
    }

    /// The first range of undelivered notifications that come after this one.
    pub fn undelivered_after(&self, sequence: u64) -> Option<SequenceRange> {
        let range = self.undelivered.iter().find(|range| *range.end() > sequence)?;
        let start = (sequence + 1).max(*range.start());
        Some(start..=*range.end())
    }

    /// Marks as delivered a range that [`AlertCursor::undelivered_after`] returned, or the first part of one.
    pub fn ack(&mut self, delivered: &SequenceRange) {
        let Some(index) = self.undelivered.iter().position(|range| range.contains(delivered.start())) else {
            return;
        };
        let Some(range) = self.undelivered.remove(index) else { return };
        let before = *range.start()..=delivered.start() - 1;
        let after = delivered.end() + 1..=*range.end();
        // Both go in at the same index, so the later one goes first.
        for remainder in [after, before] {
            if !remainder.is_empty() {
                self.undelivered.insert(index, remainder);
            }
        }
    }
}
