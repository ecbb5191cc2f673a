//! Message text, settings, rate limits, cursors and garbage collection. Nothing here makes a request.

use std::time::Instant;

use jiff::{SignedDuration, Timestamp};
use reqwest::StatusCode;

use super::backlog::{NextDelivery, coalesce};
use super::cursor::AlertCursor;
use super::format::escape_markup;
use super::gc::Garbage;
use super::rate_limit::RateLimiter;
use super::receiver::alertmanager::{self, ActiveAlert, AlertmanagerTime};
use super::receiver::{AttemptLimit, ReceiverKind, feishu, slack};
use super::settings::ReceiverFilter;
use super::*;
use crate::drift::{Group, LAST_SEQUENCE_KEY, Topic, Transition};
use crate::endpoint::Secret;
use crate::model::{Change, Level, Table};
use crate::store::{Retention, Store};

fn now() -> Timestamp {
    "2026-12-20T10:00:00Z".parse().unwrap()
}

fn notification(sequence: u64, key: &str, event: Transition) -> Notification {
    let mut notification = Notification { sequence, event, ..Notification::sample(now()) };
    group_of(&mut notification).key = key.into();
    notification
}

fn group_of(notification: &mut Notification) -> &mut Group {
    let Topic::Group(group) = &mut notification.topic else { panic!("it is about an issue") };
    group
}

