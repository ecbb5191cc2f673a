//! Takes a request id from a response's headers: those that the tap saw, or those that an HTTP client's exception
//! holds beside the error.
//!
//! With `id_header = "x-request-id"`, the record for `data` gets the id `r1`:
//!
//! ```text
//! {"response": {"headers": {"X-Request-Id": "r1"}, "data": {"error": {...}}}}
//! ```

use super::Checker;
use super::build::Builder;
use crate::contract::add_request_id;
use crate::json::Value;
use crate::model::{Excerpt, Name, Record};

/// The keys under which HTTP clients keep a response's headers.
const HEADERS_KEYS: [&str; 3] = ["headers", "responseHeaders", "response_headers"];

impl Checker {
    /// Adds to each record the ids under the header names that its contract lists. `headers` has names and values.
    pub fn add_header_ids(&self, records: &mut [Record], headers: &[(Name, String)]) {
        for record in records {
            let Some(contract) = self.matcher.contract_of(record) else { continue };
            for (_, id) in headers.iter().filter(|(name, _)| contract.id_headers.contains(name)) {
                add_request_id(record, Excerpt::Own(self.engine.redactor.mask(id).into()));
            }
        }
    }
}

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
