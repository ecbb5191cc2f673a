//! CSV that is safe to open in a spreadsheet.
//!
//! A spreadsheet runs a cell that starts with `=`, `+`, `-` or `@` as a formula, and anyone who can make a
//! program log an error can choose its text. Such a cell gets an apostrophe before it, which marks it as text.

use std::io::{self, Write};

use crate::drift::Group;
use crate::model::text::printable;
use crate::model::time::rfc3339;
use crate::model::{Count, Issue, Record};

/// The characters that start a formula, also in the full-width forms that East Asian spreadsheets accept.
const FORMULA_STARTS: &str = "=+-@＝＋－＠";

/// A column's heading, and how to get its value.
pub type CsvColumn<T> = (&'static str, fn(&T) -> String);

pub const RECORD_COLUMNS: &[CsvColumn<Record>] = &[
    ("id", |record| record.id.to_string()),
    ("time", |record| rfc3339(record.time()).to_string()),
    ("received", |record| rfc3339(record.received).to_string()),
    ("instance", |record| or_empty(&record.origin.instance)),
    ("source", |record| record.origin.source.clone()),
    ("service", |record| or_empty(&record.service())),
    ("contract", |record| or_empty(&record.contract)),
    ("category", |record| or_empty(&record.category)),
    ("subtype", |record| or_empty(&record.subtype)),
    ("code", |record| or_empty(&record.code)),
    ("message", |record| or_empty(&record.message())),
    ("request_ids", |record| joined(record.request_ids())),
    ("verdict", |record| record.verdict.to_string()),
    ("rules", |record| joined(record.rule_names())),
    ("version", |record| or_empty(&record.origin.version)),
    ("pod", |record| or_empty(&record.origin.pod)),
    ("context", |record| serde_json::to_string(&record.context()).unwrap_or_default()),
    ("envelope", |record| record.envelope.as_str().to_owned()),
];

pub const COUNT_COLUMNS: &[CsvColumn<Count>] =
    &[("value", |count| or_empty(&count.value)), ("count", |count| count.count.to_string())];

pub const ISSUE_COLUMNS: &[CsvColumn<Issue>] = &[
    ("key", |issue| issue.key.clone()),
    ("service", |issue| or_empty(&issue.identity.service)),
    ("contract", |issue| or_empty(&issue.identity.contract)),
    ("category", |issue| or_empty(&issue.identity.category)),
    ("subtype", |issue| or_empty(&issue.identity.subtype)),
    ("code", |issue| or_empty(&issue.identity.code)),
    ("pattern", |issue| or_empty(&issue.identity.pattern)),
    ("count", |issue| issue.count.to_string()),
    ("first_seen", |issue| rfc3339(issue.first_seen).to_string()),
    ("last_seen", |issue| rfc3339(issue.last_seen).to_string()),
    ("new", |issue| issue.new.to_string()),
    ("versions", |issue| joined(&issue.versions)),
    ("examples", |issue| joined(&issue.examples)),
];

pub const GROUP_COLUMNS: &[CsvColumn<Group>] = &[
    ("key", |group| group.key.to_string()),
    ("level", |group| group.level.to_string()),
    ("state", |group| group.state.to_string()),
    ("rule", |group| group.rule.to_string()),
    ("path", |group| group.path.to_string()),
    ("value", |group| or_empty(&group.value)),
    ("service", |group| or_empty(&group.service)),
    ("contract", |group| or_empty(&group.contract)),
    ("count", |group| group.count.to_string()),
    ("first_seen", |group| rfc3339(group.first_seen).to_string()),
    ("last_seen", |group| rfc3339(group.last_seen).to_string()),
    ("examples", |group| joined(&group.examples)),
];

pub fn write_table<T>(out: &mut impl Write, columns: &[CsvColumn<T>], items: &[T]) -> io::Result<()> {
    write_headings(out, columns)?;
    items.iter().try_for_each(|item| write_item(out, columns, item))
}

pub fn write_headings<T>(out: &mut impl Write, columns: &[CsvColumn<T>]) -> io::Result<()> {
    write_line(out, columns.iter().map(|(heading, _)| (*heading).to_owned()))
}

pub fn write_item<T>(out: &mut impl Write, columns: &[CsvColumn<T>], item: &T) -> io::Result<()> {
    write_line(out, columns.iter().map(|(_, value)| value(item)))
}

fn write_line(out: &mut impl Write, values: impl Iterator<Item = String>) -> io::Result<()> {
    let fields: Vec<_> = values.map(|value| field(&value)).collect();
    writeln!(out, "{}", fields.join(","))
}

/// Control characters are escaped as in text output, because CSV is often printed to a terminal.
fn field(value: &str) -> String {
    let lines: Vec<_> = value.split('\n').map(printable).collect();
    let mut text = lines.join("\n");
    // A spreadsheet whose separator is the semicolon starts a new cell there, even inside these quotes.
    for index in formula_starts(&text).into_iter().rev() {
        text.insert(index, '\'');
    }
    if text.contains([',', ';', '"', '\n']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}

/// The offsets at which a spreadsheet could see a formula start.
fn formula_starts(text: &str) -> Vec<usize> {
    let after_separators = text.match_indices([';', '\n']).map(|(index, _)| index + 1);
    let starts = [0].into_iter().chain(after_separators);
    let is_formula =
        |rest: &str| rest.trim_start_matches([' ', '"']).starts_with(|first| FORMULA_STARTS.contains(first));
    // A negative number, such as a JSON-RPC code, is no formula.
    let is_number = |rest: &str| rest.starts_with('-') && rest.parse::<i64>().is_ok();
    starts.filter(|&index| is_formula(&text[index..]) && !is_number(&text[index..])).collect()
}

fn or_empty(value: &Option<impl ToString>) -> String {
    value.as_ref().map(ToString::to_string).unwrap_or_default()
}

fn joined(values: impl IntoIterator<Item = impl ToString>) -> String {
    values.into_iter().map(|value| value.to_string()).collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_field_can_start_a_formula_end_its_row_or_move_the_cursor() {
        for (value, written) in [
            ("plain text", "plain text"),
            ("-32601", "-32601"),
            ("=1+1", "'=1+1"),
            (" @SUM(A1)", "' @SUM(A1)"),
            ("-2+3", "'-2+3"),
            ("＝1", "'＝1"),
            ("\t=1", "\\t=1"),
            ("a;=1", "\"a;'=1\""),
            ("a, \"b\"\n+c", "\"a, \"\"b\"\"\n'+c\""),
            ("\x1b[2J", "\\u{1b}[2J"),
        ] {
            assert_eq!(field(value), written);
        }
    }
}
