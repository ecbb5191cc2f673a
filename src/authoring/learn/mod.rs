//! Drafts a contract from an unknown producer's errors.
//!
//! This file keeps a sample of each distinct error in the input. `likelihood` says which objects are errors,
//! `form` sorts them into forms, and `draft` writes the file, with a shape for each form.

mod draft;
mod form;
mod likelihood;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::hash::Hash;
use std::sync::Arc;

use form::ErrorForm;
use indexmap::IndexMap;
use likelihood::ErrorLikelihood;
use xxhash_rust::xxh3::Xxh3Default;

use super::{limits, roles};
use crate::json::{Document, JsonKind, Value};
use crate::model::Name;
use crate::pipeline::{Engine, is_log_record};
use crate::scan::{Found, Options, Part, Prefilter, Scanner};

/// A redacted error, and how many like it were seen.
struct Sample {
    document: Document<'static>,
    count: u64,
}

/// The samples of one form.
#[derive(Default)]
struct Samples {
    /// One sample for each distinct result of [`hash_signature`].
    by_signature: IndexMap<u64, Sample>,
    /// The paths at which redaction masked a credential.
    leaks: BTreeSet<Name>,
    count: u64,
}

/// Reads logs in chunks, and then drafts a contract for the errors in them.
pub struct Learner<'a> {
    engine: &'a Engine,
    scanner: Scanner,
    sampler: ErrorSampler,
}

#[derive(Default)]
struct ErrorSampler {
    /// The best likelihood so far, which all the samples have.
    likelihood: ErrorLikelihood,
    forms: BTreeMap<ErrorForm, Samples>,
    /// Redacted objects that are not errors, one for each set of keys. The draft must not match them.
    others: IndexMap<u64, Document<'static>>,
    /// The number and total size of the samples of all forms.
    samples: usize,
    bytes: usize,
    /// Whether an error was dropped because a limit had been reached.
    is_full: bool,
}

/// A drafted contract.
pub struct Learnt {
    pub text: String,
    /// Warnings to show the user along with the draft.
    pub notes: Vec<String>,
}

impl<'a> Learner<'a> {
    pub fn new(engine: &'a Engine, options: Options) -> Self {
        Self { engine, scanner: Scanner::new(options, every_object()), sampler: ErrorSampler::default() }
    }

    pub fn feed(&mut self, bytes: &[u8]) {
        self.scanner.feed(bytes, &mut |found, _| self.sampler.take(found, self.engine));
    }

    /// Ends one input.
    pub fn close(&mut self) {
        self.scanner.close(&mut |found, _| self.sampler.take(found, self.engine));
    }

    /// Adds a JSON object that is known to be an error, such as a stored record's envelope.
    pub fn add_error(&mut self, json: &str) {
        if let Some(document) = Document::parse(json) {
            self.sampler.add(ErrorLikelihood::Error, document.root(), self.engine);
        }
    }

    /// `None` when the input held nothing to learn from.
    pub fn finish(self, name: &str) -> Option<Learnt> {
        let ErrorSampler { likelihood, mut forms, mut others, is_full, .. } = self.sampler;
        forms.retain(|_, samples| samples.count > 0);
        let largest = forms.values().min_by_key(|samples| Reverse(samples.count))?;
        let mut notes = Vec::new();
        if forms.len() > 1 {
            let all: u64 = forms.values().map(|samples| samples.count).sum();
            notes.push(format!(
                "the errors have {} forms, and each is a shape; the most frequent has {} of {all}",
                forms.len(),
                largest.count
            ));
        }
        if likelihood == ErrorLikelihood::Object {
            notes.push("no object looked like an error, so all were taken for errors".into());
        }
        others.retain(|_, other| likelihood::of(other.root()) > likelihood);
        if is_full {
            notes.push(
                "the errors differ too much to keep them all, so the draft is based on the first ones".into(),
            );
        }
        if forms.values().any(|samples| !samples.leaks.is_empty()) {
            notes.push("the errors hold credentials, which errd will report; the draft says where".into());
        }
        let others: Vec<_> = others.values().map(Document::root).collect();
        Some(Learnt { text: draft::text(name, &forms, &others, &self.engine.contracts), notes })
    }
}

fn every_object() -> Arc<Prefilter> {
    Arc::new(Prefilter::new(None, false))
}

