//! The writer's thread.
//!
//! It takes all the batches that are waiting and stores them in one commit, so that concurrent senders share
//! the cost of a sync. About once a second it also runs a *tick*, for the work that depends only on time. All times
//! come from the [`Clock`] that it is given.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tokio::sync::{oneshot, watch};

use super::idempotency::{IdempotencyKeys, KeyStatus};
use super::timekeeper::Timekeeper;
use super::{Batch, Command, CommitResult, Committed, GroupAction, Observer, Refusal, Rejected};
use crate::clock::Clock;
use crate::drift::{self, Group, Tracker};
use crate::health::Health;
use crate::limits;
use crate::model::{Change, Issue, Record, RecordId, Table};
use crate::pipeline::{Engine, LiveEngine};
use crate::store::{self, Store};

/// How often the writer checks for quiet groups, expired mutes, reloaded contracts and expired records.
const TICK_INTERVAL: Duration = Duration::from_secs(1);

pub struct Worker {
    store: Store,
    settings: drift::Settings,
    engine: LiveEngine,
    health: Health,
    observer: Observer,
    clock: Clock,
    commit_signal: watch::Sender<()>,
    alert_signal: watch::Sender<()>,
    /// `None` until it is first needed, and after a failed commit. That leaves changes in memory which are not
    /// on disk, so the cache is discarded and read from the store again.
    cache: Option<StateCache>,
    timekeeper: Timekeeper,
    next_tick: Instant,
}

/// The part of the store's state that the writer keeps in memory.
struct StateCache {
    tracker: Tracker,
    keys: IdempotencyKeys,
    /// The engine whose contracts the groups were last reconciled with. A reload replaces the engine.
    reconciled_with: Option<Arc<Engine>>,
}

pub struct QueuedBatch {
    batch: Batch,
    reply: oneshot::Sender<CommitResult>,
    /// A batch without an idempotency key is always `New`.
    key_status: KeyStatus,
}

impl QueuedBatch {
    pub fn new(batch: Batch, reply: oneshot::Sender<CommitResult>) -> Self {
        Self { batch, reply, key_status: KeyStatus::New }
    }
}

impl Worker {
    pub fn new(
        store: Store,
        settings: drift::Settings,
        engine: LiveEngine,
        health: Health,
        observer: Observer,
        clock: Clock,
    ) -> Self {
        Self {
            timekeeper: Timekeeper::new(clock.clone(), &store.reader()),
            next_tick: clock.monotonic(),
            store,
            settings,
            engine,
            health,
            observer,
            clock,
            commit_signal: watch::Sender::new(()),
            alert_signal: watch::Sender::new(()),
            cache: None,
        }
    }

    pub fn subscribe(&self) -> watch::Receiver<()> {
        self.commit_signal.subscribe()
    }

    pub fn subscribe_to_alerts(&self) -> watch::Receiver<()> {
        self.alert_signal.subscribe()
    }

