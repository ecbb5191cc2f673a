//! Recovers what it can from text that begins as a JSON object but is truncated or otherwise invalid.

use std::borrow::Cow;

use crate::json::{Document, NON_NUMBERS, unescape};
use crate::limits::JSON_DEPTH;
use crate::redact::MASK;

/// The part of a damaged object that comes before the damage, as valid JSON.
pub struct ReadableStart {
    pub document: Document<'static>,
    /// Whether the damage is inside the last member, an object or array that had to be closed too.
    pub is_last_torn: bool,
}

/// Copies tokens up to the first invalid one, and then closes every open bracket.
///
/// ```text
/// {"ok":false,"error":{"type":"api","hi   ->  {"ok":false,"error":{"type":"api"}}
/// {"ok":false,"message":"cut sho          ->  {"ok":false,"message":"…"}
/// {"level":"error","took":NaN,"n":1}      ->  {"level":"error","took":null,"n":1}
/// ```
pub fn readable_start(text: &str) -> Option<ReadableStart> {
    let mut json = String::new();
    // For each open object or array, the bracket that closes it.
    let mut closers = Vec::new();
    // The length of `json` after the last complete value or bracket. What follows is a comma or a key that
    // has no value yet, and is cut off at the end.
    let mut complete_len = 0;
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let last = json.chars().next_back();
        let in_object = closers.last() == Some(&'}');
        let wants_key = in_object && matches!(last, Some('{' | ','));
        let wants_value = !wants_key && matches!(last, None | Some(':' | '[' | ','));
        let after_value = complete_len == json.len() && !matches!(last, Some('{' | '['));
        let non_number = NON_NUMBERS.iter().find_map(|word| rest.strip_prefix(word));
        if let Some(after) = non_number
            && wants_value
            && closers.len() == 1
        {
            json.push_str("null");
            complete_len = json.len();
            rest = after.trim_start();
            continue;
        }
        let length = match first {
            '{' | '[' if wants_value && closers.len() < JSON_DEPTH => {
                closers.push(if first == '{' { '}' } else { ']' });
                1
            }
            '}' | ']'
                if complete_len == json.len() && closers.len() > 1 && closers.last() == Some(&first) =>
            {
                closers.pop();
                1
            }
            ',' if after_value => 1,
            ':' if complete_len < json.len() && last == Some('"') => 1,
            _ if wants_value || (wants_key && first == '"') => match scalar_length(rest) {
                Some(length) => length,
                None if wants_value && first == '"' => {
                    json.push_str("\"…\"");
                    complete_len = json.len();
                    break;
                }
                None => break,
            },
            _ => break,
        };
        json.push_str(&rest[..length]);
        let awaits_value = matches!(first, ',' | ':') || (wants_key && first == '"');
        if !awaits_value {
            complete_len = json.len();
        }
        rest = rest[length..].trim_start();
    }
    json.truncate(complete_len);
    json.extend(closers.iter().rev());
    Some(ReadableStart { document: Document::parse(&json)?, is_last_torn: closers.len() > 1 })
}

/// The length of the string, number, boolean or null at the start of the text, if it is complete and valid.
fn scalar_length(text: &str) -> Option<usize> {
    let mut values = serde_json::Deserializer::from_str(text).into_iter::<serde::de::IgnoredAny>();
    let is_scalar = !text.starts_with(['{', '[']) && values.next()?.is_ok();
    // A number at the very end may have lost digits.
    let is_cut = values.byte_offset() == text.len() && text.ends_with(|last: char| last.is_ascii_digit());
    (is_scalar && !is_cut).then(|| values.byte_offset())
}

/// Finds every complete `"key": "value"` in the text, before or after the damage, and returns the values.
pub fn strings_under<'a>(text: &'a str, key: &'a str) -> impl Iterator<Item = String> + 'a {
    text.match_indices(key).filter_map(move |(at, _)| {
        if !text[..at].ends_with('"') {
            return None;
        }
        let after = text[at + key.len()..].strip_prefix('"')?;
        let value = after.trim_start().strip_prefix(':')?.trim_start().strip_prefix('"')?;
        let end = value.find(['"', '\n'])?;
        // A real closing quote is followed by a comma, a brace or the end of the line. In
        // `"log_id":"A1{"ok":false`, the quote belongs to another object that interrupted this one.
        let closed = value[end..].strip_prefix('"')?.trim_start_matches([' ', '\r']);
        (closed.is_empty() || closed.starts_with([',', '}', '\n'])).then(|| unescape(&value[..end]))
    })
}

/// Masks every string value of a key that a contract declares secret, even one with no closing quote.
pub fn mask_under<'a>(text: Cow<'a, str>, key: &str) -> Cow<'a, str> {
    if !text.contains(key) {
        return text;
    }
    let member = format!(r#"("{}"\s*:\s*")(?:[^"\\\n]|\\.)*"#, regex::escape(key));
    match regex::Regex::new(&member) {
        Ok(regex) => Cow::Owned(regex.replace_all(&text, format!("${{1}}{MASK}")).into_owned()),
        Err(_) => Cow::Borrowed(MASK),
    }
}
