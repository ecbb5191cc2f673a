//! Looks at the input of `errd check` a second time, to say what gave no record.
//!
//! With `--explain` it reads everything. Without, it only prepares for an empty result: it stops at the first
//! record or after [`SURVEYED_BYTES`], so that a large log is checked at full speed.

use super::encoding::{EncodingSample, LikelyContent};
use crate::limits::MIB;
use crate::model::{FaultKind, Name, Verdict};
use crate::pipeline::{Checker, Explainer, Explanation, Output, PassedOver, Reason};
use crate::scan::{self, Encoding};

/// How much input is surveyed without `--explain`. It takes about a second.
pub const SURVEYED_BYTES: u64 = 32 * MIB as u64;

/// An explanation, with the name of its input.
pub type PlacedExplanation = (String, Explanation);

pub struct InputSurvey {
    explainer: Explainer,
    explains: bool,
    named_encoding: Option<Encoding>,
    current: SurveyedInput,
    /// After decompression.
    bytes: u64,
    has_records: bool,
    has_explained: bool,
    ordinary: Vec<PlacedExplanation>,
    /// Whether some input was not surveyed.
    pub is_partial: bool,
    /// The first input that seems to need another encoding, and that encoding.
    pub likely_encoding: Option<(String, Encoding)>,
    /// The first input that is not text.
    pub binary_input: Option<String>,
    /// The first contract that would match something if it were named.
    pub helpful_contract: Option<Name>,
    pub has_unmatched_object: bool,
}

/// What is known of the input that is being read.
#[derive(Default)]
struct SurveyedInput {
    sample: EncodingSample,
    has_records: bool,
    /// It has a damaged record, or bytes that had to be replaced.
    is_garbled: bool,
}

impl InputSurvey {
    pub fn new(checker: Checker, options: scan::Options, explains: bool) -> Self {
        Self {
            named_encoding: options.encoding,
            explainer: Explainer::new(checker, options),
            explains,
            current: SurveyedInput::default(),
            bytes: 0,
            has_records: false,
            has_explained: false,
            ordinary: Vec::new(),
            is_partial: false,
            likely_encoding: None,
            binary_input: None,
            helpful_contract: None,
            has_unmatched_object: false,
        }
    }

    /// Takes a chunk of an input, or `None` at its end, and what the pipeline made of that. Returns the
    /// explanations that are to be printed.
    pub fn take(&mut self, input: &str, bytes: Option<&[u8]>, output: &Output) -> Vec<PlacedExplanation> {
        self.has_records |= !output.records.is_empty();
        self.current.has_records |= !output.records.is_empty();
        self.current.is_garbled |= output.faults.count(FaultKind::Encoding) > 0
            || output.records.iter().any(|record| record.verdict == Verdict::Damaged);

        let has_enough = self.has_records || (bytes.is_some() && self.bytes >= SURVEYED_BYTES);
        self.is_partial |= has_enough && !self.explains;
        if !self.is_partial {
            match bytes {
                Some(bytes) => self.explainer.feed(bytes),
                None => self.explainer.close(),
            }
            output.records.iter().for_each(|record| self.explainer.observe(record));
        }
        let mut explanations = self.explainer.take_explanations();
        match bytes {
            Some(bytes) => {
                self.bytes += bytes.len() as u64;
                self.current.sample.feed(bytes);
            }
            None => explanations.extend(self.end_input(input)),
        }

        let placed = |explanation| (input.to_owned(), explanation);
        self.ordinary.extend(self.explainer.take_ordinary().into_iter().map(placed));
        if self.helpful_contract.is_none() {
            self.helpful_contract = explanations.iter().find_map(|it| it.found_with_contract.clone());
        }
        self.has_unmatched_object |= explanations.iter().any(|it| it.reason == Reason::NoMatch);
        self.has_explained |= !explanations.is_empty();
        if self.explains { explanations.into_iter().map(placed).collect() } else { Vec::new() }
    }

    /// Explains the input's encoding, if that may have cost anything.
    fn end_input(&mut self, input: &str) -> Option<Explanation> {
        let SurveyedInput { sample, has_records, is_garbled } = std::mem::take(&mut self.current);
        let (encoding, line) = match sample.guess()? {
            LikelyContent::Text { encoding, line } => (encoding, line),
            LikelyContent::Binary if has_records => return None,
            LikelyContent::Binary => {
                self.binary_input.get_or_insert_with(|| input.to_owned());
                let message = "This input is not text, nor compressed with gzip, zstd, xz or bzip2.";
                return Some(Explanation { line: 1, ..Explanation::new(Reason::Encoding, message, "") });
            }
        };
        // UTF-16 in the wrong byte order is valid text, and only has the wrong characters.
        let is_utf16 = encoding.to_string().starts_with("utf-16");
        let may_be_cause = match self.named_encoding {
            Some(named) => named != encoding && is_garbled,
            None => is_garbled || is_utf16 || !has_records,
        };
        if !may_be_cause {
            return None;
        }
        self.likely_encoding.get_or_insert_with(|| (input.to_owned(), encoding));
        let message =
            format!("This input is not UTF-8. Its encoding may be {encoding}: try --encoding {encoding}.");
        Some(Explanation { line, ..Explanation::new(Reason::Encoding, message, "") })
    }

    /// A few samples of the input, if `--explain` would otherwise show nothing at all.
    pub fn last_explanations(&mut self) -> Vec<PlacedExplanation> {
        if !self.explains || self.has_records || self.has_explained {
            return Vec::new();
        }
        self.has_explained = !self.ordinary.is_empty();
        std::mem::take(&mut self.ordinary)
    }

    pub fn has_printed(&self) -> bool {
        self.explains && self.has_explained
    }

    pub fn passed_over(&self) -> PassedOver {
        self.explainer.passed_over()
    }
}
