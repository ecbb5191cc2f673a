//! The bounds on delivery, each with its reason.

use std::time::Duration;

use crate::limits::{KIB, MIB};

// Pace

/// How often a busy store is looked at for new notices.
pub const POLL: Duration = Duration::from_millis(200);
/// How long a first notice waits for others, so that a burst becomes one digest.
pub const GATHER: Duration = Duration::from_millis(800);
/// Up to this many changes at once get a message each; more share a digest.
pub const SEPARATE_NOTICES: usize = 3;
/// Messages that a chat or a webhook may get in a row. After that it gets one each `MESSAGE_INTERVAL`.
pub const MESSAGE_BURST: u32 = 10;
pub const MESSAGE_INTERVAL: Duration = Duration::from_secs(10);
/// Between two requests to a chat. Slack allows one a second, and Feishu a hundred a minute.
pub const CHAT_SPACING: Duration = Duration::from_secs(1);

// Failures

pub const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
pub const FIRST_RETRY: Duration = Duration::from_secs(1);
/// An alert is at most this late once its receiver is back.
pub const LONGEST_RETRY: Duration = Duration::from_secs(30);
/// Between retries at shutdown, whose deadline is a few seconds.
pub const DRAIN_RETRY: Duration = Duration::from_millis(500);
/// A longer `Retry-After` is taken for a mistake.
pub const LONGEST_RETRY_AFTER: Duration = Duration::from_hours(1);
/// Tries for a message that gets status 500, about a quarter of an hour: the message itself may be the cause.
pub const SERVER_ERROR_TRIES: u32 = 40;
/// Tries for a Feishu code that may or may not be a rate limit.
pub const DOUBTFUL_TRIES: u32 = 3;
/// How often alerts that a receiver refused are offered again.
pub const RETELL_INTERVAL: Duration = Duration::from_mins(5);
/// Stretches of refused notices in a cursor. Past it two are joined, which may repeat an alert but loses none.
pub const OWED_SPANS: usize = 32;

// Alertmanager

/// Prometheus's own interval. It restores alerts to an Alertmanager that restarted.
pub const RESEND_INTERVAL: Duration = Duration::from_mins(1);
/// How far an alert's end lies past its group's quiet period: four resends, as in Prometheus.
pub const END_MARGIN: Duration = Duration::from_mins(4);

// Sizes

/// Notices read from the store at a time, and so the most in one chat digest.
pub const READ_NOTICES: u64 = 1000;
/// Alerts in one request, which then stays under the 1 MB that proxies commonly allow.
pub const REQUEST_ALERTS: usize = 200;
/// Groups that a digest names; the rest are counted.
pub const DIGEST_LINES: usize = 10;
/// A chat message before escaping. Feishu takes 20 KB of JSON, and Slack 40,000 characters of entities.
pub const CHAT_BYTES: usize = 7000;
/// One piece of input in a message, after its control characters are spelt out.
pub const QUOTE_BYTES: usize = 800;
/// A receiver's answer to a message is a word or a line.
pub const ANSWER_BYTES: usize = 16 * KIB;
/// Alertmanager's list of one request's alerts.
pub const LISTING_BYTES: usize = 2 * MIB;
