//! Limits on what is kept of an envelope's surroundings.

/// Tags of one source. Each is compared with every member of a log record that has an error.
pub const TAGS: usize = 32;
/// A key of a log record that may give context. It has room for the separators that a tag's name may leave out.
pub const KEY_BYTES: usize = 2 * crate::limits::TAG_KEY_BYTES;
/// A version, a route or a tag's value. These are labels to count by, and the longest real ones are routes.
pub const VALUE_BYTES: usize = 256;
/// Combinations of version, route and tags that one stream remembers. A full cache is cleared.
pub const CACHED_ORIGINS: usize = 64;
/// Lines before an error that a source may keep.
pub const LINES_BEFORE: usize = 100;
/// One of those lines, and all of them together. They are stored with each record, which is otherwise about 500 bytes.
pub const BEFORE_LINE_BYTES: usize = 1024;
pub const BEFORE_BYTES: usize = 8 * 1024;
/// Older lines that are redacted together with the kept ones, because they may show that one of those is a secret.
/// The name of a YAML block is as many lines back as its value is long.
pub const LINES_FOR_REDACTION: usize = 32;
