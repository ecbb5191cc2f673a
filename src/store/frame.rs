//! What a segment file is made of: a header, then frames, each under its own checksum.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use serde::{Deserialize, Serialize};
use strum::FromRepr;
use zstd::zstd_safe::CParameter;

use super::error::{damaged, if_intact};
use super::{FORMAT, limits};
use crate::model::InstanceId;

const FILE_MAGIC: &[u8; 8] = b"errd-seg";
/// Not UTF-8, so that no record's text holds it.
const FRAME_MAGIC: &[u8; 3] = b"\xff\xe7\xfd";
/// The magic, the kind, the payload's length and the checksum.
pub const OVERHEAD: usize = 12;

/// Every format keeps the magic, the version and the checksum where they are here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SegmentHeader {
    pub format: u32,
    pub instance: InstanceId,
    pub first_sequence: u64,
}

impl SegmentHeader {
    pub const BYTES: u64 = 32;

    pub fn new(instance: InstanceId, first_sequence: u64) -> Self {
        Self { format: FORMAT, instance, first_sequence }
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let (instance, sequence) = (self.instance.0.to_le_bytes(), self.first_sequence.to_le_bytes());
        let mut bytes = [&FILE_MAGIC[..], &self.format.to_le_bytes(), &instance, &sequence].concat();
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    /// `None` if it is damaged.
    pub fn read(file: &File) -> io::Result<Option<Self>> {
        let mut bytes = [0; Self::BYTES as usize];
        let was_read = if_intact(file.read_exact_at(&mut bytes, 0))?.is_some();
        let header = Self {
            format: u32::from_le_bytes(field(&bytes, 8)),
            instance: InstanceId(u64::from_le_bytes(field(&bytes, 12))),
            first_sequence: u64::from_le_bytes(field(&bytes, 20)),
        };
        Ok((was_read
            && (header.format > FORMAT || header.first_sequence < limits::SEQUENCE)
            && header.to_bytes() == bytes)
            .then_some(header))
    }
}

fn field<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    std::array::from_fn(|place| bytes[at + place])
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, FromRepr)]
#[repr(u8)]
pub enum FrameKind {
    Block = 1,
    // Only in an open segment.
    Changes = 2,
    Commit = 3,
    // Only in a sealed one.
    Ids = 4,
    Blocks = 5,
    Rollup = 6,
    Summary = 7,
    Trailer = 8,
}

/// Adds a frame whose payload is these parts.
pub fn append(out: &mut Vec<u8>, kind: FrameKind, parts: &[&[u8]]) -> io::Result<()> {
    let length = within_limit(parts.iter().map(|part| part.len()).sum())?;
    let start = out.len();
    out.extend(FRAME_MAGIC);
    out.push(kind as u8);
    out.extend(length.to_le_bytes());
    out.extend([0; 4]);
    parts.iter().for_each(|part| out.extend_from_slice(part));
    let checksum = checksum(&out[start..]);
    out[start + 8..start + OVERHEAD].copy_from_slice(&checksum.to_le_bytes());
    Ok(())
}

fn within_limit(length: usize) -> io::Result<u32> {
    let length = u32::try_from(length).ok().filter(|_| length <= limits::FRAME_BYTES);
    length.ok_or_else(|| io::Error::other("a record or a value is larger than the store can hold"))
}

fn checksum(frame: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&frame[..8]);
    hasher.update(&frame[OVERHEAD..]);
    hasher.finalize()
}

/// The size of the whole frame that these bytes claim to begin.
fn claimed_size(bytes: &[u8]) -> Option<usize> {
    let head = bytes.get(..OVERHEAD).filter(|head| head.starts_with(FRAME_MAGIC))?;
    let length = u32::from_le_bytes(field(head, 4)) as usize;
    (length <= limits::FRAME_BYTES).then_some(OVERHEAD + length)
}

fn is_intact(frame: &[u8]) -> bool {
    checksum(frame) == u32::from_le_bytes(field(frame, 8))
}

/// The payload of the frame at this offset.
pub fn read<'a>(file: &File, offset: u64, kind: FrameKind, buffer: &'a mut Vec<u8>) -> io::Result<&'a [u8]> {
    // One call reads a page of the id index, or a small block.
    buffer.resize(OVERHEAD + 8 * limits::ID_PAGE_ENTRIES, 0);
    let read = file.read_at(buffer, offset.min(u32::MAX.into()))?;
    let size = claimed_size(&buffer[..read]).ok_or_else(damaged)?;
    buffer.resize(size, 0);
    if size > read {
        file.read_exact_at(&mut buffer[read..], offset + read as u64)?;
    }
    if buffer[3] == kind as u8 && is_intact(buffer) { Ok(&buffer[OVERHEAD..]) } else { Err(damaged()) }
}

pub enum FrameStep<'a> {
    Frame {
        span: Range<u64>,
        kind: FrameKind,
        payload: &'a [u8],
    },
    /// Bytes that are no frame.
    Gap(Range<u64>),
}

/// Goes through a file's frames, and finds the next one after damage.
pub struct FrameReader<'a> {
    file: &'a File,
    position: u64,
    end: u64,
    window: Vec<u8>,
    window_start: u64,
}

impl<'a> FrameReader<'a> {
    pub fn new(file: &'a File, end: u64) -> Self {
        Self { file, position: SegmentHeader::BYTES, end, window: Vec::new(), window_start: 0 }
    }

