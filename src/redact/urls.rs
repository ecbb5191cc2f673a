//! Finds the credentials that a URL holds outside its query: in its user part, or as its path.

use std::ops::Range;

use super::limits::CONTEXT_BYTES;
use super::text::{head, is_word_byte, leading_len, range_of, trailing};
use super::values::{ValueShape, is_placeholder, is_random};
use super::{Confidence, SecretSpan};

/// What stands around `hook` before the secret path of a webhook of Slack, Feishu, Discord and Microsoft Teams.
const WEBHOOKS: [(&str, &str); 4] =
    [("", "s.slack.com/"), ("/bot/v2/", "/"), (".com/api/web", "s/"), (".office.com/web", "b2/")];

/// The secret part of the URL around the word `hook`, as in `hooks.slack.com/services/T000/B000/a1b2c3d4e5f6`.
pub fn webhook_path(text: &str, hook: Range<usize>) -> Option<SecretSpan> {
    let rest = WEBHOOKS.iter().find_map(|(before, after)| {
        let rest = text[hook.end..].strip_prefix(after)?;
        text[..hook.start].ends_with(before).then_some(head(rest, CONTEXT_BYTES))
    })?;
    let kinds = ["services/", "workflows/", "triggers/"];
    let rest = kinds.iter().find_map(|kind| rest.strip_prefix(kind)).unwrap_or(rest);
    let path = &rest[..leading_len(rest, |byte| is_word_byte(byte) || b"/@".contains(&byte))];
    let is_secret =
        path.len() >= 16 && matches!(ValueShape::of(path), ValueShape::Random | ValueShape::Mixed);
    is_secret
        .then(|| SecretSpan::credential(range_of(path, text), "a webhook's secret URL", Confidence::Sure))
}

/// The password that ends at the `@` at `at`.
///
/// ```text
/// postgres://app:PASSWORD@db
/// app:PASSWORD@tcp(db)                   Go's MySQL driver
/// jdbc:oracle:thin:scott/PASSWORD@db
/// https://TOKEN@git.example              doubtful, and only if it is random
/// app:PASSWORD@db:5432                   the same
/// docker://nginx:1.25@sha256:...         left alone: an image's tag
/// ```
pub fn password_before(text: &str, at: usize) -> Option<SecretSpan> {
    let (before, after) = text.split_at(at);
    if after.starts_with("@sha256:") || after.starts_with("@sha512:") {
        return None;
    }
    let word = trailing(before, CONTEXT_BYTES, |byte| byte.is_ascii_graphic() && !b"\"\\".contains(&byte));
    let is_oracle = word.contains("jdbc:oracle:") || before[..at - word.len()].ends_with("sqlplus ");
    let (password, confidence) = match word.rsplit_once("://") {
        Some((_, user_part)) => in_user_part(user_part)?,
        None if is_oracle => (word.split_once('/')?.1, Confidence::Sure),
        None if after.starts_with("@tcp(") => (word.split_once(':')?.1, Confidence::Sure),
        None => {
            let (_, password) = word.rsplit_once(':')?;
            is_random(password, 16).then_some((password, Confidence::Doubtful))?
        }
    };
    let span = SecretSpan::credential(range_of(password, text), "a password in a URL", confidence);
    (!is_placeholder(password)).then_some(span)
}

/// A password may hold a slash that nobody escaped. But after a port or a host, a slash starts the path, as in
/// `http://registry:4873/@scope/name`.
fn in_user_part(user_part: &str) -> Option<(&str, Confidence)> {
    let Some((user, password)) = user_part.split_once(':') else {
        let is_token = !user_part.contains('/') && is_random(user_part, 16);
        return is_token.then_some((user_part, Confidence::Doubtful));
    };
    if user.contains(['/', '[']) {
        return None;
    }
    if let Some((up_to_slash, _)) = password.rsplit_once('/') {
        let port_len = leading_len(password, |byte| byte.is_ascii_digit());
        let has_port = port_len > 0 && password[port_len..].starts_with(['/', '\'', ',', ';', '?', ')']);
        if has_port && up_to_slash.len() == port_len && is_random(&password[port_len + 1..], 16) {
            return Some((password, Confidence::Doubtful));
        }
        if has_port || user.contains('@') || up_to_slash.contains('@') {
            return None;
        }
    }
    Some((password, Confidence::Sure))
}
