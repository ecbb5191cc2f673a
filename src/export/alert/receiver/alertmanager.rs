//! Alertmanager's API v2.
//!
//! No label names the errd that sent an alert, so the same drift on many pods is one alert in Alertmanager.
//! Each pod sets the alert's `endsAt` from its own quiet period, and Alertmanager keeps the latest. But an
//! `endsAt` in the past ends the alert for every pod, so errd takes care not to send one while another pod
//! still sees the drift.
//!
//! "In the past" is by Alertmanager's clock, and it ignores an end that is even a second in its future. So
//! [`AlertmanagerTime`] expresses each time by that clock.

use std::collections::BTreeMap;
use std::time::Duration;

use async_trait::async_trait;
use jiff::{SignedDuration, Timestamp};
use reqwest::{RequestBuilder, Url};
use serde::{Deserialize, Serialize};

use super::{KindProperties, OutgoingMessage, ReceiverApi};
use crate::clock::shifted;
use crate::drift::{self, Notification, StoreArguments, Topic, Transition};
use crate::endpoint::{self, read_up_to};
use crate::export::alert::format::{Formatter, escape_markup, finding_message, versions};
use crate::export::alert::limits;
use crate::model::{Level, time};

const DRIFT_ALERT_NAME: &str = "ErrdDrift";
const ISSUE_ALERT_NAME: &str = "ErrdNewIssue";
pub(super) const ISSUE_KEY_LABEL: &str = "issue_key";
pub(super) const KEY_LABEL: &str = "drift_key";
const LEVEL_LABEL: &str = "severity";

pub struct AlertmanagerApi;

#[async_trait]
impl ReceiverApi for AlertmanagerApi {
    fn properties(&self) -> KindProperties {
        KindProperties {
            // Alertmanager groups alerts and limits their rate itself.
            notifies_people: false,
            request_gap: Duration::ZERO,
            max_notifications: limits::ALERTS_PER_REQUEST,
            refresh_interval: Some(limits::REFRESH_INTERVAL),
            signs_messages: false,
            reports_errors_with_2xx: false,
        }
    }

    /// Accepts several URLs, because every instance of a cluster must be sent every alert.
    fn parse_urls(&self, setting: &str) -> Result<Vec<Url>, String> {
        let mut urls = Vec::new();
        for text in setting.split(|character: char| character == ',' || character.is_whitespace()) {
            if !text.is_empty() {
                urls.push(alerts_url(endpoint::parse_url(text)?));
            }
        }
        if urls.is_empty() {
            return Err("`url` lists no instance; write it as http://host:9093".into());
        }
        Ok(urls)
    }

    async fn build_request(&self, message: &OutgoingMessage<'_>) -> Option<RequestBuilder> {
        // If the listing fails, the quiet alerts are ended anyway. Any errd on which one is still firing
        // restores it with its next refresh.
        let active = list_ending_alerts(message).await.unwrap_or_default();
        let time = AlertmanagerTime::new(message.clock.wall(), message.receiver.own_clock.now(message.clock));
        let alerts = alerts_to_post(message.notifications, &active, message.formatter, time);
        if alerts.is_empty() {
            return None;
        }
        Some(message.receiver.post_json(&alerts))
    }

    fn depends_on_own_clock(&self) -> bool {
        true
    }
}

/// Alertmanager's clock, compared with errd's.
#[derive(Clone, Copy, Debug)]
pub struct AlertmanagerTime {
    /// Its present time, or errd's if that is unknown.
    now: Timestamp,
    /// What to add to a time of errd's clock. It is zero while the clocks are close, so that an alert's
    /// `endsAt` is the same in every request and on every errd.
    offset: SignedDuration,
}

impl AlertmanagerTime {
    pub fn new(errd_now: Timestamp, alertmanager_now: Option<Timestamp>) -> Self {
        let now = alertmanager_now.unwrap_or(errd_now);
        let difference = now.duration_since(errd_now);
        let is_close = difference.unsigned_abs() <= limits::CLOCK_TOLERANCE;
        Self { now, offset: if is_close { SignedDuration::ZERO } else { difference } }
    }

    fn translate(self, time: Timestamp) -> Timestamp {
        shifted(time, self.offset)
    }

