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
use crate::model::{Envelope, Filter, Finding, Origin, Query, Rule, Table, Verdict};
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
    dir: tempfile::TempDir,
}

impl TestWriter {
    fn new() -> Self {
        Self::open(tempfile::tempdir().unwrap(), ManualClock::starting_at("2026-12-20T10:00:00Z"))
    }

    fn open(dir: tempfile::TempDir, time: ManualClock) -> Self {
        let store = Store::open(dir.path(), Retention::default()).unwrap();
        let reader = store.reader();
        let settings = drift::Settings::default();
        let observer = Box::new(|_: &[Record]| {});
        let worker =
            Worker::new(store, settings, default_engine(), Health::default(), observer, time.clock());
        Self { worker, reader, time, dir }
    }

    /// Stops the writer, runs `while_stopped` on the store's directory, and starts a new one.
    fn restart(self, while_stopped: impl FnOnce(&std::path::Path)) -> Self {
        drop(self.worker);
        while_stopped(self.dir.path());
        Self::open(self.dir, self.time)
    }

    fn now(&self) -> Timestamp {
        self.time.clock().wall()
    }

    fn set_clock_by_days(&self, days: i64) {
        self.time.set_wall(self.now() + SignedDuration::from_hours(24 * days));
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
fn alerts_are_woken_only_by_a_commit_with_a_notification() {
    let mut writer = TestWriter::new();
    let mut alert_commits = writer.worker.subscribe_to_alerts();
    writer.commit();
    assert!(alert_commits.has_changed().unwrap());
    alert_commits.mark_unchanged();
    writer.commit();
    writer.advance(SECOND);
    assert!(!alert_commits.has_changed().unwrap());
    writer.advance(Duration::from_hours(24));
    assert!(alert_commits.has_changed().unwrap());
}

#[test]
fn a_mute_ends_after_its_period() {
    let mut writer = TestWriter::new();
    writer.commit();
    let period = Duration::from_hours(2);
    writer
        .worker
        .change_group(&writer.stored_group().key, GroupAction::Mute(Muting::On(Some(Period(period)))))
        .unwrap();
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

#[test]
fn a_jump_changes_neither_a_quiet_period_nor_a_mute_nor_retention() {
    let hour = Duration::from_hours(1);
    for (days, is_stopped) in [(30, false), (-30, false), (-30, true)] {
        let mut writer = TestWriter::new();
        writer.commit();
        writer.advance(hour);
        writer
            .worker
            .change_group(&writer.stored_group().key, GroupAction::Mute(Muting::On(Some(Period(2 * hour)))))
            .unwrap();
        writer.set_clock_by_days(days);
        if is_stopped {
            writer = writer.restart(|_| {});
        }
        writer.advance(Duration::ZERO);
        writer.advance(SECOND);
        // A second start must not apply the jump again.
        writer = writer.restart(|_| {});

        let states = [2 * hour - 2 * SECOND, SECOND, 21 * hour - SECOND, SECOND].map(|wait| {
            writer.advance(wait);
            writer.stored_group().state
        });
        use GroupState::{Firing, Muted, Resolved};
        assert_eq!(states, [Muted, Firing, Firing, Resolved], "{days} {is_stopped}");
        let records = [12 * 24 * hour, 25 * hour].map(|wait| {
            writer.advance(wait);
            writer.reader.stats().records
        });
        assert_eq!(records, [1, 0], "{days} {is_stopped}");
    }
}

#[test]
fn times_follow_a_corrected_clock_also_in_a_store_of_an_older_errd() {
    let remove_metadata = |dir: &std::path::Path| {
        let removals = ["clock", "retention"].map(|key| Change::remove(Table::Metadata, key));
        Store::open(dir, Retention::default()).unwrap().commit(&[], &removals).unwrap();
    };
    for correction in ["while running", "while stopped", "before an upgrade"] {
        let mut writer = TestWriter::new();
        let right_time = writer.now();
        writer.set_clock_by_days(5);
        assert_eq!(writer.commit(), writer.now());
        writer.set_clock_by_days(-5);
        writer = match correction {
            "while running" => writer,
            "while stopped" => writer.restart(|_| {}),
            _ => writer.restart(remove_metadata),
        };

        assert_eq!(writer.commit(), right_time, "{correction}");
        let group = writer.stored_group();
        assert_eq!((group.first_seen, group.last_seen), (right_time, right_time), "{correction}");
        assert_eq!(group.trend, [(right_time, 2)], "{correction}");
        let (_, stored) = writer.reader.entries(Table::Notifications).unwrap().remove(0);
        let waiting = drift::Notification::decode(&stored).unwrap();
        let quiet_period = Duration::from_hours(24);
        assert_eq!((waiting.fired, waiting.expires), (right_time, right_time + quiet_period), "{correction}");

        // The record from the future is on the second page, because it was stored first.
        let mut query = Query::new(Filter::default(), 1);
        for received in [right_time, right_time + 5 * quiet_period] {
            let page = writer.reader.query(&query).unwrap();
            assert_eq!(page.records[0].received, received);
            query.cursor = page.next;
        }
        writer.advance(quiet_period);
        assert_eq!(writer.stored_group().state, GroupState::Resolved, "{correction}");
    }
}

#[test]
fn time_in_which_the_machine_is_suspended_is_not_a_jump() {
    let mut writer = TestWriter::new();
    writer.commit();
    writer.time.suspend(Duration::from_hours(15 * 24));
    writer.advance(SECOND);
    assert_eq!((writer.stored_group().state, writer.reader.stats().records), (GroupState::Resolved, 0));
}
