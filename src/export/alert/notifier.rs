//! One receiver's task. It sends the receiver's messages one at a time, and keeps its cursor.
//!
//! A message is sent for one of three reasons, in this order of priority:
//!
//! | Reason    | Holds                                    | If accepted       | If refused                    |
//! | --------- | ---------------------------------------- | ----------------- | ----------------------------- |
//! | `New`     | The notifications after the cursor       | Cursor moves on   | Same, and marked undelivered  |
//! | `Retry`   | Undelivered alerts that are still firing | Marked delivered  | They stay undelivered         |
//! | `Refresh` | Every firing alert (Alertmanager only)   | Nothing changes   | Nothing changes               |
//!
//! A message is *refused* when it has used up the attempts that its error allows: one for a 401, and no
//! limit for a timeout. Until then it is tried again, and later notifications wait behind it.
//!
//! `Retry` and `Refresh` messages are sent in *passes*. A pass goes once through the old sequence numbers,
//! which can take several messages, and then schedules the next pass.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::backlog::{self, NextDelivery, NotificationBatch};
use super::cursor::{AlertCursor, SequenceRange};
use super::format::Formatter;
use super::rate_limit::RateLimiter;
use super::receiver::{AttemptLimit, Receiver, ReceiverError};
use super::{limits, read_with_retry, wait_for_commit};
use crate::drift::Transition;
use crate::export::ExportContext;
use crate::export::delivery::{DestinationRole, Outage, Retrier};
use crate::model::text::counted;
use crate::store::Reader;

pub struct Notifier {
    receiver: Arc<Receiver>,
    formatter: Formatter,
    context: ExportContext,
    cursor: AlertCursor,
    /// The cursor as the store has it, or `None` before the first save.
    saved_cursor: Option<AlertCursor>,
    rate_limiter: RateLimiter,
    retrier: Retrier,
    /// Failed attempts at the current message. Errors with no attempt limit are not counted.
    failed_attempts: u32,
    retry_pass: PassState,
    refresh_pass: PassState,
    /// Firing alerts that were refused since the latest retry pass began. The status shows them as pending.
    refused_alerts: u64,
}

/// Why a message is sent. See the table at the top.
#[derive(Clone, Copy, Debug, PartialEq)]
enum SendReason {
    New,
    Retry,
    Refresh,
}

#[derive(Clone, Copy, Debug)]
enum PassState {
    /// The next pass starts at this time.
    Scheduled(Instant),
    /// A pass is under way, and has dealt with the sequence numbers up to `through`.
    Running {
        through: u64,
    },
    Disabled,
}

impl Notifier {
    /// A receiver with no stored cursor gets every notification after `last_before_start`, and the older
    /// alerts that are still firing.
    pub async fn new(
        receiver: Receiver,
        formatter: Formatter,
        context: ExportContext,
        last_before_start: u64,
    ) -> Self {
        let retrier =
            Retrier::register(&context, DestinationRole::AlertReceiver, &receiver.name, receiver.kind.into());

        let name = receiver.name.clone();
        let saved_cursor = read_with_retry(&context, move |reader| backlog::read_cursor(reader, &name)).await;
        let cursor = saved_cursor.clone().unwrap_or_else(|| AlertCursor::starting_after(last_before_start));

        let now = context.clock.monotonic();
        let properties = receiver.kind.properties();
        let refresh_pass = match properties.refresh_interval {
            None => PassState::Disabled,
            // A new receiver gets every firing alert from its first retry pass.
            Some(interval) if saved_cursor.is_none() => PassState::Scheduled(now + interval),
            Some(_) => PassState::STARTED,
        };
        Self {
            receiver: Arc::new(receiver),
            formatter,
            context,
            cursor,
            saved_cursor,
            rate_limiter: RateLimiter::new(properties, now),
            retrier,
            failed_attempts: 0,
            retry_pass: PassState::STARTED,
            refresh_pass,
            refused_alerts: 0,
        }
    }

    /// Returns once the export is draining and nothing is left to send.
    pub async fn run(mut self) {
        let mut commits = self.context.writer.alert_commits();
        loop {
            // Both come before the store is read, so that a commit in between is not missed.
            let is_last_round = self.context.is_draining();
            commits.mark_unchanged();

            let last_sequence = read_with_retry(&self.context, backlog::last_sequence).await;
            if last_sequence > self.cursor.delivered_through {
                self.context.sleep_unless_draining(limits::LINGER).await;
            }
            self.send_all().await;
            if is_last_round {
                return;
            }
            wait_for_commit(&self.context, &mut commits, self.time_until_next_pass()).await;
        }
    }

