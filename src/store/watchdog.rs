//! Keeps a value on a thread of its own, so that its panic or hang costs the caller only an error.

use std::io::{self, ErrorKind};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread;
use std::time::Duration;

type WatchedJob<T> = Box<dyn FnOnce(&mut T) + Send>;

#[derive(Debug)]
pub struct Watchdog<T> {
    name: &'static str,
    timeout: Duration,
    /// Taken to end the thread.
    jobs: Option<Sender<WatchedJob<T>>>,
    /// Disconnects once the value is dropped.
    ended: Receiver<()>,
    has_failed: bool,
}

impl<T: Default + 'static> Watchdog<T> {
    pub fn start(name: &'static str, timeout: Duration) -> io::Result<Self> {
        let ((jobs, queue), (alive, ended)) = (mpsc::channel::<WatchedJob<T>>(), mpsc::channel());
        thread::Builder::new().name(name.into()).spawn(move || {
            let (_alive, mut value) = (alive, T::default());
            for job in queue {
                // Dropping the value while a panic unwinds could panic again, which aborts the process.
                let _ = catch_unwind(AssertUnwindSafe(|| job(&mut value)));
            }
        })?;
        Ok(Self { name, timeout, jobs: Some(jobs), ended, has_failed: false })
    }

    /// A hang gives `ErrorKind::TimedOut`, and the thread is left to it.
    pub fn run<R: Send + 'static>(
        &mut self,
        job: impl FnOnce(&mut T) -> io::Result<R> + Send + 'static,
    ) -> io::Result<R> {
        let (reply, outcome) = mpsc::channel();
        if let Some(jobs) = &self.jobs {
            // A job that is never run drops its reply, as one that panics does.
            let _ = jobs.send(Box::new(move |value| drop(reply.send(job(value)))));
        }
        let outcome = outcome.recv_timeout(self.timeout).unwrap_or_else(|error| {
            Err(match error {
                RecvTimeoutError::Timeout => {
                    io::Error::new(ErrorKind::TimedOut, format!("{} hung", self.name))
                }
                RecvTimeoutError::Disconnected => io::Error::other(format!("{} panicked", self.name)),
            })
        });
        self.has_failed |= outcome.is_err();
        outcome
    }
}

impl<T> Drop for Watchdog<T> {
    /// Waits for the value to be dropped, but not for long after a failure: it may never be.
    fn drop(&mut self) {
        self.jobs = None;
        let _ = self.ended.recv_timeout(if self.has_failed { self.timeout / 10 } else { self.timeout });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LONG: Duration = Duration::from_secs(60);

    #[test]
    fn a_panic_is_an_error_and_the_value_is_dropped_by_the_time_its_handle_is() {
        let mut watchdog = Watchdog::<Option<Sender<()>>>::start("it", LONG).unwrap();
        let (held, release) = mpsc::channel();
        watchdog.run(|value| Ok(value.replace(held))).unwrap();
        assert_eq!(watchdog.run::<()>(|_| panic!("a bug")).unwrap_err().to_string(), "it panicked");
        drop(watchdog);
        assert_eq!(release.try_recv(), Err(mpsc::TryRecvError::Disconnected));
    }

    #[test]
    fn a_hang_is_an_error_and_does_not_hold_up_the_drop() {
        let mut watchdog = Watchdog::<()>::start("it", Duration::from_millis(20)).unwrap();
        let (_never, waiting) = mpsc::channel::<()>();
        assert_eq!(watchdog.run(move |()| Ok(waiting.recv())).unwrap_err().kind(), ErrorKind::TimedOut);
        drop(watchdog);
    }
}
