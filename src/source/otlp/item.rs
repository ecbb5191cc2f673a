//! Reads the metadata around an item's text: who sent it, when, in which trace and on which stream.

use jiff::Timestamp;
use xxhash_rust::xxh3::{xxh3_128, xxh3_128_with_seed};

use super::SOURCE;
use super::schema::{event, log, resource, span};
use super::value::{self, Attribute, OtlpValue};
use super::wire::{self, Malformed, WireField};
use crate::model::text::shorten;
use crate::model::{Origin, Record, Stream};
use crate::source::http::limits;

/// The attributes that distinguish the streams of one resource and scope.
const STREAM_ATTRIBUTES: [&[u8]; 3] = [b"log.file.path", b"log.file.name", b"log.iostream"];

/// Identifies a stream. It is the sum of the hashes of its attributes, so their order does not matter, since
/// a collector may send them in any order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct StreamKey(u128);

impl StreamKey {
    /// Adds one name and its value to the key.
    pub fn with(self, name: &[u8], text: &[u8]) -> Self {
        Self(self.0.wrapping_add(xxh3_128_with_seed(text, xxh3_128(name) as u64)))
    }

    fn with_attribute(self, (name, value): Attribute<'_>) -> Self {
        match value {
            OtlpValue::Text(text) => self.with(name, text),
            OtlpValue::Int(number) => self.with(name, &number.to_le_bytes()),
            _ => self,
        }
    }
}

/// Reads a `Resource` message. A configured `service` overrides the resource's `service.name`.
pub fn read_resource(message: &[u8], service: Option<&str>) -> Result<(Origin, StreamKey), Malformed> {
    let mut origin = Origin::new(SOURCE, None);
    let mut key = StreamKey::default();
    for attribute in value::attributes(message, resource::ATTRIBUTES) {
        let (name, value) = attribute?;
        key = key.with_attribute((name, value));
        let slot = match name {
            b"service.name" => &mut origin.service,
            b"k8s.namespace.name" => &mut origin.namespace,
            b"k8s.pod.name" => &mut origin.pod,
            b"k8s.container.name" | b"container.name" => &mut origin.container,
            _ => continue,
        };
        if let OtlpValue::Text(text @ [_, ..]) = value {
            *slot = Some(shorten(&String::from_utf8_lossy(text), limits::LABEL_BYTES).into_owned());
        }
    }
    origin.service = service.map(str::to_owned).or(origin.service).or_else(|| origin.container.clone());
    Ok((origin, key))
}

/// What a log record or a span adds to the records found in it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ItemContext {
    /// When the event happened, in nanoseconds since 1970, or 0 if unknown.
    time: u64,
    /// When a collector read the line or the span started, or 0 if unknown. A timestamp in the text itself
    /// takes priority over this.
    fallback_time: u64,
    /// 0 if unknown.
    trace_id: u128,
    stream: Option<Stream>,
}

impl ItemContext {
    pub fn of_span(message: &[u8]) -> Result<Self, Malformed> {
        let mut context = Self::default();
        for field in wire::fields(message) {
            match field? {
                (span::END_TIME, WireField::Fixed64(time)) => context.time = time,
                (span::START_TIME, WireField::Fixed64(time)) => context.fallback_time = time,
                (span::TRACE_ID, WireField::Bytes(id)) => context.trace_id = trace_id(id),
                _ => {}
            }
        }
        Ok(context)
    }

    /// This span's context with the time of one of its events, if the event has a time.
    pub fn at_event(mut self, message: &[u8]) -> Result<Self, Malformed> {
        for field in wire::fields(message) {
            if let (event::TIME, WireField::Fixed64(time @ 1..)) = field? {
                self.time = time;
            }
        }
        Ok(self)
    }

    /// Copies this context into the records, and clears their line numbers, which mean nothing in OTLP.
    pub fn apply(self, records: &mut [Record]) {
        for record in records {
            record.event_time = timestamp(self.time).or(record.event_time).or(timestamp(self.fallback_time));
            record.stream = self.stream.or(record.stream);
            record.line = None;
            if self.trace_id != 0 {
                record.trace_id = Some(format!("{:032x}", self.trace_id).into());
            }
        }
    }
}

fn timestamp(nanos: u64) -> Option<Timestamp> {
    if nanos == 0 { None } else { Timestamp::from_nanosecond(nanos.into()).ok() }
}

fn trace_id(bytes: &[u8]) -> u128 {
    bytes.try_into().map_or(0, u128::from_be_bytes)
}

/// Whether an errd exported this log record. Such records are skipped, because a collector that sends them
/// back would otherwise create a loop.
pub fn is_exported_by_errd(scope: &[u8], message: &[u8]) -> bool {
    let mut attributes = value::attributes(message, log::ATTRIBUTES).flatten();
    scope == b"errd" && attributes.any(|(name, _)| name.starts_with(b"errd."))
}

/// A `LogRecord` message's body and metadata.
pub struct LogRecord<'a> {
    pub body: OtlpValue<'a>,
    pub context: ItemContext,
    pub key: StreamKey,
}

impl<'a> LogRecord<'a> {
    /// `key` identifies the record's resource and scope. The record's own stream attributes are added to it.
    pub fn read(message: &'a [u8], key: StreamKey) -> Result<Self, Malformed> {
        let mut record = Self { body: OtlpValue::Empty, context: ItemContext::default(), key };
        for field in wire::fields(message) {
            match field? {
                (log::TIME, WireField::Fixed64(time)) => record.context.time = time,
                (log::OBSERVED_TIME, WireField::Fixed64(time)) => record.context.fallback_time = time,
                (log::TRACE_ID, WireField::Bytes(id)) => record.context.trace_id = trace_id(id),
                (log::BODY, WireField::Bytes(body)) => record.body = OtlpValue::read(body)?,
                (log::ATTRIBUTES, WireField::Bytes(pair)) => record.read_attribute(value::attribute(pair)?),
                _ => {}
            }
        }
        Ok(record)
    }

    fn read_attribute(&mut self, attribute: Attribute<'_>) {
        if STREAM_ATTRIBUTES.contains(&attribute.0) {
            self.key = self.key.with_attribute(attribute);
        }
        match attribute {
            (b"log.iostream", OtlpValue::Text(b"stdout")) => self.context.stream = Some(Stream::Stdout),
            (b"log.iostream", OtlpValue::Text(b"stderr")) => self.context.stream = Some(Stream::Stderr),
            _ => {}
        }
    }
}
