//! The clock that is passed to the writer and the exports, so that tests can step it.
//!
//! It gives two kinds of time:
//!
//! - **Wall time** is the date and time of day. It is what errd stores and shows. It can jump in either
//!   direction when the machine's clock is corrected.
//! - **Monotonic time** only moves forward, and means nothing outside this process. Every wait uses it.
//!
//! The writer notices when wall time jumps, and describes that to the store and the drift groups as a
//! [`ClockJump`].

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};

use crate::model::time;

#[derive(Clone, Debug)]
pub enum Clock {
    System,
    #[cfg(test)]
    Manual(ManualClock),
}

impl Clock {
    pub fn wall(&self) -> Timestamp {
        match self {
            Self::System => time::now(),
            #[cfg(test)]
            Self::Manual(clock) => clock.time.borrow().wall,
        }
    }

    pub fn monotonic(&self) -> Instant {
        match self {
            Self::System => Instant::now(),
            #[cfg(test)]
            Self::Manual(clock) => clock.time.borrow().monotonic,
        }
    }

    /// The time since the machine started, or `None` if the system does not say. Unlike monotonic time, it
    /// goes on while the machine is suspended.
    pub fn uptime(&self) -> Option<Duration> {
        match self {
            Self::System => system_uptime(),
            #[cfg(test)]
            Self::Manual(clock) => Some(clock.time.borrow().uptime),
        }
    }

    pub async fn sleep_until(&self, deadline: Instant) {
        match self {
            Self::System => tokio::time::sleep_until(deadline.into()).await,
            #[cfg(test)]
            Self::Manual(clock) => clock.sleep_until(deadline).await,
        }
    }

    pub async fn sleep(&self, duration: Duration) {
        match self.monotonic().checked_add(duration) {
            Some(deadline) => self.sleep_until(deadline).await,
            // A configured interval can be longer than an `Instant` can express.
            None => std::future::pending().await,
        }
    }
}

/// Reads the first number of `/proc/uptime`, which holds a line such as `5021.37 9310.02`.
fn system_uptime() -> Option<Duration> {
    static FILE: LazyLock<Option<File>> = LazyLock::new(|| File::open("/proc/uptime").ok());
    let mut buffer = [0; 64];
    let length = FILE.as_ref()?.read_at(&mut buffer, 0).ok()?;
    let (seconds, _) = str::from_utf8(&buffer[..length]).ok()?.split_once(' ')?;
    Duration::try_from_secs_f64(seconds.parse().ok()?).ok()
}

/// A change of wall time that is not the passing of time, as when the machine's clock is corrected.
///
/// errd cannot know whether the old or the new time is the right one. It follows the new time, and keeps the
/// length of every period that is under way.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ClockJump {
    /// Negative if the clock went back.
    pub by: SignedDuration,
    /// The wall time after the jump.
    pub now: Timestamp,
}

impl ClockJump {
    /// Translates a time of the old clock to the new one, so that it stays as far from the present.
    pub fn translate(self, time: Timestamp) -> Timestamp {
        shifted(time, self.by)
    }
}

/// Adds a duration to a time, stopping at the earliest or the latest possible time.
pub fn shifted(time: Timestamp, by: SignedDuration) -> Timestamp {
    let nearest = if by.is_negative() { Timestamp::MIN } else { Timestamp::MAX };
    time.checked_add(by).unwrap_or(nearest)
}

#[cfg(test)]
pub use manual::ManualClock;

#[cfg(test)]
mod manual {
    use std::pin::Pin;
    use std::sync::{Arc, Mutex};
    use std::task::Poll;

    use tokio::sync::watch;

    use super::*;

    /// A clock that moves only when a test moves it. Clones share one time.
    #[derive(Clone, Debug)]
    pub struct ManualClock {
        pub(super) time: watch::Sender<ManualTime>,
        /// The deadline of each sleep in progress.
        deadlines: Arc<Mutex<Vec<Instant>>>,
    }

    #[derive(Debug)]
    pub(super) struct ManualTime {
        pub wall: Timestamp,
        pub monotonic: Instant,
        pub uptime: Duration,
    }

    impl ManualClock {
        /// Starts at a wall time such as `2026-12-20T10:00:00Z`.
        pub fn starting_at(wall: &str) -> Self {
            let time =
                ManualTime { wall: wall.parse().unwrap(), monotonic: Instant::now(), uptime: Duration::ZERO };
            Self { time: watch::Sender::new(time), deadlines: Arc::default() }
        }

        pub fn clock(&self) -> Clock {
            Clock::Manual(self.clone())
        }

        /// Lets time pass: both kinds of time move forward.
        pub fn advance(&self, duration: Duration) {
            self.time.send_modify(|time| {
                time.wall += duration;
                time.monotonic += duration;
                time.uptime += duration;
            });
        }

        /// Lets time pass while the machine is suspended, which stops monotonic time.
        pub fn suspend(&self, duration: Duration) {
            self.time.send_modify(|time| {
                time.wall += duration;
                time.uptime += duration;
            });
        }

        /// Moves only the wall time, as correcting the machine's clock does.
        pub fn set_wall(&self, wall: Timestamp) {
            self.time.send_modify(|time| time.wall = wall);
        }

        /// Runs `task` for `duration` of this clock's time. Returns its output if it finishes before then.
        ///
        /// Whenever the task sleeps, the clock skips to the end of the sleep. While the task waits for
        /// anything else, such as an HTTP response or the store, the clock stands still.
        pub async fn run_for<F: Future + ?Sized>(
            &self,
            duration: Duration,
            mut task: Pin<&mut F>,
        ) -> Option<F::Output> {
            let clock = self.clock();
            let end = clock.monotonic() + duration;
            let run = std::future::poll_fn(|context| {
                loop {
                    if let Poll::Ready(output) = task.as_mut().poll(context) {
                        return Poll::Ready(Some(output));
                    }
                    let Some(deadline) = self.deadlines.lock().unwrap().iter().copied().min() else {
                        return Poll::Pending;
                    };
                    self.advance(deadline.min(end) - clock.monotonic());
                    if deadline > end {
                        return Poll::Ready(None);
                    }
                }
            });
            // Otherwise tokio can make a busy task yield, which would look like a sleep.
            tokio::task::unconstrained(run).await
        }

        pub(super) async fn sleep_until(&self, deadline: Instant) {
            self.deadlines.lock().unwrap().push(deadline);
            let _guard = SleepGuard { clock: self, deadline };
            self.time.subscribe().wait_for(|time| time.monotonic >= deadline).await.unwrap();
        }
    }

    /// Removes a deadline from the list when its sleep ends or is cancelled.
    struct SleepGuard<'a> {
        clock: &'a ManualClock,
        deadline: Instant,
    }

    impl Drop for SleepGuard<'_> {
        fn drop(&mut self) {
            let mut deadlines = self.clock.deadlines.lock().unwrap();
            let index = deadlines.iter().position(|&deadline| deadline == self.deadline).unwrap();
            deadlines.swap_remove(index);
        }
    }
}
