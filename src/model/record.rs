//! One checked and redacted error.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use strum::{Display, IntoStaticStr};

use super::{Finding, Name, Verdict};

#[derive(Clone, Debug, PartialEq)]
pub struct Record {
    /// Set by [`Record::stamp`].
    pub id: RecordId,
    /// Set by [`Record::stamp`].
    pub received: Timestamp,
    /// When the event happened, if its wrapper said.
    pub event_time: Option<Timestamp>,
    pub origin: Arc<Origin>,
    pub line: Option<u64>,
    pub stream: Option<Stream>,
    pub trace_id: Option<Box<str>>,
    pub contract: Option<Name>,
    pub shape: Option<Name>,
    pub category: Option<Name>,
    pub subtype: Option<Name>,
    pub code: Option<Name>,
    pub message: Option<Excerpt>,
    pub hint: Option<Excerpt>,
    pub retryable: Option<bool>,
    pub request_ids: SmallVec<[Excerpt; 1]>,
    pub verdict: Verdict,
    pub findings: Vec<Finding>,
    pub envelope: Envelope,
}

impl Record {
    /// A valid record that says nothing yet about its envelope.
    pub fn new(origin: Arc<Origin>, envelope: Envelope) -> Self {
        Self {
            id: RecordId::default(),
            received: Timestamp::UNIX_EPOCH,
            event_time: None,
            origin,
            line: None,
            stream: None,
            trace_id: None,
            contract: None,
            shape: None,
            category: None,
            subtype: None,
            code: None,
            message: None,
            hint: None,
            retryable: None,
            request_ids: SmallVec::new(),
            verdict: Verdict::Valid,
            findings: Vec::new(),
            envelope,
        }
    }

    /// Gives the record its place in a sequence. The pipeline has no clock and no counter.
    pub fn stamp(&mut self, id: RecordId, received: Timestamp) {
        self.id = id;
        self.received = received;
    }

    pub fn time(&self) -> Timestamp {
        self.event_time.unwrap_or(self.received)
    }

    pub fn service(&self) -> Option<&str> {
        self.origin.service.as_deref()
    }

    pub fn message(&self) -> Option<&str> {
        Some(self.message.as_ref()?.text(&self.envelope))
    }

    pub fn hint(&self) -> Option<&str> {
        Some(self.hint.as_ref()?.text(&self.envelope))
    }

    pub fn request_ids(&self) -> impl Iterator<Item = &str> {
        self.request_ids.iter().map(|id| id.text(&self.envelope))
    }

    /// Every outside id that finds this record.
    pub fn lookup_ids(&self) -> impl Iterator<Item = &str> {
        self.request_ids().chain(self.trace_id.as_deref())
    }
}

/// The original error, redacted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Envelope {
    /// Compact, valid JSON with its key order and numbers as they were written.
    Json(String),
    /// A text shape, or damaged input.
    Text(String),
}

impl Envelope {
    pub fn as_str(&self) -> &str {
        let (Self::Json(text) | Self::Text(text)) = self;
        text
    }
}

/// A string taken from an envelope. Most stand there unescaped, so they need no copy in memory or on disk.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Excerpt {
    Within(Range<u32>),
    Own(Box<str>),
}

impl Excerpt {
    pub fn text<'a>(&'a self, envelope: &'a Envelope) -> &'a str {
        match self {
            Self::Own(text) => text,
            Self::Within(span) => {
                let span = span.start as usize..span.end as usize;
                envelope.as_str().get(span).unwrap_or_default()
            }
        }
    }
}

/// What a source knows about all the records of one file, request or command.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Origin {
    /// A path, or `stdin`, `http`, `otlp`, `tap` or `exec`.
    pub source: String,
    pub service: Option<String>,
    pub namespace: Option<String>,
    pub pod: Option<String>,
    pub container: Option<String>,
    pub command: Option<String>,
    pub exit_code: Option<i32>,
    pub status: Option<u16>,
    pub method: Option<String>,
    pub path: Option<String>,
    /// The errd that stored the record. Only answers from a fleet have it.
    pub instance: Option<String>,
}

impl Origin {
    pub fn new(source: impl Into<String>, service: Option<String>) -> Self {
        Self { source: source.into(), service, ..Self::default() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Stream {
    Stdout,
    Stderr,
}

/// The 48 random bits that tell one store from every other in a fleet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct InstanceId(pub u64);

impl InstanceId {
    const HEX_DIGITS: usize = 12;

    pub fn random() -> Self {
        // The standard hasher's keys come from the operating system, so pods that start together differ.
        use std::hash::{BuildHasher, RandomState};
        Self(RandomState::new().hash_one(()) >> (64 - 4 * Self::HEX_DIGITS))
    }
}

impl fmt::Display for InstanceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:01$x}", self.0, Self::HEX_DIGITS)
    }
}

/// A record's own id, written as `7f3a9c21d4e8-1b2`. Sequence numbers start at 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RecordId {
    pub instance: InstanceId,
    pub sequence: u64,
}

impl RecordId {
    /// The id that comes `count` records later.
    pub fn plus(self, count: u64) -> Self {
        Self { sequence: self.sequence + count, ..self }
    }
}

impl fmt::Display for RecordId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:x}", self.instance, self.sequence)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("a record id looks like 7f3a9c21d4e8-1b2")]
pub struct BadRecordId;

impl FromStr for RecordId {
    type Err = BadRecordId;

    fn from_str(text: &str) -> Result<Self, BadRecordId> {
        let hex = |digits: &str| u64::from_str_radix(digits, 16).map_err(|_| BadRecordId);
        match text.split_once('-') {
            Some((instance, sequence)) if instance.len() == InstanceId::HEX_DIGITS => {
                Ok(Self { instance: InstanceId(hex(instance)?), sequence: hex(sequence)? })
            }
            _ => Err(BadRecordId),
        }
    }
}

impl Serialize for RecordId {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for RecordId {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Name::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_reads_back_as_written() {
        let id = RecordId { instance: InstanceId(0xabc), sequence: 0x1b2 };
        assert_eq!(id.to_string(), "000000000abc-1b2");
        assert_eq!(id.to_string().parse::<RecordId>().unwrap(), id);
    }

    #[test]
    fn a_request_id_is_not_a_record_id() {
        for text in ["20260520-0a1b2c3d", "3f2b8c1e-7a4d-4e9b-9c55-0d1e2f3a4b5c", "", "-"] {
            assert!(text.parse::<RecordId>().is_err(), "{text}");
        }
    }
}
