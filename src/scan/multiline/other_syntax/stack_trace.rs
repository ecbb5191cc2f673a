//! Follows a Node stack trace from its head to the brace that opens the error's members.
//!
//! The members often lack the error's name and message, which are only in the head:
//!
//! ```text
//! ThrottlingException: Rate exceeded
//!     at handleError (/app/client.js:263:27)
//!     at async main (/app/main.js:4:7) {
//!   '$fault': 'client'
//! }
//! ```
//!
//! | State | Line | Result |
//! | --- | --- | --- |
//! | Any | A frame | It goes on, and has frames |
//! | Any | Another writer's | It goes on, up to a limit |
//! | Any | Another head | The new trace replaces it |
//! | No frames yet | Other text | It goes on, up to a limit: the message has several lines |
//! | Has frames | Text that ends in a colon | It goes on: a library has added its caller's frames |
//! | Has frames | Other text | It ends |

use crate::json::literal::{ErrorHead, is_frame};
use crate::scan::limits::STACK_TRACE_GAP_LINES;
use crate::scan::multiline::prefix;
use crate::scan::sink::LineContext;
use crate::scan::{Location, ResumePoint};

#[derive(Clone, Debug)]
pub struct StackTrace {
    pub(super) head: ErrorHead,
    /// The head's line.
    start: LineContext,
    known_prefix: Vec<u8>,
    has_frames: bool,
    /// How many lines that are not frames have come in a row.
    gap_lines: u32,
}

impl StackTrace {
    /// The trace that is unfinished after `line`, given the one that was unfinished before it.
    pub fn after_line(trace: Option<Box<Self>>, line: &[u8], start: &LineContext) -> Option<Box<Self>> {
        let Some(mut trace) = trace else { return Self::begin(line, start) };
        let is_own_line = trace.is_same_writer(line);
        if is_own_line && is_frame(line) {
            trace.has_frames = true;
            trace.gap_lines = 0;
            return Some(trace);
        }
        if let Some(next) = Self::begin(line, start) {
            return Some(next);
        }
        let body = line[prefix::known(line).len()..].trim_ascii();
        // A head with an unusual name, such as `NoSuchKey: ...`, starts no trace, but its frames are not this one's.
        let has_ended =
            if trace.has_frames { !body.ends_with(b":") } else { ErrorHead::parse(body).is_some() };
        trace.gap_lines += 1;
        if (is_own_line && has_ended) || trace.gap_lines > STACK_TRACE_GAP_LINES {
            return None;
        }
        Some(trace)
    }

    fn begin(line: &[u8], start: &LineContext) -> Option<Box<Self>> {
        let head = ErrorHead::find(&line[prefix::labels_end(line)..])?;
        let known_prefix = prefix::known(line).to_vec();
        Some(Box::new(Self { head, start: start.clone(), known_prefix, has_frames: false, gap_lines: 0 }))
    }

    /// Whether a line has the head's prefix, or none. A logger puts its own prefix only before the head.
    pub fn is_same_writer(&self, line: &[u8]) -> bool {
        let known_prefix = prefix::known(line).trim_ascii_end();
        prefix::shared(&self.known_prefix, known_prefix).len_in_line == known_prefix.len()
    }

    /// Where a replay must start in order to see the head.
    pub fn resume_point(&self) -> &ResumePoint {
        &self.start.resume_point
    }

    pub(super) fn location(&self) -> Location {
        self.start.location(&self.known_prefix)
    }
}
