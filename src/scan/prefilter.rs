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

use aho_corasick::packed::Searcher;

use super::wrapper::Wrappers;

/// Says what the caller wants from the scanner. It is built once and shared.
#[derive(Debug)]
pub struct Prefilter {
    /// Finds the literals of all the keys. `None` lets everything pass.
    literals: Option<Searcher>,
    /// The same without the weak keys, which ordinary logs have too. A match suggests an envelope.
    strong_literals: Option<Searcher>,
    /// Whether the lines of text outside objects are reported too.
    pub(super) wants_lines: bool,
}

impl Prefilter {
    pub(super) const PASS_ALL: Self = Self { literals: None, strong_literals: None, wants_lines: true };

    /// An object passes if one of `keys` is a key anywhere in it, or in JSON that is escaped in one of its
    /// strings. With `None`, every object passes.
    pub fn new(keys: Option<&[&str]>, wants_lines: bool) -> Self {
        let literals = keys.and_then(searcher);
        Self { strong_literals: literals.clone(), literals, wants_lines }
    }

    /// A prefilter that wants no lines. An object with one of `weak_keys` passes too, but such a key is no
    /// evidence of an envelope.
    pub fn with_weak_keys(keys: &[&str], weak_keys: &[&str]) -> Self {
        let all_keys = [keys, weak_keys].concat();
        Self { literals: searcher(&all_keys), strong_literals: searcher(keys), wants_lines: false }
    }

    /// Where the first literal starts. It may be a false positive, but a key is never missed.
    pub(super) fn find(&self, text: &[u8]) -> Option<usize> {
        match &self.literals {
            Some(literals) => literals.find(text).map(|literal| literal.start()),
            None => Some(0),
        }
    }

    pub(super) fn passes(&self, text: &[u8]) -> bool {
        self.find(text).is_some()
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
fn searcher(keys: &[&str]) -> Option<Searcher> {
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
    Searcher::new(literals)
}
