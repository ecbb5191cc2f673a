//! A self-pipe, which lets other threads end the tail loop's sleep.
//!
//! The loop sleeps in `poll(2)` on its pipes and on one end of a socket pair. A file notification or a
//! request to stop writes a byte to the other end.

use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};

pub struct Wakeup {
    /// Readable once `waker` has been woken.
    rx: UnixStream,
    waker: Waker,
    /// Keeps `waker` registered with the stop token.
    _stop: Pin<Box<WaitForCancellationFutureOwned>>,
}

struct WakeupSender {
    tx: UnixStream,
}

impl Wake for WakeupSender {
    fn wake(self: Arc<Self>) {
        // If the socket is full, a wakeup is already pending.
        let _ = (&self.tx).write(&[0]);
    }
}

impl Wakeup {
    pub fn new(stop: &CancellationToken) -> io::Result<Self> {
        let (rx, tx) = UnixStream::pair()?;
        rx.set_nonblocking(true)?;
        tx.set_nonblocking(true)?;
        let waker = Waker::from(Arc::new(WakeupSender { tx }));
        let mut stop = Box::pin(stop.clone().cancelled_owned());
        // Polling the future once registers the waker, which the token then wakes when it is cancelled.
        if stop.as_mut().poll(&mut Context::from_waker(&waker)).is_ready() {
            waker.wake_by_ref();
        }
        Ok(Self { rx, waker, _stop: stop })
    }

    pub fn waker(&self) -> Waker {
        self.waker.clone()
    }

    /// Sleeps until it is woken, one of `inputs` has something to read, or the timeout ends.
    pub fn wait(&self, inputs: &[BorrowedFd<'_>], timeout: Duration) {
        let mut all = inputs.to_vec();
        all.push(self.rx.as_fd());
        if wait_for_input(&all, timeout) {
            let _ = (&self.rx).read(&mut [0; 64]);
        }
    }
}

/// Sleeps until one of `inputs` can be read without blocking, or the timeout ends. Returns whether one can.
pub fn wait_for_input(inputs: &[BorrowedFd<'_>], timeout: Duration) -> bool {
    let mut inputs: Vec<_> =
        inputs.iter().map(|&input| PollFd::from_borrowed_fd(input, PollFlags::IN)).collect();
    // A signal only ends the wait early.
    poll(&mut inputs, Timespec::try_from(timeout).ok().as_ref()).is_ok_and(|ready| ready > 0)
}
