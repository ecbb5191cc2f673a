//! Finds the value that follows a secret's name in plain text, in whatever notation the text has:
//!
//! ```text
//! password=swordfish
//! "api_key": "a1b2c3d4e5"
//! token: Some("a1b2c3d4e5")
//! --token a1b2c3d4e5
//! <password>swordfish</password>
//! (b'x-api-key', b'a1b2c3d4e5')
//! secret: { value: 'a1b2c3d4e5' }
//! Incorrect API key provided: a1b2c3d4e5f6
//! ```

use std::ops::Range;

use super::assess::{NameLink, assess};
use super::detect::Detections;
use super::later_lines::LaterLines;
use super::limits::{CONTEXT_BYTES, LIST_BYTES, LIST_DEPTH, NAME_BYTES};
use super::names::{NAMING_KEYS, NameKind, classify_member, classify_name_at_end};
use super::separators::{NameSeparator, before_string, separator_at};
use super::text::{
    QUOTES, head, inside_quotes, is_one_of, is_word_byte, leading_len, leading_token, range_of, trailing,
};
use super::values::{ValueShape, is_placeholder, is_random};
use super::{Confidence, SecretSpan};

/// How a finding describes such a value.
pub const DESCRIPTION: &str = "a value under a secret's name";

/// If `stem` is part of a secret's name, adds the secrets that follow that name to `found`.
pub fn find(text: &str, stem: Range<usize>, found: &mut Detections) {
    let end = name_end(text, stem);
    let up_to_name = &text[..end];
    // In `&lt;token&gt;` and `token: &quot;`, the value shows only once the walk has decoded the text.
    let may_be_html = head(&text[end..], ": &".len()).contains('&');
    if may_be_html || may_name_another_member(up_to_name, &text[end..]) {
        found.depends_on_structure = true;
    }
    let Some((separator, mut rest)) = separator_at(text, end) else { return };
    // Most names in ordinary text are followed by a short word. That is quicker to see than the name's kind.
    if separator == NameSeparator::Sentence && starts_with_short_word(rest) {
        return;
    }
    let in_prose = matches!(separator, NameSeparator::Colon | NameSeparator::Sentence);
    let Some(name) = classify_name_at_end(up_to_name, in_prose) else { return };
    let Some(link) = link(up_to_name, name, separator, rest) else { return };

    let may_go_on = !matches!(separator, NameSeparator::Element | NameSeparator::Sentence);
    if may_go_on && let Some(later) = LaterLines::after(text, rest) {
        match later.next_text() {
            Some(next) if starts_container(next) => rest = next,
            _ => {
                let span = |(value, sure)| SecretSpan::credential(range_of(value, text), DESCRIPTION, sure);
                return found.spans.extend(later.secrets(name).into_iter().map(span));
            }
        }
    }
    let rest = skip_wrappers(rest);
    if separator != NameSeparator::Element && starts_container(rest) {
        if link > NameLink::Near {
            found.depends_on_structure |= name != NameKind::Identifier || rest.starts_with('[');
            find_in_container(text, rest, name, found);
        }
        return;
    }
    let secret = match separator {
        NameSeparator::Element => assessed(rest, name, link),
        _ if rest.starts_with(QUOTES) => quoted_secret(up_to_name, rest, name, separator, link),
        NameSeparator::NextItem => None,
        _ => unquoted_secret(rest, name, link),
    };
    if let Some((value, confidence)) = secret {
        found.spans.push(SecretSpan::credential(range_of(value, text), DESCRIPTION, confidence));
    }
}

/// Where the name ends. A stem may include the separator, as `sig=` does.
fn name_end(text: &str, stem: Range<usize>) -> usize {
    match text.as_bytes()[stem.end - 1] {
        last if is_word_byte(last) => {
            stem.end + leading_len(head(&text[stem.end..], NAME_BYTES), is_word_byte)
        }
        last if last.is_ascii() => stem.end - 1,
        _ => stem.end,
    }
}

/// Whether the name is in a place such as `"param":"password"` or `"loc":["body","password"]`. The value is then
/// in another member, which only the walk over the envelope can find.
fn may_name_another_member(up_to_name: &str, after: &str) -> bool {
    let is_in_place = match after.as_bytes() {
        [b'"', b']', ..] => true,
        [b'"', b',' | b'}', ..] => {
            let up_to_key = before_string(up_to_name).and_then(|before| before.strip_suffix("\":"));
            up_to_key.is_some_and(|text| is_one_of(trailing(text, NAME_BYTES, is_word_byte), NAMING_KEYS))
        }
        _ => false,
    };
    is_in_place && classify_name_at_end(up_to_name, true).is_some()
}

