//! The replacement text for an envelope's secrets.
//!
//! Validation looks at the original envelope, because a masked value would fail its format. Any text that is
//! copied into a record or a finding must be read through [`Masks::text`], so that no secret escapes.

use std::ops::Range;

use crate::json::{JsonKind, Value};

/// The byte ranges of a document's masked keys and values, each with its replacement, in document order.
#[derive(Debug, Default)]
pub struct Masks(Vec<(Range<usize>, String)>);

impl Masks {
    /// Masks a key or a value. Calls must come in document order, since lookups use binary search.
    pub fn replace(&mut self, value: Value, text: String) {
        self.0.push((value.span(), text));
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The text of a string or a number, with secrets masked. `None` for other types.
    #[inline(always)]
    pub fn text<'a>(&'a self, value: Value<'a>) -> Option<&'a str> {
        if !self.is_empty()
            && let Some(replacement) = self.replacement(value)
        {
            return Some(replacement);
        }
        if value.kind() == JsonKind::Number { Some(value.raw()) } else { value.as_str() }
    }

    #[cold]
    fn replacement(&self, value: Value) -> Option<&str> {
        let index = self.0.binary_search_by_key(&value.span().start, |(span, _)| span.start).ok()?;
        Some(&self.0[index].1)
    }

    /// The masked envelope. What is not replaced stays as it was written.
    pub fn apply(&self, envelope: Value) -> String {
        let raw = envelope.raw();
        let base = envelope.span().start;
        let mut json = String::with_capacity(raw.len());
        let mut done = 0;
        for (span, text) in &self.0 {
            json.push_str(&raw[done..span.start - base]);
            json.push_str(&serde_json::Value::from(text.as_str()).to_string());
            done = span.end - base;
        }
        json.push_str(&raw[done..]);
        json
    }

    /// Where this position of the document is after [`Self::apply`], if no replacement before it needs escapes.
    pub fn moved(&self, position: usize) -> usize {
        let earlier = self.0.iter().take_while(|(span, _)| span.end <= position);
        earlier.fold(position, |moved, (span, text)| moved + text.len() + "\"\"".len() - span.len())
    }

    /// Masks a line that matched a text shape. `parts` is the object that `Contract::read_text` made from it.
    pub fn apply_to_line(&self, parts: Value, mut line: String) -> String {
        for (_, part) in parts.members() {
            if let Some(original) = part.as_str()
                && let Some(masked) = self.text(part)
                && original != masked
                && !original.is_empty()
            {
                line = line.replace(original, masked);
            }
        }
        line
    }
}
