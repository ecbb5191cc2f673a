//! The part of the reassembler that holds back the rest of a line for `other_syntax`, and reads it once it is whole.

use super::other_syntax::{BraceContext, LineOutcome, OtherSyntax, StackTrace};
use super::{CurrentLine, Reassembler};
use crate::scan::Prefilter;
use crate::scan::sink::Sink;

impl Reassembler {
    /// Whether the bytes being pushed are held back until the line ends.
    pub(super) fn is_holding(&self) -> bool {
        !self.held.is_empty() || self.current.as_ref().is_some_and(|object| object.has_other_syntax())
    }

    /// Gives the held text to the JSON parser alone, because its line has become too long to hold.
    pub(super) fn release_held(&mut self, line: &CurrentLine, sink: &mut Sink) {
        if let Some(object) = self.current.take_if(|object| object.has_other_syntax()) {
            object.abandon(sink);
        }
        let text = std::mem::take(&mut self.held);
        let line = CurrentLine { resume_point: &line.start.resume_point, ..*line };
        self.read_as_json(&text, &line, sink);
    }

    pub(super) fn read_as_json(&mut self, mut text: &[u8], line: &CurrentLine, sink: &mut Sink) {
        while !text.is_empty() {
            text = &text[self.step(text, false, line, sink)..];
        }
    }

    /// Reads the held text, which runs to the end of the line.
    pub(super) fn read_held(&mut self, line: &CurrentLine, sink: &mut Sink) {
        let text = std::mem::take(&mut self.held);
        if self.current.is_none() && could_be_skipped(&text, sink.prefilter) {
            return self.read_as_json(&text, line, sink);
        }
        let mut context = BraceContext::of_line(line.head, self.nesting);
        let mut rest = text.trim_ascii_end();
        if self.current.is_some() {
            rest = &rest[self.read_other_syntax(rest, &mut context, sink)..];
        }
        while !rest.is_empty() {
            if self.current.is_none() && !self.escaped.is_open() {
                let Some(brace) = self.braces.find(rest) else { return };
                rest = &rest[brace..];
                // Each string gets one try, which keeps the time linear.
                let is_in_single_quotes = std::mem::take(&mut self.braces.is_in_single_quotes);
                let syntax = OtherSyntax::at_brace(rest, is_in_single_quotes, &context);
                context.bracketed_error = None;
                let object = self.open(line);
                if let Some(syntax) = syntax {
                    object.set_other_syntax(syntax);
                    rest = &rest[self.read_other_syntax(rest, &mut context, sink)..];
                    continue;
                }
            }
            rest = &rest[self.step(rest, false, line, sink)..];
        }
    }

    /// Gives the rest of a line to the current object, and returns how much of it that took.
    fn read_other_syntax(&mut self, text: &[u8], context: &mut BraceContext, sink: &mut Sink) -> usize {
        let Some(syntax) = self.current.as_mut().and_then(|object| object.other_syntax_mut()) else {
            return 0;
        };
        let len = match syntax.read_line(text) {
            LineOutcome::Open => return text.len(),
            LineOutcome::Ended(len) => len,
            LineOutcome::Rejected => {
                // The line's other braces are probably inside this literal. Not trying them keeps the time linear.
                context.nesting.skips_literals = true;
                0
            }
        };
        if let Some(mut object) = self.current.take() {
            object.finish_other_syntax(sink);
            self.spare = Some(object);
        }
        len
    }

    /// Follows the stack trace through a line that has ended. If the line ends in a brace, that brace gets what
    /// is known about it, since the next line may show it to open a literal.
    pub(super) fn note_line_context(&mut self, line: &CurrentLine) {
        if line.is_oversize {
            self.stack_trace = None;
            return;
        }
        if let Some(object) = &mut self.current
            && object.is_new_brace()
        {
            let mut context = BraceContext::of_line(line.head, self.nesting);
            if context.is_after_frame() {
                context.stack_trace = self.stack_trace.take_if(|trace| trace.is_same_writer(line.head));
                return object.set_brace_context(context);
            }
            object.set_brace_context(context);
        }
        if !self.line_continues_object {
            self.stack_trace = StackTrace::after_line(self.stack_trace.take(), line.head, line.start);
        }
    }

    /// Forgets a stack trace whose head came before `offset`.
    pub fn forget_stack_trace_before(&mut self, offset: u64) {
        self.stack_trace.take_if(|trace| trace.resume_point().offset < offset);
    }
}

/// Whether the fast path skips a line that ends in `text`. The layers must find nothing in such a line either.
fn could_be_skipped(text: &[u8], prefilter: &Prefilter) -> bool {
    text.ends_with(b"}") && memchr::memchr_iter(b'{', text).count() == 1 && !prefilter.passes(text)
}
