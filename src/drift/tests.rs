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

    fn observe(&mut self, rule: Rule, value: &str) -> Record {
        self.observe_record(record(rule, value))
    }

    fn observe_record(&mut self, mut record: Record) -> Record {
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
        pending.notifications
    }

    fn events(&mut self) -> Vec<Transition> {
        self.commit().iter().map(|notification| notification.event).collect()
    }

    fn entries(&self, table: Table) -> Vec<KeyValue> {
        let entries = self.stored.iter().filter(|((stored_table, _), _)| *stored_table == table);
        entries.map(|((_, key), value)| (key.clone(), value.clone())).collect()
    }

    fn restart(&mut self) {
        self.commit();
        let groups = self.entries(Table::DriftGroups);
        let notifications = self.entries(Table::Notifications);
        self.tracker = Tracker::restore(&self.settings, &groups, &notifications);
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
    let mut test = TestTracker::new(10);
    for _ in 0..5 {
        test.observe(Rule::UndeclaredSubtype, "odd");
    }
    let notifications = test.commit();
    assert_eq!(
        notifications.iter().map(|it| (it.event, it.group().unwrap().count)).collect::<Vec<_>>(),
        [(Transition::Fired, 5)]
    );

    test.wait_hours(23);
    test.restart();
    test.observe(Rule::UndeclaredSubtype, "odd");
    test.wait_hours(23);
    assert_eq!(test.events(), []);
    test.wait_hours(1);
    assert_eq!((test.events(), test.worst().state), (vec![Transition::Quiet], GroupState::Resolved));

    test.observe(Rule::UndeclaredSubtype, "odd");
    assert_eq!((test.events(), test.worst().count), (vec![Transition::Fired], 7));
}

#[test]
fn a_group_keeps_its_newest_examples_its_first_and_a_day_of_trend() {
    let mut test = TestTracker::new(10);
    for _ in 0..30 {
        test.observe(Rule::UndeclaredSubtype, "odd");
        test.wait_hours(1);
    }
    let group = test.worst();
    assert_eq!(group.examples.iter().map(|id| id.sequence).collect::<Vec<_>>(), [30, 29, 1]);
    assert_eq!(group.trend.len(), 24);
    let json = serde_json::json!(group);
    assert_eq!(json["first_seen"], "2026-12-20T10:30:00.000Z");
    assert_eq!(json["trend"][23], serde_json::json!(["2026-12-21T15:00:00.000Z", 1]));
}

#[test]
fn an_old_backlog_is_dated_by_its_events_and_resolves_by_its_arrival() {
    let mut test = TestTracker::new(10);
    let long_ago = test.now - SignedDuration::from_hours(1000);
    for time in [long_ago, Timestamp::MIN, Timestamp::MAX] {
        test.observe_record(Record { event_time: Some(time), ..record(Rule::UndeclaredSubtype, "odd") });
    }
    assert_eq!((test.worst().first_seen, test.worst().last_seen), (Timestamp::MIN, test.now));
    test.wait_hours(1);
    test.restart();
    assert_eq!(test.worst().state, GroupState::Firing);
}

#[test]
fn keys_never_change() {
    let record = record(Rule::AdHocSubtype, "ad_hoc_seat_limit");
    assert_eq!(Subject::of(&record, &record.findings[0]).key().name(), "c30378ac9963");
}

#[test]
fn free_text_makes_no_group_of_its_own() {
    let mut test = TestTracker::new(10);
    for number in 0..3 {
        test.observe(Rule::UndeclaredSubtype, &format!("user {number} not found"));
        test.observe(Rule::BadValue, &format!("v{number}"));
        let mut odd_key = record(Rule::UnknownField, "a b");
        odd_key.findings[0].path = format!("error.detail.no such key {number}.x").into();
        test.observe_record(odd_key);
    }
    test.observe(Rule::UndeclaredSubtype, "配额_超限");
    let groups = test.tracker.groups();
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
    let mut test = TestTracker::new(10);
    test.observe(Rule::UnknownField, "extra");
    let key = test.worst().key;
    test.tracker.mute(&key, None, test.now);
    test.tracker.unmute(&key, test.now);
    test.wait_hours(24);
    assert_eq!((test.events(), test.worst().state), (vec![], GroupState::Resolved));
}

