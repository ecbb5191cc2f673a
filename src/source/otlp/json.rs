//! Rewrites OTLP's JSON form as protobuf, so that one reader serves all three transports.
//!
//! It keeps only the fields that errd reads, so nothing else can fail a request. Like the Collector's
//! reader it takes snake_case keys, `null` anywhere, and 64-bit integers as strings or numbers.

use std::fmt;

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use serde::Deserialize;
use serde::de::{DeserializeSeed, Deserializer, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::{Signal, schema, wire};
use crate::json::unescape;
use crate::limits;

/// Messages nested deeper than this are skipped. Each level of a map takes three messages (`AnyValue`,
/// `KeyValueList` and `KeyValue`), so such a value is over `JSON_DEPTH` and would be rejected anyway.
const MAX_MESSAGE_DEPTH: usize = 3 * limits::JSON_DEPTH + 12;
/// serde_json stops at 128 levels of nesting, so a new parser takes over after this many messages.
const LEVELS_PER_PARSER: usize = 48;
/// A message's length is filled in afterwards, as a varint padded to hold up to 256 MiB.
const LENGTH_BYTES: usize = 4;

#[derive(Debug, thiserror::Error)]
#[error("the body is not an OTLP export request in JSON: {0}")]
pub struct InvalidJsonRequest(String);

/// Reads one request, or several in a row as the Collector's file exporter writes them.
pub fn to_protobuf(signal: Signal, json: &[u8]) -> Result<Vec<u8>, InvalidJsonRequest> {
    // `from_utf8` is several times faster than `from_utf8_lossy`, and nearly every body is valid.
    let text = str::from_utf8(json).map_or_else(|_| String::from_utf8_lossy(json), Into::into);
    let mut parser = serde_json::Deserializer::from_str(text.trim_start_matches('\u{feff}'));
    let mut protobuf = Vec::new();
    while parser.end().is_err() {
        let request = Fields { message: Message::Request(signal), out: &mut protobuf, depth: 0 };
        parser.deserialize_any(request).map_err(|error| InvalidJsonRequest(error.to_string()))?;
    }
    Ok(protobuf)
}

/// The OTLP message types that errd reads.
#[derive(Clone, Copy, Debug)]
enum Message {
    Request(Signal),
    ResourceItems(Signal),
    Resource,
    ScopeItems(Signal),
    Scope,
    Log,
    Span,
    Event,
    Status,
    KeyValue,
    AnyValue,
    Array,
    Map,
}

#[derive(Clone, Copy, Debug)]
enum FieldKind {
    One(Message),
    Many(Message),
    Scalar(Scalar),
}

#[derive(Clone, Copy, Debug)]
enum Scalar {
    Text,
    Base64,
    Bool,
    Int,
    Double,
    Time,
    TraceId,
}

impl Message {
    /// The protobuf field number and kind for a JSON key of this message, or `None` if errd does not read it.
    fn field(self, key: &str) -> Option<(u64, FieldKind)> {
        use FieldKind::{Many, One, Scalar as Is};
        use Message::*;
        use Scalar::*;
        use Signal::{Logs, Traces};
        use schema::*;
        Some(match (self, key) {
            (KeyValue, "key") => (key_value::KEY, Is(Text)),
            (KeyValue, "value") => (key_value::VALUE, One(AnyValue)),
            (AnyValue, "stringValue" | "string_value") => (any_value::STRING, Is(Text)),
            (AnyValue, "boolValue" | "bool_value") => (any_value::BOOL, Is(Bool)),
            (AnyValue, "intValue" | "int_value") => (any_value::INT, Is(Int)),
            (AnyValue, "doubleValue" | "double_value") => (any_value::DOUBLE, Is(Double)),
            (AnyValue, "arrayValue" | "array_value") => (any_value::ARRAY, One(Array)),
            (AnyValue, "kvlistValue" | "kvlist_value") => (any_value::MAP, One(Map)),
            (AnyValue, "bytesValue" | "bytes_value") => (any_value::BYTES, Is(Base64)),
            (Array, "values") => (list::VALUES, Many(AnyValue)),
            (Map, "values") => (list::VALUES, Many(KeyValue)),
            (Log, "timeUnixNano" | "time_unix_nano") => (log::TIME, Is(Time)),
            (Log, "observedTimeUnixNano" | "observed_time_unix_nano") => (log::OBSERVED_TIME, Is(Time)),
            (Log, "body") => (log::BODY, One(AnyValue)),
            (Log, "attributes") => (log::ATTRIBUTES, Many(KeyValue)),
            (Log, "traceId" | "trace_id") => (log::TRACE_ID, Is(TraceId)),
            (Span, "traceId" | "trace_id") => (span::TRACE_ID, Is(TraceId)),
            (Span, "startTimeUnixNano" | "start_time_unix_nano") => (span::START_TIME, Is(Time)),
            (Span, "endTimeUnixNano" | "end_time_unix_nano") => (span::END_TIME, Is(Time)),
            (Span, "attributes") => (span::ATTRIBUTES, Many(KeyValue)),
            (Span, "events") => (span::EVENTS, Many(Event)),
            (Span, "status") => (span::STATUS, One(Status)),
            (Event, "timeUnixNano" | "time_unix_nano") => (event::TIME, Is(Time)),
            (Event, "attributes") => (event::ATTRIBUTES, Many(KeyValue)),
            (Status, "message") => (status::MESSAGE, Is(Text)),
            (Scope, "name") => (scope::NAME, Is(Text)),
            (ScopeItems(_), "scope") => (scope_items::SCOPE, One(Scope)),
            (ScopeItems(Logs), "logRecords" | "log_records") => (scope_items::ITEMS, Many(Log)),
            (ScopeItems(Traces), "spans") => (scope_items::ITEMS, Many(Span)),
            (Resource, "attributes") => (resource::ATTRIBUTES, Many(KeyValue)),
            (ResourceItems(_), "resource") => (resource_items::RESOURCE, One(Resource)),
            (ResourceItems(signal @ Logs), "scopeLogs" | "scope_logs")
            | (ResourceItems(signal @ Traces), "scopeSpans" | "scope_spans") => {
                (resource_items::SCOPES, Many(ScopeItems(signal)))
            }
            (Request(signal @ Logs), "resourceLogs" | "resource_logs")
            | (Request(signal @ Traces), "resourceSpans" | "resource_spans") => {
                (request::RESOURCES, Many(ResourceItems(signal)))
            }
            _ => return None,
        })
    }
}

/// Writes an object's members as a message's fields.
struct Fields<'a> {
    message: Message,
    out: &'a mut Vec<u8>,
    depth: usize,
}

