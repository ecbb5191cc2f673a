//! One connection's bytes: a client must keep reading, and gets to read a refusal.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::sync::oneshot;
use tokio::time::{Sleep, sleep, timeout};

use super::socket::ClientStream;
use crate::source::http::limits;

/// A stream that fails when writing stalls, and returns to its owner when HTTP is done with it.
pub struct GuardedStream {
    stream: ClientStream,
    patience: Option<Duration>,
    stall: Option<Pin<Box<Sleep>>>,
    owner: Option<oneshot::Sender<ClientStream>>,
}

impl GuardedStream {
    /// `patience` is how long one write may stall; `None` waits for ever.
    pub fn new(stream: ClientStream, patience: Option<Duration>) -> (Self, oneshot::Receiver<ClientStream>) {
        let (owner, returned) = oneshot::channel();
        (Self { stream, patience, stall: None, owner: Some(owner) }, returned)
    }

    fn unless_stalled<T>(&mut self, cx: &mut Context<'_>, poll: Poll<io::Result<T>>) -> Poll<io::Result<T>> {
        let Some(patience) = self.patience.filter(|_| poll.is_pending()) else {
            self.stall = None;
            return poll;
        };
        ready!(self.stall.get_or_insert_with(|| Box::pin(sleep(patience))).as_mut().poll(cx));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

impl Drop for GuardedStream {
    fn drop(&mut self) {
        if let Some(owner) = self.owner.take() {
            let _ = owner.send(std::mem::replace(&mut self.stream, Box::new(tokio::io::empty())));
        }
    }
}

/// Closing a socket with unread input resets it, and the reset can destroy an answer that the client has
/// not read yet. So input is discarded until the client closes, pauses or runs out of time.
pub async fn linger(returned: oneshot::Receiver<ClientStream>) {
    let Ok(mut stream) = returned.await else { return };
    let discard = async {
        let _ = stream.shutdown().await;
        let mut scrap = vec![0; 16 * crate::limits::KIB];
        while let Ok(Ok(1..)) = timeout(limits::REFUSAL_TIME, stream.read(&mut scrap)).await {}
    };
    let _ = timeout(limits::LINGER_TIME, discard).await;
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
        self.unless_stalled(cx, poll)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        match Pin::new(&mut self.stream).poll_flush(cx) {
            Poll::Pending => self.unless_stalled(cx, Poll::Pending),
            // A socket's flush is always ready, so it says nothing about progress.
            ready => ready,
        }
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let poll = Pin::new(&mut self.stream).poll_shutdown(cx);
        self.unless_stalled(cx, poll)
    }
}
