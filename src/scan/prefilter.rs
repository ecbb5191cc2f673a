//! A fast search for literals, which rules out text that cannot hold an envelope.
//!
//! The caller names the keys that an envelope must have one of. With the key `error`:
//!
//! ```text
//! {"ok":false,"error":{"code":7}}    passes: it has `error"`
//! {"stderr":"{\"error\":1}"}         passes: it has `error\`
//! {'error': {}} or { error: {} }     passes: it has `error'` or `error:`
//! {"level":"error","msg":"retry"}    passes: a false positive, which only costs time
//! {"level":"info","errors":0}        is skipped
//! ```
//!
//! The caller may also name *phrases*, such as `when calling the`. A line of text that has one is reported, and
//! an object that has one passes.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use aho_corasick::packed::{Config, MatchKind, Searcher};

use super::phrases::{MIN_PHRASE_BYTES, Phrases};
use super::wrapper::Wrappers;
use crate::json::literal::ErrorHead;

/// The bytes that can follow a key: in JSON, in JSON that is escaped in a string, in Python and in Node.
const KEY_ENDS: [u8; 4] = *b"\"\\':";
/// The vector search compares this many bytes of each literal at once, or fewer if any literal is shorter.
const FINGERPRINT_BYTES: usize = 4;

static ERROR_HEADS: LazyLock<Option<Phrases>> = LazyLock::new(|| Phrases::new(&ErrorHead::MARKERS));

/// Says what the caller wants from the scanner. It is built once and shared.
#[derive(Debug)]
pub struct Prefilter {
    /// Finds the literals of all the keys. `None` lets everything pass.
    literals: Option<Arc<KeySearch>>,
    /// The same without the weak keys, which ordinary logs have too. A match suggests an envelope.
    strong_literals: Option<Arc<Searcher>>,
    phrases: Option<Arc<Phrases>>,
    /// The phrases together with the marks of an error's head, so that one search finds both.
    phrases_and_heads: Option<Arc<Phrases>>,
    /// Those and the long literals of the keys. Ordinary lines have none of them, and are searched only for these.
    hints: Option<Arc<Phrases>>,
    /// Whether all lines of text outside objects are reported, and not only those with a phrase.
    wants_lines: AtomicBool,
    /// Whether every shipper's record that has a text is reported, and not only those that pass.
    wants_records: AtomicBool,
}

/// The prefilter that lets every object and line pass.
pub(super) static PASS_ALL: Prefilter = Prefilter {
    literals: None,
    strong_literals: None,
    phrases: None,
    phrases_and_heads: None,
    hints: None,
    wants_lines: AtomicBool::new(true),
    wants_records: AtomicBool::new(false),
};

impl Prefilter {
    /// An object passes if one of `keys` is a key anywhere in it, or in JSON that is escaped in one of its
    /// strings. With `None`, every object passes.
    pub fn new(keys: Option<&[&str]>, wants_lines: bool) -> Self {
        Self {
            literals: keys.and_then(KeySearch::new),
            strong_literals: keys.and_then(json_key_searcher),
            phrases: None,
            phrases_and_heads: None,
            hints: None,
            wants_lines: wants_lines.into(),
            wants_records: false.into(),
        }
    }

    /// A prefilter that wants no lines. An object with one of `weak_keys` passes too, but such a key is no
    /// evidence of an envelope.
    pub fn with_weak_keys(keys: &[&str], weak_keys: &[&str]) -> Self {
        let all_keys = [keys, weak_keys].concat();
        Self {
            literals: KeySearch::new(&all_keys),
            strong_literals: json_key_searcher(keys),
            phrases: None,
            phrases_and_heads: None,
            hints: None,
            wants_lines: false.into(),
            wants_records: false.into(),
        }
    }

    pub fn with_phrases(self, phrases: &[&str]) -> Self {
        let mut wanted = [phrases, &ErrorHead::MARKERS].concat();
        let phrases_and_heads = Phrases::new(&wanted).map(Arc::new);
        let hints = self.literals.as_ref().and_then(|literals| {
            wanted.extend(literals.long_literals.iter().map(String::as_str));
            Phrases::new(&wanted).map(Arc::new)
        });
        Self { phrases: Phrases::new(phrases).map(Arc::new), phrases_and_heads, hints, ..self }
    }

    /// A copy for one scanner, on which [`Self::set_wants_lines`] affects no other.
    pub fn unshared(&self) -> Self {
        Self {
            literals: self.literals.clone(),
            strong_literals: self.strong_literals.clone(),
            phrases: self.phrases.clone(),
            phrases_and_heads: self.phrases_and_heads.clone(),
            hints: self.hints.clone(),
            wants_lines: self.wants_lines().into(),
            wants_records: self.wants_records().into(),
        }
    }

    /// Asks for every line of text, or stops that. A scanner's callback may call this, to see the lines that
    /// follow a result. It only applies to the current line if the prefilter has phrases.
    pub fn set_wants_lines(&self, wants_lines: bool) {
        self.wants_lines.store(wants_lines, Ordering::Relaxed);
    }

    /// Like [`Self::set_wants_lines`], for the lines that are each in a shipper's record.
    pub fn set_wants_records(&self, wants_records: bool) {
        self.wants_records.store(wants_records, Ordering::Relaxed);
    }

    pub(super) fn wants_records(&self) -> bool {
        self.wants_records.load(Ordering::Relaxed)
    }

    pub(super) fn wants_lines(&self) -> bool {
        self.wants_lines.load(Ordering::Relaxed)
    }

    /// Whether a line's text must be kept until its end, because it may be reported then.
    pub(super) fn may_want_line(&self) -> bool {
        self.phrases.is_some() || self.wants_lines()
    }