#[test]
fn a_mute_ends_the_alert_and_its_end_fires_only_a_drift_that_continues() {
    let mut test = TestTracker::new(10);
    test.observe(Rule::UndeclaredSubtype, "odd");
    let key = test.worst().key;
    assert_eq!(test.tracker.mute("0123456789ab", None, test.now), None);
    test.tracker.mute(&key, Some(test.now + SignedDuration::from_hours(2)), test.now).unwrap();
    test.observe(Rule::UndeclaredSubtype, "odd");
    assert_eq!(test.events(), [Transition::Fired, Transition::Muted]);
    test.restart();
    test.wait_hours(2);
    assert_eq!(test.events(), [Transition::Fired]);

    test.tracker.mute(&key, None, test.now);
    test.wait_hours(500);
    assert_eq!((test.events(), test.worst().state), (vec![Transition::Muted], GroupState::Muted));
    assert_eq!(test.tracker.unmute(&key, test.now).unwrap().state, GroupState::Resolved);
    assert_eq!(test.events(), []);
}

#[test]
fn a_reload_resolves_what_it_declares_and_late_records_do_not_undo_that() {
    let mut test = TestTracker::new(10);
    test.observe(Rule::UndeclaredSubtype, "odd");
    test.observe(Rule::UndeclaredSubtype, "other");
    test.commit();
    test.reload("[accept]\nundeclared_subtype = ['odd']");
    test.observe(Rule::UndeclaredSubtype, "odd");
    assert_eq!(test.events(), [Transition::Declared]);
    assert!(test.tracker.groups().iter().any(|group| group.resolution == Some(Resolution::Declared)));
    assert_eq!(test.worst().value.unwrap(), "other");

    test.reload("");
    test.observe(Rule::UndeclaredSubtype, "odd");
    assert_eq!(test.events(), [Transition::Fired]);
}

#[test]
fn a_new_level_ends_the_alert_at_the_old_one() {
    let mut test = TestTracker::new(10);
    test.observe(Rule::UndeclaredSubtype, "odd");
    test.commit();
    test.reload("[rules]\nundeclared_subtype = 'error'");
    test.reload("[rules]\nundeclared_subtype = 'info'");
    let notified: Vec<_> = test
        .commit()
        .iter()
        .map(|notification| (notification.event, notification.group().unwrap().level))
        .collect();
    let ended = Transition::LevelChanged;
    assert_eq!(notified, [(ended, Level::Warning), (Transition::Fired, Level::Error), (ended, Level::Error)]);
}

#[test]
fn a_flood_overflows_into_one_group_that_fires_and_keeps_the_total() {
    let mut test = TestTracker::new(10);
    for number in 0..500 {
        test.observe(Rule::UndeclaredSubtype, &format!("v{number}"));
    }
    assert_eq!(test.events(), [Transition::Fired; 11]);
    test.restart();
    test.observe(Rule::UndeclaredSubtype, "one_more");
    assert_eq!((test.tracker.groups().len(), test.total(), test.events()), (11, 501, vec![]));
    assert!(test.worst().is_overflow() && test.worst().is_alerting());
}

#[test]
fn info_and_resolved_groups_are_evicted_but_muted_ones_stay() {
    let mut test = TestTracker::new(3);
    for number in 0..9 {
        test.observe(Rule::UnknownField, &format!("f{number}"));
    }
    for value in ["a", "b", "c"] {
        test.observe(Rule::UndeclaredSubtype, value);
    }
    let notifications = test.commit();
    assert_eq!(
        notifications.iter().map(|it| it.group().unwrap().value.as_deref().unwrap()).collect::<Vec<_>>(),
        ["a", "b", "c"]
    );

    test.tracker.mute(notifications[0].topic.key(), None, test.now);
    test.wait_hours(24);
    test.observe(Rule::UnknownField, "late");
    test.commit();
    test.observe(Rule::UndeclaredSubtype, "d");
    test.observe(Rule::UndeclaredSubtype, "e");
    assert_eq!(test.events(), [Transition::Fired; 2]);
    let stored = decode_groups(&test.entries(Table::DriftGroups));
    let mut values: Vec<_> = stored.iter().map(|group| group.value.as_deref().unwrap()).collect();
    values.sort_unstable();
    assert_eq!(values, ["_other", "_other", "a", "d", "e"]);
    assert_eq!((stored, test.total()), (test.tracker.groups(), 15));
}

