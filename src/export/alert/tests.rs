//! Messages, settings, pace and cursors. Delivery itself is tested against the binary.

use std::time::Instant;

use super::alertmanager::{self, Listed};
use super::backlog::{NextDelivery, condense};
use super::cursor::AlertCursor;
use super::pace::RateLimiter;
use super::settings::{ReceiverFilter, ReceiverKind};
use super::wording::inert;
use super::*;
use crate::drift::{LAST_NOTICE_KEY, Transition};
use crate::endpoint::Secret;
use crate::model::{Change, Level, Table};
use crate::store::{Retention, Store};

fn now() -> Timestamp {
    "2026-12-20T10:00:00Z".parse().unwrap()
}

fn notice(sequence: u64, key: &str, event: Transition) -> Notification {
    let mut notice = Notification { sequence, event, ..Notification::sample(now()) };
    notice.group.key = key.into();
    notice
}

fn names(config: &str) -> Result<Vec<String>, Vec<String>> {
    #[derive(serde::Deserialize)]
    struct Config {
        alert: Vec<Settings>,
    }
    let config: Config = toml::from_str(config).unwrap();
    Ok(settings::receivers(&config.alert)?.into_iter().map(|receiver| receiver.name).collect())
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
fn every_mistake_is_reported_and_none_repeats_a_secret() {
    let mistakes = names(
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
    assert_eq!(mistakes.len(), wanted.len(), "{mistakes:#?}");
    for wanted in wanted {
        assert!(mistakes.iter().any(|mistake| mistake.contains(wanted)), "{wanted}: {mistakes:#?}");
    }
    assert!(!mistakes.concat().contains("marker"), "{mistakes:#?}");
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
fn an_alert_that_another_errd_keeps_up_is_not_ended_by_going_quiet_here() {
    let listed = |end: &str| -> Vec<Listed> {
        let alert = serde_json::json!([{"labels": {"drift_key": "k", "severity": "warning"}, "endsAt": end}]);
        serde_json::from_value(alert).unwrap()
    };
    let sent = |event, listed: &[Listed], now| {
        alertmanager::alerts(&[notice(1, "k", event)], listed, &Formatter::default(), now).len()
    };
    let (own, later) = (listed("2026-12-20T10:04:00Z"), listed("2026-12-20T10:04:01Z"));
    assert_eq!([sent(Transition::Quiet, &own, now()), sent(Transition::Quiet, &[], now())], [1, 1]);
    assert_eq!([sent(Transition::Quiet, &later, now()), sent(Transition::Muted, &later, now())], [0, 1]);
    assert_eq!([sent(Transition::Fired, &[], now()), sent(Transition::Fired, &[], Timestamp::MAX)], [1, 0]);
}

#[test]
fn input_can_neither_mention_nor_mark_up() {
    assert_eq!(
        inert("<!channel> @here *a* `b` [c](d) me@x.test\n\x1b"),
        "‹!channel› ＠here ∗a∗ 'b' [c]（d) me@x.test\\n\\u{1b}"
    );
    assert_eq!(chat::slack_body("a & <b>")["text"], "a &amp; &lt;b&gt;");
}

#[test]
fn the_worst_digest_fits_feishu_and_still_counts_every_group() {
    let mut awkward = notice(1, "k", Transition::Fired);
    awkward.group.service = Some("\"\x1b".repeat(100));
    let sender = Formatter { instance: None, external_url: Some("https://errd.test/sub".parse().unwrap()) };
    let text = sender.message(&vec![awkward; 500]);
    assert!(text.starts_with("[errd] 500 drift groups: 500 firing\n"));
    let more = 500 - text.matches("\n- FIRING").count();
    assert!(
        text.ends_with(&format!("and {more} more; list them with: errd drift\nOpen: https://errd.test/sub/"))
    );
    assert!(chat::feishu_body(&text, Some(&Secret::new("s")), now()).to_string().len() < 20_000);
}

#[test]
fn feishu_is_signed_as_openssl_would() {
    let time = Timestamp::from_second(1_700_000_000).unwrap();
    let body = chat::feishu_body("hello", Some(&Secret::new("errd-test")), time);
    assert_eq!(body["timestamp"], "1700000000");
    assert_eq!(body["sign"], "I/s0Wv8E4RgUi2gVm1sbmRTY9FLuQMXH15hsr5ZYfRc=");
}

#[test]
fn a_burst_of_messages_is_followed_by_digests_at_a_slow_pace() {
    let start = Instant::now();
    let mut pace = RateLimiter::new(ReceiverKind::Slack, start);
    assert_eq!(
        [pace.share(3, false, start), pace.share(4, false, start), pace.share(3, true, start)],
        [1, 4, 3]
    );
    for _ in 0..limits::MESSAGE_BURST {
        assert_eq!(pace.calm(start), Duration::ZERO);
        pace.note_request(start);
        pace.note_message(start);
    }
    assert_eq!((pace.calm(start), pace.spacing(start)), (limits::MESSAGE_INTERVAL, limits::CHAT_SPACING));
    let later = start + limits::MESSAGE_INTERVAL;
    assert_eq!((pace.calm(later), pace.share(2, false, later)), (Duration::ZERO, 2));
}

#[test]
fn flapping_during_an_outage_is_told_as_its_last_round() {
    let events = [
        ("a", Transition::Fired),
        ("a", Transition::Quiet),
        ("b", Transition::Fired),
        ("a", Transition::Fired),
        ("a", Transition::Quiet),
    ];
    let batch =
        condense((1..).zip(events).map(|(number, (key, event))| notice(number, key, event)).collect(), 1..=5);
    assert_eq!(batch.notices.iter().map(|notice| notice.sequence).collect::<Vec<_>>(), [3, 4]);
    assert_eq!((batch.span, batch.behind), (1..=4, 1));
}

#[test]
fn an_alert_is_ended_at_its_old_level_before_it_fires_at_a_new_one() {
    let mut fired = notice(2, "a", Transition::Fired);
    fired.group.level = Level::Error;
    let batch = condense(vec![notice(1, "a", Transition::LevelChanged), fired], 1..=2);
    assert_eq!((batch.notices[0].event, batch.span), (Transition::LevelChanged, 1..=1));
}

#[test]
fn a_cursor_owes_until_it_is_settled_and_stays_small() {
    let mut cursor = AlertCursor::joining(10);
    cursor.owe(11..=12);
    cursor.owe(20..=21);
    assert_eq!(cursor.owed_after(4), Some(5..=12));
    cursor.settle(&(5..=8));
    cursor.settle(&(20..=21));
    assert_eq!(cursor.owed, [1..=4, 9..=12]);

    (10..1000).for_each(|number| cursor.owe(number * 2..=number * 2));
    assert_eq!((cursor.owed.len(), cursor.owed_after(1997)), (limits::OWED_SPANS, Some(1998..=1998)));
    assert_eq!(AlertCursor::decode(&cursor.encode("x").value.unwrap()), Some(cursor));
}

/// A store in which notices 1 to 4 are gone and 5 to 8 are left.
fn store_with_notices(dir: &std::path::Path) -> Store {
    let mut store = Store::open(dir, Retention::default()).unwrap();
    let put = |number: u64| {
        let value = serde_json::to_vec(&notice(number, &number.to_string(), Transition::Fired)).unwrap();
        Change::put(Table::Notifications, Notification::key(number), value)
    };
    let counter = Change::put(Table::DriftGroups, LAST_NOTICE_KEY, Notification::key(8));
    store.commit(&[], &(5..=8).map(put).chain([counter]).collect::<Vec<_>>()).unwrap();
    store
}

#[test]
fn a_receiver_that_fell_too_far_behind_finds_the_gap_and_then_the_rest() {
    let dir = tempfile::tempdir().unwrap();
    let store = store_with_notices(dir.path());
    let news = |heard| backlog::news(&store.reader(), heard, &ReceiverFilter::default()).unwrap();
    assert!(matches!(news(1), NextDelivery::Lost(span) if span == (2..=4)));
    assert!(
        matches!(news(4), NextDelivery::Batch(batch) if batch.notices.len() == 4 && batch.span == (5..=8))
    );
    assert!(matches!(news(8), NextDelivery::Nothing));
}

#[test]
fn the_sweep_keeps_what_the_slowest_receiver_needs_and_other_exports_cursors() {
    let dir = tempfile::tempdir().unwrap();
    let mut store = store_with_notices(dir.path());
    let cursors =
        [("slow", 6), ("fast", 8), ("gone", 5)].map(|(name, heard)| AlertCursor::joining(heard).encode(name));
    store.commit(&[], &[&cursors[..], &[Change::put(Table::Cursors, "fleet", "1")]].concat()).unwrap();
    let sweep = |receivers: &[String], swept| sweeper::sweep(&store.reader(), receivers, swept).unwrap();
    let remove = |number| Change::remove(Table::Notifications, Notification::key(number));

    let gone = Change::remove(Table::Cursors, "alert/gone");
    assert_eq!(sweep(&["slow".into(), "fast".into()], None), (6, vec![remove(5), remove(6), gone]));
    assert_eq!(sweep(&[], Some(6)), (8, vec![remove(7), remove(8)]));
}
