//! A reader's shell, in a sandbox that has a copy of `examples/`.
//!
//! The sandbox differs from a reader's machine in these ways:
//!
//! | On the page | Here |
//! | --- | --- |
//! | `/home/you` | The sandbox |
//! | `127.0.0.1:3773` | A port that the system picks |
//! | The host `laptop` | `ERRD_INSTANCE` |
//! | `SLACK_WEBHOOK_URL` | A mock |
//! | `cargo run --release --` | The binary under test |
//! | `curl -s` | The test's HTTP client, since `cargo test` must not need curl |

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use regex::Regex;

use super::NOT_RUN;
use super::expected::Expected;
use crate::support::mock::Mock;
use crate::support::sandbox::ERRD;
use crate::support::{Daemon, Outcome, Sandbox, WAIT_TIMEOUT, project_file, wait_with_timeout};

const SHOWN_HOME: &str = "/home/you";
const SHOWN_ADDRESS: &str = "127.0.0.1:3773";

/// Any other command must be listed as not run, so that no edit to a page starts a build or a container.
const PROGRAMS: [&str; 11] =
    ["errd", "cat", "cd", "cp", "curl", "echo", "export", "grep", "head", "mkdir", "tail"];

pub struct Terminal {
    daemon: Option<Daemon>,
    sandbox: Sandbox,
    slack: Mock,
    /// The `cd` and `export` commands so far. Each command has a shell of its own, which repeats them first.
    shell_setup: String,
}

impl Terminal {
    pub fn new() -> Self {
        let sandbox = Sandbox::new();
        for entry in fs::read_dir(project_file("examples")).unwrap() {
            let entry = entry.unwrap();
            let name = format!("examples/{}", entry.file_name().display());
            sandbox.write(&name, fs::read(entry.path()).unwrap());
        }
        Self { daemon: None, sandbox, slack: Mock::accepting(), shell_setup: String::new() }
    }

    pub fn run(&mut self, place: &str, command: &str, output: Option<&Expected>) {
        let command = command.replace("cargo run --release --", "errd");
        let program = command.split(' ').next().unwrap();
        assert!(
            PROGRAMS.contains(&program),
            "{place}: the test cannot run `{command}`; list it in {NOT_RUN}"
        );
        assert!(
            !command.contains("://"),
            "{place}: `{command}` has a URL, and the test must stay on loopback"
        );

        if command.starts_with("errd run") && !command.contains("--once") {
            self.restart_daemon(&command);
            if let Some(lines) = output {
                self.wait_for_daemon_log(place, lines);
            }
            return;
        }
        match output {
            Some(expected) if !expected.is_empty() => self.compare_output(place, &command, expected),
            _ => {
                let outcome = self.execute(&command);
                assert_eq!(outcome.code, 0, "{place}: `{command}` failed:\n{}", outcome.stdout);
                let hides_output = output.is_some() && !outcome.stdout.is_empty();
                assert!(
                    !hides_output,
                    "{place}: the page shows no output, but errd printed:\n{}",
                    outcome.stdout
                );
            }
        }
        if matches!(program, "cd" | "export") {
            self.shell_setup += &format!("{command}\n");
        }
    }

    pub fn wait_for_daemon_log(&self, place: &str, lines: &Expected) {
        let daemon = self.daemon.as_ref().unwrap_or_else(|| panic!("{place}: no daemon is running"));
        wait_for_match(place, lines, || {
            let log = self.as_shown(&daemon.log());
            if lines.is_in(&log) { Ok(()) } else { Err(log) }
        });
    }

    pub fn wait_for_slack_message(&self, place: &str, message: &Expected) {
        wait_for_match(place, message, || {
            let requests = self.slack.requests();
            let texts: Vec<String> = requests
                .iter()
                .map(|request| self.as_shown(request.json()["text"].as_str().unwrap()))
                .collect();
            if texts.iter().any(|text| message.is_all_of(text)) { Ok(()) } else { Err(texts.join("\n\n")) }
        });
    }

    pub fn stop_daemon(&mut self) {
        if let Some(daemon) = self.daemon.take() {
            daemon.stop();
        }
    }

    /// A reader runs one daemon, and stops it before starting the next.
    fn restart_daemon(&mut self, command: &str) {
        self.stop_daemon();
        self.daemon = Some(Daemon::start(&mut self.shell(&format!("exec {command}"))));
    }

    fn compare_output(&self, place: &str, command: &str, expected: &Expected) {
        let compare = || {
            let printed = self.as_shown(&self.execute(command).stdout);
            if expected.is_all_of(&printed) { Ok(()) } else { Err(printed) }
        };
        if self.daemon.is_some() {
            // The daemon may not yet have read what an earlier command wrote.
            wait_for_match(place, expected, compare);
        } else if let Err(printed) = compare() {
            report_difference(place, expected, &printed);
        }
    }

    /// Runs a command to its end. Its stderr goes to its stdout, as on a terminal.
    fn execute(&self, command: &str) -> Outcome {
        let mut command = command.to_owned();
        if command.starts_with("curl ") {
            command = self.without_curl(&command);
        }
        Outcome::of(&mut self.shell(&format!("exec 2>&1\n{command}")))
    }

    /// Makes the request of `curl -s ADDRESS/ROUTE | ...`, and returns a command that pipes the answer on.
    fn without_curl(&self, command: &str) -> String {
        let form = Regex::new(&format!(r"^curl -s {SHOWN_ADDRESS}(/\S*)(.*)$")).unwrap();
        let parts = form.captures(command).unwrap_or_else(|| panic!("`{command}` is not like `{form}`"));
        let daemon = self.daemon.as_ref().expect("curl needs a running daemon");
        self.sandbox.write(".answer", daemon.get(&parts[1]).text().unwrap());
        format!("cat ~/.answer{}", &parts[2])
    }

    fn shell(&self, command: &str) -> Command {
        let errd_directory = Path::new(ERRD).parent().unwrap();
        let mut shell = self.sandbox.program("sh");
        shell.env("PATH", format!("{}:{}", errd_directory.display(), std::env::var("PATH").unwrap()));
        shell.env("ERRD_INSTANCE", "laptop").env("SLACK_WEBHOOK_URL", &self.slack.url);
        shell.arg("-c").arg(format!("{}{command}", self.shell_setup));
        shell
    }

    /// Puts the page's home directory and address in place of the sandbox's.
    fn as_shown(&self, printed: &str) -> String {
        let printed = printed.replace(self.sandbox.root().to_str().unwrap(), SHOWN_HOME);
        match &self.daemon {
            Some(daemon) => printed.replace(daemon.url.trim_start_matches("http://"), SHOWN_ADDRESS),
            None => printed,
        }
    }
}

/// Calls `compare` until it succeeds. Its error is what errd printed, which a failure shows beside the page's text.
fn wait_for_match(place: &str, expected: &Expected, compare: impl Fn() -> Result<(), String>) {
    let deadline = Instant::now() + WAIT_TIMEOUT;
    wait_with_timeout(place, 2 * WAIT_TIMEOUT, || match compare() {
        Ok(()) => Some(()),
        Err(printed) if Instant::now() > deadline => report_difference(place, expected, &printed),
        Err(_) => None,
    });
}

fn report_difference(place: &str, expected: &Expected, printed: &str) -> ! {
    panic!("{place} shows:\n{expected}\n\nbut errd printed:\n{printed}");
}
