//! Sends a batch of items to a destination, and splits the batch when the destination rejects it.
//!
//! A rejection does not say which item is at fault. The request is halved until that item is alone, and
//! doubled again after each success. If `c` is never accepted, the requests are:
//!
//! ```text
//! [a b c d]  rejected
//! [a b]      accepted
//! [c d]      rejected
//! [c]        rejected
//! []         accepted, so the destination works and `c` is dropped
//! [d]        accepted
//! ```

use super::retry::{Outage, Retrier};

pub trait Destination<T>: Sync {
    /// Succeeds only once the destination has the items. It is also called with no items, as a probe.
    fn send(&self, items: &[T]) -> impl Future<Output = Result<(), SendError>> + Send;
}

#[derive(Debug, PartialEq)]
pub enum SendError {
    /// The same request may succeed later.
    Outage(Outage),
    /// The request is too large, or holds an item that will never be accepted.
    Rejected(String),
    /// The destination refused some items permanently, without saying which, and accepted the rest.
    Partial { refused: u64, reason: String },
}

impl SendError {
    pub fn outage(reason: impl ToString) -> Self {
        Self::Outage(Outage::new(reason))
    }
}

/// How far [`send_batch`] got.
#[derive(Debug, PartialEq)]
pub struct BatchProgress {
    /// How many items, from the start of the batch, were delivered or dropped and need no retry.
    pub completed: usize,
    /// The outage that stopped the rest, if there was one.
    pub result: Result<(), Outage>,
}

/// Sends the items in order, until all are completed or there is an outage. `describe` names a dropped
/// item in the log.
pub async fn send_batch<T: Sync>(
    retrier: &mut Retrier,
    destination: &impl Destination<T>,
    items: &[T],
    describe: fn(&T) -> String,
) -> BatchProgress {
    let mut completed = 0;
    let mut request_size = items.len();
    while completed < items.len() {
        let end = items.len().min(completed + request_size);
        let request = &items[completed..end];
        let count = request.len() as u64;
        match destination.send(request).await {
            Ok(()) => retrier.record_success(count),
            Err(SendError::Outage(outage)) => return BatchProgress { completed, result: Err(outage) },
            Err(SendError::Partial { refused, reason }) => {
                let refused = refused.min(count);
                retrier.record_success(count - refused);
                record_dropped(retrier, refused, &format!("{refused} of {count} records"), &reason);
            }
            Err(SendError::Rejected(_)) if request.len() > 1 => {
                request_size = request.len() / 2;
                continue;
            }
            Err(SendError::Rejected(reason)) => match probe(destination).await {
                Ok(()) => record_dropped(retrier, 1, &describe(&request[0]), &reason),
                Err(outage) => return BatchProgress { completed, result: Err(outage) },
            },
        }
        completed = end;
        request_size = request.len() * 2;
    }
    BatchProgress { completed, result: Ok(()) }
}

fn record_dropped(retrier: &Retrier, count: u64, description: &str, reason: &str) {
    let stats = retrier.stats();
    stats.warn(&format!("gave up on {description}, which only the local store will hold: {reason}"));
    stats.add_dropped(count);
    // The destination itself works, so it must not show as failing.
    stats.update(|status| status.error = None);
}

/// Sends an empty request. A destination that rejects even that is misconfigured, and no item is at fault.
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

    use tokio_util::sync::CancellationToken;

    use super::*;
    use crate::clock::Clock;
    use crate::export::delivery::{DeliveryStats, DestinationRole};
    use crate::health::{DeliveryStatus, Health};

    struct ScriptedDestination {
        respond: fn(&[u32]) -> Result<(), SendError>,
        accepted: Mutex<Vec<u32>>,
    }

    impl Destination<u32> for ScriptedDestination {
        async fn send(&self, items: &[u32]) -> Result<(), SendError> {
            (self.respond)(items)?;
            self.accepted.lock().unwrap().extend(items);
            Ok(())
        }
    }

    struct BatchOutcome {
        progress: BatchProgress,
        accepted: Vec<u32>,
        status: DeliveryStatus,
    }

    async fn send_100(respond: fn(&[u32]) -> Result<(), SendError>) -> BatchOutcome {
        let health = Health::default();
        let stats = DeliveryStats::register(&health, DestinationRole::Export, "test", "test");
        let mut retrier = Retrier::new(stats, Clock::System, CancellationToken::new());
        let destination = ScriptedDestination { respond, accepted: Mutex::default() };
        let progress = send_batch(&mut retrier, &destination, &Vec::from_iter(0..100), u32::to_string).await;
        let status = health.snapshot().deliveries["test"].clone();
        BatchOutcome { progress, accepted: destination.accepted.into_inner().unwrap(), status }
    }

    fn reject_if(rejected: bool) -> Result<(), SendError> {
        if rejected { Err(SendError::Rejected("no".into())) } else { Ok(()) }
    }

    #[tokio::test]
    async fn only_the_items_at_fault_are_dropped() {
        const BAD: [u32; 4] = [0, 41, 42, 99];
        let outcome = send_100(|items| reject_if(items.iter().any(|item| BAD.contains(item)))).await;
        assert_eq!(outcome.progress, BatchProgress { completed: 100, result: Ok(()) });
        assert_eq!(outcome.accepted, Vec::from_iter((0..100).filter(|item| !BAD.contains(item))));
        assert_eq!((outcome.status.delivered, outcome.status.dropped), (96, 4));
    }

    #[tokio::test]
    async fn a_request_that_is_too_large_loses_nothing() {
        let outcome = send_100(|items| reject_if(items.len() > 7)).await;
        assert_eq!(outcome.accepted, Vec::from_iter(0..100));
    }

    #[tokio::test]
    async fn a_destination_that_rejects_everything_is_an_outage() {
        let outcome = send_100(|_| reject_if(true)).await;
        assert!(outcome.progress.result.unwrap_err().reason.contains("even an empty request"));
        assert_eq!((outcome.progress.completed, outcome.status.dropped), (0, 0));
    }

    #[tokio::test]
    async fn an_outage_leaves_the_unsent_items_for_a_retry() {
        let outcome = send_100(|items| match items {
            [50, ..] => Err(SendError::outage("down")),
            _ => reject_if(items.len() > 50),
        })
        .await;
        assert_eq!(outcome.progress, BatchProgress { completed: 50, result: Err(Outage::new("down")) });
    }
}
