//! Finds secrets in plain text.
//!
//! Vectorised searches find the places where a secret can be: the starts of long words, *keywords* such as
//! `bearer` or `token`, and a few rare bytes such as `@`. A detector then checks the bytes around each place.
//! Ordinary text therefore costs little more than reading it.

use std::ops::Range;
use std::sync::LazyLock;

use aho_corasick::packed::Searcher;

use super::commands::{self, PasswordFlag};
use super::limits::NAME_BYTES;
use super::text::{head, leading_len};
use super::words::{CASE_BIT, FoldedText};
use super::{
    Confidence, SecretKind, SecretSpan, assignments, cards, names, personal, prefixes, schemes, urls, words,
};

const ESCAPE: u8 = 0x1b;

/// The result of searching one text.
#[derive(Default)]
pub struct Detections {
    /// The secrets, in no particular order.
    pub spans: Vec<SecretSpan>,
    /// If the text is JSON, it may hold a secret that only its structure shows, as `{"secret":{"a":"..."}}` does.
    pub depends_on_structure: bool,
}

/// What to check around a keyword.
#[derive(Clone, Copy)]
enum Detector {
    /// Part of a secret's name, such as `token`.
    Name,
    Bearer,
    Basic,
    Program(PasswordFlag),
    SqlPassword,
    /// A URL whose path is its credential.
    Webhook,
    PrivateKey,
    Home,
}

struct KeywordSet {
    /// The keywords, folded as the text is.
    words: Vec<(Vec<u8>, Detector)>,
    /// `None` where the CPU has no vector search.
    searcher: Option<Searcher>,
}

impl KeywordSet {
    fn new<'a>(keywords: impl IntoIterator<Item = (&'a str, Detector)>) -> Self {
        let fold = |word: &str| word.bytes().map(|byte| byte | CASE_BIT).collect::<Vec<u8>>();
        let words: Vec<_> = keywords.into_iter().map(|(word, detector)| (fold(word), detector)).collect();
        Self { searcher: Searcher::new(words.iter().map(|(word, _)| word)), words }
    }

    /// The first keyword from `from` on.
    fn find(&self, folded: &[u8], from: usize) -> Option<(Range<usize>, Detector)> {
        let Some(searcher) = &self.searcher else { return self.find_without_simd(folded, from) };
        let found = searcher.find_in(folded, (from..folded.len()).into())?;
        Some((found.range(), self.words[found.pattern().as_usize()].1))
    }

    fn find_without_simd(&self, folded: &[u8], from: usize) -> Option<(Range<usize>, Detector)> {
        (from..folded.len()).find_map(|at| {
            let (word, detector) = self.words.iter().find(|(word, _)| folded[at..].starts_with(word))?;
            Some((at..at + word.len(), *detector))
        })
    }
}

/// The keywords. The search preselects positions by up to four bytes of each word, and it is fast only while a set
/// has so few words that it seldom selects a wrong one. So only the words that any text may hold are always searched
/// for, and the others only in a text that has the bytes they need.
struct Keywords {
    common: KeywordSet,
    /// Words of three bytes. In `common` they would make it preselect by three bytes only.
    short: KeywordSet,
    /// These end in `=`.
    parameters: KeywordSet,
    /// These count only with a flag, or start with dashes.
    with_flags: KeywordSet,
    foreign: KeywordSet,
}

static KEYWORDS: LazyLock<Keywords> = LazyLock::new(|| {
    let name = |stem| (stem, Detector::Name);
    let mut common = vec![
        ("bearer", Detector::Bearer),
        ("basic ", Detector::Basic),
        ("identified ", Detector::SqlPassword),
        ("hook", Detector::Webhook),
    ];
    common.extend(["/home/", "/users/", "\\users\\"].map(|word| (word, Detector::Home)));
    common.extend(names::STEMS.map(name));
    let programs = commands::PROGRAMS.map(|(program, flag)| (program, Detector::Program(flag)));
    Keywords {
        common: KeywordSet::new(common),
        short: KeywordSet::new(names::SHORT_STEMS.map(name)),
        parameters: KeywordSet::new(names::PARAMETER_STEMS.map(name)),
        with_flags: KeywordSet::new(programs.into_iter().chain([("-----begin ", Detector::PrivateKey)])),
        foreign: KeywordSet::new(names::FOREIGN_NAMES.map(|(word, _)| name(word))),
    }
});

pub fn secrets(text: &str) -> Detections {
    let mut found = Detections::default();
    let mut folded = FoldedText::new();
    let features = words::read(text.as_bytes(), &mut folded, |at| check_long_word(text, at, &mut found));

    let folded = folded.as_flattened();
    let keywords = &*KEYWORDS;
    find_by_keywords(text, folded, &keywords.common, &mut found);
    find_by_keywords(text, folded, &keywords.short, &mut found);
    if features.has_rare_byte {
        find_by_keywords(text, folded, &keywords.parameters, &mut found);
        find_by_rare_bytes(text, &mut found);
    }
    if features.has_flag {
        find_by_keywords(text, folded, &keywords.with_flags, &mut found);
    }
    if features.has_non_ascii {
        find_by_keywords(text, folded, &keywords.foreign, &mut found);
    }
    found
}

