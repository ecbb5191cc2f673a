//! Assembles one stream's bytes into lines of UTF-8 without terminal codes, and passes them to `multiline`.
//!
//! A line's *head* is its first `HEAD_BYTES`, or less if a `}` or the line's end comes sooner. The head is
//! buffered, because its prefix and indentation show whether the line continues an unfinished object. It ends
//! at a `}` so that an object is reported at its closing brace, with no need for more input. The `}` of a
//! prefix's labels does not end it. The rest of the line is passed on as it arrives.

use encoding_rs::Decoder;

use super::encoding::{Charset, Encoding, decode_legacy};
use super::export::OpenExport;
use super::limits::{HEAD_BYTES, IDLE_BUFFER_BYTES, LINE_BYTES, STACK_TRACE_BYTES};
use super::multiline::{CurrentLine, Reassembler, prefix, rsyslog};
use super::sink::{LineContext, Sink};
use super::terminal::{TerminalPiece, TerminalState};
use super::{Found, ResumePoint};
use crate::model::FaultKind;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum LineKind {
    /// The head is not complete yet.
    #[default]
    Undecided,
    /// The line continues an unfinished object.
    Continuation,
    /// The line continues nothing, though new objects may start in it.
    Text,
}

/// The line that is being assembled.
#[derive(Debug, Default)]
struct LineBuffer {
    /// Some input has arrived for this line, even if that was only a terminal code or an empty fragment.
    has_begun: bool,
    /// The line of the raw input on which this one began. With fragments, it spans several of those.
    start: LineContext,
    /// The head. The rest of the line is added only if the line is to be reported as text.
    text: Vec<u8>,
    /// The length of the line so far, including what is not kept in `text`.
    len: usize,
    kind: LineKind,
    /// The prefix before the last carriage return. A log tool does not repeat its prefix after one, so in
    /// `web-1 | 40%\r{`, this is what shows that the brace is from `web-1`.
    prefix_before_return: Vec<u8>,
}

impl LineBuffer {
    fn is_oversize(&self) -> bool {
        self.len > LINE_BYTES
    }

    fn as_current<'a>(&'a self, context: &'a LineContext) -> CurrentLine<'a> {
        let is_oversize = self.is_oversize();
        let resume_point = if is_oversize { &context.resume_point } else { &self.start.resume_point };
        CurrentLine { head: &self.text, start: &self.start, resume_point, is_oversize }
    }
}

#[derive(Default)]
pub struct LineAssembler {
    /// Present if the source's `encoding` names a legacy code page.
    legacy_decoder: Option<Decoder>,
    terminal: TerminalState,
    line: LineBuffer,
    pub objects: Reassembler,
    pub export: OpenExport,
    /// How many lines have continued an object.
    pub continued_lines: u64,
    /// This assembler reads the lines inside one rsyslog message. It does not look for rsyslog's escapes in
    /// them again, which keeps the time linear.
    is_in_rsyslog_message: bool,
}

impl LineAssembler {
    pub fn new(encoding: Option<Encoding>) -> Self {
        Self { legacy_decoder: encoding.and_then(Encoding::legacy_decoder), ..Self::default() }
    }

    /// Starts in the middle of an oversize line, whose fault an earlier scanner has counted.
    pub fn resume_oversize_line(&mut self, context: &LineContext) {
        self.line = LineBuffer {
            has_begun: true,
            start: context.clone(),
            len: LINE_BYTES + 1,
            kind: LineKind::Text,
            ..LineBuffer::default()
        };
    }

    pub fn is_in_oversize_line(&self) -> bool {
        self.line.is_oversize()
    }

    /// Whether there is no unfinished line and no unfinished object.
    pub fn is_idle(&self) -> bool {
        !self.line.has_begun && self.objects.is_empty() && !self.export.is_open()
    }

    pub fn is_mid_object(&self) -> bool {
        self.objects.is_mid_object()
            || self.export.is_open()
            || (self.line.kind == LineKind::Undecided && self.line.text.contains(&b'{'))
    }

    /// Whether input is decoded as a legacy code page. A detected charset overrides the source's setting.
    pub fn uses_legacy_decoder(&self, charset: Charset) -> bool {
        self.legacy_decoder.is_some() && charset == Charset::Unmarked
    }

    /// The start of the oldest unfinished line or object that may yet be reported.
    pub fn oldest_unfinished(&self) -> Option<&ResumePoint> {
        let starts = self.objects.oldest_unfinished().into_iter().chain(self.line_start());
        starts.chain(self.export.oldest_unfinished()).min_by_key(|start| start.offset)
    }

