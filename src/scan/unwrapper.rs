//! Removes each line's wrapper, and passes its text to the line assembler of its stream.
//!
//! A header is removed here, before the text goes on. A JSON record is first parsed as an object of the plain
//! stream like any other, and is then unwrapped by `streams`.
//!
//! Each line of the input starts as `Undecided`, and stays so while its first bytes could be a header:
//!
//! | The line starts with | Next state | Its text goes to |
//! | --- | --- | --- |
//! | A header | `Wrapped` | The stream that the header names |
//! | Anything else | `Plain` | The plain stream |
//! | Anything else, though the source requires a header | `Rejected` | Nowhere; a fault is counted |

use std::sync::Arc;

use super::limits::HOLE_BYTES;
use super::lines::LineAssembler;
use super::prefilter::PASS_ALL;
use super::sink::{LineContext, RawTimestamp, Sink};
use super::streams::WrappedStreams;
use super::wrapper::{HeaderMatch, Wrappers};
use super::{Found, HeldResults, Options, ResumePoint};
use crate::model::{FaultKind, Stream};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum HeaderState {
    Undecided,
    Plain,
    Wrapped { stream: Stream, ends_line: bool },
    Rejected,
}

pub struct Unwrapper {
    pub wrappers: Wrappers,
    /// Where the current line starts, and what its header said.
    pub context: LineContext,
    state: HeaderState,
    /// The start of the current line, while it could still be a header.
    undecided: Vec<u8>,
    /// How many NULs in a row the input so far ends with.
    nul_run: usize,
    /// The current fragment ends in a carriage return so far, which has not been passed on.
    has_held_return: bool,
    pub plain: LineAssembler,
    streams: WrappedStreams,
}

impl Unwrapper {
    pub fn new(options: Options, resume_point: ResumePoint) -> Self {
        let [plain_is_oversize, stdout_is_oversize, stderr_is_oversize] = resume_point.in_oversize_line;
        let mut unwrapper = Self {
            wrappers: Wrappers::select(options.framing),
            context: LineContext { resume_point, ..LineContext::default() },
            state: HeaderState::Undecided,
            undecided: Vec::new(),
            nul_run: 0,
            has_held_return: false,
            plain: LineAssembler::new(options.encoding),
            streams: WrappedStreams::new(options.encoding),
        };
        unwrapper.plain.export.is_allowed = !unwrapper.wrappers.is_forced;
        unwrapper.plain.export.resume(&unwrapper.context.resume_point);
        if plain_is_oversize {
            unwrapper.state = HeaderState::Plain;
            unwrapper.plain.resume_oversize_line(&unwrapper.context);
        }
        if stdout_is_oversize {
            unwrapper.streams.assembler(Stream::Stdout).resume_oversize_line(&unwrapper.context);
        }
        if stderr_is_oversize {
            unwrapper.streams.assembler(Stream::Stderr).resume_oversize_line(&unwrapper.context);
        }
        unwrapper
    }

    /// Makes `position` the resume point of whatever begins next. Returns whether nothing is unfinished there.
    pub fn set_resume_point(&mut self, position: &ResumePoint) -> bool {
        let is_idle = self.is_idle();
        let mut in_oversize_line = [false; 3];
        if !is_idle {
            for (flag, assembler) in in_oversize_line.iter_mut().zip(self.assemblers()) {
                *flag = assembler.is_in_oversize_line();
            }
        }
        let export = self.plain.export.position().map(Arc::new);
        self.context.resume_point =
            ResumePoint { in_oversize_line, export, held: HeldResults::default(), ..*position };
        is_idle
    }

    /// The latest resume point from which a replay sees all that is unfinished.
    pub fn oldest_unfinished(&self) -> &ResumePoint {
        let mut oldest = &self.context.resume_point;
        for start in self.assemblers().filter_map(LineAssembler::oldest_unfinished) {
            if start.offset < oldest.offset {
                oldest = start;
            }
        }
        oldest
    }

    /// Whether no stream has an unfinished line or object.
    pub fn is_idle(&self) -> bool {
        self.plain.is_idle() && self.streams.assemblers().iter().all(LineAssembler::is_idle)
    }

    /// The assembler of the plain stream, and then those of the wrapped streams.
    pub fn assemblers(&self) -> impl Iterator<Item = &LineAssembler> {
        [&self.plain].into_iter().chain(self.streams.assemblers())
    }

    /// Whether the current line has no header, and the plain stream has an unfinished object.
    pub fn is_mid_plain_object(&self) -> bool {
        matches!(self.state, HeaderState::Plain | HeaderState::Undecided) && self.plain.is_mid_object()
    }

    /// Takes part of a line. NULs are dropped, and a long run of them ends the line.
    pub fn push(&mut self, mut bytes: &[u8], sink: &mut Sink) {
        while !bytes.is_empty() {
            let text_len = memchr::memchr(0, bytes).unwrap_or(bytes.len());
            let (text, rest) = bytes.split_at(text_len);
            self.push_without_nuls(text, sink);
            let nuls = rest.iter().take_while(|&&byte| byte == 0).count();
            if self.nul_run < HOLE_BYTES && self.nul_run + nuls >= HOLE_BYTES {
                self.end_line_at_hole(sink);
            }
            self.nul_run += nuls;
            bytes = &rest[nuls..];
        }
    }

    fn push_without_nuls(&mut self, bytes: &[u8], sink: &mut Sink) {
        if bytes.is_empty() {
            return;
        }
        self.nul_run = 0;
        if self.undecided.is_empty() {
            return self.dispatch(bytes, sink);
        }
        let mut line = std::mem::take(&mut self.undecided);
        line.extend_from_slice(bytes);
        self.dispatch(&line, sink);
    }

