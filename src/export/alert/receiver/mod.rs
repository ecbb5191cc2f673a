//! A receiver, and one attempt to send it a message.
//!
//! Everything that differs between kinds of receiver is behind the [`ReceiverApi`] trait, with one file for
//! each kind. To add a kind, write its file and add a variant to [`ReceiverKind`].

pub mod alertmanager;
mod clock;
mod error;
pub mod feishu;
pub mod slack;
mod webhook;

use std::fmt;
use std::time::Duration;

use async_trait::async_trait;
use reqwest::{RequestBuilder, Response, StatusCode, Url};
use serde::{Deserialize, Serialize};
use strum::{Display, IntoStaticStr, VariantArray};

pub use clock::ReceiverClock;
pub use error::{AttemptLimit, ReceiverError};

use super::format::Formatter;
use super::limits;
use super::settings::ReceiverFilter;
use crate::clock::Clock;
use crate::drift::Notification;
use crate::endpoint::{self, Secret, read_up_to};
use crate::export::delivery;

/// The `kind` of an `[[alert]]` table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum ReceiverKind {
    Alertmanager,
    Webhook,
    Slack,
    Feishu,
}

impl ReceiverKind {
    pub fn api(self) -> &'static dyn ReceiverApi {
        match self {
            Self::Alertmanager => &alertmanager::AlertmanagerApi,
            Self::Webhook => &webhook::WebhookApi,
            Self::Slack => &slack::SlackApi,
            Self::Feishu => &feishu::FeishuApi,
        }
    }

    pub fn properties(self) -> KindProperties {
        self.api().properties()
    }
}

/// What the code that is common to all receivers needs to know about one kind.
#[derive(Clone, Copy, Debug)]
pub struct KindProperties {
    /// Whether each message reaches people as it is, with no grouping on the way. If so, errd limits the
    /// rate of messages, and sends a few notifications separately rather than as a digest.
    pub notifies_people: bool,
    /// The least time between two requests that the service allows.
    pub request_gap: Duration,
    /// The most notifications in one message.
    pub max_notifications: usize,
    /// How often every firing alert is sent again, for a service that can forget them.
    pub refresh_interval: Option<Duration>,
    /// Whether the `secret` setting is used to sign messages.
    pub signs_messages: bool,
    /// Whether a 2xx response can report a failure in its body. If not, that body is never read.
    pub reports_errors_with_2xx: bool,
}

/// How to talk to one kind of receiver.
#[async_trait]
pub trait ReceiverApi: Sync {
    fn properties(&self) -> KindProperties;

    /// Parses the `url` setting. Each URL becomes a receiver of its own.
    fn parse_urls(&self, setting: &str) -> Result<Vec<Url>, String> {
        if setting.contains(char::is_whitespace) {
            return Err(
                "it takes one URL, with no spaces; add an [[alert]] table for each further one".into()
            );
        }
        Ok(vec![endpoint::parse_url(setting)?])
    }

    /// Builds the request for one attempt. `None` means that there is nothing to send, which is a success.
    async fn build_request(&self, message: &OutgoingMessage<'_>) -> Option<RequestBuilder>;

    /// Whether the receiver compares the times in a message with its own clock.
    fn depends_on_own_clock(&self) -> bool {
        false
    }

    /// Decides whether the receiver accepted the message. The error must not quote the body, which can echo
    /// the URL and so a credential.
    fn check_response(&self, status: StatusCode, _body: &[u8]) -> Result<(), ReceiverError> {
        error::check_status(status)
    }
}

/// What a request is built from.
pub struct OutgoingMessage<'a> {
    pub receiver: &'a Receiver,
    pub notifications: &'a [Notification],
    pub formatter: &'a Formatter,
    pub clock: &'a Clock,
}

struct PostOutcome {
    response: Response,
    /// The request took the receiver's time to be errd's, and the response shows that it is not.
    was_misdated: bool,
}

pub struct Receiver {
    /// Identifies the receiver in the log, the status and the store. It reveals nothing of the URL.
    pub name: String,
    pub kind: ReceiverKind,
    /// May be a credential.
    pub url: Url,
    pub client: reqwest::Client,
    /// The key that messages are signed with.
    pub secret: Option<Secret>,
    pub filter: ReceiverFilter,
    pub own_clock: ReceiverClock,
}

impl fmt::Debug for Receiver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver").field("name", &self.name).finish_non_exhaustive()
    }
}

impl Receiver {
    /// Makes one attempt to send the notifications as one message.
    pub async fn send(
        &self,
        notifications: &[Notification],
        formatter: &Formatter,
        clock: &Clock,
    ) -> Result<(), ReceiverError> {
        let message = OutgoingMessage { receiver: self, notifications, formatter, clock };
        let Some(mut outcome) = self.post(&message).await? else { return Ok(()) };
        if outcome.was_misdated {
            // The receiver's time is known now, so the second request has the right times.
            let Some(second) = self.post(&message).await? else { return Ok(()) };
            outcome = second;
        }
        let response = outcome.response;
        let retry_after = delivery::retry_after(response.headers(), clock.wall());
        let result = self.read_response(response).await;
        result.map_err(|error| ReceiverError { retry_after, ..error })
    }

    /// Returns `None` if there is nothing to send.
    async fn post(&self, message: &OutgoingMessage<'_>) -> Result<Option<PostOutcome>, ReceiverError> {
        let api = self.kind.api();
        let Some(request) = api.build_request(message).await else { return Ok(None) };
        let clock = message.clock;
        let assumed_same_time = api.depends_on_own_clock() && self.own_clock.now(clock).is_none();
        let sent = clock.wall();
        let response = request.send().await.map_err(|error| self.connection_error(error))?;
        self.own_clock.observe(response.headers(), clock);
        let was_misdated = assumed_same_time
            && response.status().is_success()
            && clock::shows_other_time(response.headers(), sent, clock.wall());
        Ok(Some(PostOutcome { response, was_misdated }))
    }

    fn post_json(&self, body: &impl Serialize) -> RequestBuilder {
        self.client.post(self.url.clone()).json(body)
    }

    async fn read_response(&self, response: Response) -> Result<(), ReceiverError> {
        let status = response.status();
        if status.is_success() && !self.kind.properties().reports_errors_with_2xx {
            // Skip the body, so that one which never ends cannot make errd send the message again.
            return Ok(());
        }
        let body = match read_up_to(response, limits::RESPONSE_BYTES).await {
            Ok(body) => body,
            Err(error) if status.is_success() => return Err(self.connection_error(error)),
            // The status is enough to report the failure.
            Err(_) => Default::default(),
        };
        self.kind.api().check_response(status, &body)
    }

    fn connection_error(&self, error: reqwest::Error) -> ReceiverError {
        let mut cause = endpoint::describe(error);
        // A TLS error names the host, and some services put the token in the host name.
        if let Some(host) = self.url.host_str()
            && host.contains('.')
        {
            cause = cause.replace(host, "its host");
        }
        ReceiverError::new(AttemptLimit::Unlimited, format!("cannot be reached: {cause}"))
    }
}
