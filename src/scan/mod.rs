//! Bytes to JSON objects and lines.

use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::json::Value;
use crate::model::{FaultKind, Stream};

/// How a source wraps its lines.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Framing {
    #[default]
    Auto,
    Plain,
    Cri,
    Docker,
}

/// A text encoding, named by a WHATWG label such as `gbk`. Parses, prints and (de)serializes as that label.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding(&'static encoding_rs::Encoding);

impl std::str::FromStr for Encoding {
    type Err = String;
    fn from_str(_label: &str) -> Result<Self, String> {
        todo!()
    }
}
impl Serialize for Encoding {
    fn serialize<S: serde::Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
        todo!()
    }
}
impl<'de> Deserialize<'de> for Encoding {
    fn deserialize<D: serde::Deserializer<'de>>(_: D) -> Result<Self, D::Error> {
        todo!()
    }
}

/// What a source forces. The default detects everything.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Options {
    pub framing: Framing,
    pub encoding: Option<Encoding>,
}

/// What the caller cares for, so that the scanner can pass over the rest. Built once and shared.
#[derive(Debug)]
pub struct Interest {}

impl Interest {
    /// An object matters only if one of `keys` is a key somewhere in it, or in JSON escaped in one of its
    /// strings; `None` wants every object. `lines` asks for the lines of text outside objects too.
    pub fn new(_keys: Option<&[&str]>, _lines: bool) -> Self {
        todo!()
    }
}

#[derive(Debug)]
pub enum Found<'a> {
    /// A whole outermost object.
    Object(Value<'a>),
    /// Text that began as an object with a key, and did not end as JSON.
    Broken(&'a str),
    /// A line of text outside any object, without its line ending.
    Line(&'a str),
    Fault(FaultKind),
}

/// Where something began, and what its wrapper said.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Place {
    pub line: u64,
    pub stream: Option<Stream>,
    pub time: Option<Timestamp>,
}

/// A point from which a fresh scanner can take over. It is stored, so it holds no input.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mark {
    /// Raw bytes fed before this point, counted across files.
    pub offset: u64,
}

#[derive(Debug)]
pub struct Scanner {}

impl Scanner {
    pub fn new(options: Options, interest: Arc<Interest>) -> Self {
        Self::resume(options, interest, &Mark::default())
    }

    /// A scanner whose next byte is the one at `mark`.
    pub fn resume(_options: Options, _interest: Arc<Interest>, _mark: &Mark) -> Self {
        todo!()
    }

    pub fn set_interest(&mut self, _interest: Arc<Interest>) {
        todo!()
    }

    /// What is found, and at which byte, never depends on how the input was cut into calls.
    pub fn feed(&mut self, _bytes: &[u8], _found: &mut impl FnMut(Found<'_>, Place)) {
        todo!()
    }

    /// The next bytes start the next generation of a rotated file. Unfinished objects carry over.
    pub fn next_file(&mut self, _found: &mut impl FnMut(Found<'_>, Place)) {
        todo!()
    }

    /// No more bytes will come, so an unfinished object is broken. Input that is only paused is not closed.
    pub fn close(&mut self, _found: &mut impl FnMut(Found<'_>, Place)) {
        todo!()
    }

    /// The start of the oldest unfinished thing. A scanner that resumes here, and is fed the same bytes
    /// with its finds ignored, goes on exactly as this one would.
    pub fn replay_from(&self) -> Mark {
        todo!()
    }

    /// Whether an object has begun and not ended.
    pub fn is_mid_object(&self) -> bool {
        todo!()
    }
}

/// Decodes a config or contract file: a byte-order mark picks the encoding, and line ends become LF.
pub fn decode_text_file(_bytes: &[u8]) -> Result<String, String> {
    todo!()
}
