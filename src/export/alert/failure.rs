//! Why a receiver did not take a message, and whether to send it again.

use std::time::Duration;

use reqwest::StatusCode;

use super::limits;

#[derive(Clone, Debug, PartialEq)]
pub struct ReceiverError {
    /// The cause and the next step, with nothing of the URL.
    pub reason: String,
    /// A message that has failed this many times is set aside.
    pub tries: u32,
    /// How long the receiver asked to be left alone.
    pub retry_after: Option<Duration>,
}

impl ReceiverError {
    pub const FOR_EVER: u32 = u32::MAX;

    pub fn after(tries: u32, reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), tries, retry_after: None }
    }

    pub fn of_status(status: StatusCode) -> Self {
        let (tries, advice) = match status.as_u16() {
            408 | 425 | 429 => (Self::FOR_EVER, ""),
            500 => (limits::SERVER_ERROR_TRIES, ""),
            501.. => (Self::FOR_EVER, ""),
            300..=399 => (1, "; errd follows no redirect, so give it the final URL"),
            401 | 403 | 407 => (1, "; check the credentials"),
            _ => (1, "; check the URL and `kind`"),
        };
        Self::after(tries, format!("answered {status}{advice}"))
    }
}
