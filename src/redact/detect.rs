//! Finds secrets in plain text.
//!
//! A vectorised search finds each *keyword* that can indicate a secret, such as `bearer` or `ghp_`. That keyword's
//! detector then checks a few bytes around it. Ordinary text therefore costs little more than reading it.

use std::ops::Range;
use std::sync::LazyLock;

use aho_corasick::packed::Searcher;
use smallvec::SmallVec;

use super::limits::CONTEXT_BYTES;
use super::values::{self, is_placeholder, is_word_byte, leading_len, leading_token, text_before, trailing};
use super::{SecretKind, SecretSpan, assignments, names, personal};
use crate::simd;

/// What must follow a key's prefix.
#[derive(Clone, Copy)]
enum KeySuffix {
    /// At least eight characters.
    Any,
    /// At least this many characters that look random. This is for a prefix that ordinary names have too, as in
    /// `npm_config_registry`.
    Random(usize),
}

const KEY_PREFIXES: [(&str, KeySuffix); 27] = [
    ("sk-", KeySuffix::Any),
    ("sk_live_", KeySuffix::Any),
    ("sk_test_", KeySuffix::Any),
    ("rk_live_", KeySuffix::Any),
    ("rk_test_", KeySuffix::Any),
    ("whsec_", KeySuffix::Any),
    ("ghp_", KeySuffix::Any),
    ("gho_", KeySuffix::Any),
    ("ghu_", KeySuffix::Any),
    ("ghs_", KeySuffix::Any),
    ("ghr_", KeySuffix::Any),
    ("github_pat_", KeySuffix::Any),
    ("glpat-", KeySuffix::Any),
    ("xoxb-", KeySuffix::Any),
    ("xoxp-", KeySuffix::Any),
    ("xoxa-", KeySuffix::Any),
    ("xoxs-", KeySuffix::Any),
    ("xoxr-", KeySuffix::Any),
    ("xoxe-", KeySuffix::Any),
    ("xapp-", KeySuffix::Any),
    ("AKIA", KeySuffix::Any),
    ("AIza", KeySuffix::Any),
    ("ya29.", KeySuffix::Any),
    ("hvs.", KeySuffix::Any),
    ("ASIA", KeySuffix::Random(16)),
    ("npm_", KeySuffix::Random(30)),
    ("hf_", KeySuffix::Random(30)),
];

/// What to check around a keyword.
#[derive(Clone, Copy)]
enum Detector {
    /// Part of a secret's name, such as `token`.
    Name,
    Bearer,
    Basic,
    Jwt,
    Prefix(&'static str, KeySuffix),
    /// Lark's `t-` and `u-`. They are too short to search for alone, so the keyword includes the byte before them.
    LarkToken,
    /// A URL whose path is its credential.
    Webhook,
    PrivateKey,
    Home,
}

struct KeywordSet {
    /// The keywords, in lower case.
    words: Vec<(String, Detector)>,
    /// `None` where the CPU has no vector search.
    searcher: Option<Searcher>,
}

impl KeywordSet {
    fn new(keywords: Vec<(&str, Detector)>) -> Self {
        let words: Vec<_> =
            keywords.into_iter().map(|(word, detector)| (word.to_ascii_lowercase(), detector)).collect();
        Self { searcher: Searcher::new(words.iter().map(|(word, _)| word)), words }
    }

    /// The first keyword from `from` on.
    fn find(&self, lowercase: &[u8], from: usize) -> Option<(Range<usize>, Detector)> {
        let Some(searcher) = &self.searcher else { return self.find_without_simd(lowercase, from) };
        let found = searcher.find_in(lowercase, (from..lowercase.len()).into())?;
        Some((found.range(), self.words[found.pattern().as_usize()].1))
    }

