//! The limits that keep the time of redaction linear in its input.

/// The most layers of JSON or percent escapes to decode. Each JSON layer doubles the backslashes, and
/// real logs reach three: a response, in an envelope, in a log record.
pub const ESCAPE_LAYERS: usize = 6;
/// The longest name of a secret, or placeholder such as `<your-token>`. Real ones have under 40 characters.
pub const NAME_BYTES: usize = 64;
/// How far a path, a value or a URL's user part is read to decide whether it is a secret. One that is a
/// secret is then masked to its end.
pub const CONTEXT_BYTES: usize = 256;
/// How far a command's arguments, or a list or an object under a secret's name, are read in plain text.
pub const LIST_BYTES: usize = 2048;
/// How many lines after a secret's name are read as its value. A private key of 8,192 bits has 100.
pub const VALUE_LINES: usize = 200;
/// How deep lists and objects under a secret's name are followed in plain text.
pub const LIST_DEPTH: usize = 3;
/// How many members of an object are searched for the one that names its `value`.
pub const NAMING_MEMBERS: usize = 16;
/// How far a word such as `card` may be from a card number.
pub const CARD_WORD_BYTES: usize = 48;
/// The most fields of one envelope that are reported under each rule. Any further ones are still masked.
pub const LEAKS: usize = 16;
