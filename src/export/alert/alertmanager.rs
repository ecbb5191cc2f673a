//! Alertmanager's two shapes: the alerts that its API takes, and the webhook that it sends.
//!
//! Labels say nothing of the errd that sends them, so the same drift on many pods is one alert. Each pod
//! gives it the end of its own quiet period, and Alertmanager keeps the latest of those.

use std::collections::BTreeMap;

use jiff::Timestamp;
use reqwest::Url;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::limits;
use super::wording::{Formatter, finding, inert};
use crate::drift::{self, Group, Notification, Transition};
use crate::model::time;

const ALERT_NAME: &str = "ErrdDrift";
const KEY_LABEL: &str = "drift_key";
const LEVEL_LABEL: &str = "severity";
/// Go's zero time, which a webhook has as the end of an alert that is firing.
const NO_END: &str = "0001-01-01T00:00:00Z";

type Pairs = BTreeMap<&'static str, String>;

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Alert {
    labels: Pairs,
    annotations: Pairs,
    starts_at: String,
    ends_at: String,
    #[serde(rename = "generatorURL", skip_serializing_if = "Option::is_none")]
    generator_url: Option<String>,
}

impl Alert {
    fn of(notice: &Notification, sender: &Formatter) -> Self {
        let end = if notice.event == Transition::Fired { promised_end(notice) } else { notice.at };
        Self {
            labels: labels(&notice.group),
            annotations: annotations(notice, sender),
            starts_at: time::rfc3339(notice.fired).to_string(),
            // Alertmanager refuses an end before the start, which a clock that was set back would give.
            ends_at: time::rfc3339(end.max(notice.fired)).to_string(),
            generator_url: sender.link(&notice.group),
        }
    }
}

/// The alerts to post. It leaves out any that would end an alert that another errd is keeping up: one that
/// went quiet here alone, and one whose promised end passed while it waited to be sent.
pub fn alerts(notices: &[Notification], listed: &[Listed], sender: &Formatter, now: Timestamp) -> Vec<Alert> {
    let is_safe = |notice: &&Notification| match notice.event {
        Transition::Fired => promised_end(notice) > now,
        Transition::Quiet => !listed.iter().any(|alert| alert.outlasts(notice)),
        Transition::Declared | Transition::LevelChanged | Transition::Muted => true,
    };
    notices.iter().filter(is_safe).map(|notice| Alert::of(notice, sender)).collect()
}

/// When the alert lapses if this errd says no more: a Job that has ended keeps its alert as a daemon would.
fn promised_end(notice: &Notification) -> Timestamp {
    drift::later(notice.expires, limits::END_MARGIN)
}

fn labels(group: &Group) -> Pairs {
    present([
        ("alertname", Some(ALERT_NAME.into())),
        (LEVEL_LABEL, Some(group.level.to_string())),
        (KEY_LABEL, Some(group.key.to_string())),
        ("service", group.service.as_deref().map(inert)),
        ("contract", group.contract.as_deref().map(inert)),
        ("rule", Some(group.rule.to_string())),
        ("path", Some(inert(&group.path))),
        ("value", group.value.as_deref().map(inert)),
    ])
}

fn annotations(notice: &Notification, sender: &Formatter) -> Pairs {
    let group = &notice.group;
    let (frequency, next_step) = (group.frequency(), group.rule.next_step());
    let example = group.example_command().map(|command| format!("\nExample: {command}")).unwrap_or_default();
    present([
        ("summary", Some(inert(&group.headline()))),
        // Most templates show only these two, so this one stands alone.
        ("description", Some(format!("{}\nSeen {frequency}.\nNext: {next_step}{example}", finding(group)))),
        ("count", Some(group.count.to_string())),
        ("first_seen", Some(time::rfc3339(group.first_seen).to_string())),
        ("last_seen", Some(time::rfc3339(group.last_seen).to_string())),
        ("example", group.example_command()),
        ("example_url", sender.example_link(group)),
        ("next_step", Some(next_step.into())),
        ("reason", notice.reason()),
        ("instance", sender.instance.as_deref().map(inert)),
    ])
}

