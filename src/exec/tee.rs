//! Copies the command's stderr to errd's own, byte for byte, and scans it for envelopes.

use std::io::{self, PipeReader, Read};
use std::os::fd::AsFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::{ChildStderr, Command, Stdio};
use std::sync::mpsc::SyncSender;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;

use super::report::ChildEvent;
use crate::limits;
use crate::pipeline::{Output, Pipeline};

/// How long the pipeline may hold a record back for a later line, such as one with its request id. The wait is part
/// of the second in which a record must become durable.
const RELEASE_AFTER: Duration = Duration::from_millis(250);

/// Copies until `pipe` ends, or until the command has exited and everything that it wrote is copied. The
/// caller closes the other end of `exit_rx` when the command exits.
pub fn run(mut pipe: ChildStderr, exit_rx: &PipeReader, pipeline: Pipeline, events: &SyncSender<ChildEvent>) {
    let mut tee =
        Tee { buffer: vec![0; limits::READ_BYTES], pipeline: Some(pipeline), events, release_at: None };
    // After an error the pipe is closed, so the command sees a closed stderr, as it would without errd.
    if tee.copy_until_exit(&mut pipe, exit_rx).is_ok() && !has_ended(&pipe) {
        start_relay(pipe);
    }
    tee.scan(Pipeline::close);
}

struct Tee<'a> {
    buffer: Vec<u8>,
    /// `None` after it has panicked. The copying goes on, since a closed pipe would kill the command.
    pipeline: Option<Pipeline>,
    events: &'a SyncSender<ChildEvent>,
    /// When to stop waiting for the later lines of an error that the pipeline holds back.
    release_at: Option<Instant>,
}

impl Tee<'_> {
    fn copy_until_exit(&mut self, pipe: &mut ChildStderr, exit_rx: &PipeReader) -> io::Result<()> {
        loop {
            let wait = self.release_at.map(|at| at.saturating_duration_since(Instant::now()));
            let timeout = wait.and_then(|wait| Timespec::try_from(wait).ok());
            let mut watched = [PollFd::new(&*pipe, PollFlags::IN), PollFd::new(exit_rx, PollFlags::IN)];
            let ready = rustix::io::retry_on_intr(|| poll(&mut watched, timeout.as_ref()))?;
            if !watched[1].revents().is_empty() {
                break;
            }
            if ready == 0 {
                self.scan(Pipeline::release);
            } else if self.copy(pipe)? == 0 {
                return Ok(());
            }
        }
        // The command has exited. Copy only what is in the pipe now, since another process could write for ever.
        let mut remaining = rustix::io::ioctl_fionread(&*pipe)?;
        while remaining > 0 {
            remaining = remaining.saturating_sub(self.copy(pipe)?.max(1));
        }
        Ok(())
    }

    /// Copies one read's worth of bytes, and returns how many that was.
    fn copy(&mut self, pipe: &mut ChildStderr) -> io::Result<u64> {
        let length = pipe.read(&mut self.buffer)?;
        let buffer = std::mem::take(&mut self.buffer);
        let write_result = write_stderr(&buffer[..length]);
        self.scan(|pipeline, output| pipeline.feed(&buffer[..length], output));
        self.buffer = buffer;
        write_result.map(|()| length as u64)
    }

    /// Runs one step of the pipeline, and reports what it finds.
    fn scan(&mut self, step: impl FnOnce(&mut Pipeline, &mut Output)) {
        let Some(pipeline) = &mut self.pipeline else { return };
        let mut output = Output::default();
        if catch_unwind(AssertUnwindSafe(|| step(pipeline, &mut output))).is_err() {
            super::warn("the command's later errors are not recorded; please report the panic above");
            self.pipeline = None;
        }
        let has_found = !output.records.is_empty() || !output.faults.is_empty();
        if !self.pipeline.as_ref().is_some_and(Pipeline::is_holding) {
            self.release_at = None;
        } else if has_found || self.release_at.is_none() {
            self.release_at = Some(Instant::now() + RELEASE_AFTER);
        }
        if has_found {
            let _ = self.events.send(ChildEvent::Found(output));
        }
    }
}

/// Hands the pipe to a background `errd relay`. This is for a process that the command left running with the
/// same stderr: its output must still get through, but errd must not wait for it.
fn start_relay(pipe: ChildStderr) {
    if let Ok(errd) = std::env::current_exe() {
        let _ = Command::new(errd).arg("relay").stdin(pipe).stdout(Stdio::null()).spawn();
    }
}

/// Whether the pipe is empty and has no writer left.
fn has_ended(pipe: &impl AsFd) -> bool {
    let mut watched = [PollFd::new(pipe, PollFlags::IN)];
    poll(&mut watched, Some(&Timespec::default())).is_ok()
        && watched[0].revents().contains(PollFlags::HUP)
        && rustix::io::ioctl_fionread(pipe) == Ok(0)
}

/// Writes to stderr, and waits for room even if another process made it non-blocking.
///
/// It fails only if the reader has gone. Other errors, such as a full disk, are ignored: returning them would
/// close the command's pipe and kill it with SIGPIPE, where without errd it would only lose output.
fn write_stderr(mut bytes: &[u8]) -> io::Result<()> {
    let stderr = io::stderr();
    while !bytes.is_empty() {
        match rustix::io::write(&stderr, bytes) {
            Ok(written) => bytes = &bytes[written..],
            Err(Errno::AGAIN | Errno::INTR) => drop(poll(&mut [PollFd::new(&stderr, PollFlags::OUT)], None)),
            Err(Errno::PIPE) => return Err(Errno::PIPE.into()),
            Err(_) => break,
        }
    }
    Ok(())
}

/// Copies stdin to stderr, for the processes that outlive a command.
pub fn relay() -> io::Result<()> {
    let mut buffer = vec![0; limits::READ_BYTES];
    loop {
        match io::stdin().read(&mut buffer)? {
            0 => return Ok(()),
            length => write_stderr(&buffer[..length])?,
        }
    }
}
