//! Says what a value looks like by itself: random, words, or a placeholder.

use super::MASK;
use super::limits::{CONTEXT_BYTES, NAME_BYTES};
use super::text::{head, is_one_of, leading_len};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ValueShape {
    /// It says something about a secret, or where one is: `expired`, `is too short`, `/etc/ssl/server.key`.
    Description,
    /// `5000`.
    Number,
    /// One word or a name made of words: `swordfish`, `my-app-tls-v2`, `AccessDenied`.
    Words,
    /// Several words with spaces between them, or text in another script.
    Phrase,
    /// What could be a name as well as a secret: `hunter2`, `default-token-x7k2p`, a UUID.
    Mixed,
    /// `a1b2c3d4e5`, `xKqPzLmWvRtYbNcD`, `deadbeefcafebabe`.
    Random,
}

impl ValueShape {
    pub fn of(value: &str) -> Self {
        let value = head(value, CONTEXT_BYTES).trim();
        if !value.contains(char::is_alphanumeric)
            || is_one_of(value, STATES)
            || is_path(value)
            || is_date(value)
        {
            return Self::Description;
        }
        if value.bytes().all(|byte| byte.is_ascii_digit()) {
            return if value.len() < 20 { Self::Number } else { Self::Random };
        }
        // The address of a currency's contract, which is called a token too.
        if is_uuid(value) || (value.len() == 42 && value.starts_with("0x")) {
            return Self::Mixed;
        }
        let shape = Self::of_parts(value);
        if shape == Self::Random {
            return shape;
        }
        let is_reference = ["arn:", "vault:", "env:", "file:"].iter().any(|store| value.starts_with(store));
        if is_reference || is_plain_url(value) || is_complaint(value) {
            return Self::Description;
        }
        if value.contains(' ') || !value.is_ascii() { Self::Phrase } else { shape }
    }

    /// Decides by the runs of letters and digits. A short random part does not make a name random, since
    /// Kubernetes and AWS add one to the names that they generate.
    fn of_parts(value: &str) -> Self {
        let mut parts = 0;
        let mut parts_with_both = 0;
        let mut random_bytes = 0;
        let mut most_digits = 0;
        for part in alphanumeric_parts(value) {
            let digits = part.bytes().filter(u8::is_ascii_digit).count();
            parts += 1;
            most_digits = most_digits.max(digits);
            if digits > 0 && digits < part.len() {
                parts_with_both += 1;
            }
            if is_random_part(part) {
                random_bytes += part.len();
            }
        }
        let is_mostly_random = random_bytes > 10 || random_bytes * 3 >= value.len() * 2;
        if value.len() >= 8 && (is_mostly_random || (parts_with_both > 3 && !value.contains(' '))) {
            return Self::Random;
        }
        let has_symbols = value.bytes().any(|byte| byte.is_ascii_punctuation() && !b"-_./:".contains(&byte));
        let digits_allowed = if parts > 1 { 3 } else { 0 };
        if random_bytes > 0 || has_symbols || most_digits > digits_allowed {
            Self::Mixed
        } else {
            Self::Words
        }
    }
}

/// Whether a value has at least `min_len` bytes and looks randomly generated.
pub fn is_random(value: &str, min_len: usize) -> bool {
    value.len() >= min_len && ValueShape::of(value) == ValueShape::Random
}

/// Whether a value is made of words and short numbers, as the names that people give to keys are.
///
/// ```text
/// key-2024-01, prod-signing-v2, readonly    yes
/// hunter22, p@ss-word, a UUID               no
/// ```
pub fn is_label(value: &str) -> bool {
    let is_plain = |part: &str| {
        let is_word = part.bytes().all(|byte| byte.is_ascii_alphabetic());
        let is_number = part.len() <= 8 && part.bytes().all(|byte| byte.is_ascii_digit());
        part.len() <= 3 || is_word || is_number
    };
    value.len() <= NAME_BYTES && value.split(['-', '_', '.', '/', ':']).all(is_plain) && !is_random(value, 8)
}

/// Whether one or two words may give the state of a secret. Unlike [`STATES`], they could be a password too.
///
/// ```text
/// hashed, refreshing, not-configured, tooWeak, expired_2024
/// ```
pub fn may_be_state(value: &str) -> bool {
    #[rustfmt::skip]
    const WORDS: &[&str] = &["not", "reset", "prompt", "mandatory", "always", "never", "production", "staging"];
    if !is_label(value) || alphanumeric_parts(value).count() > 2 {
        return false;
    }
    alphanumeric_parts(value).any(|word| {
        let is_participle = word.len() > 5 && (word.ends_with("ed") || word.ends_with("ing"));
        let is_too_something = word
            .strip_prefix("too")
            .is_some_and(|rest| rest.starts_with(|next: char| next.is_ascii_uppercase()));
        is_participle || is_too_something || is_one_of(word, WORDS) || is_one_of(word, STATES)
    })
}

