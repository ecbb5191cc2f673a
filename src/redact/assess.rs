//! Decides whether the value under a secret's name is a secret, and how sure that is.
//!
//! Three things count: the name, the look of the value, and how closely the two are linked.
//!
//! | Name | Random | Mixed | Words |
//! | --- | --- | --- | --- |
//! | `password` | Sure | Sure | Sure if assigned, unless it reads like code |
//! | `api_key` | Sure | Sure if assigned | The same, from 8 bytes on |
//! | `signing_key` | Sure | Sure if assigned, unless it is a label such as `key-2024-01` | Doubtful if assigned |
//! | `token` | Sure | Sure if assigned and in one piece | Doubtful if assigned |
//! | `upload_token` | Doubtful | Doubtful | No |
//! | `session_id` | Doubtful | No | No |
//! | `otp` | Doubtful, also a number | No | No |
//!
//! A value that may be a state, such as `password=hashed`, or an address is never more than doubtful.

use super::Confidence::{self, Doubtful, Routine, Sure};
use super::limits::CONTEXT_BYTES;
use super::names::NameKind;
use super::prefixes::is_client_secret;
use super::text::{head, is_word_byte, leading_len, strip_prefix_in_any_case};
use super::values::{ValueShape, is_label, is_placeholder, is_random, may_be_state};

/// How a value is linked to its name, from the loosest to the closest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum NameLink {
    /// `invalid token VALUE`. Nothing in a sentence is sure.
    Sentence,
    /// `["X-Api-Key", "VALUE"]`, or `token: VALUE and more words`.
    Near,
    /// `token: VALUE` or `--token VALUE`, with no word after the value.
    Labelled,
    /// `token=VALUE`, `"token": "VALUE"`, `<token>VALUE</token>`.
    Assigned,
    /// `?token=VALUE`.
    UrlParameter,
}

pub fn assess(value: &str, name: NameKind, link: NameLink) -> Option<Confidence> {
    if is_placeholder(value) {
        return None;
    }
    if is_client_secret(value) {
        return Some(Routine);
    }
    let confidence = match name {
        NameKind::Password => password(value, link),
        NameKind::Credential => credential(value, link),
        NameKind::NamedKey if is_label(value) => credential(value, link).map(|_| Doubtful),
        NameKind::NamedKey => credential(value, link),
        NameKind::ShortCode => short_code(value),
        NameKind::Signature if link == NameLink::UrlParameter => credential(value, link),
        NameKind::Generic => generic(value, link),
        NameKind::Authorization => authorization(value, link),
        NameKind::Extended if is_random(value, 8) => Some(Sure),
        NameKind::Extended | NameKind::Possible => possible(value, link),
        NameKind::Identifier | NameKind::Parameter | NameKind::Signature => identifier(value, link),
        NameKind::RequestCookie => cookie(value, link),
        NameKind::ResponseCookie => cookie(value, link).map(|_| Routine),
    }?;
    let is_address = value.starts_with("https://") && !value.contains(['@', '?']);
    let confidence = if is_address || may_be_state(value) { confidence.min(Doubtful) } else { confidence };
    if link > NameLink::Sentence {
        return Some(confidence);
    }
    let is_convincing = name == NameKind::Password || is_random(value, 12);
    is_convincing.then_some(confidence.min(Doubtful))
}

fn password(value: &str, link: NameLink) -> Option<Confidence> {
    let is_assigned = link >= NameLink::Assigned;
    let is_long = value.len() >= 6;
    match ValueShape::of(value) {
        ValueShape::Random => Some(Sure),
        ValueShape::Mixed if is_assigned || (is_long && link == NameLink::Labelled) => Some(Sure),
        ValueShape::Mixed if is_long => Some(Doubtful),
        ValueShape::Number if is_long || (is_assigned && value.len() >= 4) => Some(Sure),
        ValueShape::Words if is_assigned => {
            // A line of source code in a traceback has `password=password` or `password=config.db_pass`.
            let repeats_name =
                ["pass", "pw"].iter().any(|name| strip_prefix_in_any_case(value, name).is_some());
            Some(if !is_like_a_variable(value) && !repeats_name { Sure } else { Doubtful })
        }
        ValueShape::Words if is_long && link == NameLink::Labelled => Some(Doubtful),
        ValueShape::Phrase if is_assigned => Some(Doubtful),
        _ => None,
    }
}