    /// Reads the header if that is still to be done, and passes the text to its stream.
    fn dispatch(&mut self, mut bytes: &[u8], sink: &mut Sink) {
        if self.state == HeaderState::Undecided {
            match self.wrappers.read_header(bytes) {
                HeaderMatch::NeedMore => return self.undecided.extend_from_slice(bytes),
                HeaderMatch::Absent => self.note_no_header(sink),
                HeaderMatch::Present(header) => {
                    if header.ends_previous_line {
                        self.streams.assembler(header.stream).end_line(&self.context, sink);
                    }
                    self.state = HeaderState::Wrapped { stream: header.stream, ends_line: header.ends_line };
                    self.context.stream = Some(header.stream);
                    self.context.timestamp = RawTimestamp::new(&bytes[header.time]);
                    bytes = &bytes[header.len..];
                }
            }
        }
        match self.state {
            HeaderState::Plain => {
                self.with_plain(sink, |plain, context, sink| plain.push(bytes, context, sink))
            }
            HeaderState::Wrapped { stream, ends_line: true } => {
                self.streams.assembler(stream).push(bytes, &self.context, sink);
            }
            HeaderState::Wrapped { stream, ends_line: false } => self.push_fragment(stream, bytes, sink),
            HeaderState::Undecided | HeaderState::Rejected => {}
        }
    }

    /// Passes on part of a fragment, but holds back a carriage return at its end. If the file was copied with
    /// CRLF line ends, that byte is not the program's, and would cut the program's line in two.
    fn push_fragment(&mut self, stream: Stream, bytes: &[u8], sink: &mut Sink) {
        let assembler = self.streams.assembler(stream);
        if self.has_held_return {
            assembler.push(b"\r", &self.context, sink);
        }
        let before_return = bytes.strip_suffix(b"\r");
        self.has_held_return = before_return.is_some();
        assembler.push(before_return.unwrap_or(bytes), &self.context, sink);
    }

    fn note_no_header(&mut self, sink: &mut Sink) {
        if self.wrappers.requires_header() {
            self.state = HeaderState::Rejected;
            sink.fault(FaultKind::Framing, self.context.location(&[]));
        } else {
            self.state = HeaderState::Plain;
        }
    }

    pub fn end_line(&mut self, sink: &mut Sink) {
        if !self.undecided.is_empty() {
            // The space that ends a header may have been trimmed from an empty entry.
            self.push_without_nuls(b" ", sink);
            self.push_undecided_as_plain(sink);
        }
        match std::mem::replace(&mut self.state, HeaderState::Undecided) {
            HeaderState::Plain => self.with_plain(sink, LineAssembler::end_line),
            HeaderState::Wrapped { stream, ends_line: true } => {
                self.streams.assembler(stream).end_line(&self.context, sink);
            }
            HeaderState::Wrapped { stream, ends_line: false } => {
                let assembler = self.streams.assembler(stream);
                // Outside an object, the carriage return more likely ends a progress line, so it is kept.
                if self.has_held_return && !assembler.is_mid_object() {
                    assembler.push(b"\r", &self.context, sink);
                }
            }
            HeaderState::Undecided | HeaderState::Rejected => {}
        }
        self.has_held_return = false;
        self.nul_run = 0;
        self.context.stream = None;
        self.context.timestamp = None;
    }

    fn push_undecided_as_plain(&mut self, sink: &mut Sink) {
        let line = std::mem::take(&mut self.undecided);
        if !line.is_empty() {
            self.note_no_header(sink);
            self.dispatch(&line, sink);
        }
    }

    /// Ends the line at a run of NULs, which a crash has left in place of the rest of it.
    fn end_line_at_hole(&mut self, sink: &mut Sink) {
        let nul_run = self.nul_run;
        if let HeaderState::Wrapped { stream, .. } = self.state {
            sink.fault(FaultKind::Framing, self.context.location(&[]));
            self.streams.assembler(stream).note_loss(&self.context, sink);
        }
        self.end_line(sink);
        // The run goes on, and must not be taken for a second hole.
        self.nul_run = nul_run;
    }

    /// Runs `step` on the plain stream's assembler, with a sink that unwraps the JSON records that it finds.
    pub fn with_plain<T>(
        &mut self,
        sink: &mut Sink,
        step: impl FnOnce(&mut LineAssembler, &LineContext, &mut Sink) -> T,
    ) -> T {
        let Self { wrappers, plain, streams, context, .. } = self;
        // When only records are allowed, every other line must be seen, so that it can be counted as a fault.
        let prefilter = if wrappers.requires_record() { &PASS_ALL } else { sink.prefilter };
        let join = sink.join;
        let report =
            &mut |found: Found<'_>, location| streams.unwrap_record(wrappers, found, location, context, sink);
        step(plain, context, &mut Sink { prefilter, report, join })
    }

    /// Runs `step` on the assembler of every stream.
    pub fn with_each(&mut self, sink: &mut Sink, step: impl Fn(&mut LineAssembler, &LineContext, &mut Sink)) {
        self.with_plain(sink, &step);
        for assembler in self.streams.assemblers_mut() {
            step(assembler, &self.context, sink);
        }
    }

    /// Frees the buffers that are too large to keep between reads.
    pub fn release_memory(&mut self) {
        self.streams.release_memory();
        self.plain.objects.release_memory();
    }
}
