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
/// Distinct findings that one overlay declares. An input with more needs a contract of its own.
pub const OVERLAY_FINDINGS: usize = 2000;
/// How many times an overlay is tried on its records. Declaring a category can reveal a finding on the
/// subtype, and declaring that can reveal one on the code.
pub const OVERLAY_ROUNDS: usize = 6;
/// Names of one kind that coverage remembers for a contract. The largest built-in set has 211.
pub const COVERED_NAMES: usize = 10_000;
/// Forms of error in one log that each get a shape. A real producer has two or three.
pub const LEARNT_FORMS: usize = 32;
/// Objects with distinct keys that are not errors, which a draft is made not to match.
pub const OTHER_OBJECTS: usize = 200;
/// The size of one such object. Larger ones are passed over, so that all of them take little memory.
pub const OTHER_OBJECT_BYTES: usize = MIB / 4;
/// Stored records that `learn` reads, newest first.
pub const LEARNT_RECORDS: usize = 50_000;

/// An imported document and the files that it refers to, together. GitHub's has 13 MB.
pub const SPEC_BYTES: u64 = 64 * MIB as u64;
/// Levels of nesting in one file. It is also the limit of the JSON parser.
pub const SPEC_DEPTH: usize = 128;
/// Values and keys in one YAML file. A file of `SPEC_BYTES` has about three million.
pub const YAML_NODES: usize = 5_000_000;
/// Values and keys that all the aliases of one YAML file stand for. Ten lines can stand for billions.
pub const YAML_ALIASED_NODES: usize = 1_000_000;
/// Levels of `$ref`, `allOf`, `oneOf` and `anyOf` that describe one value.
pub const SCHEMA_DEPTH: usize = 256;
/// Schemas and members that one import reads, repeats included.
pub const SCHEMA_STEPS: usize = 1_000_000;
/// Error objects of all responses, before the alike ones are merged. GitHub's document has a few hundred.
pub const IMPORTED_FORMS: usize = 50_000;
/// Shapes of an imported contract. An envelope is compared with each.
pub const IMPORTED_SHAPES: usize = 500;
/// Fields of an imported shape. An error may include a whole resource, whose deeper objects stay free-form.
pub const IMPORTED_FIELDS: usize = 300;
/// Levels of objects and arrays in which an imported shape declares fields.
pub const IMPORTED_DEPTH: usize = 8;
/// Shapes of an imported contract that get an example.
pub const IMPORTED_EXAMPLES: usize = 8;
