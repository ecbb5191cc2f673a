//! Resynchronises after invalid JSON: follows a damaged object to its end, or to the start of the next object.
//!
//! Stopping at the damage would be wrong in two ways. The rest of the envelope often holds its request id, and
//! its inner objects would be reported as if they were envelopes.
//!
//! ```text
//! {"path":"C:\data","error":{"log_id":"A1"}}    a bad escape: all of the line is one broken object
//! {"ok":false,"msg":"timed o{"ok":false}        torn in a string: the next object starts at `{"ok`
//! ```

use crate::json::{JsonKind, Parser};
use crate::limits::ENVELOPE_BYTES;

/// Why [`Resync::push`] stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResyncStop {
    /// The damaged object has reached its closing brace.
    Closed,
    /// Another object has begun. Its first bytes, given here, are already consumed.
    NextObject(&'static [u8]),
    /// The text has just exceeded the size limit, and is discarded from here on.
    Oversize,
}

/// A brace in a position where no value could start, so that it may open the next object.
#[derive(Clone, Copy, Debug)]
struct CandidateBrace {
    /// How much of the text came before it.
    start: usize,
    /// A quote has followed the brace.
    has_quote: bool,
}

/// A lenient reader that tracks only strings and nesting.
#[derive(Debug, Default)]
pub struct Resync {
    /// The text of the object so far. It is `None` once the object has exceeded a limit and is being skipped.
    text: Option<Vec<u8>>,
    /// How many objects and arrays are open.
    depth: usize,
    /// One bit for each open level, which is set if that level is an array. The lowest bit is the innermost.
    arrays: u128,
    in_string: bool,
    after_backslash: bool,
    /// The last two bytes outside strings that are not white space. A whole string counts as one quote.
    last: [u8; 2],
    candidate: Option<CandidateBrace>,
}

impl Resync {
    /// Takes over from a parser that has met invalid JSON.
    pub fn keeping_text(parser: &Parser) -> Self {
        Self::take_over(parser, true)
    }

    /// Takes over from a parser that has reached a limit.
    pub fn discarding_text(parser: &Parser) -> Self {
        Self::take_over(parser, false)
    }

    fn take_over(parser: &Parser, keep_text: bool) -> Self {
        // The last string is read again. If the object was torn there, the next object's start is inside it.
        let string_start = parser.last_string().unwrap_or(parser.text().len());
        let (before, last_string) = parser.text().split_at(string_start);
        let mut resync = Self { text: keep_text.then(|| before.to_vec()), ..Self::default() };
        for kind in parser.unclosed() {
            resync.descend(kind);
        }
        resync.last = before.last_chunk().copied().unwrap_or_default();
        resync.push(last_string);
        resync
    }

    pub fn text(&self) -> Option<&[u8]> {
        self.text.as_deref()
    }

    /// Whether the last few bytes may turn out to be the start of the next object.
    pub fn has_candidate(&self) -> bool {
        self.candidate.is_some()
    }

    /// Whether the text so far ends where more of the object must follow.
    pub fn expects_more(&self) -> bool {
        matches!(self.last[1], b',' | b':' | b'{' | b'[')
    }

    /// Whether a value could start here: after a key and its colon, or as an item of an array.
    pub fn expects_value(&self) -> bool {
        let in_array = self.arrays & 1 == 1;
        matches!(self.last, [b'"', b':'] | [_, b'[']) || (self.last[1] == b',' && in_array)
    }

    /// Returns how many bytes it consumed, and the reason if it stopped.
    pub fn push(&mut self, bytes: &[u8]) -> (usize, Option<ResyncStop>) {
        for (at, &byte) in bytes.iter().enumerate() {
            if let Some(opening) = self.check_candidate(byte) {
                return (at, Some(ResyncStop::NextObject(opening)));
            }
            if self.text.as_ref().is_some_and(|text| text.len() >= ENVELOPE_BYTES) {
                self.text = None;
                return (at, Some(ResyncStop::Oversize));
            }
            self.step(byte);
            if self.depth == 0 {
                return (at + 1, Some(ResyncStop::Closed));
            }
        }
        (bytes.len(), None)
    }

    /// Uses the next byte to decide whether the candidate opens an object, and returns its first bytes if so.
    ///
    /// It does if its line ends there, or if a key follows. Valid JSON has neither inside a string.
    ///
    /// ```text
    /// "timed o{"ok":false}     an object: a letter follows the quote
    /// "expected {", "at": 3    no object: the quote only ends the string
    /// "use {name} here"        no object: no quote follows
    /// ```
    fn check_candidate(&mut self, byte: u8) -> Option<&'static [u8]> {
        let candidate = self.candidate.take()?;
        let opening: &[u8] = match (candidate.has_quote, byte) {
            (false, b'\n') => b"{",
            (false, b' ' | b'\t' | b'"') => {
                self.candidate = Some(CandidateBrace { has_quote: byte == b'"', ..candidate });
                return None;
            }
            (false, _) | (true, b',' | b':' | b'}' | b']' | b' ' | b'\t' | b'\n') => return None,
            (true, _) => b"{\"",
        };
        if let Some(text) = &mut self.text {
            text.truncate(candidate.start);
        }
        Some(opening)
    }

    fn step(&mut self, byte: u8) {
        if byte == b'{' && (self.in_string || !self.expects_value()) {
            self.candidate =
                Some(CandidateBrace { start: self.text().map_or(0, <[u8]>::len), has_quote: false });
        }
        if let Some(text) = &mut self.text {
            text.push(byte);
        }
        if self.in_string {
            self.in_string = byte != b'\n' && (byte != b'"' || self.after_backslash);
            self.after_backslash = byte == b'\\' && !self.after_backslash;
            return;
        }
        match byte {
            b' ' | b'\t' | b'\n' => return,
            b'"' => self.in_string = true,
            b'{' => self.descend(JsonKind::Object),
            b'[' => self.descend(JsonKind::Array),
            // A closing brace also ends the arrays that were left open inside its object.
            b'}' => self.ascend(self.arrays.trailing_ones() + 1),
            b']' => self.ascend((self.arrays & 1) as u32),
            _ => {}
        }
        self.last = [self.last[1], byte];
    }

    fn descend(&mut self, kind: JsonKind) {
        self.depth += 1;
        self.arrays = self.arrays << 1 | u128::from(kind == JsonKind::Array);
    }

    fn ascend(&mut self, levels: u32) {
        self.depth = self.depth.saturating_sub(levels as usize);
        self.arrays = self.arrays.unbounded_shr(levels);
    }
}
