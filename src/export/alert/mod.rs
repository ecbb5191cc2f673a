//! Delivers notifications to alert receivers.
//!
//! - A *notification* says that a drift group started or stopped alerting, or that [`new_issues`] has found
//!   an issue. `drift` creates it, and the writer stores it under a sequence number.
//! - An *alert* lasts from a group's firing notification to the one that ends it.
//! - A *receiver* is one URL from an `[[alert]]` table.
//! - A *message* is one request to a receiver. A *digest* is a message with several notifications.
//!
//! Each receiver has its own [`notifier`] task and its own stored [`cursor`], so one that is down delays no
//! other. The notifier reads the receiver's [`backlog`] from the store, applies the [`rate_limit`], and has
//! the [`receiver`] send one message. [`gc`] deletes the notifications that every cursor has passed.

mod backlog;
mod cursor;
mod format;
mod gc;
mod known_issues;
mod limits;
mod new_issues;
mod notifier;
#[cfg(test)]
mod notifier_tests;
mod rate_limit;
mod receiver;
mod settings;
#[cfg(test)]
mod tests;

use std::time::Duration;

use futures_util::future::join_all;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

pub use backlog::last_sequence;
pub use settings::Settings;

use self::format::Formatter;
use self::notifier::Notifier;
use self::receiver::Receiver;
use super::{ExportContext, delivery};
use crate::clock::Clock;
use crate::drift::{Notification, StoreArguments};
use crate::store::{self, Reader};

/// The configured receivers.
#[derive(Debug)]
pub struct Alerts {
    receivers: Vec<Receiver>,
    formatter: Formatter,
}

impl Alerts {
    /// Validates the settings and reads their secrets, without sending anything. Returns every error.
    pub fn new(
        tables: &[Settings],
        external_url: Option<&reqwest::Url>,
        store: StoreArguments,
    ) -> Result<Self, Vec<String>> {
        let formatter = Formatter { instance: None, external_url: external_url.cloned(), store };
        Ok(Self { receivers: settings::build_receivers(tables)?, formatter })
    }

    /// Delivers notifications until shutdown. It must run even with no receivers, since it also deletes
    /// old notifications.
    ///
    /// `last_before_start` is the [`last_sequence`] from before the writer started. A receiver that is new in
    /// the config gets every notification after that one.
    pub async fn run(self, context: ExportContext, last_before_start: u64) {
        let formatter = Formatter { instance: Some(context.instance.clone()), ..self.formatter };
        let names = self.receivers.iter().map(|receiver| receiver.name.clone()).collect();
        let mut tasks = JoinSet::new();
        let wants_new_issues = self.receivers.iter().any(|receiver| receiver.filter.wants_new_issues);
        // A run with no receivers may only lack its config, so it leaves the watch as it is.
        let has_opted_out = !wants_new_issues && !self.receivers.is_empty();
        // The last check for new issues may add notifications, so the other tasks drain only after it.
        let watch_context = context.clone();
        let context = ExportContext { drain: CancellationToken::new(), ..context };
        let drain = context.drain.clone();
        tasks.spawn(async move {
            if wants_new_issues {
                new_issues::watch(watch_context.clone()).await;
            } else if has_opted_out {
                new_issues::stop_watching(watch_context.clone()).await;
            }
            watch_context.drain.cancelled().await;
            drain.cancel();
        });
        tasks.spawn(gc::run(context.clone(), names));
        for receiver in self.receivers {
            let notifier =
                Notifier::new(receiver, formatter.clone(), context.clone(), last_before_start).await;
            tasks.spawn(notifier.run());
        }
        tasks.join_all().await;
    }

    /// Sends one sample notification to each receiver, ignoring its filter. Returns each name and result.
    pub async fn test(&self) -> Vec<(String, Result<(), String>)> {
        let clock = Clock::System;
        let sample = [Notification::sample(clock.wall())];
        let send_sample = async |receiver: &Receiver| {
            let result = receiver.send(&sample, &self.formatter, &clock).await;
            (receiver.name.clone(), result.map_err(|error| error.reason))
        };
        join_all(self.receivers.iter().map(send_sample)).await
    }
}

/// Repeats a read of the store until it succeeds.
async fn read_with_retry<T, F>(context: &ExportContext, read: F) -> T
where
    T: Send + 'static,
    F: Fn(&Reader) -> Result<T, store::Error> + Clone + Send + 'static,
{
    let mut has_warned = false;
    loop {
        match delivery::read_store(&context.reader, read.clone()).await {
            Ok(value) => return value,
            Err(outage) if !has_warned => {
                tracing::warn!("alerts are delayed because {}", outage.reason);
                has_warned = true;
            }
            Err(_) => {}
        }
        context.clock.sleep(limits::STORE_RETRY).await;
    }
}

/// Returns shortly after the next commit, at shutdown, or when `timeout` has passed.
async fn wait_for_commit(context: &ExportContext, commits: &mut watch::Receiver<()>, timeout: Duration) {
    tokio::select! {
        () = delivery::wait_for_commit(context, commits) => {
            context.sleep_unless_draining(limits::POLL_INTERVAL).await;
        }
        () = context.clock.sleep(timeout) => {}
    }
}
