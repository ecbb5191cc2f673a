//! Parsed JSON, stored as compact text and a flat list of nodes, so that reading an envelope allocates nothing.
//!
//! *Compact* text has no white space between its tokens. Everything else stays as it was written: the order of
//! keys, repeated keys, escapes and the spelling of numbers. Each key and value has a node, in document order:
//!
//! ```text
//! text           {"a":[1,2],"b":null}
//! nodes          object  "a"  array  1  2  "b"  null
//! descendants    6       0    2      0  0  0    0
//! ```

mod escape;
mod keys;
pub mod literal;
mod parser;
#[cfg(test)]
mod tests;
mod tokens;

use std::borrow::Cow;
use std::cell::OnceCell;
use std::fmt;
use std::ops::Range;

pub use escape::{unescape, unescape_into};
pub use keys::{KeyFilter, KeyTable};
pub use parser::{Parser, Stop};
pub use tokens::{NON_NUMBERS, is_word_byte, word_kind};

use crate::simd::is_same;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JsonKind {
    Null,
    Bool,
    Number,
    String,
    Array,
    Object,
}

/// One value or key. An object's children alternate between keys and values.
#[derive(Clone, Copy, Debug)]
struct Node {
    kind: JsonKind,
    /// Whether this is a string that holds a backslash.
    escaped: bool,
    /// `start..end` is its span in the compact text. `end` is 0 until the parser has seen the end.
    start: u32,
    end: u32,
    /// How many nodes lie inside this one.
    descendants: u32,
}

impl Node {
    fn span(&self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    /// A string's span without its quotes.
    fn inner(&self) -> Range<usize> {
        self.start as usize + 1..self.end as usize - 1
    }
}

/// One JSON object or array, which owns its text or borrows it from a [`Parser`].
#[derive(Debug)]
pub struct Document<'a> {
    text: Cow<'a, str>,
    nodes: Cow<'a, [Node]>,
    /// The decoded strings that have escapes, sorted by node index. All are decoded when the first is needed.
    decoded: OnceCell<Vec<(usize, String)>>,
    /// The keys of all its objects, once they are asked for.
    keys: OnceCell<KeyFilter>,
}

impl<'a> Document<'a> {
    fn new(text: impl Into<Cow<'a, str>>, nodes: impl Into<Cow<'a, [Node]>>) -> Self {
        Self { text: text.into(), nodes: nodes.into(), decoded: OnceCell::new(), keys: OnceCell::new() }
    }

    /// `None` unless `json` is exactly one JSON object or array within the limits.
    pub fn parse(json: &str) -> Option<Self> {
        let json = json.trim_ascii();
        if !json.starts_with(['{', '[']) {
            return None;
        }
        let mut parser = Parser::default();
        if parser.push(json.as_bytes()) != (json.len(), Stop::Done) {
            return None;
        }
        parser.into_document()
    }

    pub fn root(&self) -> Value<'_> {
        Value { document: self, index: 0 }
    }

    fn collect_keys(&self) -> KeyFilter {
        let mut keys = KeyFilter::default();
        for node in self.nodes.iter().filter(|node| node.kind == JsonKind::String) {
            // In compact text, the strings that a colon follows are the keys.
            match self.text.as_bytes().get(node.start as usize..=node.end as usize) {
                Some([.., b':']) if node.escaped => return KeyFilter::ALL,
                Some([_, key @ .., _, b':']) => keys.add(key),
                _ => {}
            }
        }
        keys
    }

    #[cold]
    fn decoded(&self, index: usize) -> &str {
        let decoded = self.decoded.get_or_init(|| {
            let escaped = self.nodes.iter().enumerate().filter(|(_, node)| node.escaped);
            escaped.map(|(index, node)| (index, unescape(&self.text[node.inner()]))).collect()
        });
        let position = decoded.partition_point(|&(node_index, _)| node_index < index);
        &decoded[position].1
    }
}

/// A view of one value in a document. It is only two machine words, so it is passed in registers.
#[derive(Clone, Copy)]
pub struct Value<'a> {
    document: &'a Document<'a>,
    /// The index of its node.
    index: usize,
}

/// The position of a value inside an outer one, as a count of nodes. It is valid in any value of the same structure.
#[derive(Clone, Copy, Debug)]
pub struct Slot(u32);