fn starts_with_short_word(text: &str) -> bool {
    const SHORT: usize = 12;
    let text = text.strip_prefix('(').unwrap_or(text);
    let (word, after) = text.split_at(leading_len(head(text, SHORT), |byte| byte.is_ascii_alphabetic()));
    let ends_there = after.is_empty() || after.starts_with([' ', ',', '.', ';', ':']) || word.len() > 1;
    let goes_on = after.starts_with(|next: char| next.is_ascii_alphanumeric() || "_-@!#$%+/".contains(next));
    ends_there && !goes_on
}

/// Returns `None` where a name of this kind says nothing about what follows.
fn link(up_to_name: &str, name: NameKind, separator: NameSeparator, rest: &str) -> Option<NameLink> {
    let before = &up_to_name[..up_to_name.len() - trailing(up_to_name, NAME_BYTES, is_word_byte).len()];
    if name == NameKind::Parameter && separator != NameSeparator::Equals {
        return None;
    }
    Some(match separator {
        NameSeparator::Equals if before.ends_with(['?', '&']) => NameLink::UrlParameter,
        NameSeparator::Equals | NameSeparator::Member | NameSeparator::Element => NameLink::Assigned,
        NameSeparator::Colon if before.ends_with(':') && !rest.starts_with(QUOTES) => {
            // The name is one part of a longer id, such as `arn:aws:...:secret:prod/db`.
            let id = trailing(before, CONTEXT_BYTES, |byte| is_word_byte(byte) || byte == b':');
            if id.starts_with("arn:") {
                return None;
            }
            NameLink::Near
        }
        NameSeparator::Colon | NameSeparator::Flag => NameLink::Labelled,
        NameSeparator::NextItem => NameLink::Near,
        NameSeparator::Sentence => NameLink::Sentence,
    })
}

/// Skips what languages print around a string: `Some("`, `SecretStr('`, `Optional[` and Python's `b'`.
fn skip_wrappers(mut rest: &str) -> &str {
    // PHP gives a string's length first: `string(9) "` in a dump, and `s:9:"` when it is serialised.
    for (before, after) in [("string(", ") "), ("s:", ":")] {
        let after_length = rest.strip_prefix(before).map(|it| it.trim_start_matches(char::is_numeric));
        if let Some(value) = after_length.and_then(|it| it.strip_prefix(after))
            && value.starts_with('"')
        {
            return value;
        }
    }
    for _ in 0..LIST_DEPTH {
        let (word, after) =
            rest.split_at(leading_len(head(rest, NAME_BYTES), |byte| byte.is_ascii_alphabetic()));
        let is_type = word.starts_with(|first: char| first.is_ascii_uppercase());
        rest = match after.as_bytes() {
            [b'"' | b'\'', ..] if matches!(word, "b" | "u" | "r" | "N") => return after,
            [b'(' | b'[', ..] if matches!(word, "Some" | "Optional") => &after[1..],
            [b'(', b'"' | b'\'', ..] | [b'(', b'b', b'\'', ..] if is_type || word.is_empty() => &after[1..],
            _ => break,
        };
    }
    rest
}

fn assessed(value: &str, name: NameKind, link: NameLink) -> Option<(&str, Confidence)> {
    Some((value, assess(value, name, link)?))
}

/// Quotes mark a value as one, so they make its link closer.
fn quoted_secret<'a>(
    up_to_name: &str,
    rest: &'a str,
    name: NameKind,
    separator: NameSeparator,
    link: NameLink,
) -> Option<(&'a str, Confidence)> {
    let value = inside_quotes(rest);
    let is_tuple = || {
        let opens = before_string(up_to_name).is_some_and(|it| it.trim_end_matches('b').ends_with('('));
        opens && rest.get(value.len() + 2..).is_some_and(|after| after.starts_with(')'))
    };
    let link = match separator {
        // Node and Rust print members as `token: 'VALUE'`.
        NameSeparator::Colon => NameLink::Assigned,
        // SQL has `WITH PASSWORD 'VALUE'`.
        NameSeparator::Sentence if up_to_name.ends_with("PASSWORD") => NameLink::Assigned,
        NameSeparator::Sentence if name == NameKind::Password => NameLink::Labelled,
        NameSeparator::NextItem if is_tuple() => NameLink::Labelled,
        _ => link,
    };
    assessed(value, name, link)
}

