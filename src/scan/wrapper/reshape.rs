//! Rewrites the records that are not plain JSON objects as such objects, so that one table can read them all.
//!
//! ```text
//! a pair, from Loki           ["1797760800000000000","up"]
//!                             {"timestamp":"1797760800000000000","line":"up","labels":{}}
//! a list of fields            [{"field":"@message","value":"up"}]
//!                             {"@message":"up"}
//! a row of a table            ["2026-12-20T10:00:00Z","up"]
//!                             {"TimeGenerated":"2026-12-20T10:00:00Z","LogMessage":"up"}
//! a hit, from Elasticsearch   {"_index":"logs","fields":{"message":["up"]}}
//!                             {"message":"up"}
//! typed values, from OTLP     {"timeUnixNano":"1797760800000000000","body":{"stringValue":"up"}}
//!                             {"timeUnixNano":"1797760800000000000","body":"up","attributes":{}}
//! ```

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use crate::json::{Document, JsonKind, Value};
use crate::scan::limits::RESOURCE_BYTES;

/// The digits of a Unix time in nanoseconds.
const NANOSECOND_DIGITS: usize = 19;

/// The record that an item of a list stands for, if it has one of the forms above. `columns` are those of the
/// table that the item is in.
pub fn reshape(item: Value, columns: &[String]) -> Option<Document<'static>> {
    let json = match item.kind() {
        JsonKind::Array => from_pair(item).or_else(|| from_fields(item)).or_else(|| from_row(item, columns)),
        JsonKind::Object => from_hit(item).or_else(|| from_otlp(item)),
        _ => None,
    };
    Document::parse(&json?)
}

fn from_pair(pair: Value) -> Option<String> {
    let mut items = pair.items();
    let time = items.next()?.as_escaped_str()?;
    let line = items.next()?.as_escaped_str()?;
    let is_time = time.len() == NANOSECOND_DIGITS && time.bytes().all(|byte| byte.is_ascii_digit());
    // A third item is the line's own metadata, and never another string.
    let is_pair = is_time && items.all(|item| item.kind() == JsonKind::Object);
    is_pair.then(|| format!(r#"{{"timestamp":"{time}","line":"{line}","labels":{{}}}}"#))
}

fn from_fields(fields: Value) -> Option<String> {
    let mut members = Vec::new();
    for field in fields.items() {
        let name = field.get("field")?.as_escaped_str()?;
        members.push((name, field.get("value")?.raw()));
    }
    (!members.is_empty()).then(|| object(members))
}

fn from_row(row: Value, columns: &[String]) -> Option<String> {
    if columns.is_empty() || row.items().count() != columns.len() {
        return None;
    }
    Some(object(columns.iter().map(String::as_str).zip(row.items().map(Value::raw))))
}

/// A hit that has both `_source` and `fields` shows one record twice.
fn from_hit(hit: Value) -> Option<String> {
    hit.get("_index")?;
    let fields = hit.get("fields")?;
    if let Some(source) = hit.get("_source") {
        return Some(source.raw().to_owned());
    }
    let first_values =
        fields.members().filter_map(|(key, list)| Some((key.as_escaped_str()?, list.items().next()?.raw())));
    Some(object(first_values))
}

/// Each key must be escaped, and each value must be JSON.
fn object<'a>(members: impl IntoIterator<Item = (&'a str, impl AsRef<str>)>) -> String {
    let members: Vec<_> =
        members.into_iter().map(|(key, value)| format!("\"{key}\":{}", value.as_ref())).collect();
    format!("{{{}}}", members.join(","))
}

fn from_otlp(record: Value) -> Option<String> {
    let times = ["timeUnixNano", "observedTimeUnixNano"].map(|key| record.get(key));
    let body = record.get("body").and_then(plain_value);
    let attributes = record.get("attributes").filter(|list| list.kind() == JsonKind::Array);
    let has_time = times.iter().any(Option::is_some);
    if body.is_none() && !(has_time && attributes.is_some()) {
        return None;
    }
    // A time of 0 means that it is unknown.
    let time = times.into_iter().flatten().find(|time| time.raw().trim_matches('"') != "0");
    let mut members = vec![("timeUnixNano", time.map_or("0", Value::raw).to_owned())];
    members.extend(body.map(|body| ("body", body)));
    members.extend(attributes.map(|list| ("attributes", plain_object(list))));
    for key in ["severityText", "traceId", "spanId"] {
        members.extend(record.get(key).map(|value| (key, value.raw().to_owned())));
    }
    Some(object(members))
}

/// A reshaped OTLP record with the `attributes` of its resource, which give its version, pod and so on.
pub fn with_resource(record: Value, attributes: Value) -> Option<Document<'static>> {
    if attributes.raw().len() > RESOURCE_BYTES {
        return None;
    }
    // An error that a resource quotes, as in a command line, is not one of each of its records.
    let members = attributes.items().filter_map(|pair| {
        let value = plain_value(pair.get("value")?)?;
        (!value.contains('{')).then_some((pair.get("key")?.as_escaped_str()?, value))
    });
    let own_members = record.raw().strip_suffix('}')?;
    Document::parse(&format!(r#"{own_members},"resourceAttributes":{}}}"#, object(members)))
}

/// The JSON that one of OTLP's typed values stands for.
fn plain_value(typed: Value) -> Option<String> {
    let (kind, value) = typed.members().next()?;
    let json = match kind.as_escaped_str()? {
        "stringValue" | "boolValue" => value.raw().to_owned(),
        "intValue" => value.raw().trim_matches('"').parse::<i64>().ok()?.to_string(),
        // A collector that parses JSON turns every number into a double, and `1061003.0` is the code `1061003`.
        "doubleValue" => value.raw().parse::<f64>().ok().filter(|number| number.is_finite())?.to_string(),
        "bytesValue" => {
            let bytes = BASE64_STANDARD.decode(value.as_str()?).ok()?;
            serde_json::Value::from(String::from_utf8_lossy(&bytes)).to_string()
        }
        "kvlistValue" => value.get("values").map_or_else(|| "{}".to_owned(), plain_object),
        "arrayValue" => {
            let items = value.get("values").into_iter().flat_map(Value::items);
            let items: Vec<_> = items.map(|item| plain_or_null(Some(item))).collect();
            format!("[{}]", items.join(","))
        }
        _ => return None,
    };
    Some(json)
}

fn plain_or_null(typed: Option<Value>) -> String {
    typed.and_then(plain_value).unwrap_or_else(|| "null".to_owned())
}

fn plain_object(pairs: Value) -> String {
    let members = pairs
        .items()
        .filter_map(|pair| Some((pair.get("key")?.as_escaped_str()?, plain_or_null(pair.get("value")))));
    object(members)
}
