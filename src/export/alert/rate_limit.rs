//! Decides when a receiver may be sent its next message, and how many notifications go into it.
//!
//! There are two limits:
//!
//! - The *request gap* is the service's own rate limit. It counts every request, retries included, and
//!   applies at shutdown too.
//! - The *token bucket* keeps people from being flooded. It holds `MESSAGE_BURST` tokens and regains one each
//!   `MESSAGE_INTERVAL`. A message uses one token, however many attempts it takes. While the bucket is empty,
//!   notifications accumulate, and they then go out as one digest.

use std::time::{Duration, Instant};

use super::limits;
use super::receiver::KindProperties;

#[derive(Debug)]
pub struct RateLimiter {
    kind: KindProperties,
    /// When the bucket will be full again. Each token that is used moves this one interval later.
    full_at: Instant,
    last_request: Option<Instant>,
}

impl RateLimiter {
    pub fn new(kind: KindProperties, now: Instant) -> Self {
        Self { kind, full_at: now, last_request: None }
    }

    /// How long until the request gap has passed.
    pub fn request_wait(&self, now: Instant) -> Duration {
        match self.last_request {
            Some(last) => (last + self.kind.request_gap).saturating_duration_since(now),
            None => Duration::ZERO,
        }
    }

    /// How long until the bucket holds this many tokens.
    pub fn token_wait(&self, tokens: u32, now: Instant) -> Duration {
        let until_full = self.full_at.saturating_duration_since(now);
        let tokens_not_needed = limits::MESSAGE_BURST.saturating_sub(tokens);
        until_full.saturating_sub(limits::MESSAGE_INTERVAL * tokens_not_needed)
    }

    /// How many of the `waiting` notifications go into the next message. A few get a message each, which
    /// has more detail than a digest, provided that there are tokens for all of them.
    pub fn batch_size(&self, waiting: usize, is_draining: bool, now: Instant) -> usize {
        let send_separately = self.kind.notifies_people
            && !is_draining
            && waiting <= limits::SEPARATE_NOTIFICATIONS
            && self.token_wait(waiting as u32, now).is_zero();
        let most = if send_separately { 1 } else { self.kind.max_notifications };
        waiting.min(most)
    }

    pub fn record_request(&mut self, now: Instant) {
        self.last_request = Some(now);
    }

    pub fn use_token(&mut self, now: Instant) {
        if self.kind.notifies_people {
            self.full_at = self.full_at.max(now) + limits::MESSAGE_INTERVAL;
        }
    }
}
