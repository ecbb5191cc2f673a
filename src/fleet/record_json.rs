//! SQL that rebuilds a record's JSON from its row, byte for byte as errd writes the record after
//! `row::restore`. A filter on that text then means in ClickHouse what it means on the text that a user sees.

use super::sql::literal;

const EMPTY_MESSAGE: &str = r#","message":"""#;

/// The column `details` lacks three values, which go where the carets are:
///
/// ```text
/// {"id":"7f3a9c21d4e8-1","time":…,"message":"","hint":…,"envelope":{}}
///                       ^ instance           ^ message             ^ envelope, in place of {} or ""
/// ```
///
/// The keys cannot be mistaken for text inside a string, where their quotes would be escaped. If the message is
/// `null`, its column is empty and nothing is inserted.
pub fn record_json_expression() -> String {
    let id_end = format!("position(details, {})", literal("\","));
    let time_start = format!("position(details, {})", literal(r#","time":"#));
    let message_start =
        format!("position(details, {}) + {}", literal(r#","message":"#), EMPTY_MESSAGE.len() - 1);
    let quote = literal("\"");
    let is_text = format!("substring(details, length(details) - 1, 1) = {quote}");
    let parts = [
        format!("substring(details, 1, {id_end})"),
        literal(r#","instance":""#).to_string(),
        json_escaped("instance"),
        quote.to_string(),
        format!("substring(details, {time_start}, {message_start} - {time_start})"),
        json_escaped("message"),
        format!("substring(details, {message_start}, length(details) - 2 - ({message_start}))"),
        format!("if({is_text}, concat({quote}, {}, {quote}), envelope)", json_escaped("envelope")),
        literal("}").to_string(),
    ];
    format!("concat({})", parts.join(", "))
}

/// A column as the inside of a JSON string. Old releases of ClickHouse have no function for this, and new ones
/// choose other escapes than errd does.
fn json_escaped(column: &str) -> String {
    let mut sql = column.to_owned();
    // The backslash comes first, because every other replacement adds one.
    for character in ['\\', '"'].into_iter().chain('\0'..' ') {
        let plain = character.to_string();
        let quoted = serde_json::Value::from(plain.as_str()).to_string();
        let escaped = &quoted[1..quoted.len() - 1];
        sql = format!("replaceAll({sql}, {}, {})", literal(&plain), literal(escaped));
    }
    sql
}
