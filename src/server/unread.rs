//! Lets an HTTP/2 client finish sending before it is refused. Refusing at once resets its stream, and some
//! clients, curl among them, then report the reset and not the answer.

use std::pin::Pin;
use std::task::{Context, Poll};

use axum::body::{Body, Bytes, HttpBody};
use http_body_util::BodyExt;
use hyper::body::{Frame, SizeHint};
use tokio::sync::oneshot;

use crate::source::http::limits;

/// What a route left of its request's body.
pub struct Unread(oneshot::Receiver<Body>);

impl Unread {
    /// Arranges for the body to come back when the route drops it.
    pub fn of(body: &mut Body) -> Self {
        let (owner, returned) = oneshot::channel();
        *body = Body::new(Lent { body: std::mem::take(body), owner: Some(owner) });
        Self(returned)
    }

    pub async fn discard(mut self) {
        let Ok(mut body) = self.0.try_recv() else { return };
        let to_the_end = async { while let Some(Ok(_)) = body.frame().await {} };
        let _ = tokio::time::timeout(limits::REFUSAL_TIME, to_the_end).await;
    }
}

struct Lent {
    body: Body,
    owner: Option<oneshot::Sender<Body>>,
}

impl Drop for Lent {
    fn drop(&mut self) {
        if let Some(owner) = self.owner.take() {
            let _ = owner.send(std::mem::take(&mut self.body));
        }
    }
}

impl HttpBody for Lent {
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
