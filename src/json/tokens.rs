//! Finds where JSON's strings, words and white space end. A *word* is a number, `true`, `false` or `null`.

use super::JsonKind;
use crate::simd;

/// What Python's loggers write for numbers that JSON does not have.
pub const NON_NUMBERS: [&str; 3] = ["NaN", "Infinity", "-Infinity"];

pub fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\n' | b'\t' | b'\r')
}

pub fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.')
}

/// The kind of an unquoted value, if it is one.
pub fn word_kind(word: &[u8]) -> Option<JsonKind> {
    let (kind, length) = leading_word(word)?;
    (length == word.len()).then_some(kind)
}

/// The kind and the length of the unquoted value with which these bytes start.
#[inline]
pub fn leading_word(bytes: &[u8]) -> Option<(JsonKind, usize)> {
    match bytes {
        [b'f', b'a', b'l', b's', b'e', ..] => Some((JsonKind::Bool, 5)),
        [b't', b'r', b'u', b'e', ..] => Some((JsonKind::Bool, 4)),
        [b'n', b'u', b'l', b'l', ..] => Some((JsonKind::Null, 4)),
        _ => Some((JsonKind::Number, bytes.len() - after_number(bytes)?.len())),
    }
}

/// The bytes after the JSON number with which `word` starts.
fn after_number(word: &[u8]) -> Option<&[u8]> {
    fn after_digits(bytes: &[u8]) -> Option<&[u8]> {
        let count = bytes.iter().take_while(|byte| byte.is_ascii_digit()).count();
        (count > 0).then(|| &bytes[count..])
    }
    let unsigned = word.strip_prefix(b"-").unwrap_or(word);
    let mut rest = unsigned.strip_prefix(b"0").or_else(|| after_digits(unsigned))?;
    if let [b'.', fraction @ ..] = rest {
        rest = after_digits(fraction)?;
    }
    match rest {
        [b'e' | b'E', b'+' | b'-', exponent @ ..] | [b'e' | b'E', exponent @ ..] => after_digits(exponent),
        _ => Some(rest),
    }
}

/// The first quote, backslash or control character from `at` on, or else the end.
#[inline(always)]
pub fn end_of_plain_text(bytes: &[u8], at: usize) -> usize {
    simd::find(bytes, at, |lanes| lanes.simd_eq(b'"') | lanes.simd_eq(b'\\') | lanes.simd_lt(b' '))
}

/// The first byte from `at` on that is not white space, or else the end.
#[inline(always)]
pub fn end_of_spaces(bytes: &[u8], mut at: usize) -> usize {
    while bytes.get(at).copied().is_some_and(is_space) {
        at += 1;
        if bytes.get(at) == Some(&b' ') {
            at = simd::find(bytes, at, |lanes| lanes.simd_ne(b' '));
        }
    }
    at
}