impl<'de> Visitor<'de> for Fields<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_unit<E: Error>(self) -> Result<(), E> {
        Ok(())
    }

    fn visit_str<E: Error>(self, _: &str) -> Result<(), E> {
        Err(E::invalid_type(STRING, &self))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while let Some(key) = map.next_key::<crate::model::Name>()? {
            if self.depth < MAX_MESSAGE_DEPTH
                && let Some((number, kind)) = self.message.field(&key)
            {
                map.next_value_seed(Member { number, kind, out: self.out, depth: self.depth + 1 })?;
            } else {
                map.next_value::<IgnoredAny>()?;
            }
        }
        Ok(())
    }
}

/// Describes an unexpected string in an error message. By default serde would quote the string, unredacted
/// and at any length.
const STRING: serde::de::Unexpected<'static> = serde::de::Unexpected::Other("a string");

/// Writes one member's value as a field.
struct Member<'a> {
    number: u64,
    kind: FieldKind,
    out: &'a mut Vec<u8>,
    depth: usize,
}

impl<'de> DeserializeSeed<'de> for Member<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<(), D::Error> {
        let Self { number, kind, out, depth } = self;
        match kind {
            FieldKind::Many(message) => {
                parser.deserialize_any(Items(Member { number, kind: FieldKind::One(message), out, depth }))
            }
            FieldKind::One(message) => put_delimited(out, number, |out| {
                let fields = Fields { message, out, depth };
                if !depth.is_multiple_of(LEVELS_PER_PARSER) {
                    return parser.deserialize_any(fields);
                }
                <&RawValue>::deserialize(parser)?.deserialize_any(fields).map_err(Error::custom)
            }),
            FieldKind::Scalar(scalar) => {
                let raw = <&RawValue>::deserialize(parser)?.get();
                let invalid = || Error::custom(format_args!("a value of the kind {scalar:?} is not valid"));
                if raw == "null" { Ok(()) } else { scalar.put(out, number, raw).ok_or_else(invalid) }
            }
        }
    }
}

