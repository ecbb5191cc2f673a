//! A push parser that validates JSON, drops its whitespace and lists its nodes, all in one pass.

use std::ops::Range;

use super::{Document, Kind, Node, Value};
use crate::limits;

/// Why [`Parser::push`] returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// The input ran out inside the value.
    More,
    Done,
    /// The next byte is not JSON.
    Invalid,
    TooDeep,
    Oversize,
}

/// What the next byte must be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Expect {
    #[default]
    Value,
    ValueOrEnd,
    Key,
    KeyOrEnd,
    Colon,
    CommaOrEnd,
    /// The rest of a string.
    Text,
    Escape,
    /// This many more digits of a `\u` escape.
    Hex(u8),
    /// The rest of a number, `true`, `false` or `null`.
    Word,
}

/// Reads one object or array from any number of pieces, and stops at the same byte however they are cut.
#[derive(Debug, Default)]
pub struct Parser {
    text: Vec<u8>,
    nodes: Vec<Node>,
    /// The nodes of the containers that have not ended, outermost first.
    open: Vec<usize>,
    expect: Expect,
    /// What follows the string that is being read.
    after_text: Expect,
    last_closed: usize,
}

impl Parser {
    /// Starts over, keeping the buffers.
    pub fn reset(&mut self) {
        self.text.clear();
        self.nodes.clear();
        self.open.clear();
        self.expect = Expect::Value;
        self.last_closed = 0;
    }

    /// Returns how many bytes were taken. After any stop but `More` the parser must be reset.
    pub fn push(&mut self, mut input: &[u8]) -> (usize, Stop) {
        let mut taken = 0;
        loop {
            let room = limits::ENVELOPE_BYTES - self.text.len();
            if room == 0 && !input.is_empty() {
                return (taken, Stop::Oversize);
            }
            let (count, stop) = self.run(&input[..input.len().min(room)]);
            taken += count;
            input = &input[count..];
            if stop != Stop::More || input.is_empty() {
                return (taken, stop);
            }
        }
    }

    /// Input is copied a stretch at a time: `input[copied..at]` belongs at the end of `text`.
    fn run(&mut self, input: &[u8]) -> (usize, Stop) {
        use Expect::*;
        let (mut at, mut copied) = (0, 0);
        let mut expect = self.expect;
        let stop = loop {
            // Most strings lead straight to the next, and these branches are predicted better than the one below.
            while expect == Text {
                at += plain_text_len(&input[at..]);
                let [b'"', next @ ..] = &input[at..] else { break };
                at += 1;
                self.last_node().end = (self.text.len() + at - copied) as u32;
                expect = self.after_text;
                let (awaited, after_it) = match (expect, next) {
                    (Colon, [b':', ..]) => (Value, CommaOrEnd),
                    (CommaOrEnd, [b',', ..]) if self.inside() == Some(Kind::Object) => (Key, Colon),
                    _ => break,
                };
                (expect, at) = (awaited, at + 1);
                if input.get(at).copied().is_some_and(is_space) {
                    at = self.skip_spaces(input, copied..at);
                    copied = at;
                }
                if input.get(at) == Some(&b'"') {
                    expect = self.begin_text(self.text.len() + at - copied, after_it);
                    at += 1;
                }
            }
            let Some(&byte) = input.get(at) else { break Stop::More };
            let position = self.text.len() + at - copied;
            expect = match (expect, byte) {
                (Key | KeyOrEnd, b'"') => self.begin_text(position, Colon),
                (Value | ValueOrEnd, b'"') => self.begin_text(position, CommaOrEnd),
                (Text, b'\\') => {
                    self.last_node().escaped = true;
                    Escape
                }
                (Escape, b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't') => Text,
                (Escape, b'u') => Hex(4),
                (Hex(1), _) if byte.is_ascii_hexdigit() => Text,
                (Hex(left), _) if byte.is_ascii_hexdigit() => Hex(left - 1),
                (Text | Escape | Hex(_), _) => break Stop::Invalid,
                (Word, _) => {
                    at += input[at..].iter().take_while(|&&byte| is_word_byte(byte)).count();
                    if at == input.len() {
                        break Stop::More;
                    }
                    self.text.extend_from_slice(&input[copied..at]);
                    copied = at;
                    if !self.end_word() {
                        break Stop::Invalid;
                    }
                    expect = CommaOrEnd;
                    continue;
                }
                (_, b' ' | b'\n' | b'\t' | b'\r') => {
                    at = self.skip_spaces(input, copied..at);
                    copied = at;
                    continue;
                }
                (Colon, b':') => Value,
                (CommaOrEnd, b',') if self.inside() == Some(Kind::Object) => Key,
                (CommaOrEnd, b',') => Value,
                (Value | ValueOrEnd, b'{' | b'[') if self.open.len() == limits::JSON_DEPTH => {
                    break Stop::TooDeep;
                }
                (Value | ValueOrEnd, b'{') => self.begin_container(Kind::Object, position, KeyOrEnd),
                (Value | ValueOrEnd, b'[') => self.begin_container(Kind::Array, position, ValueOrEnd),
                (KeyOrEnd | ValueOrEnd | CommaOrEnd, b'}' | b']') if self.is_ended_by(byte) => {
                    self.end_container(position + 1);
                    if self.open.is_empty() {
                        at += 1;
                        break Stop::Done;
                    }
                    CommaOrEnd
                }
                (Value | ValueOrEnd, b'-' | b'0'..=b'9' | b't' | b'f' | b'n') => {
                    self.begin(Kind::Number, position);
                    Word
                }
                _ => break Stop::Invalid,
            };
            at += 1;
        };
        self.text.extend_from_slice(&input[copied..at]);
        self.expect = expect;
        (at, stop)
    }