pub fn alphanumeric_parts(value: &str) -> impl Iterator<Item = &str> {
    value.split(|character: char| !character.is_ascii_alphanumeric()).filter(|part| !part.is_empty())
}

/// Whether a run of letters and digits is not a word, nor words in camel case, nor those with one number.
///
/// ```text
/// tls, ERC20, plan2024limit, AccessDeniedException    no
/// a1b2c3                                              yes: several numbers
/// xKqPzLmWvRtYbNcD                                    yes: as many capitals as small letters
/// qzmvhtrkwplx                                        yes: too few vowels
/// deadbeefcafebabe                                    yes: long and hexadecimal
/// ```
fn is_random_part(part: &str) -> bool {
    if part.len() <= 4 {
        return false;
    }
    let count = |test: fn(&u8) -> bool| part.bytes().filter(test).count();
    let upper = count(u8::is_ascii_uppercase);
    let lower = count(u8::is_ascii_lowercase);
    let letters = upper + lower;
    if letters == 0 {
        return part.len() >= 20;
    }
    let vowels = count(|byte| b"aeiouy".contains(&byte.to_ascii_lowercase()));
    let has_few_vowels = match letters {
        0..=5 => false,
        6..=11 => vowels == 0,
        12..=15 => vowels * 5 < letters,
        _ => vowels * 10 < letters * 3,
    };
    let numbers =
        part.split(|character: char| !character.is_ascii_digit()).filter(|run| !run.is_empty()).count();
    let has_random_case = letters >= 10 && upper.min(lower) * 10 >= letters * 3;
    let is_long_hex = part.len() >= 16 && count(u8::is_ascii_hexdigit) == part.len();
    let is_too_long_for_a_word = upper.max(lower) == letters && part.len() > 20;
    // People who make a key up run along the alphabet or the digits.
    let is_made_up = ["abcde", "ABCDE", "12345"].iter().any(|run| part.contains(run));
    numbers > 1 || has_few_vowels || has_random_case || is_long_hex || is_too_long_for_a_word || is_made_up
}

/// Words that give the state of a secret or the value of an option, as in `token=expired`.
#[rustfmt::skip]
const STATES: &[&str] = &[
    "yes", "no", "on", "off", "ok", "set", "auto", "default", "enabled", "disabled", "required", "optional",
    "present", "absent", "provided", "unknown", "valid", "invalid", "expired", "revoked", "refreshed", "renewed",
    "rotated", "changed", "unchanged", "updated", "cached", "stale", "active", "inactive", "pending", "malformed",
    "incorrect", "wrong", "bad", "weak", "blank", "mismatch", "error", "failed", "failure", "success", "denied",
    "granted", "allowed", "rejected", "accepted", "forbidden", "unauthorized", "unavailable", "unsupported",
    "anonymous", "include", "omit", "same-origin", "bearer", "basic", "string", "n/a", "not_found", "not_set",
    "notset", "too_short", "too_long", "tooshort", "toolong", "short", "long", "common", "length", "minimum",
];

/// Whether a value is a sentence that finds fault with a field, such as `is too short`.
fn is_complaint(value: &str) -> bool {
    #[rustfmt::skip]
    const WORDS: &[&str] = &[
        "must", "should", "cannot", "can't", "doesn't", "not", "too", "required", "invalid", "incorrect", "missing",
        "expired", "least", "expected", "failed",
    ];
    let Some((first, _)) = value.split_once(' ') else { return false };
    is_one_of(first, &["is", "has", "does", "contains"])
        || value.split([' ', '.', ',']).any(|it| is_one_of(it, WORDS))
}

/// Base64 can start with a slash too, so the first directory must be a word.
fn is_path(value: &str) -> bool {
    if let Some(rest) = value.strip_prefix('/') {
        let directory = rest.split('/').next().unwrap_or_default();
        let is_plain =
            directory.bytes().skip(1).all(|byte| byte.is_ascii_lowercase() || b"-_.".contains(&byte));
        return is_plain && directory.len() <= 16;
    }
    let has_drive = matches!(value.as_bytes(), [b'A'..=b'Z' | b'a'..=b'z', b':', b'\\' | b'/', ..]);
    has_drive || ["./", "../", "~/"].iter().any(|start| value.starts_with(start))
}

