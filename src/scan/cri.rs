//! The header that Kubernetes container runtimes put on each line.

use crate::model::Stream;
use crate::simd;

/// What the start of a line says about CRI: `2026-12-20T10:00:00.5Z stderr F `.
#[derive(Debug, PartialEq, Eq)]
pub enum Cri {
    No,
    Undecided,
    Header { len: usize, time_len: usize, stream: Stream, ends_line: bool },
}

impl Cri {
    /// Room for a torn time in front of a whole header.
    const HEADER_BYTES: usize = 96;

    pub fn read(line: &[u8]) -> Self {
        if !line.first().is_none_or(u8::is_ascii_digit) {
            return Self::No;
        }
        let line = &line[..line.len().min(Self::HEADER_BYTES)];
        match Self::read_fields(line) {
            Self::Undecided if line.len() == Self::HEADER_BYTES => Self::No,
            read => read,
        }
    }

    fn read_fields(line: &[u8]) -> Self {
        // The bytes of a time lie from `+` to `Z`.
        let time_len = simd::find(line, 0, |lanes| lanes.simd_lt(b'+') | lanes.simd_gt(b'Z'));
        let rest = &line[time_len..];
        let (stream, tags) = match rest.split_first_chunk() {
            Some((b" stderr ", tags)) => (Stream::Stderr, tags),
            Some((b" stdout ", tags)) => (Stream::Stdout, tags),
            None if b" stderr".starts_with(rest) || b" stdout".starts_with(rest) => return Self::Undecided,
            _ => return Self::No,
        };
        // Only the first of the tags has a meaning.
        let tags_len = tags.iter().take_while(|&&byte| byte.is_ascii_alphanumeric() || byte == b':').count();
        match tags.split_at(tags_len) {
            _ if time_len < "2026-12-20T10:00:00Z".len() => Self::No,
            (_, []) => Self::Undecided,
            ([tag @ (b'F' | b'P')] | [tag @ (b'F' | b'P'), b':', ..], [end @ (b' ' | b'\r' | b'\n'), ..]) => {
                // The space after the tag may have been trimmed from an empty entry.
                let len = line.len() - tags.len() + tags_len + usize::from(*end == b' ');
                Self::Header { len, time_len, stream, ends_line: *tag == b'F' }
            }
            _ => Self::No,
        }
    }
}
