//! Reads the code blocks of a page as a list of steps.

use super::expected::Expected;

pub struct Step {
    /// The page and the line at which the step's block starts, such as `README.md:12`.
    pub place: String,
    pub action: Action,
}

pub enum Action {
    /// A command in an `sh` block has no `output`.
    Run {
        command: String,
        output: Option<Expected>,
    },
    ReadDaemonLog(Expected),
    ReadSlack(Expected),
}

pub fn steps(page: &str, text: &str) -> Vec<Step> {
    let mut steps = Vec::new();
    let mut lines = text.lines().enumerate();
    while let Some((index, line)) = lines.next() {
        let Some(kind) = line.trim_start().strip_prefix("```") else { continue };
        let place = format!("{page}:{}", index + 1);
        assert!(line.starts_with("```"), "{place}: the test cannot read an indented block");
        let block: Vec<&str> =
            lines.by_ref().map(|(_, line)| line).take_while(|line| *line != "```").collect();
        let actions = match kind {
            "console" => commands_with_output(&place, &block),
            "sh" => commands_alone(&block),
            "text daemon-log" => vec![Action::ReadDaemonLog(Expected::new(&block))],
            "text slack-message" => vec![Action::ReadSlack(Expected::new(&block))],
            _ => panic!("{place}: the test cannot check a block of the kind `{kind}`"),
        };
        steps.extend(actions.into_iter().map(|action| Step { place: place.clone(), action }));
    }
    steps
}

fn commands_with_output(place: &str, block: &[&str]) -> Vec<Action> {
    let mut actions = Vec::new();
    for lines in block.chunk_by(|_, next| !next.starts_with("$ ")) {
        let Some(command) = lines[0].strip_prefix("$ ") else {
            panic!("{place}: a `console` block must start with `$ ` and a command");
        };
        actions.push(Action::Run {
            command: without_comment(command),
            output: Some(Expected::new(&lines[1..])),
        });
    }
    actions
}

/// Each line is a command, except that one with `<<'EOF'` runs on to the line `EOF`.
fn commands_alone(block: &[&str]) -> Vec<Action> {
    let mut actions = Vec::new();
    let mut lines = block.iter().copied();
    while let Some(line) = lines.next() {
        let mut command = without_comment(line);
        if command.ends_with("<<'EOF'") {
            let document: Vec<&str> = lines.by_ref().take_while(|line| *line != "EOF").collect();
            command = format!("{command}\n{}\nEOF", document.join("\n"));
        }
        actions.push(Action::Run { command, output: None });
    }
    actions
}

/// The pages put at least two spaces before a comment.
fn without_comment(line: &str) -> String {
    line.split("  # ").next().unwrap().trim_end().to_owned()
}
