//! The limits that keep the time of redaction linear in its input.

/// The most layers of JSON or percent escapes to decode. Each JSON layer doubles the backslashes, and
/// real logs reach three: a response, in an envelope, in a log record.
pub const ESCAPE_LAYERS: usize = 6;
/// The longest name of a secret, or placeholder such as `<your-token>`. Real ones have under 40 characters.
pub const NAME_BYTES: usize = 64;
/// How far a path, a password in prose or a URL's user part is read from the keyword that led to it.
pub const CONTEXT_BYTES: usize = 256;
/// The most fields of one envelope that are reported as leaks. Any further ones are still masked.
pub const LEAKS: usize = 16;
