//! Cuts the raw input into lines, and keeps count of where it is.

use std::fmt;
use std::sync::Arc;

use memchr::{memchr, memchr2};

use super::channel::Channel;
use super::container::Unwrapper;
use super::encoding::{Charset, WideEnd, decode_wide};
use super::limits::{LINE_BYTES, REPLAY_BYTES, WINDOW_BYTES};
use super::sink::Sink;
use super::skim::{Skimmed, Skimmer};
use super::{Found, Framing, Location, Options, Prefilter, ResumePoint};

pub struct Scanner {
    interest: Arc<Prefilter>,
    reader: ScanState,
    /// The last few bytes fed, when they are too few to decode.
    pending: Vec<u8>,
}

impl Scanner {
    pub fn new(options: Options, interest: Arc<Prefilter>) -> Self {
        Self::resume(options, interest, &ResumePoint::default())
    }

    /// A scanner whose next byte is the one at `mark`.
    pub fn resume(options: Options, interest: Arc<Prefilter>, mark: &ResumePoint) -> Self {
        let [in_endless_line, ..] = mark.long_lines;
        let reader = ScanState {
            options,
            next: ResumePoint { long_lines: [false; 3], ..*mark },
            at_line_start: !in_endless_line,
            in_endless_line,
            last_idle: mark.clone(),
            lines: Unwrapper::new(options, mark.clone()),
        };
        Self { interest, reader, pending: Vec::new() }
    }

    pub fn set_interest(&mut self, interest: Arc<Prefilter>) {
        self.interest = interest;
    }

    /// What is found, and at which byte, never depends on how the input was cut into calls.
    pub fn feed(&mut self, mut bytes: &[u8], found: &mut impl FnMut(Found<'_>, Location)) {
        let Self { interest, reader, pending } = self;
        let sink = &mut Sink { interest, found };
        while !bytes.is_empty() {
            // Windows end at fixed offsets, so what is given up there does not depend on the caller's cuts.
            let fed = reader.next.offset + pending.len() as u64;
            let room = WINDOW_BYTES - (fed % WINDOW_BYTES as u64) as usize;
            let len = if pending.is_empty() { bytes.len().min(room) } else { 1 };
            let (window, rest) = bytes.split_at(len);
            if pending.is_empty() {
                pending.extend_from_slice(&window[reader.read(window, sink)..]);
            } else {
                pending.extend_from_slice(window);
                pending.drain(..reader.read(pending, sink));
            }
            if len == room {
                reader.bound_replay(sink);
            }
            bytes = rest;
        }
        reader.lines.release_memory();
    }

    /// The next bytes start the next generation of a rotated file. Unfinished objects carry over.
    pub fn next_file(&mut self, found: &mut impl FnMut(Found<'_>, Location)) {
        let Self { interest, reader, pending } = self;
        let sink = &mut Sink { interest, found };
        reader.read_last(pending, sink);
        reader.next.lines = 0;
        if reader.at_line_start || !reader.lines.is_mid_plain_object() {
            reader.end_file(pending, sink);
            reader.begin_line();
        } else if pending.is_empty() {
            // The line goes on, perhaps after the new file's byte-order mark.
            reader.at_line_start = true;
        }
    }

    /// No more bytes will come, so an unfinished object is broken. Input that is only paused is not closed.
    pub fn close(&mut self, found: &mut impl FnMut(Found<'_>, Location)) {
        let Self { interest, reader, pending } = self;
        let sink = &mut Sink { interest, found };
        reader.read_last(pending, sink);
        reader.end_file(pending, sink);
        reader.lines.with_each(sink, Channel::close);
        reader.begin_line();
    }

    /// A point at or before the start of the oldest unfinished thing. A scanner that resumes here, and is
    /// fed the same bytes with its finds ignored, goes on exactly as this one would.
    pub fn replay_from(&self) -> ResumePoint {
        let ScanState { next, last_idle, lines, .. } = &self.reader;
        if next.offset - last_idle.offset <= REPLAY_BYTES {
            return last_idle.clone();
        }
        // Writers have overlapped, or one line has gone on, for too long to read it all again.
        let unfinished = lines.channels().filter_map(Channel::oldest);
        unfinished.fold(&lines.spot.mark, |a, b| if b.offset < a.offset { b } else { a }).clone()
    }

    /// Whether an object has begun and not ended.
    pub fn is_mid_object(&self) -> bool {
        self.pending.contains(&b'{') || self.reader.lines.channels().any(Channel::is_mid_object)
    }
}

/// Shows no input, which is not yet redacted.
impl fmt::Debug for Scanner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scanner").field("next", &self.reader.next).finish_non_exhaustive()
    }
}

struct ScanState {
    options: Options,
    /// Where the next byte to be read stands.
    next: ResumePoint,
    at_line_start: bool,
    /// The line is too long to read again from its start, so each closing brace counts as a start.
    in_endless_line: bool,
    /// The last line start at which nothing was unfinished, or else where this scanner started.
    last_idle: ResumePoint,
    lines: Unwrapper,
}

impl ScanState {
    fn charset(&self) -> Charset {
        self.next.charset.or(self.options.encoding)
    }