/// `config.db_pass`, `server.key`, `prod/db`.
fn is_like_a_variable(words: &str) -> bool {
    words.contains(['.', '_', '/'])
}

fn credential(value: &str, link: NameLink) -> Option<Confidence> {
    let is_assigned = link >= NameLink::Assigned;
    match ValueShape::of(value) {
        ValueShape::Description => None,
        ValueShape::Random => Some(Sure),
        ValueShape::Number => (is_assigned && value.len() >= 6).then_some(Doubtful),
        _ if link == NameLink::UrlParameter => Some(Sure),
        ValueShape::Mixed if is_assigned && value.len() >= 6 => Some(Sure),
        ValueShape::Mixed if value.len() >= 8 => Some(Doubtful),
        ValueShape::Words if is_assigned && value.len() >= 8 && !is_like_a_variable(value) => Some(Sure),
        _ => is_assigned.then_some(Doubtful),
    }
}

fn generic(value: &str, link: NameLink) -> Option<Confidence> {
    let shape = ValueShape::of(value);
    // A parser's `EOF`, or a currency's `USDT`.
    let is_symbol = !value.bytes().any(|byte| byte.is_ascii_lowercase())
        && (value.len() <= 5 || (value.len() <= 10 && shape == ValueShape::Words));
    // A store of secrets names them like `prod/db`.
    if is_symbol || (shape == ValueShape::Words && value.contains('/')) {
        return None;
    }
    let is_one_piece = value.len() >= 8 && value.bytes().all(|byte| byte.is_ascii_alphanumeric());
    let confidence = credential(value, link)?;
    let can_be_sure = shape == ValueShape::Random || (shape == ValueShape::Mixed && is_one_piece);
    Some(if can_be_sure { confidence } else { Doubtful })
}

fn short_code(value: &str) -> Option<Confidence> {
    let is_code = match ValueShape::of(value) {
        ValueShape::Random => true,
        ValueShape::Number => value.len() >= 3,
        _ => false,
    };
    is_code.then_some(Doubtful)
}

/// The value of the header may start with a scheme, as in `Token a1b2c3d4e5`.
fn authorization(value: &str, link: NameLink) -> Option<Confidence> {
    let (scheme, rest) = value.split_at(leading_len(value, is_word_byte));
    let Some(rest) = rest.strip_prefix(' ') else { return generic(value, link) };
    if is_placeholder(rest) {
        return None;
    }
    if scheme.eq_ignore_ascii_case("bearer") || scheme.eq_ignore_ascii_case("basic") {
        let is_one_value = !rest.contains(' ') && ValueShape::of(rest) != ValueShape::Description;
        if is_one_value {
            return Some(Sure);
        }
    }
    generic(rest, link).max(generic(value, link))
}

fn possible(value: &str, link: NameLink) -> Option<Confidence> {
    let is_secret = match ValueShape::of(value) {
        ValueShape::Random => true,
        ValueShape::Mixed => value.len() >= 8,
        ValueShape::Words => {
            link >= NameLink::Assigned
                && value.len() >= 12
                && value.bytes().all(|it| it.is_ascii_alphabetic())
        }
        _ => false,
    };
    is_secret.then_some(Doubtful)
}

/// The keys of caches and buckets are spared by their first part, as in `user:8f3a...` or `uploads/8f3a...`.
fn identifier(value: &str, link: NameLink) -> Option<Confidence> {
    if value.len() < 16 || value.contains(' ') {
        return None;
    }
    let first_part = leading_len(value, |byte| byte.is_ascii_lowercase() || byte == b'_' || byte == b'-');
    if first_part >= 3 && value[first_part..].starts_with([':', '/']) {
        return None;
    }
    let is_secret = match ValueShape::of(value) {
        ValueShape::Random => true,
        ValueShape::Mixed => link == NameLink::UrlParameter && value.len() >= 32,
        _ => false,
    };
    is_secret.then_some(Doubtful)
}

/// `sid=a1b2c3d4e5` is sure, and `theme=dark` is doubtful.
fn cookie(value: &str, link: NameLink) -> Option<Confidence> {
    if !value.contains('=') {
        return generic(value, link);
    }
    let mut values =
        value.split(';').filter_map(|cookie| Some(head(cookie, CONTEXT_BYTES).split_once('=')?.1));
    let has_token =
        values.any(|value| matches!(ValueShape::of(value), ValueShape::Random | ValueShape::Mixed));
    Some(if has_token { Sure } else { Doubtful })
}
