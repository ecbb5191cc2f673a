//! A generic webhook. It gets version 4 of the payload that Alertmanager sends to its own webhooks, which
//! many incident tools already read.

use std::time::Duration;

use async_trait::async_trait;
use reqwest::RequestBuilder;
use serde_json::{Value, json};

use super::alertmanager::{Alert, ISSUE_KEY_LABEL, KEY_LABEL, LabelSet};
use super::{KindProperties, OutgoingMessage, ReceiverApi};
use crate::drift::{Notification, Transition};
use crate::export::alert::limits;

/// Go's zero time, which the payload uses as the end of an alert that is still firing.
const NO_END: &str = "0001-01-01T00:00:00Z";

pub struct WebhookApi;

#[async_trait]
impl ReceiverApi for WebhookApi {
    fn properties(&self) -> KindProperties {
        KindProperties {
            notifies_people: true,
            request_gap: Duration::ZERO,
            max_notifications: limits::ALERTS_PER_REQUEST,
            refresh_interval: None,
            signs_messages: false,
            reports_errors_with_2xx: false,
        }
    }

    async fn build_request(&self, message: &OutgoingMessage<'_>) -> Option<RequestBuilder> {
        Some(message.receiver.post_json(&request_body(message)))
    }
}

fn request_body(message: &OutgoingMessage) -> Value {
    let OutgoingMessage { receiver, notifications, formatter, .. } = message;
    let alerts: Vec<_> =
        notifications.iter().map(|notification| Alert::new(notification, formatter)).collect();
    let entries: Vec<_> = std::iter::zip(*notifications, &alerts).map(alert_entry).collect();
    let common_labels = intersection(alerts.iter().map(|alert| &alert.labels));

    // An incident tool closes an incident by the group key that opened it. The key of a message about one
    // drift group or issue is therefore made from its key.
    let mut group_labels = common_labels.clone();
    group_labels.retain(|&name, _| ["alertname", KEY_LABEL, ISSUE_KEY_LABEL].contains(&name));
    let matchers: Vec<_> = group_labels.iter().map(|(name, value)| format!("{name}=\"{value}\"")).collect();

    json!({
        "version": "4",
        "groupKey": format!("{{}}:{{{}}}", matchers.join(", ")),
        "truncatedAlerts": 0,
        "status": status(notifications.iter().any(|notification| notification.event == Transition::Fired)),
        "receiver": receiver.name,
        "groupLabels": group_labels,
        "commonLabels": common_labels,
        "commonAnnotations": intersection(alerts.iter().map(|alert| &alert.annotations)),
        "externalURL": formatter.page_link(None).unwrap_or_default(),
        "alerts": entries,
    })
}

fn alert_entry((notification, alert): (&Notification, &Alert)) -> Value {
    let is_firing = notification.event == Transition::Fired;
    json!({
        "status": status(is_firing),
        "labels": alert.labels,
        "annotations": alert.annotations,
        "startsAt": alert.starts_at,
        "endsAt": if is_firing { NO_END } else { &alert.ends_at },
        "generatorURL": alert.generator_url.as_deref().unwrap_or_default(),
        "fingerprint": notification.topic.key(),
    })
}

/// The payload has only these two, so a muted alert is `resolved`.
fn status(is_firing: bool) -> &'static str {
    if is_firing { "firing" } else { "resolved" }
}

/// The entries that have the same value in every set.
fn intersection<'a>(mut sets: impl Iterator<Item = &'a LabelSet>) -> LabelSet {
    let mut common = sets.next().cloned().unwrap_or_default();
    for set in sets {
        common.retain(|name, value| set.get(name) == Some(value));
    }
    common
}
