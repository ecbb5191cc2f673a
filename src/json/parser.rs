//! A push parser that validates JSON, drops its white space and lists its nodes, all in one pass.
//!
//! The state is what the parser expects next. White space is skipped between tokens.
//!
//! | State | Input | Next state |
//! | --- | --- | --- |
//! | `Value`, `ValueOrEnd` | `{`, `[`, `"`, the start of a word | `KeyOrEnd`, `ValueOrEnd`, `Text`, `Word` |
//! | `Key`, `KeyOrEnd` | `"` | `Text` |
//! | `Text` | `"` | `Colon` after a key, or else `CommaOrEnd` |
//! | `Text` | `\` | `Escape`, then `Hex` if `u` follows, then `Text` again |
//! | `Word` | Any byte that no word has | `CommaOrEnd`, which reads that byte again |
//! | `Colon` | `:` | `Value` |
//! | `CommaOrEnd` | `,` | `Key` in an object, `Value` in an array |
//! | `KeyOrEnd`, `ValueOrEnd`, `CommaOrEnd` | The matching `}` or `]` | `CommaOrEnd`, or done |

use std::ops::Range;

use super::tokens::{end_of_plain_text, end_of_spaces, is_space, is_word_byte, leading_word, word_kind};
use super::{Document, JsonKind, Node};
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

/// A chunk of input. To avoid copying single bytes, `bytes[copied..at]` has been parsed but is not yet
/// appended to the parser's text.
struct Input<'a> {
    bytes: &'a [u8],
    at: usize,
    copied: usize,
}

impl Input<'_> {
    fn peek(&self) -> Option<u8> {
        self.bytes.get(self.at).copied()
    }

    fn take(&mut self, byte: u8) -> bool {
        let is_next = self.peek() == Some(byte);
        self.at += usize::from(is_next);
        is_next
    }

    /// The end of the next token, if it is a whole string with no escapes.
    #[inline(always)]
    fn plain_string(&self) -> Option<usize> {
        if self.peek() != Some(b'"') {
            return None;
        }
        let quote = end_of_plain_text(self.bytes, self.at + 1);
        (self.bytes.get(quote) == Some(&b'"')).then_some(quote + 1)
    }

    /// The kind and the end of the next token, if it is a word that is known to end within this chunk.
    #[inline(always)]
    fn whole_word(&self) -> Option<(JsonKind, usize)> {
        let (kind, length) = leading_word(&self.bytes[self.at..])?;
        let end = self.at + length;
        let next = *self.bytes.get(end)?;
        (!is_word_byte(next)).then_some((kind, end))
    }
}

/// Reads one object or array from any number of chunks, and stops at the same byte however they are cut.
#[derive(Debug, Default)]
pub struct Parser {
    /// The compact text so far.
    text: Vec<u8>,
    nodes: Vec<Node>,
    /// The nodes of the containers that have not ended, outermost first.
    open: Vec<usize>,
    expect: Expect,
    /// What follows the string that is being read.
    after_text: Expect,
    /// The node of the container that ended last, or 0 if none has.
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

    /// Returns how many bytes it consumed. After any stop but `More`, the parser must be reset.
    pub fn push(&mut self, mut input: &[u8]) -> (usize, Stop) {
        let mut consumed = 0;
        loop {
            let room = limits::ENVELOPE_BYTES - self.text.len();
            if room == 0 && !input.is_empty() {
                return (consumed, Stop::Oversize);
            }
            let (count, stop) = self.run(&input[..input.len().min(room)]);
            consumed += count;
            input = &input[count..];
            if stop != Stop::More || input.is_empty() {
                return (consumed, stop);
            }
        }
    }

