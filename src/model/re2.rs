//! Regular expressions in the syntax of RE2, which Loki and ClickHouse both use.
//!
//! The `regex` crate's syntax is nearly the same, and [`to_rust_syntax`] rewrites what differs. So one
//! expression selects the same records in a store and in a fleet.

use regex::{Regex, RegexBuilder};

use crate::limits;

#[derive(Clone, Debug)]
pub struct Re2Regex {
    /// The expression with its anchors and flags, in RE2's syntax.
    text: String,
    compiled: Regex,
}

impl Re2Regex {
    /// An expression that must match the whole of a value.
    pub fn anchored(expression: &str) -> Result<Self, String> {
        Self::new(expression, |inner| format!("^(?s:{inner})$"))
    }

    /// An expression that may match any part of a value.
    pub fn unanchored(expression: &str) -> Result<Self, String> {
        Self::new(expression, |inner| format!("(?s:{inner})"))
    }

    /// `wrap` sets the flag `s`, so that `.*` matches every value, even one with a line break.
    fn new(expression: &str, wrap: fn(&str) -> String) -> Result<Self, String> {
        let compiled = RegexBuilder::new(&wrap(&to_rust_syntax(expression)?))
            .size_limit(limits::REGEX_BYTES)
            .dfa_size_limit(limits::REGEX_BYTES)
            .build();
        match compiled {
            Ok(compiled) => Ok(Self { text: wrap(expression), compiled }),
            Err(regex::Error::CompiledTooBig(_)) => Err("it is too large; repeat less".into()),
            Err(error) => {
                // The lines before the last show the rewritten expression, which the user did not write.
                let message = error.to_string();
                Err(message.lines().last().unwrap_or_default().trim_start_matches("error: ").into())
            }
        }
    }

    pub fn is_match(&self, value: &str) -> bool {
        self.compiled.is_match(value)
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }
}

impl PartialEq for Re2Regex {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

/// | Text | In RE2 | In the `regex` crate |
/// | --- | --- | --- |
/// | `\d`, `\s`, `\w`, `\b` and their capitals | Only ASCII | Unicode |
/// | `\<`, `\>` | That character | The edge of a word |
/// | A `{` that starts no count, as in `{"ok"` | That character | An error |
/// | `[`, `&&`, `~~` and `--` inside a class | Those characters | Operations on sets |
fn to_rust_syntax(expression: &str) -> Result<String, String> {
    let mut rewritten = String::new();
    let mut open_groups = 0_usize;
    let mut is_in_class = false;
    let mut rest = expression;
    while let Some(token) = next_token(rest, is_in_class) {
        rest = &rest[token.len()..];
        rewritten.push_str(match token {
            r"\d" => "[0-9]",
            r"\D" => "[^0-9]",
            r"\s" => r"[\t\n\f\r ]",
            r"\S" => r"[^\t\n\f\r ]",
            r"\w" => "[0-9A-Za-z_]",
            r"\W" => "[^0-9A-Za-z_]",
            r"\b" => r"(?-u:\b)",
            r"\B" => r"(?-u:\B)",
            r"\<" => "<",
            r"\>" => ">",
            "{" => r"\{",
            "&" => r"\&",
            "~" => r"\~",
            "[" if is_in_class => r"\[",
            "--" => r"-\-",
            other => other,
        });
        match (token, is_in_class) {
            ("]", true) => is_in_class = false,
            ("[" | "[^" | "[]" | "[^]", false) => is_in_class = true,
            ("(", false) => open_groups += 1,
            // The compiler would not see this mistake, because `a)|(b` is valid once it is wrapped.
            (")", false) => open_groups = open_groups.checked_sub(1).ok_or("unopened group")?,
            _ => {}
        }
    }
    Ok(rewritten)
}

/// The start of `text` that must be read as one: an escape, a count, the opening of a class, or a character.
fn next_token(text: &str, is_in_class: bool) -> Option<&str> {
    let through = |end: &str| text.find(end).map(|position| &text[..position + end.len()]);
    let mut characters = text.chars();
    let first = characters.next()?;
    let longer = match (first, characters.next()) {
        ('\\', Some('p' | 'P' | 'x')) if characters.next() == Some('{') => through("}"),
        ('\\', Some(escaped)) => Some(&text[..1 + escaped.len_utf8()]),
        ('[', Some(':')) if is_in_class => through(":]"),
        ('-', Some('-')) if is_in_class => Some("--"),
        // A `]` that comes first in a class is one of its members.
        ('[', _) if !is_in_class => ["[^]", "[]", "[^"].into_iter().find(|start| text.starts_with(start)),
        ('{', Some('0'..='9')) if !is_in_class => through("}").filter(|braces| is_count(braces)),
        _ => None,
    };
    Some(longer.unwrap_or(&text[..first.len_utf8()]))
}

/// Whether this text in braces is like `{2}`, `{2,}` or `{2,5}`.
fn is_count(braces: &str) -> bool {
    let digits = braces[1..braces.len() - 1].replacen(',', "", 1);
    digits.bytes().all(|byte| byte.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_expression_means_what_it_does_in_re2() {
        for (expression, matching, other) in [
            ("a|b", "b", "ab"),
            (".*x", "two\nlinesx", "x\n"),
            (r"\d+", "42", "٤٢"),
            (r"[\w-.]+", "a-b.c", "é"),
            (r"é\bx", "éx", "é x"),
            (r"\<\*\>", "<*>", "*"),
            (r#"{"a{2}"}"#, r#"{"aa"}"#, r#"{"a{2}"}"#),
            ("a{1,x}", "a{1,x}", "a"),
            ("[a&&b[]+", "a&b[", "]"),
            ("[])]+", "])", "("),
            ("[+--]", ",", "."),
            (r"[[:upper:]]\p{Han}\x{e9}", "A请é", "a请é"),
            ("(?i)été", "ÉTÉ", "ete"),
        ] {
            let regex = Re2Regex::anchored(expression).unwrap();
            assert!(regex.is_match(matching) && !regex.is_match(other), "{expression}");
        }
    }

    #[test]
    fn a_bad_expression_is_refused_with_its_cause() {
        for (expression, cause) in
            [("a)|(b", "unopened"), ("(a", "unclosed"), ("a\\", "unclosed"), ("(.{999}){999}", "too large")]
        {
            let error = Re2Regex::unanchored(expression).unwrap_err();
            assert!(error.contains(cause), "{expression}: {error}");
        }
    }
}
