//! The one place where a following thread sleeps.

use std::io::{self, Read, Write};
use std::os::fd::BorrowedFd;
use std::os::unix::net::UnixStream;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};

/// Rings for a notification, and for the request to stop.
pub struct Wakeup {
    ear: UnixStream,
    waker: Waker,
    /// Holds the waker's registration with the token.
    _stop: Pin<Box<WaitForCancellationFutureOwned>>,
}

struct Bell(UnixStream);

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        // If the socket is full, it is ringing already.
        let _ = (&self.0).write(&[0]);
    }
}

impl Wakeup {
    pub fn new(stop: &CancellationToken) -> io::Result<Self> {
        let (ear, bell) = UnixStream::pair()?;
        ear.set_nonblocking(true)?;
        bell.set_nonblocking(true)?;
        let waker = Waker::from(Arc::new(Bell(bell)));
        let mut stop = Box::pin(stop.clone().cancelled_owned());
        if stop.as_mut().poll(&mut Context::from_waker(&waker)).is_ready() {
            waker.wake_by_ref();
        }
        Ok(Self { ear, waker, _stop: stop })
    }

    pub fn waker(&self) -> Waker {
        self.waker.clone()
    }

    /// Sleeps until the alarm rings, one of `inputs` has something to read, or the time is up.
    pub fn wait(&self, inputs: &[BorrowedFd<'_>], time: Duration) {
        let mut all = inputs.to_vec();
        all.push(std::os::fd::AsFd::as_fd(&self.ear));
        if wait_for_input(&all, time) {
            let _ = (&self.ear).read(&mut [0; 64]);
        }
    }
}

/// Returns whether a read of one of `inputs` would return at once.
pub fn wait_for_input(inputs: &[BorrowedFd<'_>], time: Duration) -> bool {
    let mut inputs: Vec<_> =
        inputs.iter().map(|&input| PollFd::from_borrowed_fd(input, PollFlags::IN)).collect();
    // A signal only ends the wait early.
    poll(&mut inputs, Timespec::try_from(time).ok().as_ref()).is_ok_and(|ready| ready > 0)
}
