//! Runs a command unchanged, and reports the envelopes on its stderr with its exit code.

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

/// How long a stalled reader of stderr can keep errd from the signal that has killed its command.
const LAST_WORDS: Duration = Duration::from_secs(1);

pub struct ExecJob {
    pub program: OsString,
    pub arguments: Vec<OsString>,
    pub service: Option<String>,
    pub scan: scan::Options,
    pub checker: Checker,
    pub destination: ReportTarget,
}

/// Ends as the command did, so it does not return when a signal killed it.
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
    let (exit_notice, exit_notifier) = io::pipe()?;
    let (tee_runs, tee_end) = mpsc::channel::<()>();
    let found = events.clone();
    let reporter = thread::spawn(move || report::run(&queue, &job.checker, job.destination));
    thread::spawn(move || {
        tee::run(stderr, &exit_notice, pipeline, &found);
        drop(tee_runs);
    });

    let status = child.wait()?;
    drop(exit_notifier);
    let _ = tee_end.recv_timeout(if child.shares_fate(status) { LAST_WORDS } else { Duration::MAX });
    let _ = events.send(report::ChildEvent::Exit(status));
    let _ = reporter.join();
    Ok(child::end_like(status))
}

/// Says why, and gives the exit codes that shells give.
fn cannot_run(program: &OsString, error: &io::Error) -> ExitCode {
    eprintln!("errd: cannot run {}: {error}; check the command after `--`", program.display());
    ExitCode::from(if error.kind() == io::ErrorKind::NotFound { 127 } else { 126 })
}
