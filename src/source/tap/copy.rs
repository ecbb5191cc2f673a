//! Copies the body of an error response while it streams to the client.
//!
//! A copy that cannot be made, because the queue or the memory budget is full, is dropped and
//! counted as a fault. The response itself is never delayed or changed.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body, Frame, Incoming, SizeHint};
use hyper::header::{self, HeaderMap};
use hyper::{Method, Response, StatusCode, Uri};
use tokio::sync::mpsc;

use super::{Error, SOURCE, limits};
use crate::health::Health;
use crate::limits::ENVELOPE_BYTES;
use crate::model::text::shorten;
use crate::model::{FaultKind, Name, Origin};
use crate::pipeline::LiveEngine;
use crate::source::http::limits::{CONTEXT_BYTES, LABEL_BYTES};
use crate::source::http::{self, Budget, Coding, Lease};

/// An error response's body, with the few details of its request and headers that errd keeps.
#[derive(Debug)]
pub struct ResponseCopy {
    pub origin: Origin,
    /// The response's `X-Request-Id` or `Request-Id`.
    pub header_id: Option<String>,
    /// The names and values of the headers that some contract lists as its `id_header`.
    pub contract_ids: Vec<(Name, String)>,
    pub coding: Coding,
    pub body_type: BodyType,
    /// Whether `body` is only the start of the response's body, or none of it.
    pub is_partial: bool,
    pub body: Vec<u8>,
    pub lease: Lease,
}

/// Creates copies and queues them for checking. None of its methods block.
#[derive(Clone, Debug)]
pub struct Copier {
    pub queue: mpsc::Sender<ResponseCopy>,
    pub budget: Budget,
    pub health: Health,
    pub engine: LiveEngine,
}

impl Copier {
    /// Starts a copy with an empty body. Returns `None` if the response will give no record, or if the copy had
    /// to be dropped.
    pub fn begin(&self, method: &Method, uri: &Uri, response: &Response<Incoming>) -> Option<ResponseCopy> {
        let status = response.status();
        let headers = response.headers();
        if status.as_u16() < 400 {
            return None;
        }
        let body_type = if response.body().is_end_stream() { BodyType::Other } else { BodyType::of(headers) };
        if body_type == BodyType::Other && status.is_client_error() {
            return None;
        }
        let mut copy = self.empty_copy(status, method, uri)?;
        copy.body_type = body_type;
        copy.header_id = header_id(headers);
        copy.contract_ids = self.contract_ids(headers);
        match Coding::from_header(headers.get(header::CONTENT_ENCODING)) {
            Ok(coding) => copy.coding = coding,
            Err(_) => {
                self.submit_partial(copy, FaultKind::Encoding);
                return None;
            }
        }
        Some(copy)
    }

    fn contract_ids(&self, headers: &HeaderMap) -> Vec<(Name, String)> {
        let engine = self.engine.borrow().clone();
        let mut ids = Vec::new();
        for name in engine.contracts.iter().flat_map(|contract| &contract.id_headers) {
            if let Some(id) = headers.get(name.as_str()).and_then(|value| value.to_str().ok())
                && id.len() <= LABEL_BYTES
            {
                ids.push((name.clone(), id.to_owned()));
            }
        }
        ids
    }

    /// Queues a copy of the 502 that the tap itself sends when the upstream gives no response.
    pub fn submit_bad_gateway(&self, method: &Method, uri: &Uri, error: &Error) {
        if let Some(copy) = self.empty_copy(StatusCode::BAD_GATEWAY, method, uri) {
            self.submit(ResponseCopy { body: error.to_string().into(), ..copy });
        }
    }

    fn empty_copy(&self, status: StatusCode, method: &Method, uri: &Uri) -> Option<ResponseCopy> {
        let path = shorten(uri.path(), CONTEXT_BYTES);
        let mut lease = self.budget.lease();
        if lease.grow(limits::COPY_OVERHEAD_BYTES + path.len()).is_err() {
            self.report_dropped(FaultKind::Dropped);
            return None;
        }
        let origin = Origin {
            status: Some(status.as_u16()),
            method: Some(shorten(method.as_str(), LABEL_BYTES).into()),
            path: Some(path.into()),
            ..Origin::new(SOURCE, None)
        };
        Some(ResponseCopy {
            origin,
            header_id: None,
            contract_ids: Vec::new(),
            coding: Coding::Identity,
            body_type: BodyType::Other,
            is_partial: false,
            body: Vec::new(),
            lease,
        })
    }

