//! Wrappers that put a header before each piece of text.

use std::ops::{Range, RangeInclusive};

use super::Framing;
use crate::model::Stream;

/// One row of the table of wrappers.
#[derive(Debug)]
pub struct HeaderWrapper {
    /// The `framing` setting that selects this wrapper alone, if there is one.
    pub forced_by: Option<Framing>,
    /// The bytes that a header can start with. `read` is called only for such lines.
    pub first_byte: RangeInclusive<u8>,
    /// Looks for the header at the start of its argument, which may be only a part of a line, or may run on
    /// past the line's end. It must decide within a fixed number of bytes, since the line is buffered until
    /// then, and more bytes must never change a decision.
    pub read: fn(&[u8]) -> HeaderMatch,
}

/// Whether a line starts with a header.
#[derive(Debug, PartialEq, Eq)]
pub enum HeaderMatch {
    Absent,
    /// The bytes so far could be the start of a header.
    NeedMore,
    Present(LineHeader),
}

/// What a header says about the text after it.
#[derive(Debug, PartialEq, Eq)]
pub struct LineHeader {
    /// The header's length, which is also where the text starts.
    pub len: usize,
    /// Where in the header its RFC 3339 time is.
    pub time: Range<usize>,
    pub stream: Stream,
    /// False for a fragment: the program's line goes on in the next entry of the same stream.
    pub ends_line: bool,
    /// The entry starts a new line of its stream. A wrapper that marks the second part of a line, and not the
    /// first, shows only in this way that the last line has ended.
    pub ends_previous_line: bool,
}