    pub(super) fn wants_line(&self, line: &[u8]) -> bool {
        self.wants_lines() || self.find_phrase(line).is_some()
    }

    /// Where the first phrase starts.
    pub fn find_phrase(&self, text: &[u8]) -> Option<usize> {
        self.phrases.as_ref()?.find(text)
    }

    /// Where the first phrase starts, or the first text that may be the head of a Node stack trace.
    pub(super) fn find_phrase_or_error_head(&self, text: &[u8]) -> Option<usize> {
        self.phrases_and_heads.as_deref().or_else(|| ERROR_HEADS.as_ref())?.find(text)
    }

    /// Where the first hint starts. Text before it has no phrase, no error head and no long literal.
    pub(super) fn find_hint(&self, text: &[u8]) -> Option<usize> {
        match &self.hints {
            Some(hints) => hints.find(text),
            None => Some(0),
        }
    }

    /// Where the first of the literals starts that are too short to be hints.
    pub(super) fn find_short_literal(&self, text: &[u8]) -> Option<usize> {
        match &self.literals {
            Some(literals) => literals.short_literals.find(text).map(|found| found.start()),
            None => Some(0),
        }
    }

    /// Whether the search for keys is in use. If it is not, every object passes.
    #[cfg(test)]
    pub fn is_selective(&self) -> bool {
        self.literals.is_some()
    }

    /// Where the first literal starts. It may be a false positive, but a key is never missed.
    pub(super) fn find(&self, text: &[u8]) -> Option<usize> {
        match &self.literals {
            Some(literals) => literals.find(text),
            None => Some(0),
        }
    }

    pub fn passes(&self, text: &[u8]) -> bool {
        self.find(text).is_some() || self.find_phrase(text).is_some()
    }

    pub(super) fn has_strong_literal(&self, text: &[u8]) -> bool {
        self.strong_literals.as_ref().is_none_or(|literals| literals.find(text).is_some())
    }

    /// Whether a strong key has an object as its value, as in `"error":{`. Most envelopes have that.
    pub(super) fn has_object_under_strong_key(&self, compact_json: &[u8]) -> bool {
        let Some(literals) = &self.strong_literals else { return false };
        literals.find_iter(compact_json).any(|literal| compact_json[literal.end()..].starts_with(b":{"))
    }
}

/// Finds the keys in any syntax, and the literals that always pass.
#[derive(Debug)]
struct KeySearch {
    searcher: Searcher,
    /// The first this many of its patterns are keys alone, which count only before one of `KEY_ENDS`. The vector
    /// search has no room for every key with every end.
    bare_keys: usize,
    /// The same literals with each of their ends, divided by whether they are long enough to be phrases.
    /// `searcher` has so many that it stops every few bytes, so it is not used on ordinary lines.
    long_literals: Vec<String>,
    short_literals: Searcher,
}

impl KeySearch {
    /// Returns `None` if a key has a character that some JSON writers escape, if there are too many literals for
    /// a vector search, or if the CPU has none.
    fn new(keys: &[&str]) -> Option<Arc<Self>> {
        if !keys.iter().all(|key| has_one_spelling(key)) {
            return None;
        }
        let (short_keys, long_keys): (Vec<&str>, Vec<&str>) =
            keys.iter().partition(|key| key.len() < FINGERPRINT_BYTES);
        let mut patterns: Vec<String> = long_keys.iter().map(|&key| key.to_owned()).collect();
        for key in short_keys {
            patterns.extend(KEY_ENDS.map(|end| format!("{key}{}", char::from(end))));
        }
        patterns.extend(other_literals());
        // The longest match is taken so that `error` does not hide `errors`.
        let searcher =
            Config::new().match_kind(MatchKind::LeftmostLongest).builder().extend(patterns).build()?;
        let with_ends = keys.iter().flat_map(|key| KEY_ENDS.map(|end| format!("{key}{}", char::from(end))));
        let (long_literals, short): (Vec<_>, Vec<_>) =
            with_ends.chain(other_literals()).partition(|literal| literal.len() >= MIN_PHRASE_BYTES);
        let short_literals = Searcher::new(short)?;
        Some(Arc::new(Self { searcher, bare_keys: long_keys.len(), long_literals, short_literals }))
    }

    fn find(&self, text: &[u8]) -> Option<usize> {
        let mut from = 0;
        loop {
            let found = self.searcher.find_in(text, (from..text.len()).into())?;
            let is_bare_key = found.pattern().as_usize() < self.bare_keys;
            if !is_bare_key || text.get(found.end()).is_some_and(|next| KEY_ENDS.contains(next)) {
                return Some(found.start());
            }
            from = found.start() + 1;
        }
    }
}

/// Finds the keys as JSON has them. Returns `None` in the same cases as [`KeySearch::new`].
fn json_key_searcher(keys: &[&str]) -> Option<Arc<Searcher>> {
    if !keys.iter().all(|key| has_one_spelling(key)) {
        return None;
    }
    let mut literals = Vec::new();
    for key in keys {
        literals.push(format!("{key}\""));
        // In JSON that is escaped inside a string, a backslash comes before the key's closing quote.
        literals.push(format!("{key}\\"));
    }
    literals.extend(other_literals());
    Searcher::new(literals).map(Arc::new)
}

fn has_one_spelling(key: &str) -> bool {
    key.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.@$".contains(&byte))
}

/// The literals that pass whatever the keys are.
fn other_literals() -> impl Iterator<Item = String> {
    // Any letter of a key can be written as an escape, as in `\u0065rror`.
    Wrappers::ALL.prefilter_literals().chain(["\\u00".to_owned()])
}