impl<'a> Value<'a> {
    fn node(self) -> &'a Node {
        &self.document.nodes[self.index]
    }

    pub fn kind(self) -> JsonKind {
        self.node().kind
    }

    /// Where the value is in its document's compact text, quotes included.
    #[inline(always)]
    pub fn span(self) -> Range<usize> {
        self.node().span()
    }

    /// The value as compact JSON, with its escapes and numbers as they were written.
    #[inline(always)]
    pub fn raw(self) -> &'a str {
        &self.document.text[self.span()]
    }

    /// The bytes between a string's quotes, with their escapes as they were written.
    #[inline]
    fn escaped_bytes(self) -> &'a [u8] {
        &self.document.text.as_bytes()[self.node().inner()]
    }

    /// The text between a string's quotes, with its escapes as they were written.
    #[inline(always)]
    pub fn as_escaped_str(self) -> Option<&'a str> {
        match self.node() {
            node @ Node { kind: JsonKind::String, .. } => self.document.text.get(node.inner()),
            _ => None,
        }
    }

    pub fn has_escapes(self) -> bool {
        self.node().escaped
    }

    #[inline(always)]
    pub fn as_str(self) -> Option<&'a str> {
        match self.node() {
            Node { escaped: true, .. } => Some(self.document.decoded(self.index)),
            node @ Node { kind: JsonKind::String, .. } => self.document.text.get(node.inner()),
            _ => None,
        }
    }

    pub fn as_bool(self) -> Option<bool> {
        (self.kind() == JsonKind::Bool).then(|| self.span().len() == "true".len())
    }

    /// Whether a number is whole. As in JSON Schema, `1.0` and `1e3` are.
    pub fn is_integer(self) -> bool {
        let has_only_digits = self.raw().bytes().all(|byte| byte.is_ascii_digit() || byte == b'-');
        has_only_digits || self.raw().parse::<f64>().is_ok_and(|number| number.fract() == 0.0)
    }

    pub fn as_i64(self) -> Option<i64> {
        whole_number(self.raw())
    }

    /// An array's items; nothing for any other value.
    pub fn items(self) -> impl Iterator<Item = Value<'a>> {
        let mut rest = self.descendants(JsonKind::Array);
        std::iter::from_fn(move || {
            let item = Value { index: rest.next()?, ..self };
            rest.start += item.node().descendants as usize;
            Some(item)
        })
    }

    /// An object's keys and values, repeated keys included; nothing for any other value.
    #[inline]
    pub fn members(self) -> impl Iterator<Item = (Value<'a>, Value<'a>)> {
        let mut rest = self.descendants(JsonKind::Object);
        std::iter::from_fn(move || {
            let key = Value { index: rest.next()?, ..self };
            let value = Value { index: key.index + 1, ..self };
            rest.start += 1 + value.node().descendants as usize;
            Some((key, value))
        })
    }

    /// The keys at any depth of the document that this value is in.
    #[inline]
    pub fn keys_of_document(self) -> KeyFilter {
        *self.document.keys.get_or_init(|| self.document.collect_keys())
    }

    /// The first member with this key.
    pub fn get(self, key: &str) -> Option<Value<'a>> {
        self.members().find(|(name, _)| name.equals_str(key)).map(|(_, value)| value)
    }

    /// Whether this string equals `text`. Most keys are ruled out by their length alone.
    #[inline(always)]
    pub fn equals_str(self, text: &str) -> bool {
        let node = self.node();
        if node.escaped {
            return self.decoded_equals(text);
        }
        (node.end - node.start) as usize == text.len() + 2 && is_same(self.escaped_bytes(), text.as_bytes())
    }

    #[cold]
    fn decoded_equals(self, text: &str) -> bool {
        self.document.decoded(self.index) == text
    }

    /// The position of this value inside `outer`, which must contain it.
    pub fn slot_in(self, outer: Value) -> Slot {
        Slot((self.index - outer.index) as u32)
    }

    /// The value at `slot`, which must have been taken in this value or in one of the same structure.
    pub fn at(self, slot: Slot) -> Value<'a> {
        Value { index: self.index + slot.0 as usize, ..self }
    }

    /// The indexes of the nodes inside this one, if it is of this kind.
    fn descendants(self, kind: JsonKind) -> Range<usize> {
        let count = if self.kind() == kind { self.node().descendants as usize } else { 0 };
        self.index + 1..self.index + 1 + count
    }
}

impl fmt::Debug for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.raw())
    }
}

/// The value of `404`, and also of `404.0` or `4.04e2`, as a producer that has only floats may write it.
pub fn whole_number(text: &str) -> Option<i64> {
    /// Above this, a float cannot hold every whole number.
    const LARGEST_EXACT: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
    if let Ok(number) = text.parse() {
        return Some(number);
    }
    let number: f64 = text.parse().ok()?;
    (number.fract() == 0.0 && number.abs() <= LARGEST_EXACT).then_some(number as i64)
}
