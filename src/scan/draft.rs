//! One object that has begun and not ended.

use std::ops::Range;

use super::limits::{FOREIGN_LINES, IDLE_BUFFER_BYTES};
use super::prefix::{self, SharedPrefix};
use super::salvage::{End, Resync};
use super::sink::{Sink, Spot};
use super::{Location, Prefilter, ResumePoint, rsyslog};
use crate::json::{self, Parser, Stop};
use crate::model::FaultKind;

const TAB_WIDTH: usize = 4;

/// What a line from a draft's writer is to the draft.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LineRole {
    Blank,
    Continues,
    /// It looks like a line of the object, but is not JSON in this place.
    Damages,
    /// Other output, such as a progress line.
    Interrupts,
}

#[derive(Clone, Copy, Debug)]
pub struct LineFit {
    pub role: LineRole,
    pub prefix: SharedPrefix,
    /// Where the text for the parser starts.
    pub start: usize,
    indent: usize,
}

/// How a draft stands after some input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    Open,
    /// A whole object, still to be reported.
    Whole,
    /// Nothing is left to report.
    Over,
    /// It is over, and another object has begun with these bytes.
    Succeeded(&'static [u8]),
}

/// What the lines so far say about how the rest will look.
#[derive(Debug, Default)]
struct Indentation {
    /// How much of the parser's text came from the first line, once that line has ended.
    first_line: Option<usize>,
    /// How much of the lead every line of this writer repeats.
    prefix: usize,
    /// The second line's indentation. That line also settles the prefix.
    indent: Option<usize>,
    /// The second line had another process id or the like, so any line may.
    is_renamed: bool,
    line_is_inner: bool,
    /// The last object that started a line at the margin, where a member would be indented.
    at_margin: Option<(usize, Spot)>,
    foreign_lines: u32,
}

#[derive(Debug, Default)]
pub struct PartialObject {
    parser: Parser,
    /// Takes over when the parser stops short.
    salvage: Option<Resync>,
    start: Spot,
    /// The text before the object on its first line.
    lead: Vec<u8>,
    layout: Indentation,
    /// Where a replay must start to see all of it.
    pub since: ResumePoint,
}

impl PartialObject {
    /// Starts over, keeping the buffers.
    pub fn begin(&mut self, start: &Spot, since: &ResumePoint, line: &[u8]) {
        self.parser.reset();
        self.salvage = None;
        self.layout = Indentation::default();
        self.start.clone_from(start);
        self.since.clone_from(since);
        self.lead.clear();
        self.lead.extend_from_slice(prefix::lead(line));
    }

    /// Lends the parser of a draft that is not in use.
    pub fn parser(&mut self) -> &mut Parser {
        &mut self.parser
    }

    pub fn is_small(&self) -> bool {
        self.parser.capacity() <= IDLE_BUFFER_BYTES && self.salvage.is_none()
    }

    /// Until it has one, a draft may be only a stray brace.
    pub fn first_key(&self) -> Option<&[u8]> {
        self.parser.first_key()
    }

    pub fn is_only_a_brace(&self) -> bool {
        self.parser.text() == b"{" && self.salvage.is_none()
    }

    /// Whether it is over a limit, and only its end is being sought.
    pub fn is_skipped(&self) -> bool {
        self.salvage.as_ref().is_some_and(|salvage| salvage.text().is_none())
    }

    pub fn has_lead_of(&self, other: &Self) -> bool {
        let common = prefix::common(&self.lead, &other.lead);
        common.is_exact
            && common.in_lead == self.lead.trim_ascii_end().len()
            && common.in_line == other.lead.trim_ascii_end().len()
    }

    /// Returns how many bytes were taken: all of them, while the draft stays open.
    pub fn push(&mut self, bytes: &[u8], sink: &mut Sink) -> (usize, Progress) {
        let mut taken = 0;
        if self.salvage.is_none() {
            let stop;
            (taken, stop) = self.parser.push(bytes);
            match stop {
                Stop::More => return (taken, Progress::Open),
                Stop::Done => return (taken, Progress::Whole),
                Stop::Invalid if self.damage(sink) == Progress::Over => return (taken, Progress::Over),
                Stop::Invalid => {}
                Stop::TooDeep => self.skip(FaultKind::TooDeep, sink),
                Stop::Oversize => self.skip(FaultKind::Oversize, sink),
            }
        }
        let (salvaged, progress) = self.push_damaged(&bytes[taken..], sink);
        (taken + salvaged, progress)
    }