#[test]
fn a_temporary_subtype_is_overdue_after_a_week_of_event_time_even_if_its_group_was_evicted() {
    let mut test = TestTracker::new(1);
    let start = test.now - SignedDuration::from_hours(1000);
    let at = |minutes| Record {
        event_time: Some(start + SignedDuration::from_mins(minutes)),
        ..record(Rule::AdHocSubtype, "ad_hoc_quota")
    };
    test.observe_record(at(60));
    test.observe_record(at(0));
    test.wait_hours(24);
    test.observe(Rule::UndeclaredSubtype, "takes_the_place");
    test.restart();

    assert_eq!(test.observe_record(at(7 * 24 * 60)).verdict, Verdict::Drift);
    let overdue = test.observe_record(at(7 * 24 * 60 + 1));
    // A commit that failed brings the same record again.
    let overdue = test.observe_record(overdue);
    let rules: Vec<_> = overdue.findings.iter().map(|finding| finding.rule).collect();
    assert_eq!((rules, overdue.verdict), (vec![Rule::AdHocSubtype, Rule::AdHocOverdue], Verdict::Invalid));
}

#[test]
fn a_wrong_clock_makes_no_subtype_overdue() {
    let mut test = TestTracker::new(10);
    for time in ["1970-01-01T00:00:05Z", "2026-12-20T10:00:00Z", "2030-01-01T00:00:00Z"] {
        let record = Record { event_time: time.parse().ok(), ..record(Rule::AdHocSubtype, "ad_hoc_quota") };
        assert_eq!(test.observe_record(record).verdict, Verdict::Drift, "{time}");
    }
}

#[test]
fn sequence_numbers_continue_after_pruning_and_the_table_is_bounded() {
    let mut test = TestTracker::new(10);
    test.observe(Rule::UndeclaredSubtype, "odd");
    test.commit();
    test.stored.retain(|(table, _), _| *table != Table::Notifications);
    test.restart();
    test.wait_hours(24);
    assert_eq!(test.commit()[0].sequence, 2);

    for _ in 0..limits::NOTIFICATIONS / 2 + 5 {
        test.observe(Rule::UndeclaredSubtype, "odd");
        test.wait_hours(24);
        test.commit();
    }
    assert_eq!(test.entries(Table::Notifications).len() as u64, limits::NOTIFICATIONS);
}

#[test]
fn only_groups_that_changed_are_written() {
    let mut test = TestTracker::new(10);
    test.observe(Rule::UndeclaredSubtype, "a");
    test.observe(Rule::UndeclaredSubtype, "b");
    test.restart();
    test.wait_hours(1);
    assert_eq!(test.tracker.take_pending().changes, []);
    test.observe(Rule::UndeclaredSubtype, "a");
    test.observe(Rule::UndeclaredSubtype, "a");
    assert_eq!(test.tracker.take_pending().changes.len(), 1);
}

#[test]
fn counting_writes_only_the_counts_and_the_stored_groups_stay_exact() {
    let mut test = TestTracker::new(4);
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..2000 {
        match random.u8(..20) {
            0 => test.wait_hours(random.i64(1..30)),
            1 => test.restart(),
            2..=6 => {
                test.commit();
                assert_eq!(decode_groups(&test.entries(Table::DriftGroups)), test.tracker.groups());
            }
            _ => {
                let rule = random.choice([Rule::UndeclaredSubtype, Rule::UnlistedCode]).unwrap();
                test.observe(rule, &format!("v{}", random.u8(..5)));
            }
        }
    }

    let mut test = TestTracker::new(4);
    test.observe(Rule::UndeclaredSubtype, "odd");
    test.commit();
    test.wait_hours(20);
    test.observe(Rule::UndeclaredSubtype, "odd");
    let before = test.stored.clone();
    test.restart();
    let changed: Vec<_> = test.stored.iter().filter(|(key, value)| before.get(key) != Some(value)).collect();
    let [((_, key), value)] = changed[..] else { panic!("{changed:?}") };
    assert_eq!(*key, counts_key(&test.worst().key));
    assert!(value.len() < 100, "{value:?}");
    // The quiet period counts from the finding that only the counts hold.
    test.wait_hours(23);
    assert_eq!(test.worst().state, GroupState::Firing);
    test.wait_hours(1);
    assert_eq!(test.worst().state, GroupState::Resolved);
}

