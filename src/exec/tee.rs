//! Copies the command's stderr to errd's own, byte for byte, and scans it for envelopes.

use std::io::{self, PipeReader, Read};
use std::os::fd::AsFd;
use std::process::{ChildStderr, Command, Stdio};
use std::sync::mpsc::SyncSender;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;

use super::report::ChildEvent;
use crate::limits;
use crate::pipeline::{Output, Pipeline};

/// Copies until `pipe` ends, or until the command has exited and everything that it wrote is copied. The
/// caller closes the other end of `exit_rx` when the command exits.
pub fn run(
    mut pipe: ChildStderr,
    exit_rx: &PipeReader,
    mut pipeline: Pipeline,
    events: &SyncSender<ChildEvent>,
) {
    let report = |output: Output| {
        if !output.records.is_empty() || !output.faults.is_empty() {
            let _ = events.send(ChildEvent::Found(output));
        }
    };
    let mut buffer = vec![0; limits::READ_BYTES];
    let mut copy = |pipe: &mut ChildStderr| -> io::Result<u64> {
        let length = pipe.read(&mut buffer)?;
        let write_result = write_stderr(&buffer[..length]);
        let mut output = Output::default();
        pipeline.feed(&buffer[..length], &mut output);
        report(output);
        write_result.map(|()| length as u64)
    };
    // After an error the pipe is closed, so the command sees a closed stderr, as it would without errd.
    if copy_until_exit(&mut pipe, exit_rx, &mut copy).is_ok() && !has_ended(&pipe) {
        start_relay(pipe);
    }
    let mut output = Output::default();
    pipeline.close(&mut output);
    report(output);
}

/// Hands the pipe to a background `errd relay`. This is for a process that the command left running with the
/// same stderr: its output must still get through, but errd must not wait for it.
fn start_relay(pipe: ChildStderr) {
    if let Ok(errd) = std::env::current_exe() {
        let _ = Command::new(errd).arg("relay").stdin(pipe).stdout(Stdio::null()).spawn();
    }
}

/// `copy` copies one read's worth of bytes, and returns how many that was.
fn copy_until_exit(
    pipe: &mut ChildStderr,
    exit_rx: &PipeReader,
    copy: &mut impl FnMut(&mut ChildStderr) -> io::Result<u64>,
) -> io::Result<()> {
    loop {
        let mut watched = [PollFd::new(&*pipe, PollFlags::IN), PollFd::new(exit_rx, PollFlags::IN)];
        rustix::io::retry_on_intr(|| poll(&mut watched, None))?;
        if !watched[1].revents().is_empty() {
            break;
        }
        if copy(pipe)? == 0 {
            return Ok(());
        }
    }
    // The command has exited. Copy only what is in the pipe now, since another process could write for ever.
    let mut remaining = rustix::io::ioctl_fionread(&*pipe)?;
    while remaining > 0 {
        remaining = remaining.saturating_sub(copy(pipe)?.max(1));
    }
    Ok(())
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
