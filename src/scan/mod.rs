//! Bytes to JSON objects and lines.
//!
//! Input passes through these layers, each of which can stop at any byte:
//!
//! 1. `encoding` makes UTF-8 of UTF-16.
//! 2. `container` takes off the `cri` and `docker` wrappers, and hands each stream's bytes to its own channel.
//! 3. A `channel` decodes legacy code pages, drops `terminal` codes and cuts lines.
//! 4. `drafts` gives each line to the unfinished object whose `prefix` it has, or looks in it for a new one.
//! 5. A `draft` parses one object, and `salvage` finds the end of one that stopped being JSON.
//! 6. `escaped` gathers objects that are in quoted values or have `rsyslog`'s escapes, until their line ends.
//!
//! While nothing is unfinished, `skim` gets the same results for ordinary lines without the layers.

mod channel;
mod container;
mod cri;
mod docker;
mod draft;
mod drafts;
mod encoding;
mod escaped;
mod interest;
mod limits;
mod prefix;
mod rsyslog;
mod salvage;
mod scanner;
mod sink;
mod skim;
mod terminal;
#[cfg(test)]
mod tests;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use encoding::Charset;
pub use encoding::Encoding;
pub use interest::Prefilter;
pub use scanner::Scanner;

use crate::json::Value;
use crate::model::{FaultKind, Stream};

/// How a source wraps its lines.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Framing {
    /// Decide line by line
    #[default]
    Auto,
    /// Unwrap nothing
    Plain,
    /// Kubernetes container logs
    Cri,
    /// Docker's json-file logs
    Docker,
}

/// What a source forces. The default detects everything.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Options {
    pub framing: Framing,
    pub encoding: Option<Encoding>,
}

#[derive(Debug)]
pub enum Found<'a> {
    /// A whole outermost object.
    Object(Value<'a>),
    /// Text that began as an object with a key, and did not end as JSON: compact up to the damage, then as written.
    Broken(&'a str),
    /// The quoted values of a line of text that may hold JSON: one a line, from its first brace on, still escaped.
    Quoted(&'a str),
    /// A line that starts with text, without its colours, recognised prefix and line ending.
    /// Objects and quoted values that lie wholly within it come first, with the same [`Location`].
    Line(&'a str),
    Fault(FaultKind),
}

/// Where something began, and what its wrapper said.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Location {
    pub line: u64,
    pub stream: Option<Stream>,
    pub time: Option<Timestamp>,
}

/// A point from which a fresh scanner can take over. It is stored, so it holds no input.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct ResumePoint {
    /// Raw bytes fed before this point, counted across files.
    pub offset: u64,
    /// Lines of this file that end before this point.
    lines: u64,
    #[serde(skip_serializing_if = "is_default")]
    charset: Charset,
    /// Which of the plain text, stdout and stderr is inside a line that has been counted as oversize.
    #[serde(skip_serializing_if = "is_default")]
    long_lines: [bool; 3],
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