    /// Copies the stretch that ends at a space, and returns where the next one starts.
    #[inline]
    fn skip_spaces(&mut self, input: &[u8], stretch: Range<usize>) -> usize {
        let spaces = input[stretch.end + 1..].iter().take_while(|&&byte| is_space(byte)).count();
        self.text.extend_from_slice(&input[stretch.clone()]);
        stretch.end + 1 + spaces
    }

    fn begin(&mut self, kind: Kind, start: usize) {
        self.nodes.push(Node { kind, escaped: false, start: start as u32, end: 0, descendants: 0 });
    }

    fn begin_text(&mut self, start: usize, then: Expect) -> Expect {
        self.begin(Kind::String, start);
        self.after_text = then;
        Expect::Text
    }

    fn begin_container(&mut self, kind: Kind, start: usize, first: Expect) -> Expect {
        self.open.push(self.nodes.len());
        self.begin(kind, start);
        first
    }

    fn end_container(&mut self, end: usize) {
        let Some(index) = self.open.pop() else { return };
        self.nodes[index].descendants = (self.nodes.len() - index - 1) as u32;
        self.nodes[index].end = end as u32;
        self.last_closed = index;
    }

    fn end_word(&mut self) -> bool {
        let start = self.last_node().start as usize;
        let Some(kind) = word_kind(&self.text[start..]) else { return false };
        let end = self.text.len() as u32;
        let node = self.last_node();
        (node.kind, node.end) = (kind, end);
        true
    }

    fn last_node(&mut self) -> &mut Node {
        let last = self.nodes.len() - 1;
        &mut self.nodes[last]
    }

    fn inside(&self) -> Option<Kind> {
        self.open.last().map(|&index| self.nodes[index].kind)
    }

    fn is_ended_by(&self, bracket: u8) -> bool {
        self.inside() == Some(if bracket == b'}' { Kind::Object } else { Kind::Array })
    }

    /// The finished value, unless its bytes are not UTF-8.
    pub fn value(&self) -> Option<Value<'_>> {
        Some(Value { text: str::from_utf8(&self.text).ok()?, nodes: &self.nodes })
    }

    pub(super) fn into_document(self) -> Option<Document> {
        Some(Document { text: String::from_utf8(self.text).ok()?, nodes: self.nodes })
    }
}

/// What the scanner asks about an unfinished object, to tell its own lines from other text.
impl Parser {
    /// What has been taken so far, without whitespace.
    pub fn text(&self) -> &[u8] {
        &self.text
    }

    /// Whether a token may start with this byte now.
    pub fn accepts(&self, byte: u8) -> bool {
        use Expect::*;
        match (self.expect, byte) {
            (KeyOrEnd | ValueOrEnd | CommaOrEnd, b'}' | b']') => self.is_ended_by(byte),
            (Value | ValueOrEnd, b'"' | b'{' | b'[' | b'-' | b'0'..=b'9' | b't' | b'f' | b'n') => true,
            (Key | KeyOrEnd, b'"') | (Colon, b':') | (CommaOrEnd, b',') => true,
            _ => false,
        }
    }

