//! Copies an error's body as it streams past.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body, Frame, Incoming, SizeHint};
use hyper::header::{self, HeaderMap};
use hyper::{Method, Response, Uri};
use tokio::sync::mpsc;

use super::{SOURCE, limits};
use crate::health::Health;
use crate::limits::ENVELOPE_BYTES;
use crate::model::text::shorten;
use crate::model::{FaultKind, Origin};
use crate::source::http::limits::{CONTEXT_BYTES, LABEL_BYTES};
use crate::source::http::{Budget, Coding, Lease};

/// An error response, with the little that is kept of its exchange.
#[derive(Debug)]
pub struct Copy {
    pub origin: Origin,
    pub header_id: Option<String>,
    pub coding: Coding,
    /// Whether the media type says JSON. If it does not, the body has to.
    pub is_labelled_json: bool,
    pub body: Vec<u8>,
    pub lease: Lease,
}

/// Where copies go. Nothing here ever waits.
#[derive(Clone, Debug)]
pub struct Copier {
    pub queue: mpsc::Sender<Copy>,
    pub budget: Budget,
    pub health: Health,
}

impl Copier {
    /// `None` for a response that cannot hold an envelope.
    pub fn begin(&self, method: &Method, uri: &Uri, response: &Response<Incoming>) -> Option<Copy> {
        let (status, headers) = (response.status().as_u16(), response.headers());
        if status < 400 || response.body().is_end_stream() {
            return None;
        }
        let is_labelled_json = is_labelled_json(headers)?;
        let coding = Coding::named(headers.get(header::CONTENT_ENCODING));
        let coding = coding.inspect_err(|_| self.lose(FaultKind::Encoding)).ok()?;
        let mut lease = self.budget.lease();
        lease.grow(limits::COPY_OVERHEAD_BYTES).inspect_err(|_| self.lose(FaultKind::Dropped)).ok()?;
        let origin = Origin {
            status: Some(status),
            method: Some(shorten(method.as_str(), LABEL_BYTES).into()),
            path: Some(shorten(uri.path(), CONTEXT_BYTES).into()),
            ..Origin::new(SOURCE, None)
        };
        let id = ["x-request-id", "request-id"].into_iter().find_map(|name| headers.get(name)?.to_str().ok());
        let header_id = id.filter(|id| (1..=LABEL_BYTES).contains(&id.len())).map(str::to_owned);
        Some(Copy { origin, header_id, coding, is_labelled_json, body: Vec::new(), lease })
    }

    /// Hands the copy back unless it had to be given up.
    fn extend(&self, mut copy: Copy, frame: &Frame<Bytes>) -> Option<Copy> {
        let Some(data) = frame.data_ref() else { return Some(copy) };
        if copy.body.len() + data.len() > ENVELOPE_BYTES {
            self.lose(FaultKind::Oversize);
            return None;
        }
        copy.lease.grow(data.len()).inspect_err(|_| self.lose(FaultKind::Dropped)).ok()?;
        copy.body.extend_from_slice(data);
        Some(copy)
    }

    fn submit(&self, copy: Copy) {
        if self.queue.try_send(copy).is_err() {
            self.lose(FaultKind::Dropped);
        }
    }

    fn lose(&self, kind: FaultKind) {
        self.health.report_fault(kind, 1, SOURCE);
    }
}

/// `None` for a media type that rules JSON out. A server that sets none often sends `text/plain`.
fn is_labelled_json(headers: &HeaderMap) -> Option<bool> {
    let value = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or_default();
    match value.split(';').next()?.trim().to_ascii_lowercase().as_str() {
        "" | "text/plain" => Some(false),
        media_type => media_type.ends_with("json").then_some(true),
    }
}

/// A body that passes unchanged, and is copied on its way.
pub struct Tee {
    /// `None` once it has ended, well or not.
    body: Option<Incoming>,
    copy: Option<Copy>,
    copier: Copier,
}

impl Tee {
    pub fn new(body: Incoming, copy: Copy, copier: Copier) -> Self {
        Self { body: Some(body), copy: Some(copy), copier }
    }
}

impl Body for Tee {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        let Some(body) = &mut self.body else { return Poll::Ready(None) };
        let frame = ready!(Pin::new(body).poll_frame(cx));
        match &frame {
            Some(Ok(frame)) => self.copy = self.copy.take().and_then(|copy| self.copier.extend(copy, frame)),
            Some(Err(_)) | None => self.body = None,
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.as_ref().is_none_or(Body::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        self.body.as_ref().map_or_else(|| SizeHint::with_exact(0), Body::size_hint)
    }
}

impl Drop for Tee {
    /// A body that the upstream tore is submitted too, and becomes a damaged record.
    fn drop(&mut self) {
        let Some(copy) = self.copy.take() else { return };
        match (self.body.take().filter(|body| !body.is_end_stream()), tokio::runtime::Handle::try_current()) {
            (Some(rest), Ok(runtime)) => drop(runtime.spawn(finish(rest, copy, self.copier.clone()))),
            _ => self.copier.submit(copy),
        }
    }
}

/// Reads on for a client that left once it saw the status.
async fn finish(mut rest: Incoming, mut copy: Copy, copier: Copier) {
    let deadline = tokio::time::Instant::now() + limits::FINISH_TIME;
    while let Ok(Some(Ok(frame))) = tokio::time::timeout_at(deadline, rest.frame()).await {
        match copier.extend(copy, &frame) {
            Some(longer) => copy = longer,
            None => return,
        }
    }
    copier.submit(copy);
}
