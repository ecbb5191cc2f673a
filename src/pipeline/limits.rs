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
/// The size of one matcher's cache, which is a few thousand entries. A full cache is cleared.
pub const MATCH_CACHE_BYTES: usize = 2 * 1024 * 1024;
/// How many matchers get a cache of that size. The first ones are those of the configured sources.
pub const LARGE_MATCH_CACHES: usize = 4;
/// The size of the others' caches. A client can make a matcher by naming contracts in a request.
pub const SMALL_MATCH_CACHE_BYTES: usize = 128 * 1024;
/// Lines from an error to the end of its log entry. A Java stack trace with its causes has a few hundred.
pub const ENTRY_LINES: u64 = 1000;
/// Lines that are blank or inside an object, between two lines of one log entry.
pub const ENTRY_GAP_LINES: u64 = 60;
/// Errors that one log entry holds back. A traceback shows one or two, a few times each.
pub const ENTRY_ERRORS: usize = 64;
/// Writers in a log shipper's records that each have a log entry open. A further one's errors are not merged.
pub const HELD_WRITERS: usize = 64;
/// Other writers' records, or lines of the file, between two lines of one log entry. Until that many have passed,
/// every record is parsed. A shipper forwards a traceback in one piece, so real gaps are far shorter.
pub const WRITER_GAP_RECORDS: u64 = 500;
/// The size up to which nearby lines are added to an error that is text.
pub const ENTRY_TEXT_BYTES: usize = 64 * 1024;
/// How long a live source waits for more lines of an error. A program writes them within microseconds. A record
/// must be visible within a second, of which the poll of a busy file can take half.
pub const LATER_LINE_WAIT: std::time::Duration = std::time::Duration::from_millis(200);
