//! A message's pattern: its text with the ids, numbers and quoted values replaced by `<*>`.
//!
//! Errors that differ only in those have the same cause, so they belong to one issue.
//!
//! | Message | Pattern |
//! | --- | --- |
//! | `order 1842 not found` | `order <*> not found` |
//! | `can't read 'total' of undefined` | `can't read <*> of undefined` |
//! | `dial 10.0.3.7:5432: timeout after 1.5s` | `dial <*>: timeout after <*>` |
//! | `pod web-7d9f8-xkqzp has no customer cus_NffrFeUfNVxHib` | `pod <*> has no customer <*>` |
//!
//! There is one placeholder for every kind of value, because a random id sometimes looks like a number.
//!
//! [`PATTERN_STEPS`] is the definition, and a fleet runs it in ClickHouse. [`write_pattern`] does the same in
//! one pass, since it runs for every record, and a test compares the two. Sealed segments store patterns, so
//! a change here needs a new [`PATTERN_VERSION`].

use std::ops::Range;

use crate::limits::{PATTERN_CHARACTERS, PATTERN_INPUT_CHARACTERS};
use crate::simd::{self, Lanes, is_between};

pub const PLACEHOLDER: &str = "<*>";
/// Stored with a segment's patterns. errd computes them again if they have another version.
pub const PATTERN_VERSION: u32 = 1;

/// Regular expressions whose matches are replaced by [`PLACEHOLDER`], one after the other.
///
/// The first takes a quoted value, or a word that is an id. An apostrophe inside a word is no quote. A word is
/// an id if it has a digit, eight hexadecimal letters in a row, or a prefix and then a random mix of cases.
/// The second joins the parts of a decimal number, a time or an address.
pub const PATTERN_STEPS: [&str; 2] = [
    r#""[^"]*"|`[^`]*`|\B'[^']*'|[\w-]*(?:[0-9]|[a-f]{8}|[A-F]{8}|[a-z]_[a-z]*[A-Z][A-Za-z]{7})[\w-]*"#,
    r"<\*>(?:[.:,]<\*>)+",
];

/// The length of the shortest id that has no digit.
const SHORTEST_ID_OF_LETTERS: usize = 8;

/// Returns `None` if there is no message, or an empty one.
pub fn message_pattern(message: Option<&str>) -> Option<String> {
    let mut pattern = String::new();
    write_pattern(message?, &mut pattern);
    if pattern.is_empty() { None } else { Some(pattern) }
}

/// Replaces the content of `pattern`, so that a caller can use one buffer for many messages.
pub fn write_pattern(message: &str, pattern: &mut String) {
    pattern.clear();
    let message = first_characters(message, PATTERN_INPUT_CHARACTERS);
    let bytes = message.as_bytes();
    // The text before `copied` is in the pattern, and the text before `position` has been examined.
    let mut copied = 0;
    let mut position = 0;
    loop {
        let clue = next_clue(bytes, position);
        if clue == bytes.len() {
            break;
        }
        let (token, is_value) = token_around(bytes, clue);
        position = token.end;
        if is_value {
            pattern.push_str(&message[copied..token.start]);
            push_placeholder(pattern);
            copied = token.end;
        }
    }
    pattern.push_str(&message[copied..]);
    let length = first_characters(pattern, PATTERN_CHARACTERS).len();
    pattern.truncate(length);
}

/// The position of the next byte that may belong to a value, or else the length. Every value has a digit, a capital,
/// a quote, a `<`, or four small hexadecimal letters in one chunk of the search. Most words have none of these.
fn next_clue(bytes: &[u8], from: usize) -> usize {
    simd::find_by_bits(bytes, from, |lanes| {
        let marks = lanes.simd_eq(b'"') | lanes.simd_eq(b'\'') | lanes.simd_eq(b'`') | lanes.simd_eq(b'<');
        let single = marks | is_between(lanes, b'0', b'9') | is_between(lanes, b'A', b'Z');
        let hexadecimal = is_between(lanes, b'a', b'f').to_bitmask();
        let pairs = hexadecimal & (hexadecimal >> 1);
        single.to_bitmask() | (pairs & (pairs >> 2))
    })
}

/// The word, quoted value or single byte that a clue belongs to, and whether it is to be replaced.
fn token_around(bytes: &[u8], clue: usize) -> (Range<usize>, bool) {
    let rest = &bytes[clue..];
    if rest[0].is_ascii_alphanumeric() {
        let start = clue - bytes[..clue].iter().rev().take_while(|&&byte| is_word_byte(byte)).count();
        let end = simd::find(bytes, clue, |lanes| !are_word_bytes(lanes));
        // A digit would have been a clue, so there is none before this one.
        let is_id = bytes[clue..end].iter().any(u8::is_ascii_digit) || is_id_of_letters(&bytes[start..end]);
        return (start..end, is_id);
    }
    // A placeholder in the message itself is joined with its neighbours like any other.
    if rest.starts_with(PLACEHOLDER.as_bytes()) {
        return (clue..clue + PLACEHOLDER.len(), true);
    }
    let follows_word = bytes[..clue].last().is_some_and(|&byte| byte.is_ascii_alphanumeric() || byte == b'_');
    let is_quote = matches!(rest[0], b'"' | b'`') || (rest[0] == b'\'' && !follows_word);
    if is_quote && let Some(inside) = memchr::memchr(rest[0], &rest[1..]) {
        return (clue..clue + inside + 2, true);
    }
    (clue..clue + 1, false)
}

fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'-'
}

#[inline(always)]
fn are_word_bytes(lanes: Lanes) -> Lanes {
    let letters = is_between(lanes | Lanes::splat(b'a' ^ b'A'), b'a', b'z');
    letters | is_between(lanes, b'0', b'9') | lanes.simd_eq(b'_') | lanes.simd_eq(b'-')
}

/// Appends a placeholder, or joins it with the one before, so that `1.5:2` gives `<*>`.
fn push_placeholder(pattern: &mut String) {
    if matches!(pattern.as_bytes(), [.., b'<', b'*', b'>', b'.' | b':' | b',']) {
        pattern.pop();
    } else {
        pattern.push_str(PLACEHOLDER);
    }
}

fn is_id_of_letters(word: &[u8]) -> bool {
    if word.len() < SHORTEST_ID_OF_LETTERS {
        return false;
    }
    let is_hexadecimal = |letters: &[u8]| {
        letters.iter().all(|letter| matches!(letter, b'a'..=b'f'))
            || letters.iter().all(|letter| matches!(letter, b'A'..=b'F'))
    };
    if word.windows(SHORTEST_ID_OF_LETTERS).any(is_hexadecimal) {
        return true;
    }
    (1..word.len()).any(|index| {
        word[index] == b'_' && word[index - 1].is_ascii_lowercase() && has_mixed_cases(&word[index + 1..])
    })
}

/// Whether the first byte that is no lower-case letter is a capital, and starts a run of eight letters.
fn has_mixed_cases(text: &[u8]) -> bool {
    let start = text.iter().take_while(|byte| byte.is_ascii_lowercase()).count();
    let run = text.get(start..start + SHORTEST_ID_OF_LETTERS);
    run.is_some_and(|run| run.iter().all(u8::is_ascii_alphabetic))
}

fn first_characters(text: &str, count: usize) -> &str {
    if text.len() <= count {
        return text;
    }
    text.char_indices().nth(count).map_or(text, |(end, _)| &text[..end])
}

#[cfg(test)]
mod tests {
    use std::sync::LazyLock;

    use proptest::prelude::*;
    use regex::bytes::{Regex, RegexBuilder};

    use super::*;

    /// In ClickHouse `\w` and `\B` know only ASCII, as they do here without Unicode.
    static STEPS: LazyLock<[Regex; 2]> =
        LazyLock::new(|| PATTERN_STEPS.map(|step| RegexBuilder::new(step).unicode(false).build().unwrap()));

    fn by_definition(message: &str) -> String {
        let mut text = first_characters(message, PATTERN_INPUT_CHARACTERS).as_bytes().to_vec();
        for step in STEPS.iter() {
            text = step.replace_all(&text, PLACEHOLDER.as_bytes()).into_owned();
        }
        first_characters(str::from_utf8(&text).unwrap(), PATTERN_CHARACTERS).to_owned()
    }

    #[test]
    fn ids_numbers_and_quoted_values_are_replaced_and_other_words_stay() {
        for (message, pattern) in [
            ("order 1842 not found", "order <*> not found"),
            ("can't read 'total' of undefined, it's gone", "can't read <*> of undefined, it's gone"),
            ("dial 10.0.3.7:5432: timeout after 1.5s.", "dial <*>: timeout after <*>."),
            ("pod web-7d9f8-xkqzp has no customer cus_NffrFeUfNVxHib", "pod <*> has no customer <*>"),
            ("job 3f2b8c1e-7a4d-4e9b-9c55-0d1e2f3a4b5c (deadbeefcafe)", "job <*> (<*>)"),
            ("at 2026-12-20T10:00:00.5Z, 1,024 rows", "at <*>, <*> rows"),
            (r#"pods "web" and `db` of 文档42号"#, "pods <*> and <*> of 文档<*>号"),
            ("insufficient_authentication: ECONNREFUSED", "insufficient_authentication: ECONNREFUSED"),
            ("an \"unclosed quote", "an \"unclosed quote"),
        ] {
            assert_eq!(message_pattern(Some(message)).unwrap(), pattern);
        }
        assert_eq!(message_pattern(Some("")), None);
    }

    #[test]
    fn long_messages_that_differ_only_in_the_length_of_an_id_have_one_short_pattern() {
        let pattern = |id: &str| message_pattern(Some(&format!("{id} {}", "请 ".repeat(5000)))).unwrap();
        assert_eq!(pattern("7"), pattern("123456789"));
        assert_eq!(pattern("7").chars().count(), PATTERN_CHARACTERS);
    }

    proptest! {
        #[test]
        fn the_fast_form_agrees_with_the_definition(
            message in r#"([a-f]{3,9}|[A-F]{7,9}|[a-zA-Z]{1,9}|[a-z]_|[0-9]|<\*>|[ .:,'"`_<请\n-]){0,40}"#
        ) {
            prop_assert_eq!(message_pattern(Some(&message)).unwrap_or_default(), by_definition(&message));
        }
    }
}
