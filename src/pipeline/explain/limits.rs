//! Limits on explaining. What is past them is still counted.

/// Explanations with one reason. This keeps thousands of plain error lines from hiding one near miss.
pub const PER_REASON: usize = 50;
/// Explanations of one kind, such as objects with the same keys.
pub const PER_KIND: usize = 5;
/// Samples of ordinary input, which are shown only if there is nothing else to explain.
pub const ORDINARY_SAMPLES: usize = 3;
/// How much of an object or a line an explanation shows.
pub const EXCERPT_BYTES: usize = 200;
/// How much of one value or path it quotes.
pub const QUOTE_BYTES: usize = 60;
/// How many of an object's members are compared with the names in each contract.
pub const COMPARED_MEMBERS: usize = 64;
