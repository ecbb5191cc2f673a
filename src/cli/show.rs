//! Records and drift groups as text for people.

use std::io::{self, Write};

use jiff::Timestamp;

use super::output::{BOLD, Cell, DIM, TextTable, WARNING, cell, level_style, or_dash, plain, verdict_style};
use crate::drift::{Group, GroupState};
use crate::json::Document;
use crate::model::text::shorten;
use crate::model::{Envelope, Record};

pub const RECORD_HEADINGS: &[&str] = &["TIME", "VERDICT", "SERVICE", "ERROR", "ID", "MESSAGE"];
const MESSAGE_BYTES_IN_A_ROW: usize = 100;

/// A time in UTC, to the second.
pub fn instant(time: Timestamp) -> String {
    format!("{time:.0}")
}

/// Where a record came from, as `file:line`.
pub fn location(record: &Record) -> String {
    let source = &record.origin.source;
    record.line.map_or_else(|| source.clone(), |line| format!("{source}:{line}"))
}

/// The category, subtype and code that the record has, such as `api/unknown 4000002`.
fn error_name(record: &Record) -> Option<String> {
    let names = [record.category.as_deref(), record.subtype.as_deref()];
    let mut name = names.into_iter().flatten().collect::<Vec<_>>().join("/");
    let code = record.code.as_deref().unwrap_or_default();
    if !name.is_empty() && !code.is_empty() {
        name.push(' ');
    }
    name.push_str(code);
    if name.is_empty() { None } else { Some(name) }
}

/// The cells under [`RECORD_HEADINGS`]. A record from a fleet has its instance before them.
pub fn record_row(record: &Record) -> Vec<Cell> {
    let message = record.message().unwrap_or(record.envelope.as_str());
    let instance = record.origin.instance.as_ref().map(plain);
    let cells = [
        cell(instant(record.time()), DIM),
        cell(record.verdict, verdict_style(record.verdict)),
        or_dash(record.service()),
        or_dash(error_name(record)),
        plain(record.request_ids().next().map_or_else(|| record.id.to_string(), Into::into)),
        plain(shorten(message, MESSAGE_BYTES_IN_A_ROW)),
    ];
    instance.into_iter().chain(cells).collect()
}

/// Prints a record in full: its values, its envelope and its findings.
pub fn record(out: &mut impl Write, record: &Record) -> io::Result<()> {
    let verdict = cell(record.verdict, verdict_style(record.verdict));
    let headline = cell(error_name(record).as_deref().unwrap_or("error"), BOLD);
    writeln!(out, "{verdict}  {headline}  {}", cell(instant(record.time()), DIM))?;

    let mut table = TextTable::default();
    let mut field = |name: &str, value: Option<&str>| {
        for (number, line) in value.into_iter().flat_map(str::lines).enumerate() {
            table.row([cell(if number == 0 { name } else { "" }, DIM), plain(line)]);
        }
    };
    field("message", record.message());
    field("hint", record.hint());
    field("retryable", record.retryable.map(|retryable| if retryable { "yes" } else { "no" }));
    record.request_ids().for_each(|id| field("request id", Some(id)));
    let contract = record.contract.as_ref().zip(record.shape.as_ref());
    field("contract", contract.map(|(contract, shape)| format!("{contract} ({shape})")).as_deref());
    field("service", record.service());
    field("instance", record.origin.instance.as_deref());
    field("source", Some(&location(record)));
    field("context", Some(&context(record)));
    field("record id", Some(&record.id.to_string()));
    field("envelope", Some(&envelope(&record.envelope)));
    table.print(out, "  ")?;

    for finding in &record.findings {
        let level = cell(finding.level, level_style(finding.level));
        let at = if finding.path.is_empty() { String::new() } else { format!(" at {}", finding.path) };
        writeln!(
            out,
            "  {level} {}{}\n    {}",
            cell(finding.rule, BOLD),
            plain(at),
            plain(&finding.message)
        )?;
    }
    Ok(())
}

/// The context as `key=value` pairs. The line number is left out because it is shown with the source.
fn context(record: &Record) -> String {
    let context = serde_json::to_value(record.context()).unwrap_or_default();
    let pairs = context.as_object().into_iter().flatten().filter(|(key, _)| *key != "line");
    let pair = |(key, value): (_, &serde_json::Value)| match value.as_str() {
        Some(text) => format!("{key}={text}"),
        None => format!("{key}={value}"),
    };
    pairs.map(pair).collect::<Vec<_>>().join(" ")
}

/// Lays a JSON envelope out with one member a line, two levels deep. Deeper values stay compact:
///
/// ```text
/// "ok": false
/// "error":
///   "type": "api"
///   "detail": {"field":"name"}
/// ```
fn envelope(envelope: &Envelope) -> String {
    fn write_members(text: &mut String, object: crate::json::Value, depth: usize) {
        for (key, value) in object.members() {
            let is_expanded = depth == 0 && value.members().next().is_some();
            let shown = if is_expanded { "" } else { value.raw() };
            text.push_str(&format!("{}{}: {shown}\n", "  ".repeat(depth), key.raw()));
            if is_expanded {
                write_members(text, value, depth + 1);
            }
        }
    }
    let document = match envelope {
        Envelope::Json(json) => Document::parse(json),
        Envelope::Text(_) => None,
    };
    let Some(document) = document else {
        return envelope.as_str().to_owned();
    };
    let mut text = String::new();
    write_members(&mut text, document.root(), 0);
    text
}

/// What a group is about: its value, or else its field.
pub fn subject(group: &Group) -> Cell {
    let path = if group.path.is_empty() { None } else { Some(&group.path) };
    or_dash(group.value.as_ref().or(path))
}

pub fn groups(out: &mut impl Write, groups: &[Group]) -> io::Result<()> {
    let has_instances = groups.iter().any(|group| !group.instances.is_empty());
    let mut headings = vec![
        "KEY",
        "LEVEL",
        "STATE",
        "RULE",
        "VALUE",
        "SERVICE",
        "CONTRACT",
        "COUNT",
        "FIRST SEEN",
        "LAST SEEN",
        "EXAMPLE",
    ];
    if has_instances {
        headings.push("INSTANCES");
    }
    let mut table = TextTable::with_headings(&headings);
    for group in groups {
        table.row([
            cell(&group.key, DIM),
            cell(group.level, level_style(group.level)),
            cell(group.state, if group.state == GroupState::Firing { WARNING } else { DIM }),
            plain(group.rule),
            subject(group),
            or_dash(group.service.as_ref()),
            or_dash(group.contract.as_ref()),
            plain(group.count),
            plain(instant(group.first_seen)),
            plain(instant(group.last_seen)),
            or_dash(group.examples.first()),
            plain(shorten(&group.instances.join(", "), MESSAGE_BYTES_IN_A_ROW)),
        ]);
    }
    table.print(out, "")
}