fn present<const N: usize>(pairs: [(&'static str, Option<String>); N]) -> Pairs {
    pairs.into_iter().filter_map(|(name, value)| Some((name, value.filter(|it| !it.is_empty())?))).collect()
}

/// The API's URL, from Alertmanager's own or from the API's.
pub fn alerts_url(mut url: Url) -> Url {
    let base =
        url.path().trim_end_matches('/').trim_end_matches("/api/v2/alerts").trim_end_matches("/api/v2");
    url.set_path(&format!("{base}/api/v2/alerts"));
    url
}

/// The `filter` that lists the alerts that would end only because this errd's own input went quiet.
pub fn quiet_filter(notices: &[Notification]) -> Option<String> {
    let quiet = notices.iter().filter(|notice| notice.event == Transition::Quiet);
    let keys: Vec<_> = quiet.map(|notice| notice.group.key.as_str()).collect();
    (!keys.is_empty()).then(|| format!("{KEY_LABEL}=~\"{}\"", keys.join("|")))
}

/// An alert that Alertmanager holds.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Listed {
    labels: BTreeMap<String, String>,
    ends_at: Timestamp,
}

impl Listed {
    /// Whether this is the alert that the notice would end, and another errd has seen its drift since.
    fn outlasts(&self, notice: &Notification) -> bool {
        let has = |label, value: &str| self.labels.get(label).is_some_and(|it| it == value);
        has(KEY_LABEL, &notice.group.key)
            && has(LEVEL_LABEL, notice.group.level.into())
            && self.ends_at > promised_end(notice)
    }
}

/// Version 4 of Alertmanager's webhook.
pub fn webhook_body(notices: &[Notification], receiver: &str, sender: &Formatter) -> Value {
    let status = |is_firing| if is_firing { "firing" } else { "resolved" };
    let alerts: Vec<_> = notices.iter().map(|notice| Alert::of(notice, sender)).collect();
    let entry = |(notice, alert): (&Notification, &Alert)| {
        let is_firing = notice.event == Transition::Fired;
        json!({
            "status": status(is_firing),
            "labels": alert.labels,
            "annotations": alert.annotations,
            "startsAt": alert.starts_at,
            "endsAt": if is_firing { NO_END } else { &alert.ends_at },
            "generatorURL": alert.generator_url.as_deref().unwrap_or_default(),
            "fingerprint": notice.group.key,
        })
    };
    let common_labels = common(alerts.iter().map(|alert| &alert.labels));
    // An incident tool closes what it opened under the same group key, so one drift is a group of its own.
    let mut group_labels = common_labels.clone();
    group_labels.retain(|&name, _| name == "alertname" || name == KEY_LABEL);
    let matchers: Vec<_> = group_labels.iter().map(|(name, value)| format!("{name}=\"{value}\"")).collect();
    json!({
        "version": "4",
        "groupKey": format!("{{}}:{{{}}}", matchers.join(", ")),
        "truncatedAlerts": 0,
        "status": status(notices.iter().any(|notice| notice.event == Transition::Fired)),
        "receiver": receiver,
        "groupLabels": group_labels,
        "commonLabels": common_labels,
        "commonAnnotations": common(alerts.iter().map(|alert| &alert.annotations)),
        "externalURL": sender.page(None).unwrap_or_default(),
        "alerts": notices.iter().zip(&alerts).map(entry).collect::<Vec<_>>(),
    })
}

fn common<'a>(mut all: impl Iterator<Item = &'a Pairs>) -> Pairs {
    let mut shared = all.next().cloned().unwrap_or_default();
    all.for_each(|pairs| shared.retain(|name, value| pairs.get(name) == Some(value)));
    shared
}
