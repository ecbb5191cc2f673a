//! Finds secrets in plain text. One vectorised search spots the words that could give one away, and a few
//! bytes around each settle it, so ordinary text costs little more than reading it.

use std::ops::Range;
use std::sync::LazyLock;

use aho_corasick::packed::Searcher;
use smallvec::SmallVec;

use super::limits::REACH_BYTES;
use super::values::{self, is_placeholder, is_word_byte, leading_token, run, tail};
use super::{Hit, SecretKind, named, names};
use crate::simd;

/// What must follow a key's prefix.
#[derive(Clone, Copy)]
enum KeySuffix {
    /// Eight characters or more.
    Any,
    /// This many, with digits, after a prefix that also starts ordinary names.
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

#[derive(Clone, Copy)]
enum Clue {
    Name,
    Bearer,
    Basic,
    Jwt,
    Prefix(&'static str, KeySuffix),
    /// `t-` and `u-`, with the byte before them: alone they are too short to search for.
    LetterPrefix,
    /// A URL whose path is its credential.
    Webhook,
    PrivateKey,
    Home,
}

struct Clues {
    /// In lower case.
    words: Vec<(String, Clue)>,
    /// `None` where the CPU has no vector search.
    searcher: Option<Searcher>,
}

impl Clues {
    fn new(clues: Vec<(&str, Clue)>) -> Self {
        let words: Vec<_> = clues.into_iter().map(|(word, clue)| (word.to_ascii_lowercase(), clue)).collect();
        Self { searcher: Searcher::new(words.iter().map(|(word, _)| word)), words }
    }

    /// The first word from `from` on.
    fn find(&self, lower: &[u8], from: usize) -> Option<(Range<usize>, Clue)> {
        let Some(searcher) = &self.searcher else { return self.find_slowly(lower, from) };
        let found = searcher.find_in(lower, (from..lower.len()).into())?;
        Some((found.range(), self.words[found.pattern().as_usize()].1))
    }

