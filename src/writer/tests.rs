//! The writer's work that depends on time, with a real store and a clock that the tests step. The tests call
//! the worker directly, so there is no thread to wait for.

use std::sync::Arc;
use std::time::Duration;

use jiff::SignedDuration;

use super::worker::{QueuedBatch, Worker};
use super::*;
use crate::clock::ManualClock;
use crate::contract::Contracts;
use crate::drift::GroupState;
use crate::model::{Envelope, Finding, Origin, Rule, Table, Verdict};
use crate::pipeline::Engine;
use crate::redact::{self, Redactor};
use crate::store::{Reader, Retention};

const SECOND: Duration = Duration::from_secs(1);

/// An engine with the built-in contracts.
pub fn default_engine() -> LiveEngine {
    let redactor = Redactor::new(&redact::Settings::default()).unwrap();
    let engine = Engine::new(Contracts::load(&[]).unwrap(), redactor);
    watch::Sender::new(Arc::new(engine)).subscribe()
}

/// A batch of one record, with a warning that `subtype` is not declared.
pub fn drifting_batch(subtype: &str) -> Batch {
    let mut record = Record::new(Arc::new(Origin::new("app.log", None)), Envelope::Json("{}".into()));
    record.findings.push(Finding {
        rule: Rule::UndeclaredSubtype,
        level: Rule::UndeclaredSubtype.default_level(),
        path: "error.subtype".into(),
        value: Some(subtype.into()),
        message: String::new(),
    });
    record.verdict = Verdict::of(&record.findings);
    Batch { output: Output { records: vec![record], ..Output::default() }, ..Batch::default() }
}

struct TestWriter {
    worker: Worker,
    reader: Reader,
    time: ManualClock,
    _dir: tempfile::TempDir,
}

impl TestWriter {
    fn new() -> Self {
        let dir = tempfile::tempdir().unwrap();
        let store = Store::open(dir.path(), Retention::default()).unwrap();
        let reader = store.reader();
        let time = ManualClock::starting_at("2026-12-20T10:00:00Z");
        let settings = drift::Settings::default();
        let observer = Box::new(|_: &[Record]| {});
        let worker =
            Worker::new(store, settings, default_engine(), Health::default(), observer, time.clock());
        Self { worker, reader, time, _dir: dir }
    }

    /// Stores one drifting record, and returns its time of receipt.
    fn commit(&mut self) -> Timestamp {
        let (reply, mut response) = oneshot::channel();
        self.worker.commit_batches(vec![QueuedBatch::new(drifting_batch("odd"), reply)]);
        response.try_recv().unwrap().unwrap().records[0].received
    }

    fn advance(&mut self, duration: Duration) {
        self.time.advance(duration);
        self.worker.tick_if_due();
    }

    fn stored_group(&self) -> Group {
        drift::decode_groups(&self.reader.entries(Table::DriftGroups).unwrap()).remove(0)
    }
}

#[test]
fn a_record_is_received_at_the_clocks_wall_time() {
    let mut writer = TestWriter::new();
    assert_eq!(writer.commit().to_string(), "2026-12-20T10:00:00Z");
    writer.advance(Duration::from_mins(90));
    assert_eq!(writer.commit().to_string(), "2026-12-20T11:30:00Z");
}

#[test]
fn a_quiet_group_resolves_at_the_first_tick_after_its_quiet_period() {
    let mut writer = TestWriter::new();
    writer.commit();
    writer.advance(Duration::from_hours(24) - SECOND / 2);
    assert_eq!(writer.stored_group().state, GroupState::Firing);

    // The quiet period is over, but the next tick is half a second away.
    let commits = writer.worker.subscribe();
    writer.advance(SECOND / 2);
    assert_eq!(writer.stored_group().state, GroupState::Firing);
    assert!(!commits.has_changed().unwrap());

    writer.advance(SECOND / 2);
    assert_eq!(writer.stored_group().state, GroupState::Resolved);
    assert!(commits.has_changed().unwrap());
}

#[test]
fn a_mute_ends_after_its_period() {
    let mut writer = TestWriter::new();
    writer.commit();
    let period = Duration::from_hours(2);
    writer.worker.mute(&writer.stored_group().key, Muting::On(Some(Period(period)))).unwrap();
    writer.advance(period - SECOND);
    assert_eq!(writer.stored_group().state, GroupState::Muted);
    writer.advance(SECOND);
    assert_eq!(writer.stored_group().state, GroupState::Firing);
}

#[test]
fn received_stays_in_order_when_the_wall_clock_is_set_back_a_little() {
    let mut writer = TestWriter::new();
    let first = writer.commit();
    writer.time.set_wall(first - SignedDuration::from_secs(2));
    assert_eq!(writer.commit(), first);
    writer.advance(3 * SECOND);
    assert_eq!(writer.commit(), first + SECOND);
}
