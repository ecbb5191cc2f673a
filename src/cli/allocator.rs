//! Sets up glibc's allocator so that the daemon's memory budget holds.
//!
//! Changing its settings from inside the process needs unsafe code, but glibc also reads them from the environment
//! at start. So the daemon executes itself once more, with those variables set.

use std::env;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::Arc;

const SETTINGS: [(&str, &str); 3] = [
    // By default each thread has a heap of its own, and memory that one frees is not available to the others.
    // Each heap then stays near its own peak, and the process grows to the sum of those peaks.
    ("MALLOC_ARENA_MAX", "1"),
    // A block of 4 MiB or more goes back to the kernel when it is freed. By default glibc soon puts even the
    // largest request bodies in the heap, where they leave gaps.
    ("MALLOC_MMAP_THRESHOLD_", "4194304"),
    // The heap keeps up to 8 MiB free at its end, which is about what the next batch of records needs.
    ("MALLOC_TRIM_THRESHOLD_", "8388608"),
];

/// Replaces this process with the same command line, under the same process id. Call it before anything is
/// read or started. It returns if every variable is already set, or if the restart is not possible.
pub fn restart_with_settings() {
    let missing: Vec<_> = SETTINGS.into_iter().filter(|(name, _)| env::var_os(name).is_none()).collect();
    if !cfg!(all(target_os = "linux", target_env = "gnu")) || missing.is_empty() {
        return;
    }
    let Ok(program) = env::current_exe() else { return };
    // When errd is started as `ld-linux.so.2 errd run`, the running program is the loader.
    if program.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"ld-")) {
        return;
    }
    let mut arguments = env::args_os();
    let Some(name) = arguments.next() else { return };
    // `exec` restores the default action of SIGPIPE first. If it then fails, this handler keeps a closed pipe
    // or socket from ending errd.
    let _ = Command::new(program).arg0(name).args(arguments).envs(missing).exec();
    let _ = signal_hook::flag::register(signal_hook::consts::SIGPIPE, Arc::new(false.into()));
}