fn unquoted_secret(rest: &str, name: NameKind, link: NameLink) -> Option<(&str, Confidence)> {
    let near = head(rest, CONTEXT_BYTES);
    if let Some(bracketed) = bracketed(near) {
        let inside = &bracketed[1..bracketed.len() - 1];
        if is_placeholder(bracketed) {
            return None;
        }
        // ODBC has `Password={VALUE}`, in which any byte may stand.
        if name == NameKind::Password && rest.starts_with('{') {
            return assessed(inside, name, link);
        }
    }
    // Go prints a header as `Name:[VALUE]`.
    let rest = rest.strip_prefix(['[', '(', '{', '<']).unwrap_or(rest);
    let rest = if name == NameKind::Authorization { after_scheme(rest)? } else { rest };
    let read = match name {
        NameKind::RequestCookie | NameKind::ResponseCookie if starts_with_pair(rest) => cookies,
        NameKind::Password => unquoted_value,
        NameKind::Authorization => unquoted_value,
        _ if link >= NameLink::Assigned => unquoted_value,
        _ => leading_token_or_stars,
    };
    let value = read(head(rest, CONTEXT_BYTES));
    let after = &rest[value.len()..];
    if is_source_code(value, after) || (link < NameLink::Assigned && leads_on(value, after, name)) {
        return None;
    }
    let has_next_word = after.strip_prefix(' ').is_some_and(|next| {
        let word_len = leading_len(head(next, NAME_BYTES), |byte| byte.is_ascii_alphabetic());
        word_len > 0 && !next[word_len..].starts_with([':', '='])
    });
    let link = if link == NameLink::Labelled && has_next_word { NameLink::Near } else { link };
    let confidence = assess(value, name, link)?;
    Some((read(rest), confidence))
}

/// The start of the text up to its closing bracket, if it starts with an opening one: `<token>`, `${TOKEN}`.
fn bracketed(text: &str) -> Option<&str> {
    let closing = match text.strip_prefix('$').unwrap_or(text).as_bytes() {
        [b'{', b'{', ..] => "}}",
        [b'{', ..] => "}",
        [b'<', ..] => ">",
        [b'[', ..] => "]",
        [b'(', ..] => ")",
        _ => return None,
    };
    Some(&text[..text.find(closing)? + closing.len()])
}

/// A call or a lookup in a line of a traceback, such as `api_key=os.environ["KEY"]` or `token=get_token()`.
fn is_source_code(value: &str, after: &str) -> bool {
    let path_len = leading_len(value, |byte| byte.is_ascii_alphabetic() || b"_.".contains(&byte));
    let (path, arguments) = value.split_at(path_len);
    let is_call = matches!(arguments, "(" | "[") || (arguments.starts_with('(') && after.starts_with(')'));
    is_call && ValueShape::of(path) != ValueShape::Random
}

/// In `token: oauth2: cannot fetch` a chain of errors goes on, and in `token: code=401` another pair follows.
fn leads_on(value: &str, after: &str, name: NameKind) -> bool {
    let is_chain =
        after.starts_with(": ") && (value.len() < 16 || ValueShape::of(value) != ValueShape::Random);
    let may_hold_pairs =
        matches!(name, NameKind::Password | NameKind::RequestCookie | NameKind::ResponseCookie);
    is_chain || after.starts_with("://") || (value.trim_end_matches('=').contains('=') && !may_hold_pairs)
}

/// A token, with the stars in it if the producer has masked its middle.
fn leading_token_or_stars(text: &str) -> &str {
    let token = leading_token(text);
    if text[token.len()..].starts_with("****") { unquoted_value(text) } else { token }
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
        match character {
            '"' | '\'' | '`' | '<' | '>' => true,
            ',' => next.is_empty() || next.starts_with([' ', '"', '\'']) || starts_with_pair(next),
            // A connection string has keys of two words, such as `User Id`.
            '&' | ';' => {
                next.is_empty() || next.starts_with([' ', '"', '\'']) || starts_with_spaced_pair(next)
            }
            '\\' => next.starts_with(['"', '\'', '\\', 'n', 'r', 't']) || next.starts_with("u00"),
            _ => character.is_whitespace() || !(character.is_ascii() || character.is_alphanumeric()),
        }
    };
    let end = rest.char_indices().find(ends_at).map_or(rest.len(), |(at, _)| at);
    rest[..end].trim_end_matches(['.', ':', ')', ']', '}'])
}

