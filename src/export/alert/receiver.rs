//! One place that hears of drift, and one attempt to tell it.

use std::fmt;

use reqwest::header::RETRY_AFTER;
use reqwest::{RequestBuilder, StatusCode, Url};

use super::alertmanager::{self, Listed};
use super::failure::ReceiverError;
use super::settings::{ReceiverFilter, ReceiverKind};
use super::wording::Formatter;
use super::{chat, limits};
use crate::drift::Notification;
use crate::endpoint::{self, Secret, read_up_to};
use crate::model::time;

pub struct Receiver {
    /// Its identity, which gives nothing of the URL away.
    pub name: String,
    pub kind: ReceiverKind,
    /// May be a credential.
    pub url: Url,
    pub client: reqwest::Client,
    pub secret: Option<Secret>,
    pub interest: ReceiverFilter,
}

impl fmt::Debug for Receiver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver").field("name", &self.name).finish_non_exhaustive()
    }
}

impl Receiver {
    /// Sends the notices as one message.
    pub async fn send(&self, notices: &[Notification], sender: &Formatter) -> Result<(), ReceiverError> {
        let post = self.client.post(self.url.clone());
        let request = match self.kind {
            ReceiverKind::Alertmanager => {
                let listed = self.listed(notices).await.unwrap_or_default();
                let alerts = alertmanager::alerts(notices, &listed, sender, time::now());
                if alerts.is_empty() {
                    return Ok(());
                }
                post.json(&alerts)
            }
            ReceiverKind::Webhook => post.json(&alertmanager::webhook_body(notices, &self.name, sender)),
            ReceiverKind::Slack => post.json(&chat::slack_body(&sender.message(notices))),
            ReceiverKind::Feishu => {
                post.json(&chat::feishu_body(&sender.message(notices), self.secret.as_ref(), time::now()))
            }
        };
        self.exchange(request).await
    }

    /// What Alertmanager holds of the alerts that went quiet here. With no answer they are ended, and any
    /// errd that still has one firing restores it with its next resend.
    async fn listed(&self, notices: &[Notification]) -> Option<Vec<Listed>> {
        let filter = alertmanager::quiet_filter(notices)?;
        let response = self.client.get(self.url.clone()).query(&[("filter", filter)]).send().await.ok()?;
        serde_json::from_slice(&read_up_to(response, limits::LISTING_BYTES).await.ok()?).ok()
    }

    async fn exchange(&self, request: RequestBuilder) -> Result<(), ReceiverError> {
        let response = request.send().await.map_err(|error| self.unreachable(error))?;
        let status = response.status();
        let header = response.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok());
        let retry_after = header.and_then(|header| endpoint::retry_after(header, time::now()));
        let retry_after = retry_after.map(|wait| wait.min(limits::LONGEST_RETRY_AFTER));
        let verdict =
            match (self.kind, status.is_success()) {
                // The status says it all, so a body that never ends must not make errd send again.
                (ReceiverKind::Alertmanager | ReceiverKind::Webhook | ReceiverKind::Slack, true) => Ok(()),
                (ReceiverKind::Feishu, true) => match read_up_to(response, limits::ANSWER_BYTES).await {
                    Ok(answer) => chat::feishu_verdict(chat::feishu_code(&answer)),
                    Err(error) => Err(self.unreachable(error)),
                },
                (_, false) => Err(self
                    .refusal(status, &read_up_to(response, limits::ANSWER_BYTES).await.unwrap_or_default())),
            };
        verdict.map_err(|failure| ReceiverError { retry_after, ..failure })
    }

    fn refusal(&self, status: StatusCode, answer: &[u8]) -> ReceiverError {
        let mut failure = ReceiverError::of_status(status);
        match self.kind {
            ReceiverKind::Slack if let Some(word) = chat::slack_refusal(answer) => {
                failure.reason = format!("Slack says {word}: {}", failure.reason);
            }
            ReceiverKind::Feishu if let code @ Some(_) = chat::feishu_code(answer) => {
                if let Err(coded) = chat::feishu_verdict(code) {
                    failure = ReceiverError { tries: coded.tries.max(failure.tries), ..coded };
                }
            }
            _ => {}
        }
        failure
    }

    fn unreachable(&self, error: reqwest::Error) -> ReceiverError {
        let mut cause = endpoint::describe(error);
        // A TLS error names the host, and some services keep the token there.
        if let Some(host) = self.url.host_str().filter(|host| host.contains('.')) {
            cause = cause.replace(host, "its host");
        }
        ReceiverError::after(ReceiverError::FOR_EVER, format!("cannot be reached: {cause}"))
    }
}
