//! One receiver's task: follows the notices behind its cursor, and sends until each is accepted.

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tokio::time::sleep;

use super::backlog::{self, NextDelivery, NotificationBatch};
use super::cursor::{AlertCursor, Span};
use super::failure::ReceiverError;
use super::pace::RateLimiter;
use super::receiver::Receiver;
use super::settings::ReceiverKind;
use super::wording::Formatter;
use super::{limits, pause, read, wait_for_commit};
use crate::drift::Transition;
use crate::endpoint::Backoff;
use crate::export::ExportContext;
use crate::health::DeliveryStatus;
use crate::model::text::counted;
use crate::model::time;

pub struct Notifier {
    receiver: Arc<Receiver>,
    sender: Formatter,
    context: ExportContext,
    cursor: AlertCursor,
    saved: Option<AlertCursor>,
    pace: RateLimiter,
    backoff: Backoff,
    /// Failed attempts at the message in hand.
    failures: u32,
    /// A pass over what is owed, and for Alertmanager one over all that is firing.
    retelling: Pass,
    resending: Pass,
    /// Alerts that were refused since the last pass over what is owed began.
    set_aside: u64,
}

/// A walk through old notices that is made again and again.
#[derive(Clone, Copy, Debug)]
enum Pass {
    DueAt(Instant),
    After(u64),
    Never,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Errand {
    News,
    Retell,
    Resend,
}

impl Notifier {
    /// A receiver that the store does not know hears every notice since `started`, and of older drift
    /// that is still firing.
    pub async fn new(
        receiver: Receiver,
        sender: Formatter,
        context: ExportContext,
        started: Timestamp,
    ) -> Self {
        context.health.update_delivery(&receiver.name, receiver.kind.into(), |_| ());
        let name = receiver.name.clone();
        let (saved, cursor) = read(&context, move |reader| {
            Ok(match backlog::cursor(reader, &name)? {
                Some(cursor) => (Some(cursor.clone()), cursor),
                None => (None, AlertCursor::joining(backlog::last_notice_before(reader, started)?)),
            })
        })
        .await;
        let resending = match (receiver.kind, &saved) {
            (ReceiverKind::Alertmanager, Some(_)) => Pass::After(0),
            // A new receiver is owed all that is firing anyway.
            (ReceiverKind::Alertmanager, None) => Pass::DueAt(Instant::now() + limits::RESEND_INTERVAL),
            _ => Pass::Never,
        };
        Self {
            sender,
            context,
            cursor,
            saved,
            pace: RateLimiter::new(receiver.kind, Instant::now()),
            backoff: Backoff::new(limits::FIRST_RETRY, limits::LONGEST_RETRY),
            failures: 0,
            retelling: Pass::After(0),
            resending,
            set_aside: 0,
            receiver: Arc::new(receiver),
        }
    }

    pub async fn run(mut self) {
        let mut commits = self.context.writer.commits();
        loop {
            let is_last_round = self.is_draining();
            commits.mark_unchanged();
            if read(&self.context, backlog::last_notice).await > self.cursor.heard {
                pause(&self.context, limits::GATHER).await;
            }
            while self.step().await {}
            if is_last_round {
                return;
            }
            let passes = [self.retelling, self.resending].into_iter().filter_map(Pass::due);
            let timeout = passes.min().map(|due| due.saturating_duration_since(Instant::now()));
            wait_for_commit(&self.context, &mut commits, timeout.unwrap_or(limits::RETELL_INTERVAL)).await;
        }
    }

    /// Makes one attempt at the next message. `false` when there is none.
    async fn step(&mut self) -> bool {
        self.save().await;
        let Some((errand, mut batch)) = self.next_batch().await else {
            self.report(|status| status.pending = self.set_aside);
            return false;
        };
        if batch.notices.is_empty() {
            self.move_past(errand, batch.span, true);
            return true;
        }
        let waiting = if errand == Errand::Resend { 0 } else { batch.notices.len() as u64 + batch.behind };
        self.report(|status| status.pending = waiting + self.set_aside);
        if self.wait_for_turn().await {
            // More may have gathered.
            return true;
        }
        batch.truncate(self.pace.share(batch.notices.len(), self.is_draining(), Instant::now()));
        let outcome = self.receiver.send(&batch.notices, &self.sender).await;
        self.pace.note_request(Instant::now());
        match outcome {
            Ok(()) => self.accepted(errand, batch),
            Err(failure) => self.failed(errand, batch, failure).await,
        }
        true
    }

    async fn next_batch(&mut self) -> Option<(Errand, NotificationBatch)> {
        let (receiver, heard) = (self.receiver.clone(), self.cursor.heard);
        match read(&self.context, move |reader| backlog::news(reader, heard, &receiver.interest)).await {
            NextDelivery::Batch(batch) => return Some((Errand::News, batch)),
            NextDelivery::Lost(span) => return Some((Errand::News, self.lose(span))),
            NextDelivery::Nothing => {}
        }
        if self.retelling.begin_if_due() {
            self.set_aside = 0;
        }
        self.resending.begin_if_due();
        let (errand, span) = self.next_old_span()?;
        let receiver = self.receiver.clone();
        let firing = move |reader: &_| backlog::still_firing(reader, span.clone(), &receiver.interest);
        Some((errand, read(&self.context, firing).await))
    }

