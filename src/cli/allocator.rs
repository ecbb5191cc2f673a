//! Makes glibc's allocator use one heap for all threads, so that the daemon's memory budget holds.
//!
//! By default glibc gives each thread a heap of its own, called an arena, and memory that one thread frees
//! is not available to the others. Each arena then stays near its own peak, and the process grows to the sum
//! of those peaks. Setting the number of arenas from inside the process needs unsafe code, but glibc also
//! reads it from the environment at start. So the daemon executes itself once more, with that variable set.

use std::env;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::Arc;

const ARENAS_VARIABLE: &str = "MALLOC_ARENA_MAX";

/// Replaces this process with the same command line, under the same process id. Call it before anything is
/// read or started. It returns if the variable is already set, or if the restart is not possible.
pub fn restart_with_one_arena() {
    if !cfg!(all(target_os = "linux", target_env = "gnu")) || env::var_os(ARENAS_VARIABLE).is_some() {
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
    let _ = Command::new(program).arg0(name).args(arguments).env(ARENAS_VARIABLE, "1").exec();
    let _ = signal_hook::flag::register(signal_hook::consts::SIGPIPE, Arc::new(false.into()));
}