/// Writes each item of an array as the same field.
struct Items<'a>(Member<'a>);

impl<'de> Visitor<'de> for Items<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array")
    }

    fn visit_unit<E: Error>(self) -> Result<(), E> {
        Ok(())
    }

    fn visit_str<E: Error>(self, _: &str) -> Result<(), E> {
        Err(E::invalid_type(STRING, &self))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        let Member { number, kind, out, depth } = self.0;
        while items.next_element_seed(Member { number, kind, out, depth })?.is_some() {}
        Ok(())
    }
}

impl Scalar {
    /// Writes the JSON value `raw` as the field `number`. Returns `None` if the value is not of this kind.
    fn put(self, out: &mut Vec<u8>, number: u64, raw: &str) -> Option<()> {
        let quoted = raw.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        let bare = quoted.unwrap_or(raw);
        match self {
            Self::Text if raw.contains('\\') => put_bytes(out, number, unescape(quoted?).as_bytes()),
            Self::Text => put_bytes(out, number, quoted?.as_bytes()),
            Self::Base64 => put_bytes(out, number, &base64(quoted?)?),
            Self::Bool => put_varint(out, number, bare.parse::<bool>().ok()?.into()),
            Self::Int => match bare.parse::<i64>() {
                Ok(value) => put_varint(out, number, value.cast_unsigned()),
                Err(_) => Self::Double.put(out, schema::any_value::DOUBLE, raw)?,
            },
            Self::Double => put_fixed(out, number, bare.parse::<f64>().ok()?.to_bits()),
            // An invalid time or trace id is treated as missing, because it is no reason to lose the
            // envelope.
            Self::Time => {
                let nanos = bare.parse().or_else(|_| bare.parse::<f64>().map(|nanos| nanos as u64));
                put_fixed(out, number, nanos.unwrap_or_default());
            }
            Self::TraceId => {
                let hex = if bare.len() == 32 { u128::from_str_radix(bare, 16).ok() } else { None };
                // OTLP specifies hex, but protobuf's generic JSON printers write base64.
                let id = hex.map(|id| id.to_be_bytes().into()).or_else(|| base64(bare));
                put_bytes(out, number, &id.unwrap_or_default());
            }
        }
        Some(())
    }
}

/// Decodes standard or URL-safe base64, with or without padding.
fn base64(quoted: &str) -> Option<Vec<u8>> {
    let text = unescape(quoted).replace('-', "+").replace('_', "/");
    BASE64_STANDARD_NO_PAD.decode(text.trim_end_matches('=')).ok()
}

/// Every field number that errd reads is under 16, so a tag fits in one byte.
fn put_tag(out: &mut Vec<u8>, number: u64, wire_type: u8) {
    out.push((number as u8) << 3 | wire_type);
}

fn put_varint(out: &mut Vec<u8>, number: u64, value: u64) {
    put_tag(out, number, wire::VARINT);
    prost::encoding::encode_varint(value, out);
}

fn put_fixed(out: &mut Vec<u8>, number: u64, bits: u64) {
    put_tag(out, number, wire::FIXED64);
    out.extend(bits.to_le_bytes());
}

fn put_bytes(out: &mut Vec<u8>, number: u64, bytes: &[u8]) {
    put_delimited(out, number, |out| out.extend_from_slice(bytes));
}

/// Writes a length-delimited field whose content `write` appends. The length is filled in afterwards.
fn put_delimited<T>(out: &mut Vec<u8>, number: u64, write: impl FnOnce(&mut Vec<u8>) -> T) -> T {
    put_tag(out, number, wire::BYTES);
    out.extend([0; LENGTH_BYTES]);
    let start = out.len();
    let result = write(out);
    let length = out.len() - start;
    for (index, byte) in out[start - LENGTH_BYTES..start].iter_mut().enumerate() {
        let continuation_bit = if index + 1 < LENGTH_BYTES { 0x80 } else { 0 };
        *byte = (length >> (7 * index)) as u8 & 0x7f | continuation_bit;
    }
    result
}
