//! Limits on what is kept of an envelope's surroundings.

/// Tags of one source. Each is compared with every member of a log record that has an error.
pub const TAGS: usize = 32;
/// A key of a log record that may give context. It has room for the separators that a tag's name may leave out.
pub const KEY_BYTES: usize = 2 * crate::limits::TAG_KEY_BYTES;
/// A version, a route or a tag's value. These are labels to count by, and the longest real ones are routes.
pub const VALUE_BYTES: usize = 256;
/// Combinations of version, route and tags that one stream remembers. A full cache is cleared.
pub const CACHED_ORIGINS: usize = 64;
