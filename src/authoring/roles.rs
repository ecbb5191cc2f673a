//! Guesses which field is the subtype, the message, the request id and so on: by its key first, then by its
//! values.
//!
//! ```text
//! {"error":{"type":"card_error","code":"expired","message":"m"}}   subtype `code`, category `type`
//! {"error":{"code":404,"status":"NOT_FOUND","message":"m"}}        subtype `status`, status `code`
//! {"errcode":40001,"errmsg":"m","rid":"r1"}                        subtype `errcode`, request id `rid`
//! {"success":false,"grund":"ZU_SPAET"}                             subtype `grund`, by its values
//! ```

use super::stats::{FieldStats, SampleStats};
use crate::contract::{Role, Types};
use crate::json::Value;
use crate::limits::NAME_BYTES;
use crate::model::Name;
use crate::model::text::is_name;

/// The top-level keys that hold an error's details. Such a key is called the error's *container*.
pub const CONTAINERS: [&str; 8] =
    ["error", "errors", "err", "Error", "Errors", "fault", "exception", "failure"];
/// An error with one key of each of these two lists at the top level is *flat*. See [`is_flat`].
pub const FLAT_CODES: &[&str] = &["code", "errcode", "errorcode"];
pub const FLAT_MESSAGES: &[&str] = &["msg", "message", "errmsg", "errormessage"];

// Each list holds the usual keys for one role, best first, as `normalize_key` spells them.
pub const CODES: &[&str] = &[
    "subtype",
    "errorcode",
    "errcode",
    "code",
    "errorkey",
    "errorname",
    "errorsubcode",
    "errno",
    "error",
    "err",
    "reason",
    "errortype",
    "type",
    "kind",
    "status",
    "name",
    "exception",
];
/// The first keys of `CODES`, up to `errno`. Only these are specific enough for a number to count as a code.
const NUMERIC_CODES: &[&str] = CODES.split_at(8).0;
pub const CATEGORIES: &[&str] = &["category", "errortype", "type", "kind", "class", "domain"];
pub const MESSAGES: &[&str] = &[
    "message",
    "errormessage",
    "errmsg",
    "msg",
    "errordescription",
    "errorsummary",
    "description",
    "detail",
    "title",
    "text",
    "reason",
    "error",
    "err",
];
const HINTS: &[&str] = &["hint", "hints", "suggestion", "help", "resolution"];
const RETRYABLE: &[&str] = &["retryable", "retriable", "isretryable", "transient"];
pub const STATUSES: &[&str] = &["status", "statuscode", "httpstatus", "httpstatuscode", "httpcode", "code"];
pub const IDS: &[&str] = &[
    "requestid",
    "reqid",
    "xrequestid",
    "logid",
    "correlationid",
    "traceid",
    "trackingid",
    "transactionid",
    "errorid",
    "incidentid",
    "referenceid",
    "debugid",
    "rid",
];

/// A key in lower case with no separators, so that `errorCode` and `error_code` are one name. An `@` stays,
/// because `@type` names a schema and is neither a code nor a category.
pub fn normalize_key(key: &str) -> Name {
    let kept = key.chars().filter(|character| character.is_ascii_alphanumeric() || *character == '@');
    kept.map(|character| character.to_ascii_lowercase()).collect()
}

/// Whether an error with these top-level keys has its code and message among them. Its container then holds
/// only optional details, as in `{"code":7002,"msg":"too long","error":{"log_id":"A1"}}`.
pub fn is_flat<'k>(keys: impl Iterator<Item = &'k str>) -> bool {
    let keys: Vec<Name> = keys.map(normalize_key).collect();
    [FLAT_CODES, FLAT_MESSAGES].iter().all(|names| keys.iter().any(|key| names.contains(&key.as_str())))
}

/// Whether a value says only that something failed, as in `"type":"error"` and `"status":"Failure"`.
pub fn says_failure(text: &str) -> bool {
    ["error", "fail", "failure"].iter().any(|word| text.eq_ignore_ascii_case(word))
}

