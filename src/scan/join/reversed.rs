//! Holds the lines of an object that arrives last line first, as in the results of most log stores.
//!
//! ```text
//! }                  starts the hold, since its writer has no open object
//!   }
//!     "code": 7
//!   "error": {
//!   "ok": false,
//! {                  balances the braces, so the lines are read in the opposite order
//! ```
//!
//! A log in the usual order has such a first line too, if it starts in the middle of an envelope. The hold is
//! then given up at the first line that could not come before a closing brace, or that has a later time.

use super::RecordStart;
use super::pieces::{PieceKind, braces, leaves_object_open, piece_kind};
use crate::scan::limits::INTERRUPTING_LINES;

/// What became of a line that was offered to a hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HoldStep {
    Held,
    /// It was held, and is the object's first line.
    Complete,
    /// It is other output of the same writer.
    Passed,
    /// It shows that the held lines are no object.
    GivenUp,
}

pub struct ReversedLines {
    /// The record that had the closing brace.
    pub start: RecordStart,
    /// In the order in which they came.
    lines: Vec<Vec<u8>>,
    /// How many closing braces still lack their opening brace.
    depth: usize,
    has_member: bool,
    /// How many lines of other output have come since the last piece.
    interruptions: u32,
    /// A record was torn meanwhile, and may have been one of this object's.
    pub has_lost_a_line: bool,
}

impl ReversedLines {
    pub fn new(closing_line: &[u8], start: RecordStart) -> Self {
        Self {
            start,
            lines: vec![closing_line.to_vec()],
            depth: 1,
            has_member: false,
            interruptions: 0,
            has_lost_a_line: false,
        }
    }

    /// `line` must have no terminal codes.
    pub fn offer(&mut self, line: &[u8], record: &RecordStart) -> HoldStep {
        if self.start.is_earlier_than(record) {
            return HoldStep::GivenUp;
        }
        let Some(kind) = piece_kind(line).or_else(|| leaves_object_open(line).then_some(PieceKind::Opening))
        else {
            self.interruptions += 1;
            return if self.interruptions > INTERRUPTING_LINES {
                HoldStep::GivenUp
            } else {
                HoldStep::Passed
            };
        };
        let cannot_precede_closing = kind == PieceKind::Opening || line.trim_ascii_end().ends_with(b",");
        if !self.has_member && self.lines.len() == self.depth && cannot_precede_closing {
            return HoldStep::GivenUp;
        }
        self.has_member |= kind == PieceKind::Member;
        self.interruptions = 0;
        self.lines.push(line.to_vec());
        for brace in braces(line).rev() {
            self.depth = if brace == b'}' { self.depth + 1 } else { self.depth.saturating_sub(1) };
        }
        match (self.depth, self.has_member) {
            (0, true) => HoldStep::Complete,
            (0, false) => HoldStep::GivenUp,
            _ => HoldStep::Held,
        }
    }

    /// The lines in the order in which they were written.
    pub fn lines(&self) -> impl Iterator<Item = &[u8]> {
        self.lines.iter().rev().map(|line| line.trim_ascii_end())
    }
}
