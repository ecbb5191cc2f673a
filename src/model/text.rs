//! Helpers that make text from the input safe to use as a label or to print.

use std::borrow::Cow;

use crate::limits;

/// The label that replaces a value that is free text, or that came after a limit on distinct values was
/// reached. Such records are still counted, so totals stay exact.
pub const OTHER: &str = "_other";
/// What takes the place of a secret.
pub const MASK: &str = "[REDACTED]";

/// Whether a value is a name, a code or a URI, which may become a label or name a drift group.
///
/// | Value | Is a name |
/// | --- | --- |
/// | `sys.timeout`, `https://example.test/problems/no-credit`, `配额_超限` | Yes |
/// | `user 42 not found` | No: it has spaces |
/// | `请求的文档不存在或者已经被所有者永久删除了` | No: a sentence, in a script that has no spaces |
pub fn is_name(value: &str) -> bool {
    // Most names are of this kind, which is quicker to see.
    if value.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'.') {
        return value.len() <= limits::NAME_BYTES;
    }
    let is_allowed = |character: char| match character {
        '_' | '-' | '.' | ':' | '/' | '#' | '$' | '@' | '+' | '[' | ']' | '~' | '%' => true,
        _ => character.is_alphanumeric(),
    };
    if value.len() > limits::NAME_BYTES || !value.chars().all(is_allowed) {
        return false;
    }
    value.is_ascii() || value.chars().filter(|c| !c.is_ascii()).count() <= limits::NAME_WIDE_CHARACTERS
}

/// Cuts text to at most `bytes`, on a character boundary, and marks the cut with an ellipsis.
pub fn shorten(text: &str, bytes: usize) -> Cow<'_, str> {
    if text.len() <= bytes {
        return Cow::Borrowed(text);
    }
    let end = text.floor_char_boundary(bytes.saturating_sub('…'.len_utf8()));
    Cow::Owned(format!("{}…", &text[..end]))
}

/// Escapes what could move a terminal's cursor, forge a log line or reorder the text around it.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unprintable) {
        return Cow::Borrowed(text);
    }
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        if is_unprintable(character) {
            escaped.extend(character.escape_default());
        } else {
            escaped.push(character);
        }
    }
    Cow::Owned(escaped)
}

/// The two ranges are Unicode's line separators and its controls for the direction of text.
fn is_unprintable(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// The known word most like `typed`, if one is close enough to suggest: `subtyp` gives `subtype`.
pub fn closest<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let scored = known.into_iter().map(|word| (strsim::jaro_winkler(typed, word), word));
    let (score, word) = scored.max_by(|a, b| a.0.total_cmp(&b.0))?;
    (score > 0.8).then_some(word)
}

/// Text as one word of a shell command that errd suggests.
pub fn shell_word(text: &str) -> String {
    let is_plain = |character: char| character.is_alphanumeric() || "_-./:=@+,".contains(character);
    if !text.is_empty() && text.chars().all(is_plain) {
        return text.into();
    }
    format!("'{}'", printable(text).replace('\'', r"'\''"))
}

/// A count and its noun, such as `1 record` or `2 records`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terminal_controls_are_escaped_and_other_scripts_are_not() {
        assert_eq!(printable("a\x1b[2J\n请\u{202e}"), "a\\u{1b}[2J\\n请\\u{202e}");
    }

    #[test]
    fn a_cut_falls_between_characters_and_fits_the_limit() {
        assert_eq!(shorten("请重新登录", 10), "请重…");
        assert_eq!(shorten("short", 5), "short");
    }

    #[test]
    fn a_suggestion_is_one_word_to_a_shell() {
        assert_eq!(shell_word("it's $(x)"), r"'it'\''s $(x)'");
    }

    #[test]
    fn sentences_are_not_names() {
        assert!(is_name("sys.timeout") && is_name("https://example.test/problems/no-credit"));
        assert!(is_name("配额_超限") && !is_name("请求的文档不存在或者已经被所有者永久删除了"));
        assert!(!is_name("user 42 not found") && !is_name(&"x".repeat(500)));
    }
}
