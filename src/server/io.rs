//! Socket I/O for one connection, with two safeguards: a write timeout for a client that stops reading, and a
//! lingering close, so that a client that is still sending can read an error response.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::sync::oneshot;
use tokio::time::{Instant, Sleep, sleep, timeout};

use crate::source::http::{SharedStream, limits};

/// A stream whose writes time out. When hyper drops it, the inner stream is sent back to whoever created it,
/// who can then call [`linger`].
pub struct GuardedStream {
    stream: SharedStream,
    /// How long a write may stay blocked. `None` means no limit.
    write_timeout: Option<Duration>,
    /// Runs while a write is blocked, and is cleared by any progress.
    write_timer: Option<Pin<Box<Sleep>>>,
    /// Where `drop` sends the inner stream. It is `None` only during `drop`.
    return_to: Option<oneshot::Sender<SharedStream>>,
}

impl GuardedStream {
    /// The receiver yields the inner stream once the `GuardedStream` has been dropped.
    pub fn new(
        stream: SharedStream,
        write_timeout: Option<Duration>,
    ) -> (Self, oneshot::Receiver<SharedStream>) {
        let (return_to, returned) = oneshot::channel();
        (Self { stream, write_timeout, write_timer: None, return_to: Some(return_to) }, returned)
    }

    /// Passes on the result of polling a write, or a timeout error once it has been pending for too long.
    fn apply_write_timeout<T>(
        &mut self,
        cx: &mut Context<'_>,
        poll: Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        let Some(write_timeout) = self.write_timeout else { return poll };
        if poll.is_ready() {
            self.write_timer = None;
            return poll;
        }
        let timer = self.write_timer.get_or_insert_with(|| Box::pin(sleep(write_timeout)));
        ready!(timer.as_mut().poll(cx));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

impl Drop for GuardedStream {
    fn drop(&mut self) {
        if let Some(return_to) = self.return_to.take() {
            let _ = return_to.send(self.stream.clone());
        }
    }
}

/// When a client times out that has sent or read `bytes` of a body since `start`. It does so if it pauses for
/// `STALL_TIMEOUT`, or if it falls that far behind a client with the slowest allowed rate.
pub fn transfer_deadline(start: Instant, bytes: usize) -> Instant {
    let time_at_slowest_rate = Duration::from_secs((bytes / limits::SLOWEST_BYTES_PER_SECOND) as u64);
    Instant::now().min(start + time_at_slowest_rate) + limits::STALL_TIMEOUT
}

/// Closes a connection without resetting it.
///
/// Closing a socket that has unread input sends a TCP reset, which can destroy a response that the client has
/// not read yet. So this discards input until the client closes, pauses or runs out of time.
pub async fn linger(returned: oneshot::Receiver<SharedStream>) {
    let Ok(mut stream) = returned.await else { return };
    let discard = async {
        let _ = stream.shutdown().await;
        let mut buffer = vec![0; 16 * crate::limits::KIB];
        while let Ok(Ok(1..)) = timeout(limits::REFUSAL_TIMEOUT, stream.read(&mut buffer)).await {}
    };
    let _ = timeout(limits::LINGER_TIMEOUT, discard).await;
}

impl AsyncRead for GuardedStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buf)
    }
}

impl AsyncWrite for GuardedStream {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(buf)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let poll = Pin::new(&mut self.stream).poll_write_vectored(cx, bufs);
        self.apply_write_timeout(cx, poll)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        match Pin::new(&mut self.stream).poll_flush(cx) {
            Poll::Pending => self.apply_write_timeout(cx, Poll::Pending),
            // Flushing a socket always succeeds at once. That is no sign of progress, so the timer keeps
            // running.
            ready => ready,
        }
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let poll = Pin::new(&mut self.stream).poll_shutdown(cx);
        self.apply_write_timeout(cx, poll)
    }
}
