//! Gets items to one destination: when to send, what to do about a refusal, and what to report.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

use super::limits::{FIRST_RETRY, LINGER, LONGEST_RETRY, LONGEST_RETRY_AFTER};
use crate::endpoint::Backoff;
use crate::health::{DeliveryStatus, Health};
use crate::limits::WARNING_INTERVAL;
use crate::model::time;

pub trait Destination<T>: Sync {
    /// Succeeds only once the other side has the items. It is also called with none, as a probe.
    fn send(&self, items: &[T]) -> impl Future<Output = Result<(), SendError>> + Send;
}

#[derive(Debug, PartialEq)]
pub enum SendError {
    /// The same request may succeed later.
    Outage(Outage),
    /// The request is too large, or holds an item that will never be accepted.
    Rejected(String),
    /// Some items were refused for good without being named, and the rest were accepted.
    Partial { refused: u64, reason: String },
}

impl SendError {
    pub fn outage(reason: impl ToString) -> Self {
        Self::Outage(Outage::new(reason))
    }
}

#[derive(Debug, PartialEq)]
pub struct Outage {
    pub reason: String,
    pub retry_after: Option<Duration>,
}

impl Outage {
    pub fn new(reason: impl ToString) -> Self {
        Self { reason: reason.to_string(), retry_after: None }
    }
}

/// A destination's line in `errd status` and the metrics.
#[derive(Clone, Debug)]
pub struct DeliveryStats {
    health: Health,
    pub name: &'static str,
    kind: &'static str,
}

impl DeliveryStats {
    /// Lists the destination at once, so that its counters start at 0.
    pub fn open(health: &Health, name: &'static str, kind: &'static str) -> Self {
        health.update_delivery(name, kind, |_| {});
        Self { health: health.clone(), name, kind }
    }

    pub fn update(&self, change: impl FnOnce(&mut DeliveryStatus)) {
        self.health.update_delivery(self.name, self.kind, change);
    }
}

#[derive(Debug)]
pub struct Retrier {
    pub account: DeliveryStats,
    drain: CancellationToken,
    backoff: Backoff,
    last_sent: Option<Instant>,
    /// Set for as long as an outage lasts.
    last_warning: Option<Instant>,
}

impl Retrier {
    pub fn new(account: DeliveryStats, drain: CancellationToken) -> Self {
        let backoff = Backoff::new(FIRST_RETRY, LONGEST_RETRY);
        Self { account, drain, backoff, last_sent: None, last_warning: None }
    }

    /// Waits for a commit, or for shutdown.
    pub async fn idle(&self, commits: &mut watch::Receiver<()>) {
        if let Some(Err(_writer_gone)) = self.drain.run_until_cancelled(commits.changed()).await {
            self.drain.cancelled().await;
        }
    }

    /// Lets items pile up, so that requests are at least `interval` apart. Shutdown ends the wait.
    pub async fn gather(&self, interval: Duration) {
        let rest = self.last_sent.map_or(Duration::ZERO, |sent| interval.saturating_sub(sent.elapsed()));
        self.drain.run_until_cancelled(sleep(rest.max(LINGER.min(interval)))).await;
    }

    /// Sends the items in order, halving a rejected request until the item at fault stands alone and can
    /// be set aside. Returns how many need no further try, and the outage that kept back the rest.
    pub async fn deliver<T: Sync>(
        &mut self,
        destination: &impl Destination<T>,
        items: &[T],
        describe: fn(&T) -> String,
    ) -> (usize, Option<Outage>) {
        let (mut settled, mut size) = (0, items.len());
        while settled < items.len() {
            let piece = &items[settled..items.len().min(settled + size)];
            match destination.send(piece).await {
                Ok(()) => self.note_delivered(piece.len() as u64),
                Err(SendError::Outage(outage)) => return (settled, Some(outage)),
                Err(SendError::Partial { refused, reason }) => {
                    let refused = refused.min(piece.len() as u64);
                    self.note_delivered(piece.len() as u64 - refused);
                    self.set_aside(refused, &format!("{refused} of {} records", piece.len()), &reason);
                }
                Err(SendError::Rejected(_)) if piece.len() > 1 => {
                    size = piece.len() / 2;
                    continue;
                }
                Err(SendError::Rejected(reason)) => match probe(destination).await {
                    Ok(()) => self.set_aside(1, &describe(&piece[0]), &reason),
                    Err(outage) => return (settled, Some(outage)),
                },
            }
            settled += piece.len();
            size = piece.len() * 2;
        }
        (settled, None)
    }

    pub fn note_delivered(&mut self, count: u64) {
        if self.last_warning.take().is_some() {
            tracing::info!(to = %self.account.name, "sending works again");
        }
        self.backoff.reset();
        self.last_sent = Some(Instant::now());
        self.account.update(|status| {
            status.delivered += count;
            status.last_success = Some(time::now());
            status.error = None;
        });
    }

