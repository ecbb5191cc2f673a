//! Hashes by which a file's bytes are known again under another name, in a copy or in an archive.

use std::io;
use std::iter::successors;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::content::Content;
use super::limits::{HEAD_BYTES, TAIL_BYTES};

/// How some content compares with what was fingerprinted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FingerprintMatch {
    /// It has those bytes, and perhaps more after them.
    Same,
    /// It ends sooner, and agrees as far as can be told.
    Shorter,
    Different,
}

/// A file's first bytes, and the bytes before the offset up to which it was read.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fingerprint {
    /// Taken when the file is first seen, so it may reach past `offset`.
    pub head: HeadFingerprint,
    pub offset: u64,
    tail: u64,
}

impl Fingerprint {
    /// Of content that is yet to be read.
    pub fn of_start(content: &mut Content) -> io::Result<Self> {
        let head = HeadFingerprint::of(&content.bytes_at(0, HEAD_BYTES)?);
        Ok(Self { head, offset: 0, tail: xxh3_64(&[]) })
    }

    pub fn of_whole(content: &mut Content) -> io::Result<Self> {
        let mut whole = Self::of_start(content)?;
        whole.offset = content.length()?;
        whole.tail = xxh3_64(&content.bytes_at(whole.tail_start(), whole.tail_length())?);
        Ok(whole)
    }

    /// How many bytes the file is known to have had.
    pub fn extent(&self) -> u64 {
        self.offset.max(self.head.length as u64)
    }

    pub fn compare(&self, content: &mut Content) -> io::Result<FingerprintMatch> {
        match self.head.compare(&content.bytes_at(0, self.head.length)?) {
            FingerprintMatch::Different => Ok(FingerprintMatch::Different),
            head => match self.compare_tail(&content.bytes_at(self.tail_start(), self.tail_length())?) {
                FingerprintMatch::Same => Ok(head),
                tail => Ok(tail),
            },
        }
    }

    /// Where a read must start to bring the tail along with what follows it.
    pub fn tail_start(&self) -> u64 {
        self.offset - self.tail_length() as u64
    }

    pub fn tail_length(&self) -> usize {
        self.offset.min(TAIL_BYTES as u64) as usize
    }

    /// `bytes` were read from [`Self::tail_start`].
    pub fn compare_tail(&self, bytes: &[u8]) -> FingerprintMatch {
        match bytes.get(..self.tail_length()) {
            None => FingerprintMatch::Shorter,
            Some(tail) if xxh3_64(tail) == self.tail => FingerprintMatch::Same,
            Some(_) => FingerprintMatch::Different,
        }
    }

    /// Moves the offset to the end of `bytes`, which were read from [`Self::tail_start`].
    pub fn advance(&mut self, bytes: &[u8]) {
        self.offset = self.tail_start() + bytes.len() as u64;
        self.tail = xxh3_64(&bytes[bytes.len() - self.tail_length()..]);
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct HeadFingerprint {
    length: usize,
    hash: u64,
    /// Short checksums of ever longer prefixes. They recognise a copy that was made before the file had
    /// reached this length, as copytruncate's is when a write falls between the copy and the truncation.
    rungs: Vec<[u8; 2]>,
}

impl HeadFingerprint {
    pub fn of(start: &[u8]) -> Self {
        Self { length: start.len(), hash: xxh3_64(start), rungs: rungs(start).collect() }
    }

    pub fn is_empty(&self) -> bool {
        self.length == 0
    }

    pub fn compare(&self, start: &[u8]) -> FingerprintMatch {
        match start.get(..self.length) {
            Some(head) if xxh3_64(head) == self.hash => FingerprintMatch::Same,
            None if rungs(start).zip(&self.rungs).all(|(theirs, ours)| theirs == *ours) => {
                FingerprintMatch::Shorter
            }
            _ => FingerprintMatch::Different,
        }
    }

    /// Covers more of a file that has grown. `start` must compare as the same.
    pub fn extend(&mut self, start: &[u8]) {
        if start.len() > self.length {
            *self = Self::of(start);
        }
    }
}

/// One checksum at each of the lengths 8, 16, ... 64, 80, 96, ...: four to each doubling.
fn rungs(start: &[u8]) -> impl Iterator<Item = [u8; 2]> {
    let ends = successors(Some(8_usize), |end| Some(end + (1 << end.ilog2() >> 2).max(8)));
    ends.take_while(|&end| end <= start.len()).map(|end| (xxh3_64(&start[..end]) as u16).to_le_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_head_knows_its_extensions_and_its_prefixes() {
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
