//! Records and drift groups as text for people.

use std::io::{self, Write};

use jiff::Timestamp;

use super::output::{BOLD, Cell, DIM, WARNING, cell, level_style, or_dash, plain, verdict_style};
use super::table::{TableColumn, TextTable};
use crate::drift::{Group, GroupState};
use crate::json::Document;
use crate::model::text::shorten;
use crate::model::{Envelope, Name, Record};

const MESSAGE_BYTES_IN_A_ROW: usize = 100;
/// The length of a UUID.
const ID_BYTES_IN_A_NARROW_ROW: usize = 36;

/// A time in UTC, to the second.
pub fn instant(time: Timestamp) -> String {
    format!("{time:.0}")
}

/// A time in a table, which drops the year and the zone when it has no room.
pub fn time_cell(time: Timestamp) -> Cell {
    plain(instant(time)).or_short(time.strftime("%m-%d %H:%M:%S"))
}

/// Where a record came from, as `file:line`.
pub fn location(record: &Record) -> String {
    let source = &record.origin.source;
    record.line.map_or_else(|| source.clone(), |line| format!("{source}:{line}"))
}

/// An error's category, subtype and code.
type ErrorLabels<'a> = [&'a Option<Name>; 3];

fn labels(record: &Record) -> ErrorLabels<'_> {
    [&record.category, &record.subtype, &record.code]
}

/// The labels that the error has, such as `api/unknown 4000002`.
fn error_name([category, subtype, code]: ErrorLabels) -> Option<String> {
    let mut name = [category, subtype].into_iter().flatten().map(Name::as_str).collect::<Vec<_>>().join("/");
    let code = code.as_deref().unwrap_or_default();
    if !name.is_empty() && !code.is_empty() {
        name.push(' ');
    }
    name.push_str(code);
    if name.is_empty() { None } else { Some(name) }
}

/// An error's name in a table, which shows only the subtype when it has no room.
pub fn error_cell(labels: ErrorLabels) -> Cell {
    let [_, subtype, _] = labels;
    let name = or_dash(error_name(labels));
    match subtype {
        Some(subtype) => name.or_short(subtype),
        None => name,
    }
}

/// The column that says whose error it is. It is never left out, since a name such as `api` means little alone.
pub fn contract_column() -> TableColumn {
    TableColumn::name("CONTRACT", 10)
}

/// The table for [`record_row`].
pub fn record_table(has_instances: bool) -> TextTable {
    let instance = has_instances.then(|| TableColumn::name("INSTANCE", 12).optional(2));
    let columns = [
        TableColumn::whole("TIME"),
        TableColumn::whole("VERDICT").optional(3),
        TableColumn::name("SERVICE", 10).optional(1),
        contract_column(),
        TableColumn::name("ERROR", 16),
        TableColumn::whole("ID"),
        TableColumn::text("MESSAGE", 16).optional(0),
    ];
    TextTable::with_columns(instance.into_iter().chain(columns).collect())
}

/// A record from a fleet has its instance before the other cells.
pub fn record_row(record: &Record) -> Vec<Cell> {
    let message = record.message().unwrap_or(record.envelope.as_str());
    let instance = record.origin.instance.as_ref().map(plain);
    // A lookup takes a record's own id too, so that stands in for a request id that would fill the row.
    let id = match record.request_ids().next() {
        Some(id) if id.len() > ID_BYTES_IN_A_NARROW_ROW => plain(id).or_short(record.id),
        Some(id) => plain(id),
        None => plain(record.id),
    };
    let cells = [
        Cell { style: DIM, ..time_cell(record.time()) },
        cell(record.verdict, verdict_style(record.verdict)),
        or_dash(record.service()),
        or_dash(record.contract.as_ref()),
        error_cell(labels(record)),
        id,
        plain(shorten(message, MESSAGE_BYTES_IN_A_ROW)),
    ];
    instance.into_iter().chain(cells).collect()
}

/// Prints a record in full: its values, its envelope and its findings.
pub fn record(out: &mut impl Write, record: &Record) -> io::Result<()> {
    let verdict = cell(record.verdict, verdict_style(record.verdict));
    let headline = cell(error_name(labels(record)).as_deref().unwrap_or("error"), BOLD);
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
    for (number, line) in record.origin.before.iter().enumerate() {
        field(if number == 0 { "before" } else { "" }, Some(line));
    }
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

/// The context as `key=value` pairs. The line number and the lines before are shown elsewhere.
fn context(record: &Record) -> String {
    let context = serde_json::to_value(record.context()).unwrap_or_default();
    let pairs = context
        .as_object()
        .into_iter()
        .flatten()
        .filter(|(key, _)| !matches!(key.as_str(), "line" | "before"));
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
    let mut table = TextTable::with_columns(vec![
        TableColumn::whole("KEY"),
        TableColumn::whole("LEVEL").optional(3),
        TableColumn::whole("STATE"),
        TableColumn::whole("RULE"),
        TableColumn::name("VALUE", 18),
        TableColumn::name("SERVICE", 10).optional(5),
        TableColumn::name("CONTRACT", 10).optional(2),
        TableColumn::whole("COUNT"),
        TableColumn::whole("FIRST SEEN").optional(1),
        TableColumn::whole("LAST SEEN").optional(4),
        TableColumn::whole("EXAMPLE").optional(0),
        TableColumn::text(if has_instances { "INSTANCES" } else { "" }, 12).optional(2),
    ]);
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
            time_cell(group.first_seen),
            time_cell(group.last_seen),
            or_dash(group.examples.first()),
            plain(shorten(&group.instances.join(", "), MESSAGE_BYTES_IN_A_ROW)),
        ]);
    }
    table.print(out, "")
}
