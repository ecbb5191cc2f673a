//! The scanner's bounds, each with its reason.

use crate::limits::{ENVELOPE_BYTES, KIB, MIB};

/// A line of text. A longer one is still searched for objects, and is counted as oversize if it has none.
pub const LINE_BYTES: usize = ENVELOPE_BYTES;
/// The start of a line, in which its prefix must end. `kubectl logs --prefix --timestamps` stays under 400.
pub const HEAD_BYTES: usize = 512;
/// Unfinished objects in one stream: one for each writer whose lines are interleaved. The oldest is given up.
pub const OPEN_OBJECTS: usize = 128;
/// Braces that ended a line and were followed by other text. Most are stray, and each slows every line.
pub const DOUBTFUL_BRACES: usize = 32;
/// Lines of other text in a row between two lines of one object, when no prefix tells them apart.
pub const FOREIGN_LINES: u32 = 100;
/// Input that may pass while one object is unfinished, which bounds what a restart reads again.
/// The largest envelope, indented and wrapped line by line, takes about half of it.
pub const REPLAY_BYTES: u64 = 8 * MIB as u64;
/// How often `REPLAY_BYTES` is checked. Below `LINE_BYTES`, so that no skimmed line is oversize.
pub const WINDOW_BYTES: usize = 256 * KIB;
/// NULs in a row that mean a hole left by a crash, and not a stray byte.
pub const HOLE_BYTES: usize = 16;
/// A buffer that is kept for reuse between reads. Thousands of files may be followed at once.
pub const IDLE_BUFFER_BYTES: usize = 4 * KIB;
