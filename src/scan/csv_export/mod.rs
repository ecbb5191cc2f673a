//! Turns the rows of a log store's CSV export into JSON records, so that `join` reads them as it does a shipper's.
//!
//! ```text
//! timestamp,host,message                     the header, which must be the first line, or follow `sep=,`
//! 1797760800000,a,{                          a record of the writer `a`, with the text `{`
//! 1797760800001,a,"  ""ok"": false,"         its next record
//! ```
//!
//! Any line that is not one whole row goes on unchanged, so `multiline` still reads a cell of several lines.
//!
//! | A line begins | State | Its bytes | At its end |
//! | --- | --- | --- | --- |
//! | As a file's first, or after `sep=,` there | `Header` | Go on, and are copied while they could be a header | The copy is read |
//! | After a header, outside any object | `Row` | Are held, up to `CSV_ROW_BYTES` | It goes on, as a record if it is a row |
//! | Anywhere else | `Other` | Go on | |

mod header;

use std::borrow::Cow;
use std::io::Write;

pub use header::CsvHeader;
use header::{is_header_byte, is_separator_line};
use memchr::memmem;

use super::ResumePoint;
use super::limits::{CSV_HEADER_BYTES, CSV_ROW_BYTES, IDLE_BUFFER_BYTES};
use super::sink::Sink;
use super::unwrapper::Unwrapper;
use crate::json::Document;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum CsvLineState {
    Header,
    Row(CsvHeader),
    #[default]
    Other,
}

#[derive(Default)]
pub struct CsvRows {
    pub state: CsvLineState,
    line: Vec<u8>,
    /// The writer's cells in the last row, as a JSON object.
    writer: Vec<u8>,
}

/// Whether the line with which `bytes` start could be a header, as far as they go.
pub fn may_be_header(bytes: &[u8]) -> bool {
    let head = &bytes[..bytes.len().min(CSV_HEADER_BYTES + 1)];
    head.iter().find(|&&byte| !is_header_byte(byte)).is_none_or(|&byte| byte == b'\n')
}

impl CsvRows {
    pub fn holds_brace(&self) -> bool {
        self.line.contains(&b'{')
    }

    /// Takes part of a line.
    #[inline]
    pub fn push(&mut self, bytes: &[u8], unwrapper: &mut Unwrapper, sink: &mut Sink) {
        let len = self.line.len() + bytes.len();
        match self.state {
            CsvLineState::Other => {}
            CsvLineState::Header if len <= CSV_HEADER_BYTES && may_be_header(bytes) => {
                self.line.extend_from_slice(bytes);
            }
            CsvLineState::Header => self.reset(),
            // A NUL may start a hole, which only the unwrapper can tell.
            CsvLineState::Row(_) if len <= CSV_ROW_BYTES && !bytes.contains(&0) => {
                return self.line.extend_from_slice(bytes);
            }
            CsvLineState::Row(_) => {
                unwrapper.push(&self.line, sink);
                self.reset();
            }
        }
        unwrapper.push(bytes, sink);
    }

    /// Passes on the line if it was held. If it says how to read the later lines, that is noted in `position`.
    #[inline]
    pub fn end_line(&mut self, position: &mut ResumePoint, unwrapper: &mut Unwrapper, sink: &mut Sink) {
        let line = self.line.strip_suffix(b"\r").unwrap_or(&self.line);
        match self.state {
            CsvLineState::Other => return,
            CsvLineState::Header => {
                position.csv = CsvHeader::read(line);
                position.has_separator_line = position.lines == 0 && is_separator_line(line);
            }
            CsvLineState::Row(header) => {
                let cells = header.cells(line);
                let mut record = cells.and_then(|cells| record_of_row(&header, &cells, &mut self.writer));
                if record.is_none() && sink.is_joining() {
                    record = record_of_continuation(line, &self.writer);
                }
                unwrapper.push(record.as_ref().unwrap_or(&self.line), sink);
            }
        }
        self.reset();
    }

    fn reset(&mut self) {
        self.state = CsvLineState::Other;
        self.line.clear();
        self.line.shrink_to(IDLE_BUFFER_BYTES);
    }
}

/// Returns `None` if the line only happens to have as many cells as a row, or has an object outside its text.
/// Such an object is read as it would be in a plain file.
fn record_of_row(header: &CsvHeader, cells: &[Cow<'_, [u8]>], last_writer: &mut Vec<u8>) -> Option<Vec<u8>> {
    let text = cells.get(header.text)?;
    let time = cells.get(header.time)?;
    if !time.iter().any(u8::is_ascii_digit) || memchr::memchr2(b'{', b'"', time).is_some() {
        return None;
    }
    // Each starts with a value of no meaning, so that a comma can go before every cell.
    let mut writer = br#"{"":0"#.to_vec();
    let mut others = b"[0".to_vec();
    for (column, cell) in cells.iter().enumerate() {
        if header.is_writer(column) {
            write!(writer, ",\"{column}\":").ok()?;
            // Grafana has the labels in one cell, as JSON. Some of them may differ between a writer's lines.
            match str::from_utf8(cell).ok().and_then(Document::parse) {
                Some(labels) => writer.extend_from_slice(labels.root().raw().as_bytes()),
                None => push_string(&mut writer, cell),
            }
        } else if column != header.text && column != header.time {
            if memmem::find(cell, b"{\"").is_some() || memmem::find(cell, b"{'").is_some() {
                return None;
            }
            others.push(b',');
            push_string(&mut others, cell);
        }
    }
    writer.push(b'}');
    *last_writer = writer;

    let mut record = open_record(last_writer, text);
    record.extend_from_slice(if header.is_utc { b",\"csv_utc\":" } else { b",\"timestamp\":" });
    push_string(&mut record, time);
    record.extend_from_slice(&[b",\"cells\":", &others[..], b"]}"].concat());
    Some(record)
}

/// An indented envelope that was written as the last cell with no quotes goes on in lines that are no rows.
fn record_of_continuation(line: &[u8], writer: &[u8]) -> Option<Vec<u8>> {
    if writer.is_empty() || !matches!(line, [b' ' | b'\t' | b'}', ..]) {
        return None;
    }
    let mut record = open_record(writer, line);
    record.push(b'}');
    Some(record)
}

/// The start of a record, with the keys that `SHIPPERS` has for it.
fn open_record(writer: &[u8], text: &[u8]) -> Vec<u8> {
    let mut record = [b"{\"csv_writer\":", writer, b",\"message\":"].concat();
    push_string(&mut record, text);
    record
}

/// Bytes that are not UTF-8 are left as they are, so that they are counted as a fault if they are reported.
fn push_string(json: &mut Vec<u8>, text: &[u8]) {
    json.push(b'"');
    for &byte in text {
        match byte {
            b'"' | b'\\' => json.extend([b'\\', byte]),
            ..b' ' => json.extend_from_slice(format!("\\u{byte:04x}").as_bytes()),
            _ => json.push(byte),
        }
    }
    json.push(b'"');
}
