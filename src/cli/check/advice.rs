//! The commands that `errd check` suggests for the drift that it found, and for input in which it found nothing.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use clap::ValueEnum;

use super::summary::CheckSummary;
use super::survey::InputSurvey;
use crate::config::{Config, STDIN};
use crate::contract::Contracts;
use crate::drift::Group;
use crate::model::text::shell_word;
use crate::model::{Level, Rule};
use crate::scan::{self, Framing};

/// What `errd check` was given, so that a suggested command reads the same input in the same way.
#[derive(Clone, Copy)]
pub struct CheckCommand<'a> {
    pub logs: &'a [PathBuf],
    pub config: &'a Config,
    pub config_file: Option<&'a Path>,
    pub options: scan::Options,
}

impl CheckCommand<'_> {
    fn reads_stdin(&self) -> bool {
        self.logs.is_empty() || self.logs.iter().any(|log| log == STDIN)
    }

    /// The logs, and the flags that say how to read them.
    fn input_words(&self) -> String {
        let mut words = Vec::new();
        if self.options.framing != Framing::Auto
            && let Some(framing) = self.options.framing.to_possible_value()
        {
            words.push(format!("--framing {}", framing.get_name()));
        }
        words.extend(self.options.encoding.map(|encoding| format!("--encoding {encoding}")));
        words.extend(self.logs.iter().map(|log| path_word(log)));
        if self.logs.is_empty() {
            words.push(STDIN.into());
        }
        words.join(" ")
    }

    /// The whole command in backticks, with these flags and bound to these contracts.
    pub fn with(&self, flags: &[&str], contracts: &[String]) -> String {
        let mut words: Vec<String> = flags.iter().map(|&flag| flag.into()).collect();
        words.extend(self.config_file.map(|file| format!("--config {}", path_word(file))));
        words.extend(
            self.config.contracts_dir.as_ref().map(|it| format!("--contracts-dir {}", path_word(it))),
        );
        words.extend(contracts.iter().map(|contract| format!("--contract {}", shell_word(contract))));
        words.push(self.input_words());
        format!("`errd check {}`", words.join(" "))
    }
}

fn path_word(path: &Path) -> String {
    shell_word(&path.to_string_lossy())
}

/// A sentence for each likely cause of errors that were not found, or were damaged.
pub fn for_unread_input(
    command: &CheckCommand,
    survey: &InputSurvey,
    summary: &CheckSummary,
    explains: bool,
) -> Vec<String> {
    let bound = &command.config.contract;
    let given = if command.reads_stdin() { "Given the same input, " } else { "" };
    let mut steps = Vec::new();
    if let Some((input, encoding)) = &survey.likely_encoding {
        let mut other = *command;
        other.options.encoding = Some(*encoding);
        steps.push(format!(
            "{input} is not UTF-8, which is the likely cause of damaged, garbled or missing errors. \
             Its encoding seems to be {encoding}. {given}{} reads it as that.",
            other.with(&[], bound)
        ));
    }
    if let Some(input) = &survey.binary_input {
        steps.push(format!("{input} is not text. Unpack it, or export it as text or JSON."));
    }
    if !summary.has_only_damaged() || !steps.is_empty() {
        return steps;
    }
    let seen = survey.passed_over();
    // Input that was skipped with a fault may well have been the error, and the fault has its own advice.
    let may_have_errors = summary.total() > 0
        || !summary.faults.is_empty()
        || seen.objects_like_errors + seen.text_lines_like_errors > 0;
    if !may_have_errors {
        steps.push("Most programs print their errors on stderr, so capture that too (2>&1).".to_owned());
    }
    if !explains && summary.total() + seen.objects + seen.text_lines > 0 {
        steps.push(format!(
            "{given}{} says what was passed over, and why.",
            command.with(&["--explain"], bound)
        ));
    }
    if let Some(name) = &survey.helpful_contract {
        let named = command.with(&[], &[bound.as_slice(), &[name.to_string()]].concat());
        steps.push(format!("{given}{named} finds errors here, if they are meant to be those of {name}."));
    }
    if survey.has_unmatched_object {
        // `learn` has no flag for the framing.
        let mut unframed = *command;
        unframed.options.framing = Framing::Auto;
        let logs = unframed.input_words();
        steps.push(format!("{given}`errd contract learn {logs}` drafts a contract for errors of your own."));
    }
    steps
}

/// A sentence for each contract whose drift an overlay can declare, and one for errors that fit no contract.
pub fn next_steps(groups: &[Group], logs: &[PathBuf], config: &Config, contracts: &Contracts) -> Vec<String> {
    let mut words: Vec<_> = logs.iter().map(|log| shell_word(&log.to_string_lossy())).collect();
    if words.is_empty() {
        words.push(STDIN.into());
    }
    let given = if words.iter().any(|word| word == STDIN) { "Given the same input, " } else { "" };
    if let Some(directory) = &config.contracts_dir {
        words.push(format!("--contracts-dir {}", shell_word(&directory.to_string_lossy())));
    }
    let rest = words.join(" ");

    let declarable = groups.iter().filter(|group| group.level > Level::Info && group.may_be_meant());
    let names: BTreeSet<_> =
        declarable.filter_map(|group| contracts.get(group.contract.as_ref()?).map(|it| it.name())).collect();
    let mut steps = Vec::new();
    for name in names {
        // A contract that was given as a file is unknown by its name alone.
        let argument = config.contract.iter().rfind(|it| contracts.name_of(it).is_ok_and(|own| own == name));
        let base = shell_word(argument.map_or(name, String::as_str));
        steps.push(format!(
            "{given}`errd contract learn --extend {base} {rest}` prints the overlay that declares this drift."
        ));
    }
    if groups.iter().any(|group| group.rule == Rule::NoContract) {
        steps.push(format!(
            "{given}`errd contract learn {rest}` drafts a contract for the errors that fit none."
        ));
    }
    steps
}
