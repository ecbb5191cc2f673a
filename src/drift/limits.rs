//! The limits on drift state, each with its reason.

use std::time::Duration;

use jiff::Timestamp;

/// Record ids in a group: the newest ones, which retention deletes last, and the very first.
pub const EXAMPLES: usize = 3;
/// A group's copy of a finding's message, which may quote any amount of input.
pub const MESSAGE_BYTES: usize = 600;
/// Hours in a group's trend. It is rewritten with each commit that counts into the group, so it stays small.
pub const TREND_HOURS: i64 = 24;
/// Notifications that wait for the slowest receiver: ten changes of state for each group of a full table.
pub const NOTIFICATIONS: u64 = 10_000;
/// Versions in the notification of a new issue, which has rarely been seen in more than one.
pub const NOTIFIED_VERSIONS: usize = 3;
/// Temporary subtypes whose first-seen date is kept. A producer has a handful.
pub const AD_HOC_DATES: usize = 10_000;
/// When that table is full, subtypes that were not seen for this long are evicted.
pub const AD_HOC_ABSENCE: Duration = Duration::from_hours(30 * 24);
/// For this long after a reload, records that were validated against the old contract may still arrive.
/// They must not reopen a group that the reload resolved.
pub const RELOAD_GRACE: Duration = Duration::from_secs(60);
/// The start of 2001. An earlier time comes from a clock that was never set.
pub const EARLIEST_TIME: Timestamp = Timestamp::constant(978_307_200, 0);
