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

/// Whether a value looks drawn at random: letters with digits, capitals too many for a name, or more letters
/// in a row than a word has.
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
    let unbroken = upper.max(lower) == value.len()
        && (value.len() > 20 || (value.len() >= 16 && value.bytes().all(|byte| byte.is_ascii_hexdigit())));
    value.len() >= shortest && !is_date && !is_path && (mixed || scrambled || unbroken || digits >= 20)
}

/// Whether what follows `Bearer` is a credential. After a header's name it needs less to be one.
pub fn is_bearer_value(value: &str, in_header: bool) -> bool {
    // A challenge has parameters where a request has its token.
    let is_challenge = value.trim_end_matches('=').contains('=');
    let is_protocol = ["oauth2", "oauth2.0"].iter().any(|name| value.eq_ignore_ascii_case(name));
    if is_placeholder(value) || is_challenge || is_protocol {
        return false;
    }
    if value.contains(|character: char| character.is_ascii_digit()) {
        return value.len() >= if in_header { 3 } else { 6 };
    }
    let words = || value.split(['-', '_']);
    let shortest = match in_header {
        true => 5,
        false if words().count() > 1 => 8,
        false => 10,
    };
    looks_like_token(value, 16) || (value.len() >= shortest && !words().all(is_prose))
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
    let has_one_case = [u8::is_ascii_lowercase, u8::is_ascii_uppercase]
        .iter()
        .any(|case| word.as_bytes().iter().skip(1).all(case));
    word.len() <= LONGEST && (has_one_case || word == "OAuth") && {
        let word = word.to_ascii_lowercase();
        STARTS.iter().any(|start| word.starts_with(start)) || ENDS.iter().any(|end| word.ends_with(end))
    }
}

/// Whether what follows `Basic` is a credential: the word is far more common than `Bearer`.
pub fn is_basic_value(value: &str, in_header: bool) -> bool {
    let decoded = STANDARD_NO_PAD.decode(value.trim_end_matches('=')).unwrap_or_default();
    let is_pair = decoded.len() > 2 && decoded.contains(&b':') && str::from_utf8(&decoded).is_ok();
    is_pair || looks_like_token(value, 12) || (in_header && is_bearer_value(value, true))
}
