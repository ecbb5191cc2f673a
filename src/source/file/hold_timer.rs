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

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::time::Duration;

    use super::*;
    use crate::contract::Contracts;
    use crate::health::Health;
    use crate::model::Origin;
    use crate::pipeline::{Engine, Output};
    use crate::redact::Redactor;
    use crate::scan::ResumePoint;
    use crate::source::SourceOptions;

    #[test]
    fn later_lines_do_not_prolong_the_wait_and_the_next_entry_has_its_own() {
        const ERROR: &str =
            "09:00:00 An error occurred (SlowDown) when calling the PutObject operation: Wait\n";
        let engine = Arc::new(Engine::new(Contracts::load(&[]).unwrap(), Redactor::default()));
        let mut context =
            ReadContext::new([SourceOptions::default()], &engine, Health::default(), 8).unwrap();
        let mut pipeline = context.pipeline(0, Origin::default(), &ResumePoint::default());
        let mut timer = HoldTimer::default();
        let half = LATER_LINE_WAIT / 2;
        let mut read_after = |wait: Duration, line: &str| {
            context.now += wait;
            pipeline.feed(line.as_bytes(), &mut Output::default());
            (timer.is_due(Some(&pipeline), &mut context), context.next_release.take())
        };
        assert_eq!(read_after(half, "copied 10 files\n"), (false, None));
        assert_eq!(read_after(half, ERROR), (false, Some(LATER_LINE_WAIT)));
        assert_eq!(read_after(half, ERROR), (false, Some(LATER_LINE_WAIT)));
        assert_eq!(read_after(half, "copied 20 files\n"), (false, Some(half)));
        assert_eq!(read_after(half, "copied 30 files\n"), (true, None));
    }
}
