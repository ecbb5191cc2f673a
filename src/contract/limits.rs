//! Limits on contract files, and on what validation keeps of one envelope.

use crate::limits::MIB;

/// The size of one contract file. The largest built-in one is under 20 KB, so a file over this limit is
/// probably a log that was passed by accident.
pub const FILE_BYTES: u64 = 4 * MIB as u64;
/// Diagnostics reported at once. A file with more is not a contract, and the first ones make that clear.
pub const DIAGNOSTICS: usize = 200;
/// Findings of one rule on one record. Only an envelope with many undeclared keys reaches this.
pub const FINDINGS_PER_RULE: usize = 16;
/// Input quoted in a finding's message. The whole value is in the envelope.
pub const QUOTE_BYTES: usize = 80;
/// Request ids on one record. Real envelopes have at most three.
pub const REQUEST_IDS: usize = 8;
/// One request id. The longest real ones, W3C trace parents, have 55 characters.
pub const REQUEST_ID_BYTES: usize = 256;
/// `key=value` pairs read from one line of text. Real lines have about ten.
pub const LOGFMT_PAIRS: usize = 64;
/// How far a `nearby` pattern may reach. A dump of response headers has about thirty lines.
pub const NEARBY_LINES: u64 = 100;
/// The shortest phrase of a distinctive text shape. The scanner's search cannot find a shorter one.
pub const PHRASE_BYTES: usize = 5;
