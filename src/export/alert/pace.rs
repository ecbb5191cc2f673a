//! How many messages a receiver may be sent, and how many notices go into the next one.

use std::time::{Duration, Instant};

use super::limits;
use super::settings::ReceiverKind;

#[derive(Debug)]
pub struct RateLimiter {
    kind: ReceiverKind,
    /// When the allowance of messages will be whole again.
    rested: Instant,
    last_request: Option<Instant>,
}

impl RateLimiter {
    pub fn new(kind: ReceiverKind, now: Instant) -> Self {
        Self { kind, rested: now, last_request: None }
    }

    /// The wait that the receiver's own rate limit demands. It holds at shutdown too.
    pub fn spacing(&self, now: Instant) -> Duration {
        let last =
            self.last_request.filter(|_| matches!(self.kind, ReceiverKind::Slack | ReceiverKind::Feishu));
        last.map_or(Duration::ZERO, |last| (last + limits::CHAT_SPACING).saturating_duration_since(now))
    }

    /// The wait that spares people a storm. Notices gather meanwhile, and go as one digest.
    pub fn calm(&self, now: Instant) -> Duration {
        self.wait_for_messages(1, now)
    }

    /// How many of the waiting notices the next message holds.
    pub fn share(&self, waiting: usize, is_draining: bool, now: Instant) -> usize {
        let is_few =
            waiting <= limits::SEPARATE_NOTICES && self.wait_for_messages(waiting as u32, now).is_zero();
        waiting.min(match self.kind {
            ReceiverKind::Webhook | ReceiverKind::Slack | ReceiverKind::Feishu if is_few && !is_draining => 1,
            ReceiverKind::Alertmanager | ReceiverKind::Webhook => limits::REQUEST_ALERTS,
            ReceiverKind::Slack | ReceiverKind::Feishu => waiting,
        })
    }

    pub fn note_request(&mut self, now: Instant) {
        self.last_request = Some(now);
    }

    pub fn note_message(&mut self, now: Instant) {
        // Alertmanager does its own grouping.
        if self.kind != ReceiverKind::Alertmanager {
            self.rested = self.rested.max(now) + limits::MESSAGE_INTERVAL;
        }
    }

    fn wait_for_messages(&self, count: u32, now: Instant) -> Duration {
        let spare = limits::MESSAGE_INTERVAL * limits::MESSAGE_BURST.saturating_sub(count);
        self.rested.saturating_duration_since(now).saturating_sub(spare)
    }
}