    /// The start of the unfinished line, unless it is oversize and so will not be reported.
    fn line_start(&self) -> Option<&ResumePoint> {
        (self.line.has_begun && !self.line.is_oversize()).then_some(&self.line.start.resume_point)
    }

    /// Takes part of a line, in the source's encoding.
    pub fn push(&mut self, bytes: &[u8], context: &LineContext, sink: &mut Sink) {
        if self.uses_legacy_decoder(context.resume_point.charset)
            && let Some(mut decoder) = self.legacy_decoder.take()
        {
            decode_legacy(&mut decoder, bytes, |text| self.push_utf8(text, context, sink));
            self.legacy_decoder = Some(decoder);
        } else {
            self.push_utf8(bytes, context, sink);
        }
    }

    /// Takes part of a line that needs no decoding.
    pub fn push_utf8(&mut self, mut bytes: &[u8], context: &LineContext, sink: &mut Sink) {
        if !self.line.has_begun {
            self.line.has_begun = true;
            self.line.start.clone_from(context);
        }
        while let Some(piece) = self.terminal.next(&mut bytes) {
            match piece {
                TerminalPiece::Text(text) => self.push_text(text, context, sink),
                TerminalPiece::CarriageReturn => self.carriage_return(context, sink),
            }
        }
    }

    /// Takes text with no terminal codes, and counts a fault at the byte where the line becomes oversize.
    fn push_text(&mut self, mut text: &[u8], context: &LineContext, sink: &mut Sink) {
        if !self.line.is_oversize() && self.line.len + text.len() > LINE_BYTES {
            let (within_limit, beyond_limit) = text.split_at(LINE_BYTES - self.line.len);
            self.append(within_limit, context, sink);
            // A long line of objects loses nothing, since each is reported by itself. A line of text is lost,
            // and so are escaped objects, which are reported only when their line ends.
            let escaped = std::mem::take(&mut self.objects.escaped);
            let has_objects = self.objects.line_has_object() || self.export.is_open();
            if !has_objects || !escaped.is_empty() {
                sink.fault(FaultKind::Oversize, self.line.start.location(&self.line.text));
            }
            text = beyond_limit;
        }
        self.append(text, context, sink);
    }

    fn append(&mut self, mut text: &[u8], context: &LineContext, sink: &mut Sink) {
        self.line.len += text.len();
        if self.export.is_open() {
            self.line.kind = LineKind::Continuation;
        }
        while self.line.kind == LineKind::Undecided {
            let room = HEAD_BYTES - self.line.text.len();
            let head = &text[..text.len().min(room)];
            let closing_brace = memchr::memchr(b'}', head);
            let head = closing_brace.map_or(head, |at| &head[..=at]);
            self.line.text.extend_from_slice(head);
            text = &text[head.len()..];
            let is_full = self.line.text.len() == HEAD_BYTES;
            if closing_brace.is_none() && !is_full {
                return;
            }
            if is_full || prefix::labels_end(&self.line.text) < self.line.text.len() {
                self.finish_head(context, sink);
            }
        }
        // The caller may ask for a logfmt line once it has seen the line's quoted values.
        let may_be_wanted = sink.prefilter.may_want_line() || self.line.text.contains(&b'=');
        if may_be_wanted && self.line.kind == LineKind::Text && !self.line.is_oversize() {
            self.line.text.extend_from_slice(text);
        }
        self.export.push(
            text,
            &mut self.objects,
            &self.line.as_current(context),
            &context.resume_point,
            sink,
        );
    }

    /// Decides whether the line continues an object, and passes its head on.
    fn finish_head(&mut self, context: &LineContext, sink: &mut Sink) {
        let line = &mut self.line;
        if !line.prefix_before_return.is_empty() && prefix::known(&line.text).is_empty() {
            line.text.splice(..0, line.prefix_before_return.iter().copied());
        }
        let current = line.as_current(context);
        let prefix_len = self.objects.assign_line(&current, sink);
        let text = &line.text[prefix_len.unwrap_or(0)..];
        self.export.push(text, &mut self.objects, &current, &context.resume_point, sink);
        self.continued_lines += u64::from(prefix_len.is_some());
        line.kind = if prefix_len.is_some() { LineKind::Continuation } else { LineKind::Text };
    }

    /// On a terminal, what follows would overwrite a progress line. It is read as a new line of the same writer.
    fn carriage_return(&mut self, context: &LineContext, sink: &mut Sink) {
        if self.line.len > 0 {
            self.finish_text(context, sink);
            let known_prefix = prefix::known(prefix::before_json(&self.line.text));
            self.line.prefix_before_return.clear();
            self.line.prefix_before_return.extend_from_slice(known_prefix);
            self.clear_text();
        }
        self.line.start.clone_from(context);
    }