    fn next_old_span(&mut self) -> Option<(Errand, Span)> {
        if let Pass::After(sequence) = self.retelling {
            if let Some(span) = self.cursor.owed_after(sequence) {
                return Some((Errand::Retell, span));
            }
            self.retelling = Pass::DueAt(Instant::now() + limits::RETELL_INTERVAL);
        }
        if let Pass::After(sequence) = self.resending {
            if sequence < self.cursor.heard {
                return Some((Errand::Resend, sequence + 1..=self.cursor.heard));
            }
            self.resending = Pass::DueAt(Instant::now() + limits::RESEND_INTERVAL);
        }
        None
    }

    /// Counts notices that are gone, and owes the receiver those whose groups still fire.
    fn lose(&mut self, span: Span) -> NotificationBatch {
        let count = span.end() - span.start() + 1;
        self.report(|status| status.dropped += count);
        tracing::warn!(
            receiver = self.receiver.name,
            "the receiver was too far behind, and missed {}; it will be told what is still firing",
            counted(count, "notice")
        );
        self.cursor.owe(span.clone());
        self.retelling = Pass::DueAt(Instant::now());
        NotificationBatch { notices: Vec::new(), span, behind: 0 }
    }

    /// Whether it had to wait.
    async fn wait_for_turn(&self) -> bool {
        let now = Instant::now();
        let calm = if self.is_draining() { Duration::ZERO } else { self.pace.calm(now) };
        let spacing = self.pace.spacing(now);
        if (calm + spacing).is_zero() {
            return false;
        }
        tokio::join!(sleep(spacing), pause(&self.context, calm));
        true
    }

    fn accepted(&mut self, errand: Errand, batch: NotificationBatch) {
        let mut was_failing = false;
        self.report(|status| {
            status.delivered += if errand == Errand::Resend { 0 } else { batch.notices.len() as u64 };
            status.last_success = Some(time::now());
            was_failing = status.error.take().is_some();
        });
        if was_failing {
            tracing::info!(receiver = self.receiver.name, "alerts are delivered again");
        }
        // Whatever made it refuse may be mended.
        if errand != Errand::Retell && self.set_aside > 0 {
            self.retelling = Pass::DueAt(Instant::now());
        }
        self.finish_message();
        self.move_past(errand, batch.span, true);
    }

    async fn failed(&mut self, errand: Errand, batch: NotificationBatch, failure: ReceiverError) {
        self.failures = self.failures.saturating_add(u32::from(failure.tries != ReceiverError::FOR_EVER));
        let is_final = self.failures >= failure.tries;
        let mut is_repeat = false;
        self.report(|status| {
            status.failed += 1;
            is_repeat = status.error.replace(failure.reason.clone()).as_ref() == Some(&failure.reason);
        });
        if !is_repeat {
            let next =
                if is_final { "it is offered again later, and after a restart" } else { "errd will retry" };
            tracing::warn!(
                receiver = self.receiver.name,
                "an alert was not delivered: {}; {next}",
                failure.reason
            );
        }
        if is_final {
            self.set_batch_aside(errand, batch);
            sleep(failure.retry_after.unwrap_or_default()).await;
        } else {
            self.save().await;
            let backoff = self.backoff.next_wait();
            let least = failure.retry_after.unwrap_or_default().max(limits::DRAIN_RETRY);
            tokio::join!(sleep(least), pause(&self.context, backoff));
        }
    }

    /// Goes on to later notices. Alerts stay owed while they fire; the ends of alerts are given up.
    fn set_batch_aside(&mut self, errand: Errand, batch: NotificationBatch) {
        if errand != Errand::Resend {
            let fired =
                batch.notices.iter().filter(|notice| notice.event == Transition::Fired).count() as u64;
            self.set_aside += fired;
            self.report(|status| status.dropped += batch.notices.len() as u64 - fired);
        }
        if errand == Errand::News {
            self.retelling = Pass::DueAt(Instant::now() + limits::RETELL_INTERVAL);
        }
        self.finish_message();
        self.move_past(errand, batch.span, false);
    }

    fn finish_message(&mut self) {
        self.pace.note_message(Instant::now());
        self.backoff.reset();
        self.failures = 0;
    }

    fn move_past(&mut self, errand: Errand, span: Span, is_told: bool) {
        let end = *span.end();
        match (errand, is_told) {
            (Errand::News, false) => self.cursor.owe(span),
            (Errand::Retell, true) => self.cursor.settle(&span),
            _ => {}
        }
        match errand {
            Errand::News => self.cursor.heard = end,
            Errand::Retell => self.retelling = Pass::After(end),
            Errand::Resend => self.resending = Pass::After(end),
        }
    }

    /// A failure leaves the cursor for the next step to save: delivery goes on while the store is full.
    async fn save(&mut self) {
        if self.saved.as_ref() != Some(&self.cursor)
            && self.context.writer.save(vec![self.cursor.encode(&self.receiver.name)]).await.is_ok()
        {
            self.saved = Some(self.cursor.clone());
        }
    }

    fn report(&self, update: impl FnOnce(&mut DeliveryStatus)) {
        self.context.health.update_delivery(&self.receiver.name, self.receiver.kind.into(), update);
    }

    fn is_draining(&self) -> bool {
        self.context.drain.is_cancelled()
    }
}

impl Pass {
    fn due(self) -> Option<Instant> {
        if let Self::DueAt(time) = self { Some(time) } else { None }
    }

    fn begin_if_due(&mut self) -> bool {
        let is_due = self.due().is_some_and(|time| time <= Instant::now());
        if is_due {
            *self = Self::After(0);
        }
        is_due
    }
}