    /// The outermost object's first key, once its colon has been read.
    pub fn first_key(&self) -> Option<&[u8]> {
        let has_colon = self.nodes.len() > 2 || self.expect == Expect::Value;
        self.key_after(0).filter(|_| has_colon)
    }

    fn key_after(&self, object: usize) -> Option<&[u8]> {
        let key = self.nodes.get(object + 1)?;
        self.text.get(key.start as usize..key.end as usize)
    }

    /// Whether this node is an object that starts with the same key as the outermost one.
    fn is_twin(&self, index: usize) -> bool {
        let node = self.nodes[index];
        node.kind == Kind::Object && node.descendants > 0 && self.key_after(index) == self.key_after(0)
    }

    /// Whether any inner object starts with the same key as the outermost one.
    pub fn has_twin(&self) -> bool {
        (1..self.nodes.len()).any(|index| self.is_twin(index))
    }

    /// The inner object with which the text ends, and whether it starts with the outermost one's key.
    pub fn last_object(&self) -> Option<(Range<usize>, bool)> {
        let node = self.nodes.get(self.last_closed)?;
        let span = node.start as usize..node.end as usize;
        (node.kind == Kind::Object && span.end == self.text.len())
            .then(|| (span, self.is_twin(self.last_closed)))
    }

    /// Where the string starts in which, or with which, the text ends.
    pub fn last_string(&self) -> Option<usize> {
        let node = self.nodes.last().filter(|node| node.kind == Kind::String)?;
        (node.end == 0 || node.end as usize == self.text.len()).then_some(node.start as usize)
    }

    /// The containers that have begun and not ended, outermost first.
    pub fn unclosed(&self) -> impl Iterator<Item = Kind> {
        self.open.iter().map(|&index| self.nodes[index].kind)
    }

    /// Bytes of memory held.
    pub fn capacity(&self) -> usize {
        self.text.capacity() + self.nodes.capacity() * size_of::<Node>()
    }
}

fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\n' | b'\t' | b'\r')
}

pub fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.')
}

/// The kind of an unquoted value, if it is one.
pub fn word_kind(word: &[u8]) -> Option<Kind> {
    match word {
        b"true" | b"false" => Some(Kind::Bool),
        b"null" => Some(Kind::Null),
        _ => after_number(word)?.is_empty().then_some(Kind::Number),
    }
}

fn after_number(word: &[u8]) -> Option<&[u8]> {
    fn after_digits(bytes: &[u8]) -> Option<&[u8]> {
        let count = bytes.iter().take_while(|byte| byte.is_ascii_digit()).count();
        (count > 0).then(|| &bytes[count..])
    }
    let unsigned = word.strip_prefix(b"-").unwrap_or(word);
    let mut rest = unsigned.strip_prefix(b"0").or_else(|| after_digits(unsigned))?;
    if let [b'.', fraction @ ..] = rest {
        rest = after_digits(fraction)?;
    }
    match rest {
        [b'e' | b'E', b'+' | b'-', exponent @ ..] | [b'e' | b'E', exponent @ ..] => after_digits(exponent),
        _ => Some(rest),
    }
}

/// How many bytes come before a quote, a backslash or a control character. Looks at eight at a time.
fn plain_text_len(bytes: &[u8]) -> usize {
    const ONES: u64 = u64::MAX / 0xFF;
    let below = |word: u64, limit: u8| word.wrapping_sub(ONES * u64::from(limit)) & !word;
    let equal = |word: u64, byte: u8| below(word ^ (ONES * u64::from(byte)), 1);

    let (words, tail) = bytes.as_chunks::<8>();
    for (index, word) in words.iter().enumerate() {
        let word = u64::from_le_bytes(*word);
        let special = (equal(word, b'"') | equal(word, b'\\') | below(word, b' ')) & (ONES << 7);
        if special != 0 {
            return index * 8 + special.trailing_zeros() as usize / 8;
        }
    }
    words.len() * 8 + tail.iter().take_while(|&&byte| !matches!(byte, b'"' | b'\\' | ..b' ')).count()
}
