//! Passes the command's stderr on, byte for byte, and scans it on the way.

use std::io::{self, PipeReader, Read};
use std::os::fd::AsFd;
use std::process::{ChildStderr, Command};
use std::sync::mpsc::SyncSender;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;

use super::report::ChildEvent;
use crate::limits;
use crate::pipeline::{Output, Pipeline};

/// Copies until the pipe ends, or until `exit_notice` closes and all that the command wrote is through.
pub fn run(
    mut pipe: ChildStderr,
    exit_notice: &PipeReader,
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
        let passed = pass_on(&buffer[..length]);
        let mut output = Output::default();
        pipeline.feed(&buffer[..length], &mut output);
        report(output);
        passed.map(|()| length as u64)
    };
    // An error ends the copying and closes the pipe, so the command meets a closed stderr as it would alone.
    if copy_until_exit(&mut pipe, exit_notice, &mut copy).is_ok() && !has_ended(&pipe) {
        // The command left a process behind that still writes here. It must not lose its stderr, nor keep errd waiting.
        let relay = std::env::current_exe().map(Command::new);
        let _ = relay
            .and_then(|mut relay| relay.arg("relay").stdin(pipe).stdout(std::process::Stdio::null()).spawn());
    }
    let mut output = Output::default();
    pipeline.close(&mut output);
    report(output);
}

fn copy_until_exit(
    pipe: &mut ChildStderr,
    exit_notice: &PipeReader,
    copy: &mut impl FnMut(&mut ChildStderr) -> io::Result<u64>,
) -> io::Result<()> {
    loop {
        let mut watched = [PollFd::new(&*pipe, PollFlags::IN), PollFd::new(exit_notice, PollFlags::IN)];
        rustix::io::retry_on_intr(|| poll(&mut watched, None))?;
        if !watched[1].revents().is_empty() {
            break;
        }
        if copy(pipe)? == 0 {
            return Ok(());
        }
    }
    let mut left = rustix::io::ioctl_fionread(&*pipe)?;
    while left > 0 {
        left = left.saturating_sub(copy(pipe)?.max(1));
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

/// Writes to stderr, waiting for room even if whoever shares it made it non-blocking. It fails only when
/// the reader is gone: a full disk would cost the command its output, and must not cost it its life.
fn pass_on(mut bytes: &[u8]) -> io::Result<()> {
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
            length => pass_on(&buffer[..length])?,
        }
    }
}
