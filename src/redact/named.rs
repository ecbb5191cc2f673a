//! A secret given away by its name: `password=...`, `"api_key": "..."`, `token: ...`, `--token ...`.

use std::ops::Range;

use super::limits::REACH_BYTES;
use super::names::{Secrecy, secrecy};
use super::values::{is_placeholder, is_word_byte, leading_token, looks_like_token, run, tail};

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
        at + text.as_bytes()[at..].iter().take(REACH_BYTES).take_while(|&&byte| is_word_byte(byte)).count();
    let name = || tail(&text[..end], REACH_BYTES, is_word_byte);
    let (link, rest) = link(&text[end..], || name().starts_with("--"))?;

    let name = name();
    let ahead = &text[..end - name.len()];
    let before =
        ahead.strip_suffix(' ').map_or("", |ahead| tail(ahead, 16, |byte| byte.is_ascii_alphabetic()));
    let secrecy = secrecy(name, before)?;
    if secrecy == Secrecy::Signature && !(link == Link::Equals && ahead.ends_with(['?', '&'])) {
        return None;
    }
    let value = match rest.strip_prefix(['"', '\'']) {
        Some(inside) => quoted(inside, rest.as_bytes()[0], link, secrecy),
        None if secrecy == Secrecy::Cookie && link != Link::Member => cookies(rest),
        None if secrecy == Secrecy::Authorization => after_scheme(rest),
        None if link == Link::Equals => Some(assigned(rest)).filter(|_| !is_placeholder(bracketed(rest))),
        None => in_prose(rest, secrecy),
    };
    let value = value.filter(|value| !is_placeholder(value))?;
    let start = value.as_ptr().addr() - text.as_ptr().addr();
    Some(start..start + value.len())
}

/// The link after a name, and the text after the link.
fn link(after: &str, is_flag: impl Fn() -> bool) -> Option<(Link, &str)> {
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
        _ if spaced.starts_with('：') => (Link::Prose, &spaced['：'.len_utf8()..]),
        _ if spaced.len() < after.len() && is_flag() => (Link::Prose, spaced),
        _ => return None,
    };
    let rest = rest.trim_start_matches([' ', '\t']);
    // The first of a list, as headers are often dumped. It may also be a list of complaints about the field.
    match rest.strip_prefix('[').filter(|list| list.starts_with(['"', '\''])) {
        Some(list) => Some((Link::Prose, list)),
        None => Some((link, rest)),
    }
}

fn quoted(inside: &str, quote: u8, link: Link, secrecy: Secrecy) -> Option<&str> {
    let mut escaped = false;
    let end = inside.bytes().position(|byte| {
        let closes = (byte == quote && !escaped) || byte == b'\n';
        escaped = byte == b'\\' && !escaped;
        closes
    });
    let value = &inside[..end.unwrap_or(inside.len())];
    (link != Link::Prose || could_be_listed(value, secrecy)).then_some(value)
}

/// Whether a string that only stands near a secret's name, in a list or after a colon, is the secret.
pub fn could_be_listed(value: &str, secrecy: Secrecy) -> bool {
    match secrecy {
        Secrecy::Cookie => value.contains('='),
        _ => !value.contains(' ') && looks_like_token(value, shortest(secrecy)),
    }
}

fn shortest(secrecy: Secrecy) -> usize {
    if secrecy == Secrecy::Password { 6 } else { 8 }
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

/// The start of the text up to its first closing bracket, which a placeholder ends with.
fn bracketed(rest: &str) -> &str {
    let end = rest.bytes().take(64).position(|byte| b">})]".contains(&byte));
    let closed = end.map(|end| end + 1 + usize::from(rest[end..].starts_with("}}")));
    closed.filter(|_| rest.starts_with(['<', '{', '$', '[', '('])).map_or("value", |end| &rest[..end])
}

fn in_prose(rest: &str, secrecy: Secrecy) -> Option<&str> {
    let value = match secrecy {
        Secrecy::Password => assigned(&rest[..rest.floor_char_boundary(REACH_BYTES)]),
        _ => leading_token(rest),
    };
    // `oauth2: cannot fetch` is a link in a chain of errors, and `code=401` another pair.
    let continues = rest[value.len()..].starts_with(": ") || rest[value.len()..].starts_with("://");
    let is_pair = value.trim_end_matches('=').contains('=') && secrecy != Secrecy::Password;
    (looks_like_token(value, shortest(secrecy)) && !continues && !is_pair).then_some(value)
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