    fn run(&mut self, bytes: &[u8]) -> (usize, Stop) {
        use Expect::*;
        let mut input = Input { bytes, at: 0, copied: 0 };
        let mut expect = self.expect;
        let stop = loop {
            match expect {
                Key | KeyOrEnd => expect = self.plain_members(&mut input, expect),
                Text => input.at = end_of_plain_text(bytes, input.at),
                _ => {}
            }
            let Some(byte) = input.peek() else { break Stop::More };
            let position = self.position(&input);
            expect = match (expect, byte) {
                (Key | KeyOrEnd, b'"') => self.begin_text(position, Colon),
                (Value | ValueOrEnd, b'"') => self.begin_text(position, CommaOrEnd),
                (Text, b'"') => {
                    self.last_node().end = position as u32 + 1;
                    self.after_text
                }
                (Text, b'\\') => {
                    self.last_node().escaped = true;
                    Escape
                }
                (Escape, b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't') => Text,
                (Escape, b'u') => Hex(4),
                (Hex(1), _) if byte.is_ascii_hexdigit() => Text,
                (Hex(left), _) if byte.is_ascii_hexdigit() => Hex(left - 1),
                (Text | Escape | Hex(_), _) => break Stop::Invalid,
                (Word, _) if is_word_byte(byte) => Word,
                (Word, _) => {
                    self.copy(&mut input);
                    if !self.end_word() {
                        break Stop::Invalid;
                    }
                    expect = CommaOrEnd;
                    continue;
                }
                (_, b' ' | b'\n' | b'\t' | b'\r') => {
                    self.skip_spaces(&mut input);
                    continue;
                }
                (Colon, b':') => Value,
                (CommaOrEnd, b',') if self.innermost_kind() == Some(JsonKind::Object) => Key,
                (CommaOrEnd, b',') => Value,
                (Value | ValueOrEnd, b'{' | b'[') if self.open.len() == limits::JSON_DEPTH => {
                    break Stop::TooDeep;
                }
                (Value | ValueOrEnd, b'{') => self.begin_container(JsonKind::Object, position, KeyOrEnd),
                (Value | ValueOrEnd, b'[') => self.begin_container(JsonKind::Array, position, ValueOrEnd),
                (KeyOrEnd | ValueOrEnd | CommaOrEnd, b'}' | b']') if self.is_ended_by(byte) => {
                    self.end_container(position + 1);
                    if self.open.is_empty() {
                        input.at += 1;
                        break Stop::Done;
                    }
                    CommaOrEnd
                }
                (Value | ValueOrEnd, b'-' | b'0'..=b'9' | b't' | b'f' | b'n') => {
                    self.begin(JsonKind::Number, position);
                    Word
                }
                _ => break Stop::Invalid,
            };
            input.at += 1;
        };
        self.copy(&mut input);
        self.expect = expect;
        (input.at, stop)
    }

    /// A fast path for members that have no escapes and are whole in this chunk, which is nearly all of an
    /// envelope. It leaves the first token that is anything else to `run`, and returns what is expected there.
    #[inline(always)]
    fn plain_members(&mut self, input: &mut Input, mut expect: Expect) -> Expect {
        loop {
            self.skip_spaces(input);
            let Some(end) = input.plain_string() else { return expect };
            self.add(JsonKind::String, input, end);
            if !input.take(b':') {
                return Expect::Colon;
            }
            self.skip_spaces(input);
            if let Some(end) = input.plain_string() {
                self.add(JsonKind::String, input, end);
            } else if let Some((kind, end)) = input.whole_word() {
                self.add(kind, input, end);
            } else {
                return Expect::Value;
            }
            if !input.take(b',') {
                return Expect::CommaOrEnd;
            }
            expect = Expect::Key;
        }
    }

    /// Takes the input up to `end` as one value.
    #[inline(always)]
    fn add(&mut self, kind: JsonKind, input: &mut Input, end: usize) {
        let start = self.position(input) as u32;
        input.at = end;
        let end = self.position(input) as u32;
        self.nodes.push(Node { kind, escaped: false, start, end, descendants: 0 });
    }

    /// Where in the text the next byte of input would go.
    fn position(&self, input: &Input) -> usize {
        self.text.len() + input.at - input.copied
    }