    fn push_damaged(&mut self, bytes: &[u8], sink: &mut Sink) -> (usize, Progress) {
        let is_stray = self.first_key().is_none();
        let mut taken = 0;
        while let Some(salvage) = &mut self.salvage
            && taken < bytes.len()
        {
            // A stray brace holds on to nothing but the possible start of a real object.
            let end = if is_stray { taken + 1 } else { bytes.len() };
            let (count, stop) = salvage.push(&bytes[taken..end]);
            let progress = match stop {
                Some(End::Successor(opening)) => Progress::Succeeded(opening),
                _ if is_stray && !salvage.has_candidate() => return (taken, Progress::Over),
                Some(End::Closed) => Progress::Over,
                Some(End::Oversize) => {
                    sink.fault(FaultKind::Oversize, self.place());
                    Progress::Open
                }
                None => Progress::Open,
            };
            taken += count;
            if progress != Progress::Open {
                self.abandon(sink);
                return (taken, progress);
            }
        }
        (taken, Progress::Open)
    }

    fn skip(&mut self, fault: FaultKind, sink: &mut Sink) {
        sink.fault(fault, self.place());
        self.salvage = Some(Resync::after(&self.parser, false));
    }

    /// Notes that what follows cannot be trusted to belong here.
    pub fn damage(&mut self, sink: &mut Sink) -> Progress {
        if self.salvage.is_some() {
            return Progress::Open;
        }
        if self.stranger(sink.interest).is_some() {
            self.abandon(sink);
            return Progress::Over;
        }
        let salvage = Resync::after(&self.parser, true);
        if self.first_key().is_none() && !salvage.has_candidate() {
            return Progress::Over;
        }
        self.salvage = Some(salvage);
        Progress::Open
    }

    /// Reports the whole object.
    pub fn finish(&self, sink: &mut Sink) {
        sink.parsed(&self.parser, &self.start, &self.lead);
    }

    /// Reports what there is of an object that will not be finished.
    pub fn abandon(&self, sink: &mut Sink) {
        if self.first_key().is_none() {
            return;
        }
        let text = self.salvage.as_ref().map_or(Some(self.parser.text()), Resync::text);
        let Some(text) = text else { return };
        let Some(stranger) = self.stranger(sink.interest) else { return sink.broken(text, self.place()) };
        sink.broken(&text[..stranger.start], self.place());
        if sink.interest.is_in(&text[stranger.clone()]) {
            let start = self.start_at_margin(&stranger).unwrap_or(&self.start);
            sink.object(&text[stranger], start.place(&self.lead));
        }
    }

    /// The object at the end of the text, if it is not a member but the next object, which came after a
    /// tear where a value was due.
    fn stranger(&self, interest: &Prefilter) -> Option<Range<usize>> {
        let (span, is_twin) = self.parser.last_object().filter(|_| self.salvage.is_none())?;
        let (before, object) = self.parser.text().split_at(span.start);
        let follows_noise = !interest.is_telling(before) && interest.is_telling(object);
        let is_set_apart = is_twin || follows_noise || self.start_at_margin(&span).is_some();
        (is_set_apart || interest.wraps_object(object)).then_some(span)
    }

    fn start_at_margin(&self, object: &Range<usize>) -> Option<&Spot> {
        self.layout.at_margin.as_ref().filter(|(start, _)| *start == object.start).map(|(_, spot)| spot)
    }

    fn place(&self) -> Location {
        self.start.place(&self.lead)
    }

    /// Whether the draft waits for another line, after a line feed that left it open.
    pub fn outlives_line(&mut self) -> bool {
        let is_first_line = self.layout.first_line.is_none();
        let first_line = *self.layout.first_line.get_or_insert(self.parser.text().len());
        if is_first_line {
            self.layout.prefix = prefix::known(&self.lead).trim_ascii_end().len();
        }
        if let Some(salvage) = &self.salvage {
            return !is_first_line || salvage.expects_more();
        }
        // An object with the same first key that ends where no member would is the next envelope.
        // Nothing more may ever be written, so this cannot wait for the parser to fail.
        !self.parser.last_object().is_some_and(|(span, is_twin)| {
            is_twin && !self.layout.line_is_inner && (self.is_indented() || span.start <= first_line)
        })
    }

    fn is_indented(&self) -> bool {
        self.layout.indent.is_some_and(|indent| self.is_inner(indent))
    }

