//! The scanner's entry points. This layer cuts the raw input into lines and keeps track of its position.

use std::fmt;
use std::sync::Arc;

use memchr::{memchr, memchr2};

use super::csv_export::{self, CsvLineState, CsvRows};
use super::encoding::{Charset, Utf16Stop, decode_utf16};
use super::fast_path::{Consumed, FastPath};
use super::history::LineHistory;
use super::join::{BatchEnd, JoinStatus, Joiner, OpenWriter};
use super::limits::{LINE_BYTES, REPLAY_BYTES, WINDOW_BYTES};
use super::lines::LineAssembler;
use super::sink::Sink;
use super::unwrapper::Unwrapper;
use super::{Encoding, Found, Framing, HeldResults, Location, Options, Prefilter, ResumePoint};

pub struct Scanner {
    prefilter: Arc<Prefilter>,
    state: ScanState,
    /// The last few bytes that were fed, while they are too few to decode or to show their encoding.
    pending: Vec<u8>,
    /// Absent if the source's framing is `plain`.
    joining: Option<(Joiner, JoinStatus)>,
}

impl Scanner {
    pub fn new(options: Options, prefilter: Arc<Prefilter>) -> Self {
        Self::resume(options, prefilter, &ResumePoint::default())
    }

    /// A scanner whose next byte is the one at `resume_point`.
    pub fn resume(options: Options, prefilter: Arc<Prefilter>, resume_point: &ResumePoint) -> Self {
        let [in_oversize_line, ..] = resume_point.in_oversize_line;
        let state = ScanState {
            encoding: options.encoding,
            position: ResumePoint {
                in_oversize_line: [false; 3],
                export: None,
                held: HeldResults::default(),
                ..*resume_point
            },
            at_line_start: !in_oversize_line,
            in_oversize_line,
            last_idle: resume_point.clone(),
            history: None,
            // A cell in a legacy code page cannot be escaped before it is decoded.
            csv_rows: (options.framing == Framing::Auto && options.encoding.is_none()).then(CsvRows::default),
            unwrapper: Unwrapper::new(options, resume_point.clone()),
        };
        let joining = (options.framing != Framing::Plain).then(|| {
            let status = JoinStatus::default();
            status.set_position(resume_point.offset, resume_point);
            (Joiner::default(), status)
        });
        Self { prefilter, state, pending: Vec::new(), joining }
    }

