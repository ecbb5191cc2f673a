//! The writer's thread: gathers what is queued into one commit.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tokio::sync::{oneshot, watch};

use super::idempotency::{Claim, IdempotencyKeys};
use super::{Batch, Command, CommitResult, Committed, Muting, Observer, Refusal, Rejected};
use crate::drift::{self, Group, Tracker};
use crate::health::Health;
use crate::limits;
use crate::model::{Change, Record, RecordId, Table, time};
use crate::pipeline::{Engine, LiveEngine};
use crate::store::{self, Store};

/// How often quiet groups, ended mutes, reloaded contracts and retention are looked at.
const TICK: Duration = Duration::from_secs(1);

pub struct Worker {
    store: Store,
    settings: drift::Settings,
    engine: LiveEngine,
    health: Health,
    observer: Observer,
    announce: watch::Sender<()>,
    /// `None` after a failed commit, which left it ahead of the disk; it is then read again.
    memory: Option<Memory>,
    latest: Timestamp,
}

/// The committed state that the writer works with.
struct Memory {
    tracker: Tracker,
    keys: IdempotencyKeys,
    /// The rules that the groups were last held against.
    reconciled: Option<Arc<Engine>>,
}

struct Queued {
    batch: Batch,
    reply: oneshot::Sender<CommitResult>,
    claim: Claim,
}

impl Worker {
    pub fn new(
        store: Store,
        settings: drift::Settings,
        engine: LiveEngine,
        health: Health,
        observer: Observer,
        announce: watch::Sender<()>,
    ) -> Self {
        let latest = store.reader().stats().newest.unwrap_or(Timestamp::UNIX_EPOCH);
        Self { store, settings, engine, health, observer, announce, memory: None, latest }
    }

