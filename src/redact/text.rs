//! Small text helpers that the detectors share.

use std::ops::Range;

/// How many bytes at the start of `text` pass the test.
pub fn leading_len(text: &str, test: impl Fn(u8) -> bool) -> usize {
    text.bytes().position(|byte| !test(byte)).unwrap_or(text.len())
}

/// The bytes at the end of `text` that pass the test, up to `max_len`. The test must pass only ASCII.
pub fn trailing(text: &str, max_len: usize, test: impl Fn(u8) -> bool) -> &str {
    let length = text.bytes().rev().take(max_len).take_while(|&byte| test(byte)).count();
    &text[text.len() - length..]
}

/// The text before `at`, or nothing if a colour code ends there. The `m` in `ESC[31m` is not part of a word.
pub fn text_before(text: &str, at: usize) -> &str {
    let before = &text[..at];
    let Some(before_m) = before.strip_suffix('m') else { return before };
    let parameters = trailing(before_m, 32, |byte| byte.is_ascii_digit() || byte == b';');
    let is_colour_code = before_m[..before_m.len() - parameters.len()].ends_with("\x1b[");
    if is_colour_code { "" } else { before }
}

#[inline(always)]
pub fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'-'
}

/// The token at the start of a text, without the full stop that may follow it.
pub fn leading_token(text: &str) -> &str {
    text[..leading_len(text, |byte| is_word_byte(byte) || b".~+/=".contains(&byte))].trim_end_matches('.')
}

/// The start of `text`, up to `max_len` bytes.
pub fn head(text: &str, max_len: usize) -> &str {
    &text[..text.floor_char_boundary(max_len)]
}

/// The end of `text`, up to `max_len` bytes.
pub fn tail(text: &str, max_len: usize) -> &str {
    &text[text.ceil_char_boundary(text.len().saturating_sub(max_len))..]
}

pub fn starts_word(text: &str, at: usize) -> bool {
    !text_before(text, at).ends_with(|character: char| character.is_ascii_alphanumeric() || character == '_')
}

/// Whether `word` is one of the words in `list`, in any case.
#[inline]
pub fn is_one_of(word: &str, list: &[&str]) -> bool {
    list.iter().any(|listed| listed.len() == word.len() && word.eq_ignore_ascii_case(listed))
}

pub fn strip_prefix_in_any_case<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then_some(rest)
}

#[inline(always)]
pub fn strip_suffix_in_any_case<'a>(text: &'a str, suffix: &str) -> Option<&'a str> {
    // Nearly every call is with another word, and the last byte shows that at less cost.
    if !text.as_bytes().last()?.eq_ignore_ascii_case(suffix.as_bytes().last()?) {
        return None;
    }
    let (rest, end) = text.split_at_checked(text.len().checked_sub(suffix.len())?)?;
    end.eq_ignore_ascii_case(suffix).then_some(rest)
}

/// Splits the last word off a name in `snake_case`, `kebab-case` or `camelCase`. A number after it is dropped.
///
/// ```text
/// db_password    gives `db_` and `password`
/// apiKey_2       gives `api` and `Key`
/// APIKey         gives nothing and `APIKey`: capitals hide where a word starts
/// ```
pub fn split_last_word(name: &str) -> (&str, &str) {
    const LONGEST: usize = 32;
    let number = trailing(name, 4, |byte| byte.is_ascii_digit());
    let mut name = &name[..name.len() - number.len()];
    if !number.is_empty() {
        name = name.strip_suffix(['_', '-']).unwrap_or(name);
    }
    let small = trailing(name, LONGEST, |byte| byte.is_ascii_lowercase()).len();
    let capitals = trailing(&name[..name.len() - small], LONGEST, |byte| byte.is_ascii_uppercase()).len();
    name.split_at(name.len() - small - capitals)
}

pub const QUOTES: [char; 3] = ['"', '\'', '`'];

/// The inside of the quotes that the text starts with, to the end of the line if they never close.
pub fn inside_quotes(text: &str) -> &str {
    let quote = text.as_bytes()[0];
    let inside = &text[1..];
    let mut escaped = false;
    let end = inside.bytes().position(|byte| {
        let closes = (byte == quote && !escaped) || byte == b'\n';
        escaped = byte == b'\\' && !escaped;
        closes
    });
    &inside[..end.unwrap_or(inside.len())]
}

/// Where `part` is in `text`. It must be a slice of `text`, so that the difference of their addresses is its offset.
pub fn range_of(part: &str, text: &str) -> Range<usize> {
    let start = part.as_ptr().addr() - text.as_ptr().addr();
    start..start + part.len()
}
