//! Takes a request id from the response headers that an HTTP client's exception holds beside the error.
//!
//! With `id_header = "x-request-id"`, the record for `data` gets the id `r1`:
//!
//! ```text
//! {"response": {"headers": {"X-Request-Id": "r1"}, "data": {"error": {...}}}}
//! ```

use super::build::Builder;
use crate::json::Value;
use crate::model::Record;

/// The keys under which HTTP clients keep a response's headers.
const HEADERS_KEYS: [&str; 3] = ["headers", "responseHeaders", "response_headers"];

/// Gives an id to each record that has none. `object` is the records' envelope, or an object around it.
pub fn add_ids(object: Value, records: &mut [Record], builder: &Builder) {
    for record in records.iter_mut().filter(|record| record.request_ids.is_empty()) {
        let Some(contract) = builder.checker.matcher.contract_of(record) else { continue };
        if let Some(id) = contract.id_headers.iter().find_map(|name| header(object, name)) {
            builder.add_id(record, id);
        }
    }
}

fn header<'v>(object: Value<'v>, name: &str) -> Option<&'v str> {
    let owners = [object.get("response"), Some(object)].into_iter().flatten();
    let tables = owners.flat_map(|owner| HEADERS_KEYS.iter().filter_map(move |key| owner.get(key)));
    let has_name = |(key, _): &(Value, Value)| key.as_str().is_some_and(|key| key.eq_ignore_ascii_case(name));
    let (_, value) = tables.flat_map(Value::members).find(has_name)?;
    // Go and PHP keep a list of values for each header.
    value.items().next().unwrap_or(value).as_str()
}
