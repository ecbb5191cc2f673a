//! Parsed JSON as compact text and a flat list of nodes, so that reading an envelope allocates nothing.

mod escape;
mod keys;
mod parser;
#[cfg(test)]
mod tests;
mod tokens;

use std::borrow::Cow;
use std::cell::OnceCell;
use std::fmt;
use std::ops::Range;

pub use escape::{unescape, unescape_into};
pub use keys::KeyTable;
pub use parser::{Parser, Stop};
pub use tokens::{is_word_byte, word_kind};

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

/// One value or key, in document order. An object's children are its keys and values by turns.
#[derive(Clone, Copy, Debug)]
struct Node {
    kind: JsonKind,
    /// A string that holds a backslash.
    escaped: bool,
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
    /// The strings that have escapes, by their nodes' indexes. Decoded when the first is asked for.
    decoded: OnceCell<Vec<(usize, String)>>,
}

impl<'a> Document<'a> {
    fn new(text: impl Into<Cow<'a, str>>, nodes: impl Into<Cow<'a, [Node]>>) -> Self {
        Self { text: text.into(), nodes: nodes.into(), decoded: OnceCell::new() }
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

    #[cold]
    fn decoded(&self, index: usize) -> &str {
        let decoded = self.decoded.get_or_init(|| {
            let escaped = self.nodes.iter().enumerate().filter(|(_, node)| node.escaped);
            escaped.map(|(index, node)| (index, unescape(&self.text[node.inner()]))).collect()
        });
        &decoded[decoded.partition_point(|&(own, _)| own < index)].1
    }
}

/// A view of one value in a document. It is two words, so that it travels in registers.
#[derive(Clone, Copy)]
pub struct Value<'a> {
    document: &'a Document<'a>,
    /// Of its node.
    index: usize,
}

/// Where a value stands in the structure of one that holds it.
#[derive(Clone, Copy, Debug)]
pub struct Slot(u32);

impl<'a> Value<'a> {
    fn node(self) -> &'a Node {
        &self.document.nodes[self.index]
    }

    pub fn kind(self) -> JsonKind {
        self.node().kind
    }

    /// Where the value stands in its document's compact text, quotes included.
    #[inline(always)]
    pub fn span(self) -> Range<usize> {
        self.node().span()
    }

    /// The value as compact JSON, with its escapes and numbers as they were written.
    #[inline(always)]
    pub fn raw(self) -> &'a str {
        &self.document.text[self.span()]
    }

    /// What stands between a string's quotes, with its escapes as they were written.
    #[inline]
    fn written(self) -> &'a [u8] {
        &self.document.text.as_bytes()[self.node().inner()]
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

    /// Whether a number is written with no fraction and no exponent.
    pub fn is_integer(self) -> bool {
        self.raw().bytes().all(|byte| byte.is_ascii_digit() || byte == b'-')
    }

    pub fn as_i64(self) -> Option<i64> {
        self.raw().parse().ok()
    }

    /// An array's items; nothing for any other value.
    pub fn items(self) -> impl Iterator<Item = Value<'a>> {
        let mut rest = self.inside(JsonKind::Array);
        std::iter::from_fn(move || {
            let item = Value { index: rest.next()?, ..self };
            rest.start += item.node().descendants as usize;
            Some(item)
        })
    }

    /// An object's keys and values, repeated keys included; nothing for any other value.
    #[inline]
    pub fn members(self) -> impl Iterator<Item = (Value<'a>, Value<'a>)> {
        let mut rest = self.inside(JsonKind::Object);
        std::iter::from_fn(move || {
            let key = Value { index: rest.next()?, ..self };
            let value = Value { index: key.index + 1, ..self };
            rest.start += 1 + value.node().descendants as usize;
            Some((key, value))
        })
    }

    /// The first member with this key.
    pub fn get(self, key: &str) -> Option<Value<'a>> {
        self.members().find(|(name, _)| name.reads(key)).map(|(_, value)| value)
    }

    /// Whether this string has this text. Most keys are told apart by their length alone.
    #[inline(always)]
    pub fn reads(self, text: &str) -> bool {
        let node = self.node();
        if node.escaped {
            return self.reads_decoded(text);
        }
        (node.end - node.start) as usize == text.len() + 2 && is_same(self.written(), text.as_bytes())
    }

    #[cold]
    fn reads_decoded(self, text: &str) -> bool {
        self.document.decoded(self.index) == text
    }

    pub fn slot_in(self, outer: Value) -> Slot {
        Slot((self.index - outer.index) as u32)
    }

    /// The value in a slot that was taken in this one, or in another of the same structure.
    pub fn at(self, slot: Slot) -> Value<'a> {
        Value { index: self.index + slot.0 as usize, ..self }
    }

    /// The indexes of the nodes inside this one, if it is of this kind.
    fn inside(self, kind: JsonKind) -> Range<usize> {
        let count = if self.kind() == kind { self.node().descendants as usize } else { 0 };
        self.index + 1..self.index + 1 + count
    }
}

impl fmt::Debug for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.raw())
    }
}
