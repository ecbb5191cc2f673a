//! Why a receiver did not accept a message, and whether to send it again.

use std::time::Duration;

use reqwest::StatusCode;

use crate::export::alert::limits;

#[derive(Clone, Debug, PartialEq)]
pub struct ReceiverError {
    /// The cause and the next step. It holds no part of the URL.
    pub reason: String,
    pub attempt_limit: AttemptLimit,
    /// How long the receiver asked errd to wait.
    pub retry_after: Option<Duration>,
}

/// How many attempts a message gets before it counts as refused. More attempts compare as greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum AttemptLimit {
    AtMost(u32),
    Unlimited,
}

impl AttemptLimit {
    /// For an error that will not go away until someone changes a setting.
    pub const NO_RETRY: Self = Self::AtMost(1);
}

impl ReceiverError {
    pub fn new(attempt_limit: AttemptLimit, reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), attempt_limit, retry_after: None }
    }
}

/// What an HTTP status means, for any kind of receiver.
pub fn check_status(status: StatusCode) -> Result<(), ReceiverError> {
    let (attempt_limit, advice) = match status.as_u16() {
        200..=299 => return Ok(()),
        408 | 425 | 429 | 501.. => (AttemptLimit::Unlimited, ""),
        500 => (AttemptLimit::AtMost(limits::SERVER_ERROR_ATTEMPTS), ""),
        300..=399 => (AttemptLimit::NO_RETRY, "; errd follows no redirect, so give it the final URL"),
        401 | 403 | 407 => (AttemptLimit::NO_RETRY, "; check the credentials"),
        _ => (AttemptLimit::NO_RETRY, "; check the URL and `kind`"),
    };
    Err(ReceiverError::new(attempt_limit, format!("answered {status}{advice}")))
}
