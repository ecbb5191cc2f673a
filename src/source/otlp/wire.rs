//! Protobuf's wire format, read in place.
//!
//! Generated message types would build a tree up to a hundred times the size of a request, and fail the
//! whole request on one string that is not UTF-8. Reading in place needs no memory and does neither.

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the body is not an OTLP export request in protobuf; check the exporter's protocol and path")]
pub struct Malformed;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum WireField<'a> {
    Varint(u64),
    Fixed64(u64),
    /// A string, bytes or a message.
    Bytes(&'a [u8]),
    Fixed32,
}

/// The wire types, which are the low three bits of a field's tag.
pub const VARINT: u8 = 0;
pub const FIXED64: u8 = 1;
pub const BYTES: u8 = 2;
const FIXED32: u8 = 5;

/// A message's fields with their numbers. The iterator ends after the first error.
pub fn fields(mut message: &[u8]) -> impl Iterator<Item = Result<(u64, WireField<'_>), Malformed>> {
    std::iter::from_fn(move || {
        if message.is_empty() {
            return None;
        }
        let field = take_field(&mut message);
        if field.is_none() {
            message = &[];
        }
        Some(field.ok_or(Malformed))
    })
}

/// Each string or message in the repeated field `number`.
pub fn repeated(message: &[u8], number: u64) -> impl Iterator<Item = Result<&[u8], Malformed>> {
    fields(message).filter_map(move |field| match field {
        Ok((found, _)) if found != number => None,
        Ok((_, WireField::Bytes(bytes))) => Some(Ok(bytes)),
        _ => Some(Err(Malformed)),
    })
}

/// The string or message in the field `number`, or an empty slice if the field is absent.
pub fn single(message: &[u8], number: u64) -> Result<&[u8], Malformed> {
    repeated(message, number).last().unwrap_or(Ok(&[]))
}

fn take_field<'a>(rest: &mut &'a [u8]) -> Option<(u64, WireField<'a>)> {
    let tag = take_varint(rest)?;
    let field = match (tag & 7) as u8 {
        VARINT => WireField::Varint(take_varint(rest)?),
        FIXED64 => WireField::Fixed64(u64::from_le_bytes(rest.split_off(..8)?.try_into().ok()?)),
        BYTES => {
            let length = usize::try_from(take_varint(rest)?).ok()?;
            WireField::Bytes(rest.split_off(..length)?)
        }
        FIXED32 => rest.split_off(..4).map(|_| WireField::Fixed32)?,
        _ => return None,
    };
    // Protobuf has no field 0.
    let number = tag >> 3;
    if number == 0 { None } else { Some((number, field)) }
}

fn take_varint(rest: &mut &[u8]) -> Option<u64> {
    let mut value = 0;
    for shift in (0..64).step_by(7) {
        let byte = *rest.split_off_first()?;
        value |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(value);
        }
    }
    None
}