    fn find_slowly(&self, lower: &[u8], from: usize) -> Option<(Range<usize>, Clue)> {
        (from..lower.len()).find_map(|at| {
            let (word, clue) =
                self.words.iter().find(|(word, _)| lower[at..].starts_with(word.as_bytes()))?;
            Some((at..at + word.len(), *clue))
        })
    }
}

/// The search is vectorised only up to 64 words, and sifts by as many bytes as its shortest word has, up
/// to four. Three bytes of many words let through a good part of ordinary text, so those words go apart.
static CLUES: LazyLock<[Clues; 2]> = LazyLock::new(|| {
    let mut clues = vec![
        ("bearer", Clue::Bearer),
        ("basic ", Clue::Basic),
        ("eyj", Clue::Jwt),
        ("-----begin ", Clue::PrivateKey),
        ("hooks.slack.com/services/", Clue::Webhook),
        ("/bot/v2/hook/", Clue::Webhook),
    ];
    clues.extend(["/home/", "/users/", "\\users\\"].map(|word| (word, Clue::Home)));
    let letters = [" t-", " u-", "\"t-", "\"u-", "'t-", "'u-", "=t-", "=u-", ":t-", ":u-", "(t-", "(u-"];
    clues.extend(letters.map(|word| (word, Clue::LetterPrefix)));
    clues.extend(names::STEMS.map(|stem| (stem, Clue::Name)));
    clues.extend(KEY_PREFIXES.map(|(prefix, tail)| (prefix, Clue::Prefix(prefix, tail))));
    let (short, long) = clues.into_iter().partition(|(word, _)| word.len() < 4);
    [Clues::new(short), Clues::new(long)]
});

/// In no particular order.
pub fn secrets(text: &str) -> Vec<Hit> {
    // A space ahead of the text makes its start a word's start like any other.
    let mut lower = SmallVec::<[u8; 1024]>::with_capacity(text.len() + 1);
    lower.push(b' ');
    lower.extend_from_slice(text.as_bytes());
    simd::make_ascii_lowercase(&mut lower);

    let mut hits = Vec::new();
    for clues in &*CLUES {
        let mut from = 0;
        while let Some((found, clue)) = clues.find(&lower, from) {
            let hit = follow(clue, text, found.start.saturating_sub(1)..found.end - 1);
            from = hit.as_ref().map_or(found.start + 1, |hit| found.end.max(hit.range.end + 1));
            hits.extend(hit);
        }
    }
    hits.extend(
        memchr::memchr_iter(b'@', text.as_bytes())
            .filter_map(|at| url_password(text, at).or_else(|| email(text, at))),
    );
    hits
}

fn follow(clue: Clue, text: &str, word: Range<usize>) -> Option<Hit> {
    let (range, what) = match clue {
        Clue::Name => (named::value_of(text, word.start)?, "a value under a secret's name"),
        Clue::Bearer => {
            let value = after_scheme(text, word.clone(), values::is_bearer_value);
            (value.or_else(|| named::value_of(text, word.start))?, "a Bearer token")
        }
        Clue::Basic => {
            (after_scheme(text, word.start..word.end - 1, values::is_basic_value)?, "a Basic credential")
        }
        Clue::Jwt => (jwt(text, word.start)?, "a JWT"),
        Clue::Prefix(prefix, tail) => {
            (prefixed(text, word.start, prefix, tail)?, "a key with a known prefix")
        }
        Clue::LetterPrefix => (access_token(text, word.end - 2)?, "an access token"),
        Clue::Webhook => (webhook_path(text, word.end)?, "a webhook's secret URL"),
        Clue::PrivateKey => (private_key(text, word.start)?, "a private key"),
        Clue::Home => return Some(Hit { range: user_name(text, word)?, kind: SecretKind::UserName }),
    };
    Some(Hit { range, kind: SecretKind::Credential(what) })
}

/// The text before a place; nothing if a colour code ends there, whose last letter is no part of a word.
fn ahead_of(text: &str, at: usize) -> &str {
    let is_coloured = text[..at].strip_suffix('m').is_some_and(|ahead| {
        let numbers = tail(ahead, 32, |byte| byte.is_ascii_digit() || byte == b';');
        ahead[..ahead.len() - numbers.len()].ends_with("\x1b[")
    });
    if is_coloured { "" } else { &text[..at] }
}

fn starts_word(text: &str, at: usize) -> bool {
    !ahead_of(text, at).ends_with(|character: char| character.is_ascii_alphanumeric() || character == '_')
}

fn after_scheme(text: &str, scheme: Range<usize>, is_secret: fn(&str, bool) -> bool) -> Option<Range<usize>> {
    let rest = &text[scheme.end..];
    let gap = run(rest, |byte| byte.is_ascii_whitespace());
    if gap == 0 || !starts_word(text, scheme.start) {
        return None;
    }
    let start = scheme.end + gap + usize::from(rest[gap..].starts_with(['"', '\'']));
    let ahead = text[..scheme.start].trim_end_matches([' ', '"', '\'', '[']);
    let header = ahead.strip_suffix([':', '=']).map(|ahead| ahead.trim_end_matches(['"', '\'']));
    let in_header = header.is_some_and(|ahead| {
        tail(ahead, "authorization".len(), |byte| byte.is_ascii_alphabetic())
            .eq_ignore_ascii_case("authorization")
    });
    // Some issuers put the token's number first, as in `12|...` and `12:...`.
    let digits = run(&text[start..], |byte| byte.is_ascii_digit());
    let number = if digits > 0 && text[start + digits..].starts_with(['|', ':']) { digits + 1 } else { 0 };
    let value =
        text[start..start + number + leading_token(&text[start + number..]).len()].trim_end_matches(':');
    is_secret(value, in_header).then(|| start..start + value.len())
}

/// A torn one counts too, from its second part on.
fn jwt(text: &str, at: usize) -> Option<Range<usize>> {
    let rest = &text[at..];
    if !rest.starts_with("eyJ")
        || ahead_of(text, at).bytes().next_back().is_some_and(|byte| is_word_byte(byte) || byte == b'.')
    {
        return None;
    }
    let token = rest[..run(rest, |byte| is_word_byte(byte) || byte == b'.')].trim_end_matches('.');
    // Without a dot it is any JSON in base64, such as a page's cursor.
    let (header, rest) = token.split_once('.')?;
    (header.len() >= 8 && rest.len() >= 4).then(|| at..at + token.len())
}

fn prefixed(text: &str, at: usize, prefix: &str, tail: KeySuffix) -> Option<Range<usize>> {
    let rest = text[at..].strip_prefix(prefix).filter(|_| starts_word(text, at))?;
    let (length, fits) = match tail {
        KeySuffix::Any => {
            let length = run(rest, is_word_byte);
            (length, length >= 8)
        }
        KeySuffix::Random(shortest) => {
            let length = run(rest, |byte| byte.is_ascii_alphanumeric());
            (length, values::looks_like_token(&rest[..length], shortest))
        }
    };
    (fits && !is_placeholder(&rest[..length])).then(|| at..at + prefix.len() + length)
}

fn access_token(text: &str, at: usize) -> Option<Range<usize>> {
    let rest = text[at..].strip_prefix("t-").or_else(|| text[at..].strip_prefix("u-"))?;
    let head = &rest[..run(rest, |byte| byte.is_ascii_alphanumeric() || b"._".contains(&byte))];
    // Ids of up to 32 hexadecimal digits have such prefixes too.
    let shortest = if head.bytes().all(|byte| byte.is_ascii_hexdigit()) { 40 } else { 18 };
    values::looks_like_token(head, shortest).then(|| at..at + 2 + leading_token(rest).len())
}

fn webhook_path(text: &str, at: usize) -> Option<Range<usize>> {
    let path = leading_token(&text[at..text.floor_char_boundary(at + REACH_BYTES)]);
    values::looks_like_token(path, 16).then(|| at..at + path.len())
}

fn private_key(text: &str, at: usize) -> Option<Range<usize>> {
    const LABEL_END: &str = "PRIVATE KEY-----";
    let label = text[at..text.floor_char_boundary(at + 48)].find(LABEL_END)?;
    let rest = &text[at + label + LABEL_END.len()..];
    let end = match rest.find(LABEL_END) {
        Some(closing) => closing + LABEL_END.len(),
        // Torn; or only the marker, named in a message.
        None => rest
            .find('"')
            .or(Some(rest.len()))
            .filter(|&end| rest[..end].split_whitespace().next().is_some_and(|body| body.len() >= 16))?,
    };
    Some(at..text.len() - rest.len() + end)
}

/// `/home/NAME`, `/Users/NAME` and `C:\Users\NAME`, but not the same words within a URL's path.
fn user_name(text: &str, word: Range<usize>) -> Option<Range<usize>> {
    const MOUNTS: [&str; 6] = ["/var", "/usr", "/export", "/data", "/mnt", "/System/Volumes"];
    const METHODS: [&str; 6] = ["GET ", "HEAD ", "POST ", "PUT ", "PATCH ", "DELETE "];
    let ahead =
        tail(ahead_of(text, word.start), REACH_BYTES, |byte| is_word_byte(byte) || b"/.".contains(&byte));
    let is_route = METHODS.iter().any(|method| text[..word.start].ends_with(method));
    let is_rooted = ahead.trim_matches('/').is_empty() || MOUNTS.iter().any(|mount| ahead.starts_with(mount));
    let has_drive = text[..word.start].trim_end_matches('\\').ends_with(':');
    let is_home = match &text[word.clone()] {
        "/home/" | "/Users/" => is_rooted && !is_route,
        other if other.starts_with('\\') => has_drive,
        _ => has_drive && tail(&text[..word.start - 1], 2, |byte| byte.is_ascii_alphabetic()).len() == 1,
    };
    let rest = text[word.end..].trim_start_matches('\\');
    let in_name = |character: char| character.is_alphanumeric() || "._-".contains(character);
    let mut name = &rest[..rest.find(|character| !in_name(character)).unwrap_or(rest.len())];
    if has_drive {
        // Windows allows spaces, so the name runs to the next separator if one is near.
        let folder =
            rest.char_indices().take(40).find(|&(_, character)| !in_name(character) && character != ' ');
        name = folder.filter(|(_, next)| matches!(next, '\\' | '/')).map_or(name, |(end, _)| &rest[..end]);
    }
    let (start, name) = (text.len() - rest.len(), name.trim_end_matches('.'));
    (is_home && !name.is_empty()).then(|| start..start + name.len())
}

/// `scheme://user:PASSWORD@host`, and Go's `user:PASSWORD@tcp(host)`.
fn url_password(text: &str, at: usize) -> Option<Hit> {
    let user_part =
        tail(&text[..at], REACH_BYTES, |byte| byte.is_ascii_graphic() && !b"/\"\\".contains(&byte));
    let is_url = text[..at - user_part.len()].ends_with("://") || text[at..].starts_with("@tcp(");
    let (_, password) = user_part.split_once(':').filter(|_| is_url)?;
    let kind = SecretKind::Credential("a password in a URL");
    (!is_placeholder(password)).then(|| Hit { range: at - password.len()..at, kind })
}

fn email(text: &str, at: usize) -> Option<Hit> {
    const FILE_TYPES: [&str; 8] = ["png", "jpg", "jpeg", "gif", "svg", "webp", "js", "service"];
    let local = tail(&text[..at], 64, |byte| is_word_byte(byte) || b".+".contains(&byte));
    let rest = &text[at + 1..];
    let domain = rest[..run(rest, |byte| byte.is_ascii_alphanumeric() || b".-".contains(&byte))]
        .trim_end_matches(['.', '-']);
    let (_, ending) = domain.rsplit_once('.')?;
    // The `n` of an escaped line break is not part of it; the address is found behind the escape.
    let is_escaped = text[..at - local.len()].ends_with('\\') && local.starts_with(['n', 'r', 't', 'u']);
    let local = if is_escaped { &local[1..] } else { local };
    let is_address = !["", "git"].contains(&local)
        && ending.len() >= 2
        && ending.bytes().all(|byte| byte.is_ascii_alphabetic())
        && !FILE_TYPES.contains(&ending);
    is_address.then(|| Hit { range: at - local.len()..at + 1 + domain.len(), kind: SecretKind::Email })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_without_vectors_finds_the_same_words() {
        for clues in &*CLUES {
            let text = clues.words.iter().map(|(word, _)| format!("so {word}")).collect::<String>();
            for from in 0..=text.len() {
                let [fast, slow] =
                    [Clues::find, Clues::find_slowly].map(|find| find(clues, text.as_bytes(), from));
                assert_eq!(fast.map(|(word, _)| word), slow.map(|(word, _)| word));
            }
        }
    }
}
