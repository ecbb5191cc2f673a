//! Follows the structure of JSON a byte at a time, with a state small enough for a checkpoint.
//!
//! It checks only that each token may follow the one before. That is enough to notice where an export was cut
//! short and other text begins. The parser checks each item afterwards.

use serde::{Deserialize, Serialize};

use crate::json::{self, Document, NON_NUMBERS, Value};
use crate::scan::wrapper::KeyRoles;

/// What the previous byte was.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TokenState {
    /// An opening bracket, a comma or a colon, perhaps with white space after it.
    #[default]
    BeforeValue,
    InString,
    AfterBackslash,
    /// Part of a number, `true`, `false` or `null`.
    InWord,
    AfterValue,
}

/// What one byte is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TokenByte {
    Space,
    Open,
    Close,
    Comma,
    /// A colon, or part of a string or a word.
    Content,
    Invalid,
}

impl TokenState {
    pub fn step(&mut self, byte: u8) -> TokenByte {
        use TokenState::*;
        let (next, kind) = match (*self, byte) {
            (InString | AfterBackslash, b'\n') => (*self, TokenByte::Invalid),
            (InString, b'"') => (AfterValue, TokenByte::Content),
            (InString, b'\\') => (AfterBackslash, TokenByte::Content),
            (InString | AfterBackslash, _) | (BeforeValue, b'"') => (InString, TokenByte::Content),
            (InWord, b' ' | b'\t' | b'\r' | b'\n') => (AfterValue, TokenByte::Space),
            (_, b' ' | b'\t' | b'\r' | b'\n') => (*self, TokenByte::Space),
            (BeforeValue, b'{' | b'[') => (BeforeValue, TokenByte::Open),
            (_, b'}' | b']') => (AfterValue, TokenByte::Close),
            (InWord | AfterValue, b',') => (BeforeValue, TokenByte::Comma),
            (AfterValue, b':') => (BeforeValue, TokenByte::Content),
            (BeforeValue | InWord, _) if json::is_word_byte(byte) => (InWord, TokenByte::Content),
            _ => (*self, TokenByte::Invalid),
        };
        *self = next;
        kind
    }
}

/// Reads the start of a value as an export. Returns the members of its outermost object that come before its
/// first list of objects or arrays, as a JSON object. Returns `None` if it has no such list.
pub fn head_of_export(start: &[u8]) -> Option<Vec<u8>> {
    let mut state = TokenState::default();
    let mut depth = 0_usize;
    // Where the key of the outermost object's latest member ends.
    let mut colon = 0;
    let mut follows_array_start = false;
    for (at, &byte) in start.iter().enumerate() {
        let kind = state.step(byte);
        match kind {
            TokenByte::Invalid => return None,
            TokenByte::Space => continue,
            TokenByte::Open if follows_array_start && start.starts_with(b"[") => return Some(b"{}".to_vec()),
            TokenByte::Open if follows_array_start => return Some([&start[..colon], b":[]}"].concat()),
            TokenByte::Open => depth += 1,
            TokenByte::Close => depth = depth.saturating_sub(1),
            TokenByte::Content if depth == 1 && state == TokenState::BeforeValue => colon = at,
            TokenByte::Content | TokenByte::Comma => {}
        }
        follows_array_start = kind == TokenByte::Open && byte == b'[';
    }
    None
}

/// Whether broken JSON may be valid but for its [`NON_NUMBERS`].
pub fn may_have_non_number(text: &[u8]) -> bool {
    NON_NUMBERS.iter().any(|word| memchr::memmem::find(text, word.as_bytes()).is_some())
}

/// Parses JSON with `null` in place of each of its [`NON_NUMBERS`]. Returns `None` if it has another mistake.
pub fn parse_with_non_numbers(text: &str) -> Option<Document<'static>> {
    if !may_have_non_number(text.as_bytes()) {
        return None;
    }
    let mut state = TokenState::default();
    let mut json = String::new();
    let mut copied_to = 0;
    for (at, byte) in text.bytes().enumerate() {
        if state == TokenState::BeforeValue
            && let Some(word) =
                NON_NUMBERS.iter().find(|word| text.as_bytes()[at..].starts_with(word.as_bytes()))
        {
            json.extend([&text[copied_to..at], "null"]);
            copied_to = at + word.len();
        }
        if state.step(byte) == TokenByte::Invalid {
            return None;
        }
    }
    Document::parse(&(json + &text[copied_to..]))
}

/// Whether these members show that their object is a program's answer, and no export.
pub fn is_answer(members: Value) -> bool {
    KeyRoles::of(members).is_outcome
}
