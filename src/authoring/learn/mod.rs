//! Drafts a contract from an unknown producer's errors.
//!
//! This file picks the errors out of the input and keeps a sample of each distinct one. `stats` summarises
//! their fields, `roles` guesses what each field means, and `draft` writes the file.
//!
//! An error's *container* is the top-level key that holds its details, such as `error` or `errors`. A
//! *family* is the errors with the same container, which are assumed to come from one producer. The draft
//! describes the largest family.

mod draft;
mod roles;
mod stats;

use std::cmp::Reverse;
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

/// The keys that are recognised as containers.
const CONTAINERS: [&str; 8] = ["error", "errors", "err", "Error", "Errors", "fault", "exception", "failure"];

/// How likely an object is to be an error, most likely first. Only the best kind in the input is learnt from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum ErrorLikelihood {
    /// An object that looks like an error and is not a log record.
    Error,
    /// A log record that has an error's fields among its own.
    LogOfError,
    /// Any other object.
    Object,
}

/// Identifies a family: its likelihood, and its container's key and JSON type if it has a container.
type ErrorFamily = (ErrorLikelihood, Option<(&'static str, &'static str)>);

/// A redacted error, and how many like it were seen.
struct Sample {
    document: Document<'static>,
    count: u64,
}

/// The samples of one family.
#[derive(Default)]
struct Samples {
    /// One sample for each distinct result of [`hash_signature`].
    by_signature: IndexMap<u64, Sample>,
    /// The paths at which redaction masked a credential.
    leaks: BTreeSet<Name>,
    count: u64,
}

/// The success markers that were seen. Each is a key and its JSON value, such as `code` and `0`, and maps to
/// the keys of the first object that had it.
type Successes = BTreeMap<(Name, Name), Vec<Name>>;

/// Reads logs in chunks, and then drafts a contract for the errors in them.
pub struct Learner<'a> {
    engine: &'a Engine,
    scanner: Scanner,
    families: Families,
}

#[derive(Default)]
struct Families {
    all: BTreeMap<ErrorFamily, Samples>,
    successes: Successes,
    /// The number and total size of the samples in all families.
    samples: usize,
    bytes: usize,
    /// Whether an error was dropped because one of those two had reached its limit.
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
        // The largest family among those that are most likely errors.
        let (family, samples) =
            all.iter().min_by_key(|((likelihood, _), samples)| (*likelihood, Reverse(samples.count)))?;
        let (likelihood, container) = *family;
        let mut notes = Vec::new();
        let other_families = all.iter().filter(|(other, _)| other.0 == likelihood && *other != family);
        let others: u64 = other_families.map(|(_, samples)| samples.count).sum();
        if others > 0 {
            notes.push(format!("{others} more of another form were left out; learn from those separately"));
        }
        if likelihood == ErrorLikelihood::Object {
            notes.push("no object looked like an error, so all were taken for errors".into());
        }
        if self.families.is_full {
            notes.push(
                "the errors differ too much to keep them all, so the draft is based on the first ones".into(),
            );
        }
        if !samples.leaks.is_empty() {
            notes.push(
                "the errors hold credentials, which `errd check` will report; the draft says where".into(),
            );
        }
        let container = container.map(|(key, _)| key);
        Some(Learnt {
            text: draft::text(name, container, samples, &self.families.successes, &self.engine.contracts),
            notes,
        })
    }
}

fn every_object() -> Arc<Prefilter> {
    Arc::new(Prefilter::new(None, false))
}

impl Families {
    /// Samples an object. In a log record, its direct members and the JSON in its strings are sampled too.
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

    /// Remembers an object's success marker, if it has one, so that the draft can `ignore` such objects.
    fn note_success(&mut self, object: Value) {
        let name = |key: Value| Name::from(key.as_str().unwrap_or_default());
        let marker = object.members().find(|&(key, value)| reports_success(key, value) == Some(true));
        if let Some((key, value)) = marker
            && self.successes.len() < limits::SUCCESS_MARKERS
        {
            let keys = || object.members().take(limits::LEARNT_MEMBERS).map(|(key, _)| name(key)).collect();
            self.successes.entry((name(key), value.raw().into())).or_insert_with(keys);
        }
    }

    fn add(&mut self, likelihood: ErrorLikelihood, object: Value, engine: &Engine) {
        if object.members().next().is_none() || self.all.keys().any(|(better, _)| *better < likelihood) {
            return;
        }
        if self.all.keys().any(|(worse, _)| *worse > likelihood) {
            // The less likely samples will not be used, so they are dropped to make room.
            *self = Self { successes: std::mem::take(&mut self.successes), ..Self::default() };
        }
        let container = if is_flat(object) { None } else { container(object) };
        let samples = self.all.entry((likelihood, container)).or_default();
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

/// The object's container and its JSON type. An empty one (`{}`, `[]` or `""`) does not count.
fn container(object: Value) -> Option<(&'static str, &'static str)> {
    CONTAINERS.into_iter().find_map(|key| {
        let value = object.get(key).filter(|value| value.raw().len() > 2)?;
        match value.kind() {
            JsonKind::Object => Some((key, "object")),
            JsonKind::Array => Some((key, "array")),
            JsonKind::String => Some((key, "string")),
            _ => None,
        }
    })
}

/// Whether a member reports success or failure. `None` if it reports neither.
///
/// ```text
/// "ok":true     "status":200   "errcode":0   "result":"success"   Some(true)
/// "ok":false    "status":404   "type":"error"                     Some(false)
/// "code":7001   "name":"ok"                                       None
/// ```
fn reports_success(key: Value, value: Value) -> Option<bool> {
    match (roles::normalize_key(key.as_str()?).as_str(), value.as_i64()) {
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
    object
        .members()
        .any(|(key, _)| key.as_str().is_some_and(|key| names.contains(&&*roles::normalize_key(key))))
}

/// An object looks like an error if it has a container. Without one, it must not report success, and must
/// either report failure or have both a code and a message.
///
/// ```text
/// {"error":{"code":"expired"}}         yes
/// {"success":false}                    yes
/// {"code":7001,"msg":"no such chat"}   yes
/// {"code":0,"msg":"success"}           no
/// ```
fn looks_like_error(object: Value) -> bool {
    let reports_outcome =
        |success| object.members().any(|(key, value)| reports_success(key, value) == Some(success));
    let has_parts = || has_any(object, roles::CODES) && has_any(object, roles::MESSAGES);
    container(object).is_some() || (!reports_outcome(true) && (reports_outcome(false) || has_parts()))
}

/// Whether an error has its code and message at the top level. Its container then holds only optional
/// details, and is ignored, so that these two are one family:
///
/// ```text
/// {"code":7001,"msg":"no such chat"}
/// {"code":7002,"msg":"too long","error":{"log_id":"A1"}}
/// ```
fn is_flat(object: Value) -> bool {
    has_any(object, &["code", "errcode", "errorcode"])
        && has_any(object, &["msg", "message", "errmsg", "errormessage"])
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