/// Whether a value might be a code, so that errors that differ in it need separate samples. Ids, times and
/// messages must not count, or every error would be a new sample.
///
/// ```text
/// "code":40001   "grund":"ZU_SPAET"   "error":"user not found"       yes
/// "id":"a1"      "ref":"ab123456"     "error":"user 17 not found"    no
/// ```
pub fn could_be_code(key: &str, value: Value) -> bool {
    let key = normalize_key(key);
    let text = value.raw().trim_matches('"');
    let is_named = [CODES, CATEGORIES, STATUSES].iter().any(|names| names.contains(&key.as_str()));
    let is_prose =
        text.contains(' ') && (MESSAGES.contains(&key.as_str()) && text.contains(char::is_numeric));
    let is_word =
        is_name(text) && text.bytes().filter(u8::is_ascii_digit).count() <= 4 && value.as_i64().is_none();
    (is_named && !is_prose) || (is_word && !IDS.contains(&key.as_str()) && key != "id")
}

/// Each role that some field seems to play, with that field's path.
pub fn guess<'s>(stats: &'s SampleStats, container: Option<&str>) -> Vec<(Role, &'s str)> {
    let mut guess = Guess { stats, container, roles: Vec::new() };
    let status = guess.best(STATUSES, |field| {
        let is_error_status =
            |value: &str| value.parse().is_ok_and(|status: u16| (400..600).contains(&status));
        values(field).all(is_error_status) && !is_text(field)
    });
    let subtype = guess.subtype(status);
    guess.assign(Role::Subtype, subtype);

    let category = subtype.and_then(|path| guess.category(&stats.fields[path]));
    guess.assign(Role::Category, category);
    if status != subtype {
        guess.assign(Role::Status, status);
    }
    let message = guess.best(MESSAGES, is_text);
    guess.assign(Role::Message, message);
    if message.is_some_and(|path| !stats.is_in_every_error(&stats.fields[path])) {
        guess.assign(Role::Message, guess.best(MESSAGES, |field| is_text(field) && field.parent.is_empty()));
    }
    guess.assign(Role::Hint, guess.best(HINTS, is_text));
    guess.assign(Role::Retryable, guess.best(RETRYABLE, |field| field.types == Types::BOOLEAN));
    let ids = stats
        .fields
        .iter()
        .filter(|(_, field)| IDS.contains(&&*normalize_key(&field.key)) && !field.values.is_empty());
    let ids: Vec<_> = ids.map(|(path, _)| (Role::RequestId, path.as_str())).collect();
    // JSON-RPC's `id` is the client's counter, and so is a number under that key. Neither finds one request.
    if ids.is_empty() && !stats.fields.contains_key("jsonrpc") {
        let is_near = |field: &FieldStats| field.parent.is_empty() || guess.is_in_container(field);
        guess.assign(Role::RequestId, guess.best(&["id"], |field| is_text(field) && is_near(field)));
    }
    guess.roles.extend(ids);
    guess.roles
}

/// The roles that have been assigned so far.
struct Guess<'s, 'h> {
    stats: &'s SampleStats,
    container: Option<&'h str>,
    roles: Vec<(Role, &'s str)>,
}

impl<'s> Guess<'s, '_> {
    fn assign(&mut self, role: Role, path: Option<&'s str>) {
        self.roles.extend(path.map(|path| (role, path)));
    }

    /// Picks the subtype's field. A name is preferred to a number, and the HTTP status is the last resort.
    fn subtype(&self, status: Option<&'s str>) -> Option<&'s str> {
        let fields = &self.stats.fields;
        // Text that never varies may be a constant, so it needs "code" in its key.
        let text_code = self.best(CODES, |field| {
            is_text(field)
                && are_codes(field)
                && (field.values.len() > 1 || normalize_key(&field.key).contains("code"))
        });
        let any_code = self.best(NUMERIC_CODES, |field| {
            let is_status = status.is_some_and(|path| std::ptr::eq(&fields[path], field));
            are_codes(field) && !is_status
        });
        // In `{"type":"OAuthException","code":190}` the text is only a category, so the number wins.
        let is_category = |path: &str| CATEGORIES.contains(&&*normalize_key(&fields[path].key));
        if any_code.is_some() && text_code.is_none_or(is_category) {
            return any_code;
        }
        text_code
            .or_else(|| self.best(CODES, |field| is_text(field) && are_codes(field) && !is_label(field)))
            .or_else(|| self.by_content())
            .or(status)
    }

    /// Picks the category's field. A category is coarser than the subtype, so it has few values. It stands beside
    /// or above the subtype: Kubernetes's `details.kind` describes the resource, not the error.
    fn category(&self, subtype: &FieldStats) -> Option<&'s str> {
        self.best(CATEGORIES, |field| {
            is_text(field)
                && are_codes(field)
                && !is_label(field)
                && field.values.len() <= subtype.values.len().max(8)
                && (subtype.parent.starts_with(&*field.parent) || self.is_in_container(field))
        })
    }

