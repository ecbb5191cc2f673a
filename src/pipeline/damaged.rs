//! Reads what can be read of text that began as an object and did not end as JSON.

use std::borrow::Cow;

use crate::json::{Document, unescape};
use crate::limits::JSON_DEPTH;
use crate::redact::MASK;

/// What Python's loggers write for numbers that JSON does not have.
const NON_NUMBERS: [&str; 3] = ["NaN", "Infinity", "-Infinity"];

/// The members before the damage, closed up into an object. A torn string is kept as an ellipsis.
pub struct Start {
    pub document: Document<'static>,
    /// Whether the last member is an object or array that had to be closed too.
    pub is_last_torn: bool,
}

pub fn readable_start(text: &str) -> Option<Start> {
    let mut json = String::new();
    // For each open object or array, the bracket that closes it.
    let mut closers = Vec::new();
    // Where the last whole value ended; whatever follows it has no value yet.
    let mut whole = 0;
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let last = json.chars().next_back();
        let in_object = closers.last() == Some(&'}');
        let wants_key = in_object && matches!(last, Some('{' | ','));
        let wants_value = !wants_key && matches!(last, None | Some(':' | '[' | ','));
        let after_value = whole == json.len() && !matches!(last, Some('{' | '['));
        let non_number = NON_NUMBERS.iter().find_map(|word| rest.strip_prefix(word));
        if let Some(after) = non_number.filter(|_| wants_value && closers.len() == 1) {
            json.push_str("null");
            (whole, rest) = (json.len(), after.trim_start());
            continue;
        }
        let length = match first {
            '{' | '[' if wants_value && closers.len() < JSON_DEPTH => {
                closers.push(if first == '{' { '}' } else { ']' });
                1
            }
            '}' | ']' if whole == json.len() && closers.len() > 1 && closers.last() == Some(&first) => {
                closers.pop();
                1
            }
            ',' if after_value => 1,
            ':' if whole < json.len() && last == Some('"') => 1,
            _ if wants_value || (wants_key && first == '"') => match scalar_length(rest) {
                Some(length) => length,
                None if wants_value && first == '"' => {
                    json.push_str("\"…\"");
                    whole = json.len();
                    break;
                }
                None => break,
            },
            _ => break,
        };
        json.push_str(&rest[..length]);
        let awaits_value = matches!(first, ',' | ':') || (wants_key && first == '"');
        if !awaits_value {
            whole = json.len();
        }
        rest = rest[length..].trim_start();
    }
    json.truncate(whole);
    json.extend(closers.iter().rev());
    Some(Start { document: Document::parse(&json)?, is_last_torn: closers.len() > 1 })
}

/// The length of the whole, valid string, number or word at the start.
fn scalar_length(text: &str) -> Option<usize> {
    let mut values = serde_json::Deserializer::from_str(text).into_iter::<serde::de::IgnoredAny>();
    let is_scalar = !text.starts_with(['{', '[']) && values.next()?.is_ok();
    // A number at the very end may have lost digits.
    let is_cut = values.byte_offset() == text.len() && text.ends_with(|last: char| last.is_ascii_digit());
    (is_scalar && !is_cut).then(|| values.byte_offset())
}

/// Every whole string that stands under this key, before the damage or after it.
pub fn strings_under<'a>(text: &'a str, key: &'a str) -> impl Iterator<Item = String> + 'a {
    text.match_indices(key).filter_map(move |(at, _)| {
        let after = text[at + key.len()..].strip_prefix('"').filter(|_| text[..at].ends_with('"'))?;
        let value = after.trim_start().strip_prefix(':')?.trim_start().strip_prefix('"')?;
        let end = value.find(['"', '\n'])?;
        // Another object that broke in would bring a quote too, but no comma or brace after it.
        let closed = value[end..].strip_prefix('"')?.trim_start_matches([' ', '\r']);
        (closed.is_empty() || closed.starts_with([',', '}', '\n'])).then(|| unescape(&value[..end]))
    })
}

/// Masks the strings under a key that a contract declares secret, a torn one too.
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
