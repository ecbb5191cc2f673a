//! Hashes by which a file's bytes are recognised under another name, in a copy or in an archive.
//!
//! A fingerprint covers two parts of a file. The head is its first bytes, and the tail is the bytes just
//! before the offset up to which it has been read. The tail tells apart two runs of a program that both
//! start with the same long banner.
//!
//! ```text
//! |-- head: up to 32 KiB --|..............|-- tail: up to 1 KiB --|.... unread ....|
//! 0                                                             offset
//! ```

use std::io;
use std::iter::successors;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::source::file::content::Content;
use crate::source::file::limits::{HEAD_BYTES, TAIL_BYTES};
use crate::source::file::nul_run::blank_out;

/// How some content compares with what was fingerprinted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FingerprintMatch {
    /// It has those bytes, and perhaps more after them.
    Same,
    /// It ends sooner, and matches as far as the hashes can show.
    Shorter,
    Different,
}

impl FingerprintMatch {
    pub fn is_same(self) -> bool {
        self == Self::Same
    }
}

/// A file's first bytes, and the bytes before the offset up to which it was read.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fingerprint {
    /// Taken when the file is first seen, so it may reach past `offset`.
    pub head: HeadFingerprint,
    /// How many bytes have been read.
    pub offset: u64,
    tail_hash: u64,
}

impl Fingerprint {
    /// The fingerprint of a file that starts with `head` and has not been read yet: its offset is 0.
    pub fn of_start(head: &[u8]) -> Self {
        Self { head: HeadFingerprint::of(head), offset: 0, tail_hash: xxh3_64(&[]) }
    }

    /// The fingerprint of content as if it had been read to its end.
    pub fn of_whole(content: &mut Content) -> io::Result<Self> {
        let mut whole = Self::of_start(&content.bytes_at(0, HEAD_BYTES)?);
        whole.skip_to(content.length()?, content)?;
        Ok(whole)
    }

    /// Moves the offset without reading the bytes in between.
    pub fn skip_to(&mut self, offset: u64, content: &mut Content) -> io::Result<()> {
        self.offset = offset;
        self.tail_hash = xxh3_64(&content.bytes_at(self.tail_start(), self.tail_length())?);
        Ok(())
    }

    /// How many bytes the file is known to have had.
    pub fn known_length(&self) -> u64 {
        self.offset.max(self.head.length as u64)
    }

    pub fn compare(&self, content: &mut Content) -> io::Result<FingerprintMatch> {
        self.compare_around(&[], content)
    }

    /// Like [`Self::compare`], whatever the content now has where there were `holes`.
    pub fn compare_around(
        &self,
        holes: &[Range<u64>],
        content: &mut Content,
    ) -> io::Result<FingerprintMatch> {
        let mut bytes_at = |offset, length| -> io::Result<Vec<u8>> {
            let mut bytes = content.bytes_at(offset, length)?;
            blank_out(&mut bytes, offset, holes);
            Ok(bytes)
        };
        let head = self.head.compare(&bytes_at(0, self.head.length)?);
        if head == FingerprintMatch::Different {
            return Ok(FingerprintMatch::Different);
        }
        let tail = self.compare_tail(&bytes_at(self.tail_start(), self.tail_length())?);
        Ok(if tail == FingerprintMatch::Same { head } else { tail })
    }

    /// The offset at which the tail begins.
    pub fn tail_start(&self) -> u64 {
        self.offset - self.tail_length() as u64
    }

    pub fn tail_length(&self) -> usize {
        self.offset.min(TAIL_BYTES as u64) as usize
    }

    /// Compares the tail with the start of `bytes`, which were read from [`Self::tail_start`].
    pub fn compare_tail(&self, bytes: &[u8]) -> FingerprintMatch {
        match bytes.get(..self.tail_length()) {
            None => FingerprintMatch::Shorter,
            Some(tail) if xxh3_64(tail) == self.tail_hash => FingerprintMatch::Same,
            Some(_) => FingerprintMatch::Different,
        }
    }

    /// Moves the offset to the end of `bytes`, which were read from [`Self::tail_start`].
    pub fn advance(&mut self, bytes: &[u8]) {
        self.offset = self.tail_start() + bytes.len() as u64;
        self.tail_hash = xxh3_64(&bytes[bytes.len() - self.tail_length()..]);
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct HeadFingerprint {
    /// How many bytes `hash` covers. It grows with the file, up to [`HEAD_BYTES`].
    length: usize,
    hash: u64,
    /// Short checksums of longer and longer prefixes. They recognise a copy that was made before the file had
    /// reached this length, as copytruncate's is when a write falls between the copy and the truncation.
    prefix_checksums: Vec<[u8; 2]>,
}

impl HeadFingerprint {
    pub fn of(start: &[u8]) -> Self {
        Self {
            length: start.len(),
            hash: xxh3_64(start),
            prefix_checksums: prefix_checksums(start).collect(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.length == 0
    }

    pub fn compare(&self, start: &[u8]) -> FingerprintMatch {
        if let Some(head) = start.get(..self.length) {
            let is_same = xxh3_64(head) == self.hash;
            return if is_same { FingerprintMatch::Same } else { FingerprintMatch::Different };
        }
        let is_prefix =
            prefix_checksums(start).zip(&self.prefix_checksums).all(|(theirs, ours)| theirs == *ours);
        if is_prefix { FingerprintMatch::Shorter } else { FingerprintMatch::Different }
    }

    /// Covers more of a file that has grown. `start` must compare as the same.
    pub fn extend(&mut self, start: &[u8]) {
        if start.len() > self.length {
            *self = Self::of(start);
        }
    }
}

/// One checksum at each of the lengths 8, 16, ... 64, 80, 96, ... 128, 160, ...
/// The step is a quarter of the last power of two, and at least 8. Stored checkpoints depend on these lengths.
fn prefix_checksums(start: &[u8]) -> impl Iterator<Item = [u8; 2]> {
    let ends = successors(Some(8_usize), |end| Some(end + (1 << end.ilog2() >> 2).max(8)));
    ends.take_while(|&end| end <= start.len()).map(|end| (xxh3_64(&start[..end]) as u16).to_le_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_head_matches_longer_content_and_its_own_prefixes() {
        let text: Vec<u8> = (0..2000).flat_map(|n| format!("line {n}\n").into_bytes()).collect();
        let head = HeadFingerprint::of(&text[..9000]);
        assert_eq!(head.compare(&text), FingerprintMatch::Same);
        assert_eq!(head.compare(&text[..5000]), FingerprintMatch::Shorter);
        let mut other = text.clone();
        other[3000] = b'!';
        assert_eq!(head.compare(&other), FingerprintMatch::Different);
        assert_eq!(head.compare(&other[..5000]), FingerprintMatch::Different);
    }
}
