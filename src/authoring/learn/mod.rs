//! Drafts a contract from an unknown producer's errors.
//!
//! This file picks the errors out of the input, `survey` sums up their fields, `roles` guesses what each
//! field means, and `draft` writes the file.

mod draft;
mod roles;
mod survey;

use std::collections::{BTreeMap, BTreeSet};
use std::hash::Hash;
use std::sync::Arc;

use indexmap::IndexMap;
use xxhash_rust::xxh3::Xxh3Default;

use super::limits;
use crate::json::{Document, JsonKind, Value};
use crate::model::Name;
use crate::pipeline::{Engine, is_log_record};
use crate::scan::{Found, Options, Prefilter, Scanner};

/// Keys that hold an error.
const HOLDERS: [&str; 8] = ["error", "errors", "err", "Error", "Errors", "fault", "exception", "failure"];

/// How sure it is that an object is an error, best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum ErrorLikelihood {
    Error,
    /// A log record with an error's parts in it: used when the input has no error that stands alone.
    LogOfError,
    /// Used only when nothing looks like an error.
    Object,
}

/// Objects that are taken to be one producer's: those that hold their error under one key, as one type.
type ErrorFamily = (ErrorLikelihood, Option<(&'static str, &'static str)>);

/// A redacted error, and how many like it were seen.
struct Sample {
    document: Document<'static>,
    count: u64,
}

#[derive(Default)]
struct Samples {
    by_signature: IndexMap<u64, Sample>,
    /// The paths at which redaction masked a credential.
    leaks: BTreeSet<Name>,
    count: u64,
}

/// By a key and its value as JSON, such as `code` and `0`: the keys of an object that said so of itself.
type Successes = BTreeMap<(Name, Name), Vec<Name>>;

pub struct Learner<'a> {
    engine: &'a Engine,
    scanner: Scanner,
    families: Families,
}

#[derive(Default)]
struct Families {
    all: BTreeMap<ErrorFamily, Samples>,
    successes: Successes,
    samples: usize,
    bytes: usize,
    is_full: bool,
}

pub struct Learnt {
    pub text: String,
    /// What the person should know, besides the draft.
    pub notes: Vec<String>,
}

impl<'a> Learner<'a> {
    pub fn new(engine: &'a Engine, options: Options) -> Self {
        Self { engine, scanner: Scanner::new(options, every_object()), families: Families::default() }
    }

    pub fn feed(&mut self, bytes: &[u8]) {
        self.scanner.feed(bytes, &mut |found, _| self.families.take(found, self.engine));
    }

    /// Ends one input.
    pub fn close(&mut self) {
        self.scanner.close(&mut |found, _| self.families.take(found, self.engine));
    }

    /// `None` when the input held nothing to learn from.
    pub fn finish(self, name: &str) -> Option<Learnt> {
        let all = &self.families.all;
        let (family, samples) =
            all.iter().min_by_key(|((likeness, _), samples)| (*likeness, u64::MAX - samples.count))?;
        let mut notes = Vec::new();
        let others: u64 = all
            .iter()
            .filter(|(other, _)| other.0 == family.0 && *other != family)
            .map(|(_, it)| it.count)
            .sum();
        if others > 0 {
            notes.push(format!("{others} more of another form were left out; learn from those apart"));
        }
        if family.0 == ErrorLikelihood::Object {
            notes.push("no object looked like an error, so all were taken for errors".into());
        }
        if self.families.is_full {
            notes.push(
                "the errors differ too much to keep them all, so the draft rests on the first ones".into(),
            );
        }
        if !samples.leaks.is_empty() {
            notes.push(
                "the errors hold credentials, which `errd check` will report; the draft says where".into(),
            );
        }
        let holder = family.1.map(|(key, _)| key);
        Some(Learnt {
            text: draft::text(name, holder, samples, &self.families.successes, &self.engine.contracts),
            notes,
        })
    }
}

fn every_object() -> Arc<Prefilter> {
    Arc::new(Prefilter::new(None, false))
}

impl Families {
    fn take(&mut self, found: Found, engine: &Engine) {
        let Found::Object(object) = found else { return };
        if !is_log_record(object) {
            if looks_like_error(object) {
                return self.add(ErrorLikelihood::Error, object, engine);
            }
            self.note_success(object);
            return self.add(ErrorLikelihood::Object, object, engine);
        }
        for (_, member) in object.members() {
            if member.kind() == JsonKind::Object && looks_like_error(member) {
                self.add(ErrorLikelihood::Error, member, engine);
            } else if let Some(text) = member.as_str().filter(|text| text.contains("\":")) {
                let mut scanner = Scanner::new(Options::default(), every_object());
                scanner.feed(text.as_bytes(), &mut |found, _| match found {
                    Found::Object(inner) if looks_like_error(inner) => {
                        self.add(ErrorLikelihood::Error, inner, engine)
                    }
                    _ => {}
                });
            }
        }
        if looks_like_error(object) {
            self.add(ErrorLikelihood::LogOfError, object, engine);
        }
    }

