//! Reads what stands between a secret's name and its value.

use super::later_lines::skip_white_space;
use super::limits::{CONTEXT_BYTES, NAME_BYTES};
use super::text::{
    QUOTES, head, is_one_of, is_word_byte, leading_len, strip_prefix_in_any_case, tail, trailing,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NameSeparator {
    /// `token=VALUE`.
    Equals,
    /// `"token": VALUE`, `token => VALUE`, or `name="token" value=VALUE`.
    Member,
    /// `token: VALUE`, which prose has too.
    Colon,
    /// `--token VALUE`.
    Flag,
    /// `"X-Api-Key", VALUE` in a list or a tuple.
    NextItem,
    /// `<token>VALUE</token>`.
    Element,
    /// `token VALUE`, or `token provided: VALUE`.
    Sentence,
}

/// The separator after the name that ends at `end`, and the text after the separator.
pub fn separator_at(text: &str, end: usize) -> Option<(NameSeparator, &str)> {
    use NameSeparator::*;
    let (up_to_name, after) = text.split_at(end);
    let name = || trailing(up_to_name, NAME_BYTES, is_word_byte);
    // The bracket comes before the quote in `"user[password]"`, and after it in `params["password"]`.
    let after = after.strip_prefix(']').unwrap_or(after);
    let after_quote = after.strip_prefix(QUOTES);
    let after = after_quote.unwrap_or(after);
    let after = after.strip_prefix(']').unwrap_or(after);
    let trimmed = after.trim_start_matches([' ', '\t']);
    let has_space = trimmed.len() < after.len();
    // JSON allows a line break before the colon.
    if after_quote.is_some()
        && let Some(rest) = skip_white_space(text, trimmed).strip_prefix(':')
    {
        return Some((Member, rest.trim_start_matches([' ', '\t'])));
    }

    if let Some(found) = value_member(text, trimmed) {
        return Some(found);
    }
    let is_attribute = after_quote.is_some() && before_string(up_to_name).is_some_and(|it| it.ends_with('='));
    if is_attribute && let Some(found) = later_value_of_tag(text, trimmed) {
        return Some(found);
    }
    if trimmed.starts_with("/>") {
        return Some((Member, earlier_value_attribute(text, end)?));
    }
    let (separator, rest) = match trimmed.as_bytes() {
        [b'=', b'=', ..] | [b':', b':', ..] => return None,
        [b'=' | b'-', b'>', ..] | [b':', b'=', ..] => (Member, &trimmed[2..]),
        // `token= next` has no value, but `token = value` has.
        [b'=', ..] if !has_space => return Some((Equals, &trimmed[1..])),
        [b'=', ..] => (Equals, &trimmed[1..]),
        [b':', ..] if after_quote.is_some() => (Member, &trimmed[1..]),
        [b';', b's', b':', ..] if after_quote.is_some() => (Member, &trimmed[1..]),
        [b':', ..] => (Colon, &trimmed[1..]),
        [b',', ..] if after_quote.is_some() && is_list_item(up_to_name) => {
            let separator = if name().starts_with("--") { Flag } else { NextItem };
            return Some((separator, skip_white_space(text, &trimmed[1..])));
        }
        [b'>', ..] => return element_content(text, &trimmed[1..]),
        _ if trimmed.starts_with('：') => (Colon, &trimmed['：'.len_utf8()..]),
        _ if has_space && name().starts_with("--") => (Flag, trimmed),
        _ if has_space && after_quote.is_none() && is_tag(up_to_name) => {
            let attributes_len = head(trimmed, CONTEXT_BYTES).find('>')?;
            return element_content(text, &trimmed[attributes_len + 1..]);
        }
        // `Token(VALUE)` is how Rust and Python print a value's type.
        [b'(', ..] if !has_space && after_quote.is_none() => (Sentence, trimmed),
        // Chinese and Japanese put no space after a word.
        _ if has_space || name().is_empty() => (Sentence, skip_linking_words(trimmed)),
        _ => return None,
    };
    Some((separator, rest.trim_start_matches([' ', '\t'])))
}

/// The text after the key `value`, when the name is itself the value of the member before it:
///
/// ```text
/// {'name': 'password', 'value': '...'}
/// <add key="ApiKey" value="..."/>
/// <name>password</name><value>...</value>
/// name: DB_PASSWORD
///   value: ...
/// ```
fn value_member<'a>(text: &'a str, after_name: &'a str) -> Option<(NameSeparator, &'a str)> {
    let rest = match after_name.strip_prefix("</") {
        Some(tag) => tag[leading_len(head(tag, NAME_BYTES), is_word_byte)..].strip_prefix('>')?,
        None => after_name.strip_prefix(',').unwrap_or(after_name),
    };
    let rest = skip_white_space(text, rest);
    if let Some(tag) = rest.strip_prefix('<') {
        let inside = ["value>", "string>"].iter().find_map(|name| strip_prefix_in_any_case(tag, name))?;
        return element_text(text, inside);
    }
    let rest = strip_prefix_in_any_case(rest.strip_prefix(QUOTES).unwrap_or(rest), "value")?;
    let rest = rest.strip_prefix(QUOTES).unwrap_or(rest).trim_start_matches(' ');
    let separator = if rest.starts_with('=') { NameSeparator::Equals } else { NameSeparator::Member };
    Some((separator, rest.strip_prefix(['=', ':'])?.trim_start_matches(' ')))
}

