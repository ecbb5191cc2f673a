//! The commands that `errd check` suggests for the drift that it found.

use std::collections::BTreeSet;
use std::path::PathBuf;

use crate::config::{Config, STDIN};
use crate::contract::Contracts;
use crate::drift::Group;
use crate::model::text::shell_word;
use crate::model::{Level, Rule};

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
