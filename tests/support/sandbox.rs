//! A scratch directory in which errd runs with a home, a store and an environment of its own.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

use super::Daemon;

pub const ERRD: &str = env!("CARGO_BIN_EXE_errd");

pub struct Sandbox(tempfile::TempDir);

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn root(&self) -> &Path {
        self.0.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root().join(name)
    }

    /// Where errd stores when no flag says otherwise.
    pub fn data_dir(&self) -> PathBuf {
        self.path(".local/state/errd")
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn append(&self, name: &str, content: impl AsRef<[u8]>) {
        let mut file = File::options().create(true).append(true).open(self.path(name)).unwrap();
        file.write_all(content.as_ref()).unwrap();
    }

    /// `program`, set to run here. An errd that it starts listens on a port that the system picks.
    pub fn program(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.root()).env_clear().stdin(Stdio::null());
        command.env("HOME", self.root()).env("PATH", std::env::var_os("PATH").unwrap());
        command.env("ERRD_LISTEN", "127.0.0.1:0");
        command
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = self.program(ERRD);
        command.args(args);
        command
    }

    /// Runs errd to its end.
    pub fn errd(&self, args: &[&str]) -> Outcome {
        Outcome::of(&mut self.command(args))
    }

    pub fn errd_with_input(&self, args: &[&str], input: impl AsRef<[u8]>) -> Outcome {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, input).unwrap();
        Outcome::of(self.command(args).stdin(file.reopen().unwrap()))
    }

    /// Starts `errd run` with these arguments, and waits until it listens.
    pub fn run(&self, args: &[&str]) -> Daemon {
        Daemon::start(self.command(&["run"]).args(args))
    }

    /// Every record that `errd query` finds with these flags, newest first.
    #[track_caller]
    pub fn records(&self, flags: &[&str]) -> Vec<Value> {
        let outcome = self.errd(&[&["query", "--format", "json", "--limit", "0"], flags].concat());
        assert!(outcome.code < 2, "{outcome:?}");
        outcome.json_lines()
    }

    /// Waits until the store holds at least this many records, and returns all of them.
    #[track_caller]
    pub fn wait_for_records(&self, count: usize) -> Vec<Value> {
        super::wait_for(&format!("{count} records"), || {
            Some(self.records(&[])).filter(|all| all.len() >= count)
        })
    }
}

#[derive(Debug)]
pub struct Outcome {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        let code = output.status.code().unwrap_or_else(|| panic!("ended by a signal: {output:?}"));
        Self { code, stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "stdout:\n{}\nstderr:\n{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        assert!(self.stdout.contains(text), "stdout lacks {text:?}:\n{}", self.stdout);
        self
    }

    #[track_caller]
    pub fn warns(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "stderr lacks {text:?}:\n{}", self.stderr);
        self
    }

    pub fn json_lines(&self) -> Vec<Value> {
        self.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}