    pub fn end_line(&mut self, context: &LineContext, sink: &mut Sink) {
        // No decoding state outlives a line, so that a scanner can resume at any line start.
        if let Some(decoder) = &mut self.legacy_decoder {
            *decoder = decoder.encoding().new_decoder_without_bom_handling();
        }
        if self.line.len > 0 {
            self.finish_text(context, sink);
            self.clear_text();
        }
        self.export.push_to_splitter(b"\n", &context.resume_point, sink);
        self.terminal = TerminalState::Text;
        self.line.prefix_before_return.clear();
        self.line.has_begun = false;
    }

    /// Reports what had to wait for the end of the line: its escaped objects, and then the line itself.
    fn finish_text(&mut self, context: &LineContext, sink: &mut Sink) {
        if self.line.kind == LineKind::Undecided {
            self.finish_head(context, sink);
        }
        let ends_in_object = self.objects.end_line(&self.line.as_current(context), sink);
        if !self.objects.escaped.is_empty() {
            self.report_escaped(sink);
        }
        let line = &self.line;
        if line.kind == LineKind::Text
            && !ends_in_object
            && !line.is_oversize()
            && sink.prefilter.wants_line(&line.text)
        {
            let prefix_len = prefix::known(&line.text).len();
            let text = line.text[prefix_len..].trim_ascii_end();
            let is_blank_or_json = matches!(text.trim_ascii_start(), [] | [b'{', ..]);
            if !is_blank_or_json {
                sink.line(text, line.start.location(&line.text));
            }
        }
    }

    fn report_escaped(&mut self, sink: &mut Sink) {
        let escaped = std::mem::take(&mut self.objects.escaped);
        let prefilter = sink.prefilter;
        let passes = |text: &[u8]| !text.is_empty() && prefilter.passes(text);
        if passes(&escaped.quoted) {
            sink.quoted(&escaped.quoted, self.line.start.location(&self.line.text));
        }
        if !self.is_in_rsyslog_message && passes(&escaped.rsyslog_message) {
            self.scan_rsyslog_message(&escaped.rsyslog_message, sink);
        }
    }

    /// Turns rsyslog's escapes back into lines and scans those. Each result has the current line's location.
    fn scan_rsyslog_message(&self, message: &[u8], sink: &mut Sink) {
        let context = &self.line.start;
        let location = context.location(&self.line.text);
        let prefilter = sink.prefilter;
        // The inner lines are not reported as text, because the current line is reported whole.
        let report = &mut |found: Found<'_>, _| {
            if !matches!(found, Found::Line(_)) {
                (sink.report)(found, location);
            }
        };
        let inner_sink = &mut Sink::new(prefilter, report);
        let mut assembler = Self { is_in_rsyslog_message: true, ..Self::default() };
        assembler.objects.nesting = self.objects.nesting;
        for line in rsyslog::unescape(message).split(|&byte| byte == b'\n') {
            assembler.push_utf8(line, context, inner_sink);
            assembler.end_line(context, inner_sink);
        }
        assembler.close(context, inner_sink);
    }

    fn clear_text(&mut self) {
        self.line.text.clear();
        self.line.text.shrink_to(IDLE_BUFFER_BYTES);
        self.line.len = 0;
        self.line.kind = LineKind::Undecided;
    }

    /// Notes that part of this stream is missing here, so that no unfinished object is reported as whole.
    pub fn note_loss(&mut self, context: &LineContext, sink: &mut Sink) {
        self.end_line(context, sink);
        self.objects.mark_all_damaged(sink);
    }

    /// Abandons whatever is unfinished and began before `offset`.
    pub fn abandon_before(&mut self, offset: u64, context: &LineContext, sink: &mut Sink) {
        if self.line_start().is_some_and(|start| start.offset < offset) {
            self.end_line(context, sink);
        }
        self.export.abandon_before(offset, sink);
        self.objects.abandon_if(sink, |object| object.resume_point.offset < offset);
        self.objects.forget_stack_trace_before(context.resume_point.offset.saturating_sub(STACK_TRACE_BYTES));
    }

    pub fn close(&mut self, context: &LineContext, sink: &mut Sink) {
        self.end_line(context, sink);
        self.export.abandon_before(u64::MAX, sink);
        self.objects.abandon_if(sink, |_| true);
        self.objects.forget_stack_trace_before(u64::MAX);
    }
}
