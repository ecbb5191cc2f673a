//! Decides whether a value looks like a secret, or is only a word or a placeholder.
//! The small text helpers that the detectors share are here too.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use super::MASK;
use super::limits::NAME_BYTES;

/// How many bytes at the start of `text` pass the test.
pub fn leading_len(text: &str, test: impl Fn(u8) -> bool) -> usize {
    text.bytes().position(|byte| !test(byte)).unwrap_or(text.len())
}

/// The bytes at the end of `text` that pass the test, up to `max_len`. The test must pass only ASCII.
pub fn trailing(text: &str, max_len: usize, test: impl Fn(u8) -> bool) -> &str {
    let length = text.bytes().rev().take(max_len).take_while(|&byte| test(byte)).count();
    &text[text.len() - length..]
}

/// The text before `at`, or nothing if a colour code ends there. The `m` in `ESC[31m` is not part of a word.
pub fn text_before(text: &str, at: usize) -> &str {
    let before = &text[..at];
    let Some(before_m) = before.strip_suffix('m') else { return before };
    let parameters = trailing(before_m, 32, |byte| byte.is_ascii_digit() || byte == b';');
    let is_colour_code = before_m[..before_m.len() - parameters.len()].ends_with("\x1b[");
    if is_colour_code { "" } else { before }
}

pub fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'-'
}

/// The token at the start of a text, without the full stop that may follow it.
pub fn leading_token(text: &str) -> &str {
    text[..leading_len(text, |byte| is_word_byte(byte) || b".~+/=".contains(&byte))].trim_end_matches('.')
}

/// Whether a value is already masked, or only takes the place of a secret: `***`, `<token>`, `$TOKEN`, `null`.
pub fn is_placeholder(value: &str) -> bool {
    const WORDS: [&str; 13] = [
        "null",
        "nil",
        "none",
        "true",
        "false",
        "undefined",
        "redacted",
        "filtered",
        "masked",
        "hidden",
        "empty",
        "missing",
        "unset",
    ];
    let without_scheme = value.strip_prefix("Bearer ").or_else(|| value.strip_prefix("Basic "));
    let value = without_scheme.unwrap_or(value).trim();
    let is_format_field = |value: &str| {
        let name = value.strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
        name.is_some_and(|name| name.bytes().all(is_word_byte))
    };
    let is_constant =
        |name: &str| name.len() > 2 && name.bytes().all(|byte| byte.is_ascii_uppercase() || byte == b'_');
    let brackets = [("<", ">"), ("${", "}"), ("{{", "}}"), ("$(", ")")];
    let bare = value.trim_matches(['[', ']', '*', '(', ')']);
    let is_filler = |character| "*.…•-?".contains(character) || (value.len() > 2 && "xX".contains(character));
    if value.chars().all(is_filler) {
        return true;
    }
    if value.len() > NAME_BYTES {
        return false;
    }
    value == MASK
        || WORDS.iter().any(|word| bare.eq_ignore_ascii_case(word))
        || brackets.iter().any(|(open, close)| value.starts_with(open) && value.ends_with(close))
        || value.strip_prefix('$').is_some_and(is_constant)
        || is_format_field(value)
        || ["YOUR_", "your_", "your-"].iter().any(|start| value.starts_with(start))
        || matches!(value, "%s" | "%v" | "%q")
}

/// Whether a value has at least `min_len` bytes and looks randomly generated.
///
/// ```text
/// a1b2c3d4e5                  yes: letters and digits
/// xKqPzLmWvRtYbNcD            yes: more capitals than a name has
/// deadbeefcafebabe            yes: too long for a word, and hexadecimal
/// AccessDeniedException       no
/// 2026-12-20T10, /etc/v2      no: a date and a path
/// ```
pub fn looks_like_token(value: &str, min_len: usize) -> bool {
    let count = |test: fn(&u8) -> bool| value.bytes().filter(test).count();
    let digits = count(u8::is_ascii_digit);
    let upper = count(u8::is_ascii_uppercase);
    let lower = count(u8::is_ascii_lowercase);
    let is_date = value.len() >= 10
        && value.as_bytes()[4] == b'-'
        && value.as_bytes()[7] == b'-'
        && leading_len(value, |it| it.is_ascii_digit()) == 4;
    let is_path = value.starts_with(['/', '.', '~']);
    let has_letters_and_digits = digits > 0 && upper + lower > 0;
    let has_random_case = value.len() >= 16 && upper.min(lower) * 10 >= value.len() * 3;
    let is_too_long_for_a_word = upper.max(lower) == value.len()
        && (value.len() > 20 || (value.len() >= 16 && value.bytes().all(|byte| byte.is_ascii_hexdigit())));
    let looks_random = has_letters_and_digits || has_random_case || is_too_long_for_a_word || digits >= 20;
    value.len() >= min_len && looks_random && !is_date && !is_path
}

/// Whether what follows `Bearer` is a credential. In an `Authorization` header, a shorter value counts.
///
/// ```text
/// Bearer abc123def456             yes: it has digits
/// Bearer my_secret                yes: its words are not those of a sentence about tokens
/// Bearer authentication failed    no
/// Bearer realm="api"              no: it is a challenge
/// ```
pub fn is_bearer_value(value: &str, in_header: bool) -> bool {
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
    looks_like_token(value, 16) || (value.len() >= min_len && !words().all(is_prose))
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

/// Whether what follows `Basic` is a credential. The word is common in prose, as in `Basic usage`, so outside a
/// header the value must be `user:password` in base64, or look random.
pub fn is_basic_value(value: &str, in_header: bool) -> bool {
    let decoded = STANDARD_NO_PAD.decode(value.trim_end_matches('=')).unwrap_or_default();
    let is_pair = decoded.len() > 2 && decoded.contains(&b':') && str::from_utf8(&decoded).is_ok();
    is_pair || looks_like_token(value, 12) || (in_header && is_bearer_value(value, true))
}
