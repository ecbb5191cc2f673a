//! A connection's byte stream that errd can still watch and write to after handing it to hyper.

use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// What hyper writes by itself when the body of a request with `Expect: 100-continue` is first read.
const CONTINUE: &[u8] = b"HTTP/1.1 100 Continue\r\n\r\n";
/// How often [`SharedStream::write_between_messages`] looks at a blocked stream.
const BLOCKED_CHECK_INTERVAL: Duration = Duration::from_millis(50);

pub trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

/// A TCP, TLS or Unix stream. Clones share it, and it closes when the last one is dropped.
///
/// A socket wakes only the last task that waited to read it, so all clones that read must be in one task.
#[derive(Clone)]
pub struct SharedStream(Arc<Mutex<StreamState>>);

struct StreamState {
    stream: Box<dyn Duplex>,
    /// A byte that [`SharedStream::input_ended`] has read. The next read returns it.
    read_ahead: Option<u8>,
    /// Whether the last write had to wait, which means that the writer still has bytes to send.
    is_write_blocked: bool,
    /// Whether the next write is checked for a [`CONTINUE`] to leave out.
    skips_continue: bool,
}

impl SharedStream {
    pub fn new(stream: impl Duplex + 'static) -> Self {
        let stream = Box::new(stream);
        let state = StreamState { stream, read_ahead: None, is_write_blocked: false, skips_continue: false };
        Self(Arc::new(Mutex::new(state)))
    }

    /// Completes when the peer has closed the connection or its sending side, which TCP does not tell apart,
    /// and all its input has been read. hyper does not look for that while an HTTP/1 request is in progress.
    pub async fn input_ended(&self) {
        poll_fn(|cx| {
            let mut state = self.state();
            if state.read_ahead.is_some() {
                return Poll::Pending;
            }
            let mut byte = [0];
            let mut buffer = ReadBuf::new(&mut byte);
            let result = ready!(Pin::new(&mut state.stream).poll_read(cx, &mut buffer));
            if result.is_err() || buffer.filled().is_empty() {
                return Poll::Ready(());
            }
            state.read_ahead = Some(byte[0]);
            // hyper may be waiting for this byte.
            cx.waker().wake_by_ref();
            Poll::Pending
        })
        .await;
    }

    pub fn is_write_blocked(&self) -> bool {
        self.state().is_write_blocked
    }

    /// Writes a message beside hyper's own. It first waits until no write is blocked, so that it does not cut
    /// into one of those.
    pub async fn write_between_messages(&self, mut bytes: &[u8]) -> io::Result<()> {
        while self.is_write_blocked() {
            tokio::time::sleep(BLOCKED_CHECK_INTERVAL).await;
        }
        while !bytes.is_empty() {
            match poll_fn(|cx| Pin::new(&mut self.state().stream).poll_write(cx, bytes)).await? {
                0 => return Err(io::ErrorKind::WriteZero.into()),
                written => bytes = &bytes[written..],
            }
        }
        Ok(())
    }

    /// Leaves out the `100 Continue` that hyper is about to write. hyper has no setting for that.
    pub fn skip_automatic_continue(&self) {
        self.state().skips_continue = true;
    }

    fn state(&self) -> MutexGuard<'_, StreamState> {
        // Every field stays valid whatever a panicking holder was doing.
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl AsyncRead for SharedStream {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let mut state = self.state();
        if buf.remaining() > 0
            && let Some(byte) = state.read_ahead.take()
        {
            buf.put_slice(&[byte]);
            return Poll::Ready(Ok(()));
        }
        Pin::new(&mut state.stream).poll_read(cx, buf)
    }
}

impl AsyncWrite for SharedStream {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(buf)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let mut state = self.state();
        let skips_continue = std::mem::take(&mut state.skips_continue);
        if skips_continue && bufs.first().is_some_and(|first| first.starts_with(CONTINUE)) {
            return Poll::Ready(Ok(CONTINUE.len()));
        }
        let poll = Pin::new(&mut state.stream).poll_write_vectored(cx, bufs);
        state.is_write_blocked = poll.is_pending();
        poll
    }

    fn is_write_vectored(&self) -> bool {
        self.state().stream.is_write_vectored()
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.state().stream).poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.state().stream).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    #[tokio::test]
    async fn watching_for_the_end_loses_no_input() {
        let (mut peer, stream) = tokio::io::duplex(16);
        let mut stream = SharedStream::new(stream);
        peer.write_all(b"next").await.unwrap();
        drop(peer);
        assert_eq!(stream.input_ended().now_or_never(), None);
        let mut text = String::new();
        stream.read_to_string(&mut text).await.unwrap();
        assert_eq!(text, "next");
        assert_eq!(stream.input_ended().now_or_never(), Some(()));
    }
}