    /// Runs `step` with a sink that passes each result through the joiner, and then to `report`.
    fn with_sink(
        &mut self,
        report: &mut dyn FnMut(Found<'_>, Location),
        step: impl FnOnce(&mut ScanState, &mut Vec<u8>, &mut Sink),
    ) {
        let Self { prefilter, state, pending, joining } = self;
        let prefilter = &**prefilter;
        let caller = &mut Sink::new(prefilter, report);
        let Some((joiner, status)) = joining else { return step(state, pending, caller) };
        let status = &*status;
        let report = &mut |found: Found<'_>, location| joiner.take(found, location, status, caller);
        step(state, pending, &mut Sink { prefilter, report, join: Some(status) });
    }

    /// Starts to remember the latest lines. Call it before the first byte is fed.
    pub fn remember_lines(&mut self, options: Options) {
        self.state.history = Some(Box::new(LineHistory::new(options, self.state.position.lines)));
    }

    /// Gives the history the bytes of the file that come right before the resume point. They are not scanned.
    pub fn remember_earlier_bytes(&mut self, mut bytes: &[u8], is_file_start: bool) {
        let charset = self.state.charset();
        let Some(history) = &mut self.state.history else { return };
        if !charset.is_utf16() {
            return history.start_with(bytes, is_file_start);
        }
        let mut text = Vec::new();
        while let (length @ 1.., _) = decode_utf16(charset, bytes, &mut text) {
            bytes = &bytes[length..];
        }
        if bytes.is_empty() {
            history.start_with(&text, is_file_start);
        }
    }

    /// Present after [`Self::remember_lines`]. The caller tells it when a file ends, once it has asked for the lines
    /// before that file's last results.
    pub fn history(&mut self) -> Option<&mut LineHistory> {
        self.state.history.as_deref_mut()
    }

    pub fn set_prefilter(&mut self, prefilter: Arc<Prefilter>) {
        self.prefilter = prefilter;
    }

    /// Scans the next bytes. What is found, and at which byte, never depends on how the input is cut into calls.
    pub fn feed(&mut self, mut bytes: &[u8], report: &mut impl FnMut(Found<'_>, Location)) {
        while !bytes.is_empty() {
            // The input is read in windows, and the replay limit is enforced at the end of each. Windows end at
            // fixed offsets, so that what is abandoned there does not depend on the caller's chunks.
            let fed = self.state.position.offset + self.pending.len() as u64;
            let left_in_window = WINDOW_BYTES - (fed % WINDOW_BYTES as u64) as usize;
            let len = if self.pending.is_empty() { bytes.len().min(left_in_window) } else { 1 };
            let (window, rest) = bytes.split_at(len);
            self.with_sink(report, |state, pending, sink| {
                if pending.is_empty() {
                    let consumed = state.read(window, sink);
                    pending.extend_from_slice(&window[consumed..]);
                } else {
                    pending.extend_from_slice(window);
                    let consumed = state.read(pending, sink);
                    pending.drain(..consumed);
                }
            });
            if len == left_in_window {
                self.enforce_replay_limit(report);
            }
            bytes = rest;
        }
        self.state.unwrapper.release_memory();
    }

    /// Abandons whatever began more than `REPLAY_BYTES` ago, which bounds what a restart reads again.
    fn enforce_replay_limit(&mut self, report: &mut dyn FnMut(Found<'_>, Location)) {
        let cutoff = self.state.position.offset.saturating_sub(REPLAY_BYTES);
        self.with_sink(report, |state, _, sink| state.abandon_before(cutoff, sink));
        if let Some((joiner, status)) = &mut self.joining {
            joiner.abandon_before(cutoff, status, &mut Sink::new(&self.prefilter, report));
        }
    }

    /// Notes that the next bytes start the next generation of a rotated file. Unfinished objects carry over.
    pub fn next_file(&mut self, report: &mut impl FnMut(Found<'_>, Location)) {
        self.with_sink(report, |state, pending, sink| {
            state.flush_pending(pending, sink);
            state.position.lines = 0;
            if state.at_line_start || !state.unwrapper.is_mid_plain_object() {
                state.end_file(pending, sink);
                state.begin_line(sink);
            } else if pending.is_empty() {
                // The file was rotated in the middle of an object's line. The line goes on in the new file, but
                // that file may start with a byte-order mark.
                state.at_line_start = true;
            }
        });
    }

    /// Ends the input, and reports each unfinished object as broken. Do not call it for input that is only paused.
    pub fn close(&mut self, report: &mut impl FnMut(Found<'_>, Location)) {
        self.with_sink(report, ScanState::close);
        if let Some((joiner, status)) = &mut self.joining {
            joiner.close(status, &mut Sink::new(&self.prefilter, report));
        }
        self.with_sink(report, |state, _, sink| state.begin_line(sink));
    }

    /// Notes that the input is one of a sender's batches of records, and continues the writers of `earlier` ones.
    pub fn begin_batch(&mut self, earlier: Vec<Arc<OpenWriter>>) {
        if let Some((joiner, status)) = &mut self.joining {
            joiner.begin_batch(earlier, status);
        }
    }

    /// Like [`Self::close`], but returns the writers whose records the sender's next batch may continue.
    pub fn end_batch(&mut self, report: &mut impl FnMut(Found<'_>, Location)) -> BatchEnd {
        self.with_sink(report, ScanState::close);
        let end = self.joining.as_mut().map(|(joiner, _)| joiner.end_batch());
        self.close(report);
        end.unwrap_or_default()
    }

    /// A point at or before the start of the oldest unfinished line or object. Resume a scanner there, feed it
    /// the same bytes and ignore its results, and from then on it behaves exactly as this one would.
    pub fn resume_point(&self) -> ResumePoint {
        let ScanState { position, last_idle, unwrapper, .. } = &self.state;
        if position.offset - last_idle.offset <= REPLAY_BYTES {
            return last_idle.clone();
        }
        // Objects have overlapped, or one line has gone on, for too long to read all of it again.
        let mut oldest = unwrapper.oldest_unfinished();
        for start in self.joining.iter().flat_map(|(joiner, _)| joiner.unfinished()) {
            if start.offset < oldest.offset {
                oldest = start;
            }
        }
        oldest.clone()
    }

    /// Whether an object has begun and not ended.
    pub fn is_mid_object(&self) -> bool {
        self.pending.contains(&b'{')
            || self.state.csv_rows.as_ref().is_some_and(CsvRows::holds_brace)
            || self.state.unwrapper.assemblers().any(LineAssembler::is_mid_object)
            || self.joining.as_ref().is_some_and(|(joiner, _)| joiner.is_mid_object())
    }
}

/// Prints only the position, because the buffered input is not yet redacted.
impl fmt::Debug for Scanner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scanner").field("position", &self.state.position).finish_non_exhaustive()
    }
}

/// The part of a [`Scanner`] that is borrowed mutably while the sink borrows the prefilter.
struct ScanState {
    /// The source's `encoding` setting.
    encoding: Option<Encoding>,
    /// The position of the next byte to be read.
    position: ResumePoint,
    /// The next byte starts a line, so the encoding may change there and the fast path may take over.
    at_line_start: bool,
    /// The current line is too long to replay from its start. A resume point follows each `}` in it instead.
    in_oversize_line: bool,
    /// The last line start at which nothing was unfinished, or else where this scanner started.
    last_idle: ResumePoint,
    history: Option<Box<LineHistory>>,
    /// Absent if the source's settings rule out a CSV export.
    csv_rows: Option<CsvRows>,
    unwrapper: Unwrapper,
}

impl ScanState {
    fn charset(&self) -> Charset {
        self.position.charset.or(self.encoding)
    }

    /// Returns how many bytes it consumed. That is all of them, unless the last few cannot be decoded yet.
    fn read(&mut self, window: &[u8], sink: &mut Sink) -> usize {
        let mut fast_path = FastPath::new(window, self.unwrapper.wrappers);
        let mut decoded = Vec::new();
        let mut at = 0;
        while at < window.len() {
            if self.at_line_start {
                if self.can_use_fast_path() && !self.may_be_csv(&window[at..]) {
                    let start = at;
                    at = self.run_fast_path(&mut fast_path, at, sink);
                    self.remember(&window[start..at]);
                }
                let Some(bom_len) = self.detect_charset(&window[at..]) else { break };
                at += bom_len;
                self.begin_csv_line();
            }
            if self.charset().is_utf16() {
                let Some(len) = self.read_utf16(&window[at..], &mut decoded, sink) else { break };
                at += len;
            } else {
                at += self.read_bytes(&window[at..], sink);
            }
        }
        at
    }

    fn remember(&mut self, text: &[u8]) {
        if let Some(history) = &mut self.history {
            history.push(text);
        }
    }

    fn can_use_fast_path(&self) -> bool {
        self.unwrapper.plain.is_idle()
            && !self.unwrapper.wrappers.is_forced
            && !self.charset().is_utf16()
            && !self.unwrapper.plain.uses_legacy_decoder(self.position.charset)
    }

    /// Whether the line with which `bytes` start may be the header or a row of a CSV export.
    fn may_be_csv(&self, bytes: &[u8]) -> bool {
        self.csv_rows.is_some()
            && (self.position.csv.is_some()
                || (self.position.is_at_csv_header() && csv_export::may_be_header(bytes)))
    }

    fn begin_csv_line(&mut self) {
        let Some(rows) = &mut self.csv_rows else { return };
        rows.state = match self.position.csv {
            Some(header) if !self.unwrapper.plain.is_mid_object() => CsvLineState::Row(header),
            None if self.position.is_at_csv_header() => CsvLineState::Header,
            _ => CsvLineState::Other,
        };
    }

    /// Reads lines on the fast path from `at` on, and returns the start of the first line that it cannot take.
    fn run_fast_path(&mut self, fast_path: &mut FastPath, mut at: usize, sink: &mut Sink) -> usize {
        loop {
            let mut object = None;
            // While a wrapped stream has something unfinished, any line with a header may continue it, so no
            // line can be skipped. A JSON record can still be taken below, because it is unwrapped as usual.
            // The same holds while a shipper's writer has something unfinished, or the caller wants its records.
            if self.unwrapper.is_idle() && !sink.wants_every_record() {
                at = self.advance(at, fast_path.skip_irrelevant_lines(at, sink.prefilter), sink);
                let parser = self.unwrapper.plain.objects.spare_parser();
                object = fast_path.take_object_behind_headers(at, parser, &self.position, sink);
            }
            if object.is_none() {
                object = self.unwrapper.with_plain(sink, |plain, context, sink| {
                    fast_path.take_object(at, plain.objects.spare_parser(), context, sink)
                });
            }
            let Some(object) = object else { return at };
            at = self.advance(at, object, sink);
        }
    }

    /// Moves the position past the lines that the fast path consumed, and returns where they end in the window.
    fn advance(&mut self, from: usize, Consumed { end, lines }: Consumed, sink: &Sink) -> usize {
        if lines > 0 {
            self.position.offset += (end - from) as u64;
            self.position.lines += lines;
            self.begin_line(sink);
        }
        end
    }

    /// Detects the charset of the line that starts with `bytes`, and returns the length of its byte-order mark.
    /// Returns `None` if more bytes are needed.
    fn detect_charset(&mut self, bytes: &[u8]) -> Option<usize> {
        let (charset, bom_len) = self.charset().detect(bytes, self.position.lines == 0)?;
        self.position.offset += bom_len as u64;
        self.at_line_start = false;
        if charset != self.charset() {
            self.position.charset = charset;
            self.unwrapper.set_resume_point(&self.position);
        }
        Some(bom_len)
    }

    /// Reads UTF-8 or a legacy code page up to the next resume point, and returns how many bytes that was.
    fn read_bytes(&mut self, bytes: &[u8], sink: &mut Sink) -> usize {
        let boundary = if self.in_oversize_line { memchr2(b'\n', b'}', bytes) } else { memchr(b'\n', bytes) };
        let piece = boundary.map_or(bytes, |at| &bytes[..=at]);
        self.push_text(piece, piece.len(), sink);
        piece.len()
    }

    /// Reads some UTF-16, and returns how many bytes that was. Returns `None` if more bytes are needed.
    fn read_utf16(&mut self, bytes: &[u8], decoded: &mut Vec<u8>, sink: &mut Sink) -> Option<usize> {
        decoded.clear();
        let (len, stop) = decode_utf16(self.charset(), bytes, decoded);
        self.push_text(decoded, len, sink);
        if stop == Utf16Stop::SwitchToUtf8 {
            self.position.charset = Charset::Utf8;
        } else if len == 0 {
            return None;
        }
        Some(len)
    }

    /// Passes on text that took `raw_len` bytes of input. Only its last byte may be a line feed.
    fn push_text(&mut self, text: &[u8], raw_len: usize, sink: &mut Sink) {
        self.remember(text);
        let before_line_feed = text.strip_suffix(b"\n");
        let content = before_line_feed.unwrap_or(text);
        match &mut self.csv_rows {
            Some(rows) => rows.push(content, &mut self.unwrapper, sink),
            None => self.unwrapper.push(content, sink),
        }
        self.position.offset += raw_len as u64;
        if before_line_feed.is_some() {
            self.end_line(sink);
            self.position.lines += 1;
            self.begin_line(sink);
        } else if self.in_oversize_line && text.ends_with(b"}") {
            self.set_resume_point(sink);
        }
    }

    fn end_line(&mut self, sink: &mut Sink) {
        if let Some(rows) = &mut self.csv_rows {
            rows.end_line(&mut self.position, &mut self.unwrapper, sink);
        }
        self.unwrapper.end_line(sink);
    }

    fn begin_line(&mut self, sink: &Sink) {
        self.at_line_start = true;
        self.in_oversize_line = false;
        let is_idle = self.set_resume_point(sink);
        if is_idle {
            self.last_idle.clone_from(&self.position);
        }
    }

    /// Makes this position the resume point of whatever begins next. Returns whether nothing is unfinished here.
    fn set_resume_point(&mut self, sink: &Sink) -> bool {
        let is_idle = self.unwrapper.set_resume_point(&self.position);
        if let Some(join) = sink.join {
            let replay_from = if is_idle { &self.position } else { self.unwrapper.oldest_unfinished() };
            join.set_position(self.position.offset, replay_from);
        }
        is_idle && !sink.is_joining()
    }

    /// At the end of a window, abandons whatever began before the byte at `cutoff`.
    fn abandon_before(&mut self, cutoff: u64, sink: &mut Sink) {
        let line_len = self.position.offset - self.unwrapper.context.resume_point.offset;
        if line_len > LINE_BYTES as u64 {
            self.in_oversize_line = true;
        }
        if self.in_oversize_line {
            self.set_resume_point(sink);
        }
        self.unwrapper
            .with_each(sink, |assembler, context, sink| assembler.abandon_before(cutoff, context, sink));
    }

    fn close(&mut self, pending: &mut Vec<u8>, sink: &mut Sink) {
        self.flush_pending(pending, sink);
        self.end_file(pending, sink);
        self.unwrapper.with_each(sink, LineAssembler::close);
    }

    /// At the end of a file, reads the bytes that were held back to detect their charset.
    fn flush_pending(&mut self, pending: &mut Vec<u8>, sink: &mut Sink) {
        while !pending.is_empty() && !self.charset().is_utf16() {
            self.at_line_start = false;
            let consumed = self.read_bytes(pending, sink);
            pending.drain(..consumed);
        }
    }

    /// Ends the last line, drops an incomplete UTF-16 character, and forgets all about the file but its length.
    fn end_file(&mut self, pending: &mut Vec<u8>, sink: &mut Sink) {
        self.end_line(sink);
        let offset = self.position.offset + pending.len() as u64;
        self.position = ResumePoint { offset, ..ResumePoint::default() };
        pending.clear();
    }
}
