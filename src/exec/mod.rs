//! `errd exec`: runs a command unchanged, and reports the envelopes on its stderr together with its exit
//! code.
//!
//! It uses three threads:
//!
//! - The main thread forwards signals and waits for the command (`child`).
//! - One thread copies the command's stderr to errd's and scans it (`tee`).
//! - One thread sends the records to the daemon or the spool (`report`, `deliver`).

mod child;
mod deliver;
mod report;
mod tee;

use std::ffi::OsString;
use std::io::{self, Write};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, ExitCode};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use rustix::io::Errno;

pub use deliver::ReportTarget;
pub use tee::relay;

use crate::limits;
use crate::model::Origin;
use crate::pipeline::{Checker, Pipeline};
use crate::scan;
use crate::source::exec_batch;
use child::Child;

/// After a signal for errd has killed the command, how long errd waits for the rest of its stderr to be
/// copied. Without a limit, a stalled reader of stderr would keep errd from obeying the signal.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(1);

pub struct ExecJob {
    pub program: OsString,
    pub arguments: Vec<OsString>,
    pub service: Option<String>,
    pub scan: scan::Options,
    pub checker: Checker,
    pub destination: ReportTarget,
}

/// Runs the command and returns its exit code. If a signal killed the command, errd dies of the same signal
/// and this does not return.
pub fn run(job: ExecJob) -> io::Result<ExitCode> {
    // Closing the pipe tells the tee that the command has exited. It is a pipe so that `poll` can wait on it.
    let spawn = || io::Result::Ok((io::pipe()?, Child::spawn(&job.program, &job.arguments)?));
    let ((exit_rx, exit_tx), (mut child, stderr)) = match spawn() {
        Ok(spawned) => spawned,
        // errd's own pipes may be what needs too many descriptors.
        Err(error) if Errno::from_io_error(&error) == Some(Errno::MFILE) => {
            return Ok(run_unrecorded(&job.program, &job.arguments, &error.to_string()));
        }
        Err(error) => return Ok(cannot_run(&job.program, &error)),
    };
    // Arguments often hold credentials, so only the name is kept.
    let command = Path::new(&job.program).file_name().map(|name| name.to_string_lossy().into_owned());
    let origin = Origin { command, ..Origin::new(exec_batch::SOURCE, job.service) };
    let pipeline = Pipeline::new(job.checker.clone(), origin, job.scan);

    let (events, queue) = mpsc::sync_channel(limits::EXEC_QUEUED_READS);
    // Nothing is sent on this channel. Its closing is a way to join the tee's thread with a timeout.
    let (tee_done_tx, tee_done_rx) = mpsc::channel::<()>();
    let tee_events = events.clone();
    let reporter = thread::spawn(move || report::run(&queue, &job.checker, job.destination));
    thread::spawn(move || {
        tee::run(stderr, &exit_rx, pipeline, &tee_events);
        drop(tee_done_tx);
    });

    let status = child.wait()?;
    drop(exit_tx);
    let timeout = if child.was_killed_by_received_signal(status) { DRAIN_TIMEOUT } else { Duration::MAX };
    let _ = tee_done_rx.recv_timeout(timeout);
    let _ = events.send(report::ChildEvent::Exit(status));
    let _ = reporter.join();
    Ok(child::exit_like(status))
}

/// Replaces errd with the command, for when errd cannot do its part. It returns only if the command cannot start.
pub fn run_unrecorded(program: &OsString, arguments: &[OsString], cause: &str) -> ExitCode {
    warn(&format!("the command's errors are not recorded: {cause}"));
    cannot_run(program, &Command::new(program).args(arguments).exec())
}

/// Prints a warning into the command's stderr. Unlike `eprintln!`, it does not panic if stderr is closed or full.
pub fn warn(problem: &str) {
    let _ = io::stderr().write_all(format!("errd: {problem}\n").as_bytes());
}

/// Prints why the command did not start, and returns the exit code that a shell would.
fn cannot_run(program: &OsString, error: &io::Error) -> ExitCode {
    warn(&format!("cannot run {}: {error}; check the command after `--`", program.display()));
    ExitCode::from(if error.kind() == io::ErrorKind::NotFound { 127 } else { 126 })
}
