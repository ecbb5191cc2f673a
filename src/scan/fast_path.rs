//! The fast path, which reads whole lines while nothing is unfinished.
//!
//! It takes a line only when it is sure to get the same result as the layers would, and leaves every other line
//! to them. With a prefilter for the key `error`:
//!
//! ```text
//! 10:00:01 sync started                  skipped: it has no brace
//! {"level":"info","msg":"done"}          skipped: one flat object with no literal of the prefilter
//! {"ok":false,"error":{"code":7}}        parsed and reported here, also when it is indented
//! sync failed: {"error":{"code":7}}      left to the layers: the object shares its line with text
//! ```

use memchr::memchr;

use super::sink::{LineContext, RawTimestamp, Sink};
use super::wrapper::{HeaderMatch, LineHeader, Wrappers};
use super::{Prefilter, ResumePoint};
use crate::json::{Parser, Stop};
use crate::limits::JSON_DEPTH;
use crate::simd::{self, Lanes};

/// Whole lines that the fast path has dealt with.
pub struct Consumed {
    /// Where the line after them starts in the window.
    pub end: usize,
    pub lines: u64,
}

/// The result of the last search, or `usize::MAX` if it found nothing. One search runs ahead over many lines.
struct SearchAhead(Option<usize>);

impl SearchAhead {
    /// The position of the first match from `from` on.
    #[inline(always)]
    fn next(&mut self, window: &[u8], from: usize, find: impl FnOnce(&[u8]) -> Option<usize>) -> usize {
        self.0.take_if(|known| *known < from);
        *self.0.get_or_insert_with(|| find(&window[from..]).map_or(usize::MAX, |at| from + at))
    }
}

/// The fast path over one window of input. All positions are offsets in that window.
pub struct FastPath<'a> {
    window: &'a [u8],
    wrappers: Wrappers,
    next_hint: SearchAhead,
    next_short_literal: SearchAhead,
    /// Where the parser last stopped. No object is tried before this point, which keeps the time linear.
    parsed_to: usize,
}

impl<'a> FastPath<'a> {
    pub fn new(window: &'a [u8], wrappers: Wrappers) -> Self {
        Self {
            window,
            wrappers,
            next_hint: SearchAhead(None),
            next_short_literal: SearchAhead(None),
            parsed_to: 0,
        }
    }

    /// Skips the lines from `start` on that hold nothing to report.
    pub fn skip_irrelevant_lines(&mut self, start: usize, prefilter: &Prefilter) -> Consumed {
        let mut consumed = Consumed { end: start, lines: 0 };
        while let Some(line_feed) = self.end_of_irrelevant_line(consumed.end, prefilter) {
            consumed.end = line_feed + 1;
            consumed.lines += 1;
        }
        consumed
    }

    /// The position of the line feed that ends the line at `start`, if that line can be skipped.
    fn end_of_irrelevant_line(&mut self, start: usize, prefilter: &Prefilter) -> Option<usize> {
        let line = &self.window[start..];
        let may_be_bom = *line.first()? >= 0xEF;
        if may_be_bom {
            return None;
        }
        let text_start = match self.wrappers.read_header(line) {
            HeaderMatch::Absent => start,
            HeaderMatch::Present(header) if header.ends_line => start + header.len,
            _ => return None,
        };
        if prefilter.wants_lines() && self.window.get(text_start) != Some(&b'{') {
            return None;
        }
        let (end, brace) = self.simple_line(text_start)?;
        let window = self.window;
        let has_hint = self.next_hint.next(window, text_start, |text| prefilter.find_hint(text)) < end;
        if has_hint && prefilter.find_phrase_or_error_head(&window[text_start..end]).is_some() {
            return None;
        }
        let Some(brace) = brace else { return Some(end) };
        // With a single opening brace, and a closing one at the end of the line, no object can be left open.
        let is_closed = matches!(window[brace..end], [.., b'}'] | [.., b'}', b'\r']);
        let has_literal = if has_hint {
            prefilter.find(&window[brace..end]).is_some()
        } else {
            self.next_short_literal.next(window, brace, |text| prefilter.find_short_literal(text)) < end
        };
        (is_closed && !has_literal).then_some(end)
    }

