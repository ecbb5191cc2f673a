//! Finds the value that follows a secret's name.
//!
//! After `=` or a quoted name, any value is a secret. After a bare colon or a space the text may be a sentence,
//! so the value must also look like a secret:
//!
//! ```text
//! password=swordfish              masked
//! "api_key": "two words"          masked
//! token: a1b2c3d4e5               masked
//! --token a1b2c3d4e5              masked
//! token: expired                  left alone
//! token=${TOKEN}                  left alone: a placeholder
//! ```

use std::ops::Range;

use super::limits::{CONTEXT_BYTES, NAME_BYTES};
use super::names::{NameKind, classify_name_at_end};
use super::values::{is_placeholder, is_word_byte, leading_len, leading_token, looks_like_token, trailing};

/// In `{"name":"password","value":"..."}`, the value under this key is named by the member before it.
pub const VALUE_KEY: &str = "\"value\"";

/// What joins a name to its value.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Separator {
    Equals,
    /// `=>`, or a colon after a quoted name, as in JSON.
    Member,
    /// A colon or a space, which prose has too.
    Prose,
}

/// If the byte at `at` is inside a secret's name, and a secret follows that name, returns the secret's range.
pub fn secret_value(text: &str, at: usize) -> Option<Range<usize>> {
    let rest_of_name = text.as_bytes()[at..].iter().take(NAME_BYTES).take_while(|&&byte| is_word_byte(byte));
    let end = at + rest_of_name.count();
    let name = || trailing(&text[..end], NAME_BYTES, is_word_byte);
    let (separator, rest) = separator(&text[end..], || name().starts_with("--"))?;
    let name_kind = classify_name_at_end(&text[..end], separator == Separator::Prose)?;
    let before = &text[..end - name().len()];
    let is_url_parameter = separator == Separator::Equals && before.ends_with(['?', '&']);
    if name_kind == NameKind::Signature && !is_url_parameter {
        return None;
    }
    let is_certain = separator != Separator::Prose && name_kind != NameKind::Ambiguous;
    let value = match rest.as_bytes() {
        [b'[', b'"' | b'\'', ..] => secrets_in_list(&rest[1..], name_kind),
        [b'"' | b'\'', ..] => {
            let value = inside_quotes(rest);
            (is_certain || is_plausible_secret(value, name_kind)).then_some(value)
        }
        _ if starts_with_placeholder(rest) => None,
        _ if name_kind == NameKind::Cookie && separator != Separator::Member => cookies(rest),
        _ if name_kind == NameKind::Authorization => after_scheme(rest),
        _ if separator == Separator::Equals && is_certain => Some(unquoted_value(rest)),
        _ if separator == Separator::Equals => {
            // The name is ambiguous, so the start of the value must look like a secret.
            in_prose(&rest[..rest.floor_char_boundary(CONTEXT_BYTES)], name_kind)?;
            Some(unquoted_value(rest))
        }
        // Go prints a header as `Name:[value]`.
        _ => in_prose(rest.strip_prefix('[').unwrap_or(rest), name_kind),
    }?;
    if is_placeholder(value) {
        return None;
    }
    // `value` is a slice of `text`, so the difference of their addresses is its offset.
    let start = value.as_ptr().addr() - text.as_ptr().addr();
    Some(start..start + value.len())
}

/// The separator after a name, and the text after the separator.
fn separator(after: &str, is_flag: impl Fn() -> bool) -> Option<(Separator, &str)> {
    // The bracket comes before the quote in `"user[password]"`, and after it in `params["password"]`.
    let after = after.strip_prefix(']').unwrap_or(after);
    let after_quote = after.strip_prefix(['"', '\'']);
    let after = after_quote.unwrap_or(after);
    let after = after.strip_prefix(']').unwrap_or(after);
    let trimmed = after.trim_start_matches(' ');
    let (separator, rest) = match trimmed.as_bytes() {
        [b'=', b'=', ..] | [b':', b':', ..] => return None,
        [b'=', b'>', ..] => (Separator::Member, &trimmed[2..]),
        // `token= next` has no value, but `token = value` has.
        [b'=', ..] if trimmed.len() == after.len() => return Some((Separator::Equals, &trimmed[1..])),
        [b'=', ..] => (Separator::Equals, &trimmed[1..]),
        [b':', ..] if after_quote.is_some() => (Separator::Member, &trimmed[1..]),
        [b':', ..] => (Separator::Prose, &trimmed[1..]),
        [b',', ..] if after_quote.is_some() => {
            adjacent_string(trimmed[1..].trim_start_matches(' '), is_flag)?
        }
        _ if trimmed.starts_with('：') => (Separator::Prose, &trimmed['：'.len_utf8()..]),
        _ if trimmed.len() < after.len() && is_flag() => (Separator::Prose, trimmed),
        _ => return None,
    };
    Some((separator, rest.trim_start_matches([' ', '\t'])))
}

/// The separator after a name that is itself a string value, as in
/// `"name": "password", "value": "..."`, or `["--password", "..."]`.
fn adjacent_string(next: &str, is_flag: impl Fn() -> bool) -> Option<(Separator, &str)> {
    match next.split_at_checked(VALUE_KEY.len()) {
        Some((key, rest)) if key.eq_ignore_ascii_case(VALUE_KEY) => {
            Some((Separator::Member, rest.strip_prefix(':')?))
        }
        _ => is_flag().then_some((Separator::Prose, next)),
    }
}

