//! Errors as RFC 9457 problem documents.

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::json;

use crate::contract::UnknownContract;
use crate::source::http::{InflateError, Shortage};
use crate::writer::Refusal;

/// Why a request was refused. On OTLP's routes it is answered in OTLP's own form.
#[derive(Clone, Debug)]
pub struct Problem {
    pub(super) status: StatusCode,
    pub(super) detail: String,
}

impl Problem {
    /// `detail` names the cause and the next step.
    pub fn new(status: StatusCode, detail: impl std::fmt::Display) -> Self {
        Self { status, detail: detail.to_string() }
    }

    pub fn bad_request(detail: impl std::fmt::Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, detail)
    }

    /// A refusal that senders retry.
    pub fn unavailable(detail: impl std::fmt::Display) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, detail)
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let document = json!({
            "type": "about:blank",
            "title": self.status.canonical_reason().unwrap_or("Error"),
            "status": self.status.as_u16(),
            "detail": self.detail,
        });
        let media_type = [(header::CONTENT_TYPE, "application/problem+json")];
        let mut response = (self.status, media_type, format!("{document}\n")).into_response();
        let advice = match self.status {
            StatusCode::SERVICE_UNAVAILABLE => Some((header::RETRY_AFTER, "1")),
            StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer realm=\"errd\"")),
            _ => None,
        };
        response.headers_mut().extend(advice.map(|(name, value)| (name, HeaderValue::from_static(value))));
        response.extensions_mut().insert(self);
        response
    }
}

impl From<Refusal> for Problem {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::KeyReused => Self::new(StatusCode::UNPROCESSABLE_ENTITY, refusal),
            Refusal::Busy | Refusal::Stopped | Refusal::Store(_) => Self::unavailable(refusal),
        }
    }
}

impl From<Shortage> for Problem {
    fn from(shortage: Shortage) -> Self {
        match shortage {
            Shortage::ForNow => Self::unavailable(shortage),
            Shortage::ForGood => Self::new(StatusCode::PAYLOAD_TOO_LARGE, shortage),
        }
    }
}

impl From<InflateError> for Problem {
    fn from(error: InflateError) -> Self {
        match error {
            InflateError::Unknown(_) => Self::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, error),
            InflateError::Corrupt(..) => Self::bad_request(error),
            InflateError::TooLarge(_) => Self::new(StatusCode::PAYLOAD_TOO_LARGE, error),
            InflateError::Shortage(shortage) => shortage.into(),
        }
    }
}

impl From<UnknownContract> for Problem {
    fn from(error: UnknownContract) -> Self {
        Self::bad_request(error)
    }
}

impl From<tokio::task::JoinError> for Problem {
    fn from(error: tokio::task::JoinError) -> Self {
        if error.is_cancelled() {
            return Refusal::Stopped.into();
        }
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "errd failed on this request; report it with errd's log")
    }
}
