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

use crate::limits::{PATTERN_CHARACTERS, PATTERN_INPUT_CHARACTERS};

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
    while position < bytes.len() {
        let (length, is_value) = next_token(bytes, position);
        if is_value {
            pattern.push_str(&message[copied..position]);
            pattern.push_str(PLACEHOLDER);
            copied = position + length;
        }
        position += length;
    }
    pattern.push_str(&message[copied..]);
    join_placeholders(pattern);
    let length = first_characters(pattern, PATTERN_CHARACTERS).len();
    pattern.truncate(length);
}

/// The length of the word, quoted value or single byte that starts here, and whether it is to be replaced.
#[inline]
fn next_token(bytes: &[u8], start: usize) -> (usize, bool) {
    let rest = &bytes[start..];
    let mut length = 0;
    let mut classes = 0;
    while let Some(&byte) = rest.get(length)
        && BYTE_CLASSES[usize::from(byte)] != 0
    {
        classes |= BYTE_CLASSES[usize::from(byte)];
        length += 1;
    }
    if length > 0 {
        return (length, classes & DIGIT != 0 || is_id_of_letters(&rest[..length]));
    }
    let is_quote = match rest[0] {
        b'"' | b'`' => true,
        b'\'' => {
            !bytes[..start].last().is_some_and(|&before| before.is_ascii_alphanumeric() || before == b'_')
        }
        _ => false,
    };
    if is_quote && let Some(inside) = memchr::memchr(rest[0], &rest[1..]) {
        return (inside + 2, true);
    }
    (1, false)
}

const DIGIT: u8 = 1;
const OTHER_WORD_BYTE: u8 = 2;
/// The class of each byte that a word can have, and 0 for the rest.
const BYTE_CLASSES: [u8; 256] = {
    let mut classes = [0; 256];
    let mut byte = 0;
    while byte < 128 {
        classes[byte] = match byte as u8 {
            b'0'..=b'9' => DIGIT,
            b'a'..=b'z' | b'A'..=b'Z' | b'_' | b'-' => OTHER_WORD_BYTE,
            _ => 0,
        };
        byte += 1;
    }
    classes
};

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

/// Turns `<*>.<*>:<*>` into `<*>`.
fn join_placeholders(pattern: &mut String) {
    let mut position = 0;
    while let Some(found) = memchr::memchr(b'<', &pattern.as_bytes()[position..]) {
        let start = position + found;
        match pattern.as_bytes()[start..] {
            [b'<', b'*', b'>', b'.' | b':' | b',', b'<', b'*', b'>', ..] => {
                pattern.replace_range(start..=start + PLACEHOLDER.len(), "");
                position = start;
            }
            _ => position = start + 1,
        }
    }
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