    #[inline(always)]
    fn skip_spaces(&mut self, input: &mut Input) {
        if input.peek().is_some_and(is_space) {
            self.copy(input);
            input.at = end_of_spaces(input.bytes, input.at);
            input.copied = input.at;
        }
    }

    #[inline(always)]
    fn copy(&mut self, input: &mut Input) {
        self.text.extend_from_slice(&input.bytes[input.copied..input.at]);
        input.copied = input.at;
    }

    fn begin(&mut self, kind: JsonKind, start: usize) {
        self.nodes.push(Node { kind, escaped: false, start: start as u32, end: 0, descendants: 0 });
    }

    fn begin_text(&mut self, start: usize, then: Expect) -> Expect {
        self.begin(JsonKind::String, start);
        self.after_text = then;
        Expect::Text
    }

    fn begin_container(&mut self, kind: JsonKind, start: usize, first: Expect) -> Expect {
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
        node.kind = kind;
        node.end = end;
        true
    }

    fn last_node(&mut self) -> &mut Node {
        let last = self.nodes.len() - 1;
        &mut self.nodes[last]
    }

    fn innermost_kind(&self) -> Option<JsonKind> {
        self.open.last().map(|&index| self.nodes[index].kind)
    }

    fn is_ended_by(&self, bracket: u8) -> bool {
        self.innermost_kind() == Some(if bracket == b'}' { JsonKind::Object } else { JsonKind::Array })
    }

    /// The finished value, unless its bytes are not UTF-8.
    pub fn document(&self) -> Option<Document<'_>> {
        Some(Document::new(simdutf8::basic::from_utf8(&self.text).ok()?, &self.nodes))
    }

    pub(super) fn into_document<'a>(self) -> Option<Document<'a>> {
        Some(Document::new(String::from_utf8(self.text).ok()?, self.nodes))
    }
}

/// An object inside the one that is being parsed.
pub struct InnerObject {
    /// Where it is in the parser's text.
    pub span: Range<usize>,
    /// Whether it starts with the same key as the outermost object.
    pub has_same_first_key: bool,
}

/// Facts about an unfinished object, by which the scanner separates the object's lines from other text.
impl Parser {
    /// The compact text so far.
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
        if has_colon { self.first_key_of(0) } else { None }
    }

    fn first_key_of(&self, object: usize) -> Option<&[u8]> {
        let key = self.nodes.get(object + 1)?;
        self.text.get(key.start as usize..key.end as usize)
    }

    /// Whether this node is an object that starts with the same key as the outermost one.
    fn has_same_first_key(&self, index: usize) -> bool {
        let node = self.nodes[index];
        node.kind == JsonKind::Object
            && node.descendants > 0
            && self.first_key_of(index) == self.first_key_of(0)
    }

    /// Whether any inner object starts with the same key as the outermost one.
    pub fn has_inner_object_with_same_first_key(&self) -> bool {
        (1..self.nodes.len()).any(|index| self.has_same_first_key(index))
    }

    /// The inner object with which the text ends, if it ends with one.
    pub fn last_inner_object(&self) -> Option<InnerObject> {
        let node = self.nodes.get(self.last_closed)?;
        let span = node.span();
        if node.kind != JsonKind::Object || span.end != self.text.len() {
            return None;
        }
        Some(InnerObject { span, has_same_first_key: self.has_same_first_key(self.last_closed) })
    }

    /// Where the last string starts, if the text ends inside it or right after it.
    pub fn last_string(&self) -> Option<usize> {
        let node = self.nodes.last().filter(|node| node.kind == JsonKind::String)?;
        (node.end == 0 || node.end as usize == self.text.len()).then_some(node.start as usize)
    }

    /// The containers that have begun and not ended, outermost first.
    pub fn unclosed(&self) -> impl Iterator<Item = JsonKind> {
        self.open.iter().map(|&index| self.nodes[index].kind)
    }

    /// How many bytes its buffers have allocated.
    pub fn capacity(&self) -> usize {
        self.text.capacity() + self.nodes.capacity() * size_of::<Node>()
    }
}
