//! Limits how long a file or a pipe holds a record back for the later lines of its log entry.
//!
//! The wait counts from when the entry was first read, and not from the last read. A log that goes on with lines
//! that start no new entry, such as `copied 40 files`, would otherwise hold the record for as long as it is busy.

use jiff::Timestamp;

use super::context::ReadContext;
use crate::pipeline::Pipeline;
use crate::pipeline::limits::LATER_LINE_WAIT;

#[derive(Debug, Default)]
pub struct HoldTimer {
    /// The first line of what the pipeline holds, and when that was first seen.
    held: Option<(u64, Timestamp)>,
}

impl HoldTimer {
    /// Whether the pipeline should release its records. If that is due later, asks the loop to come back then.
    /// Call it only when the source has nothing more to read.
    pub fn is_due(&mut self, pipeline: Option<&Pipeline>, context: &mut ReadContext) -> bool {
        let Some(line) = pipeline.and_then(Pipeline::oldest_held_line) else {
            self.held = None;
            return false;
        };
        let since = match self.held {
            Some((held_line, since)) if held_line == line => since,
            _ => context.now,
        };
        if context.has_elapsed(LATER_LINE_WAIT, since) {
            self.held = None;
            return true;
        }
        self.held = Some((line, since));
        let wait = LATER_LINE_WAIT.saturating_sub(context.now.duration_since(since).unsigned_abs());
        context.next_release = Some(context.next_release.map_or(wait, |other| other.min(wait)));
        false
    }
}