    /// Returns how many bytes it read: all but the last few, if those cannot be decoded yet.
    fn read(&mut self, window: &[u8], sink: &mut Sink) -> usize {
        let mut skimmer = Skimmer::new(window, self.options.framing);
        let mut decoded = Vec::new();
        let mut at = 0;
        while at < window.len() {
            if self.at_line_start {
                if self.may_skim() {
                    at = self.skim(&mut skimmer, at, sink);
                }
                let Some(mark_len) = self.sniff(&window[at..]) else { break };
                at += mark_len;
            }
            at += if self.charset().is_wide() {
                let Some(len) = self.read_wide(&window[at..], &mut decoded, sink) else { break };
                len
            } else {
                self.read_narrow(&window[at..], sink)
            };
        }
        at
    }

    fn may_skim(&self) -> bool {
        self.lines.plain.is_idle()
            && matches!(self.options.framing, Framing::Auto | Framing::Plain)
            && !self.charset().is_wide()
            && !self.lines.plain.is_legacy(self.next.charset)
    }

    fn skim(&mut self, skimmer: &mut Skimmer, mut at: usize, sink: &mut Sink) -> usize {
        loop {
            let mut object = None;
            // While a container's stream has an object open, only Docker's own entries can be skimmed.
            if self.lines.is_idle() {
                at = self.pass(at, skimmer.pass_noise(at, sink.interest));
                object =
                    skimmer.take_cri_object(at, self.lines.plain.drafts.spare_parser(), &self.next, sink);
            }
            let object = object.or_else(|| {
                self.lines.with_plain(sink, |plain, spot, sink| {
                    skimmer.take_object(at, plain.drafts.spare_parser(), spot, sink)
                })
            });
            let Some(object) = object else { return at };
            at = self.pass(at, object);
        }
    }

    fn pass(&mut self, from: usize, Skimmed { end, lines }: Skimmed) -> usize {
        if lines > 0 {
            self.next.offset += (end - from) as u64;
            self.next.lines += lines;
            self.begin_line();
        }
        end
    }

    /// Settles the charset of the line that starts here, and returns the length of its byte-order mark.
    fn sniff(&mut self, bytes: &[u8]) -> Option<usize> {
        let (charset, mark_len) = self.charset().sniff(bytes, self.next.lines == 0)?;
        self.next.offset += mark_len as u64;
        self.at_line_start = false;
        if charset != self.charset() {
            self.next.charset = charset;
            self.lines.mark(&self.next);
        }
        Some(mark_len)
    }

    fn read_narrow(&mut self, bytes: &[u8], sink: &mut Sink) -> usize {
        let boundary = if self.in_endless_line { memchr2(b'\n', b'}', bytes) } else { memchr(b'\n', bytes) };
        let piece = boundary.map_or(bytes, |at| &bytes[..=at]);
        self.pass_on(piece, piece.len(), sink);
        piece.len()
    }

    fn read_wide(&mut self, bytes: &[u8], decoded: &mut Vec<u8>, sink: &mut Sink) -> Option<usize> {
        decoded.clear();
        let (len, end) = decode_wide(self.charset(), bytes, decoded);
        self.pass_on(decoded, len, sink);
        if end == WideEnd::Charset {
            self.next.charset = Charset::Utf8;
        }
        (len > 0 || end == WideEnd::Charset).then_some(len)
    }

    /// Hands on text that was `raw_len` bytes of input, and has no line feed but at its end.
    fn pass_on(&mut self, text: &[u8], raw_len: usize, sink: &mut Sink) {
        let whole = text.strip_suffix(b"\n");
        self.lines.push(whole.unwrap_or(text), sink);
        self.next.offset += raw_len as u64;
        if whole.is_some() {
            self.lines.end_line(sink);
            self.next.lines += 1;
            self.begin_line();
        } else if self.in_endless_line && text.ends_with(b"}") {
            self.lines.mark(&self.next);
        }
    }

    fn begin_line(&mut self) {
        (self.at_line_start, self.in_endless_line) = (true, false);
        if self.lines.mark(&self.next) {
            self.last_idle.clone_from(&self.next);
        }
    }

    /// Keeps the start of the oldest unfinished thing within reach of a replay.
    fn bound_replay(&mut self, sink: &mut Sink) {
        self.in_endless_line |= self.next.offset - self.lines.spot.mark.offset > LINE_BYTES as u64;
        if self.in_endless_line {
            self.lines.mark(&self.next);
        }
        let horizon = self.next.offset.saturating_sub(REPLAY_BYTES);
        self.lines.with_each(sink, |channel, spot, sink| channel.give_up_before(horizon, spot, sink));
    }

    /// Reads the bytes that were waiting for more to show their charset.
    fn read_last(&mut self, pending: &mut Vec<u8>, sink: &mut Sink) {
        while !pending.is_empty() && !self.charset().is_wide() {
            self.at_line_start = false;
            pending.drain(..self.read_narrow(pending, sink));
        }
    }

    fn end_file(&mut self, pending: &mut Vec<u8>, sink: &mut Sink) {
        self.lines.end_line(sink);
        self.next = ResumePoint { offset: self.next.offset + pending.len() as u64, ..ResumePoint::default() };
        pending.clear();
    }
}