    pub fn run(mut self, queue: &Receiver<Command>) {
        let mut next_tick = Instant::now();
        let mut interrupting = None;
        loop {
            if Instant::now() >= next_tick {
                self.tick();
                next_tick = Instant::now() + TICK;
            }
            let wait = next_tick.saturating_duration_since(Instant::now());
            match interrupting.take().map_or_else(|| queue.recv_timeout(wait), Ok) {
                Ok(Command::Commit(batch, reply)) => {
                    let mut group = vec![Queued { batch, reply, claim: Claim::New }];
                    interrupting = gather(queue, &mut group);
                    self.commit_group(group);
                }
                Ok(Command::Mute(key, muting, reply)) => {
                    let _ = reply.send(self.mute(&key, muting));
                }
                Err(RecvTimeoutError::Timeout) => {}
                Ok(Command::Stop) | Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    fn commit_group(&mut self, mut group: Vec<Queued>) {
        let result = self.store_group(&mut group);
        for Queued { batch, reply, claim } in group {
            let outcome = match (&result, claim) {
                (Err(refusal), _) => Err(Box::new(Rejected { batch, refusal: refusal.clone() })),
                (Ok(()), Claim::Reused) => Err(Box::new(Rejected { batch, refusal: Refusal::KeyReused })),
                (Ok(()), Claim::Repeated { .. }) => {
                    Ok(Committed { records: batch.output.records, repeated: true })
                }
                (Ok(()), Claim::New) => {
                    self.count(&batch);
                    Ok(Committed { records: batch.output.records, repeated: false })
                }
            };
            // A sender that stopped waiting has its records stored all the same.
            let _ = reply.send(outcome);
        }
        self.maintain();
    }

    fn store_group(&mut self, group: &mut [Queued]) -> Result<(), Refusal> {
        let (now, engine) = (self.now(), self.engine.borrow().clone());
        let mut next_id = self.store.next_id();
        let memory = self.memory()?;
        let mut changes = Vec::new();
        for Queued { batch, claim, .. } in group.iter_mut() {
            if let Some(key) = batch.key {
                *claim = memory.keys.claim(key, next_id.sequence, &mut changes);
            }
            let records = &mut batch.output.records;
            match *claim {
                Claim::New => {
                    stamp(records, next_id, now);
                    next_id = next_id.plus(records.len() as u64);
                    records.iter_mut().for_each(|record| memory.tracker.observe(record, &engine.contracts));
                    changes.extend_from_slice(&batch.changes);
                }
                Claim::Repeated { first_sequence } => {
                    stamp(records, RecordId { sequence: first_sequence, ..next_id }, now);
                }
                Claim::Reused => {}
            }
        }
        let new = group.iter().filter(|queued| queued.claim == Claim::New);
        let records: Vec<_> = new.map(|queued| queued.batch.output.records.as_slice()).collect();
        self.commit(&records, changes)
    }

    fn mute(&mut self, key: &str, muting: Muting) -> Result<Option<Group>, Refusal> {
        let now = self.now();
        let group = muting.apply(&mut self.memory()?.tracker, key, now);
        self.commit(&[], Vec::new()).map(|()| group)
    }

    fn tick(&mut self) {
        let (now, engine) = (self.now(), self.engine.borrow().clone());
        if let Ok(memory) = self.memory() {
            if !memory.reconciled.as_ref().is_some_and(|known| Arc::ptr_eq(known, &engine)) {
                memory.tracker.reconcile(&engine.contracts, now);
                memory.reconciled = Some(engine);
            }
            memory.tracker.tick(now);
            // A failure is on record, and the next tick tries again.
            let _ = self.commit(&[], Vec::new());
        }
        self.maintain();
    }

    /// Commits these along with whatever the tracker has pending.
    fn commit(&mut self, records: &[&[Record]], mut changes: Vec<Change>) -> Result<(), Refusal> {
        let pending = self.memory()?.tracker.take_pending();
        changes.extend(pending.changes);
        let is_empty = changes.is_empty() && records.iter().all(|batch| batch.is_empty());
        // While the store is failing, even an empty commit is worth trying: it finds out that it is back.
        let was_failing = self.health.store_error().is_some();
        if is_empty && !was_failing {
            return Ok(());
        }
        self.store.commit(records, &changes).map_err(|error| self.fail(&error))?;
        if was_failing {
            tracing::info!("the store takes writes again");
        }
        self.health.note_commit(None);
        pending.notices.iter().for_each(drift::Notification::log);
        self.announce.send_replace(());
        Ok(())
    }

    fn count(&mut self, batch: &Batch) {
        (self.observer)(&batch.output.records);
        for (kind, count) in batch.output.faults.seen() {
            self.health.report_fault(kind, count, &batch.source);
        }
    }

    fn maintain(&mut self) {
        let now = self.now();
        if let Err(error) = self.store.maintain(now) {
            self.fail(&error);
        }
    }

    fn fail(&mut self, error: &store::Error) -> Refusal {
        self.memory = None;
        if self.health.store_error().is_none() {
            tracing::error!("{error}; until it is mended, files wait and senders are told to retry");
        }
        self.health.note_commit(Some(error.to_string()));
        Refusal::Store(error.to_string())
    }

    fn memory(&mut self) -> Result<&mut Memory, Refusal> {
        let memory = match self.memory.take() {
            Some(memory) => memory,
            None => self.read_memory().map_err(|error| self.fail(&error))?,
        };
        Ok(self.memory.insert(memory))
    }

    fn read_memory(&self) -> Result<Memory, store::Error> {
        let reader = self.store.reader();
        let (groups, notices) = (reader.entries(Table::DriftGroups)?, reader.entries(Table::Notifications)?);
        Ok(Memory {
            tracker: Tracker::restore(&self.settings, &groups, &notices),
            keys: IdempotencyKeys::restore(&reader.entries(Table::IdempotencyKeys)?),
            reconciled: None,
        })
    }

    /// The clock, held still while it is set back, so that `received` never runs against the sequence.
    fn now(&mut self) -> Timestamp {
        self.latest = self.latest.max(time::now());
        self.latest
    }
}

/// Adds the batches that are already waiting, so that concurrent senders share a commit. Returns the
/// command of another kind that ended the run of them.
fn gather(queue: &Receiver<Command>, group: &mut Vec<Queued>) -> Option<Command> {
    let mut records: usize = group.iter().map(|queued| queued.batch.output.records.len()).sum();
    while records < limits::COMMIT_RECORDS && group.len() < limits::QUEUED_BATCHES {
        match queue.try_recv().ok()? {
            Command::Commit(batch, reply) => {
                records += batch.output.records.len();
                group.push(Queued { batch, reply, claim: Claim::New });
            }
            other => return Some(other),
        }
    }
    None
}

fn stamp(records: &mut [Record], first: RecordId, now: Timestamp) {
    for (place, record) in (0..).zip(records) {
        record.stamp(first.plus(place), now);
    }
}
