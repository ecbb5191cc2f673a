//! Bounds on finding envelopes.

/// Layers of JSON inside JSON strings that are searched for an envelope. Each is read once more, and real
/// logs have at most three: a runtime's record, an application's, and a tool's output.
pub const ESCAPED_LAYERS: usize = 4;
/// Envelopes of one log record with which a later field's are compared. A real record repeats one or two.
pub const REPEATED_ENVELOPES: usize = 16;
/// Distinct lists of bound contracts that are kept ready. Past it, a new list is prepared each time.
pub const CACHED_BINDINGS: usize = 64;
/// One piece of what a source knows, such as a path or a command's name.
pub const ORIGIN_BYTES: usize = 4096;
/// Findings on a record that another errd made. The engine's own limits keep a real one far below.
pub const HANDED_OVER_FINDINGS: usize = 64;
/// The message of such a finding.
pub const HANDED_OVER_MESSAGE_BYTES: usize = 1024;
/// Objects whose forms are remembered. Larger ones are mostly stack traces, and are judged each time.
pub const PRECEDENT_OBJECT_BYTES: usize = 8192;
/// What one binding remembers of them, which is some hundreds of forms. Past it, it starts afresh.
pub const PRECEDENTS_BYTES: usize = 256 * 1024;
