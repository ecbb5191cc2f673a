//! The layout of a segment file, which is a header followed by frames, and the encoding of values in a frame.
//!
//! ```text
//! header   0: "errd-seg"   8: format   12: instance   20: first sequence number   28: checksum
//! frame    0: FF E7 FD     3: kind      4: length      8: checksum                12: payload
//! ```
//!
//! Each frame has its own checksum and starts with magic bytes. So damage costs only the frames that it
//! touches, and a reader finds the next intact frame by searching for the magic.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use serde::{Deserialize, Serialize};
use strum::FromRepr;

use super::error::{damaged, if_intact};
use super::{FORMAT, limits};
use crate::model::InstanceId;

const FILE_MAGIC: &[u8; 8] = b"errd-seg";
/// These bytes are not valid UTF-8, so no record's text can contain them.
const FRAME_MAGIC: &[u8; 3] = b"\xff\xe7\xfd";

// Offsets within a frame.
const KIND_AT: usize = 3;
const LENGTH_AT: usize = 4;
const CHECKSUM_AT: usize = 8;
/// The bytes before a frame's payload.
pub const OVERHEAD: usize = 12;

/// The start of a segment file. Every later format must keep the magic, the version and the checksum at these
/// offsets, so that an older errd can tell a newer file from a damaged one.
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
        let mut bytes = FILE_MAGIC.to_vec();
        bytes.extend(self.format.to_le_bytes());
        bytes.extend(self.instance.0.to_le_bytes());
        bytes.extend(self.first_sequence.to_le_bytes());
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    /// Returns `None` if the header is damaged or truncated.
    pub fn read(file: &File) -> io::Result<Option<Self>> {
        let mut bytes = [0; Self::BYTES as usize];
        if if_intact(file.read_exact_at(&mut bytes, 0))?.is_none() {
            return Ok(None);
        }
        let header = Self {
            format: u32::from_le_bytes(array_at(&bytes, 8)),
            instance: InstanceId(u64::from_le_bytes(array_at(&bytes, 12))),
            first_sequence: u64::from_le_bytes(array_at(&bytes, 20)),
        };
        // A newer format may use the bytes of the sequence number for something else.
        let is_plausible = header.format > FORMAT || header.first_sequence < limits::SEQUENCE;
        // Encoding the header again checks both the magic and the checksum.
        let is_intact = header.to_bytes() == bytes;
        Ok((is_plausible && is_intact).then_some(header))
    }
}

fn array_at<const N: usize>(bytes: &[u8], offset: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[offset + index])
}

/// What a frame holds. The numbers are part of the format, and `docs/internals/store.md` describes each payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq, FromRepr)]
#[repr(u8)]
pub enum FrameKind {
    Block = 1,
    // Only in an unsealed segment.
    Changes = 2,
    Commit = 3,
    // Only in a sealed segment.
    Ids = 4,
    Blocks = 5,
    Rollup = 6,
    Summary = 7,
    Trailer = 8,
}

/// Appends a frame whose payload is these parts joined together.
pub fn append(out: &mut Vec<u8>, kind: FrameKind, parts: &[&[u8]]) -> io::Result<()> {
    let length = checked_length(parts.iter().map(|part| part.len()).sum())?;
    let start = out.len();
    out.extend(FRAME_MAGIC);
    out.push(kind as u8);
    out.extend(length.to_le_bytes());
    out.extend([0; 4]);
    for part in parts {
        out.extend_from_slice(part);
    }
    let frame = &mut out[start..];
    let checksum = checksum(frame);
    frame[CHECKSUM_AT..OVERHEAD].copy_from_slice(&checksum.to_le_bytes());
    Ok(())
}

/// Fails if a payload of this length is too large for a frame.
pub fn checked_length(length: usize) -> io::Result<u32> {
    match u32::try_from(length) {
        Ok(checked) if length <= limits::FRAME_BYTES => Ok(checked),
        _ => Err(io::Error::other("a record or a value is larger than the store can hold")),
    }
}

/// Covers the whole frame except the checksum field itself.
fn checksum(frame: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&frame[..CHECKSUM_AT]);
    hasher.update(&frame[OVERHEAD..]);
    hasher.finalize()
}

/// The total size of the frame that starts with these bytes, according to its length field, which no checksum
/// has confirmed yet. `None` if they cannot be the start of a frame.
fn declared_size(bytes: &[u8]) -> Option<usize> {
    if bytes.len() < OVERHEAD || !bytes.starts_with(FRAME_MAGIC) {
        return None;
    }
    let length = u32::from_le_bytes(array_at(bytes, LENGTH_AT)) as usize;
    (length <= limits::FRAME_BYTES).then_some(OVERHEAD + length)
}

fn is_intact(frame: &[u8]) -> bool {
    checksum(frame) == u32::from_le_bytes(array_at(frame, CHECKSUM_AT))
}

/// Reads the frame at this offset, and returns its payload. A frame of another kind counts as damage.
pub fn read<'a>(file: &File, offset: u64, kind: FrameKind, buffer: &'a mut Vec<u8>) -> io::Result<&'a [u8]> {
    // The first read is large enough for a page of the id index or a small block, so those take one system
    // call.
    buffer.resize(OVERHEAD + 8 * limits::ID_PAGE_ENTRIES, 0);
    // No frame starts past `u32::MAX`. A damaged offset should read nothing, and not be refused by the
    // kernel.
    let read = file.read_at(buffer, offset.min(u32::MAX.into()))?;
    let size = declared_size(&buffer[..read]).ok_or_else(damaged)?;
    buffer.resize(size, 0);
    if size > read {
        file.read_exact_at(&mut buffer[read..], offset + read as u64)?;
    }
    if buffer[KIND_AT] != kind as u8 || !is_intact(buffer) {
        return Err(damaged());
    }
    Ok(&buffer[OVERHEAD..])
}

