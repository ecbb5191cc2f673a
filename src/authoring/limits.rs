//! Limits on how much of their input the authoring tools keep.

use crate::limits::MIB;

/// Errors that differ in their fields or codes. Repeats only add to a count, so a log of any length fits.
pub const SAMPLES: usize = 20_000;
/// The total size of those samples.
pub const SAMPLE_BYTES: usize = 64 * MIB;
/// Levels of an error in which fields are looked for: `errors[].extensions.code` is the deepest real code.
pub const LEARNT_DEPTH: usize = 4;
/// Members of one object that a draft declares. An object with more is a map, whose keys are data.
pub const LEARNT_MEMBERS: usize = 60;
/// Distinct success markers, such as `code: 0`, that a draft can ignore. A real producer has one or two.
pub const SUCCESS_MARKERS: usize = 8;
/// Distinct findings that one overlay declares. An input with more needs a contract of its own.
pub const OVERLAY_FINDINGS: usize = 2000;
/// How many times an overlay is tried on its records. Declaring a category can reveal a finding on the
/// subtype, and declaring that can reveal one on the code.
pub const OVERLAY_ROUNDS: usize = 6;
/// Names of one kind that coverage remembers for a contract. The largest built-in set has 211.
pub const COVERED_NAMES: usize = 10_000;
