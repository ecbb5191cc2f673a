//! A record, which is one checked and redacted error, and the parts that it is made of.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::str::FromStr;
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use strum::{Display, IntoStaticStr};

use super::{Finding, Name, Verdict};

/// One envelope, with the values that its contract extracted from it and the result of checking it.
#[derive(Clone, Debug, PartialEq)]
pub struct Record {
    /// A placeholder until [`Record::stamp`] sets it.
    pub id: RecordId,
    /// When errd stored the record. It is a placeholder until [`Record::stamp`] sets it.
    pub received: Timestamp,
    /// When the event happened, if the log line or wrapper around the envelope has a timestamp.
    pub event_time: Option<Timestamp>,
    pub origin: Arc<Origin>,
    /// The number of the input line on which the envelope begins.
    pub line: Option<u64>,
    pub stream: Option<Stream>,
    pub trace_id: Option<Box<str>>,
    /// The contract that the envelope matched.
    pub contract: Option<Name>,
    /// Which of that contract's forms of envelope it matched.
    pub shape: Option<Name>,
    /// The broad class of the error, such as `authentication`.
    pub category: Option<Name>,
    /// The specific error within the category, such as `token_expired`.
    pub subtype: Option<Name>,
    /// The producer's or the upstream API's error code, such as `99991679`.
    pub code: Option<Name>,
    pub message: Option<Excerpt>,
    /// The producer's advice on how to fix the error.
    pub hint: Option<Excerpt>,
    pub retryable: Option<bool>,
    pub request_ids: SmallVec<[Excerpt; 1]>,
    pub verdict: Verdict,
    pub findings: Vec<Finding>,
    pub envelope: Envelope,
}

impl Record {
    /// A record with the verdict `valid` and no values extracted from its envelope yet.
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

    /// Sets the id and the time received. This is a separate step because the pipeline, which builds
    /// records, has no clock and no counter.
    pub fn stamp(&mut self, id: RecordId, received: Timestamp) {
        self.id = id;
        self.received = received;
    }

    /// The time by which records are filtered and charted: the event time, or else the time received.
    pub fn time(&self) -> Timestamp {
        self.event_time.unwrap_or(self.received)
    }

    /// The rules of its findings, sorted and without repeats.
    pub fn rule_names(&self) -> SmallVec<[&'static str; 2]> {
        let mut names: SmallVec<[&str; 2]> =
            self.findings.iter().map(|finding| finding.rule.into()).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    /// The memory of the origins that these records do not share with the record before them.
    pub fn bytes_of_own_origins(records: &[Self]) -> usize {
        let changes = records.windows(2).filter(|pair| !Arc::ptr_eq(&pair[0].origin, &pair[1].origin));
        changes.map(|pair| pair[1].origin.estimated_bytes()).sum()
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

    /// The request ids and the trace id. A lookup finds the record by any of these, or by its own id.
    pub fn lookup_ids(&self) -> impl Iterator<Item = &str> {
        self.request_ids().chain(self.trace_id.as_deref())
    }
}

/// The original error, redacted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Envelope {
    /// Compact, valid JSON with its key order and numbers as they were written.
    Json(String),
    /// A plain-text error, or damaged JSON.
    Text(String),
}

impl Envelope {
    pub fn as_str(&self) -> &str {
        let (Self::Json(text) | Self::Text(text)) = self;
        text
    }
}

/// A string taken from an envelope, such as its message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Excerpt {
    /// A byte range of the envelope's text. Most strings have no escapes and so appear there verbatim,
    /// which saves a copy in memory and on disk.
    Within(Range<u32>),
    /// A copy, for a string that does not appear verbatim in the envelope.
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

/// Where a record came from, and what stood around its envelope. Records share an origin whenever they can,
/// and usually all those of one file, request or command do.
///
/// A stored idempotency key has a hash of this type's JSON. So a new member must be left out of the JSON when
/// it is empty, or a request that is retried after an upgrade would be refused.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Origin {
    /// A path, or `stdin`, `http`, `otlp`, `tap` or `exec`.
    pub source: String,
    pub service: Option<String>,
    /// The Kubernetes namespace, pod and container that wrote the log.
    pub namespace: Option<String>,
    pub pod: Option<String>,
    pub container: Option<String>,
    /// The command that printed the envelope, and its exit code.
    pub command: Option<String>,
    pub exit_code: Option<i32>,
    /// The status of the HTTP response that carried the envelope, and its request's method and path.
    pub status: Option<u16>,
    pub method: Option<String>,
    pub path: Option<String>,
    /// The version of the program that logged the error.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub environment: Option<String>,
    /// The route that was being served, such as `/orders/{id}`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub route: Option<String>,
    /// More members of the enclosing log record, which the source was told to keep. No key is a `ContextKey`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub tags: BTreeMap<Name, String>,
    /// The lines of the same stream that came just before the envelope, oldest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub before: Vec<String>,
    /// The name of the errd that stored the record. It is set only on records read from a fleet.
    pub instance: Option<String>,
}

impl Origin {
    pub fn new(source: impl Into<String>, service: Option<String>) -> Self {
        Self { source: source.into(), service, ..Self::default() }
    }

    /// About how much memory it takes.
    pub fn estimated_bytes(&self) -> usize {
        let Self {
            service,
            namespace,
            pod,
            container,
            command,
            method,
            path,
            version,
            environment,
            route,
            ..
        } = self;
        let optional =
            [service, namespace, pod, container, command, method, path, version, environment, route];
        let texts = optional
            .into_iter()
            .flatten()
            .chain([&self.source])
            .chain(self.tags.values())
            .chain(&self.before);
        // A map allocates room for about a dozen entries at once.
        let map_bytes = self.tags.len().next_multiple_of(12) * size_of::<(Name, String)>();
        size_of::<Self>() + map_bytes + texts.map(|text| size_of::<String>() + text.capacity()).sum::<usize>()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Stream {
    Stdout,
    Stderr,
}

/// The id of a store: 48 random bits, which distinguish it from the other stores in a fleet.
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
