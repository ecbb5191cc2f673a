//! The child process. errd forwards signals to it and exits the way it did, so that to its caller, `errd exec
//! -- COMMAND` behaves like COMMAND.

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
/// A terminal sends these to the whole foreground process group, so the command gets them without errd.
const FROM_TERMINAL: [i32; 3] = [SIGINT, SIGQUIT, SIGWINCH];

pub struct Child {
    pid: Pid,
    signals: SignalsInfo<WithOrigin>,
    /// Every signal that errd has received so far.
    received: HashSet<i32>,
}

impl Child {
    /// Starts the command with its stderr piped to errd. It inherits stdin and stdout.
    pub fn spawn(program: &OsStr, arguments: &[OsString]) -> io::Result<(Self, ChildStderr)> {
        // Signals that are already ignored get no handler. With one, the command would not inherit the
        // ignored state, which would break `nohup`.
        let ignored = ignored_signals();
        let handled = FORWARDED.into_iter().filter(|signal| ignored & (1 << (signal - 1)) == 0);
        let signals = SignalsInfo::new(handled.chain([SIGCHLD]))?;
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
            // Reap every child, not only the command: as PID 1 of a container, errd inherits orphaned
            // processes.
            while let Some((pid, status)) = wait(WaitOptions::NOHANG)? {
                if pid == self.pid {
                    return Ok(ExitStatus::from_raw(status.as_raw()));
                }
            }
            for origin in self.signals.wait() {
                self.received.insert(origin.signal);
                let is_from_terminal =
                    origin.cause == Cause::Kernel && FROM_TERMINAL.contains(&origin.signal);
                if !is_from_terminal
                    && let Some(signal) = Signal::from_named_raw(origin.signal)
                    && signal != Signal::CHILD
                {
                    // It fails only if the command has just ended.
                    let _ = kill_process(self.pid, signal);
                }
            }
        }
    }

    /// Whether the command was killed by a signal that errd received too.
    pub fn was_killed_by_received_signal(&self, status: ExitStatus) -> bool {
        status.signal().is_some_and(|signal| self.received.contains(&signal))
    }
}

/// The exit code as a shell reports it: 128 plus the signal's number if a signal killed the command.
pub fn exit_code(status: ExitStatus) -> i32 {
    status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1)
}

/// Exits the way the command did. If a signal killed it, errd raises that signal and this does not return.
pub fn exit_like(status: ExitStatus) -> ExitCode {
    // PID 1 of a container cannot kill itself with a signal, so it falls back on the exit code.
    if let Some(signal) = status.signal()
        && !getpid().is_init()
    {
        // If errd dumped core too, its core file would overwrite the command's.
        let _ = setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) });
        let _ = emulate_default_handler(signal);
    }
    ExitCode::from(exit_code(status) as u8)
}

/// The signals that this process ignores, as a mask in which bit 0 is signal 1.
fn ignored_signals() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok()).unwrap_or(0)
}
