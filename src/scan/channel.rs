//! One stream's bytes, as lines of clean text.

use encoding_rs::Decoder;

use super::drafts::{CurrentLine, Drafts};
use super::encoding::{Charset, Encoding, decode_legacy};
use super::limits::{HEAD_BYTES, IDLE_BUFFER_BYTES, LINE_BYTES};
use super::sink::{Sink, Spot};
use super::terminal::{Terminal, TerminalPiece};
use super::{Found, ResumePoint, prefix, rsyslog};
use crate::model::FaultKind;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Owner {
    /// Its head is held until it is long enough to tell, or has a brace that may end an object.
    #[default]
    Undecided,
    Object,
    Text,
}

#[derive(Debug, Default)]
struct Line {
    has_begun: bool,
    start: Spot,
    /// Its head, and all the rest if it is to be reported.
    text: Vec<u8>,
    len: usize,
    owner: Owner,
    /// The prefix that stood before a carriage return, which the writer did not repeat after it.
    overwritten_prefix: Vec<u8>,
}

impl Line {
    fn is_oversize(&self) -> bool {
        self.len > LINE_BYTES
    }

    fn context<'a>(&'a self, spot: &'a Spot) -> CurrentLine<'a> {
        let since = if self.is_oversize() { &spot.mark } else { &self.start.mark };
        CurrentLine { head: &self.text, start: &self.start, since, is_oversize: self.is_oversize() }
    }
}

#[derive(Default)]
pub struct Channel {
    decoder: Option<Decoder>,
    terminal: Terminal,
    line: Line,
    pub drafts: Drafts,
    /// It reads the lines that rsyslog made one of. None of them is unfolded again, which keeps the time linear.
    is_unfolded: bool,
}

impl Channel {
    pub fn new(encoding: Option<Encoding>) -> Self {
        Self { decoder: encoding.and_then(Encoding::legacy_decoder), ..Self::default() }
    }

    /// Takes up a line that is known to be oversize.
    pub fn resume_long_line(&mut self, spot: &Spot) {
        let start = spot.clone();
        self.line =
            Line { has_begun: true, start, len: LINE_BYTES + 1, owner: Owner::Text, ..Line::default() };
    }

    pub fn is_in_long_line(&self) -> bool {
        self.line.is_oversize()
    }

    pub fn is_idle(&self) -> bool {
        !self.line.has_begun && self.drafts.is_empty()
    }

    pub fn is_mid_object(&self) -> bool {
        !self.drafts.is_empty() || (self.line.owner == Owner::Undecided && self.line.text.contains(&b'{'))
    }

    /// Whether these bytes need decoding as a legacy code page.
    pub fn is_legacy(&self, charset: Charset) -> bool {
        self.decoder.is_some() && charset == Charset::Unmarked
    }

    /// The start of the oldest thing that is unfinished and may yet be reported.
    pub fn oldest(&self) -> Option<&ResumePoint> {
        self.drafts.oldest().into_iter().chain(self.line_start()).min_by_key(|mark| mark.offset)
    }

    fn line_start(&self) -> Option<&ResumePoint> {
        (self.line.has_begun && !self.line.is_oversize()).then_some(&self.line.start.mark)
    }

    /// Takes part of a line, in the source's encoding.
    pub fn push(&mut self, bytes: &[u8], spot: &Spot, sink: &mut Sink) {
        if self.is_legacy(spot.mark.charset)
            && let Some(mut decoder) = self.decoder.take()
        {
            decode_legacy(&mut decoder, bytes, |text| self.push_utf8(text, spot, sink));
            self.decoder = Some(decoder);
        } else {
            self.push_utf8(bytes, spot, sink);
        }
    }

    pub fn push_utf8(&mut self, mut bytes: &[u8], spot: &Spot, sink: &mut Sink) {
        if !self.line.has_begun {
            self.line.has_begun = true;
            self.line.start.clone_from(spot);
        }
        while let Some(piece) = self.terminal.next(&mut bytes) {
            match piece {
                TerminalPiece::Text(text) => self.push_text(text, spot, sink),
                TerminalPiece::CarriageReturn => self.carriage_return(spot, sink),
            }
        }
    }

    fn push_text(&mut self, mut text: &[u8], spot: &Spot, sink: &mut Sink) {
        if !self.line.is_oversize()
            && let Some((within, beyond @ [_, ..])) = text.split_at_checked(LINE_BYTES - self.line.len)
        {
            self.read(within, spot, sink);
            let escaped = std::mem::take(&mut self.drafts.escaped);
            if !self.drafts.line_has_object() || !escaped.is_empty() {
                sink.fault(FaultKind::Oversize, self.line.start.place(&self.line.text));
            }
            text = beyond;
        }
        self.read(text, spot, sink);
    }

