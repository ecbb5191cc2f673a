//! Reads and discards the rest of an HTTP/2 request's body before an error response is sent.
//!
//! Responding while the client is still sending resets its stream. Some clients, such as curl, then report
//! the reset instead of the response.

use std::pin::Pin;
use std::task::{Context, Poll};

use axum::body::{Body, Bytes, HttpBody};
use http_body_util::BodyExt;
use hyper::body::{Frame, SizeHint};
use tokio::sync::oneshot;

use crate::source::http::limits;

/// A handle to the part of a request's body that its route did not read.
pub struct BodyDrain(oneshot::Receiver<Body>);

impl BodyDrain {
    /// Wraps `body` so that it comes back to this handle when the route drops it.
    pub fn attach(body: &mut Body) -> Self {
        let (return_to, returned) = oneshot::channel();
        *body = Body::new(ReturnOnDrop { body: std::mem::take(body), return_to: Some(return_to) });
        Self(returned)
    }

    /// Discards the rest of the body, for a limited time. It does nothing if the route still has the body.
    pub async fn drain(mut self) {
        let Ok(mut body) = self.0.try_recv() else { return };
        let read_to_end = async { while let Some(Ok(_)) = body.frame().await {} };
        let _ = tokio::time::timeout(limits::REFUSAL_TIMEOUT, read_to_end).await;
    }
}

/// A body that is sent to `return_to` instead of being dropped.
struct ReturnOnDrop {
    body: Body,
    return_to: Option<oneshot::Sender<Body>>,
}

impl Drop for ReturnOnDrop {
    fn drop(&mut self) {
        if let Some(return_to) = self.return_to.take() {
            let _ = return_to.send(std::mem::take(&mut self.body));
        }
    }
}

impl HttpBody for ReturnOnDrop {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        Pin::new(&mut self.body).poll_frame(cx)
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