    async fn send_all(&mut self) {
        loop {
            self.save_cursor().await;
            let Some((reason, batch)) = self.next_batch().await else { break };
            if batch.notifications.is_empty() {
                self.advance_past_delivered(reason, batch.range);
                continue;
            }
            let waiting = match reason {
                SendReason::New | SendReason::Retry => batch.notifications.len() as u64 + batch.remaining,
                SendReason::Refresh => 0,
            };
            self.retrier.stats().set_pending(waiting + self.refused_alerts);

            // After a wait the batch is read again, because more notifications may have arrived.
            let has_waited = self.wait_for_rate_limit().await;
            if !has_waited {
                self.attempt(reason, batch).await;
            }
        }
        self.retrier.stats().set_pending(self.refused_alerts);
    }

    async fn next_batch(&mut self) -> Option<(SendReason, NotificationBatch)> {
        let receiver = self.receiver.clone();
        let after = self.cursor.delivered_through;
        let read_new = move |reader: &Reader| backlog::read_new(reader, after, &receiver.filter);
        match read_with_retry(&self.context, read_new).await {
            NextDelivery::Batch(batch) => return Some((SendReason::New, batch)),
            NextDelivery::Lost(range) => {
                self.record_lost(range.clone());
                let empty = NotificationBatch { notifications: Vec::new(), range, remaining: 0 };
                return Some((SendReason::New, empty));
            }
            NextDelivery::Nothing => {}
        }

        self.start_due_passes();
        let (reason, range) = self.next_pass_range()?;
        let receiver = self.receiver.clone();
        let read_firing =
            move |reader: &Reader| backlog::read_still_firing(reader, range.clone(), &receiver.filter);
        Some((reason, read_with_retry(&self.context, read_firing).await))
    }

    /// Counts notifications that were deleted before they were sent. A retry pass then sends those of their
    /// groups that are still firing.
    fn record_lost(&mut self, range: SequenceRange) {
        let count = range.end() - range.start() + 1;
        self.retrier.stats().add_dropped(count);
        self.retrier.stats().warn(&format!(
            "the receiver was too far behind, and missed {}; it will be sent the alerts that are still firing",
            counted(count, "notification")
        ));
        self.cursor.mark_undelivered(range);
        self.retry_pass = PassState::Scheduled(self.now());
    }

    fn start_due_passes(&mut self) {
        let now = self.now();
        if self.retry_pass.is_due(now) {
            self.retry_pass = PassState::STARTED;
            self.refused_alerts = 0;
        }
        if self.refresh_pass.is_due(now) {
            self.refresh_pass = PassState::STARTED;
        }
    }

    /// The range that a running pass deals with next. A pass that has reached its end is scheduled again.
    fn next_pass_range(&mut self) -> Option<(SendReason, SequenceRange)> {
        if let PassState::Running { through } = self.retry_pass {
            if let Some(range) = self.cursor.undelivered_after(through) {
                return Some((SendReason::Retry, range));
            }
            self.retry_pass = PassState::Scheduled(self.now() + limits::REFUSED_RETRY_INTERVAL);
        }
        if let PassState::Running { through } = self.refresh_pass
            && let Some(interval) = self.receiver.kind.properties().refresh_interval
        {
            if through < self.cursor.delivered_through {
                return Some((SendReason::Refresh, through + 1..=self.cursor.delivered_through));
            }
            self.refresh_pass = PassState::Scheduled(self.now() + interval);
        }
        None
    }

    fn time_until_next_pass(&self) -> Duration {
        let start_times = [self.retry_pass, self.refresh_pass].into_iter().filter_map(PassState::start_time);
        match start_times.min() {
            Some(start) => start.saturating_duration_since(self.now()),
            None => limits::REFUSED_RETRY_INTERVAL,
        }
    }

    /// Waits until the next message is allowed. Returns whether there was any wait.
    async fn wait_for_rate_limit(&self) -> bool {
        let now = self.now();
        let request_wait = self.rate_limiter.request_wait(now);
        let token_wait = self.rate_limiter.token_wait(1, now);
        if !request_wait.is_zero() {
            self.context.clock.sleep(request_wait).await;
            return true;
        }
        if !token_wait.is_zero() && !self.context.is_draining() {
            self.context.sleep_unless_draining(token_wait).await;
            return true;
        }
        false
    }

