//! Parsed JSON as compact text and a flat list of nodes, so that reading an envelope allocates nothing.

mod escape;
mod parser;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::ops::Range;

pub use escape::{unescape, unescape_into};
pub use parser::{Parser, Stop, is_word_byte, word_kind};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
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
    kind: Kind,
    /// A string that holds a backslash.
    escaped: bool,
    start: u32,
    end: u32,
    /// How many nodes lie inside this one.
    descendants: u32,
}

/// A JSON value that owns its text.
#[derive(Debug)]
pub struct Document {
    text: String,
    nodes: Vec<Node>,
}

impl Document {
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
        Value { text: &self.text, nodes: &self.nodes }
    }
}

/// A view of one value in a document.
#[derive(Clone, Copy, Debug)]
pub struct Value<'a> {
    text: &'a str,
    /// This value's node, then those inside it.
    nodes: &'a [Node],
}

impl<'a> Value<'a> {
    pub fn kind(self) -> Kind {
        self.nodes[0].kind
    }

    /// Where the value stands in its document's compact text, quotes included.
    pub fn span(self) -> Range<usize> {
        self.nodes[0].start as usize..self.nodes[0].end as usize
    }

    /// The value as compact JSON, with its escapes and numbers as they were written.
    pub fn raw(self) -> &'a str {
        &self.text[self.span()]
    }

    /// A string's text; borrowed unless it has escapes.
    #[inline(always)]
    pub fn as_str(self) -> Option<Cow<'a, str>> {
        let node = self.nodes[0];
        (node.kind == Kind::String).then(|| {
            let inner = &self.text[node.start as usize + 1..node.end as usize - 1];
            if node.escaped { Cow::Owned(unescape(inner)) } else { Cow::Borrowed(inner) }
        })
    }

    pub fn as_bool(self) -> Option<bool> {
        (self.kind() == Kind::Bool).then(|| self.span().len() == "true".len())
    }

    pub fn as_i64(self) -> Option<i64> {
        self.raw().parse().ok()
    }

    /// An array's items; nothing for any other value.
    pub fn items(self) -> impl Iterator<Item = Value<'a>> {
        let mut rest = self.inside(Kind::Array);
        std::iter::from_fn(move || {
            let nodes = rest.split_off(..=rest.first()?.descendants as usize)?;
            Some(Value { nodes, ..self })
        })
    }

    /// An object's keys and values, repeated keys included; nothing for any other value.
    pub fn members(self) -> impl Iterator<Item = (Value<'a>, Value<'a>)> {
        let mut rest = self.inside(Kind::Object);
        std::iter::from_fn(move || {
            let [key, value, ..] = rest else { return None };
            let nodes;
            (nodes, rest) = rest[1..].split_at(1 + value.descendants as usize);
            Some((Value { nodes: std::slice::from_ref(key), ..self }, Value { nodes, ..self }))
        })
    }

    /// The first member with this key.
    #[inline]
    pub fn get(self, key: &str) -> Option<Value<'a>> {
        self.members().find(|(name, _)| name.reads(key)).map(|(_, value)| value)
    }

    /// Whether this string has this text. Most keys are told apart by their length alone.
    #[inline]
    pub fn reads(self, text: &str) -> bool {
        let Node { start, end, escaped, .. } = self.nodes[0];
        let written = &self.text.as_bytes()[start as usize + 1..end as usize - 1];
        if escaped { self.reads_unescaped(text) } else { written == text.as_bytes() }
    }

    #[cold]
    fn reads_unescaped(self, text: &str) -> bool {
        self.as_str().is_some_and(|own| own == text)
    }

    fn inside(self, kind: Kind) -> &'a [Node] {
        if self.kind() == kind { &self.nodes[1..] } else { &[] }
    }
}
