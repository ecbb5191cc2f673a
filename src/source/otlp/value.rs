//! OTLP's attribute and body values, and their conversion to JSON.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::schema::{any_value, key_value, list};
use super::wire::{self, Malformed, WireField};
use crate::limits;
use crate::model::FaultKind;

/// An `AnyValue` message. It borrows from the request, and arrays and maps are decoded only when needed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OtlpValue<'a> {
    Empty,
    Text(&'a [u8]),
    Bytes(&'a [u8]),
    Bool(bool),
    Int(i64),
    Double(f64),
    /// An `ArrayValue` message.
    Array(&'a [u8]),
    /// A `KeyValueList` message.
    Map(&'a [u8]),
}

pub type Attribute<'a> = (&'a [u8], OtlpValue<'a>);

/// Why a value could not be converted to JSON.
#[derive(Debug, PartialEq)]
pub enum ToJsonError {
    Malformed(Malformed),
    PastLimit(FaultKind),
}

impl From<Malformed> for ToJsonError {
    fn from(error: Malformed) -> Self {
        Self::Malformed(error)
    }
}

impl<'a> OtlpValue<'a> {
    /// Reads an `AnyValue` message. If it has several values the last one wins, as protobuf specifies.
    pub fn read(message: &'a [u8]) -> Result<Self, Malformed> {
        wire::fields(message).try_fold(Self::Empty, |earlier, field| {
            Ok(match field? {
                (any_value::STRING, WireField::Bytes(text)) => Self::Text(text),
                (any_value::BOOL, WireField::Varint(bit)) => Self::Bool(bit != 0),
                (any_value::INT, WireField::Varint(bits)) => Self::Int(bits.cast_signed()),
                (any_value::DOUBLE, WireField::Fixed64(bits)) => Self::Double(f64::from_bits(bits)),
                (any_value::ARRAY, WireField::Bytes(items)) => Self::Array(items),
                (any_value::MAP, WireField::Bytes(members)) => Self::Map(members),
                (any_value::BYTES, WireField::Bytes(bytes)) => Self::Bytes(bytes),
                _ => earlier,
            })
        })
    }

    /// Appends the value as JSON. `depth` counts the arrays and maps around it.
    pub fn write_json(self, json: &mut Vec<u8>, depth: usize) -> Result<(), ToJsonError> {
        match self {
            Self::Empty => json.extend(b"null"),
            Self::Text(text) => write_string(text, json)?,
            Self::Bytes(bytes) => write_string(BASE64_STANDARD.encode(bytes).as_bytes(), json)?,
            Self::Bool(value) => json.extend(if value { &b"true"[..] } else { b"false" }),
            Self::Int(value) => json.extend(itoa::Buffer::new().format(value).bytes()),
            // A collector that parses JSON turns every number into a double. An error code such as
            // `1061003.0` must be written as the integer that it was.
            Self::Double(value) if value.fract() == 0.0 && value.abs() < 1e18 => {
                Self::Int(value as i64).write_json(json, depth)?;
            }
            Self::Double(value) => json.extend(serde_json::Value::from(value).to_string().bytes()),
            Self::Array(message) => {
                let items = wire::repeated(message, list::VALUES);
                write_list(*b"[]", items, json, depth, |item, json| {
                    OtlpValue::read(item)?.write_json(json, depth + 1)
                })?;
            }
            Self::Map(message) => write_object(attributes(message, list::VALUES), json, depth)?,
        }
        Ok(())
    }
}

/// The `KeyValue` messages in the field `number` of `message`.
pub fn attributes(message: &[u8], number: u64) -> impl Iterator<Item = Result<Attribute<'_>, Malformed>> {
    wire::repeated(message, number).map(|pair| attribute(pair?))
}

/// Reads a `KeyValue` message.
pub fn attribute(pair: &[u8]) -> Result<Attribute<'_>, Malformed> {
    let mut key: &[u8] = &[];
    let mut value = OtlpValue::Empty;
    for field in wire::fields(pair) {
        match field? {
            (key_value::KEY, WireField::Bytes(bytes)) => key = bytes,
            (key_value::VALUE, WireField::Bytes(bytes)) => value = OtlpValue::read(bytes)?,
            _ => {}
        }
    }
    Ok((key, value))
}

pub fn write_object<'a>(
    members: impl Iterator<Item = Result<Attribute<'a>, Malformed>>,
    json: &mut Vec<u8>,
    depth: usize,
) -> Result<(), ToJsonError> {
    write_list(*b"{}", members, json, depth, |(key, value), json| {
        write_string(key, json)?;
        json.push(b':');
        value.write_json(json, depth + 1)
    })
}

fn write_list<T>(
    [open, close]: [u8; 2],
    items: impl Iterator<Item = Result<T, Malformed>>,
    json: &mut Vec<u8>,
    depth: usize,
    write: impl Fn(T, &mut Vec<u8>) -> Result<(), ToJsonError>,
) -> Result<(), ToJsonError> {
    if depth >= limits::JSON_DEPTH {
        return Err(ToJsonError::PastLimit(FaultKind::TooDeep));
    }
    json.push(open);
    for (index, item) in items.enumerate() {
        if index > 0 {
            json.push(b',');
        }
        write(item?, json)?;
        check_size(json.len())?;
    }
    json.push(close);
    Ok(())
}

fn write_string(text: &[u8], json: &mut Vec<u8>) -> Result<(), ToJsonError> {
    check_size(json.len() + text.len())?;
    serde_json::to_writer(json, &String::from_utf8_lossy(text)).expect("a vector takes every write");
    Ok(())
}

fn check_size(bytes: usize) -> Result<(), ToJsonError> {
    if bytes > limits::ENVELOPE_BYTES { Err(ToJsonError::PastLimit(FaultKind::Oversize)) } else { Ok(()) }
}
