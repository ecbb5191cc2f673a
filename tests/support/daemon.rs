//! A running `errd run`.

use std::process::{Child, Command};

use rustix::process::{Pid, Resource, Rlimit, Signal, getrlimit, kill_process, prlimit};
use serde_json::Value;
use tempfile::NamedTempFile;

use super::{http, wait_for, wait_until};

pub struct Daemon {
    pub child: Child,
    /// Such as `http://127.0.0.1:40123`.
    pub url: String,
    log: NamedTempFile,
}

impl Daemon {
    /// Waits until the daemon says where it listens.
    pub fn start(command: &mut Command) -> Self {
        let mut daemon = Self::spawn(command);
        daemon.url = wait_for("errd to listen", || {
            let exited = daemon.child.try_wait().unwrap();
            let log = daemon.log();
            let url = log.split_once("listening on ").and_then(|(_, rest)| rest.split_once([' ', '\n', '"']));
            assert!(url.is_some() || exited.is_none(), "errd ended with {exited:?}:\n{log}");
            url.map(|(url, _)| url.to_owned())
        });
        daemon
    }

    /// Returns at once, with no `url`.
    pub fn spawn(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        Self { child: command.stderr(log.reopen().unwrap()).spawn().unwrap(), url: String::new(), log }
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.log).unwrap()).into_owned()
    }

    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        wait_until(&format!("{text:?} in the log"), || self.log().contains(text));
    }

    /// Makes writes past this size fail, as on a full disk; `None` lifts the limit.
    pub fn limit_file_size(&self, bytes: Option<u64>) {
        let usual = getrlimit(Resource::Fsize);
        let limit = Rlimit { current: bytes.or(usual.current), ..usual };
        prlimit(Some(Pid::from_child(&self.child)), Resource::Fsize, limit).unwrap();
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Sends SIGTERM, requires exit status 0, and returns the log.
    #[track_caller]
    pub fn stop(mut self) -> String {
        self.signal(Signal::TERM);
        let status = wait_for("errd to exit", || self.child.try_wait().unwrap());
        assert!(status.success(), "errd ended with {status}:\n{}", self.log());
        self.log()
    }

    /// `kill -9`.
    pub fn kill(self) {}

    pub fn get(&self, route: &str) -> reqwest::blocking::Response {
        http().get(format!("{}{route}", self.url)).send().unwrap()
    }

    #[track_caller]
    pub fn get_json(&self, route: &str) -> Value {
        self.get(route).error_for_status().unwrap().json().unwrap()
    }

    pub fn post(&self, route: &str, body: impl Into<reqwest::blocking::Body>) -> reqwest::blocking::Response {
        http().post(format!("{}{route}", self.url)).body(body).send().unwrap()
    }

    /// The sum of a metric's series that have all these labels, written `name="value"`; `None` if none has.
    pub fn metric(&self, name: &str, labels: &[&str]) -> Option<f64> {
        let text = self.get("/metrics").text().unwrap();
        let series = text.lines().filter(|line| {
            line.strip_prefix(name).is_some_and(|rest| rest.starts_with(['{', ' ']))
                && labels
                    .iter()
                    .all(|label| ["{", ","].iter().any(|lead| line.contains(&format!("{lead}{label}"))))
        });
        series.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).reduce(|a, b| a + b)
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("errd's log:\n{}", self.log());
        }
    }
}
