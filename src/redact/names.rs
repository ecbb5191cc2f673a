//! Which names are the names of secrets.

use super::limits::NAME_BYTES;
use super::values::{is_word_byte, tail};
use crate::model::Name;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Secrecy {
    /// Chosen by a person, so it may look like a word.
    Password,
    Token,
    Authorization,
    Cookie,
    /// A secret only as a parameter of a URL.
    Signature,
    /// As often a count or a word, so only a value that looks like a token is a secret: `pass`, `tokens`.
    Doubtful,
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

const SECRET_KEYS: [&str; 14] = [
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

/// A token of one of these names a position or a thing, and grants nothing.
const IDENTIFYING_TOKENS: [&str; 58] = [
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

/// Each makes a doubtful name of a secret's: `api_keys`, `secret_value`, `SECRET_KEY_BASE`.
const ENDINGS: [&str; 5] = ["s", "value", "base", "old", "new"];

/// Judges the name that the text ends with. The word ahead of it counts too, as in "api key" or `page.token`.
/// Only in prose can that word make a token harmless, since anything may stand before `token=`.
pub fn secrecy_at_end(text: &str, in_prose: bool) -> Option<Secrecy> {
    let without = |ending: &&str| {
        let (stem, last) = text.split_at_checked(text.len().checked_sub(ending.len())?)?;
        last.eq_ignore_ascii_case(ending).then(|| stem.strip_suffix(['_', '-']).unwrap_or(stem))
    };
    by_last_words(text, in_prose).or_else(|| {
        let secrecy = by_last_words(ENDINGS.iter().find_map(without)?, in_prose)?;
        (secrecy != Secrecy::Signature).then_some(Secrecy::Doubtful)
    })
}

fn by_last_words(text: &str, in_prose: bool) -> Option<Secrecy> {
    let name = tail(text, NAME_BYTES, is_word_byte);
    let ahead = &text[..text.len() - name.len()];
    let before =
        tail(ahead.strip_suffix([' ', '.']).unwrap_or_default(), NAME_BYTES, |it| it.is_ascii_alphabetic());
    let mut words = words(name).rev();
    let last = words.next()?;
    let last = last.trim_end_matches(|c: char| c.is_ascii_digit());
    let previous = words.next().unwrap_or_else(|| before.to_ascii_lowercase().into());
    // Both `access_token` and `accesstoken`.
    let qualifier =
        |noun| last.strip_suffix(noun).map(|joined| if joined.is_empty() { &*previous } else { joined });

    if ["password", "passwd", "passphrase"].iter().any(|noun| last.ends_with(noun)) || last == "pwd" {
        // The shell's working directory.
        return (name != "PWD").then_some(Secrecy::Password);
    }
    if let Some(qualifier) = qualifier("token") {
        let stands_alone = !in_prose && ahead.ends_with(' ') && name.eq_ignore_ascii_case("token");
        return (stands_alone || !IDENTIFYING_TOKENS.contains(&qualifier)).then_some(Secrecy::Token);
    }
    if let Some(qualifier) = qualifier("key") {
        // Capitals hide where a word starts, as in `AWSSecretKey`.
        return SECRET_KEYS.iter().any(|kind| qualifier.ends_with(kind)).then_some(Secrecy::Token);
    }
    match last {
        "credential" | "credentials" => Some(Secrecy::Token),
        "authorization" => Some(Secrecy::Authorization),
        "cookie" | "cookies" => Some(Secrecy::Cookie),
        "signature" | "sig" => Some(Secrecy::Signature),
        "pass" | "jwt" | "bearer" => Some(Secrecy::Doubtful),
        "confirmation" | "hash" if previous == "password" && name.len() > last.len() => {
            Some(Secrecy::Password)
        }
        _ => last.ends_with("secret").then_some(Secrecy::Token),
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
            words.last_mut().into_iter().for_each(|word| word.push(character.to_ascii_lowercase()));
        }
        previous = character;
    }
    words.into_iter()
}