fn find_by_keywords(text: &str, folded: &[u8], keywords: &KeywordSet, found: &mut Detections) {
    let mut from = 0;
    while let Some((word, detector)) = keywords.find(folded, from) {
        let known = found.spans.len();
        // A match can reach into the spaces after the text, and folding can make one inside a character.
        if text.get(word.clone()).is_some() {
            run_detector(detector, text, word.clone(), found);
        }
        // A secret that directly follows its keyword is not searched again, so that a long one is read only once.
        from = match &found.spans[known..] {
            [span] if span.range.start <= word.end + NAME_BYTES / 4 => word.end.max(span.range.end),
            _ => word.start + 1,
        };
    }
}

fn run_detector(detector: Detector, text: &str, word: Range<usize>, found: &mut Detections) {
    let span = match detector {
        Detector::Name => prefixes::client_secret_around(text, word.clone()),
        Detector::Bearer => schemes::bearer(text, word.clone()),
        Detector::Basic => schemes::basic(text, word.start..word.end - 1),
        Detector::Program(flag) => commands::password_after(text, word.end, flag),
        Detector::SqlPassword => commands::sql_password(text, word.end),
        Detector::Webhook => urls::webhook_path(text, word.clone()),
        Detector::PrivateKey => private_key(text, word.start),
        Detector::Home => personal::user_name(text, word.clone())
            .map(|range| SecretSpan { range, kind: SecretKind::UserName }),
    };
    match (span, detector) {
        (Some(span), _) => found.spans.push(span),
        (None, Detector::Name | Detector::Bearer) => assignments::find(text, word, found),
        (None, _) => {}
    }
}

#[inline(always)]
fn check_long_word(text: &str, at: usize, found: &mut Detections) {
    let start = &text.as_bytes()[at..];
    if prefixes::may_start_key(start) || cards::may_start_number(start) {
        find_key_or_card(text, at, found);
    }
}

fn find_key_or_card(text: &str, at: usize, found: &mut Detections) {
    if text[..at].ends_with('_') || found.spans.last().is_some_and(|span| at < span.range.end) {
        return;
    }
    let span = if text.as_bytes()[at].is_ascii_digit() {
        let Some(number) = cards::number_at(text, at) else { return };
        found.depends_on_structure = true;
        cards::beside_card_word(text, number)
    } else {
        prefixes::key_at(text, at)
    };
    if let Some(span) = span {
        found.spans.push(span);
    }
}

fn find_by_rare_bytes(text: &str, found: &mut Detections) {
    for at in memchr::memchr3_iter(b'@', b'~', ESCAPE, text.as_bytes()) {
        found.spans.extend(match text.as_bytes()[at] {
            b'@' => urls::password_before(text, at).or_else(|| personal::email(text, at)),
            b'~' => prefixes::entra_secret(text, at),
            _ => key_after_colour_code(text, at),
        });
    }
}

/// In `ESC[31msk-...`, a key starts in what looks like the middle of a word.
fn key_after_colour_code(text: &str, escape: usize) -> Option<SecretSpan> {
    let parameters = text[escape + 1..].strip_prefix('[')?;
    let parameters_len = leading_len(parameters, |byte| byte.is_ascii_digit() || byte == b';');
    let rest = parameters[parameters_len..].strip_prefix('m')?;
    prefixes::key_at(text, text.len() - rest.len())
}

/// A PEM block from `-----BEGIN RSA PRIVATE KEY-----` to its end marker.
fn private_key(text: &str, at: usize) -> Option<SecretSpan> {
    let start = head(&text[at..], 48);
    let label_ends = ["PRIVATE KEY-----", "PRIVATE KEY BLOCK-----"];
    let (label, label_end) = label_ends.into_iter().find_map(|end| Some((start.find(end)?, end)))?;
    let rest = &text[at + label + label_end.len()..];
    let end = match rest.find(label_end) {
        Some(closing) => closing + label_end.len(),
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
    Some(SecretSpan::credential(at..text.len() - rest.len() + end, "a private key", Confidence::Sure))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_without_vectors_finds_the_same_words() {
        let Keywords { common, short, parameters, with_flags, foreign } = &*KEYWORDS;
        for keywords in [common, short, parameters, with_flags, foreign] {
            let text: Vec<u8> =
                keywords.words.iter().flat_map(|(word, _)| [b"so ", &word[..]].concat()).collect();
            for from in 0..=text.len() {
                let [fast, slow] =
                    [KeywordSet::find, KeywordSet::find_without_simd].map(|find| find(keywords, &text, from));
                assert_eq!(fast.map(|(word, _)| word), slow.map(|(word, _)| word));
            }
        }
    }
}
