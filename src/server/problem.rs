//! The error type of every route, which is sent as an RFC 9457 problem document.

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::json;

use crate::contract::UnknownContract;
use crate::source::http::{BudgetError, DecompressError};
use crate::writer::Refusal;

/// Why a request failed. On the OTLP routes, the router rewrites it in OTLP's own error format.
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

    /// A 503, which senders retry.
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
        let extra_header = match self.status {
            StatusCode::SERVICE_UNAVAILABLE => Some((header::RETRY_AFTER, "1")),
            StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer realm=\"errd\"")),
            _ => None,
        };
        if let Some((name, value)) = extra_header {
            response.headers_mut().insert(name, HeaderValue::from_static(value));
        }
        // The router looks for this, to recognise a problem document and to rewrite it for OTLP.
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

impl From<BudgetError> for Problem {
    fn from(error: BudgetError) -> Self {
        match error {
            BudgetError::Exhausted => Self::unavailable(error),
            BudgetError::RequestTooLarge => Self::new(StatusCode::PAYLOAD_TOO_LARGE, error),
        }
    }
}

impl From<DecompressError> for Problem {
    fn from(error: DecompressError) -> Self {
        match error {
            DecompressError::Unknown(_) => Self::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, error),
            DecompressError::Corrupt(..) => Self::bad_request(error),
            DecompressError::TooLarge(_) => Self::new(StatusCode::PAYLOAD_TOO_LARGE, error),
            DecompressError::Budget(error) => error.into(),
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
