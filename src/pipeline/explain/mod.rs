//! Says what a pipeline passed over or could not match, and why.
//!
//! A pipeline skips most of its input unread, and must stay that fast. So the explainer reads the same bytes
//! again with a scanner of its own, which skips nothing, and runs the pipeline's search on each result.
//!
//! | Module | Job |
//! | --- | --- |
//! | `suspect` | Finds what is like an error in a result that gave no record |
//! | `closest` | Finds the contract that it came closest to |
//! | `diagnosis` | Words the reason, and masks what it quotes |

mod closest;
mod diagnosis;
mod limits;
mod suspect;

use std::sync::Arc;

use foldhash::HashMap;
use serde::Serialize;
use strum::Display;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use diagnosis::Diagnosis;
use suspect::{Suspect, SuspectSearch};

use super::search::EnvelopeSearch;
use super::{Checker, Output, damaged};
use crate::json::{self, Document, Value};
use crate::model::{FaultKind, Name, Record, Verdict};
use crate::scan::{self, Found, Location, Part, PartBody, PartPlace, Prefilter, Scanner};

/// Why something is not a checked record. The names are values in JSON output.
#[derive(Clone, Copy, Debug, Display, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Reason {
    /// It is a record, with no contract.
    NoContract,
    /// It is a record, with the verdict `damaged`.
    Damaged,
    NoMatch,
    Ignored,
    LogRecord,
    NotJson,
    NotJoined,
    Text,
    Fault,
    Encoding,
    /// Nothing about it suggests an error.
    Ordinary,
}

/// All of its text is redacted, but none is escaped for a terminal.
#[derive(Clone, Debug, Serialize)]
pub struct Explanation {
    pub line: u64,
    pub reason: Reason,
    pub message: String,
    /// The contract that came closest.
    pub contract: Option<Name>,
    pub failed: Vec<FailedField>,
    /// A contract that matches it once the source is bound to that contract.
    pub found_with_contract: Option<Name>,
    pub excerpt: String,
}

/// A field that fails a contract's condition.
#[derive(Clone, Debug, Serialize)]
pub struct FailedField {
    pub path: String,
    pub expected: String,
    /// `None` if the field is missing.
    pub found: Option<String>,
}

impl Explanation {
    /// `masked` is the input that it is about, with its secrets masked.
    pub fn new(reason: Reason, message: impl Into<String>, masked: &str) -> Self {
        Self {
            line: 0,
            reason,
            message: message.into(),
            contract: None,
            failed: Vec::new(),
            found_with_contract: None,
            excerpt: diagnosis::excerpt(masked),
        }
    }
}

/// What the input held that gave no record.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct PassedOver {
    /// Each record of a log shipper and each item of an export counts as one.
    pub objects: u64,
    pub objects_like_errors: u64,
    pub text_lines: u64,
    pub text_lines_like_errors: u64,
    /// The explanations that were over a limit.
    pub not_shown: u64,
}

pub struct Explainer {
    scanner: Scanner,
    sink: ExplanationSink,
}

impl Explainer {
    pub fn new(checker: Checker, options: scan::Options) -> Self {
        let sink = ExplanationSink {
            diagnosis: Diagnosis::new(checker),
            passed_over: PassedOver::default(),
            explanations: Vec::new(),
            ordinary: Vec::new(),
            counts: ExplanationCounts::default(),
            last_explained_line: None,
        };
        Self { scanner: Scanner::new(options, Arc::new(Prefilter::new(None, true))), sink }
    }

    pub fn feed(&mut self, bytes: &[u8]) {
        self.scanner.feed(bytes, &mut |found, location| self.sink.take(found, location));
    }

    /// Ends one input. The next may follow, and shares its limits.
    pub fn close(&mut self) {
        self.scanner.close(&mut |found, location| self.sink.take(found, location));
        self.sink.last_explained_line = None;
    }

    /// Takes a record that the pipeline made of the same input.
    pub fn observe(&mut self, record: &Record) {
        self.sink.observe(record);
    }

    /// The explanations since the last call, by line.
    pub fn take_explanations(&mut self) -> Vec<Explanation> {
        self.sink.explanations.sort_by_key(|explanation| explanation.line);
        std::mem::take(&mut self.sink.explanations)
    }

    /// The samples of ordinary input since the last call.
    pub fn take_ordinary(&mut self) -> Vec<Explanation> {
        std::mem::take(&mut self.sink.ordinary)
    }

    pub fn passed_over(&self) -> PassedOver {
        self.sink.passed_over
    }
}

