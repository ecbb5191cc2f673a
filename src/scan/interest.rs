//! A quick test for text that cannot hold anything of use.

use aho_corasick::packed::Searcher;

/// What the caller cares for, so that the scanner can pass over the rest. Built once and shared.
#[derive(Debug)]
pub struct Prefilter {
    /// `None` when everything is of interest.
    signs: Option<Searcher>,
    /// The part of them that sets an envelope apart from the text around it.
    telling: Option<Searcher>,
    pub(super) lines: bool,
}

impl Prefilter {
    pub(super) const ALL: Self = Self { signs: None, telling: None, lines: true };

    /// An object matters only if one of `keys` is a key somewhere in it, or in JSON escaped in one of its
    /// strings; `None` wants every object. `lines` asks for the lines of text outside objects too.
    pub fn new(keys: Option<&[&str]>, lines: bool) -> Self {
        let signs = keys.and_then(searcher);
        Self { telling: signs.clone(), signs, lines }
    }

    /// Wants no lines. `common` keys make an object matter too, but ordinary logs have them.
    pub fn in_keys(keys: &[&str], common: &[&str]) -> Self {
        Self { signs: searcher(&[keys, common].concat()), ..Self::new(Some(keys), false) }
    }

    /// Where the first sign of a key starts. It may be a false one; a true one is never missed.
    pub(super) fn find(&self, text: &[u8]) -> Option<usize> {
        match &self.signs {
            Some(signs) => signs.find(text).map(|sign| sign.start()),
            None => Some(0),
        }
    }

    /// Whether one of the keys has an object as its value, as `error` has in most envelopes.
    pub(super) fn wraps_object(&self, compact: &[u8]) -> bool {
        let mut signs = self.telling.iter().flat_map(|signs| signs.find_iter(compact));
        signs.any(|sign| compact[sign.end()..].starts_with(b":{"))
    }

    pub(super) fn is_telling(&self, text: &[u8]) -> bool {
        self.telling.as_ref().is_none_or(|signs| signs.find(text).is_some())
    }

    pub(super) fn is_in(&self, text: &[u8]) -> bool {
        self.find(text).is_some()
    }
}

/// Gives up on keys that writers spell in several ways, and where the CPU has no vector search.
fn searcher(keys: &[&str]) -> Option<Searcher> {
    let has_one_spelling =
        |key: &str| key.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.@$".contains(&byte));
    if !keys.iter().all(|key| has_one_spelling(key)) {
        return None;
    }
    // A key ends with a quote, or inside a string with the backslash that escapes the quote.
    let ends = keys.iter().flat_map(|key| [format!("{key}\""), format!("{key}\\")]);
    // A Docker entry may hold any part of an envelope, and an escape may hide any letter.
    Searcher::new(ends.chain(["\"log\"".to_owned(), "\\u00".to_owned()]))
}