    pub fn step(&mut self) -> io::Result<Option<FrameStep<'_>>> {
        let start = self.position;
        if start >= self.end {
            return Ok(None);
        }
        if let Some((kind, size)) = self.frame_at(start)? {
            self.position += size as u64;
            let span = start..self.position;
            return Ok(Some(FrameStep::Frame {
                span,
                kind,
                payload: &self.bytes(start, size)?[OVERHEAD..size],
            }));
        }
        loop {
            self.position = self.find_magic(self.position + 1)?;
            if self.position >= self.end || self.frame_at(self.position)?.is_some() {
                return Ok(Some(FrameStep::Gap(start..self.position)));
            }
        }
    }

    fn frame_at(&mut self, offset: u64) -> io::Result<Option<(FrameKind, usize)>> {
        let room = self.end - offset;
        let Some(size) = claimed_size(self.bytes(offset, OVERHEAD)?).filter(|&size| size as u64 <= room)
        else {
            return Ok(None);
        };
        let frame = self.bytes(offset, size)?.get(..size).filter(|frame| is_intact(frame));
        Ok(frame.and_then(|frame| FrameKind::from_repr(frame[3])).map(|kind| (kind, size)))
    }

    /// The offset of the next magic, or of the end.
    fn find_magic(&mut self, mut from: u64) -> io::Result<u64> {
        loop {
            let bytes = self.bytes(from, OVERHEAD)?;
            if bytes.len() < OVERHEAD {
                return Ok(self.end);
            }
            match memchr::memmem::find(bytes, FRAME_MAGIC) {
                Some(place) => return Ok(from + place as u64),
                None => from += (bytes.len() - FRAME_MAGIC.len()) as u64,
            }
        }
    }

    /// At least `wanted` bytes from this offset on, unless the file ends sooner.
    fn bytes(&mut self, offset: u64, wanted: usize) -> io::Result<&[u8]> {
        let window_end = self.window_start + self.window.len() as u64;
        if offset < self.window_start || offset + wanted as u64 > window_end {
            let size = self.end.saturating_sub(offset).min(wanted.max(limits::BUFFER_BYTES) as u64);
            self.window.resize(size as usize, 0);
            self.window_start = offset;
            let mut filled = 0;
            while let read @ 1.. = self.file.read_at(&mut self.window[filled..], offset + filled as u64)? {
                filled += read;
            }
            self.window.truncate(filled);
        }
        Ok(&self.window[(offset - self.window_start) as usize..])
    }
}

/// Appends a value in postcard's wire format, in which a struct is its fields in order.
pub fn put(out: &mut Vec<u8>, value: &impl Serialize) {
    postcard::serialize_with_flavor(value, Appender(out)).expect("plain data always encodes into a vector");
}

/// postcard's own writers call `memcpy` for every small number, and a record is mostly those.
struct Appender<'a>(&'a mut Vec<u8>);

impl postcard::ser_flavors::Flavor for Appender<'_> {
    type Output = ();

    #[inline(always)]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.push(byte);
        Ok(())
    }

    #[inline(always)]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        match *bytes {
            [only] => self.0.push(only),
            [first, second] => self.0.extend_from_slice(&[first, second]),
            _ => self.0.extend_from_slice(bytes),
        }
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}

pub fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    put(&mut bytes, value);
    bytes
}

/// Reads a value off the front.
pub fn take<'a, T: Deserialize<'a>>(bytes: &mut &'a [u8]) -> io::Result<T> {
    let (value, rest) = postcard::take_from_bytes(bytes).map_err(|_| damaged())?;
    *bytes = rest;
    Ok(value)
}

pub fn decode<'a, T: Deserialize<'a>>(mut bytes: &'a [u8]) -> io::Result<T> {
    take(&mut bytes)
}

/// A zstd context and its output, kept from one use to the next.
pub struct Compressor {
    context: zstd::bulk::Compressor<'static>,
    output: Vec<u8>,
}

impl Compressor {
    pub fn new() -> io::Result<Self> {
        let mut context = zstd::bulk::Compressor::new(1)?;
        // Shorter matches are mostly chance ones inside ids, which cost more than they save.
        context.set_parameter(CParameter::MinMatch(7))?;
        Ok(Self { context, output: Vec::new() })
    }

    pub fn compress(&mut self, raw: &[u8]) -> io::Result<&[u8]> {
        within_limit(raw.len())?;
        reset(&mut self.output);
        self.output.reserve(zstd::compress_bound(raw.len()));
        self.context.compress_to_buffer(raw, &mut self.output)?;
        Ok(&self.output)
    }
}

#[derive(Default)]
pub struct Decompressor {
    context: Option<zstd::bulk::Decompressor<'static>>,
    output: Vec<u8>,
}

impl Decompressor {
    pub fn decompress(&mut self, packed: &[u8]) -> io::Result<&[u8]> {
        let size = zstd::zstd_safe::get_frame_content_size(packed).ok().flatten();
        let size = size.filter(|&size| size <= limits::FRAME_BYTES as u64).ok_or_else(damaged)?;
        reset(&mut self.output);
        self.output.reserve(size as usize);
        let context = self.context.get_or_insert_default();
        context.decompress_to_buffer(packed, &mut self.output).map_err(|_| damaged())?;
        Ok(&self.output)
    }
}

/// Empties a buffer, and gives back what one huge record made it take.
pub fn reset(buffer: &mut Vec<u8>) {
    buffer.clear();
    if buffer.capacity() > 4 * limits::BUFFER_BYTES {
        buffer.shrink_to(limits::BUFFER_BYTES);
    }
}