    fn find_without_simd(&self, lowercase: &[u8], from: usize) -> Option<(Range<usize>, Detector)> {
        (from..lowercase.len()).find_map(|at| {
            let (word, detector) =
                self.words.iter().find(|(word, _)| lowercase[at..].starts_with(word.as_bytes()))?;
            Some((at..at + word.len(), *detector))
        })
    }
}

/// The keywords, in two sets. The search is vectorised only for up to 64 words, and it preselects positions by
/// as many bytes as its shortest word has, up to four. Three bytes of many words would select much of any text,
/// so the words of three bytes are searched for separately.
static KEYWORDS: LazyLock<[KeywordSet; 2]> = LazyLock::new(|| {
    let mut keywords = vec![
        ("bearer", Detector::Bearer),
        ("basic ", Detector::Basic),
        ("eyj", Detector::Jwt),
        ("-----begin ", Detector::PrivateKey),
        ("hooks.slack.com/services/", Detector::Webhook),
        ("/bot/v2/hook/", Detector::Webhook),
    ];
    keywords.extend(["/home/", "/users/", "\\users\\"].map(|word| (word, Detector::Home)));
    let letters = [" t-", " u-", "\"t-", "\"u-", "'t-", "'u-", "=t-", "=u-", ":t-", ":u-", "(t-", "(u-"];
    keywords.extend(letters.map(|word| (word, Detector::LarkToken)));
    keywords.extend(names::STEMS.map(|stem| (stem, Detector::Name)));
    keywords.extend(KEY_PREFIXES.map(|(prefix, suffix)| (prefix, Detector::Prefix(prefix, suffix))));
    let (short, long) = keywords.into_iter().partition(|(word, _)| word.len() < 4);
    [KeywordSet::new(short), KeywordSet::new(long)]
});

/// The secrets in `text`, in no particular order.
pub fn secrets(text: &str) -> Vec<SecretSpan> {
    // With a space in front, a keyword such as ` t-` also matches at the start of the text.
    // Every offset in `lowercase` is therefore one more than the same offset in `text`.
    let mut lowercase = SmallVec::<[u8; 1024]>::with_capacity(text.len() + 1);
    lowercase.push(b' ');
    lowercase.extend_from_slice(text.as_bytes());
    simd::make_ascii_lowercase(&mut lowercase);

    let mut spans = Vec::new();
    for keywords in &*KEYWORDS {
        let mut from = 0;
        while let Some((found, detector)) = keywords.find(&lowercase, from) {
            let word = found.start.saturating_sub(1)..found.end - 1;
            match run_detector(detector, text, word) {
                Some(span) => {
                    from = found.end.max(span.range.end + 1);
                    spans.push(span);
                }
                None => from = found.start + 1,
            }
        }
    }
    for at in memchr::memchr_iter(b'@', text.as_bytes()) {
        spans.extend(url_password(text, at).or_else(|| personal::email(text, at)));
    }
    spans
}

fn run_detector(detector: Detector, text: &str, word: Range<usize>) -> Option<SecretSpan> {
    let (range, what) = match detector {
        Detector::Name => (assignments::secret_value(text, word.start)?, "a value under a secret's name"),
        Detector::Bearer => {
            let value = after_scheme(text, word.clone(), values::is_bearer_value);
            (value.or_else(|| assignments::secret_value(text, word.start))?, "a Bearer token")
        }
        Detector::Basic => {
            (after_scheme(text, word.start..word.end - 1, values::is_basic_value)?, "a Basic credential")
        }
        Detector::Jwt => (jwt(text, word.start)?, "a JWT"),
        Detector::Prefix(prefix, suffix) => {
            (prefixed_key(text, word.start, prefix, suffix)?, "a key with a known prefix")
        }
        Detector::LarkToken => (lark_token(text, word.end - 2)?, "an access token"),
        Detector::Webhook => (webhook_path(text, word.end)?, "a webhook's secret URL"),
        Detector::PrivateKey => (private_key(text, word.start)?, "a private key"),
        Detector::Home => {
            return Some(SecretSpan { range: personal::user_name(text, word)?, kind: SecretKind::UserName });
        }
    };
    Some(SecretSpan { range, kind: SecretKind::Credential(what) })
}

fn starts_word(text: &str, at: usize) -> bool {
    !text_before(text, at).ends_with(|character: char| character.is_ascii_alphanumeric() || character == '_')
}

/// The credential after `Bearer` or `Basic`. `is_secret` gets the value, and whether it is in a header.
///
/// ```text
/// Authorization: Bearer opaque    masked: in a header, almost any value is
/// sent bearer abc123def456        masked
/// Bearer token missing            left alone
/// ```
fn after_scheme(text: &str, scheme: Range<usize>, is_secret: fn(&str, bool) -> bool) -> Option<Range<usize>> {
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
    let in_header = ends_with_authorization_header(&text[..scheme.start]);
    is_secret(value, in_header).then(|| start..start + value.len())
}

/// Whether `text` ends with `Authorization: `, `"authorization": ["` or the like.
fn ends_with_authorization_header(text: &str) -> bool {
    const NAME: &str = "authorization";
    let text = text.trim_end_matches([' ', '"', '\'', '[']);
    let Some(text) = text.strip_suffix([':', '=']) else { return false };
    let text = text.trim_end_matches(['"', '\'']);
    trailing(text, NAME.len(), |byte| byte.is_ascii_alphabetic()).eq_ignore_ascii_case(NAME)
}

/// A JWT, such as `eyJhbGciOiJIUzI1NiJ9.eyJzdWIi.c2ln`. One that is cut short counts once its second part has begun.
fn jwt(text: &str, at: usize) -> Option<Range<usize>> {
    let rest = &text[at..];
    let previous = text_before(text, at).bytes().next_back();
    let is_mid_word = previous.is_some_and(|byte| is_word_byte(byte) || byte == b'.');
    if !rest.starts_with("eyJ") || is_mid_word {
        return None;
    }
    let token = rest[..leading_len(rest, |byte| is_word_byte(byte) || byte == b'.')].trim_end_matches('.');
    // Without a dot it is any JSON in base64, such as a page's cursor.
    let (header, rest) = token.split_once('.')?;
    (header.len() >= 8 && rest.len() >= 4).then(|| at..at + token.len())
}

/// A key with one of the [`KEY_PREFIXES`], such as `sk-abcdefgh`. The `sk-` in `risk-assessment` starts no word.
fn prefixed_key(text: &str, at: usize, prefix: &str, suffix: KeySuffix) -> Option<Range<usize>> {
    let rest = text[at..].strip_prefix(prefix)?;
    if !starts_word(text, at) {
        return None;
    }
    let (length, is_key) = match suffix {
        KeySuffix::Any => {
            let length = leading_len(rest, is_word_byte);
            (length, length >= 8)
        }
        KeySuffix::Random(min_len) => {
            let length = leading_len(rest, |byte| byte.is_ascii_alphanumeric());
            (length, values::looks_like_token(&rest[..length], min_len))
        }
    };
    (is_key && !is_placeholder(&rest[..length])).then(|| at..at + prefix.len() + length)
}

/// A Lark access token, such as `t-g1044ghJRUIJJ5ZPPZMOHKWZ`, but not `t-shirt-size-large`.
fn lark_token(text: &str, at: usize) -> Option<Range<usize>> {
    let rest = text[at..].strip_prefix("t-").or_else(|| text[at..].strip_prefix("u-"))?;
    let head = &rest[..leading_len(rest, |byte| byte.is_ascii_alphanumeric() || b"._".contains(&byte))];
    // Ids of up to 32 hexadecimal digits have such prefixes too.
    let min_len = if head.bytes().all(|byte| byte.is_ascii_hexdigit()) { 40 } else { 18 };
    values::looks_like_token(head, min_len).then(|| at..at + 2 + leading_token(rest).len())
}

/// The rest of a webhook's URL, as in `hooks.slack.com/services/T000/B000/a1b2c3d4e5f6`.
fn webhook_path(text: &str, at: usize) -> Option<Range<usize>> {
    let path = leading_token(&text[at..text.floor_char_boundary(at + CONTEXT_BYTES)]);
    values::looks_like_token(path, 16).then(|| at..at + path.len())
}

/// A PEM block from `-----BEGIN RSA PRIVATE KEY-----` to its end marker.
fn private_key(text: &str, at: usize) -> Option<Range<usize>> {
    const LABEL_END: &str = "PRIVATE KEY-----";
    let label = text[at..text.floor_char_boundary(at + 48)].find(LABEL_END)?;
    let rest = &text[at + label + LABEL_END.len()..];
    let end = match rest.find(LABEL_END) {
        Some(closing) => closing + LABEL_END.len(),
        // Either the key was cut short, or a message only mentions the marker and no base64 follows.
        None => {
            let end = rest.find('"').unwrap_or(rest.len());
            let first_word = rest[..end].split_whitespace().next()?;
            if first_word.len() < 16 {
                return None;
            }
            end
        }
    };
    Some(at..text.len() - rest.len() + end)
}

/// The password in `scheme://user:PASSWORD@host`, or in Go's `user:PASSWORD@tcp(host)`. `at` is the `@`.
fn url_password(text: &str, at: usize) -> Option<SecretSpan> {
    let user_part =
        trailing(&text[..at], CONTEXT_BYTES, |byte| byte.is_ascii_graphic() && !b"/\"\\".contains(&byte));
    let is_url = text[..at - user_part.len()].ends_with("://") || text[at..].starts_with("@tcp(");
    if !is_url {
        return None;
    }
    let (_, password) = user_part.split_once(':')?;
    let kind = SecretKind::Credential("a password in a URL");
    (!is_placeholder(password)).then(|| SecretSpan { range: at - password.len()..at, kind })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_without_vectors_finds_the_same_words() {
        for keywords in &*KEYWORDS {
            let text = keywords.words.iter().map(|(word, _)| format!("so {word}")).collect::<String>();
            for from in 0..=text.len() {
                let [fast, slow] = [KeywordSet::find, KeywordSet::find_without_simd]
                    .map(|find| find(keywords, text.as_bytes(), from));
                assert_eq!(fast.map(|(word, _)| word), slow.map(|(word, _)| word));
            }
        }
    }
}
