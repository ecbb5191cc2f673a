//! Strings as Python and Node print them.

use std::borrow::Cow;
use std::char::REPLACEMENT_CHARACTER;

/// A string at the start of some text.
pub struct StringToken<'a> {
    /// What is between the quotes, still escaped.
    pub content: &'a [u8],
    /// Its length with the quotes.
    pub len: usize,
    /// False if the text ends inside it.
    pub is_closed: bool,
    /// It is in backticks, which Node uses when the text has both kinds of quote.
    pub is_template: bool,
}

impl StringToken<'_> {
    pub fn decode(&self) -> Vec<u8> {
        let mut text = Vec::with_capacity(self.content.len());
        unescape_literal(self.content, &mut text);
        text
    }
}

/// The string with which `text` starts.
///
/// Both languages put a string in double quotes if it has an apostrophe. When the whole literal is itself a
/// quoted value, those quotes are escaped:
///
/// ```text
/// err="{'message': \"can't pay\"}"      in logfmt
/// 12,"{'message': ""can't pay""}"       in CSV
/// ```
pub fn leading_string(text: &[u8]) -> Option<StringToken<'_>> {
    // `b` marks bytes, and Python 2 marks text with `u`.
    let prefix_len = usize::from(matches!(text, [b'b' | b'u', ..]));
    let quoted = &text[prefix_len..];
    let quote_len = match quoted {
        [b'\\', b'"', ..] => 2,
        [b'"', b'"', next, ..] if !b",:)]} \"".contains(next) => 2,
        [b'\'' | b'"' | b'`', ..] => 1,
        _ => return None,
    };
    let (quote, rest) = quoted.split_at(quote_len);
    let end = match quote {
        &[quote] => closing_quote(rest, quote),
        _ => rest.windows(2).position(|pair| pair == quote),
    };
    Some(StringToken {
        content: &rest[..end.unwrap_or(rest.len())],
        len: end.map_or(text.len(), |end| prefix_len + 2 * quote_len + end),
        is_closed: end.is_some(),
        is_template: quote == b"`",
    })
}

/// The position of the first `quote` that no backslash escapes.
pub fn closing_quote(text: &[u8], quote: u8) -> Option<usize> {
    let mut at = 0;
    loop {
        at += memchr::memchr2(quote, b'\\', text.get(at..)?)?;
        if text[at] == quote {
            return Some(at);
        }
        at += 2;
    }
}

/// Undoes the backslash escapes of Python, JavaScript and nginx, appending to `text`. An unknown escape stays as
/// it is. `\xe9` gives one byte, so the result may need [`to_utf8`].
pub fn unescape_literal(mut rest: &[u8], text: &mut Vec<u8>) {
    while let Some(backslash) = memchr::memchr(b'\\', rest) {
        text.extend_from_slice(&rest[..backslash]);
        let escape = &rest[backslash + 1..];
        rest = &escape[decode_escape(escape, text)..];
    }
    text.extend_from_slice(rest);
}

/// Decodes what follows a backslash, and returns how many of those bytes it took.
fn decode_escape(escape: &[u8], text: &mut Vec<u8>) -> usize {
    let code_point_digits = match escape.first() {
        Some(b'u') => 4,
        Some(b'U') => 8,
        _ => 0,
    };
    if let Some(number) = hex_after_letter(escape, code_point_digits) {
        let character = char::from_u32(number).unwrap_or(REPLACEMENT_CHARACTER);
        text.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
        return 1 + code_point_digits;
    }
    let (byte, len) = match escape.first() {
        Some(&byte @ (b'\\' | b'\'' | b'"' | b'`')) => (byte, 1),
        Some(b'n') => (b'\n', 1),
        Some(b'r') => (b'\r', 1),
        Some(b't') => (b'\t', 1),
        Some(b'b') => (0x08, 1),
        Some(b'f') => (0x0C, 1),
        Some(b'x') if let Some(number) = hex_after_letter(escape, 2) => (number as u8, 3),
        _ => (b'\\', 0),
    };
    text.push(byte);
    len
}

/// The number in `xe9` or `u00e9`, if it has this many digits.
fn hex_after_letter(escape: &[u8], digits: usize) -> Option<u32> {
    if digits == 0 {
        return None;
    }
    let mut number = 0;
    for &digit in escape.get(1..=digits)? {
        number = number * 16 + char::from(digit).to_digit(16)?;
    }
    Some(number)
}

/// Reads the bytes that are not UTF-8 as Latin-1.
///
/// In `b'\xc3\xa9'` the escapes are the bytes of UTF-8, and in `'\xa0'` the escape is a character. Which kind of
/// string it was need not be known, because text almost never escapes characters that would also be valid UTF-8.
pub fn to_utf8(bytes: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = str::from_utf8(bytes) {
        return Cow::Borrowed(text);
    }
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|&byte| char::from(byte)));
    }
    Cow::Owned(text)
}