    /// The positions of the next line feed, and of the opening brace before it if there is one.
    ///
    /// Returns `None` if the line has a second opening brace, a control character, or so many arrays that it
    /// may be nested too deeply.
    fn simple_line(&self, mut at: usize) -> Option<(usize, Option<usize>)> {
        let mut brace = None;
        let mut arrays = 0;
        loop {
            // `[` and `{` differ in one bit, so with that bit set, one comparison finds both.
            at = simd::find(self.window, at, |lanes| {
                lanes.simd_lt(b' ') | (lanes | Lanes::splat(b'{' ^ b'[')).simd_eq(b'{')
            });
            match self.window[at..] {
                [b'\n', ..] => return (arrays < JSON_DEPTH).then_some((at, brace)),
                [b'{', ..] if brace.is_none() => brace = Some(at),
                [b'[', ..] => arrays += usize::from(brace.is_some()),
                [b'\t', ..] | [b'\r', b'\n', ..] => {}
                _ => return None,
            }
            at += 1;
        }
    }

    /// Reports the object at `start`, if it is whole and has its lines to itself.
    pub fn take_object(
        &mut self,
        start: usize,
        parser: &mut Parser,
        context: &LineContext,
        sink: &mut Sink,
    ) -> Option<Consumed> {
        if !self.can_parse_at(start) {
            return None;
        }
        parser.reset();
        let (len, stop) = parser.push(&self.window[start..]);
        self.parsed_to = start + len;
        let end = self.end_of_object(stop)?;
        let is_compact = parser.text().len() == len;
        if may_have_swallowed_an_object(parser, is_compact) {
            return None;
        }
        sink.parsed(parser, context, &[]);
        let lines = if is_compact { 1 } else { simd::count(&self.window[start..end], b'\n') };
        Some(Consumed { end, lines })
    }

    /// Like [`Self::take_object`], for an object whose lines each have a header. They must all be of one
    /// stream, and none may be a fragment.
    pub fn take_object_behind_headers(
        &mut self,
        start: usize,
        parser: &mut Parser,
        position: &ResumePoint,
        sink: &mut Sink,
    ) -> Option<Consumed> {
        let first = self.header_of_whole_line(start)?;
        let mut text_start = start + first.len;
        if !self.can_parse_at(text_start) {
            return None;
        }
        parser.reset();
        let context = LineContext {
            resume_point: position.clone(),
            stream: Some(first.stream),
            timestamp: RawTimestamp::new(&self.window[start..][first.time]),
        };
        let mut lines = 0;
        loop {
            let line_end = text_start + memchr(b'\n', &self.window[text_start..])? + 1;
            let (len, stop) = parser.push(&self.window[text_start..line_end]);
            self.parsed_to = text_start + len;
            lines += 1;
            if stop != Stop::More {
                let end = self.end_of_object(stop)?;
                let is_compact = lines == 1 && parser.text().len() == len;
                if may_have_swallowed_an_object(parser, is_compact) {
                    return None;
                }
                sink.parsed(parser, &context, &[]);
                return Some(Consumed { end, lines });
            }
            let next = self.header_of_whole_line(line_end)?;
            if next.stream != first.stream {
                return None;
            }
            text_start = line_end + next.len;
        }
    }

    /// The header of the line at `start`, if it has one and is not a fragment.
    #[inline(always)]
    fn header_of_whole_line(&self, start: usize) -> Option<LineHeader> {
        match self.wrappers.read_header(&self.window[start..]) {
            HeaderMatch::Present(header) if header.ends_line => Some(header),
            _ => None,
        }
    }

    fn can_parse_at(&self, start: usize) -> bool {
        start >= self.parsed_to && self.window.get(start) == Some(&b'{')
    }

    /// Where the next line starts, if the parser has finished an object right at the end of a line.
    fn end_of_object(&self, stop: Stop) -> Option<usize> {
        match (stop, &self.window[self.parsed_to..]) {
            (Stop::Done, [b'\n', ..]) => Some(self.parsed_to + 1),
            (Stop::Done, [b'\r', b'\n', ..]) => Some(self.parsed_to + 2),
            _ => None,
        }
    }
}

/// Whether an inner object could really be the next envelope, written after the outer one was torn.
/// Only `multiline::partial` can decide that, because it depends on the indentation of each line.
fn may_have_swallowed_an_object(parser: &Parser, is_compact: bool) -> bool {
    !is_compact && parser.has_inner_object_with_same_first_key()
}
