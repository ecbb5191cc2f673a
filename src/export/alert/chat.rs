//! Slack's incoming webhooks and Feishu's custom bots.

use base64::Engine;
use hmac::{Hmac, KeyInit, Mac};
use jiff::Timestamp;
use serde_json::{Value, json};
use sha2::Sha256;

use super::failure::ReceiverError;
use super::limits;
use crate::endpoint::Secret;

/// The words with which Slack refuses. Nothing else from an answer is repeated: it could echo the URL.
const SLACK_REFUSALS: &[&str] = &[
    "action_prohibited",
    "channel_is_archived",
    "channel_not_found",
    "invalid_payload",
    "invalid_token",
    "no_service",
    "no_text",
    "rollup_error",
];

pub fn slack_body(text: &str) -> Value {
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    json!({"text": text, "mrkdwn": false, "unfurl_links": false, "unfurl_media": false})
}

pub fn slack_refusal(answer: &[u8]) -> Option<&'static str> {
    SLACK_REFUSALS.iter().copied().find(|word| word.as_bytes() == answer.trim_ascii())
}

pub fn feishu_body(text: &str, secret: Option<&Secret>, now: Timestamp) -> Value {
    let mut body = json!({"msg_type": "text", "content": {"text": text}});
    if let Some(secret) = secret {
        body["timestamp"] = now.as_second().to_string().into();
        body["sign"] = feishu_signature(secret, now).into();
    }
    body
}

/// Feishu has the time and the secret as the key, and an empty message.
fn feishu_signature(secret: &Secret, now: Timestamp) -> Option<String> {
    let key = format!("{}\n{}", now.as_second(), secret.expose());
    let mac = Hmac::<Sha256>::new_from_slice(key.as_bytes()).ok()?;
    Some(base64::engine::general_purpose::STANDARD.encode(mac.finalize().into_bytes()))
}

/// The `code` in Feishu's answer, whatever the HTTP status.
pub fn feishu_code(answer: &[u8]) -> Option<i64> {
    serde_json::from_slice::<Value>(answer).ok()?["code"].as_i64()
}

/// Feishu refuses with status 200 as well: only code 0 is success.
pub fn feishu_verdict(code: Option<i64>) -> Result<(), ReceiverError> {
    let Some(code) = code else {
        return Err(ReceiverError::after(
            1,
            "the answer has no `code`, so it is not Feishu's; check the URL",
        ));
    };
    let (tries, cause) = match code {
        0 => return Ok(()),
        11232 => (ReceiverError::FOR_EVER, "too many messages"),
        9499 => (limits::DOUBTFUL_TRIES, "a bad request, or too many messages"),
        19021 => (1, "the signature was not accepted; check `secret` and this machine's clock"),
        19022 => (1, "this machine's address is not allowed; add it to the bot's list"),
        19024 => (1, "the bot's keyword is missing; make `errd` one of its keywords"),
        _ => (limits::DOUBTFUL_TRIES, "check the URL and the bot's settings"),
    };
    Err(ReceiverError::after(tries, format!("Feishu answered code {code}: {cause}")))
}
