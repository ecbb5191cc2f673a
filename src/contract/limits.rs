//! Bounds on contract files, and on what one envelope can make the engine keep.

use crate::limits::MIB;

/// One contract file. The largest built-in one has 20 KB; a file past this is a log named by mistake.
pub const FILE_BYTES: u64 = 4 * MIB as u64;
/// Mistakes reported at once. A file with more is not a contract, and its first ones show that.
pub const MISTAKES: usize = 200;
/// Findings of one rule on one record. It takes endlessly new keys to reach it.
pub const FINDINGS_PER_RULE: usize = 16;
/// Input quoted in a finding's message. The whole value is in the envelope.
pub const QUOTE_BYTES: usize = 80;
/// Request ids on one record. Real envelopes have at most three.
pub const REQUEST_IDS: usize = 8;
/// One request id. The longest real ones, W3C trace parents, have 55 characters.
pub const REQUEST_ID_BYTES: usize = 256;
/// `key=value` pairs read from one line of text. Real lines have about ten.
pub const LOGFMT_PAIRS: usize = 64;
