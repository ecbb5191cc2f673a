//! Tells from one line of text whether it is a piece of an indented object.
//!
//! These tests only decide which lines are worth joining. The parser decides what the joined lines are.

use std::borrow::Cow;

use crate::scan::terminal::{TerminalPiece, TerminalState};

/// How a line that is only a closing brace ends inside a JSON string. The prefilter lets these through, because
/// a newest-first log starts each envelope with such a line.
pub const CLOSING_LITERALS: [&str; 4] = ["\"}\"", "\"}\\", " }\"", " }\\"];

/// Whether compact JSON may have a string in which a line ends with `{`, at any depth of escaping.
pub fn may_hold_opening_line(json: &[u8]) -> bool {
    memchr::memchr_iter(b'{', json).any(|brace| {
        let after_brace = json[brace + 1..].trim_ascii_start();
        let backslashes = after_brace.iter().take_while(|&&byte| byte == b'\\').count();
        match after_brace[backslashes..] {
            [b'"'] | [b'"', b',' | b'}' | b']', ..] => true,
            [b'n' | b'r' | b'u', ..] => backslashes > 0,
            _ => false,
        }
    })
}

/// Whether a JSON string, as it was written, may be the first line of an object in either order.
pub fn may_start_joining(string: &str) -> bool {
    if memchr::memchr2(b'{', b'}', string.as_bytes()).is_none() {
        return false;
    }
    may_hold_opening_line(string.as_bytes())
        || string.ends_with(",\"")
        || string.contains("\\u00")
        || CLOSING_LITERALS.iter().any(|literal| string.contains(literal))
}

pub fn without_colours(text: &str) -> Cow<'_, [u8]> {
    if !text.contains('\x1b') {
        return Cow::Borrowed(text.as_bytes());
    }
    let mut plain = Vec::new();
    let mut terminal = TerminalState::default();
    let mut rest = text.as_bytes();
    while let Some(piece) = terminal.next(&mut rest) {
        if let TerminalPiece::Text(text) = piece {
            plain.extend_from_slice(text);
        }
    }
    Cow::Owned(plain)
}

/// Whether a text ends inside an object that a later line can continue.
///
/// ```text
/// sync failed: {                 it does
/// {"ok": false,                  it does
/// {"ok":false,"hint":"use {"}    it does not: the last opening brace is in a string
/// {"ok":false,"hint":"cut sho    it does not: no line can continue a string
/// ```
pub fn leaves_object_open(text: &[u8]) -> bool {
    let mut depth = 0_usize;
    let mut has_line_to_continue = false;
    for line in text.split(|&byte| byte == b'\n') {
        // Before the first brace, a quote is only prose.
        let start = if depth == 0 { memchr::memchr(b'{', line).unwrap_or(line.len()) } else { 0 };
        for brace in braces(&line[start..]) {
            depth = if brace == b'{' { depth + 1 } else { depth.saturating_sub(1) };
        }
        let promises_more = matches!(line.trim_ascii_end(), [.., b'{' | b'[' | b',']);
        has_line_to_continue = depth > 0 && (has_line_to_continue || promises_more);
    }
    has_line_to_continue
}

/// The braces of one line that are outside strings.
pub fn braces(line: &[u8]) -> impl DoubleEndedIterator<Item = u8> {
    let mut braces = Vec::new();
    let mut in_string = false;
    let mut bytes = line.iter();
    while let Some(&byte) = bytes.next() {
        match byte {
            b'\\' if in_string => _ = bytes.next(),
            b'"' => in_string = !in_string,
            b'{' | b'}' if !in_string => braces.push(byte),
            _ => {}
        }
    }
    braces.into_iter()
}

/// What a line would be in an indented object. Any of them may have a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PieceKind {
    /// A closing brace and nothing else: `}`
    Closing,
    /// A key with its value, or with the start of it: `"error": {`
    Member,
    /// An opening brace with no key: `{`
    Opening,
    /// Any other line of JSON: `],` or `  "im:message"`
    Other,
}

/// Returns `None` for a line that is other output.
pub fn piece_kind(line: &[u8]) -> Option<PieceKind> {
    let line = line.trim_ascii_end();
    let first = memchr::memchr3(b'{', b'"', b'}', line).unwrap_or(line.len());
    let (prefix, json) = line.split_at(first);
    let follows_space = prefix.last().is_none_or(u8::is_ascii_whitespace);
    let last_word = line.rsplit(|&byte| byte == b' ').next().unwrap_or_default();
    let ends_indented = line[..line.len() - last_word.len()].ends_with(b"  ");
    match json {
        b"{" => Some(PieceKind::Opening),
        _ if !follows_space && !json.is_empty() => None,
        b"}" => Some(PieceKind::Closing),
        b"}," => Some(PieceKind::Other),
        [b'"', ..] if memchr::memmem::find(json, b"\":").is_some() => Some(PieceKind::Member),
        [b'"', .., b'"' | b','] => Some(PieceKind::Other),
        [] if ends_indented || matches!(last_word, b"]" | b"]," | b"[") => Some(PieceKind::Other),
        _ => None,
    }
}