/// The value of a tag that has the name in an attribute, when other attributes or the tag's end come between:
///
/// ```text
/// <input name="password" type="hidden" value="...">
/// <setting name="Password" serializeAs="String"><value>...</value>
/// ```
fn later_value_of_tag<'a>(text: &'a str, mut rest: &'a str) -> Option<(NameSeparator, &'a str)> {
    const MOST_ATTRIBUTES: usize = 4;
    for _ in 0..MOST_ATTRIBUTES {
        rest = skip_white_space(text, rest);
        if let Some(found) = value_member(text, rest.strip_prefix('>').unwrap_or(rest)) {
            return Some(found);
        }
        let name_len = leading_len(head(rest, NAME_BYTES), is_word_byte);
        let value = rest[name_len..].strip_prefix('=')?.strip_prefix(QUOTES)?;
        let value_len = head(value, NAME_BYTES).find(QUOTES)?;
        rest = value[value_len + 1..].trim_start_matches(' ');
    }
    None
}

/// The value in an element that has a secret's name. `rest` follows its opening tag.
fn element_content<'a>(text: &'a str, rest: &'a str) -> Option<(NameSeparator, &'a str)> {
    if let Some(found) = element_text(text, rest).or_else(|| value_member(text, rest)) {
        return Some(found);
    }
    // The text may end before the closing tag. The value is then read as one after a colon is.
    rest.starts_with(['\r', '\n']).then_some((NameSeparator::Colon, rest))
}

/// The text that follows an opening tag, if a closing tag ends it. None ends `use <token> to log in`.
fn element_text<'a>(whole: &'a str, rest: &'a str) -> Option<(NameSeparator, &'a str)> {
    let rest = skip_white_space(whole, rest);
    let text = match rest.strip_prefix("<![CDATA[") {
        Some(data) => &data[..data.find('>')?],
        None => {
            let (text, tag) = rest.split_at(rest.find(['<', '>'])?);
            tag.starts_with("</").then_some(text)?
        }
    };
    Some((NameSeparator::Element, text.strip_suffix("]]").unwrap_or(text).trim_end()))
}

/// Whether the name follows `<` or `<namespace:`.
fn is_tag(up_to_name: &str) -> bool {
    let name = trailing(up_to_name, NAME_BYTES, |byte| is_word_byte(byte) || byte == b':');
    up_to_name[..up_to_name.len() - name.len()].ends_with('<')
}

/// The text before the quote that opens the string with which `up_to_name` ends.
pub fn before_string(up_to_name: &str) -> Option<&str> {
    let near = tail(up_to_name, NAME_BYTES + 1);
    let inside_len = near.bytes().rev().position(|byte| matches!(byte, b'"' | b'\''))?;
    Some(&up_to_name[..up_to_name.len() - inside_len - 1])
}

/// Whether the string is an item of a list. The one in `"type":"authorization","subtype":...` is not.
fn is_list_item(up_to_name: &str) -> bool {
    before_string(up_to_name).is_some_and(|before| {
        // Python prints bytes as `b'...'`.
        let before = before.strip_suffix('b').unwrap_or(before);
        !before.trim_end().ends_with([':', '='])
    })
}

/// Skips the words that lead from a name to its value, as in `API key provided: ...` or `token is not valid: ...`.
/// Any other word may lead to something else, such as the user's id in `token expired for ou_7d8a6e6d`.
fn skip_linking_words(mut rest: &str) -> &str {
    #[rustfmt::skip]
    const WORDS: &[&str] = &[
        "is", "was", "has", "not", "provided", "supplied", "given", "specified", "used", "received", "passed", "sent",
        "value", "header", "valid", "invalid", "expired", "revoked", "rejected", "found", "set", "to",
    ];
    const MOST_WORDS: usize = 3;
    if let Some(value) = after_short_clause(rest) {
        return value;
    }
    for _ in 0..MOST_WORDS {
        let (word, after) = rest.split_at(leading_len(head(rest, NAME_BYTES), is_word_byte));
        if !is_one_of(word, WORDS) {
            break;
        }
        rest = after.trim_start_matches([' ', ':', '=']);
    }
    let rest = rest.strip_prefix("- ").unwrap_or(rest);
    rest.trim_start_matches(['为', '是', 'は', '：', ':', ' '])
}

/// The text after a few words that end in a colon or `=`, as in `password for user app: ...` or `密码错误：...`.
fn after_short_clause(rest: &str) -> Option<&str> {
    let clause = match strip_prefix_in_any_case(rest, "for ") {
        Some(_) => head(rest, NAME_BYTES / 2),
        None if rest.starts_with(|first: char| !first.is_ascii()) => head(rest, "不正确的：".len()),
        None => return None,
    };
    let (at, mark) =
        clause.char_indices().find(|(_, mark)| matches!(mark, ':' | '：' | '=' | '"' | ',' | ';'))?;
    let value = &rest[at + mark.len_utf8()..];
    // With no space, `for user=VALUE` is a pair of its own.
    (mark == '：' || (matches!(mark, ':' | '=') && value.starts_with(' ')))
        .then(|| value.trim_start_matches(' '))
}

/// The `value` attribute that comes before the name in one tag, as in `<add value="..." key="ApiKey"/>`.
fn earlier_value_attribute(text: &str, end: usize) -> Option<&str> {
    text[end..].strip_prefix(QUOTES)?.trim_start_matches(' ').strip_prefix("/>")?;
    let (_, tag) = tail(&text[..end], CONTEXT_BYTES).rsplit_once('<')?;
    tag.split_once(" value=").map(|(_, value)| value)
}
