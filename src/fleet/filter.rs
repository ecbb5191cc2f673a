//! Translates a [`Filter`] and its fields to SQL on the table `records`.

use super::record_json::record_json_expression;
use super::row::nanoseconds;
use super::sql::literal;
use crate::limits::{PATTERN_CHARACTERS, PATTERN_INPUT_CHARACTERS};
use crate::model::{
    Comparison, Field, FieldCondition, Filter, IssueIdentity, PATTERN_STEPS, PLACEHOLDER, Re2Regex,
};

/// The end of the column `details`, from the record's `context` on. Only an empty envelope follows that. The
/// key cannot be mistaken for text inside a string, where its quotes would be escaped.
const CONTEXT_JSON: &str = r#"substring(details, position(details, '"context":{') + 10)"#;

/// Where the table `records` holds a field. The text is a column's name or an SQL expression.
enum Column {
    /// One string, or NULL when the record has no value.
    Single(String),
    /// An array of strings, which is empty when the record has no value.
    Array(&'static str),
}

impl Column {
    fn of(field: &Field) -> Self {
        match field {
            Field::Contract
            | Field::Shape
            | Field::Category
            | Field::Subtype
            | Field::Code
            | Field::Service
            | Field::Source
            | Field::Verdict
            | Field::Instance => Self::Single(field.to_string()),
            Field::Rule => Self::Array("rules"),
            Field::Retryable => {
                Self::Single("nullIf(visitParamExtractRaw(details, 'retryable'), 'null')".into())
            }
            Field::Pattern => Self::Single(format!("nullIf({}, '')", pattern_expression())),
            Field::Issue => Self::Single(issue_key_expression()),
            Field::Context(key) => Self::of_context(key.into(), key.is_number()),
            Field::Tag(key) => Self::of_context(key, false),
            Field::RequestId => Self::Array("arrayDistinct(lookup_ids)"),
            Field::Json => Self::Single(record_json_expression()),
        }
    }

    /// The context has no columns, so the tables of any release can be asked about any of its keys.
    fn of_context(key: &str, is_number: bool) -> Self {
        let function = if is_number { "visitParamExtractRaw" } else { "visitParamExtractString" };
        Self::Single(format!("nullIf({function}({CONTEXT_JSON}, {}), '')", literal(key)))
    }
}

/// An expression that gives one row for each key of a record's context.
pub fn context_keys_expression() -> String {
    // The 15 bytes at the end are `,"envelope":{}}`, which is not part of the context.
    let context = format!("substring({CONTEXT_JSON}, 1, length({CONTEXT_JSON}) - 15)");
    format!("arrayJoin(extractAll({context}, {}))", literal(r#"[{,]"([^",\\]+)":"#))
}

/// `model::message_pattern` in SQL. It is empty if there is no message.
fn pattern_expression() -> String {
    let mut text = format!("substringUTF8(message, 1, {PATTERN_INPUT_CHARACTERS})");
    for step in PATTERN_STEPS {
        text = format!("replaceRegexpAll({text}, {}, {})", literal(step), literal(PLACEHOLDER));
    }
    format!("substringUTF8({text}, 1, {PATTERN_CHARACTERS})")
}

/// [`IssueIdentity::key`] in SQL.
fn issue_key_expression() -> String {
    let members = IssueIdentity::FIELDS.map(|field| format!("ifNull({}, '')", values_expression(&field)));
    let text = members.join(&format!(", {}, ", literal(IssueIdentity::KEY_SEPARATOR)));
    format!("lower(substring(hex(SHA256(concat({text}))), 1, {}))", 2 * IssueIdentity::KEY_BYTES)
}

/// [`Field::values`] in SQL: an expression that gives one row for each value, or one NULL if there is none.
pub fn values_expression(field: &Field) -> String {
    match Column::of(field) {
        Column::Single(column) => column,
        Column::Array(column) => format!("nullIf(arrayJoin(if(empty({column}), [''], {column})), '')"),
    }
}

/// [`Filter::matches`] in SQL, except for the id. The caller must look an id up in the table `ids`.
pub fn where_clause(filter: &Filter) -> String {
    let Filter { conditions, request_id: _, since, until, grep } = filter;
    let mut parts: Vec<String> = conditions.iter().map(condition_sql).collect();
    if let Some(since) = *since {
        parts.push(format!("time_ns >= {}", nanoseconds(since)));
    }
    if let Some(until) = *until {
        parts.push(format!("time_ns < {}", nanoseconds(until)));
    }
    if let Some(text) = grep
        && !text.is_empty()
    {
        // ClickHouse's `lower` changes only ASCII letters, as `to_ascii_lowercase` does.
        let needle = literal(&text.to_ascii_lowercase()).to_string();
        parts.push(format!(
            "(position(lower(message), {needle}) > 0 OR position(lower(envelope), {needle}) > 0)"
        ));
    }
    if parts.is_empty() { "1".into() } else { parts.join(" AND ") }
}

fn condition_sql(FieldCondition { field, comparison }: &FieldCondition) -> String {
    let has_value = |value: &str| match Column::of(field) {
        Column::Single(column) => format!("ifNull({column}, '') = {}", literal(value)),
        Column::Array(column) if value.is_empty() => format!("empty({column})"),
        Column::Array(column) => format!("has({column}, {})", literal(value)),
    };
    let has_match = |regex: &Re2Regex| {
        let expression = literal(regex.as_str());
        match Column::of(field) {
            Column::Single(column) => format!("match(ifNull({column}, ''), {expression})"),
            Column::Array(column) => {
                format!("arrayExists(item -> match(item, {expression}), if(empty({column}), [''], {column}))")
            }
        }
    };
    match comparison {
        Comparison::Equals(value) => has_value(value),
        Comparison::NotEquals(value) => format!("NOT ({})", has_value(value)),
        Comparison::Matches(regex) => has_match(regex),
        Comparison::NotMatches(regex) => format!("NOT ({})", has_match(regex)),
    }
}
