//! The signals that the daemon answers.

use std::io;

use rustix::process::Signal as Number;
use tokio::signal::unix::{Signal, SignalKind, signal};

/// Requests to stop.
pub struct Signals {
    terminate: Signal,
    interrupt: Signal,
}

impl Signals {
    pub fn listen() -> io::Result<Self> {
        // Once handled, a file size limit is a write error like a full disk, and no longer a kill.
        drop(signal(SignalKind::from_raw(Number::XFSZ.as_raw()))?);
        // From here on a reload request cannot kill a daemon that is still opening its store.
        drop(hangups()?);
        Ok(Self { terminate: signal(SignalKind::terminate())?, interrupt: signal(SignalKind::interrupt())? })
    }

    pub async fn next(&mut self) -> &'static str {
        tokio::select! {
            _ = self.terminate.recv() => "SIGTERM",
            _ = self.interrupt.recv() => "SIGINT",
        }
    }
}

/// Requests to reload.
pub fn hangups() -> io::Result<Signal> {
    signal(SignalKind::hangup())
}