    /// Appends a frame's data to the copy. Returns `None` if that exceeds a limit, which ends the copy.
    fn extend(&self, mut copy: ResponseCopy, frame: &Frame<Bytes>) -> Option<ResponseCopy> {
        let Some(data) = frame.data_ref() else { return Some(copy) };
        if copy.body.len() + data.len() > ENVELOPE_BYTES {
            self.submit_partial(copy, FaultKind::Oversize);
            return None;
        }
        if http::reserve(&mut copy.body, data.len(), ENVELOPE_BYTES, &mut copy.lease).is_err() {
            self.report_dropped(FaultKind::Dropped);
            return None;
        }
        copy.body.extend_from_slice(data);
        Some(copy)
    }

    /// Queues a copy whose body cannot be read in full. That is a fault if the body may have held an envelope.
    fn submit_partial(&self, copy: ResponseCopy, fault: FaultKind) {
        if copy.body_type != BodyType::Other {
            self.report_dropped(fault);
        }
        self.submit(ResponseCopy { is_partial: true, ..copy });
    }

    fn submit(&self, copy: ResponseCopy) {
        if self.queue.try_send(copy).is_err() {
            self.report_dropped(FaultKind::Dropped);
        }
    }

    fn report_dropped(&self, kind: FaultKind) {
        self.health.report_fault(kind, 1, SOURCE);
    }
}

/// What `Content-Type` says about a body.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BodyType {
    /// Such as `application/json` or `application/problem+json`.
    Json,
    /// No type, or `text/plain`, which many servers send by default. The body may still be JSON.
    Unknown,
    /// Such as `text/html`, or no body at all.
    Other,
}

impl BodyType {
    fn of(headers: &HeaderMap) -> Self {
        let value = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
        let media_type = value.and_then(|value| value.split(';').next()).unwrap_or_default();
        match media_type.trim().to_ascii_lowercase().as_str() {
            "" | "text/plain" => Self::Unknown,
            media_type if media_type.starts_with("application/x-amz-json-") => Self::Json,
            media_type if media_type.ends_with("json") => Self::Json,
            _ => Self::Other,
        }
    }
}

/// The request id in a response's headers.
fn header_id(headers: &HeaderMap) -> Option<String> {
    let id = ["x-request-id", "request-id"].into_iter().find_map(|name| headers.get(name)?.to_str().ok());
    id.filter(|id| (1..=LABEL_BYTES).contains(&id.len())).map(str::to_owned)
}

/// A response body that passes through unchanged while it is copied. The copy is queued when this is dropped.
pub struct CopyingBody {
    /// `None` once the body has ended or failed.
    body: Option<Incoming>,
    /// `None` once the copy has ended for exceeding a limit.
    copy: Option<ResponseCopy>,
    copier: Copier,
}

impl CopyingBody {
    pub fn new(body: Incoming, copy: ResponseCopy, copier: Copier) -> Self {
        Self { body: Some(body), copy: Some(copy), copier }
    }
}

impl Body for CopyingBody {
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

impl Drop for CopyingBody {
    /// A body that the upstream cut short is submitted too, and becomes a damaged record.
    fn drop(&mut self) {
        let Some(copy) = self.copy.take() else { return };
        if let Some(rest) = self.body.take()
            && !rest.is_end_stream()
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            runtime.spawn(finish_copy(rest, copy, self.copier.clone()));
        } else {
            self.copier.submit(copy);
        }
    }
}

/// Reads the rest of a body whose client disconnected early, as some do once they have seen the status.
async fn finish_copy(mut rest: Incoming, mut copy: ResponseCopy, copier: Copier) {
    let deadline = tokio::time::Instant::now() + limits::FINISH_TIMEOUT;
    while let Ok(Some(Ok(frame))) = tokio::time::timeout_at(deadline, rest.frame()).await {
        match copier.extend(copy, &frame) {
            Some(longer) => copy = longer,
            None => return,
        }
    }
    copier.submit(copy);
}
