//! The tracker, on a clock that the tests step and a table that stands in for the store.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use super::*;
use crate::contract::Contracts;
use crate::model::{Envelope, Finding, KeyValue, Level, Origin, Record, RecordId, Rule, Table, Verdict};

struct TestTracker {
    settings: Settings,
    tracker: Tracker,
    contracts: Contracts,
    stored: BTreeMap<(Table, Vec<u8>), Vec<u8>>,
    now: Timestamp,
    last_id: RecordId,
}

impl TestTracker {
    fn new(max_groups: usize) -> Self {
        let settings = Settings { max_groups, ..Settings::default() };
        Self {
            tracker: Tracker::restore(&settings, &[], &[]),
            settings,
            contracts: Contracts::load(&[]).unwrap(),
            stored: BTreeMap::new(),
            now: "2026-12-20T10:30:00Z".parse().unwrap(),
            last_id: RecordId::default(),
        }
    }

    fn see(&mut self, rule: Rule, value: &str) -> Record {
        self.see_record(record(rule, value))
    }

    fn see_record(&mut self, mut record: Record) -> Record {
        self.last_id = self.last_id.plus(1);
        record.stamp(self.last_id, self.now);
        self.tracker.observe(&mut record, &self.contracts);
        record
    }

    fn wait_hours(&mut self, hours: i64) {
        self.now += SignedDuration::from_hours(hours);
        self.tracker.tick(self.now);
    }

    fn commit(&mut self) -> Vec<Notification> {
        let pending = self.tracker.take_pending();
        for change in pending.changes {
            match change.value {
                Some(value) => self.stored.insert((change.table, change.key), value),
                None => self.stored.remove(&(change.table, change.key)),
            };
        }
        pending.notices
    }

    fn events(&mut self) -> Vec<Transition> {
        self.commit().iter().map(|notice| notice.event).collect()
    }

    fn entries(&self, table: Table) -> Vec<KeyValue> {
        let entries = self.stored.iter().filter(|((its, _), _)| *its == table);
        entries.map(|((_, key), value)| (key.clone(), value.clone())).collect()
    }

    fn restart(&mut self) {
        self.commit();
        let (groups, notices) = (self.entries(Table::DriftGroups), self.entries(Table::Notifications));
        self.tracker = Tracker::restore(&self.settings, &groups, &notices);
        self.tracker.reconcile(&self.contracts, self.now);
    }

    fn reload(&mut self, overlay: &str) {
        let file = tempfile::Builder::new().suffix(".toml").tempfile().unwrap();
        std::fs::write(&file, format!("name = 'lark-cli'\nextends = 'lark-cli'\n{overlay}")).unwrap();
        self.contracts = Contracts::load(&[file.path().into()]).unwrap();
        self.tracker.reconcile(&self.contracts, self.now);
    }

    fn worst(&self) -> Group {
        self.tracker.groups().remove(0)
    }

    fn total(&self) -> u64 {
        self.tracker.groups().iter().map(|group| group.count).sum()
    }
}

fn record(rule: Rule, value: &str) -> Record {
    let origin = Arc::new(Origin::new("app.log", Some("sync".into())));
    let mut record = Record::new(origin, Envelope::Json("{}".into()));
    record.contract = Some("lark-cli".into());
    record.findings.push(Finding {
        rule,
        level: rule.default_level(),
        path: "error.subtype".into(),
        value: Some(value.into()),
        message: format!("saw {value}"),
    });
    record.verdict = Verdict::of(&record.findings);
    record
}

#[test]
fn a_group_fires_once_resolves_when_quiet_and_fires_on_its_return() {
    let mut bench = TestTracker::new(10);
    (0..5).for_each(|_| drop(bench.see(Rule::UndeclaredSubtype, "odd")));
    let notices = bench.commit();
    assert_eq!(
        notices.iter().map(|it| (it.event, it.group.count)).collect::<Vec<_>>(),
        [(Transition::Fired, 5)]
    );

    bench.wait_hours(23);
    bench.restart();
    bench.see(Rule::UndeclaredSubtype, "odd");
    bench.wait_hours(23);
    assert_eq!(bench.events(), []);
    bench.wait_hours(1);
    assert_eq!((bench.events(), bench.worst().state), (vec![Transition::Quiet], GroupState::Resolved));

    bench.see(Rule::UndeclaredSubtype, "odd");
    assert_eq!((bench.events(), bench.worst().count), (vec![Transition::Fired], 7));
}

#[test]
fn a_group_keeps_its_newest_examples_its_first_and_a_day_of_trend() {
    let mut bench = TestTracker::new(10);
    for _ in 0..30 {
        bench.see(Rule::UndeclaredSubtype, "odd");
        bench.wait_hours(1);
    }
    let group = bench.worst();
    assert_eq!(group.examples.iter().map(|id| id.sequence).collect::<Vec<_>>(), [30, 29, 1]);
    assert_eq!(group.trend.len(), 24);
    let json = serde_json::json!(group);
    assert_eq!(json["first_seen"], "2026-12-20T10:30:00.000Z");
    assert_eq!(json["trend"][23], serde_json::json!(["2026-12-21T15:00:00.000Z", 1]));
}

