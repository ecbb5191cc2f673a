//! The one writer. It commits records, checkpoints, drift groups and notices in a single step; only
//! then does an offset advance, a request get its 200 or a counter move.

mod batch_sender;
mod idempotency;
mod worker;

use std::sync::mpsc::{self, SyncSender, TrySendError};
use std::thread::{self, JoinHandle};

use jiff::Timestamp;
use tokio::sync::{oneshot, watch};

pub use batch_sender::BatchSender;
pub use idempotency::IdempotencyKey;

use crate::drift::{self, Group, Tracker};
use crate::health::Health;
use crate::limits;
use crate::model::time::Period;
use crate::model::{Change, Record};
use crate::pipeline::{LiveEngine, Output};
use crate::store::Store;

/// Work that is stored whole or not at all.
#[derive(Debug, Default)]
pub struct Batch {
    /// Where the faults happened, for the warning about them.
    pub source: String,
    pub output: Output,
    pub changes: Vec<Change>,
    pub key: Option<IdempotencyKey>,
}

#[derive(Debug)]
pub struct Committed {
    /// The batch's records, with their ids.
    pub records: Vec<Record>,
    /// The key had been seen, so nothing was stored and the ids are those of the first time.
    pub repeated: bool,
}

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
    /// For a period, or for good.
    On(Option<Period>),
    Off,
}

impl Muting {
    /// `None` when no group has this key.
    pub fn apply(self, tracker: &mut Tracker, key: &str, now: Timestamp) -> Option<Group> {
        match self {
            Self::On(period) => {
                tracker.mute(key, period.and_then(|period| now.checked_add(period.0).ok()), now)
            }
            Self::Off => tracker.unmute(key, now),
        }
    }
}

enum Command {
    Commit(Batch, oneshot::Sender<CommitResult>),
    Mute(String, Muting, oneshot::Sender<Result<Option<Group>, Refusal>>),
    Stop,
}

/// Sees each batch of records once it is on disk.
pub type Observer = Box<dyn FnMut(&[Record]) + Send>;

/// A handle on the writer's thread.
#[derive(Clone, Debug)]
pub struct Writer {
    commands: SyncSender<Command>,
    commits: watch::Receiver<()>,
}

impl Writer {
    pub fn start(
        store: Store,
        drift: drift::Settings,
        engine: LiveEngine,
        health: Health,
        observer: Observer,
    ) -> std::io::Result<(Self, JoinHandle<()>)> {
        let (commands, queue) = mpsc::sync_channel(limits::QUEUED_BATCHES);
        let (announce, commits) = watch::channel(());
        let worker = worker::Worker::new(store, drift, engine, health, observer, announce);
        let thread = thread::Builder::new().name("writer".into()).spawn(move || worker.run(&queue))?;
        Ok((Self { commands, commits }, thread))
    }

    /// Stores a batch, or says at once that the queue is full. Once polled, it goes on even if dropped.
    pub async fn commit(&self, batch: Batch) -> Result<Committed, Refusal> {
        let outcome = self.ask(|reply| Command::Commit(batch, reply)).await?;
        outcome.map_err(|rejected| rejected.refusal)
    }

    /// Stores changes that come with no records, such as a cursor.
    pub async fn save(&self, changes: Vec<Change>) -> Result<(), Refusal> {
        self.commit(Batch { changes, ..Batch::default() }).await.map(drop)
    }

    /// `None` when no group has this key.
    pub async fn mute(&self, key: String, muting: Muting) -> Result<Option<Group>, Refusal> {
        self.ask(|reply| Command::Mute(key, muting, reply)).await?
    }

    /// Changes after each commit, for those that follow the store behind a cursor.
    pub fn commits(&self) -> watch::Receiver<()> {
        self.commits.clone()
    }

    /// Ends the thread once it has committed what is queued. Blocks while the queue is full.
    pub fn stop(&self) {
        // An error means that it has ended already.
        let _ = self.commands.send(Command::Stop);
    }

    async fn ask<T>(&self, command: impl FnOnce(oneshot::Sender<T>) -> Command) -> Result<T, Refusal> {
        let (reply, answer) = oneshot::channel();
        self.commands.try_send(command(reply)).map_err(|error| match error {
            TrySendError::Full(_) => Refusal::Busy,
            TrySendError::Disconnected(_) => Refusal::Stopped,
        })?;
        answer.await.map_err(|_| Refusal::Stopped)
    }
}
