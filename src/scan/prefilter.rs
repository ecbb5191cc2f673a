//! A fast search for literals, which rules out text that cannot hold an envelope.
//!
//! The caller names the keys that an envelope must have one of. With the key `error`:
//!
//! ```text
//! {"ok":false,"error":{"code":7}}    passes: it has `error"`
//! {"stderr":"{\"error\":1}"}         passes: it has `error\`
//! {"level":"error","msg":"retry"}    passes: a false positive, which only costs time
//! {"level":"info","errors":0}        is skipped
//! ```
//!
//! The caller may also name *phrases*, such as `when calling the`. A line of text that has one is reported, and
//! an object that has one passes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use aho_corasick::packed::Searcher;

use super::phrases::Phrases;
use super::wrapper::Wrappers;

/// Says what the caller wants from the scanner. It is built once and shared.
#[derive(Debug)]
pub struct Prefilter {
    /// Finds the literals of all the keys. `None` lets everything pass.
    literals: Option<Arc<Searcher>>,
    /// The same without the weak keys, which ordinary logs have too. A match suggests an envelope.
    strong_literals: Option<Arc<Searcher>>,
    phrases: Option<Arc<Phrases>>,
    /// Whether all lines of text outside objects are reported, and not only those with a phrase.
    wants_lines: AtomicBool,
}

/// The prefilter that lets every object and line pass.
pub(super) static PASS_ALL: Prefilter =
    Prefilter { literals: None, strong_literals: None, phrases: None, wants_lines: AtomicBool::new(true) };

impl Prefilter {
    /// An object passes if one of `keys` is a key anywhere in it, or in JSON that is escaped in one of its
    /// strings. With `None`, every object passes.
    pub fn new(keys: Option<&[&str]>, wants_lines: bool) -> Self {
        let literals = keys.and_then(searcher);
        Self { strong_literals: literals.clone(), literals, phrases: None, wants_lines: wants_lines.into() }
    }

    /// A prefilter that wants no lines. An object with one of `weak_keys` passes too, but such a key is no
    /// evidence of an envelope.
    pub fn with_weak_keys(keys: &[&str], weak_keys: &[&str]) -> Self {
        let all_keys = [keys, weak_keys].concat();
        Self {
            literals: searcher(&all_keys),
            strong_literals: searcher(keys),
            phrases: None,
            wants_lines: false.into(),
        }
    }

    pub fn with_phrases(self, phrases: &[&str]) -> Self {
        Self { phrases: Phrases::new(phrases).map(Arc::new), ..self }
    }

    /// A copy for one scanner, on which [`Self::set_wants_lines`] affects no other.
    pub fn unshared(&self) -> Self {
        Self {
            literals: self.literals.clone(),
            strong_literals: self.strong_literals.clone(),
            phrases: self.phrases.clone(),
            wants_lines: self.wants_lines().into(),
        }
    }

    /// Asks for every line of text, or stops that. A scanner's callback may call this, to see the lines that
    /// follow a result. It only applies to the current line if the prefilter has phrases.
    pub fn set_wants_lines(&self, wants_lines: bool) {
        self.wants_lines.store(wants_lines, Ordering::Relaxed);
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

    /// Whether the search for keys is in use. If it is not, every object passes.
    #[cfg(test)]
    pub fn is_selective(&self) -> bool {
        self.literals.is_some()
    }

    /// Where the first literal starts. It may be a false positive, but a key is never missed.
    pub(super) fn find(&self, text: &[u8]) -> Option<usize> {
        match &self.literals {
            Some(literals) => literals.find(text).map(|literal| literal.start()),
            None => Some(0),
        }
    }

    pub(super) fn passes(&self, text: &[u8]) -> bool {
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

/// Returns `None` if a key has a character that some JSON writers escape, if there are too many literals for
/// a vector search, or if the CPU has none.
fn searcher(keys: &[&str]) -> Option<Arc<Searcher>> {
    let has_one_spelling =
        |key: &str| key.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.@$".contains(&byte));
    if !keys.iter().all(|key| has_one_spelling(key)) {
        return None;
    }
    let mut literals = Vec::new();
    for key in keys {
        literals.push(format!("{key}\""));
        // In JSON that is escaped inside a string, a backslash comes before the key's closing quote.
        literals.push(format!("{key}\\"));
    }
    literals.extend(Wrappers::ALL.prefilter_literals());
    // Any letter of a key can be written as an escape, as in `\u0065rror`.
    literals.push("\\u00".to_owned());
    Searcher::new(literals).map(Arc::new)
}
