//! A secret given away by its name: `password=...`, `"api_key": "..."`, `token: ...`, `--token ...`.

use std::ops::Range;

use super::limits::{NAME_BYTES, REACH_BYTES};
use super::names::{Secrecy, secrecy_at_end};
use super::values::{is_placeholder, is_word_byte, leading_token, looks_like_token, run, tail};

/// The key, as JSON, that takes its name from the member before it.
pub const VALUE_KEY: &str = "\"value\"";

/// What joins a name to its value.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Link {
    Equals,
    /// After a quoted name, as in JSON.
    Member,
    /// A colon or a space, which prose has too.
    Prose,
}

/// The value of the name that holds the byte at `at`, if both are a secret's.
pub fn value_of(text: &str, at: usize) -> Option<Range<usize>> {
    let end =
        at + text.as_bytes()[at..].iter().take(NAME_BYTES).take_while(|&&byte| is_word_byte(byte)).count();
    let name = || tail(&text[..end], NAME_BYTES, is_word_byte);
    let (link, rest) = link(&text[end..], || name().starts_with("--"))?;
    let secrecy = secrecy_at_end(&text[..end], link == Link::Prose)?;
    let ahead = &text[..end - name().len()];
    if secrecy == Secrecy::Signature && !(link == Link::Equals && ahead.ends_with(['?', '&'])) {
        return None;
    }
    let is_certain = link != Link::Prose && secrecy != Secrecy::Doubtful;
    let value = match rest.as_bytes() {
        [b'[', b'"' | b'\'', ..] => listed(&rest[1..], secrecy),
        [b'"' | b'\'', ..] => Some(quoted(rest)).filter(|it| is_certain || could_be_listed(it, secrecy)),
        _ if starts_with_placeholder(rest) => None,
        _ if secrecy == Secrecy::Cookie && link != Link::Member => cookies(rest),
        _ if secrecy == Secrecy::Authorization => after_scheme(rest),
        _ if link == Link::Equals && is_certain => Some(assigned(rest)),
        _ if link == Link::Equals => {
            in_prose(&rest[..rest.floor_char_boundary(REACH_BYTES)], secrecy).map(|_| assigned(rest))
        }
        // Go prints a header as `Name:[value]`.
        _ => in_prose(rest.strip_prefix('[').unwrap_or(rest), secrecy),
    };
    let value = value.filter(|value| !is_placeholder(value))?;
    let start = value.as_ptr().addr() - text.as_ptr().addr();
    Some(start..start + value.len())
}

/// The link after a name, and the text after the link.
fn link(after: &str, is_flag: impl Fn() -> bool) -> Option<(Link, &str)> {
    // Both `"user[password]"` and `params["password"]`.
    let after = after.strip_prefix(']').unwrap_or(after);
    let unquoted = after.strip_prefix(['"', '\'']);
    let after = unquoted.unwrap_or(after);
    let after = after.strip_prefix(']').unwrap_or(after);
    let spaced = after.trim_start_matches(' ');
    let (link, rest) = match spaced.as_bytes() {
        [b'=', b'=', ..] | [b':', b':', ..] => return None,
        [b'=', b'>', ..] => (Link::Member, &spaced[2..]),
        // `token= next` has no value, but `token = value` has.
        [b'=', ..] if spaced.len() == after.len() => return Some((Link::Equals, &spaced[1..])),
        [b'=', ..] => (Link::Equals, &spaced[1..]),
        [b':', ..] => (if unquoted.is_some() { Link::Member } else { Link::Prose }, &spaced[1..]),
        [b',', ..] if unquoted.is_some() => neighbour(spaced[1..].trim_start_matches(' '), is_flag)?,
        _ if spaced.starts_with('：') => (Link::Prose, &spaced['：'.len_utf8()..]),
        _ if spaced.len() < after.len() && is_flag() => (Link::Prose, spaced),
        _ => return None,
    };
    Some((link, rest.trim_start_matches([' ', '\t'])))
}

