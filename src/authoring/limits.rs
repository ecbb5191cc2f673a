//! Bounds on what learning keeps of its input.

use crate::limits::MIB;

/// Errors that differ in their fields or codes. Repeats only add to a count, so a log of any length fits.
pub const SAMPLES: usize = 20_000;
/// Their text in all.
pub const SAMPLE_BYTES: usize = 64 * MIB;
/// Levels of an error in which fields are looked for: `errors[].extensions.code` is the deepest real code.
pub const LEARNT_DEPTH: usize = 4;
/// Members of one object that a draft declares. An object with more is a map, whose keys are data.
pub const LEARNT_MEMBERS: usize = 60;
/// Distinct ways to say "success", such as `code: 0`, that a draft can ignore. A real producer has one or two.
pub const SUCCESS_MARKS: usize = 8;
/// Distinct findings that one overlay declares. More is not drift but another contract.
pub const OVERLAY_FINDINGS: usize = 2000;
/// Times that an overlay is tried on its records. Declaring a category can bring out a finding on its subtype,
/// and that one on its code.
pub const OVERLAY_ROUNDS: usize = 6;
/// Names of one kind that coverage remembers for a contract. The largest built-in set has 211.
pub const COVERED_NAMES: usize = 10_000;
