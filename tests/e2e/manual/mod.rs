//! Follows the pages that teach as a reader would, and compares what errd prints with what they show.
//!
//! The pages and `not-run.txt` are read when the test runs, so editing them needs no rebuild. The words after a
//! code block's opening fence say what the test does with it. Any other kind of block fails the test.
//!
//! | Block | The test |
//! | --- | --- |
//! | `console` | Runs each command after a `$ `, and compares its stdout and stderr with the lines below it |
//! | `sh` | Runs each command, and requires exit status 0 |
//! | `text daemon-log` | Waits for these lines in the log of the running daemon |
//! | `text slack-message` | Waits for this message at a mock of Slack |

mod expected;
mod markdown;
mod terminal;

use std::fs;

use markdown::{Action, Step};
use terminal::Terminal;

use crate::support::project_file;

const PAGES: [&str; 3] = ["README.md", "docs/guide.md", "docs/troubleshooting.md"];
const NOT_RUN: &str = "tests/e2e/manual/not-run.txt";

fn steps_of(page: &str) -> Vec<Step> {
    markdown::steps(page, &fs::read_to_string(project_file(page)).unwrap())
}

/// The commands that a test cannot run.
fn not_run() -> Vec<String> {
    let list = fs::read_to_string(project_file(NOT_RUN)).unwrap();
    list.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).map(str::to_owned).collect()
}

fn follow(page: &str) {
    let not_run = not_run();
    let mut terminal = Terminal::new();
    let mut outputs_compared = 0;
    for Step { place, action } in steps_of(page) {
        match action {
            Action::Run { command, output } if not_run.contains(&command) => {
                assert!(output.is_none(), "{place}: `{command}` is not run, so it belongs in an `sh` block");
            }
            Action::Run { command, output } => {
                terminal.run(&place, &command, output.as_ref());
                outputs_compared += usize::from(output.is_some());
            }
            Action::ReadDaemonLog(lines) => terminal.wait_for_daemon_log(&place, &lines),
            Action::ReadSlack(message) => terminal.wait_for_slack_message(&place, &message),
        }
    }
    terminal.stop_daemon();
    assert!(outputs_compared > 0, "{page} shows no command with its output");
}

#[test]
fn the_readme_shows_what_errd_prints() {
    follow(PAGES[0]);
}

#[test]
fn the_guide_shows_what_errd_prints() {
    follow(PAGES[1]);
}

#[test]
fn troubleshooting_shows_what_errd_prints() {
    follow(PAGES[2]);
}

#[test]
fn each_command_that_is_not_run_is_on_a_page() {
    let steps: Vec<Step> = PAGES.into_iter().flat_map(steps_of).collect();
    for listed in not_run() {
        let is_listed =
            |step: &Step| matches!(&step.action, Action::Run { command, .. } if *command == listed);
        assert!(steps.iter().any(is_listed), "no page has `{listed}`; remove it from {NOT_RUN}");
    }
}