#[test]
fn an_old_backlog_is_dated_by_its_events_and_resolves_by_its_arrival() {
    let mut bench = TestTracker::new(10);
    let long_ago = bench.now - SignedDuration::from_hours(1000);
    for time in [long_ago, Timestamp::MIN, Timestamp::MAX] {
        bench.see_record(Record { event_time: Some(time), ..record(Rule::UndeclaredSubtype, "odd") });
    }
    assert_eq!((bench.worst().first_seen, bench.worst().last_seen), (Timestamp::MIN, bench.now));
    bench.wait_hours(1);
    bench.restart();
    assert_eq!(bench.worst().state, GroupState::Firing);
}

#[test]
fn keys_never_change() {
    let record = record(Rule::AdHocSubtype, "ad_hoc_seat_limit");
    assert_eq!(Subject::of(&record, &record.findings[0]).key().name(), "c30378ac9963");
}

#[test]
fn free_text_makes_no_group_of_its_own() {
    let mut bench = TestTracker::new(10);
    for number in 0..3 {
        bench.see(Rule::UndeclaredSubtype, &format!("user {number} not found"));
        bench.see(Rule::BadValue, &format!("v{number}"));
        let mut odd_key = record(Rule::UnknownField, "a b");
        odd_key.findings[0].path = format!("error.detail.no such key {number}.x").into();
        bench.see_record(odd_key);
    }
    bench.see(Rule::UndeclaredSubtype, "配额_超限");
    let groups = bench.tracker.groups();
    let seen: Vec<_> = groups.iter().map(|it| (it.path.as_str(), it.value.as_deref(), it.count)).collect();
    assert_eq!(
        seen,
        [
            ("error.subtype", None, 3),
            ("error.subtype", Some("_other"), 3),
            ("error.subtype", Some("配额_超限"), 1),
            ("error.detail._other", Some("_other"), 3)
        ]
    );
}

#[test]
fn info_groups_never_notify() {
    let mut bench = TestTracker::new(10);
    bench.see(Rule::UnknownField, "extra");
    let key = bench.worst().key;
    bench.tracker.mute(&key, None, bench.now);
    bench.tracker.unmute(&key, bench.now);
    bench.wait_hours(24);
    assert_eq!((bench.events(), bench.worst().state), (vec![], GroupState::Resolved));
}

#[test]
fn a_mute_ends_the_alert_and_its_end_fires_only_a_drift_that_goes_on() {
    let mut bench = TestTracker::new(10);
    bench.see(Rule::UndeclaredSubtype, "odd");
    let key = bench.worst().key;
    assert_eq!(bench.tracker.mute("0123456789ab", None, bench.now), None);
    bench.tracker.mute(&key, Some(bench.now + SignedDuration::from_hours(2)), bench.now).unwrap();
    bench.see(Rule::UndeclaredSubtype, "odd");
    assert_eq!(bench.events(), [Transition::Fired, Transition::Muted]);
    bench.restart();
    bench.wait_hours(2);
    assert_eq!(bench.events(), [Transition::Fired]);

    bench.tracker.mute(&key, None, bench.now);
    bench.wait_hours(500);
    assert_eq!((bench.events(), bench.worst().state), (vec![Transition::Muted], GroupState::Muted));
    assert_eq!(bench.tracker.unmute(&key, bench.now).unwrap().state, GroupState::Resolved);
    assert_eq!(bench.events(), []);
}

#[test]
fn a_reload_resolves_what_it_declares_and_late_records_do_not_undo_that() {
    let mut bench = TestTracker::new(10);
    bench.see(Rule::UndeclaredSubtype, "odd");
    bench.see(Rule::UndeclaredSubtype, "other");
    bench.commit();
    bench.reload("[accept]\nundeclared_subtype = ['odd']");
    bench.see(Rule::UndeclaredSubtype, "odd");
    assert_eq!(bench.events(), [Transition::Declared]);
    assert_eq!(bench.worst().value.unwrap(), "other");

    bench.reload("");
    bench.see(Rule::UndeclaredSubtype, "odd");
    assert_eq!(bench.events(), [Transition::Fired]);
}

#[test]
fn a_new_level_ends_the_alert_at_the_old_one() {
    let mut bench = TestTracker::new(10);
    bench.see(Rule::UndeclaredSubtype, "odd");
    bench.commit();
    bench.reload("[rules]\nundeclared_subtype = 'error'");
    bench.reload("[rules]\nundeclared_subtype = 'info'");
    let heard: Vec<_> = bench.commit().iter().map(|notice| (notice.event, notice.group.level)).collect();
    let ended = Transition::LevelChanged;
    assert_eq!(heard, [(ended, Level::Warning), (Transition::Fired, Level::Error), (ended, Level::Error)]);
}

