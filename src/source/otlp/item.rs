//! What OTLP says around a piece of text: who sent it, when, and in which trace.

use jiff::Timestamp;
use xxhash_rust::xxh3::{xxh3_128, xxh3_128_with_seed};

use super::SOURCE;
use super::schema::{event, log, resource, span};
use super::value::{self, Attribute, OtlpValue};
use super::wire::{self, Malformed, WireField};
use crate::model::text::shorten;
use crate::model::{Origin, Record, Stream};
use crate::source::http::limits;

/// The attributes that tell one stream of lines from another of the same resource and scope.
const STREAM_ATTRIBUTES: [&[u8]; 3] = [b"log.file.path", b"log.file.name", b"log.iostream"];

/// Tells one stream of lines from every other. It is a sum, since a collector's attributes have no order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct StreamKey(u128);

impl StreamKey {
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

/// Reads a `Resource` message. A `service` that was configured comes before the resource's own.
pub fn read_resource(message: &[u8], service: Option<&str>) -> Result<(Origin, StreamKey), Malformed> {
    let (mut origin, mut key) = (Origin::new(SOURCE, None), StreamKey::default());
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
    /// Nanoseconds since 1970. Here and below, 0 is unknown.
    time: u64,
    /// When a collector read the line, which is worth less than a time in the line itself.
    fallback_time: u64,
    trace_id: u128,
    stream: Option<Stream>,
}

impl ItemContext {
    pub fn of_span(message: &[u8]) -> Result<Self, Malformed> {
        wire::fields(message).try_fold(Self::default(), |stamp, field| {
            Ok(match field? {
                (span::END_TIME, WireField::Fixed64(time)) => Self { time, ..stamp },
                (span::START_TIME, WireField::Fixed64(fallback_time)) => Self { fallback_time, ..stamp },
                (span::TRACE_ID, WireField::Bytes(id)) => Self { trace_id: trace_id(id), ..stamp },
                _ => stamp,
            })
        })
    }

    /// A span's stamp, at the time of one of its events.
    pub fn at_event(self, message: &[u8]) -> Result<Self, Malformed> {
        wire::fields(message).try_fold(self, |stamp, field| match field? {
            (event::TIME, WireField::Fixed64(time @ 1..)) => Ok(Self { time, ..stamp }),
            _ => Ok(stamp),
        })
    }

    pub fn apply(self, records: &mut [Record]) {
        let instant = |nanos: u64| Timestamp::from_nanosecond(nanos.into()).ok().filter(|_| nanos != 0);
        for record in records {
            record.event_time = instant(self.time).or(record.event_time).or(instant(self.fallback_time));
            record.stream = self.stream.or(record.stream);
            record.line = None;
            if self.trace_id != 0 {
                record.trace_id = Some(format!("{:032x}", self.trace_id).into());
            }
        }
    }
}

fn trace_id(bytes: &[u8]) -> u128 {
    bytes.try_into().map_or(0, u128::from_be_bytes)
}

/// Whether an errd exported this log record. A collector that sends it back would otherwise make a loop.
pub fn is_errds_own(scope: &[u8], message: &[u8]) -> bool {
    let mut attributes = value::attributes(message, log::ATTRIBUTES).flatten();
    scope == b"errd" && attributes.any(|(name, _)| name.starts_with(b"errd."))
}

pub struct LogRecord<'a> {
    pub body: OtlpValue<'a>,
    pub stamp: ItemContext,
    pub key: StreamKey,
}

impl<'a> LogRecord<'a> {
    /// `key` is that of the record's resource and scope.
    pub fn read(message: &'a [u8], key: StreamKey) -> Result<Self, Malformed> {
        let mut record = Self { body: OtlpValue::Empty, stamp: ItemContext::default(), key };
        for field in wire::fields(message) {
            match field? {
                (log::TIME, WireField::Fixed64(time)) => record.stamp.time = time,
                (log::OBSERVED_TIME, WireField::Fixed64(time)) => record.stamp.fallback_time = time,
                (log::TRACE_ID, WireField::Bytes(id)) => record.stamp.trace_id = trace_id(id),
                (log::BODY, WireField::Bytes(body)) => record.body = OtlpValue::read(body)?,
                (log::ATTRIBUTES, WireField::Bytes(pair)) => record.note(value::attribute(pair)?),
                _ => {}
            }
        }
        Ok(record)
    }

    fn note(&mut self, attribute: Attribute<'_>) {
        if STREAM_ATTRIBUTES.contains(&attribute.0) {
            self.key = self.key.with_attribute(attribute);
        }
        match attribute {
            (b"log.iostream", OtlpValue::Text(b"stdout")) => self.stamp.stream = Some(Stream::Stdout),
            (b"log.iostream", OtlpValue::Text(b"stderr")) => self.stamp.stream = Some(Stream::Stderr),
            _ => {}
        }
    }
}
