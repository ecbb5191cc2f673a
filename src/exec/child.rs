//! The command's process: signals go to it, and its end becomes errd's.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::io;
use std::os::unix::process::ExitStatusExt;
use std::process::{ChildStderr, Command, ExitCode, ExitStatus, Stdio};

use rustix::io::Errno;
use rustix::process::{Pid, Resource, Rlimit, Signal, WaitOptions, getpid, kill_process, setrlimit, wait};
use signal_hook::consts::signal::*;
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithOrigin;
use signal_hook::low_level::emulate_default_handler;
use signal_hook::low_level::siginfo::Cause;

const FORWARDED: [i32; 10] =
    [SIGHUP, SIGINT, SIGQUIT, SIGABRT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM, SIGWINCH, SIGCONT];
/// A terminal sends these to the command too.
const FROM_TERMINAL: [i32; 3] = [SIGINT, SIGQUIT, SIGWINCH];

pub struct Child {
    pid: Pid,
    signals: SignalsInfo<WithOrigin>,
    received: HashSet<i32>,
}

impl Child {
    pub fn spawn(program: &OsStr, arguments: &[OsString]) -> io::Result<(Self, ChildStderr)> {
        // A handler would undo `nohup`: the command inherits an ignored signal only if errd leaves it so.
        let ignored = ignored_signals();
        let heeded = FORWARDED.into_iter().filter(|signal| ignored & (1 << (signal - 1)) == 0);
        let signals = SignalsInfo::new(heeded.chain([SIGCHLD]))?;
        let start = |command: &mut Command| command.args(arguments).stderr(Stdio::piped()).spawn();
        let mut child = match start(&mut Command::new(program)) {
            // A script with no `#!` line, which shells and `env` run with `sh`.
            Err(error) if Errno::from_io_error(&error) == Some(Errno::NOEXEC) => {
                start(Command::new("/bin/sh").args(["-c", r#"exec "$0" "$@""#]).arg(program))?
            }
            started => started?,
        };
        let stderr = child.stderr.take().ok_or(io::ErrorKind::BrokenPipe)?;
        Ok((Self { pid: Pid::from_child(&child), signals, received: HashSet::new() }, stderr))
    }

    /// Forwards signals until the command ends.
    pub fn wait(&mut self) -> io::Result<ExitStatus> {
        loop {
            // Any child, not only the command: as a container's first process errd inherits the orphans.
            while let Some((pid, status)) = wait(WaitOptions::NOHANG)? {
                if pid == self.pid {
                    return Ok(ExitStatus::from_raw(status.as_raw()));
                }
            }
            for origin in self.signals.wait() {
                self.received.insert(origin.signal);
                let has_it = origin.cause == Cause::Kernel && FROM_TERMINAL.contains(&origin.signal);
                if let Some(signal) = Signal::from_named_raw(origin.signal).filter(|_| !has_it)
                    && signal != Signal::CHILD
                {
                    // It fails only if the command has just ended.
                    let _ = kill_process(self.pid, signal);
                }
            }
        }
    }

    /// Whether the command died of a signal that was meant for errd too.
    pub fn shares_fate(&self, status: ExitStatus) -> bool {
        status.signal().is_some_and(|signal| self.received.contains(&signal))
    }
}

/// As a shell reports it.
pub fn exit_code(status: ExitStatus) -> i32 {
    status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1)
}

pub fn end_like(status: ExitStatus) -> ExitCode {
    // A container's first process cannot be killed from inside, so it has only the exit code.
    if let Some(signal) = status.signal().filter(|_| !getpid().is_init()) {
        // A core file of errd's would overwrite the command's.
        let _ = setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) });
        let _ = emulate_default_handler(signal);
    }
    ExitCode::from(exit_code(status) as u8)
}

/// A bit for each signal, from 1 up.
fn ignored_signals() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok()).unwrap_or(0)
}