    /// The alert's `startsAt` and `endsAt`. The start is never in Alertmanager's future, and neither is the
    /// end of an alert that has ended.
    fn span(self, notification: &Notification) -> (Timestamp, Timestamp) {
        let start = self.translate(notification.fired).min(self.now);
        let end = if matches!(notification.topic, Topic::Issue(_)) {
            // It is sent only once, so it must not have expired while it waited.
            drift::saturating_add(self.now, limits::ISSUE_ALERT_LIFE)
        } else if notification.event == Transition::Fired {
            self.translate(expiry(notification))
        } else {
            let surely_past = self.now.checked_sub(limits::END_MARGIN).unwrap_or(self.now);
            self.translate(notification.at).min(surely_past)
        };
        // Alertmanager refuses an end before the start.
        (start, end.max(start))
    }

    /// The latest `endsAt` that this errd can have given the alert.
    fn latest_own_end(self, notification: &Notification) -> Timestamp {
        // The offset is measured again for each request, and varies a little.
        let variation = if self.offset.is_zero() { Duration::ZERO } else { limits::CLOCK_TOLERANCE };
        drift::saturating_add(self.translate(expiry(notification)), variation)
    }
}

/// The URL that alerts are posted to. The setting may be Alertmanager's base URL, or include the API's path.
pub fn alerts_url(mut url: Url) -> Url {
    let base =
        url.path().trim_end_matches('/').trim_end_matches("/api/v2/alerts").trim_end_matches("/api/v2");
    url.set_path(&format!("{base}/api/v2/alerts"));
    url
}

/// An alert's labels or annotations.
pub(super) type LabelSet = BTreeMap<&'static str, String>;

/// An alert as errd posts it.
#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Alert {
    pub(super) labels: LabelSet,
    pub(super) annotations: LabelSet,
    pub(super) starts_at: String,
    pub(super) ends_at: String,
    #[serde(rename = "generatorURL", skip_serializing_if = "Option::is_none")]
    pub(super) generator_url: Option<String>,
}

impl Alert {
    /// The alert with the times of errd's own clock.
    pub(super) fn new(notification: &Notification, formatter: &Formatter) -> Self {
        let end =
            if notification.event == Transition::Fired { expiry(notification) } else { notification.at };
        Self::lasting(notification.fired, end.max(notification.fired), notification, formatter)
    }

    fn lasting(start: Timestamp, end: Timestamp, notification: &Notification, formatter: &Formatter) -> Self {
        Self {
            labels: labels(&notification.topic),
            annotations: annotations(notification, formatter),
            starts_at: time::rfc3339(start).to_string(),
            ends_at: time::rfc3339(end).to_string(),
            generator_url: formatter.topic_link(&notification.topic),
        }
    }
}

/// Leaves out any alert that would end one which another errd may be keeping active.
pub fn alerts_to_post(
    notifications: &[Notification],
    active: &[ActiveAlert],
    formatter: &Formatter,
    time: AlertmanagerTime,
) -> Vec<Alert> {
    let mut alerts = Vec::new();
    for notification in notifications {
        let (start, end) = time.span(notification);
        let is_safe = match notification.event {
            // If it expired while it waited to be sent, Alertmanager would read it as an end.
            Transition::Fired => end > time.now,
            // The drift may have gone quiet only on this errd.
            Transition::Quiet => !active.iter().any(|alert| alert.was_extended_elsewhere(notification, time)),
            Transition::Declared | Transition::ByHand | Transition::LevelChanged | Transition::Muted => true,
        };
        if is_safe {
            alerts.push(Alert::lasting(start, end, notification, formatter));
        }
    }
    alerts
}

/// When the alert ends if this errd sends nothing more. It lies past the whole quiet period, so the alert of
/// a Job that has exited lasts as long as a daemon's would.
fn expiry(notification: &Notification) -> Timestamp {
    drift::saturating_add(notification.expires, limits::EXPIRY_MARGIN)
}

fn labels(topic: &Topic) -> LabelSet {
    match topic {
        Topic::Group(group) => without_empty_values([
            ("alertname", Some(DRIFT_ALERT_NAME.into())),
            (LEVEL_LABEL, Some(group.level.to_string())),
            (KEY_LABEL, Some(group.key.to_string())),
            ("service", group.service.as_deref().map(escape_markup)),
            ("contract", group.contract.as_deref().map(escape_markup)),
            ("rule", Some(group.rule.to_string())),
            ("path", Some(escape_markup(&group.path))),
            ("value", group.value.as_deref().map(escape_markup)),
        ]),
        Topic::Issue(issue) => without_empty_values([
            ("alertname", Some(ISSUE_ALERT_NAME.into())),
            (LEVEL_LABEL, Some(Level::Warning.to_string())),
            (ISSUE_KEY_LABEL, Some(issue.key.clone())),
            ("service", issue.identity.service.as_deref().map(escape_markup)),
            ("contract", issue.identity.contract.as_deref().map(escape_markup)),
            ("category", issue.identity.category.as_deref().map(escape_markup)),
            ("subtype", issue.identity.subtype.as_deref().map(escape_markup)),
            ("code", issue.identity.code.as_deref().map(escape_markup)),
        ]),
    }
}

