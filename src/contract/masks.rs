//! What to show in place of an envelope's secrets. Checks judge the original and quote only through this.

use std::ops::Range;

use crate::json::{JsonKind, Value};

/// New text for some of a document's keys and values, in document order.
#[derive(Debug, Default)]
pub struct Masks(Vec<(Range<usize>, String)>);

impl Masks {
    pub fn replace(&mut self, value: Value, text: String) {
        self.0.push((value.span(), text));
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A string's or a number's text, as it may be shown.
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
        let (raw, base) = (envelope.raw(), envelope.span().start);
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

    /// Masks, in a line of text, the parts that were read from it.
    pub fn apply_to_line(&self, parts: Value, mut line: String) -> String {
        for (_, part) in parts.members() {
            if let Some((original, shown)) =
                part.as_str().zip(self.text(part)).filter(|(a, b)| a != b && !a.is_empty())
            {
                line = line.replace(original, shown);
            }
        }
        line
    }
}