#[test]
fn a_notification_and_a_usual_filter_keep_their_stored_names() {
    let stored = serde_json::json!(notification(1, "k", Transition::Fired));
    assert_eq!(stored["group"]["key"], "k");
    let filter = serde_json::to_string(&ReceiverFilter::default()).unwrap();
    assert_eq!(filter, r#"{"errors_only":false,"services":[],"rules":[]}"#);
}

fn names(config: &str) -> Result<Vec<String>, Vec<String>> {
    #[derive(serde::Deserialize)]
    struct Config {
        alert: Vec<Settings>,
    }
    let config: Config = toml::from_str(config).unwrap();
    Ok(settings::build_receivers(&config.alert)?.into_iter().map(|receiver| receiver.name).collect())
}

#[test]
fn a_receiver_keeps_its_name_when_the_config_is_reordered() {
    let tables = [
        "[[alert]]\nkind = 'slack'\nurl = 'http://127.0.0.1/marker'\nservices = ['a']\n",
        "[[alert]]\nkind = 'slack'\nurl = 'http://127.0.0.1/marker'\nservices = ['b']\n",
        "[[alert]]\nkind = 'webhook'\nurl = 'http://127.0.0.1/marker'\nname = 'on-call'\n",
    ];
    let forward = names(&tables.concat()).unwrap();
    let backward = names(&[tables[2], tables[1], tables[0]].concat()).unwrap();
    assert!(forward.iter().eq(backward.iter().rev()));
    assert!(forward[0] != forward[1] && forward[2] == "on-call" && !forward.concat().contains("marker"));
    assert!(names(&tables[0].repeat(2)).unwrap_err()[0].contains("more than one receiver"));
}

#[test]
fn every_error_is_reported_and_none_repeats_a_secret() {
    let errors = names(
        "[[alert]]\nkind = 'slack'\nname = 'two words'\nurl = 'ftp://marker'\nsecret = 'marker'\n\
         headers = { 'Authorization: marker' = 'x', A = \"marker\\nB: 1\", C = { value_env = 'ERRD_UNSET' } }\n\
         [[alert]]\nkind = 'webhook'\n\
         [[alert]]\nkind = 'feishu'\nurl = ['http://127.0.0.1/marker', 'http://127.0.0.1/marker2']",
    )
    .unwrap_err();
    let wanted = [
        "one word",
        "http://",
        "only feishu",
        "header's name",
        "line break",
        "ERRD_UNSET",
        "no URL",
        "one URL",
    ];
    assert_eq!(errors.len(), wanted.len(), "{errors:#?}");
    for wanted in wanted {
        assert!(errors.iter().any(|error| error.contains(wanted)), "{wanted}: {errors:#?}");
    }
    assert!(!errors.concat().contains("marker"), "{errors:#?}");
}

#[test]
fn alertmanager_is_found_from_its_own_url_or_its_apis() {
    for (given, path) in [
        ("", "/api/v2/alerts"),
        ("/api/v2/alerts/", "/api/v2/alerts"),
        ("/am/api/v2", "/am/api/v2/alerts"),
        ("/alerts/", "/alerts/api/v2/alerts"),
    ] {
        assert_eq!(
            alertmanager::alerts_url(format!("http://127.0.0.1{given}").parse().unwrap()).path(),
            path
        );
    }
}

#[test]
fn an_alert_that_another_errd_keeps_active_is_not_ended_by_going_quiet_here() {
    let active = |end: &str| -> Vec<ActiveAlert> {
        let alert = serde_json::json!([{"labels": {"drift_key": "k", "severity": "warning"}, "endsAt": end}]);
        serde_json::from_value(alert).unwrap()
    };
    let sent = |event, active: &[ActiveAlert], now| {
        let time = AlertmanagerTime::new(now, None);
        alertmanager::alerts_to_post(&[notification(1, "k", event)], active, &Formatter::default(), time)
            .len()
    };
    let own = active("2026-12-20T10:04:00Z");
    let later = active("2026-12-20T10:04:01Z");
    assert_eq!([sent(Transition::Quiet, &own, now()), sent(Transition::Quiet, &[], now())], [1, 1]);
    assert_eq!([sent(Transition::Quiet, &later, now()), sent(Transition::Muted, &later, now())], [0, 1]);
    assert_eq!([sent(Transition::Fired, &[], now()), sent(Transition::Fired, &[], Timestamp::MAX)], [1, 0]);
}

#[test]
fn input_can_neither_mention_nor_mark_up() {
    assert_eq!(
        escape_markup("<!channel> @here *a* `b` [c](d) me@x.test\n\x1b"),
        "‹!channel› ＠here ∗a∗ 'b' [c]（d) me@x.test\\n\\u{1b}"
    );
    assert_eq!(slack::request_body("a & <b>")["text"], "a &amp; &lt;b&gt;");
}

#[test]
fn the_worst_digest_fits_feishu_and_still_counts_every_group() {
    let mut awkward = notification(1, "k", Transition::Fired);
    group_of(&mut awkward).service = Some("\"\x1b".repeat(100));
    let formatter =
        Formatter { external_url: Some("https://errd.test/sub".parse().unwrap()), ..Formatter::default() };
    let text = formatter.chat_text(&vec![awkward; 500]);
    assert!(text.starts_with("[errd] 500 drift groups: 500 firing\n"));
    let more = 500 - text.matches("\n- FIRING").count();
    assert!(
        text.ends_with(&format!("and {more} more; list them with: errd drift\nOpen: https://errd.test/sub/"))
    );
    assert!(feishu::request_body(&text, Some(&Secret::new("s")), now()).to_string().len() < 20_000);
}

#[test]
fn feishu_is_signed_as_openssl_would() {
    let time = Timestamp::from_second(1_700_000_000).unwrap();
    let body = feishu::request_body("hello", Some(&Secret::new("errd-test")), time);
    assert_eq!(body["timestamp"], "1700000000");
    assert_eq!(body["sign"], "I/s0Wv8E4RgUi2gVm1sbmRTY9FLuQMXH15hsr5ZYfRc=");
}

#[test]
fn a_feishu_response_is_read_by_its_code_and_its_status() {
    let no_retry = Some(AttemptLimit::NO_RETRY);
    for (status, body, want) in [
        (200, r#"{"code":0}"#, None),
        (200, r#"{"code":19021}"#, no_retry),
        (200, r#"{"code":11232}"#, Some(AttemptLimit::Unlimited)),
        (200, "ok", no_retry),
        (400, r#"{"code":0}"#, no_retry),
        (400, r#"{"code":9499}"#, Some(AttemptLimit::AtMost(3))),
        (429, r#"{"code":9499}"#, Some(AttemptLimit::Unlimited)),
        (503, "", Some(AttemptLimit::Unlimited)),
    ] {
        let status = StatusCode::from_u16(status).unwrap();
        let result = ReceiverKind::Feishu.api().check_response(status, body.as_bytes());
        assert_eq!(result.err().map(|error| error.attempt_limit), want, "{status} {body}");
    }
}

#[test]
fn a_burst_of_messages_is_followed_by_digests_at_a_slow_rate() {
    let start = Instant::now();
    let mut limiter = RateLimiter::new(ReceiverKind::Slack.properties(), start);
    assert_eq!(limiter.batch_size(3, false, start), 1);
    assert_eq!(limiter.batch_size(4, false, start), 4);
    assert_eq!(limiter.batch_size(3, true, start), 3);
    for _ in 0..limits::MESSAGE_BURST {
        assert_eq!(limiter.token_wait(1, start), Duration::ZERO);
        limiter.record_request(start);
        limiter.use_token(start);
    }
    assert_eq!(limiter.token_wait(1, start), limits::MESSAGE_INTERVAL);
    assert_eq!(limiter.request_wait(start), limits::CHAT_REQUEST_GAP);
    let later = start + limits::MESSAGE_INTERVAL;
    assert_eq!(limiter.token_wait(1, later), Duration::ZERO);
    assert_eq!(limiter.batch_size(2, false, later), 2);
}

#[test]
fn flapping_during_an_outage_is_reported_as_its_last_round() {
    let events = [
        ("a", Transition::Fired),
        ("a", Transition::Quiet),
        ("b", Transition::Fired),
        ("a", Transition::Fired),
        ("a", Transition::Quiet),
    ];
    let notifications = (1..).zip(events).map(|(number, (key, event))| notification(number, key, event));
    let batch = coalesce(notifications.collect(), 1..=5, std::iter::empty());
    assert_eq!(
        batch.notifications.iter().map(|notification| notification.sequence).collect::<Vec<_>>(),
        [3, 4]
    );
    assert_eq!((batch.range, batch.remaining), (1..=4, 1));
}

#[test]
fn an_alert_is_ended_at_its_old_level_before_it_fires_at_a_new_one() {
    let mut fired = notification(2, "a", Transition::Fired);
    group_of(&mut fired).level = Level::Error;
    let batch =
        coalesce(vec![notification(1, "a", Transition::LevelChanged), fired], 1..=2, std::iter::empty());
    assert_eq!((batch.notifications[0].event, batch.range), (Transition::LevelChanged, 1..=1));
}

#[test]
fn a_cursor_keeps_undelivered_ranges_until_they_are_acked_and_stays_small() {
    let mut cursor = AlertCursor::starting_after(10);
    cursor.mark_undelivered(11..=12);
    cursor.mark_undelivered(20..=21);
    assert_eq!(cursor.undelivered_after(4), Some(5..=12));
    cursor.ack(&(5..=8));
    cursor.ack(&(20..=21));
    assert_eq!(cursor.undelivered, [1..=4, 9..=12]);

    for number in 10..1000 {
        cursor.mark_undelivered(number * 2..=number * 2);
    }
    assert_eq!(
        (cursor.undelivered.len(), cursor.undelivered_after(1997)),
        (limits::UNDELIVERED_RANGES, Some(1998..=1998))
    );
    assert_eq!(AlertCursor::decode(&cursor.encode("x").value.unwrap()), Some(cursor));
}

#[test]
fn a_cursor_keeps_its_stored_names() {
    let stored = br#"{"heard":9,"owed":[{"start":4,"end":5}]}"#;
    let cursor = AlertCursor { delivered_through: 9, undelivered: [4..=5].into() };
    assert_eq!(cursor.encode("x").value.unwrap(), stored);
    assert_eq!(AlertCursor::decode(stored), Some(cursor));
}

/// A store in which notifications 1 to 4 are gone and 5 to 8 are left.
fn store_with_notifications(dir: &std::path::Path) -> Store {
    let mut store = Store::open(dir, Retention::default()).unwrap();
    let put = |number: u64| {
        let value =
            serde_json::to_vec(&notification(number, &number.to_string(), Transition::Fired)).unwrap();
        Change::put(Table::Notifications, Notification::key(number), value)
    };
    let counter = Change::put(Table::DriftGroups, LAST_SEQUENCE_KEY, Notification::key(8));
    store.commit(&[], &(5..=8).map(put).chain([counter]).collect::<Vec<_>>()).unwrap();
    store
}

#[test]
fn a_receiver_that_fell_too_far_behind_finds_the_gap_and_then_the_rest() {
    let dir = tempfile::tempdir().unwrap();
    let store = store_with_notifications(dir.path());
    let read_new =
        |sequence| backlog::read_new(&store.reader(), sequence, &ReceiverFilter::default()).unwrap();
    assert!(matches!(read_new(1), NextDelivery::Lost(range) if range == (2..=4)));
    assert!(
        matches!(read_new(4), NextDelivery::Batch(batch) if batch.notifications.len() == 4 && batch.range == (5..=8))
    );
    assert!(matches!(read_new(8), NextDelivery::Nothing));
}

#[test]
fn gc_keeps_what_the_slowest_receiver_needs_and_other_exports_cursors() {
    let dir = tempfile::tempdir().unwrap();
    let mut store = store_with_notifications(dir.path());
    let cursors = [("slow", 6), ("fast", 8), ("gone", 5)]
        .map(|(name, sequence)| AlertCursor::starting_after(sequence).encode(name));
    store.commit(&[], &[&cursors[..], &[Change::put(Table::Cursors, "fleet", "1")]].concat()).unwrap();
    let find_garbage = |receivers: &[String], deleted_through| {
        gc::find_garbage(&store.reader(), receivers, deleted_through).unwrap()
    };
    let remove = |number| Change::remove(Table::Notifications, Notification::key(number));

    let gone = Change::remove(Table::Cursors, "alert/gone");
    assert_eq!(
        find_garbage(&["slow".into(), "fast".into()], None),
        Garbage { through: 6, deletions: vec![remove(5), remove(6), gone] }
    );
    assert_eq!(
        find_garbage(&["fast".into()], Some(6)),
        Garbage { through: 8, deletions: vec![remove(7), remove(8)] }
    );
    // With no receivers the config may only be missing, so every stored cursor counts.
    assert_eq!(find_garbage(&[], None), Garbage { through: 5, deletions: vec![remove(5)] });
}

#[test]
fn only_the_last_round_is_sent_of_a_backlog_that_takes_several_reads() {
    const GROUPS: u64 = 300;
    let mut changes = Vec::new();
    let mut last = 0;
    for event in [Transition::Fired, Transition::Quiet].repeat(4) {
        for group in 0..GROUPS {
            last += 1;
            let value = serde_json::to_vec(&notification(last, &group.to_string(), event)).unwrap();
            changes.push(Change::put(Table::Notifications, Notification::key(last), value));
        }
    }
    changes.push(Change::put(Table::DriftGroups, LAST_SEQUENCE_KEY, Notification::key(last)));
    let dir = tempfile::tempdir().unwrap();
    let mut store = Store::open(dir.path(), Retention::default()).unwrap();
    store.commit(&[], &changes).unwrap();

    let mut sent = Vec::new();
    let mut cursor = 0;
    while let NextDelivery::Batch(batch) =
        backlog::read_new(&store.reader(), cursor, &ReceiverFilter::default()).unwrap()
    {
        sent.extend(batch.notifications.iter().map(|notification| notification.sequence));
        cursor = *batch.range.end();
    }
    assert_eq!(sent, Vec::from_iter(last - 2 * GROUPS + 1..=last));
}

#[test]
fn alertmanager_gets_times_by_its_own_clock_whatever_errds_says() {
    let day = SignedDuration::from_hours(24);
    for errd_lead in [0, 2, -2, 59, 3600, 5 * 86_400, -5 * 86_400].map(SignedDuration::from_secs) {
        let its_now = now() - errd_lead;
        let time = AlertmanagerTime::new(now(), Some(its_now));
        let span = |event, active: &[ActiveAlert]| {
            let notification = Notification { expires: now() + day, ..notification(1, "k", event) };
            let alert =
                alertmanager::alerts_to_post(&[notification], active, &Formatter::default(), time).remove(0);
            let json = serde_json::json!(alert);
            ["startsAt", "endsAt"].map(|key| json[key].as_str().unwrap().parse::<Timestamp>().unwrap())
        };
        let [start, expiry] = span(Transition::Fired, &[]);
        assert!(start <= its_now, "{errd_lead}");
        assert!((its_now + day..its_now + day + 2 * limits::EXPIRY_MARGIN).contains(&expiry), "{errd_lead}");

        let listed =
            serde_json::json!([{"labels": {"drift_key": "k", "severity": "warning"}, "endsAt": expiry}]);
        let active: Vec<ActiveAlert> = serde_json::from_value(listed).unwrap();
        for event in [Transition::Quiet, Transition::Muted, Transition::Declared] {
            let [_, end] = span(event, &active);
            assert!((start..=its_now).contains(&end), "{errd_lead} {event:?}");
        }
    }
}
