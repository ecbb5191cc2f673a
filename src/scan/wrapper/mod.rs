//! The table of log wrappers.
//!
//! A wrapper stores a program's output as *entries*, each with a piece of the text, its stream and its time.
//! An entry that does not end the program's line is a *fragment*. There are two kinds of wrapper:
//!
//! ```text
//! a header before the text    2026-12-20T10:00:00.5Z stderr F   "ok": false,
//! a JSON record around it     {"log":"  \"ok\": false,\n","stream":"stderr","time":"2026-12-20T10:00:00.5Z"}
//! ```
//!
//! The rest of the scanner names no wrapper. The prefilter, the fast path and the unwrapper all work from
//! [`Wrappers::ALL`], so a new wrapper is a row there. A header wrapper also needs a file like `cri.rs`.
//!
//! Those are the container runtimes, whose entries have a fixed form. The records of log shippers and log stores
//! have any keys and any number of writers, so they have a table of their own in `shippers`, which `join` reads.

mod cri;
mod gitlab;
mod header;
mod record;
mod reshape;
mod scope;
mod shipped;
mod shippers;

use std::slice;

use serde::{Deserialize, Serialize};

pub use header::{HeaderMatch, HeaderWrapper, LineHeader};
pub use record::{RecordEntry, RecordWrapper};
pub use reshape::{reshape, with_resource};
pub use scope::RecordScope;
pub use shipped::{KeyRoles, ShippedRecord, decode_text, is_log_like, is_writer_column};
pub use shippers::{CSV_TEXT_COLUMNS, CSV_TIME_COLUMNS};

use super::join::CLOSING_LITERALS;
use crate::json::Value;

/// Which wrappers a source's lines may have.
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

/// The table of wrappers, or the rows of it that one source uses. The first row that matches wins.
#[derive(Clone, Copy, Debug)]
pub struct Wrappers {
    pub headers: &'static [HeaderWrapper],
    pub records: &'static [RecordWrapper],
    /// The source names one wrapper, so a line without that wrapper is a fault.
    pub is_forced: bool,
}

impl Wrappers {
    pub const ALL: Self = Self {
        headers: &[
            // Kubernetes container runtimes.
            HeaderWrapper { forced_by: Some(Framing::Cri), first_byte: b'0'..=b'9', read: cri::read_header },
            // GitLab's job logs.
            HeaderWrapper { forced_by: None, first_byte: b'0'..=b'9', read: gitlab::read_header },
        ],
        records: &[
            // Docker's json-file log driver.
            RecordWrapper {
                forced_by: Some(Framing::Docker),
                text_key: "log",
                time_key: "time",
                stream_key: Some("stream"),
                other_keys: &["attrs"],
                entry_start: Some(r#"{"log":"#),
            },
        ],
        is_forced: false,
    };

    const NONE: Self = Self { headers: &[], records: &[], is_forced: false };

    /// The rows that a source with this setting uses.
    pub fn select(framing: Framing) -> Self {
        match framing {
            Framing::Auto => Self::ALL,
            Framing::Plain => Self::NONE,
            _ => {
                let header = Self::ALL.headers.iter().find(|row| row.forced_by == Some(framing));
                let record = Self::ALL.records.iter().find(|row| row.forced_by == Some(framing));
                Self {
                    headers: header.map_or(&[], slice::from_ref),
                    records: record.map_or(&[], slice::from_ref),
                    is_forced: true,
                }
            }
        }
    }

    /// The text that the prefilter must let through. An entry may hold a piece of an envelope that has none
    /// of the envelope's keys, such as a lone `}`, so the entry's own key has to pass.
    ///
    /// Headers need no literal, because they are removed before the prefilter sees a line. A shipper's text key
    /// needs none either: the joiner asks for the records that open an object, and for all while one is open.
    pub fn prefilter_literals(&self) -> impl Iterator<Item = String> {
        let keys = self.records.iter().map(|row| &row.text_key).chain(shippers::BYTE_ARRAY_KEYS);
        keys.map(|key| format!("\"{key}\"")).chain(CLOSING_LITERALS.map(str::to_owned))
    }

    /// Whether every line must start with a header.
    pub fn requires_header(&self) -> bool {
        self.is_forced && !self.headers.is_empty()
    }

    /// Whether every line must be a JSON record.
    pub fn requires_record(&self) -> bool {
        self.is_forced && !self.records.is_empty()
    }

    /// Looks for a header at the start of `line`.
    #[inline(always)]
    pub fn read_header(&self, line: &[u8]) -> HeaderMatch {
        let Some(first) = line.first() else { return HeaderMatch::NeedMore };
        for row in self.headers {
            if first < row.first_byte.start() || first > row.first_byte.end() {
                continue;
            }
            match (row.read)(line) {
                HeaderMatch::Absent => {}
                other => return other,
            }
        }
        HeaderMatch::Absent
    }

    /// Reads an object as an entry of one of the record wrappers.
    pub fn read_record<'a>(&self, object: Value<'a>) -> Option<RecordEntry<'a>> {
        self.records.iter().find_map(|row| row.read(object, self.is_forced))
    }

    /// Whether this broken JSON was an entry of a record wrapper.
    pub fn is_torn_record(&self, text: &str) -> bool {
        let mut starts = self.records.iter().filter_map(|row| row.entry_start);
        self.requires_record() || starts.any(|start| text.starts_with(start))
    }
}
