//! Keeps a value on a thread of its own and runs jobs on it with a timeout. If a job panics or hangs, the
//! caller only gets an error.

use std::io::{self, ErrorKind};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread;
use std::time::Duration;

type WatchedJob<T> = Box<dyn FnOnce(&mut T) + Send>;

#[derive(Debug)]
pub struct Watchdog<T> {
    /// Names the thread, and the value in error messages.
    name: &'static str,
    timeout: Duration,
    /// Set to `None` on drop, which ends the thread.
    jobs: Option<Sender<WatchedJob<T>>>,
    /// Nothing is sent on this channel. It disconnects once the thread has dropped the value.
    ended: Receiver<()>,
    /// Some job returned an error, panicked or hung.
    has_failed: bool,
}

impl<T: Default + 'static> Watchdog<T> {
    pub fn start(name: &'static str, timeout: Duration) -> io::Result<Self> {
        let (jobs, queue) = mpsc::channel::<WatchedJob<T>>();
        let (alive, ended) = mpsc::channel();
        thread::Builder::new().name(name.into()).spawn(move || {
            // Declared before the value, so that it is dropped after it.
            let _alive = alive;
            let mut value = T::default();
            for job in queue {
                // Dropping the value while a panic unwinds could panic again, which aborts the process.
                let _ = catch_unwind(AssertUnwindSafe(|| job(&mut value)));
            }
        })?;
        Ok(Self { name, timeout, jobs: Some(jobs), ended, has_failed: false })
    }

    /// Runs a job and waits for its result. A job that hangs gives `ErrorKind::TimedOut`, and keeps the
    /// thread.
    pub fn run<R: Send + 'static>(
        &mut self,
        job: impl FnOnce(&mut T) -> io::Result<R> + Send + 'static,
    ) -> io::Result<R> {
        let (result_tx, result_rx) = mpsc::channel();
        if let Some(jobs) = &self.jobs {
            // If the thread is gone, the job is dropped with `result_tx`, which looks like a panic below.
            let _ = jobs.send(Box::new(move |value| {
                let _ = result_tx.send(job(value));
            }));
        }
        let result = match result_rx.recv_timeout(self.timeout) {
            Ok(result) => result,
            Err(RecvTimeoutError::Timeout) => {
                Err(io::Error::new(ErrorKind::TimedOut, format!("{} hung", self.name)))
            }
            Err(RecvTimeoutError::Disconnected) => Err(io::Error::other(format!("{} panicked", self.name))),
        };
        self.has_failed |= result.is_err();
        result
    }
}

impl<T> Drop for Watchdog<T> {
    /// Waits for the thread to drop the value. After a failure that may never happen, so the wait is shorter.
    fn drop(&mut self) {
        self.jobs = None;
        let timeout = if self.has_failed { self.timeout / 10 } else { self.timeout };
        let _ = self.ended.recv_timeout(timeout);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LONG: Duration = Duration::from_secs(60);

    #[test]
    fn a_panic_is_an_error_and_dropping_the_watchdog_drops_the_value() {
        let mut watchdog = Watchdog::<Option<Sender<()>>>::start("it", LONG).unwrap();
        let (tx, rx) = mpsc::channel();
        watchdog.run(|value| Ok(value.replace(tx))).unwrap();
        assert_eq!(watchdog.run::<()>(|_| panic!("a bug")).unwrap_err().to_string(), "it panicked");
        drop(watchdog);
        assert_eq!(rx.try_recv(), Err(mpsc::TryRecvError::Disconnected));
    }

    #[test]
    fn a_hang_is_an_error_and_does_not_block_the_drop() {
        let mut watchdog = Watchdog::<()>::start("it", Duration::from_millis(20)).unwrap();
        let (_tx, rx) = mpsc::channel::<()>();
        assert_eq!(watchdog.run(move |()| Ok(rx.recv())).unwrap_err().kind(), ErrorKind::TimedOut);
        drop(watchdog);
    }
}