/// How many explanations have been made. A *kind* is a hash that is the same for inputs that are alike.
#[derive(Default)]
struct ExplanationCounts {
    by_reason: HashMap<Reason, usize>,
    by_kind: HashMap<(Reason, u64), usize>,
}

impl ExplanationCounts {
    /// Counts one more, unless it would be over a limit.
    fn admit(&mut self, reason: Reason, kind: u64) -> bool {
        let (per_reason, per_kind) = match reason {
            Reason::Ordinary => (limits::ORDINARY_SAMPLES, 1),
            _ => (limits::PER_REASON, limits::PER_KIND),
        };
        let of_reason = self.by_reason.entry(reason).or_default();
        if *of_reason >= per_reason {
            return false;
        }
        let of_kind = self.by_kind.entry((reason, kind)).or_default();
        if *of_kind >= per_kind {
            return false;
        }
        *of_reason += 1;
        *of_kind += 1;
        true
    }
}

struct ExplanationSink {
    diagnosis: Diagnosis,
    passed_over: PassedOver,
    explanations: Vec<Explanation>,
    ordinary: Vec<Explanation>,
    counts: ExplanationCounts,
    /// The scanner reports a line of text after the objects in it, and it needs no second explanation.
    last_explained_line: Option<u64>,
}

/// What an explanation shows.
#[derive(Clone, Copy)]
enum Shown<'a> {
    Json(Value<'a>),
    Text(&'a str),
}

impl Shown<'_> {
    fn masked(self, diagnosis: &Diagnosis) -> String {
        match self {
            Self::Json(value) => diagnosis.mask_json(value),
            Self::Text(text) => diagnosis.mask_text(text),
        }
    }
}

impl ExplanationSink {
    /// Calls `explain` only within the limits, since it may take long.
    fn add(&mut self, line: u64, reason: Reason, kind: u64, explain: impl FnOnce(&Diagnosis) -> Explanation) {
        let is_admitted = self.counts.admit(reason, kind);
        let explanation = is_admitted.then(|| Explanation { line, ..explain(&self.diagnosis) });
        if reason == Reason::Ordinary {
            return self.ordinary.extend(explanation);
        }
        self.passed_over.not_shown += u64::from(!is_admitted);
        self.explanations.extend(explanation);
    }

    fn observe(&mut self, record: &Record) {
        let line = record.line.unwrap_or(1);
        let text = record.envelope.as_str();
        if record.verdict == Verdict::Damaged {
            self.add(line, Reason::Damaged, 0, |_| diagnosis::of_broken(Reason::Damaged, text));
        } else if record.contract.is_none()
            && let Some(document) = Document::parse(text)
        {
            let object = document.root();
            self.add(line, Reason::NoContract, kind_of_object(object), |it| it.of_lookalike(object));
        }
    }

    fn take(&mut self, found: Found, location: Location) {
        let line = location.line;
        if self.gives_record(&found, location) {
            // Node prints an error's first line as text, and its members some lines later.
            self.explanations.retain(|it| it.line != line || it.reason != Reason::Text);
            self.last_explained_line = Some(line);
            return;
        }
        match found {
            Found::Object(object) => self.take_part(Part::new(object, PartPlace::Outermost), line),
            Found::Part(part) => self.take_part(part, line),
            Found::Broken(text) => self.take_broken(text, line),
            Found::Quoted(values) => {
                for value in values.lines().map(json::unescape) {
                    if let Some(suspect) = self.search().in_text(&value) {
                        self.passed_over.objects += 1;
                        self.take_suspect(suspect, Shown::Text(&value), line);
                    }
                }
            }
            Found::Line(_) if self.last_explained_line == Some(line) => {}
            Found::Line(text) => self.take_line(text, line),
            // The caller reports this once, with the encoding that it has guessed.
            Found::Fault(FaultKind::Encoding) => {}
            Found::Fault(kind) => self.add(line, Reason::Fault, kind as u64, |_| {
                Explanation::new(
                    Reason::Fault,
                    format!("An input fault, {kind}: {}.", kind.explanation()),
                    "",
                )
            }),
        }
    }

    fn gives_record(&self, found: &Found, location: Location) -> bool {
        let found = match *found {
            Found::Object(object) => Found::Object(object),
            Found::Part(part) => Found::Part(part),
            Found::Broken(text) => Found::Broken(text),
            Found::Quoted(values) => Found::Quoted(values),
            Found::Line(text) if self.diagnosis.has_distinctive_shape(text) => return true,
            Found::Line(text) => Found::Line(text),
            Found::Fault(_) => return false,
        };
        let mut output = Output::default();
        EnvelopeSearch::new(&self.diagnosis.builder, location, &mut output).search(found);
        !output.records.is_empty()
    }

