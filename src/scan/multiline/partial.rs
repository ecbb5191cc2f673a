//! One object that has begun and not ended. The reassembler in the parent module gives it its lines.
//!
//! An object has *swallowed* another when it was cut off where a value is due, so that the parser took the
//! log's next object for that value. A *strong key* is one that suggests an envelope, such as `error`; the
//! prefilter has the list. A line's *head* is its first bytes, which are enough to tell whose line it is.
//!
//! | State | Event | Result |
//! | --- | --- | --- |
//! | Parsing | The closing brace | Complete |
//! | Parsing | Invalid JSON, or the reassembler finds that part of it is missing | Damaged; dropped if it was a stray brace |
//! | Parsing | The same, after it swallowed an object | Reported as broken, and then the swallowed object is reported |
//! | Parsing | Too large or too deep | Skipped, and a fault is counted |
//! | Damaged | Too large | Skipped, and a fault is counted |
//! | Damaged | Its end, or the start of another object | Reported as broken |
//! | Skipped | Its end, or the start of another object | Dropped |
//! | Parsing, Damaged | Abandoned by the reassembler | Reported as broken |
//!
//! While it is damaged or skipped, a [`Resync`] reads the input in place of the parser. An object that is not
//! JSON has an [`OtherSyntax`] instead, and uses only this type's layout and resume point.

use std::ops::Range;

use super::braces::may_follow_brace;
use super::layout::{LineFit, LineRole, ObjectLayout};
use super::other_syntax::{BraceContext, OtherSyntax};
use super::resync::{Resync, ResyncStop};
use crate::json::{Parser, Stop};
use crate::model::FaultKind;
use crate::scan::limits::IDLE_BUFFER_BYTES;
use crate::scan::sink::{LineContext, Sink};
use crate::scan::{Location, Prefilter, ResumePoint};

/// The outcome of giving an object more input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// It needs more input.
    Open,
    /// It is a whole, valid object, which the caller must report.
    Complete,
    /// It is not a valid object. Whatever there was to report has been reported.
    Ended,
    /// As `Ended`, but another object has begun. Its opening, such as `{"`, is already consumed, so the caller
    /// must feed these bytes to the new object.
    Superseded(&'static [u8]),
}

#[derive(Debug, Default)]
pub struct PartialObject {
    parser: Parser,
    /// Present once the object is damaged or skipped.
    resync: Option<Resync>,
    /// Present once the object is known not to be JSON.
    other_syntax: Option<Box<OtherSyntax>>,
    /// What is known about a brace that ended its line, in case the next line is not JSON.
    brace_context: BraceContext,
    /// How many bytes the parser has read, white space included.
    parsed_len: usize,
    /// The line on which the object opened.
    start: LineContext,
    /// Where a replay must start in order to see all of the object.
    pub resume_point: ResumePoint,
    pub layout: ObjectLayout,
    /// How much of the parser's text came from the first line, once that line has ended.
    first_line_len: Option<usize>,
    /// The last inner object that started a line at the margin, where a member would be indented.
    /// This is its offset in the parser's text, and that line.
    object_at_margin: Option<(usize, LineContext)>,
}

impl PartialObject {
    /// Starts over for an object that opens on `line`, keeping the buffers.
    pub fn begin(&mut self, start: &LineContext, resume_point: &ResumePoint, line: &[u8]) {
        self.parser.reset();
        self.resync = None;
        self.other_syntax = None;
        self.brace_context = BraceContext::default();
        self.parsed_len = 0;
        self.start.clone_from(start);
        self.resume_point.clone_from(resume_point);
        self.layout.begin(line);
        self.first_line_len = None;
        self.object_at_margin = None;
    }

    /// Lends the parser, so that its buffers are reused. Call this only on an object that has ended.
    pub fn parser(&mut self) -> &mut Parser {
        &mut self.parser
    }

    /// Whether it is cheap to keep between reads: the parser's buffers are small, and there is no resync buffer.
    pub fn is_small(&self) -> bool {
        self.parser.capacity() <= IDLE_BUFFER_BYTES && self.resync.is_none() && !self.has_other_syntax()
    }