#[test]
fn a_resolved_group_says_why_and_fires_when_it_returns() {
    let mut test = TestTracker::new(10);
    test.observe(Rule::UndeclaredSubtype, "odd");
    let key = test.worst().key;
    assert_eq!(test.tracker.resolve("000000000000", test.now), None);
    test.tracker.resolve(&key, test.now).unwrap();
    assert_eq!(test.events(), [Transition::Fired, Transition::ByHand]);
    test.restart();
    assert_eq!(
        (test.worst().state, test.worst().resolution),
        (GroupState::Resolved, Some(Resolution::ByHand))
    );

    test.observe(Rule::UndeclaredSubtype, "odd");
    assert_eq!((test.events(), test.worst().resolution), (vec![Transition::Fired], None));
    test.wait_hours(24);
    assert_eq!(test.tracker.resolve(&key, test.now).unwrap().resolution, Some(Resolution::Quiet));
    assert_eq!(test.events(), [Transition::Quiet]);

    test.observe(Rule::UndeclaredSubtype, "odd");
    test.tracker.mute(&key, None, test.now);
    test.commit();
    assert_eq!(test.tracker.resolve(&key, test.now).unwrap().state, GroupState::Resolved);
    test.observe(Rule::UndeclaredSubtype, "odd");
    assert_eq!(test.events(), [Transition::Fired]);
}

#[test]
fn a_group_keeps_its_stored_names() {
    let mut test = TestTracker::new(10);
    test.observe(Rule::UndeclaredSubtype, "odd");
    test.commit();
    let key = test.worst().key.as_bytes().to_vec();
    let stored: serde_json::Value = serde_json::from_slice(&test.stored[&(Table::DriftGroups, key)]).unwrap();
    let mut names: Vec<_> = stored.as_object().unwrap().keys().collect();
    names.sort();
    assert_eq!(names, ["ended", "expires", "fired", "group", "last_received", "notice"]);
    assert!(test.stored.contains_key(&(Table::DriftGroups, b"last_notice".to_vec())));
}

#[test]
fn a_start_without_the_config_neither_ends_nor_repeats_nor_evicts_anything() {
    let mut test = TestTracker::new(3);
    test.settings.resolve_after = "7d".parse().unwrap();
    test.restart();
    test.observe(Rule::UndeclaredSubtype, "old");
    test.observe(Rule::UndeclaredSubtype, "older");
    test.wait_hours(7 * 24);
    test.observe(Rule::UndeclaredSubtype, "odd");
    test.reload("[rules]\nundeclared_subtype = 'error'");
    test.commit();
    let before = test.tracker.groups();
    assert_eq!(before[0].level, Level::Error);

    test.settings = Settings { max_groups: 2, is_config_missing: true, ..Settings::default() };
    test.contracts = Contracts::load(&[]).unwrap();
    test.restart();
    test.wait_hours(6 * 24);
    assert_eq!(test.events(), []);
    test.observe(Rule::UndeclaredSubtype, "new");
    assert!(before.iter().all(|group| test.tracker.groups().contains(group)));

    test.wait_hours(24);
    assert!(test.tracker.groups().iter().all(|group| group.state == GroupState::Resolved));
}

#[test]
fn a_jump_of_the_clock_neither_hastens_nor_prevents_an_overdue_subtype() {
    for jumps in [&[30][..], &[-30], &[30, -30], &[-20_000, 20_000]] {
        let mut test = TestTracker::new(10);
        test.observe(Rule::AdHocSubtype, "ad_hoc_x");
        for days in jumps {
            let by = SignedDuration::from_hours(24 * days);
            test.now += by;
            test.restart();
            test.tracker.follow_clock_jump(crate::clock::ClockJump { by, now: test.now }, &[]);
        }
        let findings = [6 * 24, 2 * 24].map(|hours| {
            test.wait_hours(hours);
            test.observe(Rule::AdHocSubtype, "ad_hoc_x").findings.len()
        });
        assert_eq!(findings, [1, 2], "{jumps:?}");
    }
}

#[test]
fn a_run_with_a_clock_that_was_never_set_makes_no_subtype_overdue() {
    let mut test = TestTracker::new(10);
    let right_time = std::mem::replace(&mut test.now, Timestamp::UNIX_EPOCH);
    test.observe(Rule::AdHocSubtype, "ad_hoc_x");
    test.now = right_time;
    test.restart();
    assert_eq!(test.observe(Rule::AdHocSubtype, "ad_hoc_x").findings.len(), 1);
}
