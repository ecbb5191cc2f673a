//! Slack's incoming webhooks.

use async_trait::async_trait;
use reqwest::{RequestBuilder, StatusCode};
use serde_json::{Value, json};

use super::error::check_status;
use super::{KindProperties, OutgoingMessage, ReceiverApi, ReceiverError};
use crate::export::alert::limits;

/// Slack's error responses. Only these are quoted in a failure, because any other body could echo the URL.
const KNOWN_ERRORS: &[&str] = &[
    "action_prohibited",
    "channel_is_archived",
    "channel_not_found",
    "invalid_payload",
    "invalid_token",
    "no_service",
    "no_text",
    "rollup_error",
];

pub struct SlackApi;

#[async_trait]
impl ReceiverApi for SlackApi {
    fn properties(&self) -> KindProperties {
        KindProperties {
            notifies_people: true,
            request_gap: limits::CHAT_REQUEST_GAP,
            // A digest only counts the groups that it has no room to list.
            max_notifications: usize::MAX,
            refresh_interval: None,
            signs_messages: false,
            reports_errors_with_2xx: false,
        }
    }

    async fn build_request(&self, message: &OutgoingMessage<'_>) -> Option<RequestBuilder> {
        let text = message.formatter.chat_text(message.notifications);
        Some(message.receiver.post_json(&request_body(&text)))
    }

    fn check_response(&self, status: StatusCode, body: &[u8]) -> Result<(), ReceiverError> {
        let Err(mut error) = check_status(status) else { return Ok(()) };
        if let Some(known) = KNOWN_ERRORS.iter().find(|known| known.as_bytes() == body.trim_ascii()) {
            error.reason = format!("Slack says {known}: {}", error.reason);
        }
        Err(error)
    }
}

pub fn request_body(text: &str) -> Value {
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    json!({"text": text, "mrkdwn": false, "unfurl_links": false, "unfurl_media": false})
}
