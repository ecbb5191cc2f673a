//! Errors that fit no contract.

use crate::json::{JsonKind, Value};

/// The member that makes an object look like an error.
pub const KEY: &str = "error";
pub const ID_KEYS: [&str; 5] = ["request_id", "requestId", "log_id", "trace_id", "traceId"];

pub fn has_error(object: Value) -> bool {
    object.get(KEY).is_some_and(|error| match error.kind() {
        JsonKind::Object => true,
        JsonKind::String => error.raw() != "\"\"",
        _ => false,
    })
}

pub fn message(object: Value<'_>) -> Option<Value<'_>> {
    let error = object.get(KEY)?;
    [error.get("message"), object.get("message"), Some(error)]
        .into_iter()
        .flatten()
        .find(|it| it.kind() == JsonKind::String)
}

pub fn ids(object: Value<'_>) -> impl Iterator<Item = Value<'_>> {
    let holders = [Some(object), object.get(KEY)].into_iter().flatten();
    holders.flat_map(|holder| ID_KEYS.iter().filter_map(move |key| holder.get(key)))
}