#[test]
fn a_flood_overflows_into_one_group_that_fires_and_keeps_the_total() {
    let mut bench = TestTracker::new(10);
    (0..500).for_each(|number| drop(bench.see(Rule::UndeclaredSubtype, &format!("v{number}"))));
    assert_eq!(bench.events(), [Transition::Fired; 11]);
    bench.restart();
    bench.see(Rule::UndeclaredSubtype, "one_more");
    assert_eq!((bench.tracker.groups().len(), bench.total(), bench.events()), (11, 501, vec![]));
    assert!(bench.worst().is_overflow() && bench.worst().is_alerting());
}

#[test]
fn info_and_resolved_groups_make_room_but_muted_ones_stay() {
    let mut bench = TestTracker::new(3);
    (0..9).for_each(|number| drop(bench.see(Rule::UnknownField, &format!("f{number}"))));
    for value in ["a", "b", "c"] {
        bench.see(Rule::UndeclaredSubtype, value);
    }
    let notices = bench.commit();
    assert_eq!(
        notices.iter().map(|it| it.group.value.as_deref().unwrap()).collect::<Vec<_>>(),
        ["a", "b", "c"]
    );

    bench.tracker.mute(&notices[0].group.key, None, bench.now);
    bench.wait_hours(24);
    bench.see(Rule::UnknownField, "late");
    bench.commit();
    bench.see(Rule::UndeclaredSubtype, "d");
    bench.see(Rule::UndeclaredSubtype, "e");
    assert_eq!(bench.events(), [Transition::Fired; 2]);
    let stored = decode_groups(&bench.entries(Table::DriftGroups));
    let mut values: Vec<_> = stored.iter().map(|group| group.value.as_deref().unwrap()).collect();
    values.sort_unstable();
    assert_eq!(values, ["_other", "_other", "a", "d", "e"]);
    assert_eq!((stored, bench.total()), (bench.tracker.groups(), 15));
}

#[test]
fn a_temporary_subtype_is_overdue_after_a_week_of_event_time_even_if_its_group_went() {
    let mut bench = TestTracker::new(1);
    let start = bench.now - SignedDuration::from_hours(1000);
    let at = |minutes| Record {
        event_time: Some(start + SignedDuration::from_mins(minutes)),
        ..record(Rule::AdHocSubtype, "ad_hoc_quota")
    };
    bench.see_record(at(60));
    bench.see_record(at(0));
    bench.wait_hours(24);
    bench.see(Rule::UndeclaredSubtype, "takes_the_place");
    bench.restart();

    assert_eq!(bench.see_record(at(7 * 24 * 60)).verdict, Verdict::Drift);
    let overdue = bench.see_record(at(7 * 24 * 60 + 1));
    // A commit that failed brings the same record again.
    let overdue = bench.see_record(overdue);
    let rules: Vec<_> = overdue.findings.iter().map(|finding| finding.rule).collect();
    assert_eq!((rules, overdue.verdict), (vec![Rule::AdHocSubtype, Rule::AdHocOverdue], Verdict::Invalid));
}

#[test]
fn a_wrong_clock_makes_no_subtype_overdue() {
    let mut bench = TestTracker::new(10);
    for time in ["1970-01-01T00:00:05Z", "2026-12-20T10:00:00Z", "2030-01-01T00:00:00Z"] {
        let record = Record { event_time: time.parse().ok(), ..record(Rule::AdHocSubtype, "ad_hoc_quota") };
        assert_eq!(bench.see_record(record).verdict, Verdict::Drift, "{time}");
    }
}

#[test]
fn notice_numbers_go_on_after_pruning_and_the_table_is_bounded() {
    let mut bench = TestTracker::new(10);
    bench.see(Rule::UndeclaredSubtype, "odd");
    bench.commit();
    bench.stored.retain(|(table, _), _| *table != Table::Notifications);
    bench.restart();
    bench.wait_hours(24);
    assert_eq!(bench.commit()[0].sequence, 2);

    for _ in 0..limits::NOTICES / 2 + 5 {
        bench.see(Rule::UndeclaredSubtype, "odd");
        bench.wait_hours(24);
        bench.commit();
    }
    assert_eq!(bench.entries(Table::Notifications).len() as u64, limits::NOTICES);
}

#[test]
fn only_groups_that_changed_are_written() {
    let mut bench = TestTracker::new(10);
    bench.see(Rule::UndeclaredSubtype, "a");
    bench.see(Rule::UndeclaredSubtype, "b");
    bench.restart();
    bench.wait_hours(1);
    assert_eq!(bench.tracker.take_pending().changes, []);
    bench.see(Rule::UndeclaredSubtype, "a");
    bench.see(Rule::UndeclaredSubtype, "a");
    assert_eq!(bench.tracker.take_pending().changes.len(), 1);
}
