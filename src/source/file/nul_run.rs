//! Finds holes: runs of NULs in a plain file, in place of text that may still arrive.
//!
//! On NFS a file can grow before its data is there, and a program may also reserve space before it writes.
//! A crash leaves such runs too, and those are never filled.

use std::io;
use std::ops::Range;

use super::content::Content;
use super::limits;

/// The first hole in `bytes[from..]`, as a range of `bytes`. `offset` is where `bytes` is in its file.
///
/// A run that reaches the end of `bytes` counts however short it is, since it may go on. With `0` for a NUL:
///
/// ```text
/// one0two           no hole: a stray NUL
/// one000000two      a hole
/// one0              a hole
/// o0n0e0            no hole: UTF-16
/// o0n0e000000       a hole, after the NUL that belongs to the `e`
/// ```
pub fn first_hole(bytes: &[u8], from: usize, offset: u64) -> Option<Range<usize>> {
    // Nearly every chunk has no NUL at all, and this is the fastest way to learn that.
    let first_nul = from + memchr::memchr(0, &bytes[from..])?;
    let mut start = match memchr::memmem::find(&bytes[first_nul..], &[0; limits::HOLE_MIN_BYTES]) {
        Some(index) => first_nul + index,
        None => bytes.len() - bytes[from..].iter().rev().take_while(|&&byte| byte == 0).count(),
    };
    let end = start + leading_nuls(&bytes[start..]);
    let is_at_odd_offset = (offset + start as u64) % 2 == 1;
    if start < end && is_at_odd_offset && looks_like_utf16(&bytes[..start]) {
        start += 1;
    }
    (start < end).then_some(start..end)
}

/// Whether the last bytes have a NUL between two other bytes, as ASCII characters have in UTF-16.
fn looks_like_utf16(bytes: &[u8]) -> bool {
    let recent = &bytes[bytes.len().saturating_sub(limits::TAIL_BYTES)..];
    recent.windows(3).filter(|window| matches!(window, [1..=255, 0, 1..=255])).nth(1).is_some()
}

pub fn leading_nuls(bytes: &[u8]) -> usize {
    bytes.iter().take_while(|&&byte| byte == 0).count()
}

/// The offset of the first byte in `range` that is not NUL.
pub fn find_text(content: &mut Content, range: Range<u64>) -> io::Result<Option<u64>> {
    for start in range.clone().step_by(limits::CHUNK_BYTES) {
        let bytes = content.bytes_at(start, (range.end - start).min(limits::CHUNK_BYTES as u64) as usize)?;
        let nuls = leading_nuls(&bytes);
        if nuls < bytes.len() {
            return Ok(Some(start + nuls as u64));
        }
    }
    Ok(None)
}

/// Puts NULs back where `holes` were, in bytes that were read from `offset`. Hashes are taken of the bytes as
/// errd first read them, so they still match after a hole is filled.
pub fn blank_out(bytes: &mut [u8], offset: u64, holes: &[Range<u64>]) {
    let end = offset + bytes.len() as u64;
    for hole in holes.iter().filter(|hole| hole.start < end && hole.end > offset) {
        let first = hole.start.max(offset) - offset;
        let last = hole.end.min(end) - offset;
        bytes[first as usize..last as usize].fill(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stray_nuls_and_utf16_are_not_holes() {
        for (text, hole) in [
            ("one", None),
            ("one0two", None),
            ("one000000two", Some(3..9)),
            ("one0", Some(3..4)),
            ("o0n0e0", None),
            ("o0n0e000000", Some(6..11)),
            ("0o0n0e00000", Some(6..11)),
        ] {
            assert_eq!(first_hole(text.replace('0', "\0").as_bytes(), 0, 0), hole, "{text}");
        }
    }
}
