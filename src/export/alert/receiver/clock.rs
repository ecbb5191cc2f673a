//! What time it is on a receiver's own clock, learned from the `Date` header of its responses.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use reqwest::header::{DATE, HeaderMap};

use crate::clock::Clock;
use crate::drift::saturating_add;

/// The latest `Date` and the monotonic time of its arrival, so a jump of errd's own clock does not affect it.
#[derive(Debug, Default)]
pub struct ReceiverClock(Mutex<Option<(Timestamp, Instant)>>);

impl ReceiverClock {
    /// Notes the time of a response that has just arrived.
    pub fn observe(&self, headers: &HeaderMap, clock: &Clock) {
        if let Some(date) = date(headers) {
            *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some((date, clock.monotonic()));
        }
    }

    /// The receiver's present time, or `None` if it has not said. A `Date` is rounded down to the second and
    /// takes a while to arrive, so this may be a little early but is never late.
    pub fn now(&self, clock: &Clock) -> Option<Timestamp> {
        let (date, arrived) = (*self.0.lock().unwrap_or_else(PoisonError::into_inner))?;
        Some(saturating_add(date, clock.monotonic().saturating_duration_since(arrived)))
    }
}

/// Whether a response proves that the receiver's clock differs from errd's. `sent` and `answered` are errd's
/// times before the request and after the response.
pub fn shows_other_time(headers: &HeaderMap, sent: Timestamp, answered: Timestamp) -> bool {
    date(headers).is_some_and(|date| date > answered || saturating_add(date, Duration::from_secs(1)) < sent)
}

fn date(headers: &HeaderMap) -> Option<Timestamp> {
    DateTimeParser::new().parse_timestamp(headers.get(DATE)?.as_bytes()).ok()
}
