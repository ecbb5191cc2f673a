//! Lookalikes: objects that look like errors but match no contract. errd stores them with the subtype,
//! message and ids that they have in the usual places, so that they can still be counted and looked up.
//!
//! ```text
//! {"error":"boom","request_id":"r1"}     a lookalike
//! {"error":{"message":"boom"}}           a lookalike
//! {"error":null} or {"error":""}         not one: this is how many APIs report success
//! {"error":{"message":null}}             not one, for the same reason
//! ```
//!
//! `http_error` stores a failed HTTP response in the same way, whatever its body looks like.

mod http_error;

use crate::contract::Masks;
use crate::json::{JsonKind, Value};
use crate::model::text::is_name;

/// The member that makes an object look like an error.
pub const KEY: &str = "error";
/// The keys under which a lookalike's request ids are looked for, at the top level and inside `error`.
pub const ID_KEYS: [&str; 11] = [
    "request_id",
    "requestId",
    "requestID",
    "RequestId",
    "request-id",
    "reqId",
    "log_id",
    "trace_id",
    "traceId",
    "correlation_id",
    "correlationId",
];
/// The keys of a subtype and of a message, best first, which are looked for in the same two places.
const SUBTYPE_KEYS: [&str; 4] = ["code", "error_code", "errorCode", "Code"];
const MESSAGE_KEYS: [&str; 8] =
    ["message", "Message", "error_description", "error_message", "errorMessage", "msg", "summary", "detail"];
/// The keys that name the error only if they are inside `error`. At the top level they describe the response.
const INNER_SUBTYPE_KEYS: [&str; 4] = ["type", "reason", "status", "name"];

pub fn has_error(object: Value) -> bool {
    object.get(KEY).is_some_and(|error| match error.kind() {
        JsonKind::Object => {
            let is_null = |(_, value): (Value, Value)| value.kind() == JsonKind::Null;
            error.members().next().is_none() || !error.members().all(is_null)
        }
        JsonKind::String => error.raw() != "\"\"",
        _ => false,
    })
}

/// The error's name. A word is preferred to a number, which is often only the HTTP status.
///
/// ```text
/// {"error":{"code":"E404"}}                                E404
/// {"error":{"code":409,"type":"version_conflict"}}         version_conflict
/// {"error":"invalid_grant"}                                invalid_grant
/// {"error":"Bad Request","code":"BODY_EMPTY"}              BODY_EMPTY
/// {"error":"no such file"}                                 none: it is a message
/// ```
pub fn subtype<'a>(object: Value<'a>, masks: &'a Masks) -> Option<&'a str> {
    let error = object.get(KEY)?;
    let candidates = members(error, &SUBTYPE_KEYS)
        .chain(members(object, &SUBTYPE_KEYS))
        .chain(members(error, &INNER_SUBTYPE_KEYS))
        .chain([error]);
    let names = candidates.filter_map(|value| masks.text(value));
    let names = names.filter(|name| !name.is_empty() && !name.starts_with('[') && is_name(name));
    names.min_by_key(|name| name.parse::<i64>().is_ok())
}

/// The first string under a message's key, inside `error` or beside it, or else `error` itself.
pub fn message(object: Value<'_>) -> Option<Value<'_>> {
    let error = object.get(KEY)?;
    let mut candidates = members(error, &MESSAGE_KEYS).chain(members(object, &MESSAGE_KEYS)).chain([error]);
    candidates.find(|it| it.kind() == JsonKind::String)
}

fn members<'a>(object: Value<'a>, keys: &'static [&str]) -> impl Iterator<Item = Value<'a>> {
    keys.iter().filter_map(move |key| object.get(key))
}

pub fn ids(object: Value<'_>) -> impl Iterator<Item = Value<'_>> {
    let parents = [Some(object), object.get(KEY)].into_iter().flatten();
    parents.flat_map(|parent| ID_KEYS.iter().filter_map(move |key| parent.get(key)))
}
