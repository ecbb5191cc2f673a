//! Decides whether a name, such as `DB_PASSWORD` or `apiKey`, is the name of a secret.

use super::limits::NAME_BYTES;
use super::values::{is_word_byte, trailing};
use crate::model::Name;

/// What kind of secret a name indicates. It decides how the value is read, and how random it must look.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NameKind {
    /// Chosen by a person, so it may look like a word.
    Password,
    Token,
    Authorization,
    Cookie,
    /// A secret only as a parameter of a URL.
    Signature,
    /// The value is just as often a count or a word, as with `pass` and `tokens`. It must look like a token.
    Ambiguous,
}

/// Every secret's name holds one of these, in lower case.
pub const STEMS: [&str; 11] = [
    "token",
    "secret",
    "pass",
    "jwt",
    "pwd",
    "key",
    "authorization",
    "cookie",
    "credential",
    "signature",
    "sig=",
];

/// `key` names a secret only after one of these, as in `api_key`, but not in `idempotency_key`.
const SECRET_KEY_QUALIFIERS: [&str; 14] = [
    "api",
    "secret",
    "private",
    "access",
    "signing",
    "encrypt",
    "encryption",
    "account",
    "master",
    "auth",
    "app",
    "license",
    "subscription",
    "session",
];

/// After one of these, `token` names a position or a resource and grants no access, as in `page_token`.
const HARMLESS_TOKEN_QUALIFIERS: [&str; 58] = [
    "page",
    "paging",
    "pagination",
    "next",
    "prev",
    "previous",
    "continuation",
    "continue",
    "cursor",
    "sync",
    "delta",
    "resume",
    "scroll",
    "start",
    "end",
    "last",
    "idempotency",
    "request",
    "cancellation",
    "unexpected",
    "expected",
    "file",
    "folder",
    "doc",
    "docx",
    "document",
    "node",
    "obj",
    "object",
    "wiki",
    "space",
    "sheet",
    "spreadsheet",
    "base",
    "bitable",
    "app",
    "minute",
    "minutes",
    "whiteboard",
    "board",
    "image",
    "media",
    "parent",
    "source",
    "target",
    "block",
    "resource",
    "slides",
    "attachment",
    "template",
    "origin",
    "table",
    "mindnote",
    "note",
    "meeting",
    "drive",
    "max",
    "min",
];

/// A secret's name with one of these after it is ambiguous: `api_keys`, `secret_value`, `SECRET_KEY_BASE`.
const AMBIGUOUS_ENDINGS: [&str; 5] = ["s", "value", "base", "old", "new"];

/// Classifies the name with which `text` ends, and returns `None` if it is not a secret's.
///
/// The word before the name counts too, as in `api key` or `page.token`. But only in prose does a separate word
/// make a token harmless, because any word can come before an assignment:
///
/// ```text
/// invalid page token: a1b2c3d4e5     in prose: a page token, which is no secret
/// failed request token=a1b2c3d4e5    an assignment: a token, which is a secret
/// ```
pub fn classify_name_at_end(text: &str, in_prose: bool) -> Option<NameKind> {
    let strip_ending = |ending: &&str| {
        let (stem, last) = text.split_at_checked(text.len().checked_sub(ending.len())?)?;
        last.eq_ignore_ascii_case(ending).then(|| stem.strip_suffix(['_', '-']).unwrap_or(stem))
    };
    if let Some(name_kind) = classify_last_words(text, in_prose) {
        return Some(name_kind);
    }
    let stem = AMBIGUOUS_ENDINGS.iter().find_map(strip_ending)?;
    match classify_last_words(stem, in_prose)? {
        NameKind::Signature => None,
        _ => Some(NameKind::Ambiguous),
    }
}

fn classify_last_words(text: &str, in_prose: bool) -> Option<NameKind> {
    let name = trailing(text, NAME_BYTES, is_word_byte);
    let before = &text[..text.len() - name.len()];
    let before_separator = before.strip_suffix([' ', '.']).unwrap_or_default();
    let word_before = trailing(before_separator, NAME_BYTES, |byte| byte.is_ascii_alphabetic());
    let mut words = words(name).rev();
    let last = words.next()?;
    let last = last.trim_end_matches(|c: char| c.is_ascii_digit());
    let previous = words.next().unwrap_or_else(|| word_before.to_ascii_lowercase().into());
    // The qualifier of `token` is `access` in both `access_token` and `accesstoken`.
    let qualifier =
        |noun| last.strip_suffix(noun).map(|joined| if joined.is_empty() { &*previous } else { joined });

    if ["password", "passwd", "passphrase"].iter().any(|noun| last.ends_with(noun)) || last == "pwd" {
        // `PWD` is the shell's working directory.
        return (name != "PWD").then_some(NameKind::Password);
    }
    if let Some(qualifier) = qualifier("token") {
        let is_separate_word = !in_prose && before.ends_with(' ') && name.eq_ignore_ascii_case("token");
        return (is_separate_word || !HARMLESS_TOKEN_QUALIFIERS.contains(&qualifier))
            .then_some(NameKind::Token);
    }
    if let Some(qualifier) = qualifier("key") {
        // Capitals hide where a word starts, as in `AWSSecretKey`.
        return SECRET_KEY_QUALIFIERS.iter().any(|kind| qualifier.ends_with(kind)).then_some(NameKind::Token);
    }
    match last {
        "credential" | "credentials" => Some(NameKind::Token),
        "authorization" => Some(NameKind::Authorization),
        "cookie" | "cookies" => Some(NameKind::Cookie),
        "signature" | "sig" => Some(NameKind::Signature),
        "pass" | "jwt" | "bearer" => Some(NameKind::Ambiguous),
        "confirmation" | "hash" if previous == "password" && name.len() > last.len() => {
            Some(NameKind::Password)
        }
        _ => last.ends_with("secret").then_some(NameKind::Token),
    }
}

/// The lower-cased words of `snake_case`, `kebab-case` or `camelCase`.
fn words(name: &str) -> impl DoubleEndedIterator<Item = Name> {
    let mut words = smallvec::SmallVec::<[Name; 4]>::new();
    let mut previous = '_';
    for character in name.chars() {
        if character.is_alphanumeric() {
            if !previous.is_alphanumeric() || (previous.is_lowercase() && character.is_uppercase()) {
                words.push(Name::default());
            }
            if let Some(word) = words.last_mut() {
                word.push(character.to_ascii_lowercase());
            }
        }
        previous = character;
    }
    words.into_iter()
}
