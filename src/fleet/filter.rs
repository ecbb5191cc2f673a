//! Translates a [`Filter`] and its fields to SQL on the table `records`.

use super::row::nanoseconds;
use super::sql::literal;
use crate::model::{Comparison, Field, FieldCondition, Filter};

/// Where the table `records` holds a field. The text is a column's name or an SQL expression.
enum Column {
    /// One string, or NULL when the record has no value.
    Single(&'static str),
    /// An array of strings, which is empty when the record has no value.
    Array(&'static str),
}

impl Column {
    fn of(field: Field) -> Self {
        match field {
            Field::Contract => Self::Single("contract"),
            Field::Shape => Self::Single("shape"),
            Field::Category => Self::Single("category"),
            Field::Subtype => Self::Single("subtype"),
            Field::Code => Self::Single("code"),
            Field::Service => Self::Single("service"),
            Field::Source => Self::Single("source"),
            Field::Verdict => Self::Single("verdict"),
            Field::Rule => Self::Array("rules"),
        }
    }
}

/// [`Field::values`] in SQL: an expression that gives one row for each value, or one NULL if there is none.
pub fn values_expression(field: Field) -> String {
    match Column::of(field) {
        Column::Single(column) => column.to_owned(),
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
    match comparison {
        Comparison::Equals(value) => match Column::of(*field) {
            Column::Single(column) => format!("ifNull({column}, '') = {}", literal(value)),
            Column::Array(column) if value.is_empty() => format!("empty({column})"),
            Column::Array(column) => format!("has({column}, {})", literal(value)),
        },
    }
}
