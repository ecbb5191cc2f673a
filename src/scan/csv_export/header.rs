//! The first line of a log store's CSV export, and the cells of a line.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::scan::limits::TABLE_COLUMNS;
use crate::scan::wrapper::{CSV_TEXT_COLUMNS, CSV_TIME_COLUMNS, is_writer_column};

const DELIMITERS: [u8; 3] = *b",\t;";

/// What the columns hold. It is stored in checkpoints, so it has their positions and not their names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CsvHeader {
    delimiter: u8,
    columns: usize,
    pub text: usize,
    pub time: usize,
    /// A time that names no zone is in UTC.
    pub is_utc: bool,
    /// One bit for each of the first 64 columns that tells writers apart.
    writers: u64,
}

/// Whether a header may have this byte. Nearly every line of a log has another, such as a colon or a brace.
pub fn is_header_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || !byte.is_ascii() || b"_@.-[]()\" ,;=\t\r".contains(&byte)
}

/// Whether the line names the delimiter for Excel, as `sep=;` does. The header is then the next line.
pub fn is_separator_line(line: &[u8]) -> bool {
    let line = line.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(line);
    line.split_last().is_some_and(|(_, name)| name.eq_ignore_ascii_case(b"sep="))
}

impl CsvHeader {
    /// A line is a header if it names a column of text and a column of times.
    pub fn read(line: &[u8]) -> Option<Self> {
        DELIMITERS.into_iter().find_map(|delimiter| Self::with_delimiter(line, delimiter))
    }

    fn with_delimiter(line: &[u8], delimiter: u8) -> Option<Self> {
        if !line.contains(&delimiter) {
            return None;
        }
        let names: Vec<_> = split(line, delimiter, None)?
            .iter()
            .map(|name| String::from_utf8_lossy(name).trim().to_ascii_lowercase())
            .collect();
        let position =
            |wanted: &&str| names.iter().position(|name| name.trim_end_matches(" [utc]") == *wanted);
        let text = CSV_TEXT_COLUMNS.iter().find_map(position)?;
        let time = CSV_TIME_COLUMNS.iter().find_map(position)?;
        let mut writers = 0;
        for (index, name) in names.iter().enumerate().take(u64::BITS as usize) {
            writers |= u64::from(is_writer_column(name)) << index;
        }
        let is_utc = names[time] == "@timestamp" || names[time].ends_with(" [utc]");
        Some(Self { delimiter, columns: names.len(), text, time, is_utc, writers })
    }

    pub fn is_writer(&self, column: usize) -> bool {
        column < u64::BITS as usize && self.writers & (1 << column) != 0
    }

    /// The cells of a line, if it is one whole row.
    pub fn cells<'a>(&self, line: &'a [u8]) -> Option<Vec<Cow<'a, [u8]>>> {
        // A script that writes its own CSV often puts the text last, and does not quote it.
        let open_ended = (self.text + 1 == self.columns).then_some(self.text);
        split(line, self.delimiter, open_ended).filter(|cells| cells.len() == self.columns)
    }
}

/// Returns `None` if a quoted cell does not end on this line. The cell at `open_ended` takes the rest of the
/// line, unless it is quoted.
fn split(line: &[u8], delimiter: u8, open_ended: Option<usize>) -> Option<Vec<Cow<'_, [u8]>>> {
    let mut cells = Vec::new();
    let mut rest = line;
    while cells.len() < TABLE_COLUMNS {
        let (cell, after) = if let Some(quoted) = rest.strip_prefix(b"\"") {
            unquote(quoted)?
        } else {
            let next_delimiter = memchr::memchr(delimiter, rest);
            let end = if open_ended == Some(cells.len()) { None } else { next_delimiter };
            let (cell, after) = rest.split_at(end.unwrap_or(rest.len()));
            (Cow::Borrowed(cell), after)
        };
        cells.push(cell);
        if after.is_empty() {
            return Some(cells);
        }
        rest = after.strip_prefix(&[delimiter])?;
    }
    None
}

/// The content of a cell from its opening quote on, and what follows its closing quote.
fn unquote(mut rest: &[u8]) -> Option<(Cow<'_, [u8]>, &[u8])> {
    let mut cell = Vec::new();
    loop {
        let quote = memchr::memchr(b'"', rest)?;
        cell.extend_from_slice(&rest[..quote]);
        rest = &rest[quote + 1..];
        let Some(after_second) = rest.strip_prefix(b"\"") else { return Some((Cow::Owned(cell), rest)) };
        cell.push(b'"');
        rest = after_second;
    }
}
