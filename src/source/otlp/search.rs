//! Looks for envelopes in every part of a log record or a span that can hold one.
//!
//! Instrumentation often repeats one error in several parts of an item. This span gives one record, not
//! three:
//!
//! ```text
//! event attribute exception.message:     {"ok":false,"error":{"type":"api"}}
//! event attribute exception.stacktrace:  Error: {"ok":false,"error":{"type":"api"}} at main
//! status message:                        Error: {"ok":false,"error":{"type":"api"}}
//! ```

use foldhash::HashSet;
use xxhash_rust::xxh3::xxh3_128;

use super::Error;
use super::item::{ItemContext, LogRecord, StreamKey};
use super::lines::{OpenStreams, StreamLine, TextReader, is_json};
use super::schema::{event, log, span, status};
use super::value::{self, OtlpValue, ToJsonError};
use super::wire;
use crate::model::{FaultKind, Record, Verdict};
use crate::pipeline::Output;
use crate::source::http::Lease;

/// What a string is for. A contract's text shapes, such as `Error: unknown flag`, match only in a message.
#[derive(Clone, Copy, PartialEq)]
enum TextRole {
    Message,
    Other,
}

/// Searches one log record or span, and drops duplicates of the envelopes that it has already found there.
pub struct ItemSearch<'a> {
    reader: &'a mut TextReader,
    output: &'a mut Output,
    lease: &'a mut Lease,
    /// The index in `output.records` of this item's first record.
    first_record: usize,
    /// The fingerprints of this item's records up to the index `seen_until`. They are computed only when a
    /// second part of the item has records, which is rare.
    seen: HashSet<u128>,
    seen_until: usize,
}

impl<'a> ItemSearch<'a> {
    pub fn new(reader: &'a mut TextReader, output: &'a mut Output, lease: &'a mut Lease) -> Self {
        let first_record = output.records.len();
        Self { reader, output, lease, first_record, seen: HashSet::default(), seen_until: first_record }
    }

    pub fn log_record(
        &mut self,
        message: &[u8],
        key: StreamKey,
        streams: &mut OpenStreams<'_>,
    ) -> Result<(), Error> {
        let LogRecord { body, context, key } = LogRecord::read(message, key)?;
        match body {
            OtlpValue::Text(text) | OtlpValue::Bytes(text) => {
                streams.read(&StreamLine { text, key, context }, self.reader, self.output, self.lease)?;
            }
            structured => self.value(structured, TextRole::Other, context)?,
        }
        self.attributes(message, log::ATTRIBUTES, context)
    }

    pub fn span(&mut self, message: &[u8]) -> Result<(), Error> {
        let context = ItemContext::of_span(message)?;
        for event in wire::repeated(message, span::EVENTS) {
            self.attributes(event?, event::ATTRIBUTES, context.at_event(event?)?)?;
        }
        self.attributes(message, span::ATTRIBUTES, context)?;
        let description = wire::single(wire::single(message, span::STATUS)?, status::MESSAGE)?;
        self.value(OtlpValue::Text(description), TextRole::Message, context)
    }

    /// Searches the attributes in the field `number` of `message`.
    fn attributes(&mut self, message: &[u8], number: u64, context: ItemContext) -> Result<(), Error> {
        let mut has_map = false;
        for attribute in value::attributes(message, number) {
            let (name, value) = attribute?;
            has_map |= matches!(value, OtlpValue::Map(_));
            // A collector that parses a line into the body keeps the unparsed line in this attribute.
            let is_duplicate = name == b"log.record.original" && !self.is_empty();
            if !is_duplicate {
                let is_message = matches!(name, b"exception.message" | b"error.message");
                let role = if is_message { TextRole::Message } else { TextRole::Other };
                self.value(value, role, context)?;
            }
        }
        if has_map && self.is_empty() {
            self.attributes_as_envelope(message, number, context)?;
        }
        Ok(())
    }

    /// Tries the attributes together as one envelope. A logger that is given an envelope as its fields turns
    /// each member into an attribute:
    ///
    /// ```text
    /// ok = false
    /// error = {type: "api", subtype: "not_found"}
    /// code.function.name = "sync"
    /// ```
    ///
    /// Names with a dot are OpenTelemetry's own, and are left out. The result is kept only if it matches a
    /// contract, because otherwise these are just the fields of an ordinary log record.
    fn attributes_as_envelope(
        &mut self,
        message: &[u8],
        number: u64,
        context: ItemContext,
    ) -> Result<(), Error> {
        let all = value::attributes(message, number);
        let members = all.filter(|attribute| !attribute.is_ok_and(|(name, _)| name.contains(&b'.')));
        let mut json = Vec::new();
        let mut found = Output::default();
        if value::write_object(members, &mut json, 0).is_ok() {
            self.reader.read_whole(&json, &mut found, self.lease)?;
            found.records.retain(|record| record.contract.is_some());
            self.add(found, context);
        }
        Ok(())
    }

    /// Searches one value: a string as it is, and an array or a map as the JSON that it represents.
    fn value(&mut self, value: OtlpValue<'_>, role: TextRole, context: ItemContext) -> Result<(), Error> {
        let mut json = Vec::new();
        let text = match value {
            OtlpValue::Text(text) | OtlpValue::Bytes(text)
                if role == TextRole::Message || text.contains(&b'{') =>
            {
                text
            }
            OtlpValue::Array(_) | OtlpValue::Map(_) => match value.write_json(&mut json, 0) {
                Ok(()) => &json,
                Err(ToJsonError::Malformed(error)) => return Err(error.into()),
                Err(ToJsonError::PastLimit(kind)) => {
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
        // A text match or a damaged envelope counts only if the item has no other record. Next to a complete
        // envelope, it is most likely a summary or a truncated copy of that envelope.
        let is_first = self.is_empty() && !found.records.iter().any(is_json);
        let may_be_text = |record: &Record| role == TextRole::Message || record.verdict == Verdict::Damaged;
        found.records.retain(|record| is_json(record) || (is_first && may_be_text(record)));
        self.add(found, context);
        Ok(())
    }

    /// Adds the records from one part of the item, except those that an earlier part already gave.
    fn add(&mut self, Output { mut records, faults }: Output, context: ItemContext) {
        if !records.is_empty() && !self.is_empty() {
            self.seen.extend(self.output.records[self.seen_until..].iter().map(fingerprint));
            self.seen_until = self.output.records.len();
            records.retain(|record| !self.seen.contains(&fingerprint(record)));
        }
        // A damaged record that was dropped as a duplicate must not be counted as a fault either.
        let damaged = records.iter().filter(|record| record.verdict == Verdict::Damaged).count() as u64;
        for (kind, count) in faults.seen() {
            let count = if kind == FaultKind::Damaged { count.min(damaged) } else { count };
            self.output.faults.add(kind, count);
        }
        context.apply(&mut records);
        self.output.records.append(&mut records);
    }

    /// Whether this item has given no record so far.
    fn is_empty(&self) -> bool {
        self.output.records.len() == self.first_record
    }
}

/// A hash that is equal for envelopes that differ only in key order and string escapes.
fn fingerprint(record: &Record) -> u128 {
    let text = record.envelope.as_str();
    let canonical = serde_json::from_str(text).map(|mut value: serde_json::Value| {
        value.sort_all_objects();
        value.to_string()
    });
    xxh3_128(canonical.as_deref().unwrap_or(text).as_bytes())
}
