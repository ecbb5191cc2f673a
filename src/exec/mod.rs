//! `errd exec`: runs a command unchanged, and reports the envelopes on its stderr together with its exit
//! code.
//!
//! It uses three threads:
//!
//! - The main thread forwards signals and waits for the command (`child`).
//! - One thread copies the command's stderr to errd's and scans it (`tee`).
//! - One thread sends the records to the daemon or the spool (`report`).

mod child;
mod report;
mod tee;

use std::ffi::OsString;
use std::io;
use std::path::Path;
use std::process::ExitCode;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

pub use report::ReportTarget;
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
    let (mut child, stderr) = match Child::spawn(&job.program, &job.arguments) {
        Ok(spawned) => spawned,
        Err(error) => return Ok(cannot_run(&job.program, &error)),
    };
    // Arguments often hold credentials, so only the name is kept.
    let command = Path::new(&job.program).file_name().map(|name| name.to_string_lossy().into_owned());
    let origin = Origin { command, ..Origin::new(exec_batch::SOURCE, job.service) };
    let pipeline = Pipeline::new(job.checker.clone(), origin, job.scan);

    let (events, queue) = mpsc::sync_channel(limits::EXEC_QUEUED_READS);
    // Closing this pipe tells the tee that the command has exited. It is a pipe so that `poll` can wait on
    // it.
    let (exit_rx, exit_tx) = io::pipe()?;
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

/// Prints why the command did not start, and returns the exit code that a shell would.
fn cannot_run(program: &OsString, error: &io::Error) -> ExitCode {
    eprintln!("errd: cannot run {}: {error}; check the command after `--`", program.display());
    ExitCode::from(if error.kind() == io::ErrorKind::NotFound { 127 } else { 126 })
}