impl ErrorSampler {
    /// Samples an object. In a log record, its direct members and the JSON in its strings are sampled too.
    fn take(&mut self, found: Found, engine: &Engine) {
        let (Found::Object(object) | Found::Part(Part { value: object, .. })) = found else { return };
        if !is_log_record(object) {
            return self.take_object(object, ErrorLikelihood::Object, engine);
        }
        for (_, member) in object.members() {
            if member.kind() == JsonKind::Object {
                self.take_object(member, ErrorLikelihood::Doubtful, engine);
            } else if let Some(text) = member.as_str().filter(|text| text.contains("\":")) {
                let mut scanner = Scanner::new(Options::default(), every_object());
                scanner.feed(text.as_bytes(), &mut |found, _| {
                    if let Found::Object(inner) = found {
                        self.take_object(inner, ErrorLikelihood::Doubtful, engine);
                    }
                });
            }
        }
        if likelihood::of(object) <= ErrorLikelihood::Doubtful {
            self.add(ErrorLikelihood::LogOfError, object, engine);
        }
    }

    /// Samples an object that is no log record, if it is at least as likely to be an error as `least`.
    fn take_object(&mut self, object: Value, least: ErrorLikelihood, engine: &Engine) {
        let likelihood = likelihood::of(object);
        if likelihood != ErrorLikelihood::Error {
            self.add_other(object, engine);
        }
        if likelihood <= least {
            self.add(likelihood, object, engine);
        }
    }

    fn add_other(&mut self, object: Value, engine: &Engine) {
        let has_room =
            self.others.len() < limits::OTHER_OBJECTS && object.raw().len() <= limits::OTHER_OBJECT_BYTES;
        if !has_room || !likelihood::could_be_mistaken(object) {
            return;
        }
        let mut hasher = Xxh3Default::new();
        object.members().for_each(|(key, value)| (key.raw(), value.kind() as u8).hash(&mut hasher));
        likelihood::success_marker(object).hash(&mut hasher);
        if let indexmap::map::Entry::Vacant(entry) = self.others.entry(hasher.digest())
            && let Some(document) =
                Document::parse(&engine.redactor.mask_json(object, &mut []).0.apply(object))
        {
            entry.insert(document);
        }
    }

    fn add(&mut self, likelihood: ErrorLikelihood, object: Value, engine: &Engine) {
        if object.members().next().is_none() || likelihood > self.likelihood {
            return;
        }
        if likelihood < self.likelihood {
            // The less likely samples will not be used, so they are dropped to make room.
            *self = Self { likelihood, others: std::mem::take(&mut self.others), ..Self::default() };
        }
        let form = ErrorForm::of(object);
        if self.forms.len() >= limits::LEARNT_FORMS && !self.forms.contains_key(&form) {
            self.is_full = true;
            return;
        }
        let samples = self.forms.entry(form).or_default();
        let (masks, leaks) = engine.redactor.mask_json(object, &mut []);
        let room = limits::LEARNT_MEMBERS.saturating_sub(samples.leaks.len());
        samples.leaks.extend(leaks.into_iter().map(|leak| leak.path).take(room));
        let mut hasher = Xxh3Default::new();
        hash_signature(object, "", limits::LEARNT_DEPTH, &mut hasher);
        let signature = hasher.digest();
        if let Some(sample) = samples.by_signature.get_mut(&signature) {
            sample.count += 1;
        } else if self.samples >= limits::SAMPLES || self.bytes >= limits::SAMPLE_BYTES {
            self.is_full = true;
            return;
        } else if let Some(document) = Document::parse(&masks.apply(object)) {
            self.samples += 1;
            self.bytes += object.raw().len();
            samples.by_signature.insert(signature, Sample { document, count: 1 });
        }
        samples.count += 1;
    }
}

/// Hashes all that a draft depends on: keys, types, and the values that could be codes. Errors with the same
/// signature need only one sample.
fn hash_signature(value: Value, key: &str, depth: usize, hasher: &mut Xxh3Default) {
    (value.kind() as u8, value.kind() == JsonKind::Number && value.as_i64().is_none()).hash(hasher);
    match value.kind() {
        JsonKind::Object if depth > 0 => value.members().for_each(|(key, member)| {
            let key = key.as_str().unwrap_or_default();
            key.hash(hasher);
            hash_signature(member, key, depth - 1, hasher);
        }),
        JsonKind::Array if depth > 0 => {
            value.items().for_each(|item| hash_signature(item, key, depth - 1, hasher))
        }
        JsonKind::Object | JsonKind::Array => {}
        _ if roles::could_be_code(key, value) => value.raw().hash(hasher),
        _ => {}
    }
}
