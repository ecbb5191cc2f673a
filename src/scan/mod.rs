//! Finds the JSON objects and the lines of text in a log's bytes.
//!
//! Input passes through these layers. Each keeps its state between calls, so the input may pause at any byte.
//!
//! 1. `scanner` cuts the input into lines and counts its position. `encoding` converts UTF-16 to UTF-8.
//!    `csv_export` turns the rows of a CSV file into a shipper's records.
//! 2. `unwrapper` removes the wrappers that `wrapper` lists, and sorts the text by stream.
//! 3. `lines` assembles each stream's lines. It decodes legacy code pages and drops `terminal` codes.
//! 4. `multiline` finds the objects in those lines, and joins the lines that belong to one object.
//!    `export` takes over an object that is too large, if it is a list of records.
//! 5. `sink` reports whatever passes the `prefilter`.
//! 6. `join` joins the lines that a log shipper has each put in a JSON record, and reports to the caller.
//!
//! While nothing is unfinished, `fast_path` gets the same results for ordinary lines without layers 2 to 4.
//! If the caller asks for it, `history` remembers the latest lines beside all this.
//!
//! # Terms
//!
//! - A *wrapper* is a format in which a container runtime stores a program's output, such as CRI.
//! - A *shipper* is a tool that forwards or stores logs, with each line in a JSON *record* of its own.
//! - An *export* is one JSON object that holds many such records.
//! - A *stream* is the stdout or the stderr inside a wrapper. Text with no wrapper is the *plain* stream.
//! - A *writer* is one program whose lines are in a stream. Several may be interleaved.
//! - A *prefix* is the text that a log tool puts before each line of a writer, such as `web-1  | `.
//! - An object is *torn* when its writer stopped in the middle of it, and *damaged* when it has a syntax error.
//!   Both are reported as [`Found::Broken`].
//! - A *stray brace* is a `{` in ordinary text, as in `if (x) {`.
//! - To *replay* is to feed a new scanner from a [`ResumePoint`] up to where an earlier one stopped.
//!
//! # Guarantees
//!
//! `tests/properties.rs` and the fuzz targets check both of these.
//!
//! - What is found does not depend on how the input is cut into chunks.
//! - After a replay, the new scanner goes on exactly as the earlier one would have.

mod console;
mod csv_export;
mod encoding;
mod export;
mod fast_path;
mod history;
mod join;
mod limits;
mod lines;
mod multiline;
mod part;
mod phrases;
mod prefilter;
mod scanner;
mod sink;
mod streams;
mod terminal;
#[cfg(test)]
mod tests;
pub mod time;
mod unwrapper;
mod wrapper;

use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use csv_export::CsvHeader;
use encoding::Charset;
pub use encoding::Encoding;
use export::ExportPosition;
pub use history::as_shown;
pub use join::{BatchEnd, OpenWriter};
pub use limits::LOOK_BACK_BYTES;
pub use part::{Part, PartBody, PartPlace, TakenValues};
pub use prefilter::Prefilter;
pub use scanner::Scanner;
pub use wrapper::Framing;

use crate::json::Value;
use crate::model::{FaultKind, Stream};

/// A source's settings for the scanner. By default the wrapper and the encoding are detected.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Options {
    pub framing: Framing,
    pub encoding: Option<Encoding>,
}

/// One result of scanning.
#[derive(Debug)]
pub enum Found<'a> {
    /// A whole object that is not inside another.
    Object(Value<'a>),
    /// A log shipper's record, an item of an export, or an object of which some values have been reported already.
    Part(Part<'a>),
    /// Text that began as an object with a key, but is torn or damaged. It is compact JSON up to the damage,
    /// and as it was written from there on.
    Broken(&'a str),
    /// The quoted values in a line of text that may hold JSON, such as `stderr="{\"ok\":false}"`. Each value
    /// is on a line of its own, starts at its first brace, and is still escaped.
    Quoted(&'a str),
    /// A line that starts with text, without its colours, known prefix and line ending.
    /// Objects and quoted values that lie wholly within it are reported first, with the same [`Location`].
    Line(&'a str),
    /// Some input was skipped or replaced.
    Fault(FaultKind),
}

/// Where a result began.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Location {
    /// The line of the file, counted from 1.
    pub line: u64,
    /// The stream that the line's wrapper named.
    pub stream: Option<Stream>,
    /// The time in the line's wrapper, or else in its prefix.
    pub time: Option<Timestamp>,
    /// A hash of the writer and its stream, for a shipper's record with a text, or what was joined from such texts.
    pub writer: Option<u64>,
}

/// A point in the input from which a new scanner can take over.
///
/// It is stored as JSON in checkpoints. Its field names must therefore stay, and it must hold none of the
/// input, which is not yet redacted.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct ResumePoint {
    /// How many raw bytes were fed before this point, counted across rotated files.
    pub offset: u64,
    /// How many lines of the current file end before this point.
    lines: u64,
    /// The encoding that has been detected so far.
    #[serde(skip_serializing_if = "is_default")]
    charset: Charset,
    /// For the plain stream, stdout and stderr: whether this point is inside an oversize line. That line's
    /// fault has been counted, and must not be counted again.
    #[serde(rename = "long_lines", skip_serializing_if = "is_default")]
    in_oversize_line: [bool; 3],
    /// Present if this point is inside a large export.
    #[serde(skip_serializing_if = "is_default")]
    export: Option<Arc<ExportPosition>>,
    /// Present if the file is a CSV export.
    #[serde(skip_serializing_if = "is_default")]
    csv: Option<CsvHeader>,
    /// The file's first line is one such as `sep=;`, so the second may be the header of a CSV export.
    #[serde(skip_serializing_if = "is_default")]
    has_separator_line: bool,
    /// Set by the scanner's caller, and not read by the scanner.
    #[serde(skip_serializing_if = "is_default")]
    pub held: HeldResults,
}

impl ResumePoint {
    /// How many lines of the current file end before this point.
    pub fn lines(&self) -> u64 {
        self.lines
    }

    fn is_at_csv_header(&self) -> bool {
        self.lines == u64::from(self.has_separator_line)
    }
}

/// For a caller that holds results back to wait for later lines: which of those that a replay finds again it
/// had not passed on yet.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct HeldResults {
    /// The offset at which the replay ends.
    pub replay_end: u64,
    /// The line of the first result that was still held there, if any was.
    pub first_line: Option<u64>,
    /// The same for each writer in a shipper's records: a hash by which the caller knows that result.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub shipped: Vec<u64>,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
