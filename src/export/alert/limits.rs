//! The limits on alerts, each with its reason. The waits between retries are in `delivery::limits`.

use std::time::Duration;

use crate::limits::{KIB, MIB};

// Rates

/// How often a busy store is checked for new notifications.
pub const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// How long a new notification waits for others, so that a burst becomes one digest.
pub const LINGER: Duration = Duration::from_millis(800);
/// Up to this many waiting notifications get a message each. More than that share a digest.
pub const SEPARATE_NOTIFICATIONS: usize = 3;
/// Messages that a chat or a webhook may get in a row. After that it gets one each `MESSAGE_INTERVAL`.
pub const MESSAGE_BURST: u32 = 10;
pub const MESSAGE_INTERVAL: Duration = Duration::from_secs(10);
/// The least time between two requests to a chat. Slack allows one a second, and Feishu a hundred a minute.
pub const CHAT_REQUEST_GAP: Duration = Duration::from_secs(1);

// Failures

pub const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
/// The wait before a failed read of the store is repeated.
pub const STORE_RETRY: Duration = Duration::from_secs(1);
/// Attempts at a message that gets status 500, which take about a quarter of an hour. They are limited
/// because the message itself may be the cause.
pub const SERVER_ERROR_ATTEMPTS: u32 = 40;
/// Attempts at a message that gets a Feishu code which may or may not mean a rate limit.
pub const AMBIGUOUS_ERROR_ATTEMPTS: u32 = 3;
/// How often alerts that a receiver refused are sent again.
pub const REFUSED_RETRY_INTERVAL: Duration = Duration::from_mins(5);
/// Ranges of undelivered notifications in a cursor. At the limit, the last range is extended instead, which
/// may repeat an alert but loses none.
pub const UNDELIVERED_RANGES: usize = 32;

// Alertmanager

/// How often firing alerts are sent again, so that an Alertmanager that restarted gets them back.
/// Prometheus uses the same interval.
pub const REFRESH_INTERVAL: Duration = Duration::from_mins(1);
/// How long after its group's quiet period an alert expires: four refreshes, as in Prometheus.
pub const EXPIRY_MARGIN: Duration = Duration::from_mins(4);
/// How far before Alertmanager's present an alert's end is put. Its time is known only from a `Date` header,
/// which a proxy with a slightly different clock may have written.
pub const END_MARGIN: Duration = Duration::from_secs(30);
/// If the two clocks differ by more than this, every time is translated to Alertmanager's clock. A smaller
/// difference fits within `EXPIRY_MARGIN`.
pub const CLOCK_TOLERANCE: Duration = Duration::from_mins(1);

// New issues

/// How often a busy store is checked for new issues. Their first few records then share a notification.
pub const ISSUE_CHECK_INTERVAL: Duration = Duration::from_secs(2);
/// Issues that errd remembers. A service has tens or hundreds, and this many take about 1 MB of memory.
pub const KNOWN_ISSUES: usize = 10_000;
/// When that table is full, issues that were not seen for this long make room.
pub const KNOWN_ISSUE_ABSENCE: Duration = Duration::from_hours(30 * 24);
/// How far a known issue's date may lag. Keeping it exact would cost a write for each check.
pub const KNOWN_ISSUE_PRECISION: Duration = Duration::from_hours(24);
/// A record may be dated this long before errd began to watch, and still be a new issue's first.
pub const PRODUCER_CLOCK_MARGIN: Duration = Duration::from_mins(1);
/// How long a new issue's alert lasts in Alertmanager. It is longer than any usual `group_interval`, and
/// shorter than the usual `repeat_interval`, so that it notifies once.
pub const ISSUE_ALERT_LIFE: Duration = Duration::from_hours(1);

// Sizes

/// Notifications read from the store at a time, and so the most in one chat digest.
pub const NOTIFICATIONS_PER_READ: u64 = 1000;
/// Alerts in one request, which then stays under the 1 MB that proxies commonly allow.
pub const ALERTS_PER_REQUEST: usize = 200;
/// Groups that a digest lists. The rest are only counted.
pub const DIGEST_GROUPS: usize = 10;
/// A chat message before escaping. Feishu accepts 20 KB of JSON, and Slack 40,000 characters after escaping.
pub const CHAT_BYTES: usize = 7000;
/// One piece of input quoted in a message, after its control characters are escaped.
pub const QUOTE_BYTES: usize = 800;
/// A receiver's response to a message, which is normally a word or a line.
pub const RESPONSE_BYTES: usize = 16 * KIB;
/// Alertmanager's listing of as many alerts as one request holds.
pub const LISTING_BYTES: usize = 2 * MIB;
