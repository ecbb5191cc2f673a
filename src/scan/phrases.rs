//! Finds any of a list of phrases in text.

use aho_corasick::{AhoCorasick, MatchKind, packed};

#[derive(Debug)]
pub enum Phrases {
    /// The fast search. It takes up to 64 phrases, and needs a CPU with vector instructions.
    Vector(packed::Searcher),
    /// A search that reads one byte at a time, and takes any number of phrases.
    Automaton(AhoCorasick),
}

impl Phrases {
    /// Returns `None` for an empty list.
    pub fn new(phrases: &[&str]) -> Option<Self> {
        if phrases.is_empty() {
            return None;
        }
        if let Some(searcher) = packed::Searcher::new(phrases) {
            return Some(Self::Vector(searcher));
        }
        AhoCorasick::builder().match_kind(MatchKind::LeftmostFirst).build(phrases).ok().map(Self::Automaton)
    }

    /// Where the first phrase starts.
    pub fn find(&self, text: &[u8]) -> Option<usize> {
        let found = match self {
            Self::Vector(searcher) => searcher.find(text),
            Self::Automaton(automaton) => automaton.find(text),
        };
        found.map(|phrase| phrase.start())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_of_any_length_finds_its_phrases_and_nothing_else() {
        for count in [1, 64, 65, 500] {
            let owned: Vec<_> = (0..count).map(|number| format!("fault {number};")).collect();
            let phrases = Phrases::new(&owned.iter().map(String::as_str).collect::<Vec<_>>()).unwrap();
            assert_eq!(phrases.find(format!("a fault {}; fault 0;", count - 1).as_bytes()), Some(2));
            assert_eq!(phrases.find(b"no fault here"), None);
        }
    }
}