fn is_plain_url(value: &str) -> bool {
    let scheme_len = leading_len(value, |byte| byte.is_ascii_lowercase());
    value[scheme_len..].starts_with("://") && !value.contains(['@', '?'])
}

fn is_date(value: &str) -> bool {
    let has_year = leading_len(value, |byte| byte.is_ascii_digit()) == 4;
    has_year && matches!(value.as_bytes(), [_, _, _, _, b'-', b'0' | b'1', _, b'-', _, _, ..])
}

fn is_uuid(value: &str) -> bool {
    value.split('-').map(str::len).eq([8, 4, 4, 4, 12])
        && value.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-')
}

/// Whether a value is already masked, or only takes the place of a secret: `***`, `<token>`, `$TOKEN`, `null`.
pub fn is_placeholder(value: &str) -> bool {
    #[rustfmt::skip]
    const WORDS: &[&str] = &[
        "null", "nil", "none", "true", "false", "undefined", "redacted", "filtered", "masked", "hidden", "empty",
        "missing", "unset", "scrubbed", "removed", "omitted",
    ];
    // Node prints these for values that it does not show.
    const UNSHOWN: [&str; 5] = ["[Array]", "[Object]", "[Getter", "[Function", "[Circular"];

    let without_scheme = value.strip_prefix("Bearer ").or_else(|| value.strip_prefix("Basic "));
    let value = without_scheme.unwrap_or(value).trim();
    let is_filler = |character| "*.…•-?".contains(character) || (value.len() > 2 && "xX".contains(character));
    if value.chars().all(is_filler) || is_masked_by_producer(value) {
        return true;
    }
    if value.len() > NAME_BYTES {
        return false;
    }
    value == MASK
        || is_one_of(value.trim_matches(['[', ']', '*', '(', ')']), WORDS)
        || is_template_field(value)
        || is_variable_name(value)
        || is_bound_parameter(value)
        || UNSHOWN.iter().any(|start| value.starts_with(start))
        || ["YOUR_", "your_", "your-"].iter().any(|start| value.starts_with(start))
        || matches!(value, "%s" | "%v" | "%q")
}

/// A key of which the producer shows only the ends, such as `sk-proj-********a1b2`.
fn is_masked_by_producer(value: &str) -> bool {
    let Some((start, _)) = head(value, NAME_BYTES).split_once("****") else { return false };
    let end = value[start.len()..].trim_start_matches('*').trim_end_matches('.');
    start.len() <= 12 && end.len() <= 6
}

/// `<token>`, `${TOKEN}` or `{secret}`. ODBC puts real passwords in braces, so those must hold a name.
fn is_template_field(value: &str) -> bool {
    let inside = |open, close| value.strip_prefix(open)?.strip_suffix(close);
    let is_name = |name: &str| ValueShape::of_parts(name) == ValueShape::Words || name.len() <= 2;
    [("${", "}"), ("{{", "}}"), ("$(", ")")].iter().any(|&(open, close)| inside(open, close).is_some())
        || inside("<", ">").is_some_and(|name| name.contains(' ') || !is_random(name, 8))
        || inside("{", "}").is_some_and(is_name)
        || inside("%", "%").is_some_and(is_name)
}

/// What SQL and scripts have in place of a value: `$1`, `:password`, `@password`, `$db_password`.
fn is_bound_parameter(value: &str) -> bool {
    let Some(name) = value.strip_prefix(['$', ':', '@']) else { return false };
    let is_position = (1..=2).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_digit());
    let last_word = name.rsplit('_').next().unwrap_or_default();
    is_position || (is_label(name) && is_one_of(last_word, &["password", "token", "secret", "key"]))
}

/// `$TOKEN`, or what a usage text shows in place of a value, such as `PASSWORD` or `API_KEY`.
fn is_variable_name(value: &str) -> bool {
    const LAST_WORDS: [&str; 7] = ["PASSWORD", "PASS", "TOKEN", "SECRET", "KEY", "VALUE", "STRING"];
    let is_constant =
        |name: &str| name.len() > 2 && name.bytes().all(|it| it.is_ascii_uppercase() || it == b'_');
    match value.strip_prefix('$') {
        Some(name) => is_constant(name),
        None => is_constant(value) && value.rsplit('_').next().is_some_and(|last| LAST_WORDS.contains(&last)),
    }
}
