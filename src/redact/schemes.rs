//! Finds the credential after the HTTP authentication schemes `Bearer` and `Basic`.

use std::ops::Range;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use super::text::{leading_len, leading_token, starts_word, trailing};
use super::values::{ValueShape, is_placeholder, is_random};
use super::{Confidence, SecretSpan};

pub fn bearer(text: &str, scheme: Range<usize>) -> Option<SecretSpan> {
    let (range, confidence) = after_scheme(text, scheme, assess_bearer_value)?;
    Some(SecretSpan::credential(range, "a Bearer token", confidence))
}

pub fn basic(text: &str, scheme: Range<usize>) -> Option<SecretSpan> {
    let (range, confidence) = after_scheme(text, scheme, assess_basic_value)?;
    Some(SecretSpan::credential(range, "a Basic credential", confidence))
}

/// The credential after `Bearer` or `Basic`. `assess` gets the value, and whether it is in a header.
///
/// ```text
/// Authorization: Bearer opaque    masked: in a header, almost any value is
/// sent bearer abc123def456        masked
/// Bearer token missing            left alone
/// ```
fn after_scheme(
    text: &str,
    scheme: Range<usize>,
    assess: fn(&str, bool) -> Option<Confidence>,
) -> Option<(Range<usize>, Confidence)> {
    let rest = &text[scheme.end..];
    let gap = leading_len(rest, |byte| byte.is_ascii_whitespace());
    if gap == 0 || !starts_word(text, scheme.start) {
        return None;
    }
    let quote_len = usize::from(rest[gap..].starts_with(['"', '\'']));
    let start = scheme.end + gap + quote_len;
    let rest = &text[start..];
    // Some issuers put the token's number first, as in `12|...` and `12:...`.
    let digits = leading_len(rest, |byte| byte.is_ascii_digit());
    let number_len = if digits > 0 && rest[digits..].starts_with(['|', ':']) { digits + 1 } else { 0 };
    let token_len = leading_token(&rest[number_len..]).len();
    let value = rest[..number_len + token_len].trim_end_matches(':');
    // A challenge has parameters, as in `Bearer authorization_uri="..."`.
    let parameter = value.strip_suffix('=').unwrap_or_default();
    if parameter.contains('_') && parameter.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_') {
        return None;
    }
    let in_header = ends_with_authorization_header(&text[..scheme.start]);
    Some((start..start + value.len(), assess(value, in_header)?))
}

/// Whether `text` ends with `Authorization: `, `"authorization": ["` or the like.
fn ends_with_authorization_header(text: &str) -> bool {
    const NAME: &str = "authorization";
    let text = text.trim_end_matches([' ', '"', '\'', '[']);
    let Some(text) = text.strip_suffix([':', '=']) else { return false };
    let text = text.trim_end_matches(['"', '\'']);
    trailing(text, NAME.len(), |byte| byte.is_ascii_alphabetic()).eq_ignore_ascii_case(NAME)
}

/// Outside a header, one plain word after `Bearer` may still be the next word of a sentence.
fn assess_bearer_value(value: &str, in_header: bool) -> Option<Confidence> {
    if !is_bearer_value(value, in_header) {
        return None;
    }
    let word = value.strip_suffix(|last: char| last.is_ascii_digit()).unwrap_or(value);
    let is_one_word = ValueShape::of(word) == ValueShape::Words && !word.contains(['-', '_']);
    Some(if is_one_word && !in_header { Confidence::Doubtful } else { Confidence::Sure })
}

/// Whether what follows `Bearer` is a credential. In an `Authorization` header, a shorter value counts.
///
/// ```text
/// Bearer abc123def456             yes: it has digits
/// Bearer my_secret                yes: its words are not those of a sentence about tokens
/// Bearer authentication failed    no
/// Bearer realm="api"              no: it is a challenge
/// ```
fn is_bearer_value(value: &str, in_header: bool) -> bool {
    // A challenge has parameters where a request has its token.
    let is_challenge = value.trim_end_matches('=').contains('=');
    let is_protocol = ["oauth2", "oauth2.0"].iter().any(|name| value.eq_ignore_ascii_case(name));
    if is_placeholder(value) || is_challenge || is_protocol {
        return false;
    }
    if value.contains(|character: char| character.is_ascii_digit()) {
        let min_len = if in_header { 3 } else { 6 };
        return value.len() >= min_len;
    }
    let words = || value.split(['-', '_']);
    let min_len = match in_header {
        true => 5,
        false if words().count() > 1 => 8,
        false => 10,
    };
    is_random(value, 16) || (value.len() >= min_len && !words().all(is_prose))
}

/// Whether a word is one that a sentence about `Bearer` could go on with.
fn is_prose(word: &str) -> bool {
    const LONGEST: usize = "authentications".len();
    const STARTS: [&str; 19] = [
        "token",
        "auth",
        "access",
        "realm",
        "error",
        "scope",
        "credential",
        "scheme",
        "header",
        "prefix",
        "challenge",
        "format",
        "invalid",
        "jwt",
        "oauth",
        "security",
        "param",
        "certificate",
        "mechanism",
    ];
    const ENDS: [&str; 9] = ["ed", "ing", "tion", "sion", "ly", "ment", "able", "ance", "style"];
    let after_first = || word.bytes().skip(1);
    let has_one_case = after_first().all(|byte| byte.is_ascii_lowercase())
        || after_first().all(|byte| byte.is_ascii_uppercase());
    if word.len() > LONGEST || !(has_one_case || word == "OAuth") {
        return false;
    }
    let word = word.to_ascii_lowercase();
    STARTS.iter().any(|start| word.starts_with(start)) || ENDS.iter().any(|end| word.ends_with(end))
}

/// `Basic` is common in prose, as in `Basic usage`, so outside a header only `user:password` in base64 is sure.
fn assess_basic_value(value: &str, in_header: bool) -> Option<Confidence> {
    let decoded = STANDARD_NO_PAD.decode(value.trim_end_matches('=')).unwrap_or_default();
    let is_pair = decoded.len() > 2 && decoded.contains(&b':') && str::from_utf8(&decoded).is_ok();
    if is_pair || (in_header && is_bearer_value(value, true)) {
        return Some(Confidence::Sure);
    }
    is_random(value, 12).then_some(Confidence::Doubtful)
}
