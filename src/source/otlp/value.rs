//! OTLP's attribute and body values, and the JSON that a structured one stands for.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::schema::{any_value, key_value, list};
use super::wire::{self, Malformed, WireField};
use crate::limits;
use crate::model::FaultKind;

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

/// Why a structured value was not written out.
#[derive(Debug, PartialEq)]
pub enum Unwritable {
    Malformed(Malformed),
    PastLimit(FaultKind),
}

impl From<Malformed> for Unwritable {
    fn from(error: Malformed) -> Self {
        Self::Malformed(error)
    }
}

impl<'a> OtlpValue<'a> {
    /// Reads an `AnyValue` message.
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
    pub fn write_json(self, json: &mut Vec<u8>, depth: usize) -> Result<(), Unwritable> {
        match self {
            Self::Empty => json.extend(b"null"),
            Self::Text(text) => write_string(text, json)?,
            Self::Bytes(bytes) => write_string(BASE64_STANDARD.encode(bytes).as_bytes(), json)?,
            Self::Bool(value) => json.extend(if value { &b"true"[..] } else { b"false" }),
            Self::Int(value) => json.extend(itoa::Buffer::new().format(value).bytes()),
            // A collector that parses JSON makes every number a double; a code must come back as an integer.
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

/// The `KeyValue` messages that stand under `number`.
pub fn attributes(message: &[u8], number: u64) -> impl Iterator<Item = Result<Attribute<'_>, Malformed>> {
    wire::repeated(message, number).map(|pair| attribute(pair?))
}

/// Reads a `KeyValue` message.
pub fn attribute(pair: &[u8]) -> Result<Attribute<'_>, Malformed> {
    wire::fields(pair).try_fold((&[][..], OtlpValue::Empty), |(key, value), field| match field? {
        (key_value::KEY, WireField::Bytes(key)) => Ok((key, value)),
        (key_value::VALUE, WireField::Bytes(value)) => Ok((key, OtlpValue::read(value)?)),
        _ => Ok((key, value)),
    })
}

pub fn write_object<'a>(
    members: impl Iterator<Item = Result<Attribute<'a>, Malformed>>,
    json: &mut Vec<u8>,
    depth: usize,
) -> Result<(), Unwritable> {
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
    write: impl Fn(T, &mut Vec<u8>) -> Result<(), Unwritable>,
) -> Result<(), Unwritable> {
    if depth >= limits::JSON_DEPTH {
        return Err(Unwritable::PastLimit(FaultKind::TooDeep));
    }
    json.push(open);
    for (place, item) in items.enumerate() {
        if place > 0 {
            json.push(b',');
        }
        write(item?, json)?;
        check_size(json.len())?;
    }
    json.push(close);
    Ok(())
}

fn write_string(text: &[u8], json: &mut Vec<u8>) -> Result<(), Unwritable> {
    check_size(json.len() + text.len())?;
    serde_json::to_writer(json, &String::from_utf8_lossy(text)).expect("a vector takes every write");
    Ok(())
}

fn check_size(bytes: usize) -> Result<(), Unwritable> {
    if bytes > limits::ENVELOPE_BYTES { Err(Unwritable::PastLimit(FaultKind::Oversize)) } else { Ok(()) }
}
