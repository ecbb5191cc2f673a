//! Guesses which field is the code, the message, the id and so on: by name, then by what it holds.

use super::survey::{FieldStats, SampleStats};
use crate::contract::{Role, Types};
use crate::json::Value;
use crate::limits::NAME_BYTES;
use crate::model::Name;
use crate::model::text::is_name;

// Names in plain form, best first.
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
const CATEGORIES: &[&str] = &["category", "errortype", "type", "kind", "class", "domain"];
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
const STATUSES: &[&str] = &["status", "statuscode", "httpstatus", "httpstatuscode", "httpcode", "code"];
const IDS: &[&str] = &[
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

/// A key in lower case with no separators, so that `errorCode` and `error_code` are one name.
pub fn plain(key: &str) -> Name {
    key.chars().filter(char::is_ascii_alphanumeric).map(|character| character.to_ascii_lowercase()).collect()
}

/// Whether it may matter which value this is. Ids, times and prose would make every error a new kind.
pub fn could_be_code(key: &str, value: Value) -> bool {
    let (key, text) = (plain(key), value.raw().trim_matches('"'));
    let is_named = [CODES, CATEGORIES, STATUSES].iter().any(|names| names.contains(&key.as_str()));
    let is_prose =
        text.contains(' ') && (MESSAGES.contains(&key.as_str()) && text.contains(char::is_numeric));
    let is_word =
        is_name(text) && text.bytes().filter(u8::is_ascii_digit).count() <= 4 && value.as_i64().is_none();
    (is_named && !is_prose) || (is_word && !IDS.contains(&key.as_str()) && key != "id")
}

/// Each role that some field seems to play, with that field's path.
pub fn guess<'s>(survey: &'s SampleStats, holder: Option<&str>) -> Vec<(Role, &'s str)> {
    let mut guess = Guess { survey, holder, roles: Vec::new() };
    let is_text = |field: &FieldStats| Types::STRING.union(Types::NULL).covers(field.types);
    let status = guess.best(STATUSES, |field| {
        values(field).all(|it| it.parse().is_ok_and(|it: u16| (400..600).contains(&it))) && !is_text(field)
    });

    // A name says more than a number, and a number that is an HTTP status least of all.
    let unnamed = || guess.by_content();
    let subtype = guess.best(CODES, |field| {
        is_text(field) && are_codes(field) && (field.values.len() > 1 || plain(&field.key).contains("code"))
    });
    let number = guess.best(&CODES[..8], |field| {
        are_codes(field) && status.is_none_or(|it| !std::ptr::eq(&survey.fields[it], field))
    });
    let is_finer = |path: &&str| {
        subtype.is_none_or(|other| CATEGORIES.contains(&&*plain(&survey.fields[other].key)) && other != *path)
    };
    let subtype = number
        .filter(is_finer)
        .or(subtype)
        .or_else(|| guess.best(CODES, |field| is_text(field) && are_codes(field)));
    let subtype = subtype.or_else(unnamed).or(status);
    guess.give(Role::Subtype, subtype);

    let kinds = subtype.map_or(0, |path| survey.fields[path].values.len());
    let category = guess.best(CATEGORIES, |field| {
        is_text(field)
            && are_codes(field)
            && field.values.len() <= kinds.max(8)
            && values(field).all(|it| it != "error")
    });
    guess.give(Role::Category, category.filter(|_| subtype.is_some()));
    guess.give(Role::Status, status.filter(|_| status != subtype));
    guess.give(Role::Message, guess.best(MESSAGES, is_text));
    guess.give(Role::Hint, guess.best(HINTS, is_text));
    guess.give(Role::Retryable, guess.best(RETRYABLE, |field| field.types == Types::BOOLEAN));
    let ids = survey
        .fields
        .iter()
        .filter(|(_, field)| IDS.contains(&&*plain(&field.key)) && !field.values.is_empty());
    let ids: Vec<_> = ids.map(|(path, _)| (Role::RequestId, path.as_str())).collect();
    if ids.is_empty() {
        guess.give(Role::RequestId, guess.best(&["id"], |_| true));
    }
    guess.roles.extend(ids);
    guess.roles
}

struct Guess<'s, 'h> {
    survey: &'s SampleStats,
    holder: Option<&'h str>,
    roles: Vec<(Role, &'s str)>,
}

impl<'s> Guess<'s, '_> {
    fn give(&mut self, role: Role, path: Option<&'s str>) {
        self.roles.extend(path.map(|path| (role, path)));
    }

    /// The fields with no role yet, each with how far it lies from the heart of the error.
    fn free(&self) -> impl Iterator<Item = (&'s str, &'s FieldStats, usize)> {
        let fields = self.survey.fields.iter().filter(|(_, field)| !field.values.is_empty());
        fields.filter(|(path, _)| self.roles.iter().all(|(_, taken)| taken != path)).filter_map(
            |(path, field)| {
                let distance = match field.parent.trim_end_matches("[]") {
                    parent if Some(parent) == self.holder => 0,
                    "" => 1,
                    // Deeper fields count only when most errors have them, as with GraphQL's `extensions.code`.
                    _ if field.filled * 2 > self.survey.errors => 2,
                    _ => return None,
                };
                Some((path.as_str(), field, distance))
            },
        )
    }

    fn best(&self, names: &[&str], fits: impl Fn(&FieldStats) -> bool) -> Option<&'s str> {
        let ranked = self.free().filter(|(_, field, _)| fits(field)).filter_map(|(path, field, distance)| {
            let rank = names.iter().position(|name| *name == plain(&field.key))?;
            let is_rare = field.filled * 5 < self.survey.errors;
            Some(((distance == 2, is_rare, rank, distance), path))
        });
        ranked.min_by_key(|(rank, _)| *rank).map(|(_, path)| path)
    }

    /// A field of any name whose values look like codes: in every error, and varied but not endless.
    fn by_content(&self) -> Option<&'s str> {
        let is_code = |text: &str| {
            let digits = text.bytes().filter(u8::is_ascii_digit).count();
            is_name(text) && text.starts_with(char::is_alphabetic) && digits <= 4 && !text.contains('/')
        };
        let fitting = self.free().filter(|(_, field, distance)| {
            *distance < 2
                && field.filled == self.survey.errors
                && field.types == Types::STRING
                && values(field).all(is_code)
        });
        fitting.max_by_key(|(_, field, _)| field.values.len()).map(|(path, _, _)| path)
    }
}

fn values(field: &FieldStats) -> impl Iterator<Item = &str> {
    field.values.iter().map(|value| value.trim_matches('"'))
}

/// A few phrases among names are let pass, as real services have them.
fn are_codes(field: &FieldStats) -> bool {
    let scalars = Types::STRING.union(Types::INTEGER).union(Types::NULL);
    let names = values(field).filter(|value| is_name(value)).count();
    scalars.covers(field.types)
        && values(field).all(|value| value.len() <= NAME_BYTES)
        && names * 10 >= field.values.len() * 7
}