    /// Whether a line is indented as far as the members are. One space may only be the end of a prefix.
    fn is_inner(&self, indent: usize) -> bool {
        indent >= self.layout.indent.unwrap_or(0).max(2)
    }

    /// What a line is to this draft; `None` if it is another writer's.
    pub fn fit(&self, head: &[u8]) -> Option<LineFit> {
        let is_settled = self.layout.indent.is_some();
        let prefix =
            prefix::common(if is_settled { &self.lead[..self.layout.prefix] } else { &self.lead }, head);
        let has_prefix = prefix.in_lead >= self.layout.prefix;
        if is_settled && (!has_prefix || (prefix.is_renamed && !self.layout.is_renamed)) {
            return None;
        }
        let (tabs, rest) = rsyslog::strip_tabs(&head[prefix.in_line..]);
        let body = rest.trim_ascii_start();
        let spaces =
            rest[..rest.len() - body.len()].iter().map(|&byte| if byte == b'\t' { TAB_WIDTH } else { 1 });
        let indent = tabs * TAB_WIDTH + spaces.sum::<usize>();
        let role = self.role(body, self.is_inner(indent));
        let may_open_another = body.starts_with(b"{") && !self.is_inner(indent);
        // A line with only a part of the prefix, or other numbers in it, is no evidence against the draft.
        ((has_prefix && prefix.is_exact) || (role == LineRole::Continues && !may_open_another))
            .then_some(LineFit { role, prefix, start: head.len() - rest.len(), indent })
    }

    fn role(&self, body: &[u8], is_inner: bool) -> LineRole {
        let Some(&first) = body.first() else { return LineRole::Blank };
        let is_json = match &self.salvage {
            None => self.parser.accepts(first),
            Some(salvage) => first != b'{' || (self.is_skipped() && salvage.expects_value()),
        };
        if is_json && starts_as_json(body) {
            LineRole::Continues
        } else if is_inner || looks_like_a_member(body) {
            LineRole::Damages
        } else {
            LineRole::Interrupts
        }
    }

    /// Takes the line that `fit` describes as its own.
    pub fn claim(&mut self, fit: LineFit, head: &[u8], spot: &Spot) {
        let is_inner = self.is_inner(fit.indent);
        let opens_object = head[fit.start..].trim_ascii_start().starts_with(b"{");
        if opens_object && !is_inner && (self.is_indented() || self.layout.indent.is_none()) {
            self.layout.at_margin = Some((self.parser.text().len(), spot.clone()));
        }
        if self.layout.indent.is_none() {
            self.layout.indent = Some(fit.indent);
            self.layout.prefix = fit.prefix.in_lead;
            self.layout.is_renamed = fit.prefix.is_renamed;
        }
        self.layout.line_is_inner = is_inner;
        self.layout.foreign_lines = 0;
    }

    /// Counts a line that is not its own, and says whether the draft still waits.
    pub fn outlives_foreign_line(&mut self) -> bool {
        self.layout.foreign_lines += 1;
        self.layout.foreign_lines <= FOREIGN_LINES
    }

    /// Whether other output from its own writer leaves it open. Only an object that is written a line at
    /// a time can be interrupted and then go on.
    pub fn bears_interruption(&self) -> bool {
        self.layout.first_line == Some("{".len()) && (self.salvage.is_none() || self.is_skipped())
    }

    pub fn was_interrupted(&self) -> bool {
        self.layout.foreign_lines > 0
    }
}

/// Whether the start of a line has only JSON's tokens, unlike `[1/3] done` or `2026-12-20 started`.
fn starts_as_json(body: &[u8]) -> bool {
    const TOKENS: usize = 16;
    let tokens = body.chunk_by(|&a, &b| json::is_word_byte(a) && json::is_word_byte(b)).take(TOKENS);
    tokens.take_while(|token| !matches!(token, [b'"' | b'{' | b'}'])).all(|token| {
        matches!(token, [b' ' | b'\t' | b',' | b':' | b'[' | b']']) || json::word_kind(token).is_some()
    })
}

/// Skipping such a line could turn a damaged envelope into a valid one that lacks a field.
fn looks_like_a_member(body: &[u8]) -> bool {
    let before_brace = &body[..memchr::memchr(b'{', body).unwrap_or(body.len())];
    matches!(before_brace, [b'"' | b'}' | b']', ..] | [.., b','])
        || before_brace.windows(2).any(|pair| pair == b"\":")
}
