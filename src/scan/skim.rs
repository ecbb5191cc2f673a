//! The fast path: whole lines, while nothing is unfinished.
//!
//! It takes only lines for which it is sure to find just what the layers would, and leaves the rest to them.

use memchr::memchr;

use super::cri::Cri;
use super::sink::{RawTimestamp, Sink, Spot};
use super::{Framing, Prefilter, ResumePoint};
use crate::json::{Parser, Stop};
use crate::limits::JSON_DEPTH;
use crate::model::Stream;
use crate::simd::{self, Lanes};

/// Lines that are done with.
pub struct Skimmed {
    pub end: usize,
    pub lines: u64,
}

/// Skims one window of input.
pub struct Skimmer<'a> {
    window: &'a [u8],
    may_be_cri: bool,
    /// The next sign of an interesting key. The search runs ahead over many lines, so its result is kept.
    sign: Option<usize>,
    /// Where the last attempt to parse an object failed. Not trying again before it keeps the time linear.
    parsed_to: usize,
}

impl<'a> Skimmer<'a> {
    pub fn new(window: &'a [u8], framing: Framing) -> Self {
        Self { window, may_be_cri: framing == Framing::Auto, sign: None, parsed_to: 0 }
    }

    /// Passes over the lines from `start` that hold nothing to report.
    pub fn pass_noise(&mut self, start: usize, interest: &Prefilter) -> Skimmed {
        let mut skimmed = Skimmed { end: start, lines: 0 };
        while let Some(line_feed) = self.noise_line(skimmed.end, interest) {
            skimmed = Skimmed { end: line_feed + 1, lines: skimmed.lines + 1 };
        }
        skimmed
    }

    /// Where the line at `start` ends, if it is text, or text and one dull object.
    fn noise_line(&mut self, start: usize, interest: &Prefilter) -> Option<usize> {
        let rest = &self.window[start..];
        let content = match rest.first()? {
            // It may be a byte-order mark.
            0xEF.. => return None,
            b'0'..=b'9' if self.may_be_cri => match Cri::read(rest) {
                Cri::No => start,
                Cri::Header { len, ends_line: true, .. } => start + len,
                _ => return None,
            },
            _ => start,
        };
        if interest.lines && self.window.get(content) != Some(&b'{') {
            return None;
        }
        let (end, brace) = self.simple_line(content)?;
        // With a single opening brace and a closing one at the end, nothing can be left open.
        let is_dull = brace.is_none_or(|brace| {
            matches!(self.window[brace..end], [.., b'}'] | [.., b'}', b'\r'])
                && self.next_sign(brace, interest) >= end
        });
        is_dull.then_some(end)
    }

    /// The next line feed and the opening brace before it, unless the line has a second one, a byte for a
    /// terminal, or so many lists that they may be too deep.
    fn simple_line(&self, mut at: usize) -> Option<(usize, Option<usize>)> {
        let (mut brace, mut lists) = (None, 0);
        loop {
            // One bit apart, `[` and `{` take one comparison.
            at = simd::find(self.window, at, |lanes| {
                lanes.simd_lt(b' ') | (lanes | Lanes::splat(b'{' ^ b'[')).simd_eq(b'{')
            });
            match self.window[at..] {
                [b'\n', ..] => return (lists < JSON_DEPTH).then_some((at, brace)),
                [b'{', ..] if brace.is_none() => brace = Some(at),
                [b'[', ..] => lists += usize::from(brace.is_some()),
                [b'\t', ..] | [b'\r', b'\n', ..] => {}
                _ => return None,
            }
            at += 1;
        }
    }

    fn next_sign(&mut self, from: usize, interest: &Prefilter) -> usize {
        let search = || interest.find(&self.window[from..]).map_or(usize::MAX, |at| from + at);
        *self.sign.insert(self.sign.filter(|&at| at >= from).unwrap_or_else(search))
    }

    /// Reports the object at `start`, if it is whole and has its lines to itself.
    pub fn take_object(
        &mut self,
        start: usize,
        parser: &mut Parser,
        spot: &Spot,
        sink: &mut Sink,
    ) -> Option<Skimmed> {
        self.begin_object(start, parser)?;
        let rest = &self.window[start..];
        let (len, stop) = parser.push(rest);
        self.parsed_to = start + len;
        let end = self.end_of_object(stop)?;
        let is_compact = parser.text().len() == len;
        let lines = if is_compact { 1 } else { simd::count(&self.window[start..end], b'\n') };
        report(parser, is_compact, spot, sink).then_some(Skimmed { end, lines })
    }

    /// The same for an object in the whole CRI lines of one stream.
    pub fn take_cri_object(
        &mut self,
        start: usize,
        parser: &mut Parser,
        mark: &ResumePoint,
        sink: &mut Sink,
    ) -> Option<Skimmed> {
        let (mut content, stream, time) = self.whole_cri_line(start)?;
        self.begin_object(content, parser)?;
        let spot = Spot { mark: mark.clone(), stream: Some(stream), stamp: RawTimestamp::new(time) };
        let mut lines = 0;
        loop {
            let line_end = content + memchr(b'\n', &self.window[content..])? + 1;
            let (len, stop) = parser.push(&self.window[content..line_end]);
            self.parsed_to = content + len;
            lines += 1;
            if stop != Stop::More {
                let end = self.end_of_object(stop)?;
                return report(parser, parser.text().len() == len && lines == 1, &spot, sink)
                    .then_some(Skimmed { end, lines });
            }
            (content, ..) = self.whole_cri_line(line_end).filter(|&(_, next, _)| next == stream)?;
        }
    }

    /// Where the content starts, with the stream and the time.
    fn whole_cri_line(&self, start: usize) -> Option<(usize, Stream, &'a [u8])> {
        let line = &self.window[start..];
        match Cri::read(line) {
            Cri::Header { len, time_len, stream, ends_line: true } if self.may_be_cri => {
                Some((start + len, stream, &line[..time_len]))
            }
            _ => None,
        }
    }

    fn begin_object(&self, start: usize, parser: &mut Parser) -> Option<()> {
        (start >= self.parsed_to && self.window.get(start) == Some(&b'{')).then(|| parser.reset())
    }

    /// Where the next line starts, if the parser stopped with a whole object at the end of this one.
    fn end_of_object(&self, stop: Stop) -> Option<usize> {
        match (stop, &self.window[self.parsed_to..]) {
            (Stop::Done, [b'\n', ..]) => Some(self.parsed_to + 1),
            (Stop::Done, [b'\r', b'\n', ..]) => Some(self.parsed_to + 2),
            _ => None,
        }
    }
}

/// Declines an object in which a twin may be the next envelope after a tear: that takes a closer look.
fn report(parser: &Parser, is_compact: bool, spot: &Spot, sink: &mut Sink) -> bool {
    let is_plain_to_see = is_compact || !parser.has_twin();
    if is_plain_to_see {
        sink.parsed(parser, spot, &[]);
    }
    is_plain_to_see
}
