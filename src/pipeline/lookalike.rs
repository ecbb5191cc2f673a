//! Lookalikes: objects that look like errors but match no contract. errd stores them with their message and
//! ids, so that they can still be looked up.
//!
//! ```text
//! {"error":"boom","request_id":"r1"}     a lookalike
//! {"error":{"message":"boom"}}           a lookalike
//! {"error":null} or {"error":""}         not one: this is how many APIs report success
//! ```

use crate::json::{JsonKind, Value};

/// The member that makes an object look like an error.
pub const KEY: &str = "error";
/// The keys under which a lookalike's request ids are looked for, at the top level and inside `error`.
pub const ID_KEYS: [&str; 5] = ["request_id", "requestId", "log_id", "trace_id", "traceId"];

pub fn has_error(object: Value) -> bool {
    object.get(KEY).is_some_and(|error| match error.kind() {
        JsonKind::Object => true,
        JsonKind::String => error.raw() != "\"\"",
        _ => false,
    })
}

/// The first string among `error.message`, `message` and `error`.
pub fn message(object: Value<'_>) -> Option<Value<'_>> {
    let error = object.get(KEY)?;
    [error.get("message"), object.get("message"), Some(error)]
        .into_iter()
        .flatten()
        .find(|it| it.kind() == JsonKind::String)
}

pub fn ids(object: Value<'_>) -> impl Iterator<Item = Value<'_>> {
    let parents = [Some(object), object.get(KEY)].into_iter().flatten();
    parents.flat_map(|parent| ID_KEYS.iter().filter_map(move |key| parent.get(key)))
}
