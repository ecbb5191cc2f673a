//! The writer: the only thread that writes to the store.
//!
//! It commits records, checkpoints, drift groups and notifications in one atomic step. Only after that does
//! a file's offset advance, a request get its 200, or a counter increase. [`Writer`] is the handle that other
//! threads use, and `worker` is the thread itself.

mod batch_sender;
mod idempotency;
#[cfg(test)]
pub mod tests;
mod timekeeper;
mod worker;

use std::sync::mpsc::{self, SyncSender, TrySendError};
use std::thread::{self, JoinHandle};

use jiff::Timestamp;
use tokio::sync::{oneshot, watch};

pub use batch_sender::BatchSender;
pub use idempotency::IdempotencyKey;
use timekeeper::Timekeeper;

use crate::clock::Clock;
use crate::drift::{self, Group, Tracker};
use crate::health::Health;
use crate::limits;
use crate::model::time::Period;
use crate::model::{Change, Issue, Record};
use crate::pipeline::{LiveEngine, Output};
use crate::store::{self, Store};

/// Work that is stored whole or not at all.
#[derive(Debug, Default)]
pub struct Batch {
    /// The source's name, for the warning about the output's faults.
    pub source: String,
    pub output: Output,
    /// State that must be stored together with the records, such as a checkpoint.
    pub changes: Vec<Change>,
    pub key: Option<IdempotencyKey>,
}

#[derive(Debug)]
pub struct Committed {
    /// The batch's records, with their ids.
    pub records: Vec<Record>,
    /// Whether the idempotency key was known. If so, nothing was stored, and the records have the ids that
    /// they were given the first time.
    pub repeated: bool,
}

/// Why the writer did not store something.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error("errd is behind with its writes; try again shortly")]
    Busy,
    #[error("errd is shutting down; try again when it is back")]
    Stopped,
    #[error("{0}")]
    Store(String),
    #[error("this idempotency key was used with another body; give each request its own key")]
    KeyReused,
}

/// A batch that was not stored, handed back so that nothing is lost.
#[derive(Debug)]
pub struct Rejected {
    pub batch: Batch,
    pub refusal: Refusal,
}

type CommitResult = Result<Committed, Box<Rejected>>;

#[derive(Clone, Copy, Debug)]
pub enum Muting {
    /// For a period, or with no end.
    On(Option<Period>),
    Off,
}

/// What a user can do to a drift group.
#[derive(Clone, Copy, Debug)]
pub enum GroupAction {
    Mute(Muting),
    Resolve,
}

impl GroupAction {
    /// `None` when no group has this key.
    fn apply(self, tracker: &mut Tracker, key: &str, now: Timestamp) -> Option<Group> {
        match self {
            Self::Mute(Muting::On(period)) => {
                // A period that is too long to add to the present has no end either.
                let until = period.and_then(|period| now.checked_add(period.0).ok());
                tracker.mute(key, until, now)
            }
            Self::Mute(Muting::Off) => tracker.unmute(key, now),
            Self::Resolve => tracker.resolve(key, now),
        }
    }
}

/// Changes a group when no daemon runs, as its writer would. `None` when no group has this key.
pub fn change_group_in_store(
    store: &mut Store,
    settings: &drift::Settings,
    key: &str,
    action: GroupAction,
) -> Result<Option<Group>, store::Error> {
    let reader = store.reader();
    let mut timekeeper = Timekeeper::new(Clock::System, &reader);
    timekeeper.update(store);
    let mut tracker = timekeeper.load_tracker(&reader, settings)?;
    let group = action.apply(&mut tracker, key, timekeeper.now());
    timekeeper.commit(store, &[], tracker.take_pending().changes)?;
    Ok(group)
}

enum Command {
    Commit(Batch, oneshot::Sender<CommitResult>),
    ChangeGroup(String, GroupAction, oneshot::Sender<Result<Option<Group>, Refusal>>),
    Announce(Vec<Issue>, Vec<Change>, oneshot::Sender<Result<(), Refusal>>),
    Stop,
}

/// Is called with each batch of records once it is on disk.
pub type Observer = Box<dyn FnMut(&[Record]) + Send>;

/// A handle on the writer's thread.
#[derive(Clone, Debug)]
pub struct Writer {
    commands: SyncSender<Command>,
    commits: watch::Receiver<()>,
    alert_commits: watch::Receiver<()>,
}

impl Writer {
    pub fn start(
        store: Store,
        drift: drift::Settings,
        engine: LiveEngine,
        health: Health,
        observer: Observer,
        clock: Clock,
    ) -> std::io::Result<(Self, JoinHandle<()>)> {
        let (commands, queue) = mpsc::sync_channel(limits::QUEUED_BATCHES);
        let worker = worker::Worker::new(store, drift, engine, health, observer, clock);
        let commits = worker.subscribe();
        let alert_commits = worker.subscribe_to_alerts();
        let thread = thread::Builder::new().name("writer".into()).spawn(move || worker.run(&queue))?;
        Ok((Self { commands, commits, alert_commits }, thread))
    }

    /// Stores a batch, or fails at once if the queue is full. Once the future has been polled, dropping it
    /// does not cancel the commit.
    pub async fn commit(&self, batch: Batch) -> Result<Committed, Refusal> {
        let outcome = self.request(|reply| Command::Commit(batch, reply)).await?;
        outcome.map_err(|rejected| rejected.refusal)
    }

    /// Stores changes that come with no records, such as a cursor.
    pub async fn save(&self, changes: Vec<Change>) -> Result<(), Refusal> {
        self.commit(Batch { changes, ..Batch::default() }).await.map(drop)
    }

    /// `None` when no group has this key.
    pub async fn change_group(&self, key: String, action: GroupAction) -> Result<Option<Group>, Refusal> {
        self.request(|reply| Command::ChangeGroup(key, action, reply)).await?
    }

    /// Stores a notification for each of these new issues, in one commit with the changes.
    pub async fn announce(&self, issues: Vec<Issue>, changes: Vec<Change>) -> Result<(), Refusal> {
        self.request(|reply| Command::Announce(issues, changes, reply)).await?
    }

    /// A channel that signals each commit, so that exports know when to read the store.
    pub fn commits(&self) -> watch::Receiver<()> {
        self.commits.clone()
    }

    /// Like [`Self::commits`], but only for the commits that change a notification or a cursor. Alerts need
    /// nothing else, so ordinary records do not wake them.
    pub fn alert_commits(&self) -> watch::Receiver<()> {
        self.alert_commits.clone()
    }

    /// Ends the thread once it has committed what is queued. Blocks while the queue is full.
    pub fn stop(&self) {
        // An error means that it has ended already.
        let _ = self.commands.send(Command::Stop);
    }

    async fn request<T>(&self, command: impl FnOnce(oneshot::Sender<T>) -> Command) -> Result<T, Refusal> {
        let (reply, response) = oneshot::channel();
        self.commands.try_send(command(reply)).map_err(|error| match error {
            TrySendError::Full(_) => Refusal::Busy,
            TrySendError::Disconnected(_) => Refusal::Stopped,
        })?;
        response.await.map_err(|_| Refusal::Stopped)
    }
}