    pub fn first_key(&self) -> Option<&[u8]> {
        self.parser.first_key()
    }

    /// Until an object has a key, it may be only a stray brace, and is never reported as broken.
    pub fn has_key(&self) -> bool {
        self.first_key().is_some() || self.has_other_syntax()
    }

    pub fn is_only_a_brace(&self) -> bool {
        self.parser.text() == b"{" && self.resync.is_none() && !self.has_other_syntax()
    }

    /// Whether it is only a brace, and opened on the current line.
    pub fn is_new_brace(&self) -> bool {
        self.is_only_a_brace() && self.first_line_len.is_none()
    }

    pub fn set_brace_context(&mut self, context: BraceContext) {
        if let Some(trace) = &context.stack_trace {
            self.resume_point.clone_from(trace.resume_point());
        }
        self.brace_context = context;
    }

    /// The text so far, if the parser has just failed on the first line and before the first key, so that the
    /// object may have another syntax. `rest` is the input from that failure on.
    pub fn opening_to_hold(&self, rest: &[u8]) -> Option<Vec<u8>> {
        if self.has_key() || self.resync.is_some() || self.first_line_len.is_some() {
            return None;
        }
        // A brace that ends a chunk is opened before its next byte is known.
        if self.parsed_len == 1 && !rest.first().is_some_and(|&next| may_follow_brace(next)) {
            return None;
        }
        let mut opening = self.parser.text().to_vec();
        if self.parsed_len > opening.len() {
            opening.insert(1, b' ');
        }
        Some(opening)
    }

    pub fn has_other_syntax(&self) -> bool {
        self.other_syntax.is_some()
    }

    pub fn other_syntax_mut(&mut self) -> Option<&mut OtherSyntax> {
        self.other_syntax.as_deref_mut()
    }

    pub fn set_other_syntax(&mut self, syntax: OtherSyntax) {
        self.other_syntax = Some(Box::new(syntax));
    }

    /// Reports an object of another syntax that has ended.
    pub fn finish_other_syntax(&mut self, sink: &mut Sink) {
        if let Some(syntax) = self.other_syntax.take() {
            syntax.report(self.location(), sink);
        }
    }

    /// Whether it has exceeded a limit, so that it is read only to find its end.
    pub fn is_skipped(&self) -> bool {
        self.resync.as_ref().is_some_and(|resync| resync.text().is_none())
    }

    /// Reads more of the object. Returns how many bytes it consumed, which is all of them while it stays open.
    pub fn push(&mut self, bytes: &[u8], sink: &mut Sink) -> (usize, Progress) {
        if self.resync.is_some() {
            return self.push_to_resync(bytes, sink);
        }
        let (parsed, stop) = self.parser.push(bytes);
        self.parsed_len += parsed;
        match stop {
            Stop::More => return (parsed, Progress::Open),
            Stop::Done => return (parsed, Progress::Complete),
            Stop::Invalid => {
                if self.mark_damaged(sink) == Progress::Ended {
                    return (parsed, Progress::Ended);
                }
            }
            Stop::TooDeep => self.skip(FaultKind::TooDeep, sink),
            Stop::Oversize => self.skip(FaultKind::Oversize, sink),
        }
        let (consumed, progress) = self.push_to_resync(&bytes[parsed..], sink);
        (parsed + consumed, progress)
    }

