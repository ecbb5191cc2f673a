//! Follows an object that is no longer JSON to its end, or to the start of the next object.
//!
//! The rest of a damaged envelope often holds its request id, and its inner objects are not envelopes.

use crate::json::{JsonKind, Parser};
use crate::limits::ENVELOPE_BYTES;

/// Why [`Resync::push`] stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Closed,
    /// Another object has begun, with these bytes.
    Successor(&'static [u8]),
    /// The text passed the size limit just now.
    Oversize,
}

/// A brace that stands where no member could, and so may open another object.
#[derive(Clone, Copy, Debug)]
struct Candidate {
    /// How much of the text came before it.
    start: usize,
    has_quote: bool,
}

#[derive(Debug, Default)]
pub struct Resync {
    /// `None` once the object is over a limit, and is only being skipped.
    text: Option<Vec<u8>>,
    depth: usize,
    /// A bit for each level, innermost lowest, set where it is an array.
    arrays: u128,
    in_string: bool,
    escaped: bool,
    /// The last two bytes outside strings that are not spaces. A string counts as its quote.
    last: [u8; 2],
    candidate: Option<Candidate>,
}

impl Resync {
    /// Takes over from a parser that has stopped.
    pub fn after(parser: &Parser, keep_text: bool) -> Self {
        // The last string is read again, since a tear in it makes the next object's start part of it.
        let (before, string) = parser.text().split_at(parser.last_string().unwrap_or(parser.text().len()));
        let mut salvage = Self { text: keep_text.then(|| before.to_vec()), ..Self::default() };
        parser.unclosed().for_each(|kind| salvage.descend(kind));
        salvage.last = before.last_chunk().copied().unwrap_or_default();
        salvage.push(string);
        salvage
    }

    pub fn text(&self) -> Option<&[u8]> {
        self.text.as_deref()
    }

    pub fn has_candidate(&self) -> bool {
        self.candidate.is_some()
    }

    /// Whether the text so far ends where more of the object must follow.
    pub fn expects_more(&self) -> bool {
        matches!(self.last[1], b',' | b':' | b'{' | b'[')
    }

    /// Whether a brace here would open a member.
    pub fn expects_value(&self) -> bool {
        matches!(self.last, [b'"', b':'] | [_, b'[']) || (self.last[1] == b',' && self.arrays & 1 == 1)
    }

    /// Returns how many bytes were taken, and why if that is not all of them.
    pub fn push(&mut self, bytes: &[u8]) -> (usize, Option<End>) {
        for (at, &byte) in bytes.iter().enumerate() {
            if let Some(opening) = self.confirm(byte) {
                return (at, Some(End::Successor(opening)));
            }
            if self.text.take_if(|text| text.len() >= ENVELOPE_BYTES).is_some() {
                return (at, Some(End::Oversize));
            }
            self.step(byte);
            if self.depth == 0 {
                return (at + 1, Some(End::Closed));
            }
        }
        (bytes.len(), None)
    }

    /// A candidate is an object if its line ends, or if a key follows. No valid JSON looks like either.
    fn confirm(&mut self, byte: u8) -> Option<&'static [u8]> {
        let candidate = self.candidate.take()?;
        let opening: &[u8] = match (candidate.has_quote, byte) {
            (false, b'\n') => b"{",
            (false, b' ' | b'\t' | b'"') => {
                self.candidate = Some(Candidate { has_quote: byte == b'"', ..candidate });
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
            self.candidate = Some(Candidate { start: self.text().map_or(0, <[u8]>::len), has_quote: false });
        }
        if let Some(text) = &mut self.text {
            text.push(byte);
        }
        if self.in_string {
            self.in_string = byte != b'\n' && (byte != b'"' || self.escaped);
            self.escaped = byte == b'\\' && !self.escaped;
            return;
        }
        match byte {
            b' ' | b'\t' | b'\n' => return,
            b'"' => self.in_string = true,
            b'{' => self.descend(JsonKind::Object),
            b'[' => self.descend(JsonKind::Array),
            // A brace also ends the arrays that were left open inside its object.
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
