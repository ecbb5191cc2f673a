//! The limits on delivery, each with its reason.

use std::time::Duration;

/// The wait after the first failure. It doubles with each further one.
pub const FIRST_EXPORT_RETRY: Duration = Duration::from_millis(500);
/// The same for an alert receiver. Chats accept about one request a second.
pub const FIRST_ALERT_RETRY: Duration = Duration::from_secs(1);
/// The longest wait between attempts, and so the longest that errd takes to see that an outage is over.
pub const LONGEST_RETRY: Duration = Duration::from_secs(30);
/// The wait between attempts at shutdown, whose deadline is only a few seconds.
pub const DRAIN_RETRY: Duration = Duration::from_millis(500);
/// The longest `Retry-After` that is honoured, so that a wrong one cannot stop an export for days.
pub const LONGEST_EXPORT_RETRY_AFTER: Duration = Duration::from_mins(10);
/// The same for an alert receiver.
pub const LONGEST_ALERT_RETRY_AFTER: Duration = Duration::from_hours(1);
/// How long the first record after an idle period waits for others, because errors come in bursts.
pub const LINGER: Duration = Duration::from_millis(500);
/// How often the number of unsent records is updated in the status.
pub const BACKLOG_REFRESH: Duration = Duration::from_millis(200);
