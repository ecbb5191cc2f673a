//! The header that Kubernetes container runtimes put on each line.
//!
//! It has a time, a stream and a list of tags. The tag `P` marks a fragment, and `F` the end of a line. These
//! two entries therefore hold the one line `{"ok":false}`:
//!
//! ```text
//! 2026-12-20T10:00:00.5Z stderr P {"ok":
//! 2026-12-20T10:00:00.5Z stderr F false}
//! ```

use super::{HeaderMatch, LineHeader};
use crate::model::Stream;
use crate::simd;

/// The longest header that is recognised. After a crash, a torn time may come right before a whole header,
/// so there is room for two times.
const HEADER_BYTES: usize = 96;

const SHORTEST_TIME: usize = "2026-12-20T10:00:00Z".len();

pub fn read_header(line: &[u8]) -> HeaderMatch {
    let line = &line[..line.len().min(HEADER_BYTES)];
    let need_more = || if line.len() == HEADER_BYTES { HeaderMatch::Absent } else { HeaderMatch::NeedMore };

    // In ASCII, every byte of an RFC 3339 time lies between `+` and `Z`.
    let time_len = simd::find(line, 0, |lanes| lanes.simd_lt(b'+') | lanes.simd_gt(b'Z'));
    let after_time = &line[time_len..];
    let (stream, after_stream) = match after_time.split_first_chunk() {
        Some((b" stderr ", rest)) => (Stream::Stderr, rest),
        Some((b" stdout ", rest)) => (Stream::Stdout, rest),
        None if b" stderr".starts_with(after_time) || b" stdout".starts_with(after_time) => {
            return need_more();
        }
        _ => return HeaderMatch::Absent,
    };
    if time_len < SHORTEST_TIME {
        return HeaderMatch::Absent;
    }

    let tags_len =
        after_stream.iter().take_while(|&&byte| byte.is_ascii_alphanumeric() || byte == b':').count();
    let (tags, after_tags) = after_stream.split_at(tags_len);
    let space_len = match after_tags.first() {
        None => return need_more(),
        Some(b' ') => 1,
        // The space after the tags may have been trimmed from an empty entry.
        Some(b'\r' | b'\n') => 0,
        Some(_) => return HeaderMatch::Absent,
    };
    // Tags are separated by colons, and only the first has a meaning.
    let ends_line = match tags {
        [b'F'] | [b'F', b':', ..] => true,
        [b'P'] | [b'P', b':', ..] => false,
        _ => return HeaderMatch::Absent,
    };
    let len = line.len() - after_tags.len() + space_len;
    HeaderMatch::Present(LineHeader { len, time: 0..time_len, stream, ends_line, ends_previous_line: false })
}