    /// Makes one attempt to send the batch, or as much of it as goes into one message.
    async fn attempt(&mut self, reason: SendReason, mut batch: NotificationBatch) {
        let waiting = batch.notifications.len();
        batch.truncate(self.rate_limiter.batch_size(waiting, self.context.is_draining(), self.now()));
        let result = self.receiver.send(&batch.notifications, &self.formatter, &self.context.clock).await;
        self.rate_limiter.record_request(self.now());
        match result {
            Ok(()) => self.on_accepted(reason, batch),
            Err(error) => self.on_error(reason, batch, error).await,
        }
    }

    fn on_accepted(&mut self, reason: SendReason, batch: NotificationBatch) {
        let delivered = match reason {
            SendReason::New | SendReason::Retry => batch.notifications.len() as u64,
            // These were counted when they were first sent.
            SendReason::Refresh => 0,
        };
        self.retrier.record_success(delivered);
        // The receiver works, so whatever made it refuse earlier alerts may have been fixed.
        if reason != SendReason::Retry && self.refused_alerts > 0 {
            self.retry_pass = PassState::Scheduled(self.now());
        }
        self.finish_message();
        self.advance_past_delivered(reason, batch.range);
    }

    async fn on_error(&mut self, reason: SendReason, batch: NotificationBatch, error: ReceiverError) {
        if let AttemptLimit::AtMost(limit) = error.attempt_limit {
            self.failed_attempts += 1;
            if self.failed_attempts >= limit {
                let consequence = "a firing alert is sent again later, and after a restart";
                self.retrier.record_failure(&error.reason, consequence);
                self.on_refused(reason, batch);
                self.retrier.honour_retry_after(error.retry_after, self.now()).await;
                return;
            }
        }
        // The wait can be long, so do not leave a changed cursor unsaved during it.
        self.save_cursor().await;
        self.retrier.back_off(Outage { reason: error.reason, retry_after: error.retry_after }).await;
    }

    /// Gives up on the message, so that it does not block later ones. Its firing alerts are retried for as
    /// long as they fire. Its other notifications are dropped.
    fn on_refused(&mut self, reason: SendReason, batch: NotificationBatch) {
        if reason != SendReason::Refresh {
            for notification in &batch.notifications {
                if notification.event == Transition::Fired && notification.group().is_some() {
                    self.refused_alerts += 1;
                } else {
                    self.retrier.stats().add_dropped(1);
                }
            }
        }
        if reason == SendReason::New {
            self.cursor.mark_undelivered(batch.range.clone());
            self.retry_pass = PassState::Scheduled(self.now() + limits::REFUSED_RETRY_INTERVAL);
        }
        self.finish_message();
        self.advance_past(reason, batch.range);
    }

    /// Resets the state that belongs to one message, after it was accepted or refused.
    fn finish_message(&mut self) {
        self.rate_limiter.use_token(self.now());
        self.retrier.reset_backoff();
        self.failed_attempts = 0;
    }

    /// Moves past a range that was delivered, or that held nothing to send.
    fn advance_past_delivered(&mut self, reason: SendReason, range: SequenceRange) {
        if reason == SendReason::Retry {
            self.cursor.ack(&range);
        }
        self.advance_past(reason, range);
    }

    fn advance_past(&mut self, reason: SendReason, range: SequenceRange) {
        let through = *range.end();
        match reason {
            SendReason::New => self.cursor.delivered_through = through,
            SendReason::Retry => self.retry_pass = PassState::Running { through },
            SendReason::Refresh => self.refresh_pass = PassState::Running { through },
        }
    }

    /// A failed save is left to the next call, so that alerts are still delivered while the disk is full.
    async fn save_cursor(&mut self) {
        if self.saved_cursor.as_ref() == Some(&self.cursor) {
            return;
        }
        let change = self.cursor.encode(&self.receiver.name);
        if self.context.writer.save(vec![change]).await.is_ok() {
            self.saved_cursor = Some(self.cursor.clone());
        }
    }

    fn now(&self) -> Instant {
        self.context.clock.monotonic()
    }
}

impl PassState {
    /// Sequence numbers begin at 1, so this pass has dealt with none yet.
    const STARTED: Self = Self::Running { through: 0 };

    fn start_time(self) -> Option<Instant> {
        match self {
            Self::Scheduled(time) => Some(time),
            Self::Running { .. } | Self::Disabled => None,
        }
    }

    fn is_due(self, now: Instant) -> bool {
        self.start_time().is_some_and(|time| time <= now)
    }
}
