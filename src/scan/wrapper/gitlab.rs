//! The header that GitLab's runner puts on each line of a job's log.
//!
//! It has a time, the number of a stream, `O` or `E` for stdout or stderr, and then a space for a new line or `+`
//! for more of the last one. These two entries therefore hold the one line `{"ok":false}`:
//!
//! ```text
//! 2026-12-20T10:00:00.000001Z 01E {"ok":
//! 2026-12-20T10:00:00.000002Z 01E+false}
//! ```
//!
//! Any entry may turn out to be a fragment, so a line ends only when the next one of its stream begins.

use super::{HeaderMatch, LineHeader};
use crate::model::Stream;

/// The form of a header. `d` is a digit, `x` a hexadecimal digit, `s` the stream and `m` the mark.
const FORM: &[u8] = b"dddd-dd-ddTdd:dd:dd.ddddddZ xxsm";
const TIME_BYTES: usize = "2026-12-20T10:00:00.000001Z".len();

pub fn read_header(line: &[u8]) -> HeaderMatch {
    // Most lines that start with a time have a word after it, so the last bytes are compared first.
    let is_possible = FORM.iter().zip(line).rev().all(|(&form, &byte)| match form {
        b'd' => byte.is_ascii_digit(),
        b'x' => byte.is_ascii_hexdigit(),
        b's' => matches!(byte, b'O' | b'E'),
        b'm' => matches!(byte, b' ' | b'+'),
        _ => byte == form,
    });
    if !is_possible {
        return HeaderMatch::Absent;
    }
    let Some(&[.., stream, mark]) = line.get(..FORM.len()) else { return HeaderMatch::NeedMore };
    HeaderMatch::Present(LineHeader {
        len: FORM.len(),
        time: 0..TIME_BYTES,
        stream: if stream == b'O' { Stream::Stdout } else { Stream::Stderr },
        ends_line: false,
        ends_previous_line: mark == b' ',
    })
}
