//! Errors as RFC 9457 problem documents.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

#[derive(Debug)]
pub struct Problem {}

impl Problem {
    /// `detail` names the cause and the next step.
    pub fn new(_status: StatusCode, _detail: impl std::fmt::Display) -> Self {
        todo!()
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        todo!()
    }
}
