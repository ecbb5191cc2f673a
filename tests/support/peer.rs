//! Real programs that `scripts/peer-tests` installs.

use std::path::PathBuf;
use std::process::{Child, Command};

use tempfile::NamedTempFile;

/// Holds a Python environment, `venv`, and `node_modules`.
pub fn peers_dir() -> PathBuf {
    std::env::var_os("PEERS_DIR").map_or_else(|| super::project_file("target/peers").into(), PathBuf::from)
}

/// A program from the Python environment, or else from `PATH`.
pub fn peer(program: &str) -> Command {
    let installed = peers_dir().join("venv/bin").join(program);
    let mut command = if installed.exists() { Command::new(installed) } else { Command::new(program) };
    command.env("NODE_PATH", peers_dir().join("node_modules"));
    command
}

/// A peer's server. It is killed when dropped, and its output is shown if the test failed.
pub struct Server {
    pub child: Child,
    log: NamedTempFile,
}

impl Server {
    pub fn start(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let output = log.reopen().unwrap();
        let child = command.stdout(output.try_clone().unwrap()).stderr(output).spawn();
        let missing = |error| panic!("cannot start {command:?}: {error}; run scripts/peer-tests");
        Self { child: child.unwrap_or_else(missing), log }
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.log).unwrap()).into_owned()
    }
}

/// Waits until a URL answers with success.
#[track_caller]
pub fn wait_until_ready(url: &str) {
    super::wait_until(url, || super::http().get(url).send().is_ok_and(|answer| answer.status().is_success()));
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("a peer's log:\n{}", self.log());
        }
    }
}