/// The inside of the quotes that the text starts with, to the end of the line if they never close.
fn inside_quotes(text: &str) -> &str {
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

/// The text from the first secret to the last in a list of quoted strings, as in `"X-Api-Key":["a1b2c3d4e5"]`.
fn secrets_in_list(list: &str, name_kind: NameKind) -> Option<&str> {
    let mut rest = list;
    let mut found: Option<Range<usize>> = None;
    while rest.starts_with(['"', '\'']) {
        let item = inside_quotes(rest);
        let item_start = list.len() - rest.len() + 1;
        if is_plausible_secret(item, name_kind) {
            let start = found.map_or(item_start, |earlier| earlier.start);
            found = Some(start..item_start + item.len());
        }
        let after_item = rest.get(item.len() + 2..).unwrap_or_default();
        let Some(after_comma) = after_item.strip_prefix(',') else { break };
        rest = after_comma.trim_start();
    }
    found.map(|range| &list[range])
}

/// Whether a string that is only near a secret's name, in a list or after a colon, looks like the secret.
/// The one in `"password":["is too short"]` does not.
pub fn is_plausible_secret(value: &str, name_kind: NameKind) -> bool {
    match name_kind {
        NameKind::Cookie => value.contains('='),
        _ => !value.contains(' ') && looks_secret(value, name_kind),
    }
}

fn looks_secret(value: &str, name_kind: NameKind) -> bool {
    match name_kind {
        NameKind::Password => {
            looks_like_token(value, 6) || (value.len() >= 6 && value.parse::<u64>().is_ok())
        }
        _ => looks_like_token(value, 8),
    }
}

/// The value after `=`. A password may hold `&`, `;` or `,`, so those end it only before a space or another pair:
///
/// ```text
/// p@ss,w0rd! HOST=db    gives `p@ss,w0rd!`
/// hunter;Timeout=5      gives `hunter`
/// ```
fn unquoted_value(rest: &str) -> &str {
    let ends_at = |&(at, character): &(usize, char)| {
        let next = &rest[at + character.len_utf8()..];
        let starts_pair = || {
            let name = next.bytes().take(64).take_while(|&byte| is_word_byte(byte) || byte == b'.').count();
            name > 0 && next.as_bytes().get(name) == Some(&b'=')
        };
        match character {
            '"' | '\'' | '`' | '<' | '>' => true,
            '&' | ';' | ',' => next.is_empty() || next.starts_with(' ') || starts_pair(),
            '\\' => next.starts_with(['"', '\'', '\\', 'n', 'r', 't']) || next.starts_with("u00"),
            _ => character.is_whitespace() || !(character.is_ascii() || character.is_alphanumeric()),
        }
    };
    let end = rest.char_indices().find(ends_at).map_or(rest.len(), |(at, _)| at);
    rest[..end].trim_end_matches(['.', ':', ')', ']', '}'])
}

/// Whether the text starts with a placeholder in brackets, such as `<token>` or the mask.
fn starts_with_placeholder(rest: &str) -> bool {
    let end = rest.bytes().take(NAME_BYTES).position(|byte| b">})]".contains(&byte));
    let Some(end) = end else { return false };
    let bracket_len = if rest[end..].starts_with("}}") { 2 } else { 1 };
    rest.starts_with(['<', '{', '$', '[', '(']) && is_placeholder(&rest[..end + bracket_len])
}

/// The value at the start of `rest`, if it looks like a secret and not like the next word of a sentence.
fn in_prose(rest: &str, name_kind: NameKind) -> Option<&str> {
    let value = match name_kind {
        NameKind::Password => unquoted_value(&rest[..rest.floor_char_boundary(CONTEXT_BYTES)]),
        _ => leading_token(rest),
    };
    // In `token: oauth2: cannot fetch` a chain of errors goes on, and in `token: code=401` another pair follows.
    let continues = rest[value.len()..].starts_with(": ") || rest[value.len()..].starts_with("://");
    let is_pair = value.trim_end_matches('=').contains('=') && name_kind != NameKind::Password;
    (looks_secret(value, name_kind) && !continues && !is_pair).then_some(value)
}

/// The credential in an `Authorization` header, after a scheme such as `Token` if there is one.
/// `Bearer` and `Basic` have their own detectors.
fn after_scheme(rest: &str) -> Option<&str> {
    const SCHEMES: [&str; 7] = ["token", "apikey", "api-key", "key", "negotiate", "dpop", "bot"];
    let word = &rest[..leading_len(rest, is_word_byte)];
    let has_scheme = SCHEMES.iter().any(|scheme| word.eq_ignore_ascii_case(scheme));
    let value = if has_scheme { rest[word.len()..].trim_start_matches(' ') } else { rest };
    in_prose(value, NameKind::Token)
}

/// The value of a cookie header, such as `sid=abc; theme=dark`. It runs to the end of the line or the string.
fn cookies(rest: &str) -> Option<&str> {
    let name = leading_len(rest, |byte| is_word_byte(byte) || byte == b'.');
    if name == 0 || !rest[name..].starts_with('=') {
        return in_prose(rest, NameKind::Token);
    }
    let end = rest.find(['\n', '\r', '"', '\'', '\\']).unwrap_or(rest.len());
    Some(&rest[..end])
}
