//! JSON's string escapes.

use std::char::REPLACEMENT_CHARACTER;

/// Decodes the inside of a JSON string. A lone surrogate or a bad escape becomes U+FFFD.
pub fn unescape(inner: &str) -> String {
    let mut text = String::with_capacity(inner.len());
    unescape_into(inner, &mut text);
    text
}

/// As [`unescape`], appending to `text`.
pub fn unescape_into(inner: &str, text: &mut String) {
    let mut rest = inner;
    while let Some(backslash) = memchr::memchr(b'\\', rest.as_bytes()) {
        let escape = &rest[backslash + 1..];
        let (character, length) = decode(escape).unwrap_or((REPLACEMENT_CHARACTER, 0));
        text.push_str(&rest[..backslash]);
        text.push(character);
        rest = &escape[length..];
    }
    text.push_str(rest);
}

/// Decodes the text after a backslash. Returns the character, and how many bytes of that text it took.
fn decode(escape: &str) -> Option<(char, usize)> {
    let character = match escape.as_bytes().first()? {
        &byte @ (b'"' | b'\\' | b'/') => char::from(byte),
        b'b' => '\u{8}',
        b'f' => '\u{c}',
        b'n' => '\n',
        b'r' => '\r',
        b't' => '\t',
        _ => {
            // A character outside the Basic Multilingual Plane takes two escapes, as in `\ud83d\ude00`.
            let first = code_unit(escape)?;
            let second = escape[5..].strip_prefix('\\').and_then(code_unit);
            let decoded = char::decode_utf16([first].into_iter().chain(second)).next()?;
            let character = decoded.unwrap_or(REPLACEMENT_CHARACTER);
            return Some((character, character.len_utf16() * 6 - 1));
        }
    };
    Some((character, 1))
}

/// The number in `u00e9`.
fn code_unit(escape: &str) -> Option<u16> {
    let digits = escape.strip_prefix('u')?.get(..4)?;
    // `from_str_radix` would accept a sign.
    if digits.starts_with('+') {
        return None;
    }
    u16::from_str_radix(digits, 16).ok()
}
