//! The scanner's limits, each with its reason.

use crate::limits::{ENVELOPE_BYTES, KIB, MIB};

/// The longest line of text. A longer one is still searched for objects, and is counted as oversize if it has none.
pub const LINE_BYTES: usize = ENVELOPE_BYTES;
/// The longest head of a line. A prefix must end within it; `kubectl logs --prefix --timestamps` stays under 400.
pub const HEAD_BYTES: usize = 512;
/// The most pairs of braces in one prefix, such as `logcli`'s `{app="sync"}`. Real prefixes have one or two.
pub const LABEL_GROUPS: usize = 4;
/// The most unfinished objects in one stream, which is one for each interleaved writer. Past this, the one that
/// has waited longest is abandoned.
pub const OPEN_OBJECTS: usize = 128;
/// The most braces to remember that ended a line and were followed by other text. Most of them are stray, and
/// every new line must be compared with each.
pub const LIKELY_STRAY_BRACES: usize = 32;
/// The most lines of other text in a row between two lines of one object, when no prefix separates them.
pub const INTERRUPTING_LINES: u32 = 100;
/// How many times text is taken out of quoting that is not JSON's, such as a Python string inside a CSV cell.
pub const QUOTING_LAYERS: usize = 3;
/// The most lines in a row between the lines of a Node stack trace: the rest of its message, or other writers'.
pub const STACK_TRACE_GAP_LINES: u32 = 8;
/// The input after which a stack trace's head is forgotten, at the end of a window. Until then there is no fast path.
pub const STACK_TRACE_BYTES: u64 = 64 * KIB as u64;
/// The most input that may pass while one object is unfinished. The largest envelope, indented and wrapped line
/// by line, takes about half of it.
///
/// A restart reads up to twice this much again. An object in a shipper's records may wait this long, and its
/// replay must start at any other object that was unfinished when it began, which may have waited as long.
pub const REPLAY_BYTES: u64 = 8 * MIB as u64;
/// How often `REPLAY_BYTES` is checked. It is less than `LINE_BYTES`, so the fast path never meets an oversize line.
pub const WINDOW_BYTES: usize = 256 * KIB;
/// This many NULs in a row are a hole that a crash has left in the file. Fewer are only dropped.
pub const HOLE_BYTES: usize = 16;
/// The largest buffer that is kept for reuse between reads. Thousands of files may be tailed at once.
pub const IDLE_BUFFER_BYTES: usize = 4 * KIB;
/// The most writers in a log shipper's records that are each in the middle of an object. Past this, the one that
/// began first is abandoned.
pub const JOINED_WRITERS: usize = 1024;
/// How many times a shipper's record may be the text of another's. Real logs have one: a store's record around a
/// shipper's, or a shipper's around a container runtime's.
pub const NESTED_RECORDS: usize = 2;
/// The largest item or member of an export that is parsed whole. It is parsed between two brackets, and measured
/// one byte late.
pub const EXPORT_ELEMENT_BYTES: usize = ENVELOPE_BYTES - 3;
/// How deep in a large export its records may be. OTLP's are 6 levels down. Each level may read 1 MiB again.
pub const EXPORT_LEVELS: usize = 16;
/// The longest first line that is taken for the header of a CSV export. Splunk's, with every field, takes 1 KiB.
pub const CSV_HEADER_BYTES: usize = 4 * KIB;
/// The longest row of a CSV export that is made a record. With JSON's escapes, it is still within `LINE_BYTES`.
pub const CSV_ROW_BYTES: usize = 64 * KIB;
/// The most columns of a table of results. Each is stored in the checkpoint while a large table is read.
pub const TABLE_COLUMNS: usize = 256;
/// The largest OTLP resource that is copied to each of its errors, as its attributes are written. Real ones have 2 KiB.
pub const RESOURCE_BYTES: usize = 16 * KIB;
/// How far before a result its earlier lines are looked for. Other streams' and writers' lines count too.
pub const LOOK_BACK_BYTES: usize = 128 * KIB;
/// How much of one such line is remembered. Docker's longest entry has 16 KiB of text, before it is escaped.
pub const REMEMBERED_LINE_BYTES: usize = 64 * KIB;
