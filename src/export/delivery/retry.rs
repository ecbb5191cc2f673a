//! Counts and logs each attempt to send to a destination, and waits before the next one.

use std::time::{Duration, Instant};

use jiff::Timestamp;
use reqwest::header::{HeaderMap, RETRY_AFTER};
use tokio_util::sync::CancellationToken;

use super::limits;
use super::stats::{DeliveryStats, DestinationRole};
use crate::clock::Clock;
use crate::endpoint::{self, Backoff};
use crate::export::ExportContext;
use crate::limits::WARNING_INTERVAL;

/// A failure after which the same request may succeed.
#[derive(Debug, PartialEq)]
pub struct Outage {
    pub reason: String,
    /// How long the destination asked errd to wait.
    pub retry_after: Option<Duration>,
}

impl Outage {
    pub fn new(reason: impl ToString) -> Self {
        Self { reason: reason.to_string(), retry_after: None }
    }
}

/// The wait that a response asks for in its `Retry-After` header. The [`Retrier`] applies the upper limit.
pub fn retry_after(headers: &HeaderMap, now: Timestamp) -> Option<Duration> {
    let value = headers.get(RETRY_AFTER)?.to_str().ok()?;
    endpoint::retry_after(value, now)
}

/// The retry state of one destination. The caller makes the attempts, and reports each result here.
#[derive(Debug)]
pub struct Retrier {
    stats: DeliveryStats,
    clock: Clock,
    drain: CancellationToken,
    backoff: Backoff,
    longest_retry_after: Duration,
    last_success: Option<Instant>,
    /// The latest failure that was logged. A success clears it.
    last_warning: Option<LoggedFailure>,
}

#[derive(Debug)]
struct LoggedFailure {
    reason: String,
    logged_at: Instant,
}

impl Retrier {
    pub fn new(stats: DeliveryStats, clock: Clock, drain: CancellationToken) -> Self {
        let (first_retry, longest_retry_after) = match stats.role {
            DestinationRole::AlertReceiver => (limits::FIRST_ALERT_RETRY, limits::LONGEST_ALERT_RETRY_AFTER),
            DestinationRole::Export => (limits::FIRST_EXPORT_RETRY, limits::LONGEST_EXPORT_RETRY_AFTER),
        };
        let backoff = Backoff::new(first_retry, limits::LONGEST_RETRY);
        Self { stats, clock, drain, backoff, longest_retry_after, last_success: None, last_warning: None }
    }

    /// Adds a destination to the status, and returns its retrier.
    pub fn register(context: &ExportContext, role: DestinationRole, name: &str, kind: &'static str) -> Self {
        let stats = DeliveryStats::register(&context.health, role, name, kind);
        Self::new(stats, context.clock.clone(), context.drain.clone())
    }

    pub fn stats(&self) -> &DeliveryStats {
        &self.stats
    }

    /// Records that the destination accepted a request with `count` items.
    pub fn record_success(&mut self, count: u64) {
        if self.last_warning.take().is_some() {
            self.stats.info("sending works again");
        }
        self.reset_backoff();
        self.last_success = Some(self.clock.monotonic());
        let now = self.clock.wall();
        self.stats.update(|status| {
            status.delivered += count;
            status.last_success = Some(now);
            status.error = None;
        });
    }

    /// Records a failed attempt. `consequence` tells the log's reader what happens to the items next.
    pub fn record_failure(&mut self, reason: &str, consequence: &str) {
        self.stats.update(|status| {
            status.failed += 1;
            status.error = Some(reason.to_owned());
        });
        if self.is_warning_due(reason) {
            self.stats.warn(&format!("cannot send: {reason}; {consequence}"));
            self.last_warning =
                Some(LoggedFailure { reason: reason.into(), logged_at: self.clock.monotonic() });
        }
    }

    /// A new reason is logged at once. The same reason is repeated only once every `WARNING_INTERVAL`.
    fn is_warning_due(&self, reason: &str) -> bool {
        match &self.last_warning {
            None => true,
            Some(last) => {
                last.reason != reason || self.clock.monotonic() >= last.logged_at + WARNING_INTERVAL
            }
        }
    }

