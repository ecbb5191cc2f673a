//! The Unix signals that the daemon handles.

use std::io;

use rustix::process::Signal as Number;
use tokio::signal::unix::{Signal, SignalKind, signal};

/// The signals that ask the daemon to stop.
pub struct Signals {
    terminate: Signal,
    interrupt: Signal,
}

impl Signals {
    pub fn listen() -> io::Result<Self> {
        // tokio keeps a handler installed after its stream is dropped. With one for SIGXFSZ, exceeding the
        // file size limit is a write error like a full disk, and does not kill the process.
        drop(signal(SignalKind::from_raw(Number::XFSZ.as_raw()))?);
        // With one for SIGHUP, a reload request cannot kill a daemon that is still opening its store.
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

/// SIGHUP, which asks the daemon to reload its contracts.
pub fn hangups() -> io::Result<Signal> {
    signal(SignalKind::hangup())
}
