//! Writes the JSON for a literal. Whatever it is given, in any order, the result is valid once every bracket is closed.

use std::io::Write;

use super::ErrorHead;

/// How a container of a literal opens.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bracket {
    /// A dict, an object or a map. If its first item has no key, it is a set.
    Brace,
    Square,
    /// A tuple, or the arguments of `HTTPHeaderDict({...})`. One item with no comma stands for itself.
    Round,
    /// The arguments of `Usage(tokens=12)`, which become members.
    Keywords,
}

#[derive(Debug)]
struct Container {
    bracket: Bracket,
    /// Where its opening bracket is in the JSON.
    start: usize,
    is_array: bool,
    items: usize,
    has_separator: bool,
    /// The error whose members these are. Its name and message are added at the end, unless the members have them.
    error: Option<ErrorHead>,
    has_name: bool,
    has_message: bool,
}

#[derive(Debug, Default)]
pub struct JsonWriter {
    json: Vec<u8>,
    open: Vec<Container>,
    /// The key of the next value. It is written with that value, because some values are left out.
    key: Option<Vec<u8>>,
}

impl JsonWriter {
    pub fn json(&self) -> &[u8] {
        &self.json
    }

    pub fn depth(&self) -> usize {
        self.open.len()
    }

    pub fn is_in_list(&self) -> bool {
        self.open.last().is_some_and(|container| container.is_array)
    }

    pub fn is_in_parentheses(&self) -> bool {
        self.open.last().is_some_and(|it| matches!(it.bracket, Bracket::Round | Bracket::Keywords))
    }

    /// Whether the innermost container is an object that already has a member.
    pub fn has_members(&self) -> bool {
        self.open.last().is_some_and(|it| it.bracket == Bracket::Brace && !it.is_array && it.items > 0)
    }

    pub fn set_key(&mut self, key: Vec<u8>) {
        self.key = Some(key);
    }

    pub fn forget_key(&mut self) {
        self.key = None;
    }

    pub fn note_separator(&mut self) {
        if let Some(container) = self.open.last_mut() {
            container.has_separator = true;
        }
    }

    pub fn word(&mut self, json: &[u8]) {
        self.begin_value();
        self.json.extend_from_slice(json);
    }

    /// Does what `JSON.stringify` does with `undefined` and functions: leaves out a member, and keeps an item's place.
    pub fn no_value(&mut self) {
        if self.is_in_list() {
            self.word(b"null");
        }
        self.forget_key();
    }

    pub fn string(&mut self, text: &[u8]) {
        self.begin_value();
        self.json.push(b'"');
        write_rest_of_string(text, &mut self.json);
    }

    /// Adds to the string that was written last.
    pub fn extend_string(&mut self, text: &[u8]) {
        self.reopen_string();
        write_rest_of_string(text, &mut self.json);
    }

    /// Takes back the closing quote of the string that was written last.
    pub fn reopen_string(&mut self) {
        self.json.pop();
    }

    pub fn open(&mut self, bracket: Bracket, error: Option<ErrorHead>) {
        self.begin_value();
        let is_array = matches!(bracket, Bracket::Square | Bracket::Round);
        self.open.push(Container {
            bracket,
            start: self.json.len(),
            is_array,
            items: 0,
            has_separator: false,
            error,
            has_name: false,
            has_message: false,
        });
        self.json.push(if is_array { b'[' } else { b'{' });
    }

    /// Closes the innermost container. Returns false if `closing` is not its bracket.
    pub fn close(&mut self, closing: u8) -> bool {
        let Some(container) = self.open.last_mut() else { return false };
        let expected = match container.bracket {
            Bracket::Brace => b'}',
            Bracket::Square => b']',
            Bracket::Round | Bracket::Keywords => b')',
        };
        if closing != expected {
            return false;
        }
        let error = container.error.take();
        let needs_name = !container.is_array && !container.has_name;
        let needs_message = !container.is_array && !container.has_message;
        if let Some(error) = error {
            if needs_name {
                self.member(b"name", error.name());
            }
            if needs_message && !error.message().is_empty() {
                self.member(b"message", error.message());
            }
        }
        let Some(container) = self.open.pop() else { return false };
        if container.bracket == Bracket::Round && container.items == 1 && !container.has_separator {
            self.json.remove(container.start);
        } else {
            self.json.push(if container.is_array { b']' } else { b'}' });
        }
        true
    }

    fn member(&mut self, key: &[u8], text: &[u8]) {
        self.set_key(key.to_vec());
        self.string(text);
    }

    /// Writes the comma and the key that come before a value.
    fn begin_value(&mut self) {
        let key = self.key.take();
        let is_outermost = self.open.len() == 1;
        let Some(container) = self.open.last_mut() else { return };
        if container.items > 0 {
            self.json.push(b',');
        } else if key.is_none() && !is_outermost {
            container.is_array = true;
            self.json[container.start] = b'[';
        }
        container.items += 1;
        if container.is_array {
            // The key stays as an item of its own, since redaction recognises a secret by the name before it.
            if let Some(key) = key {
                container.items += 1;
                self.json.push(b'"');
                write_rest_of_string(&key, &mut self.json);
                self.json.push(b',');
            }
            return;
        }
        let key = key.unwrap_or_default();
        container.has_name |= key == b"name";
        container.has_message |= key == b"message";
        self.json.push(b'"');
        write_rest_of_string(&key, &mut self.json);
        self.json.push(b':');
    }
}

/// Writes `text` with JSON's escapes, and then a closing quote.
fn write_rest_of_string(text: &[u8], json: &mut Vec<u8>) {
    for &byte in text {
        match byte {
            b'"' | b'\\' => json.extend_from_slice(&[b'\\', byte]),
            b'\n' => json.extend_from_slice(b"\\n"),
            b'\r' => json.extend_from_slice(b"\\r"),
            b'\t' => json.extend_from_slice(b"\\t"),
            0x08 => json.extend_from_slice(b"\\b"),
            0x0C => json.extend_from_slice(b"\\f"),
            0..b' ' => write!(json, "\\u{byte:04x}").expect("a write to memory cannot fail"),
            _ => json.push(byte),
        }
    }
    json.push(b'"');
}
