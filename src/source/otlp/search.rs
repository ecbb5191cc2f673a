//! Looks for envelopes in every place of a log record or a span where one may stand.

use foldhash::HashSet;
use xxhash_rust::xxh3::xxh3_128;

use super::Error;
use super::item::{ItemContext, LogRecord, StreamKey};
use super::lines::{OpenStreams, StreamLine, TextReader, is_json};
use super::schema::{event, log, span, status};
use super::value::{self, OtlpValue, Unwritable};
use super::wire;
use crate::model::{FaultKind, Record, Verdict};
use crate::pipeline::Output;
use crate::source::http::Lease;

/// Whether a text is an error message, in which a contract's text shapes count, or any other value.
#[derive(Clone, Copy, PartialEq)]
enum TextRole {
    Message,
    Other,
}

/// The search of one log record or span. An envelope that stands in several of its places is one record.
pub struct ItemSearch<'a> {
    reader: &'a mut TextReader,
    output: &'a mut Output,
    lease: &'a mut Lease,
    /// Where this item's records start in the output.
    first: usize,
    /// The fingerprints of the records before `known_until`. Made only once a second place has any.
    known: HashSet<u128>,
    known_until: usize,
}

impl<'a> ItemSearch<'a> {
    pub fn new(reader: &'a mut TextReader, output: &'a mut Output, lease: &'a mut Lease) -> Self {
        let first = output.records.len();
        Self { reader, output, lease, first, known: HashSet::default(), known_until: first }
    }

    pub fn log_record(
        &mut self,
        message: &[u8],
        key: StreamKey,
        streams: &mut OpenStreams<'_>,
    ) -> Result<(), Error> {
        let LogRecord { body, stamp, key } = LogRecord::read(message, key)?;
        match body {
            OtlpValue::Text(text) | OtlpValue::Bytes(text) => {
                streams.read(&StreamLine { text, key, stamp }, self.reader, self.output, self.lease)?;
            }
            structured => self.value(structured, TextRole::Other, stamp)?,
        }
        self.attributes(message, log::ATTRIBUTES, stamp)
    }

    pub fn span(&mut self, message: &[u8]) -> Result<(), Error> {
        let stamp = ItemContext::of_span(message)?;
        for event in wire::repeated(message, span::EVENTS) {
            self.attributes(event?, event::ATTRIBUTES, stamp.at_event(event?)?)?;
        }
        self.attributes(message, span::ATTRIBUTES, stamp)?;
        let description = wire::single(wire::single(message, span::STATUS)?, status::MESSAGE)?;
        self.value(OtlpValue::Text(description), TextRole::Message, stamp)
    }

    fn attributes(&mut self, message: &[u8], number: u64, stamp: ItemContext) -> Result<(), Error> {
        let mut has_map = false;
        for attribute in value::attributes(message, number) {
            let (name, value) = attribute?;
            has_map |= matches!(value, OtlpValue::Map(_));
            let is_message = matches!(name, b"exception.message" | b"error.message");
            // A collector keeps the unparsed line here, and the body is the same line parsed.
            if name != b"log.record.original" || self.is_empty() {
                self.value(value, if is_message { TextRole::Message } else { TextRole::Other }, stamp)?;
            }
        }
        if has_map && self.is_empty() {
            self.spread_envelope(message, number, stamp)?;
        }
        Ok(())
    }

    /// A logger that is handed an envelope as its fields makes an attribute of each member. Attributes with
    /// a dot are OpenTelemetry's own, and what fits no contract is only a log record's fields.
    fn spread_envelope(&mut self, message: &[u8], number: u64, stamp: ItemContext) -> Result<(), Error> {
        let all = value::attributes(message, number);
        let own = all.filter(|attribute| !attribute.is_ok_and(|(name, _)| name.contains(&b'.')));
        let (mut json, mut found) = (Vec::new(), Output::default());
        if value::write_object(own, &mut json, 0).is_ok() {
            self.reader.read_whole(&json, &mut found, self.lease)?;
            found.records.retain(|record| record.contract.is_some());
            self.add(found, stamp);
        }
        Ok(())
    }

    fn value(&mut self, value: OtlpValue<'_>, role: TextRole, stamp: ItemContext) -> Result<(), Error> {
        let mut json = Vec::new();
        let text = match value {
            OtlpValue::Text(text) | OtlpValue::Bytes(text)
                if role == TextRole::Message || text.contains(&b'{') =>
            {
                text
            }
            OtlpValue::Array(_) | OtlpValue::Map(_) => match value.write_json(&mut json, 0) {
                Ok(()) => &json,
                Err(Unwritable::Malformed(error)) => return Err(error.into()),
                Err(Unwritable::PastLimit(kind)) => {
                    self.output.faults.add(kind, 1);
                    return Ok(());
                }
            },
            _ => return Ok(()),
        };
        if text.is_empty() {
            return Ok(());
        }
        let mut found = Output::default();
        self.reader.read_whole(text, &mut found, self.lease)?;
        // Beside an envelope, a text shape or a torn one is a summary or a shortened copy of it.
        let is_first = self.is_empty() && !found.records.iter().any(is_json);
        let may_be_text = |record: &Record| role == TextRole::Message || record.verdict == Verdict::Damaged;
        found.records.retain(|record| is_json(record) || (is_first && may_be_text(record)));
        self.add(found, stamp);
        Ok(())
    }

    fn add(&mut self, Output { mut records, faults }: Output, stamp: ItemContext) {
        if !records.is_empty() && !self.is_empty() {
            self.known.extend(self.output.records[self.known_until..].iter().map(fingerprint));
            self.known_until = self.output.records.len();
            records.retain(|record| !self.known.contains(&fingerprint(record)));
        }
        let damaged = records.iter().filter(|record| record.verdict == Verdict::Damaged).count() as u64;
        for (kind, count) in faults.seen() {
            self.output.faults.add(kind, if kind == FaultKind::Damaged { count.min(damaged) } else { count });
        }
        stamp.apply(&mut records);
        self.output.records.append(&mut records);
    }

    fn is_empty(&self) -> bool {
        self.output.records.len() == self.first
    }
}

/// Equal for envelopes that differ only in the order of their keys and in their escapes.
fn fingerprint(record: &Record) -> u128 {
    let text = record.envelope.as_str();
    let canonical = serde_json::from_str(text).map(|mut value: serde_json::Value| {
        value.sort_all_objects();
        value.to_string()
    });
    xxh3_128(canonical.as_deref().unwrap_or(text).as_bytes())
}