    fn push_to_resync(&mut self, bytes: &[u8], sink: &mut Sink) -> (usize, Progress) {
        let is_stray = !self.has_key();
        let mut consumed = 0;
        while let Some(resync) = &mut self.resync
            && consumed < bytes.len()
        {
            // A stray brace is kept only while a real object may be starting inside it, as in `{"{"ok":false}`.
            // The resync calls that a candidate.
            // It is fed a byte at a time, so that it consumes nothing once that has been ruled out.
            let end = if is_stray { consumed + 1 } else { bytes.len() };
            let (count, stop) = resync.push(&bytes[consumed..end]);
            let progress = match stop {
                Some(ResyncStop::NextObject(opening)) => Progress::Superseded(opening),
                _ if is_stray && !resync.has_candidate() => return (consumed, Progress::Ended),
                Some(ResyncStop::Closed) => Progress::Ended,
                Some(ResyncStop::Oversize) => {
                    sink.fault(FaultKind::Oversize, self.location());
                    Progress::Open
                }
                None => Progress::Open,
            };
            consumed += count;
            if progress != Progress::Open {
                self.abandon(sink);
                return (consumed, progress);
            }
        }
        (consumed, Progress::Open)
    }

    fn skip(&mut self, fault: FaultKind, sink: &mut Sink) {
        sink.fault(fault, self.location());
        self.resync = Some(Resync::discarding_text(&self.parser));
    }

    /// Notes that the object can no longer be valid. Returns `Open` if its end is still to be found.
    pub fn mark_damaged(&mut self, sink: &mut Sink) -> Progress {
        if self.resync.is_some() {
            return Progress::Open;
        }
        if self.has_other_syntax() || self.swallowed_object(sink.prefilter).is_some() {
            self.abandon(sink);
            return Progress::Ended;
        }
        let resync = Resync::keeping_text(&self.parser);
        if !self.has_key() && !resync.has_candidate() {
            return Progress::Ended;
        }
        self.resync = Some(resync);
        Progress::Open
    }

    /// Reports the object, which must be complete.
    pub fn report(&self, sink: &mut Sink) {
        sink.parsed(&self.parser, &self.start, self.layout.line_prefix());
    }

    /// Reports what there is of an object that will not be finished, and then any object that it swallowed.
    pub fn abandon(&self, sink: &mut Sink) {
        if let Some(syntax) = &self.other_syntax {
            return syntax.report(self.location(), sink);
        }
        if !self.has_key() {
            return;
        }
        let text = match &self.resync {
            None => Some(self.parser.text()),
            Some(resync) => resync.text(),
        };
        let Some(text) = text else { return };
        let Some(swallowed) = self.swallowed_object(sink.prefilter) else {
            return sink.broken(text, self.location());
        };
        sink.broken(&text[..swallowed.start], self.location());
        if sink.prefilter.passes(&text[swallowed.clone()]) {
            let start = self.line_at_margin(&swallowed).unwrap_or(&self.start);
            sink.object(&text[swallowed], start.location(self.layout.line_prefix()));
        }
    }

    /// The span of the inner object with which the text ends, if it seems to be the log's next object.
    ///
    /// When an object is torn where a value is due, the parser takes the next object for that value. Each of
    /// these is evidence that this has happened:
    ///
    /// ```text
    /// {"ok":false,"data":{"ok":false,"code":7}     it has the same first key as the outer object
    /// {"level":"info","msg":{"error":"denied"}     it has a strong key, and the text before it has none
    /// {"error":{"id":1,"error":{"code":7}}         it has `"error":{`, as a whole envelope does
    /// {
    ///   "data":
    /// {"code":7}                                   it starts at the margin, where members are indented
    /// ```
    fn swallowed_object(&self, prefilter: &Prefilter) -> Option<Range<usize>> {
        if self.resync.is_some() {
            return None;
        }
        let inner = self.parser.last_inner_object()?;
        let (before, object) = self.parser.text().split_at(inner.span.start);
        let is_swallowed = inner.has_same_first_key
            || (!prefilter.has_strong_literal(before) && prefilter.has_strong_literal(object))
            || prefilter.has_object_under_strong_key(object)
            || self.line_at_margin(&inner.span).is_some();
        is_swallowed.then_some(inner.span)
    }

    /// The line on which this inner object started, if it started at the margin.
    fn line_at_margin(&self, object: &Range<usize>) -> Option<&LineContext> {
        let (offset, line) = self.object_at_margin.as_ref()?;
        (*offset == object.start).then_some(line)
    }