    fn read(&mut self, mut text: &[u8], spot: &Spot, sink: &mut Sink) {
        self.line.len += text.len();
        if self.line.owner == Owner::Undecided {
            let head = &text[..text.len().min(HEAD_BYTES - self.line.text.len())];
            let brace = memchr::memchr(b'}', head);
            let head = brace.map_or(head, |at| &head[..=at]);
            self.line.text.extend_from_slice(head);
            if brace.is_none() && self.line.text.len() < HEAD_BYTES {
                return;
            }
            self.route(spot, sink);
            text = &text[head.len()..];
        }
        if sink.interest.lines && self.line.owner == Owner::Text && !self.line.is_oversize() {
            self.line.text.extend_from_slice(text);
        }
        self.drafts.push(text, &self.line.context(spot), sink);
    }

    /// Decides whose line this is, and reads its head.
    fn route(&mut self, spot: &Spot, sink: &mut Sink) {
        let line = &mut self.line;
        if !line.overwritten_prefix.is_empty() && prefix::known(&line.text).is_empty() {
            line.text.splice(..0, line.overwritten_prefix.iter().copied());
        }
        let context = line.context(spot);
        let prefix = self.drafts.route(&context, sink);
        self.drafts.push(&line.text[prefix.unwrap_or(0)..], &context, sink);
        line.owner = if prefix.is_some() { Owner::Object } else { Owner::Text };
    }

    /// What follows overwrites a progress line, so it is read as a new line from the same writer.
    fn carriage_return(&mut self, spot: &Spot, sink: &mut Sink) {
        if self.line.len > 0 {
            self.finish_text(spot, sink);
            self.line.overwritten_prefix.clear();
            self.line.overwritten_prefix.extend_from_slice(prefix::known(prefix::lead(&self.line.text)));
            self.clear_text();
        }
        self.line.start.clone_from(spot);
    }

    pub fn end_line(&mut self, spot: &Spot, sink: &mut Sink) {
        if let Some(decoder) = &mut self.decoder {
            *decoder = decoder.encoding().new_decoder_without_bom_handling();
        }
        if self.line.len > 0 {
            self.finish_text(spot, sink);
            self.clear_text();
        }
        self.terminal = Terminal::Text;
        self.line.overwritten_prefix.clear();
        self.line.has_begun = false;
    }

    fn finish_text(&mut self, spot: &Spot, sink: &mut Sink) {
        if self.line.owner == Owner::Undecided {
            self.route(spot, sink);
        }
        let ends_in_object = self.drafts.end_line(&self.line.context(spot), sink);
        if !self.drafts.escaped.is_empty() {
            self.report_escaped(sink);
        }
        let line = &self.line;
        if sink.interest.lines && line.owner == Owner::Text && !ends_in_object && !line.is_oversize() {
            let text = line.text[prefix::known(&line.text).len()..].trim_ascii_end();
            if !matches!(text.trim_ascii_start(), [] | [b'{', ..]) {
                sink.line(text, line.start.place(&line.text));
            }
        }
    }

    fn report_escaped(&mut self, sink: &mut Sink) {
        let escaped = std::mem::take(&mut self.drafts.escaped);
        let Line { start, text, .. } = &self.line;
        let matters = |text: &[u8]| !text.is_empty() && sink.interest.is_in(text);
        let unfolds = !self.is_unfolded && matters(&escaped.flattened);
        if matters(&escaped.quoted) {
            sink.quoted(&escaped.quoted, start.place(text));
        }
        if unfolds {
            let place = start.place(text);
            // As text, the line is reported whole.
            let found = &mut |found: Found<'_>, _| {
                if !matches!(found, Found::Line(_)) {
                    (sink.found)(found, place);
                }
            };
            Self::unfold(&escaped.flattened, start, &mut Sink { interest: sink.interest, found });
        }
    }

    fn unfold(flattened: &[u8], spot: &Spot, sink: &mut Sink) {
        let mut channel = Self { is_unfolded: true, ..Self::default() };
        for line in rsyslog::unescape(flattened).split(|&byte| byte == b'\n') {
            channel.push_utf8(line, spot, sink);
            channel.end_line(spot, sink);
        }
        channel.close(spot, sink);
    }

    fn clear_text(&mut self) {
        self.line.text.clear();
        self.line.text.shrink_to(IDLE_BUFFER_BYTES);
        self.line.len = 0;
        self.line.owner = Owner::Undecided;
    }

    /// Part of this stream is missing here.
    pub fn note_loss(&mut self, spot: &Spot, sink: &mut Sink) {
        self.end_line(spot, sink);
        self.drafts.damage_all(sink);
    }

    /// Gives up whatever is unfinished and began before `offset`.
    pub fn give_up_before(&mut self, offset: u64, spot: &Spot, sink: &mut Sink) {
        if self.line_start().is_some_and(|start| start.offset < offset) {
            self.end_line(spot, sink);
        }
        self.drafts.abandon_if(sink, |draft| draft.since.offset < offset);
    }

    pub fn close(&mut self, spot: &Spot, sink: &mut Sink) {
        self.end_line(spot, sink);
        self.drafts.abandon_if(sink, |_| true);
    }
}