    pub fn run(mut self, queue: &Receiver<Command>) {
        // A command that was taken from the queue while batches were being collected.
        let mut deferred = None;
        loop {
            self.tick_if_due();
            let command = match deferred.take() {
                Some(command) => Ok(command),
                // While commands keep coming, ticks follow them and need no wake-up of their own. In return, a
                // tick can be late by up to one interval.
                None => queue.recv_timeout(TICK_INTERVAL),
            };
            match command {
                Ok(Command::Commit(batch, reply)) => {
                    let mut batches = vec![QueuedBatch::new(batch, reply)];
                    deferred = take_waiting_batches(queue, &mut batches);
                    self.commit_batches(batches);
                }
                Ok(Command::ChangeGroup(key, action, reply)) => {
                    let _ = reply.send(self.change_group(&key, action));
                }
                Ok(Command::Announce(issues, changes, reply)) => {
                    let _ = reply.send(self.announce(issues, changes));
                }
                Err(RecvTimeoutError::Timeout) => {}
                Ok(Command::Stop) | Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    pub fn tick_if_due(&mut self) {
        if self.clock.monotonic() >= self.next_tick {
            self.tick();
            self.next_tick = self.clock.monotonic() + TICK_INTERVAL;
        }
    }

    /// Stores the batches in one commit, and replies to each sender.
    pub fn commit_batches(&mut self, mut batches: Vec<QueuedBatch>) {
        let result = self.store_batches(&mut batches);
        for QueuedBatch { batch, reply, key_status } in batches {
            let outcome = match (&result, key_status) {
                (Err(refusal), _) => Err(Box::new(Rejected { batch, refusal: refusal.clone() })),
                (Ok(()), KeyStatus::Reused) => Err(Box::new(Rejected { batch, refusal: Refusal::KeyReused })),
                (Ok(()), KeyStatus::Repeated { .. }) => {
                    Ok(Committed { records: batch.output.records, repeated: true })
                }
                (Ok(()), KeyStatus::New) => {
                    self.count_committed(&batch);
                    Ok(Committed { records: batch.output.records, repeated: false })
                }
            };
            // A sender that stopped waiting has its records stored anyway.
            let _ = reply.send(outcome);
        }
        self.maintain();
    }

    fn store_batches(&mut self, batches: &mut [QueuedBatch]) -> Result<(), Refusal> {
        let now = self.now();
        let engine = self.engine.borrow().clone();
        let mut next_id = self.store.next_id();
        let cache = self.cache()?;
        let mut changes = Vec::new();
        for QueuedBatch { batch, key_status, .. } in batches.iter_mut() {
            if let Some(key) = batch.key {
                *key_status = cache.keys.register(key, next_id.sequence, &mut changes);
            }
            let records = &mut batch.output.records;
            match *key_status {
                KeyStatus::New => {
                    stamp(records, next_id, now);
                    next_id = next_id.plus(records.len() as u64);
                    for record in records {
                        cache.tracker.observe(record, &engine.contracts);
                    }
                    changes.extend_from_slice(&batch.changes);
                }
                KeyStatus::Repeated { first_sequence } => {
                    stamp(records, RecordId { sequence: first_sequence, ..next_id }, now);
                }
                KeyStatus::Reused => {}
            }
        }
        let new = batches.iter().filter(|queued| queued.key_status == KeyStatus::New);
        let records: Vec<_> = new.map(|queued| queued.batch.output.records.as_slice()).collect();
        self.commit(&records, changes)
    }

    pub fn change_group(&mut self, key: &str, action: GroupAction) -> Result<Option<Group>, Refusal> {
        let now = self.now();
        let group = action.apply(&mut self.cache()?.tracker, key, now);
        self.commit(&[], Vec::new())?;
        Ok(group)
    }

    fn announce(&mut self, issues: Vec<Issue>, changes: Vec<Change>) -> Result<(), Refusal> {
        let now = self.now();
        let tracker = &mut self.cache()?.tracker;
        for issue in issues {
            tracker.announce(issue, now);
        }
        self.commit(&[], changes)
    }

    fn tick(&mut self) {
        let now = self.now();
        let engine = self.engine.borrow().clone();
        if let Ok(cache) = self.cache() {
            let is_reconciled =
                cache.reconciled_with.as_ref().is_some_and(|known| Arc::ptr_eq(known, &engine));
            if !is_reconciled {
                cache.tracker.reconcile(&engine.contracts, now);
                cache.reconciled_with = Some(engine);
            }
            cache.tracker.tick(now);
            // A failure has already been reported, and the next tick tries again.
            let _ = self.commit(&[], Vec::new());
        }
        self.maintain();
    }

    /// Commits the records and changes, together with the tracker's pending changes.
    fn commit(&mut self, records: &[&[Record]], mut changes: Vec<Change>) -> Result<(), Refusal> {
        let pending = self.cache()?.tracker.take_pending();
        changes.extend(pending.changes);
        let has_metadata = self.store.has_unsaved_metadata() || self.timekeeper.has_unsaved_jump();
        let is_empty = !has_metadata && changes.is_empty() && records.iter().all(|batch| batch.is_empty());
        // While the store is failing, an empty commit is how errd finds out that it works again.
        let was_failing = self.health.store_error().is_some();
        if is_empty && !was_failing {
            return Ok(());
        }
        // A notifier retries a cursor that it could not save, so it must hear that the store works again.
        let concerns_alerts = was_failing
            || changes.iter().any(|change| matches!(change.table, Table::Notifications | Table::Cursors));
        let committed = self.timekeeper.commit(&mut self.store, records, changes);
        committed.map_err(|error| self.on_store_error(&error))?;
        if was_failing {
            tracing::info!("the store takes writes again");
        }
        self.health.note_commit(None);
        for notification in &pending.notifications {
            notification.log(&self.settings.store_arguments);
        }
        self.commit_signal.send_replace(());
        if concerns_alerts {
            self.alert_signal.send_replace(());
        }
        Ok(())
    }

    /// Updates the metrics for a batch that was stored.
    fn count_committed(&mut self, batch: &Batch) {
        (self.observer)(&batch.output.records);
        for (kind, count) in batch.output.faults.seen() {
            self.health.report_fault(kind, count, &batch.source);
        }
    }

    fn maintain(&mut self) {
        if let Err(error) = self.store.maintain(self.timekeeper.now()) {
            self.on_store_error(&error);
        }
    }

    fn on_store_error(&mut self, error: &store::Error) -> Refusal {
        self.cache = None;
        if self.health.store_error().is_none() {
            tracing::error!("{error}; until you fix it, files wait and senders are told to retry");
        }
        self.health.note_commit(Some(error.to_string()));
        Refusal::Store(error.to_string())
    }

    fn cache(&mut self) -> Result<&mut StateCache, Refusal> {
        let cache = match self.cache.take() {
            Some(cache) => cache,
            None => self.load_cache().map_err(|error| self.on_store_error(&error))?,
        };
        Ok(self.cache.insert(cache))
    }

    fn load_cache(&self) -> Result<StateCache, store::Error> {
        let reader = self.store.reader();
        Ok(StateCache {
            tracker: self.timekeeper.load_tracker(&reader, &self.settings)?,
            keys: IdempotencyKeys::restore(&reader.entries(Table::IdempotencyKeys)?),
            reconciled_with: None,
        })
    }

    /// Reads the clock. Call it once at the start of each piece of work, while the cache has no unsaved change.
    fn now(&mut self) -> Timestamp {
        let has_jumped = self.timekeeper.update(&mut self.store);
        if has_jumped {
            self.cache = None;
        }
        self.timekeeper.now()
    }
}

/// Adds the batches that are already in the queue, up to the limits of one commit. If it meets another kind
/// of command, it stops and returns that command.
fn take_waiting_batches(queue: &Receiver<Command>, batches: &mut Vec<QueuedBatch>) -> Option<Command> {
    let mut records: usize = batches.iter().map(|queued| queued.batch.output.records.len()).sum();
    while records < limits::COMMIT_RECORDS && batches.len() < limits::QUEUED_BATCHES {
        match queue.try_recv().ok()? {
            Command::Commit(batch, reply) => {
                records += batch.output.records.len();
                batches.push(QueuedBatch::new(batch, reply));
            }
            other => return Some(other),
        }
    }
    None
}

/// Gives the records consecutive ids, and their time of receipt.
fn stamp(records: &mut [Record], first: RecordId, now: Timestamp) {
    for (index, record) in (0..).zip(records) {
        record.stamp(first.plus(index), now);
    }
}