    /// Records an outage as a failed attempt, and waits until the next attempt is due.
    ///
    /// The wait doubles with each failure in a row. Shutdown shortens it, but never to less than the
    /// destination asked for.
    pub async fn back_off(&mut self, outage: Outage) {
        self.record_failure(&outage.reason, "errd will retry");
        let failed_at = self.clock.monotonic();
        if self.drain.is_cancelled() {
            self.clock.sleep(limits::DRAIN_RETRY).await;
        } else {
            let wait = self.backoff.next_wait();
            self.drain.run_until_cancelled(self.clock.sleep(wait)).await;
        }
        self.honour_retry_after(outage.retry_after, failed_at).await;
    }

    /// Waits until `retry_after` has passed since `failed_at`, even at shutdown.
    pub async fn honour_retry_after(&self, retry_after: Option<Duration>, failed_at: Instant) {
        if let Some(wait) = retry_after {
            self.clock.sleep_until(failed_at + wait.min(self.longest_retry_after)).await;
        }
    }

    /// Makes the wait after the next failure the shortest one again.
    pub fn reset_backoff(&mut self) {
        self.backoff.reset();
    }

    /// Lets items accumulate, so that successful requests are at least `interval` apart. Shutdown ends
    /// the wait.
    pub async fn wait_for_more_items(&self, interval: Duration) {
        let remaining = match self.last_success {
            Some(last_success) => interval.saturating_sub(self.clock.monotonic() - last_success),
            None => Duration::ZERO,
        };
        let linger = limits::LINGER.min(interval);
        self.drain.run_until_cancelled(self.clock.sleep(remaining.max(linger))).await;
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use super::*;
    use crate::clock::ManualClock;
    use crate::health::Health;

    fn new_retrier(role: DestinationRole) -> (Retrier, ManualClock) {
        let time = ManualClock::starting_at("2026-12-20T10:00:00Z");
        let stats = DeliveryStats::register(&Health::default(), role, "test", "test");
        (Retrier::new(stats, time.clock(), CancellationToken::new()), time)
    }

    /// How long the retrier waits after one more failure.
    async fn next_wait(retrier: &mut Retrier, time: &ManualClock, retry_after: Option<Duration>) -> Duration {
        let start = time.clock().monotonic();
        let back_off = pin!(retrier.back_off(Outage { reason: "down".into(), retry_after }));
        time.run_for(Duration::from_hours(48), back_off).await.unwrap();
        time.clock().monotonic() - start
    }

    #[tokio::test]
    async fn waits_double_up_to_the_limit_and_start_again_after_a_success() {
        let (mut retrier, time) = new_retrier(DestinationRole::AlertReceiver);
        for full in [1, 2, 4, 8, 16, 30, 30].map(Duration::from_secs) {
            let wait = next_wait(&mut retrier, &time, None).await;
            // Jitter takes off up to half.
            assert!((full / 2..=full).contains(&wait), "{wait:?} of {full:?}");
        }
        retrier.record_success(1);
        assert!(next_wait(&mut retrier, &time, None).await <= Duration::from_secs(1));
    }

    #[tokio::test]
    async fn retry_after_is_honoured_up_to_the_limit_of_each_role() {
        for (role, limit) in [
            (DestinationRole::AlertReceiver, Duration::from_hours(1)),
            (DestinationRole::Export, Duration::from_mins(10)),
        ] {
            let (mut retrier, time) = new_retrier(role);
            let asked = Duration::from_secs(90);
            assert_eq!(next_wait(&mut retrier, &time, Some(asked)).await, asked);
            assert_eq!(next_wait(&mut retrier, &time, Some(Duration::MAX)).await, limit);
        }
    }

    #[tokio::test]
    async fn shutdown_shortens_the_backoff_but_not_retry_after() {
        let (mut retrier, time) = new_retrier(DestinationRole::Export);
        for _ in 0..10 {
            next_wait(&mut retrier, &time, None).await;
        }
        retrier.drain.cancel();
        assert_eq!(next_wait(&mut retrier, &time, None).await, limits::DRAIN_RETRY);
        let asked = Duration::from_secs(3);
        assert_eq!(next_wait(&mut retrier, &time, Some(asked)).await, asked);
    }

    #[test]
    fn the_same_failure_is_logged_once_an_interval_and_a_new_one_at_once() {
        let (mut retrier, time) = new_retrier(DestinationRole::Export);
        retrier.record_failure("down", "errd will retry");
        time.advance(WARNING_INTERVAL - Duration::from_millis(1));
        assert!(!retrier.is_warning_due("down"));
        assert!(retrier.is_warning_due("answered 401"));
        time.advance(Duration::from_millis(1));
        assert!(retrier.is_warning_due("down"));
    }
}