/// The next stretch of a segment file.
pub enum FrameStep<'a> {
    Frame {
        span: Range<u64>,
        kind: FrameKind,
        payload: &'a [u8],
    },
    /// Bytes that are not part of any intact frame.
    Gap(Range<u64>),
}

/// Reads a file's frames in order. After damage it resumes at the next intact frame.
pub struct FrameReader<'a> {
    file: &'a File,
    /// Where the next step starts.
    position: u64,
    /// Bytes from this offset on are ignored.
    end: u64,
    /// The file's bytes from `buffer_start` on.
    buffer: Vec<u8>,
    buffer_start: u64,
}

impl<'a> FrameReader<'a> {
    pub fn new(file: &'a File, end: u64) -> Self {
        Self { file, position: SegmentHeader::BYTES, end, buffer: Vec::new(), buffer_start: 0 }
    }

    /// Returns the next frame or gap, or `None` at the end.
    pub fn step(&mut self) -> io::Result<Option<FrameStep<'_>>> {
        let start = self.position;
        if start >= self.end {
            return Ok(None);
        }
        if let Some((kind, size)) = self.frame_at(start)? {
            self.position += size as u64;
            let span = start..self.position;
            let payload = &self.bytes(start, size)?[OVERHEAD..size];
            return Ok(Some(FrameStep::Frame { span, kind, payload }));
        }
        // Compressed bytes can contain the magic by chance, so the gap ends only where a checksum matches
        // too.
        loop {
            self.position = self.find_magic(self.position + 1)?;
            if self.position >= self.end || self.frame_at(self.position)?.is_some() {
                return Ok(Some(FrameStep::Gap(start..self.position)));
            }
        }
    }

    /// The kind and total size of the frame at this offset, if an intact one starts there.
    fn frame_at(&mut self, offset: u64) -> io::Result<Option<(FrameKind, usize)>> {
        let Some(size) = declared_size(self.bytes(offset, OVERHEAD)?) else { return Ok(None) };
        if size as u64 > self.end - offset {
            return Ok(None);
        }
        let Some(frame) = self.bytes(offset, size)?.get(..size) else { return Ok(None) };
        if !is_intact(frame) {
            return Ok(None);
        }
        Ok(FrameKind::from_repr(frame[KIND_AT]).map(|kind| (kind, size)))
    }

    /// The offset of the next magic, or of the end.
    fn find_magic(&mut self, mut from: u64) -> io::Result<u64> {
        loop {
            let bytes = self.bytes(from, OVERHEAD)?;
            if bytes.len() < OVERHEAD {
                return Ok(self.end);
            }
            match memchr::memmem::find(bytes, FRAME_MAGIC) {
                Some(index) => return Ok(from + index as u64),
                // The searches overlap, in case the magic is split across two reads.
                None => from += (bytes.len() - FRAME_MAGIC.len()) as u64,
            }
        }
    }

    /// At least `wanted` bytes from this offset on, unless the file ends sooner.
    fn bytes(&mut self, offset: u64, wanted: usize) -> io::Result<&[u8]> {
        let buffer_end = self.buffer_start + self.buffer.len() as u64;
        if offset < self.buffer_start || offset + wanted as u64 > buffer_end {
            self.refill(offset, wanted.max(limits::BUFFER_BYTES))?;
        }
        Ok(&self.buffer[(offset - self.buffer_start) as usize..])
    }

    fn refill(&mut self, offset: u64, size: usize) -> io::Result<()> {
        let remaining = self.end.saturating_sub(offset);
        self.buffer.resize(remaining.min(size as u64) as usize, 0);
        self.buffer_start = offset;
        let mut filled = 0;
        loop {
            match self.file.read_at(&mut self.buffer[filled..], offset + filled as u64)? {
                0 => break,
                read => filled += read,
            }
        }
        self.buffer.truncate(filled);
        Ok(())
    }
}

/// Appends a value in postcard's wire format. A struct is stored as its fields in order, with no names. So
/// the fields of a stored struct may be renamed, but never added, removed or reordered.
pub fn put(out: &mut Vec<u8>, value: &impl Serialize) {
    postcard::serialize_with_flavor(value, Appender(out)).expect("plain data always encodes into a vector");
}

/// Lets postcard append to a vector. Its own writers call `memcpy` even for one or two bytes, which is slow
/// because a record is mostly small numbers.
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

/// Decodes a value from the start of `bytes`, and advances `bytes` past it.
pub fn take<'a, T: Deserialize<'a>>(bytes: &mut &'a [u8]) -> io::Result<T> {
    let (value, rest) = postcard::take_from_bytes(bytes).map_err(|_| damaged())?;
    *bytes = rest;
    Ok(value)
}

pub fn decode<'a, T: Deserialize<'a>>(mut bytes: &'a [u8]) -> io::Result<T> {
    take(&mut bytes)
}

/// Empties a buffer for reuse, and shrinks it if a huge record made it grow.
pub fn reset(buffer: &mut Vec<u8>) {
    buffer.clear();
    if buffer.capacity() > 4 * limits::BUFFER_BYTES {
        buffer.shrink_to(limits::BUFFER_BYTES);
    }
}