    fn note_success(&mut self, object: Value) {
        let name = |key: Value| Name::from(key.as_str().unwrap_or_default());
        let mark = object.members().find(|&(key, value)| says_success(key, value) == Some(true));
        if let Some((key, value)) = mark.filter(|_| self.successes.len() < limits::SUCCESS_MARKS) {
            let keys = || object.members().take(limits::LEARNT_MEMBERS).map(|(key, _)| name(key)).collect();
            self.successes.entry((name(key), value.raw().into())).or_insert_with(keys);
        }
    }

    fn add(&mut self, likeness: ErrorLikelihood, object: Value, engine: &Engine) {
        if object.members().next().is_none() || self.all.keys().any(|(better, _)| *better < likeness) {
            return;
        }
        if self.all.keys().any(|(worse, _)| *worse > likeness) {
            // They will not be used, so they must not use up the room.
            *self = Self { successes: std::mem::take(&mut self.successes), ..Self::default() };
        }
        let samples = self.all.entry((likeness, holder(object).filter(|_| !is_flat(object)))).or_default();
        let (masks, leaks) = engine.redactor.mask_json(object, &mut []);
        samples.leaks.extend(
            leaks
                .into_iter()
                .map(|leak| leak.path)
                .take(limits::LEARNT_MEMBERS.saturating_sub(samples.leaks.len())),
        );
        let mut hasher = Xxh3Default::new();
        sign(object, "", limits::LEARNT_DEPTH, &mut hasher);
        let signature = hasher.digest();
        if let Some(sample) = samples.by_signature.get_mut(&signature) {
            sample.count += 1;
        } else if self.samples >= limits::SAMPLES || self.bytes >= limits::SAMPLE_BYTES {
            self.is_full = true;
            return;
        } else if let Some(document) = Document::parse(&masks.apply(object)) {
            (self.samples, self.bytes) = (self.samples + 1, self.bytes + object.raw().len());
            samples.by_signature.insert(signature, Sample { document, count: 1 });
        }
        samples.count += 1;
    }
}

/// The key that holds the error, and the type that it has.
fn holder(object: Value) -> Option<(&'static str, &'static str)> {
    HOLDERS.into_iter().find_map(|key| {
        let value = object.get(key).filter(|value| value.raw().len() > 2)?;
        match value.kind() {
            JsonKind::Object => Some((key, "object")),
            JsonKind::Array => Some((key, "array")),
            JsonKind::String => Some((key, "string")),
            _ => None,
        }
    })
}

/// Whether a member says that all went well, or that it did not.
fn says_success(key: Value, value: Value) -> Option<bool> {
    match (roles::plain(key.as_str()?).as_str(), value.as_i64()) {
        ("ok" | "success", _) => value.as_bool(),
        ("status" | "statuscode", Some(status)) => Some(status < 400),
        ("code" | "errcode" | "errorcode" | "errno", Some(0 | 200)) => Some(true),
        ("status" | "result" | "type" | "object" | "code", None) => {
            match value.as_str()?.to_ascii_lowercase().as_str() {
                "ok" | "success" | "succeeded" => Some(true),
                "error" | "fail" | "failure" => Some(false),
                _ => None,
            }
        }
        _ => None,
    }
}

fn has_any(object: Value, names: &[&str]) -> bool {
    object.members().any(|(key, _)| key.as_str().is_some_and(|key| names.contains(&&*roles::plain(key))))
}

fn looks_like_error(object: Value) -> bool {
    let says = |success| object.members().any(|(key, value)| says_success(key, value) == Some(success));
    let has_parts = || has_any(object, roles::CODES) && has_any(object, roles::MESSAGES);
    holder(object).is_some() || (!says(true) && (says(false) || has_parts()))
}

/// An error with its code and message at the top is of one family, whether or not it has a holder for details.
fn is_flat(object: Value) -> bool {
    has_any(object, &["code", "errcode", "errorcode"])
        && has_any(object, &["msg", "message", "errmsg", "errormessage"])
}

/// Hashes what a draft depends on: keys, types, and the values that could be codes.
fn sign(value: Value, key: &str, depth: usize, hasher: &mut Xxh3Default) {
    (value.kind() as u8, value.kind() == JsonKind::Number && value.as_i64().is_none()).hash(hasher);
    match value.kind() {
        JsonKind::Object if depth > 0 => value.members().for_each(|(key, member)| {
            let key = key.as_str().unwrap_or_default();
            key.hash(hasher);
            sign(member, key, depth - 1, hasher);
        }),
        JsonKind::Array if depth > 0 => value.items().for_each(|item| sign(item, key, depth - 1, hasher)),
        JsonKind::Object | JsonKind::Array => {}
        _ if roles::could_be_code(key, value) => value.raw().hash(hasher),
        _ => {}
    }
}