/// A name that is a string itself: `"name": "password", "value": "..."`, or `["--password", "..."]`.
fn neighbour(next: &str, is_flag: impl Fn() -> bool) -> Option<(Link, &str)> {
    match next.split_at_checked(VALUE_KEY.len()) {
        Some((key, rest)) if key.eq_ignore_ascii_case(VALUE_KEY) => {
            Some((Link::Member, rest.strip_prefix(':')?))
        }
        _ => is_flag().then_some((Link::Prose, next)),
    }
}

/// The inside of the quotes that the text starts with, to the end of the line if they never close.
fn quoted(text: &str) -> &str {
    let (quote, inside) = (text.as_bytes()[0], &text[1..]);
    let mut escaped = false;
    let end = inside.bytes().position(|byte| {
        let closes = (byte == quote && !escaped) || byte == b'\n';
        escaped = byte == b'\\' && !escaped;
        closes
    });
    &inside[..end.unwrap_or(inside.len())]
}

/// From the first secret to the last in a list of quoted strings, as headers are often dumped.
fn listed(list: &str, secrecy: Secrecy) -> Option<&str> {
    let (mut rest, mut found) = (list, None::<Range<usize>>);
    while rest.starts_with(['"', '\'']) {
        let (item, start) = (quoted(rest), list.len() - rest.len() + 1);
        if could_be_listed(item, secrecy) {
            found = Some(found.map_or(start, |first| first.start)..start + item.len());
        }
        rest = rest
            .get(item.len() + 2..)
            .and_then(|after| after.strip_prefix(','))
            .unwrap_or_default()
            .trim_start();
    }
    found.map(|range| &list[range])
}

/// Whether a string that only stands near a secret's name, in a list or after a colon, is the secret.
pub fn could_be_listed(value: &str, secrecy: Secrecy) -> bool {
    match secrecy {
        Secrecy::Cookie => value.contains('='),
        _ => !value.contains(' ') && looks_secret(value, secrecy),
    }
}

fn looks_secret(value: &str, secrecy: Secrecy) -> bool {
    match secrecy {
        Secrecy::Password => looks_like_token(value, 6) || (value.len() >= 6 && value.parse::<u64>().is_ok()),
        _ => looks_like_token(value, 8),
    }
}

/// An unquoted value after `=`. Punctuation ends it only where another pair or a space follows.
fn assigned(rest: &str) -> &str {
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
    let closed = end.map(|end| &rest[..end + 1 + usize::from(rest[end..].starts_with("}}"))]);
    rest.starts_with(['<', '{', '$', '[', '(']) && closed.is_some_and(is_placeholder)
}

fn in_prose(rest: &str, secrecy: Secrecy) -> Option<&str> {
    let value = match secrecy {
        Secrecy::Password => assigned(&rest[..rest.floor_char_boundary(REACH_BYTES)]),
        _ => leading_token(rest),
    };
    // `oauth2: cannot fetch` is a link in a chain of errors, and `code=401` another pair.
    let continues = rest[value.len()..].starts_with(": ") || rest[value.len()..].starts_with("://");
    let is_pair = value.trim_end_matches('=').contains('=') && secrecy != Secrecy::Password;
    (looks_secret(value, secrecy) && !continues && !is_pair).then_some(value)
}

/// `Bearer` and `Basic` are found by their own rules.
fn after_scheme(rest: &str) -> Option<&str> {
    const SCHEMES: [&str; 7] = ["token", "apikey", "api-key", "key", "negotiate", "dpop", "bot"];
    let word = &rest[..run(rest, is_word_byte)];
    let has_scheme = SCHEMES.iter().any(|scheme| word.eq_ignore_ascii_case(scheme));
    in_prose(if has_scheme { rest[word.len()..].trim_start_matches(' ') } else { rest }, Secrecy::Token)
}

/// A cookie header: pairs to the end of the line.
fn cookies(rest: &str) -> Option<&str> {
    let name = run(rest, |byte| is_word_byte(byte) || byte == b'.');
    if name == 0 || !rest[name..].starts_with('=') {
        return in_prose(rest, Secrecy::Token);
    }
    Some(&rest[..rest.find(['\n', '\r', '"', '\'', '\\']).unwrap_or(rest.len())])
}
