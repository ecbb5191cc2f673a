//! Bounds that keep redaction linear in its input.

/// Layers of JSON or percent escapes that are looked behind. Each JSON layer doubles the backslashes, and
/// real logs reach three: a response, in an envelope, in a log record.
pub const ESCAPE_LAYERS: usize = 6;
/// A secret's name, or a placeholder such as `<your-token>`. Real ones have under 40 characters.
pub const NAME_BYTES: usize = 64;
/// How far a path, a password in prose or a URL's user part is followed from the word that gave it away.
pub const REACH_BYTES: usize = 256;
/// Fields of one envelope that are reported as leaks. Every one is masked.
pub const LEAKS: usize = 16;