fn annotations(notification: &Notification, formatter: &Formatter) -> LabelSet {
    let topic = &notification.topic;
    let store = &formatter.store;
    let (count, first_seen, last_seen) = match topic {
        Topic::Group(group) => (group.count, group.first_seen, group.last_seen),
        Topic::Issue(issue) => (issue.count, issue.first_seen, issue.last_seen),
    };
    let mut annotations = without_empty_values([
        ("summary", Some(escape_markup(&topic.headline()))),
        ("description", Some(description(topic, store))),
        ("count", Some(count.to_string())),
        ("first_seen", Some(time::rfc3339(first_seen).to_string())),
        ("last_seen", Some(time::rfc3339(last_seen).to_string())),
        ("example", topic.example_command(store)),
        ("example_url", formatter.example_link(topic)),
        ("instance", formatter.instance.as_deref().map(escape_markup)),
    ]);
    annotations.extend(without_empty_values(match topic {
        Topic::Group(group) => {
            [("next_step", Some(group.next_step(store))), ("reason", notification.reason(store))]
        }
        Topic::Issue(issue) => {
            [("pattern", issue.identity.pattern.as_deref().map(escape_markup)), ("versions", versions(issue))]
        }
    }));
    annotations
}

/// Most templates show only the summary and the description, so the description repeats the essentials.
fn description(topic: &Topic, store: &StoreArguments) -> String {
    let seen = format!("Seen {}.", topic.frequency());
    let mut lines = Vec::new();
    match topic {
        Topic::Group(group) => {
            lines.extend([finding_message(group), seen, format!("Next: {}", group.next_step(store))]);
        }
        Topic::Issue(issue) => {
            lines.push(seen);
            lines.extend(versions(issue).map(|versions| format!("Version: {versions}")));
        }
    }
    lines.extend(topic.example_command(store).map(|command| format!("Example: {command}")));
    lines.join("\n")
}

fn without_empty_values<const N: usize>(entries: [(&'static str, Option<String>); N]) -> LabelSet {
    let mut set = LabelSet::new();
    for (name, value) in entries {
        if let Some(value) = value
            && !value.is_empty()
        {
            set.insert(name, value);
        }
    }
    set
}

/// An alert as Alertmanager lists it.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ActiveAlert {
    labels: BTreeMap<String, String>,
    ends_at: Timestamp,
}

impl ActiveAlert {
    /// Whether this is the notification's alert, with a later end than this errd gave it. That means that
    /// another errd has seen the drift more recently.
    fn was_extended_elsewhere(&self, notification: &Notification, time: AlertmanagerTime) -> bool {
        let has_label = |name, value: &str| self.labels.get(name).is_some_and(|actual| actual == value);
        let Some(group) = notification.group() else { return false };
        has_label(KEY_LABEL, &group.key)
            && has_label(LEVEL_LABEL, group.level.into())
            && self.ends_at > time.latest_own_end(notification)
    }
}

/// Asks Alertmanager for the alerts of the groups that went quiet on this errd. While its time is unknown, this
/// asks for the other alerts that end too, because the response gives the time. Returns `None` if the request
/// fails.
async fn list_ending_alerts(message: &OutgoingMessage<'_>) -> Option<Vec<ActiveAlert>> {
    let OutgoingMessage { receiver, notifications, clock, .. } = message;
    let is_time_unknown = receiver.own_clock.now(clock).is_none();
    let wanted = notifications.iter().filter(|notification| match notification.event {
        Transition::Fired => false,
        Transition::Quiet => true,
        _ => is_time_unknown,
    });
    let keys: Vec<_> = wanted.map(|notification| notification.topic.key()).collect();
    if keys.is_empty() {
        return Some(Vec::new());
    }
    let filter = format!("{KEY_LABEL}=~\"{}\"", keys.join("|"));
    let request = receiver.client.get(receiver.url.clone()).query(&[("filter", filter)]);
    let response = request.send().await.ok()?;
    receiver.own_clock.observe(response.headers(), clock);
    let body = read_up_to(response, limits::LISTING_BYTES).await.ok()?;
    serde_json::from_slice(&body).ok()
}