    fn is_in_container(&self, field: &FieldStats) -> bool {
        Some(field.parent.trim_end_matches("[]")) == self.container
    }

    /// The fields that have no role yet, each with its distance from the error's details: 0 inside the
    /// container, 1 at the top level and 2 anywhere else.
    fn unassigned(&self) -> impl Iterator<Item = (&'s str, &'s FieldStats, usize)> {
        let fields = self.stats.fields.iter().filter(|(_, field)| !field.values.is_empty());
        fields.filter(|(path, _)| self.roles.iter().all(|(_, taken)| taken != path)).filter_map(
            |(path, field)| {
                let distance = match field.parent.trim_end_matches("[]") {
                    parent if Some(parent) == self.container => 0,
                    "" => 1,
                    // A deeper field counts only if most errors have it, like GraphQL's `extensions.code`.
                    _ if field.non_null * 2 > self.stats.errors => 2,
                    _ => return None,
                };
                Some((path.as_str(), field, distance))
            },
        )
    }

    /// The best unassigned field that has one of these keys and satisfies `fits`. Deep fields come last, and
    /// before them those in under a fifth of the errors. The rest go by the order of `names`, then by
    /// distance.
    fn best(&self, names: &[&str], fits: impl Fn(&FieldStats) -> bool) -> Option<&'s str> {
        let ranked =
            self.unassigned().filter(|(_, field, _)| fits(field)).filter_map(|(path, field, distance)| {
                let rank = names.iter().position(|name| *name == normalize_key(&field.key))?;
                let is_rare = field.non_null * 5 < self.stats.errors;
                Some(((distance == 2, is_rare, rank, distance), path))
            });
        ranked.min_by_key(|(rank, _)| *rank).map(|(_, path)| path)
    }

    /// Finds a code under any key: a string in every error whose values all look like identifiers. If there
    /// are several, the one with the most distinct values wins.
    fn by_content(&self) -> Option<&'s str> {
        let is_code = |text: &str| {
            let digits = text.bytes().filter(u8::is_ascii_digit).count();
            is_name(text) && text.starts_with(char::is_alphabetic) && digits <= 4 && !text.contains('/')
        };
        let fitting = self.unassigned().filter(|(_, field, distance)| {
            *distance < 2
                && field.non_null == self.stats.errors
                && field.types == Types::STRING
                && values(field).all(is_code)
                && !is_label(field)
                && !MESSAGES.contains(&&*normalize_key(&field.key))
        });
        fitting.max_by_key(|(_, field, _)| field.values.len()).map(|(path, _, _)| path)
    }
}

fn values(field: &FieldStats) -> impl Iterator<Item = &str> {
    field.values.iter().map(|value| value.trim_matches('"'))
}

/// Whether a field has one value that labels the envelope itself, and so says nothing about the error:
/// `"type":"error"`, `"status":"Failure"`, `"kind":"Status"`, `"apiVersion":"v1"` or `"domain":"global"`.
fn is_label(field: &FieldStats) -> bool {
    let has_label_key = ["kind", "domain", "object", "apiversion"].contains(&&*normalize_key(&field.key));
    field.values.len() == 1 && (has_label_key || values(field).all(says_failure))
}

fn is_text(field: &FieldStats) -> bool {
    Types::STRING.union(Types::NULL).covers(field.types)
}

/// Whether a field's values look like codes. At least 70% must be identifiers or numbers, since real services
/// mix in a few phrases such as `user not found`.
fn are_codes(field: &FieldStats) -> bool {
    let scalars = Types::STRING.union(Types::INTEGER).union(Types::NULL);
    let names = values(field).filter(|value| is_name(value)).count();
    scalars.covers(field.types)
        && values(field).all(|value| value.len() <= NAME_BYTES)
        && names * 10 >= field.values.len() * 7
}
