//! Tells a secret's value from a word or a placeholder.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use super::MASK;
use super::limits::NAME_BYTES;

/// The length of the run of bytes at the start that pass the test.
pub fn run(text: &str, test: impl Fn(u8) -> bool) -> usize {
    text.bytes().position(|byte| !test(byte)).unwrap_or(text.len())
}

/// The run of bytes at the end that pass the test, which only ASCII may pass.
pub fn tail(text: &str, reach: usize, test: impl Fn(u8) -> bool) -> &str {
    let length = text.bytes().rev().take(reach).take_while(|&byte| test(byte)).count();
    &text[text.len() - length..]
}

pub fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'-'
}

/// The token at the start of a text, without the full stop that may follow it.
pub fn leading_token(text: &str) -> &str {
    text[..run(text, |byte| is_word_byte(byte) || b".~+/=".contains(&byte))].trim_end_matches('.')
}

/// Whether a value is already masked, or stands where a secret would: `***`, `<token>`, `$TOKEN`, `null`.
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
    let value =
        ["Bearer ", "Basic "].iter().find_map(|scheme| value.strip_prefix(scheme)).unwrap_or(value).trim();
    let is_constant =
        |name: &str| name.len() > 2 && name.bytes().all(|byte| byte.is_ascii_uppercase() || byte == b'_');
    let wrapped = [("<", ">"), ("${", "}"), ("{{", "}}"), ("$(", ")")];
    let bare = value.trim_matches(['[', ']', '*', '(', ')']);
    let is_filler = |character| "*.…•-?".contains(character) || (value.len() > 2 && "xX".contains(character));
    if value.chars().all(is_filler) {
        return true;
    } else if value.len() > NAME_BYTES {
        return false;
    }
    value == MASK
        || WORDS.iter().any(|word| bare.eq_ignore_ascii_case(word))
        || wrapped.iter().any(|(open, close)| value.starts_with(open) && value.ends_with(close))
        || value.strip_prefix('$').is_some_and(is_constant)
        || value
            .strip_prefix('{')
            .and_then(|rest| rest.strip_suffix('}'))
            .is_some_and(|name| name.bytes().all(is_word_byte))
        || ["YOUR_", "your_", "your-"].iter().any(|lead| value.starts_with(lead))
        || matches!(value, "%s" | "%v" | "%q")
}

/// Whether a value looks drawn at random: letters with digits, or capitals too many for a name.
pub fn looks_like_token(value: &str, shortest: usize) -> bool {
    let count = |test: fn(&u8) -> bool| value.bytes().filter(test).count();
    let (digits, upper, lower) =
        (count(u8::is_ascii_digit), count(u8::is_ascii_uppercase), count(u8::is_ascii_lowercase));
    let is_date = value.len() >= 10
        && value.as_bytes()[4] == b'-'
        && value.as_bytes()[7] == b'-'
        && run(value, |it| it.is_ascii_digit()) == 4;
    let is_path = value.starts_with(['/', '.', '~']);
    let mixed = digits > 0 && upper + lower > 0;
    let scrambled = value.len() >= 16 && upper.min(lower) * 10 >= value.len() * 3;
    value.len() >= shortest && !is_date && !is_path && (mixed || scrambled || digits >= 20)
}

/// Whether what follows `Bearer` is a credential. After a header's name it needs less to be one.
pub fn is_bearer_value(value: &str, in_header: bool) -> bool {
    const PROSE_STARTS: [&str; 16] = [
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
    ];
    const PROSE_ENDS: [&str; 8] = ["ed", "ing", "tion", "ly", "ment", "able", "ance", "style"];
    let lower = value.get(..value.len().min(32)).unwrap_or_default().to_ascii_lowercase();
    let starts_as_prose = PROSE_STARTS.iter().any(|start| lower.starts_with(start));
    // A challenge has parameters where a request has its token.
    if is_placeholder(value)
        || value.trim_end_matches('=').contains('=')
        || ["oauth2", "oauth2.0"].contains(&&*lower)
    {
        return false;
    }
    if value.contains(|character: char| character.is_ascii_digit()) {
        return value.len() >= if in_header { 3 } else { 6 };
    }
    let is_prose = starts_as_prose || PROSE_ENDS.iter().any(|end| lower.ends_with(end));
    looks_like_token(value, 16) || (!is_prose && value.len() >= if in_header { 5 } else { 10 })
}

/// Whether what follows `Basic` is a credential: the word is far more common than `Bearer`.
pub fn is_basic_value(value: &str, in_header: bool) -> bool {
    let decoded = STANDARD_NO_PAD.decode(value.trim_end_matches('=')).unwrap_or_default();
    let is_pair = decoded.len() > 2 && decoded.contains(&b':') && str::from_utf8(&decoded).is_ok();
    is_pair || looks_like_token(value, 12) || (in_header && is_bearer_value(value, true))
}
