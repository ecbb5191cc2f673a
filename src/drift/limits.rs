//! The bounds on drift state, each with its reason.

use std::time::Duration;

/// Record ids in a group: the newest ones, which retention takes last, and the very first.
pub const EXAMPLES: usize = 3;
/// A group's copy of a finding's message, which may quote any amount of input.
pub const MESSAGE_BYTES: usize = 600;
/// Hours in a group's trend. A group is rewritten with each commit that counts into it, so it stays small.
pub const TREND_HOURS: i64 = 24;
/// Notices that wait for the slowest receiver: ten changes of state for each group of a full table.
pub const NOTICES: u64 = 10_000;
/// Temporary subtypes whose first-seen date is kept. A producer has a handful.
pub const AD_HOC_DATES: usize = 10_000;
/// When that table is full, the dates of subtypes that were not seen for this long make room.
pub const AD_HOC_ABSENCE: Duration = Duration::from_hours(30 * 24);
/// How long after a reload records that were checked under the old contract may still be on their way.
pub const RELOAD_GRACE: Duration = Duration::from_secs(60);