    pub fn note_failed(&mut self, reason: String) {
        if self.last_warning.is_none_or(|warned| warned.elapsed() >= WARNING_INTERVAL) {
            self.last_warning = Some(Instant::now());
            tracing::warn!(to = %self.account.name, "cannot send: {reason}");
        }
        self.account.update(|status| {
            status.failed += 1;
            status.error = Some(reason);
        });
    }

    fn set_aside(&self, count: u64, what: &str, reason: &str) {
        tracing::warn!(to = %self.account.name, "set aside {what}, which only the local store will hold: {reason}");
        self.account.update(|status| {
            status.dropped += count;
            status.error = None;
        });
    }

    /// Reports the outage, and waits until the next try is due. Shutdown brings that try forward, unless
    /// the other side asked for the wait.
    pub async fn wait_out(&mut self, Outage { reason, retry_after }: Outage) {
        let now = Instant::now();
        self.note_failed(reason);
        if self.drain.is_cancelled() {
            sleep(FIRST_RETRY).await;
        }
        self.drain.run_until_cancelled(sleep_until(now + self.backoff.next_wait())).await;
        sleep_until(now + retry_after.unwrap_or_default().min(LONGEST_RETRY_AFTER)).await;
    }
}

/// Whatever rejects an empty request too is set up wrongly, and no item is to blame.
async fn probe<T>(destination: &impl Destination<T>) -> Result<(), Outage> {
    match destination.send(&[]).await {
        Ok(()) | Err(SendError::Partial { .. }) => Ok(()),
        Err(SendError::Outage(outage)) => Err(outage),
        Err(SendError::Rejected(reason)) => Err(Outage::new(format!(
            "even an empty request is rejected, so check the address and any proxy on the way: {reason}"
        ))),
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;

    struct Scripted {
        answer: fn(&[u32]) -> Result<(), SendError>,
        accepted: Mutex<Vec<u32>>,
    }

    impl Destination<u32> for Scripted {
        async fn send(&self, items: &[u32]) -> Result<(), SendError> {
            (self.answer)(items).inspect(|()| self.accepted.lock().unwrap().extend(items))
        }
    }

    struct Outcome {
        settled: usize,
        outage: Option<Outage>,
        accepted: Vec<u32>,
        status: DeliveryStatus,
    }

    async fn deliver_100(answer: fn(&[u32]) -> Result<(), SendError>) -> Outcome {
        let health = Health::default();
        let mut courier =
            Retrier::new(DeliveryStats::open(&health, "test", "test"), CancellationToken::new());
        let destination = Scripted { answer, accepted: Mutex::default() };
        let (settled, outage) = courier.deliver(&destination, &Vec::from_iter(0..100), u32::to_string).await;
        let status = health.snapshot().deliveries["test"].clone();
        Outcome { settled, outage, accepted: destination.accepted.into_inner().unwrap(), status }
    }

    fn reject_if(rejected: bool) -> Result<(), SendError> {
        if rejected { Err(SendError::Rejected("no".into())) } else { Ok(()) }
    }

    #[tokio::test]
    async fn only_the_items_at_fault_are_set_aside() {
        const BAD: [u32; 4] = [0, 41, 42, 99];
        let outcome = deliver_100(|items| reject_if(items.iter().any(|item| BAD.contains(item)))).await;
        assert_eq!((outcome.settled, outcome.outage), (100, None));
        assert_eq!(outcome.accepted, Vec::from_iter((0..100).filter(|item| !BAD.contains(item))));
        assert_eq!((outcome.status.delivered, outcome.status.dropped), (96, 4));
    }

    #[tokio::test]
    async fn a_request_that_is_too_large_loses_nothing() {
        let outcome = deliver_100(|items| reject_if(items.len() > 7)).await;
        assert_eq!(outcome.accepted, Vec::from_iter(0..100));
    }

    #[tokio::test]
    async fn a_destination_that_rejects_everything_is_an_outage() {
        let outcome = deliver_100(|_| reject_if(true)).await;
        assert!(outcome.outage.unwrap().reason.contains("even an empty request"));
        assert_eq!((outcome.settled, outcome.status.dropped), (0, 0));
    }

    #[tokio::test]
    async fn an_outage_keeps_back_what_was_not_yet_accepted() {
        let outcome = deliver_100(|items| match items {
            [50, ..] => Err(SendError::outage("down")),
            _ => reject_if(items.len() > 50),
        })
        .await;
        assert_eq!((outcome.settled, outcome.outage), (50, Some(Outage::new("down"))));
    }
}
