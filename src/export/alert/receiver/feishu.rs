//! The custom bots of Feishu and Lark.
//!
//! A response carries its result in `code`, and only 0 is success. Failures can come with status 200:
//!
//! ```text
//! 200 {"code":0}        accepted
//! 200 {"code":19021}    refused: the signature is wrong
//! ```

use async_trait::async_trait;
use base64::Engine;
use hmac::{Hmac, KeyInit, Mac};
use jiff::Timestamp;
use reqwest::{RequestBuilder, StatusCode};
use serde_json::{Value, json};
use sha2::Sha256;

use super::error::check_status;
use super::{AttemptLimit, KindProperties, OutgoingMessage, ReceiverApi, ReceiverError};
use crate::endpoint::Secret;
use crate::export::alert::limits;

pub struct FeishuApi;

#[async_trait]
impl ReceiverApi for FeishuApi {
    fn properties(&self) -> KindProperties {
        KindProperties {
            notifies_people: true,
            request_gap: limits::CHAT_REQUEST_GAP,
            // A digest only counts the groups that it has no room to list.
            max_notifications: usize::MAX,
            refresh_interval: None,
            signs_messages: true,
            reports_errors_with_2xx: true,
        }
    }

    async fn build_request(&self, message: &OutgoingMessage<'_>) -> Option<RequestBuilder> {
        let text = message.formatter.chat_text(message.notifications);
        let body = request_body(&text, message.receiver.secret.as_ref(), message.clock.wall());
        Some(message.receiver.post_json(&body))
    }

    fn check_response(&self, status: StatusCode, body: &[u8]) -> Result<(), ReceiverError> {
        let status_result = check_status(status);
        match response_code(body) {
            Some(0) => status_result,
            Some(code) => {
                // The code gives the better explanation, but the status may allow more attempts.
                let mut error = code_error(code);
                if let Err(status_error) = status_result {
                    error.attempt_limit = error.attempt_limit.max(status_error.attempt_limit);
                }
                Err(error)
            }
            None => {
                status_result?;
                let reason = "the answer has no `code`, so it is not Feishu's; check the URL";
                Err(ReceiverError::new(AttemptLimit::NO_RETRY, reason))
            }
        }
    }
}

pub fn request_body(text: &str, secret: Option<&Secret>, now: Timestamp) -> Value {
    let mut body = json!({"msg_type": "text", "content": {"text": text}});
    if let Some(secret) = secret {
        body["timestamp"] = now.as_second().to_string().into();
        body["sign"] = signature(secret, now).into();
    }
    body
}

/// Feishu's signature is unusual: the time and the secret form the HMAC's key, and its message is empty.
fn signature(secret: &Secret, now: Timestamp) -> Option<String> {
    let key = format!("{}\n{}", now.as_second(), secret.expose());
    let mac = Hmac::<Sha256>::new_from_slice(key.as_bytes()).ok()?;
    Some(base64::engine::general_purpose::STANDARD.encode(mac.finalize().into_bytes()))
}

fn response_code(body: &[u8]) -> Option<i64> {
    serde_json::from_slice::<Value>(body).ok()?["code"].as_i64()
}

fn code_error(code: i64) -> ReceiverError {
    let few_attempts = AttemptLimit::AtMost(limits::AMBIGUOUS_ERROR_ATTEMPTS);
    let no_retry = AttemptLimit::NO_RETRY;
    let (attempt_limit, cause) = match code {
        11232 => (AttemptLimit::Unlimited, "too many messages"),
        9499 => (few_attempts, "a bad request, or too many messages"),
        19021 => (no_retry, "the signature was not accepted; check `secret` and this machine's clock"),
        19022 => (no_retry, "this machine's address is not allowed; add it to the bot's list"),
        19024 => (no_retry, "the bot's keyword is missing; make `errd` one of its keywords"),
        _ => (few_attempts, "check the URL and the bot's settings"),
    };
    ReceiverError::new(attempt_limit, format!("Feishu answered code {code}: {cause}"))
}
