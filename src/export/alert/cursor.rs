//! How far a receiver has come.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::limits;
use crate::model::{Change, Table};

/// Starts the receivers' keys in `Table::Cursors`.
pub const PREFIX: &str = "alert/";

/// Sequence numbers of notices.
pub type Span = RangeInclusive<u64>;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct AlertCursor {
    /// Every notice up to this one was delivered, or is owed.
    pub heard: u64,
    /// Notices that the receiver never got: it refused them, was too far behind, or did not exist yet.
    /// It is told of the groups that fired in these spans, for as long as they are firing.
    pub owed: VecDeque<Span>,
}

impl AlertCursor {
    /// For a receiver that is new after this notice.
    pub fn joining(heard: u64) -> Self {
        let mut cursor = Self { heard, ..Self::default() };
        cursor.owe(1..=heard);
        cursor
    }

    pub fn key(receiver: &str) -> Vec<u8> {
        format!("{PREFIX}{receiver}").into()
    }

    pub fn decode(value: &[u8]) -> Option<Self> {
        serde_json::from_slice(value).ok()
    }

    pub fn encode(&self, receiver: &str) -> Change {
        Change::put(Table::Cursors, Self::key(receiver), serde_json::to_vec(self).unwrap_or_default())
    }

    /// Adds a span that comes after all those that are owed.
    pub fn owe(&mut self, span: Span) {
        if span.is_empty() {
            return;
        }
        let is_full = self.owed.len() >= limits::OWED_SPANS;
        match self.owed.back_mut() {
            Some(last) if is_full || last.end() + 1 == *span.start() => *last = *last.start()..=*span.end(),
            _ => self.owed.push_back(span),
        }
    }

    /// The first owed notices that come after this one.
    pub fn owed_after(&self, sequence: u64) -> Option<Span> {
        let span = self.owed.iter().find(|span| *span.end() > sequence)?;
        Some((*span.start()).max(sequence + 1)..=*span.end())
    }

    /// Owes no more of a span that [`AlertCursor::owed_after`] gave, or of a first part of it.
    pub fn settle(&mut self, paid: &Span) {
        let Some(place) = self.owed.iter().position(|span| span.contains(paid.start())) else { return };
        let Some(span) = self.owed.remove(place) else { return };
        for rest in [paid.end() + 1..=*span.end(), *span.start()..=paid.start() - 1] {
            if !rest.is_empty() {
                self.owed.insert(place, rest);
            }
        }
    }
}
