//! The command line. Each command has a file of its own, beside the helpers that the commands share.

mod alert;
mod allocator;
mod backend;
mod check;
mod config;
mod contract;
mod csv;
mod drift;
mod exec;
mod filter;
mod flags;
mod fleet;
mod generate;
mod input;
mod issues;
mod logging;
mod output;
mod progress;
mod query;
mod run;
mod show;
mod status;
mod store;
mod suggest;
mod table;

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::config::{ConfigErrors, LogConfig, LogLevel};

/// The exit code when the command worked but its result is negative: drift was found, no record matched, or
/// a contract change is breaking.
const EXIT_NEGATIVE: u8 = 1;
/// The exit code when errd could not do the job.
const FAILED: u8 = 2;

/// Finds error envelopes in logs and traffic, checks them against their producer's contract, redacts
/// and stores them, counts them and alerts on drift.
#[derive(Parser)]
#[command(name = "errd", version, max_term_width = 110, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const EXAMPLES: &str = "\
Examples:
  errd run 'logs/*.log'             Follow logs, with no config
  errd query 2026122010AB           Look an error up by its request id
  errd issues --new --since 1h      See which errors are new
  errd drift                        See what departs from its contract
  some-command 2>&1 | errd check    Check output, with no daemon

Exit codes: 0 fine or found; 1 drift found, nothing found or a breaking change; 2 errd could not do the job.";

#[derive(Subcommand)]
enum Command {
    /// Follow logs and take HTTP and OTLP: check, store, count and alert
    Run(run::Args),
    /// Look stored records up, newest first
    Query(Box<query::Args>),
    /// List the distinct errors, with their counts, versions and when each was first seen
    Issues(Box<issues::Args>),
    /// Check files or standard input, with no daemon and no store
    Check(check::Args),
    /// List drift groups, worst first, or show, resolve, mute or unmute one
    Drift(drift::Args),
    /// Run a command unchanged, and report its envelopes with its exit code
    Exec(exec::Args),
    /// List, show, lint, diff, learn and import contracts
    Contract(contract::Args),
    /// Show sources, lag, the store and deliveries
    Status(status::Args),
    /// Check or print the config
    #[command(subcommand)]
    Config(config::Command),
    /// Try the alert receivers
    #[command(subcommand)]
    Alert(alert::Command),
    /// Inspect the store
    #[command(subcommand)]
    Store(store::Command),
    /// Set up ClickHouse for a fleet
    #[command(subcommand)]
    Fleet(fleet::Command),
    /// Print a shell's completion script
    #[command(
        after_help = "Example:\n  errd completions bash > ~/.local/share/bash-completion/completions/errd"
    )]
    Completions { shell: clap_complete::Shell },
    /// Used by `scripts/dist` to write the man pages
    #[command(hide = true)]
    ManPages { directory: PathBuf },
    /// Used by `exec` for the processes that outlive its command
    #[command(hide = true)]
    Relay,
}

/// Runs errd with this process's arguments.
pub fn main() -> ExitCode {
    let matches = flags::parse_arguments(Cli::command);
    let Cli { command } = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    if matches!(command, Command::Run(_)) {
        allocator::restart_with_settings();
    }
    // `run` logs as its config says, and `exec` adds nothing to its command's stderr.
    if !matches!(command, Command::Run(_) | Command::Exec(_)) {
        logging::start(LogConfig { level: LogLevel::Warn, ..LogConfig::default() });
    }
    let outcome = match command {
        Command::Run(args) => run::run(args),
        Command::Query(args) => block_on(query::run(*args)),
        Command::Issues(args) => block_on(issues::run(*args)),
        Command::Check(args) => check::run(args),
        Command::Drift(args) => block_on(drift::run(args)),
        Command::Exec(args) => exec::run(args),
        Command::Contract(args) => contract::run(args),
        Command::Status(args) => block_on(status::run(args)),
        Command::Config(command) => config::run(command),
        Command::Alert(command) => block_on(alert::run(command)),
        Command::Store(command) => store::run(command),
        Command::Fleet(command) => fleet::run(command),
        Command::Completions { shell } => generate::completions(Cli::command(), shell),
        Command::ManPages { directory } => generate::man_pages(Cli::command(), &directory),
        Command::Relay => crate::exec::relay().map(|()| ExitCode::SUCCESS).map_err(Into::into),
    };
    outcome.unwrap_or_else(|error| report(&error))
}

/// The exit code of a command whose result is a yes or a no, such as whether any record matched.
fn answer(yes: bool) -> ExitCode {
    if yes { ExitCode::SUCCESS } else { ExitCode::from(EXIT_NEGATIVE) }
}

fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(work)
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

/// Prints the error and returns the exit code. A reader that stops early, as `head` does, is not an error.
fn report(error: &anyhow::Error) -> ExitCode {
    if is_closed_pipe(error) {
        return ExitCode::SUCCESS;
    }
    match error.downcast_ref::<ConfigErrors>() {
        Some(ConfigErrors(messages)) => messages.iter().for_each(|message| output::error(message)),
        None => output::error(&format!("{error:#}")),
    }
    ExitCode::from(FAILED)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_has_an_example_in_its_help() {
        fn check(command: &clap::Command) {
            let mut visible = command.get_subcommands().filter(|command| !command.is_hide_set()).peekable();
            if visible.peek().is_none() {
                let help =
                    command.get_after_help().or(command.get_after_long_help()).map(ToString::to_string);
                assert!(help.is_some_and(|help| help.contains("errd ")), "{}", command.get_name());
            }
            visible.for_each(check);
        }
        Cli::command().debug_assert();
        check(&Cli::command());
    }

    #[test]
    fn the_summary_of_a_command_with_several_subcommands_names_them_all() {
        for command in Cli::command().get_subcommands().filter(|it| it.get_subcommands().count() > 1) {
            let summary = command.get_about().unwrap().to_string().to_lowercase();
            for name in command.get_subcommands().map(clap::Command::get_name) {
                assert!(summary.split([' ', ',']).any(|word| word == name), "`{summary}` omits {name}");
            }
        }
    }
}
