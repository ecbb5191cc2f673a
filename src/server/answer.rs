//! Sends a response's body within the memory budget, so that clients that do not read cannot use up errd's
//! memory.
//!
//! The body is held in small chunks, and each counts against the budget until it has been written. If the
//! client is too slow, the chunks that remain are dropped and the response is cut off. The socket's write
//! timeout is not enough for that, because an HTTP/2 client can stop reading one stream and still read its
//! socket.

use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll, ready};

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{Request, State};
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::Response;
use hyper::body::{Frame, SizeHint};
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout_at};

use super::io::transfer_deadline;
use super::problem::Problem;
use crate::source::http::{Budget, Lease, SharedStream, limits};

/// The middleware of the routes that answer queries. It stops a query whose client has left, and charges the
/// answer to the budget.
pub async fn guard_query(
    State(budget): State<Budget>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    // Only HTTP/1 requests carry their stream. When an HTTP/2 client leaves, hyper drops this future.
    let response = match request.extensions().get::<SharedStream>().cloned() {
        Some(stream) if request.method() == Method::GET => tokio::select! {
            response = next.run(request) => response,
            problem = client_left(&stream) => return Err(problem),
        },
        _ => next.run(request).await,
    };
    let (parts, body) = response.into_parts();
    let whole = axum::body::to_bytes(body, usize::MAX).await;
    let whole = whole.map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;
    let mut lease = budget.lease();
    lease.grow(whole.len())?;
    let mut answer = AnswerBuffer::default();
    answer.push(&whole);
    lease.grow(answer.capacity() - whole.len())?;
    Ok(Response::from_parts(parts, answer.into_body(lease)))
}

/// Completes when the client seems to have left. One that has only closed its sending side looks the same,
/// so the query first gets a moment to finish, and the client is told what happened.
async fn client_left(stream: &SharedStream) -> Problem {
    tokio::time::sleep(limits::HALF_CLOSED_TIMEOUT).await;
    stream.input_ended().await;
    Problem::new(
        StatusCode::REQUEST_TIMEOUT,
        "errd stopped the query because the client closed the connection; keep it open until the answer comes",
    )
}

/// A response's body while it is being written.
#[derive(Default)]
pub struct AnswerBuffer {
    /// All but the last are full.
    chunks: Vec<Vec<u8>>,
}

impl AnswerBuffer {
    pub fn push(&mut self, mut bytes: &[u8]) {
        if let Some(last) = self.chunks.last_mut() {
            let room = limits::ANSWER_CHUNK_BYTES - last.len();
            let (fitting, rest) = bytes.split_at(room.min(bytes.len()));
            last.extend_from_slice(fitting);
            bytes = rest;
        }
        for part in bytes.chunks(limits::ANSWER_CHUNK_BYTES) {
            // Most answers are short, so only a second chunk is given its full size at once.
            let capacity = if self.chunks.is_empty() { part.len() } else { limits::ANSWER_CHUNK_BYTES };
            let mut chunk = Vec::with_capacity(capacity);
            chunk.extend_from_slice(part);
            self.chunks.push(chunk);
        }
    }

    fn capacity(&self) -> usize {
        self.chunks.iter().map(Vec::capacity).sum()
    }

    /// Shrinks the lease, which must already cover the body, and releases the rest of it as the client reads.
    pub fn into_body(self, mut lease: Lease) -> Body {
        let remaining = self.chunks.iter().map(Vec::len).sum();
        lease.shrink_to(self.capacity());
        let lease = Arc::new(Mutex::new(lease));
        let leased = |bytes| Bytes::from_owner(LeasedChunk { bytes, lease: lease.clone() });
        let mut chunks: Vec<Bytes> = self.chunks.into_iter().map(leased).collect();
        if chunks.len() <= 1 {
            return chunks.pop().unwrap_or_default().into();
        }
        let (sender, receiver) = mpsc::channel(1);
        tokio::spawn(send_chunks(chunks, sender));
        Body::new(AnswerBody { chunks: receiver, remaining })
    }
}

impl io::Write for AnswerBuffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.push(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Part of a body, which releases its part of the body's lease when it is dropped.
struct LeasedChunk {
    bytes: Vec<u8>,
    lease: Arc<Mutex<Lease>>,
}

impl AsRef<[u8]> for LeasedChunk {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for LeasedChunk {
    fn drop(&mut self) {
        self.lease.lock().unwrap_or_else(PoisonError::into_inner).release(self.bytes.capacity());
    }
}

/// Hands over the chunks as hyper asks for them. It is a task of its own because hyper does not poll the body
/// of a client that is not reading, so the body could not notice a timeout.
async fn send_chunks(chunks: Vec<Bytes>, sender: mpsc::Sender<Bytes>) {
    let start = Instant::now();
    let mut sent = 0;
    for chunk in chunks {
        sent += chunk.len();
        let Ok(Ok(())) = timeout_at(transfer_deadline(start, sent), sender.send(chunk)).await else { return };
    }
}

struct AnswerBody {
    chunks: mpsc::Receiver<Bytes>,
    remaining: usize,
}

impl HttpBody for AnswerBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        if self.remaining == 0 {
            return Poll::Ready(None);
        }
        let Some(chunk) = ready!(self.chunks.poll_recv(cx)) else {
            return Poll::Ready(Some(Err(io::ErrorKind::TimedOut.into())));
        };
        self.remaining -= chunk.len();
        Poll::Ready(Some(Ok(Frame::data(chunk))))
    }

    fn is_end_stream(&self) -> bool {
        self.remaining == 0
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.remaining as u64)
    }
}

#[cfg(test)]
mod tests {
    use http_body_util::BodyExt;

    use super::*;
    use crate::source::http::BudgetError;

    const CHUNK: usize = limits::ANSWER_CHUNK_BYTES;

    #[tokio::test]
    async fn a_body_arrives_whole_and_is_charged_until_it_is_read() {
        let budget = Budget::new(4 * CHUNK, 0);
        let bytes: Vec<u8> = (0..4 * CHUNK).map(|index| (index % 251) as u8).collect();
        let mut answer = AnswerBuffer::default();
        answer.push(&bytes[..CHUNK + 7]);
        answer.push(&bytes[CHUNK + 7..]);
        let mut lease = budget.lease();
        lease.grow(answer.capacity()).unwrap();
        let mut body = answer.into_body(lease);
        assert_eq!(body.size_hint().exact(), Some(bytes.len() as u64));

        let first = body.frame().await.unwrap().unwrap().into_data().unwrap();
        assert_eq!(budget.lease().grow(1), Err(BudgetError::Exhausted));
        let mut received = first.to_vec();
        drop(first);
        assert_eq!(budget.lease().grow(CHUNK), Ok(()));
        received.extend(body.collect().await.unwrap().to_bytes());
        assert!(received == bytes);
    }
}