    fn search(&self) -> SuspectSearch<'_> {
        SuspectSearch { matcher: &self.diagnosis.builder.checker.matcher, taken: None, layer: 0 }
    }

    fn take_part(&mut self, part: Part, line: u64) {
        self.passed_over.objects += 1;
        let (mut suspect, shown) = match part.body {
            Some(PartBody::Text(text)) => (self.search().in_text(text), Shown::Text(text)),
            Some(PartBody::Object(object)) => (self.search().in_value(object), Shown::Json(object)),
            None => {
                let search = SuspectSearch { taken: part.taken, ..self.search() };
                (search.in_value(part.value), Shown::Json(part.value))
            }
        };
        if let Some(Suspect::Object(object)) = &mut suspect {
            object.place = part.place;
        }
        match (suspect, shown) {
            (Some(suspect), _) => self.take_suspect(suspect, shown, line),
            (None, Shown::Text(text)) if self.is_error_line(text) => {
                self.passed_over.objects_like_errors += 1;
                self.add(line, Reason::Text, kind_of_text(text), |it| it.of_line(text));
            }
            (None, _) => self.add_ordinary(Shown::Json(part.value), line),
        }
    }

    fn take_suspect(&mut self, suspect: Suspect, shown: Shown, line: u64) {
        self.passed_over.objects_like_errors += 1;
        self.last_explained_line = Some(line);
        let Suspect::Object(suspect) = suspect else {
            return self.add(line, Reason::NotJoined, 0, |it| diagnosis::of_member(&shown.masked(it)));
        };
        let object = suspect.document.root();
        let outer = match shown {
            Shown::Json(value) => Some(value),
            Shown::Text(_) => None,
        };
        // Log records have a limit of their own, since there may be very many.
        let reason = if super::is_log_record(object) { Reason::LogRecord } else { Reason::NoMatch };
        self.add(line, reason, kind_of_object(object), |it| it.of_object(&suspect, outer, &shown.masked(it)));
    }

    fn take_broken(&mut self, text: &str, line: u64) {
        let Some(start) = damaged::readable_start(text) else { return };
        let start = start.document.root();
        self.passed_over.objects += 1;
        self.passed_over.objects_like_errors += u64::from(self.search().in_value(start).is_some());
        self.last_explained_line = Some(line);
        let explain = |it: &Diagnosis| diagnosis::of_broken(Reason::NotJson, &it.mask_text(text));
        self.add(line, Reason::NotJson, kind_of_object(start), explain);
    }

    fn is_error_line(&self, text: &str) -> bool {
        suspect::is_error_line(text) || self.diagnosis.contract_for_line(text).is_some()
    }

    fn take_line(&mut self, text: &str, line: u64) {
        self.passed_over.text_lines += 1;
        if suspect::is_member_line(text) {
            self.add(line, Reason::NotJoined, 0, |it| diagnosis::of_member(&it.mask_text(text)));
        } else if self.is_error_line(text) {
            self.add(line, Reason::Text, kind_of_text(text), |it| it.of_line(text));
        } else {
            return self.add_ordinary(Shown::Text(text), line);
        }
        self.passed_over.text_lines_like_errors += 1;
    }

    fn add_ordinary(&mut self, shown: Shown, line: u64) {
        let (kind, message) = match shown {
            Shown::Json(object) => {
                (kind_of_object(object), "Nothing in this object says that it is an error.")
            }
            Shown::Text(_) => (0, "Nothing in this line says that it is an error."),
        };
        self.add(line, Reason::Ordinary, kind, |it| {
            Explanation::new(Reason::Ordinary, message, &shown.masked(it))
        });
    }
}

/// Objects are alike if their first two levels have the same keys and types.
fn kind_of_object(object: Value) -> u64 {
    let inner = object.members().flat_map(|(_, value)| value.members());
    let members = object.members().chain(inner);
    let hashes = members.map(|(key, value)| xxh3_64_with_seed(key.raw().as_bytes(), value.kind() as u64));
    hashes.fold(0, u64::wrapping_add)
}

/// Lines are alike if they have the same words, apart from those with a digit.
fn kind_of_text(text: &str) -> u64 {
    let words = text.split_ascii_whitespace().filter(|word| !word.contains(|it: char| it.is_ascii_digit()));
    words.map(|word| xxh3_64(word.as_bytes())).fold(0, u64::wrapping_add)
}
