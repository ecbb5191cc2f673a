//! Limits on finding envelopes, and on caching the results.

/// Layers of JSON inside JSON strings that are searched for an envelope. Each is read once more, and real
/// logs have at most three: a runtime's record, an application's, and a tool's output.
pub const ESCAPED_LAYERS: usize = 4;
/// How many of a log record's envelopes a new one is compared with, to drop duplicates. A real record repeats
/// one or two.
pub const REPEATED_ENVELOPES: usize = 16;
/// Matchers that an engine keeps, one for each distinct list of bound contracts. Beyond this, a matcher is
/// built each time it is needed.
pub const CACHED_MATCHERS: usize = 64;
/// One text field of a record's origin, such as a path or a command's name.
pub const ORIGIN_BYTES: usize = 4096;
/// Findings kept from a record that another errd process made. A real record has far fewer.
pub const RECHECKED_FINDINGS: usize = 64;
/// The message of such a finding.
pub const RECHECKED_MESSAGE_BYTES: usize = 1024;
/// The largest object whose result is cached. Larger ones are mostly stack traces, and are validated each
/// time.
pub const CACHED_OBJECT_BYTES: usize = 8192;
/// The size of one matcher's cache, which is a few hundred entries. A full cache is cleared.
pub const MATCH_CACHE_BYTES: usize = 256 * 1024;