fn starts_with_pair(text: &str) -> bool {
    let name_len = leading_len(head(text, NAME_BYTES), |byte| is_word_byte(byte) || byte == b'.');
    name_len > 0 && text[name_len..].starts_with('=')
}

fn starts_with_spaced_pair(text: &str) -> bool {
    let word_len = leading_len(head(text, NAME_BYTES), |byte| byte.is_ascii_alphabetic());
    let is_capitalised = text.starts_with(|first: char| first.is_ascii_uppercase());
    let second_word = text[word_len..].strip_prefix(' ');
    starts_with_pair(text) || (is_capitalised && second_word.is_some_and(starts_with_pair))
}

/// The text after the scheme of an `Authorization` header, such as `Token`, if there is one.
/// `Bearer` and `Basic` have their own detectors, so they give `None`.
fn after_scheme(rest: &str) -> Option<&str> {
    #[rustfmt::skip]
    const SCHEMES: &[&str] = &[
        "token", "apikey", "api-key", "key", "negotiate", "ntlm", "dpop", "bot", "oauth", "jwt", "ssws", "splunk",
    ];
    let (word, after) = rest.split_at(leading_len(head(rest, NAME_BYTES), is_word_byte));
    if is_one_of(word, &["bearer", "basic"]) {
        return None;
    }
    let value = after.trim_start_matches([' ', '=']);
    // An unknown word is a scheme only if it is no token itself, and a token follows it.
    let is_before_token = || !is_random(word, 8) && is_random(unquoted_value(head(value, CONTEXT_BYTES)), 16);
    Some(if is_one_of(word, SCHEMES) || (after.starts_with(' ') && is_before_token()) { value } else { rest })
}

/// The value of a cookie header, such as `sid=abc; theme="dark"`. It runs to the end of the line or the string.
fn cookies(rest: &str) -> &str {
    let mut end = 0;
    loop {
        end += rest[end..].find(['\n', '\r', '"', '\'', '\\', ']']).unwrap_or(rest.len() - end);
        let Some(quoted) = rest[end..].strip_prefix('"') else { break };
        let value_len = leading_len(quoted, |byte| is_word_byte(byte) || b".+/=%:|".contains(&byte));
        if !rest[..end].ends_with('=') || !quoted[value_len..].starts_with('"') {
            break;
        }
        end += value_len + 2;
    }
    &rest[..end]
}

/// Whether the text starts a list or an object that holds strings, unlike Go's `[VALUE]` and ODBC's `{VALUE}`.
fn starts_container(rest: &str) -> bool {
    let Some(inside) = rest.strip_prefix(['[', '{']) else { return false };
    let is_template = rest.starts_with("{{");
    let starts_item = inside.starts_with(['"', '\'', ' ', '\r', '\n', '[', '{']) || inside.starts_with("b'");
    let is_list_of_others = rest.starts_with('[')
        && head(inside, NAME_BYTES).split(']').next().is_some_and(|it| it.contains(','));
    !is_template && (starts_item || (is_list_of_others && !starts_with_pair(inside)))
}

/// Assesses each string in the list or object with which `container` starts, by the key before it if it has one.
fn find_in_container(text: &str, container: &str, name: NameKind, found: &mut Detections) {
    let mut depth = 0;
    let mut at = 0;
    while at < container.len().min(LIST_BYTES) {
        match container.as_bytes()[at] {
            b'[' | b'{' if depth == LIST_DEPTH => return,
            b'[' | b'{' => depth += 1,
            b']' | b'}' if depth == 1 => return,
            b']' | b'}' => depth -= 1,
            b'"' | b'\'' => {
                let value = inside_quotes(&container[at..]);
                let before = &container[..at];
                at += value.len() + 1;
                let is_key = container.as_bytes().get(at + 1) == Some(&b':');
                if !is_key && let Some(confidence) = assess_in_container(value, before, name) {
                    found.spans.push(SecretSpan::credential(range_of(value, text), DESCRIPTION, confidence));
                }
            }
            _ => {}
        }
        at += 1;
    }
}

fn assess_in_container(value: &str, before: &str, name: NameKind) -> Option<Confidence> {
    let name = match before.trim_end().strip_suffix(':') {
        Some(up_to_key) => {
            classify_member(name, trailing(up_to_key.trim_end_matches(QUOTES), NAME_BYTES, is_word_byte))?
        }
        None => name,
    };
    assess(value, name, NameLink::Near)
}