    fn location(&self) -> Location {
        self.start.location(self.layout.line_prefix())
    }

    /// Notes that a line has ended with the object still open. Returns whether it should wait for another line.
    pub fn end_line(&mut self) -> bool {
        let is_first_line = self.first_line_len.is_none();
        let first_line_len = *self.first_line_len.get_or_insert(self.parser.text().len());
        if is_first_line {
            self.layout.end_first_line();
        }
        if let Some(resync) = &self.resync {
            // A damaged or skipped object on a single line ends with that line, unless its last character
            // promises more, as a comma does.
            return !is_first_line || resync.expects_more();
        }
        // An inner object with the same first key, which ends where no member would, was swallowed. Nothing
        // more may ever be written, so that must be noticed here and not when the parser fails.
        //
        // A real member would end on an indented line. The exception is a writer that prints several lines
        // and indents none: there a line at the margin proves nothing, unless the inner object began on the
        // first line, as in `{"ok":false,"data":{"ok":false}`.
        let Some(inner) = self.parser.last_inner_object() else { return true };
        let began_on_first_line = inner.span.start <= first_line_len;
        let is_swallowed = inner.has_same_first_key
            && !self.layout.last_line_is_indented
            && (self.layout.indents_members() || began_on_first_line);
        !is_swallowed
    }

    /// Compares a line's head with this object, and returns `None` if the line is another writer's.
    pub fn fit(&self, head: &[u8]) -> Option<LineFit> {
        if let Some(syntax) = &self.other_syntax {
            return self
                .layout
                .fit_other_syntax(head, |body, is_member| syntax.accepts_line(body, is_member));
        }
        let json_fit = self.fit_json(head);
        if self.is_only_a_brace()
            && let Some(fit) = json_fit
            && self.layout.is_in_error_block(fit, head)
        {
            return Some(fit.interrupting());
        }
        let is_likely_stray = self.layout.was_interrupted() && !self.brace_context.is_after_frame();
        if !self.is_only_a_brace() || is_likely_stray {
            return json_fit;
        }
        if json_fit.is_some_and(|fit| fit.role == LineRole::Continues) {
            return json_fit;
        }
        let context = &self.brace_context;
        let accepts = |body: &[u8], is_indented| OtherSyntax::starts_second_line(body, is_indented, context);
        match self.layout.fit_other_syntax(head, accepts) {
            fit @ Some(LineFit { role: LineRole::Continues, .. }) => fit,
            _ => json_fit,
        }
    }

    fn fit_json(&self, head: &[u8]) -> Option<LineFit> {
        self.layout.fit(head, |first| match &self.resync {
            None => self.parser.accepts(first),
            // After damage, a line that starts with a brace is more likely the next object. A skipped object
            // is usually valid JSON that is only too large, so there the brace may open a member.
            Some(resync) => first != b'{' || (self.is_skipped() && resync.expects_value()),
        })
    }

    /// Notes that the line which `fit` describes belongs to this object.
    pub fn accept_line(&mut self, fit: LineFit, head: &[u8], context: &LineContext) {
        let body = head[fit.text_start..].trim_ascii_start();
        if self.is_only_a_brace()
            && fit.role == LineRole::Continues
            && OtherSyntax::starts_second_line(body, true, &self.brace_context)
        {
            let context = std::mem::take(&mut self.brace_context);
            self.set_other_syntax(OtherSyntax::at_second_line(body, context));
        }
        if body.starts_with(b"{") && self.layout.is_at_margin(fit) {
            self.object_at_margin = Some((self.parser.text().len(), context.clone()));
        }
        self.layout.accept_line(fit);
    }

    /// Whether the object can go on after other output of its own writer. Only one that is printed a line at a
    /// time can, which shows in a first line that ends right after the brace.
    pub fn can_be_interrupted(&self) -> bool {
        let is_damaged = self.resync.is_some() && !self.is_skipped();
        self.first_line_len == Some("{".len()) && !is_damaged && !self.has_other_syntax()
    }
}
