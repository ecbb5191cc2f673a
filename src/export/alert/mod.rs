//! Delivers notices to receivers.
//!
//! Each receiver has a `courier` task and a durable `cursor` of its own, so a dead one delays no other.
//! The courier reads its `backlog` from the store, and a `receiver` makes one attempt to send it.

mod alertmanager;
mod backlog;
mod chat;
mod courier;
mod cursor;
mod failure;
mod limits;
mod pace;
mod receiver;
mod settings;
mod sweeper;
#[cfg(test)]
mod tests;
mod wording;

use std::time::Duration;

use futures_util::future::join_all;
use jiff::Timestamp;
use tokio::sync::watch;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::timeout;

pub use settings::Settings;

use self::courier::Notifier;
use self::receiver::Receiver;
use self::wording::Formatter;
use super::ExportContext;
use crate::drift::Notification;
use crate::model::time;
use crate::store::{self, Reader};

#[derive(Debug)]
pub struct Alerts {
    receivers: Vec<Receiver>,
    sender: Formatter,
    started: Timestamp,
}

impl Alerts {
    /// Checks the settings and reads their secrets, with no traffic. Returns every mistake.
    pub fn new(receivers: &[Settings], external_url: Option<&reqwest::Url>) -> Result<Self, Vec<String>> {
        let sender = Formatter { instance: None, external_url: external_url.cloned() };
        Ok(Self { receivers: settings::receivers(receivers)?, sender, started: time::now() })
    }

    /// Runs with no receivers too, since it also clears away notices that everyone has had.
    pub async fn run(self, context: ExportContext) {
        let sender = Formatter { instance: Some(context.instance.clone()), ..self.sender };
        let mut tasks = JoinSet::new();
        tasks.spawn(sweeper::run(context.clone(), self.receivers.iter().map(|it| it.name.clone()).collect()));
        for receiver in self.receivers {
            tasks.spawn(Notifier::new(receiver, sender.clone(), context.clone(), self.started).await.run());
        }
        tasks.join_all().await;
    }

    /// Sends a sample to each receiver, whatever its filters: its name, and what happened.
    pub async fn test(&self) -> Vec<(String, Result<(), String>)> {
        let sample = [Notification::sample(time::now())];
        let try_once = async |receiver: &Receiver| {
            let outcome = receiver.send(&sample, &self.sender).await;
            (receiver.name.clone(), outcome.map_err(|failure| failure.reason))
        };
        join_all(self.receivers.iter().map(try_once)).await
    }
}

/// Asks the store, off the runtime's threads, until it answers.
async fn read<T, F>(context: &ExportContext, ask: F) -> T
where
    T: Send + 'static,
    F: Fn(&Reader) -> Result<T, store::Error> + Clone + Send + 'static,
{
    let mut has_warned = false;
    loop {
        let (reader, ask) = (context.reader.clone(), ask.clone());
        match spawn_blocking(move || ask(&reader)).await {
            Ok(Ok(answer)) => return answer,
            Ok(Err(error)) if !std::mem::replace(&mut has_warned, true) => {
                tracing::warn!("alerts wait until the store can be read: {error}");
            }
            _ => {}
        }
        tokio::time::sleep(limits::FIRST_RETRY).await;
    }
}

/// A wait that shutdown cuts short.
async fn pause(context: &ExportContext, length: Duration) {
    let _ = timeout(length, context.drain.cancelled()).await;
}

/// Returns soon after the next commit, at shutdown, or when `longest` has passed.
async fn wait_for_commit(context: &ExportContext, commits: &mut watch::Receiver<()>, longest: Duration) {
    tokio::select! {
        Ok(()) = commits.changed() => pause(context, limits::POLL).await,
        () = pause(context, longest) => {}
    }
}
