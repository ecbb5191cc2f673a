//! One literal in a log, from its opening brace to what is reported for it.
//!
//! | The text | What is reported |
//! | --- | --- |
//! | Is a whole literal | The object, as JSON |
//! | Ends inside a string, or follows a stack trace and is not whole | The JSON so far as broken, and any JSON in the text |
//! | Exceeds a limit | A fault, and any JSON in the text |
//! | Is source code, or anything else | Only any JSON in the text |

use super::{BraceContext, LineOutcome, Nesting, source_code};
use crate::json::Stop;
use crate::json::literal::{LiteralReader, to_utf8};
use crate::limits::ENVELOPE_BYTES;
use crate::model::FaultKind;
use crate::scan::Location;
use crate::scan::sink::Sink;

#[derive(Debug)]
pub struct PartialLiteral {
    reader: LiteralReader,
    /// The reader's last result.
    stop: Stop,
    /// The lines that it has taken, without their prefixes.
    text: Vec<u8>,
    context: BraceContext,
}

impl PartialLiteral {
    pub fn new(context: BraceContext) -> Self {
        let error = context.stack_trace.as_ref().map(|trace| trace.head.clone());
        let error = error.or_else(|| context.bracketed_error.clone());
        Self { reader: LiteralReader::for_error(error), stop: Stop::More, text: Vec::new(), context }
    }

    pub fn accepts_line(&self, body: &[u8], may_be_member: bool) -> bool {
        self.reader.accepts_line(body, may_be_member)
    }

    pub fn read_line(&mut self, line: &[u8]) -> LineOutcome {
        let (len, stop) = self.reader.read_line(line);
        self.stop = if self.text.len() + len > ENVELOPE_BYTES { Stop::Oversize } else { stop };
        match self.stop {
            Stop::More => {
                self.text.extend_from_slice(&line[..len]);
                self.text.push(b'\n');
                LineOutcome::Open
            }
            Stop::Done => {
                self.text.extend_from_slice(&line[..len]);
                self.context.is_source_code |= source_code::ends_statement(&line[len..]);
                LineOutcome::Ended(len)
            }
            Stop::Invalid | Stop::TooDeep | Stop::Oversize => LineOutcome::Rejected,
        }
    }

    /// Whether a program printed this text. After a stack trace it surely did, and a name in place of a value
    /// is something that a person has hidden before pasting it.
    fn is_printed_value(&self) -> bool {
        self.context.is_after_frame || !(self.context.is_source_code || self.reader.has_code())
    }

    pub fn report(&self, brace_location: Location, sink: &mut Sink) {
        let location = match &self.context.stack_trace {
            Some(trace) => trace.location(),
            None => brace_location,
        };
        if self.is_printed_value() {
            match self.stop {
                Stop::Done => return self.report_whole(location, sink),
                Stop::TooDeep => sink.fault(FaultKind::TooDeep, location),
                Stop::Oversize => sink.fault(FaultKind::Oversize, location),
                _ if self.context.is_after_frame || self.reader.is_cut_in_string() => {
                    sink.broken(to_utf8(self.reader.json()).as_bytes(), location);
                }
                _ => {}
            }
        }
        let has_inner_brace = self.text.iter().skip(1).any(|&byte| byte == b'{');
        if has_inner_brace {
            let nesting = Nesting { skips_literals: true, ..self.context.nesting };
            nesting.scan_inner(&self.text, brace_location, true, sink);
        }
    }

    fn report_whole(&self, location: Location, sink: &mut Sink) {
        let json = self.reader.json();
        if !sink.prefilter.passes(json) {
            return;
        }
        // If the log itself is not UTF-8, the sink must see that, to count a fault.
        if str::from_utf8(&self.text).is_ok() {
            sink.object(to_utf8(json).as_bytes(), location);
        } else {
            sink.object(json, location);
        }
    }
}
