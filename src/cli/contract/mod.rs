//! `errd contract`: the subcommands `list`, `show`, `lint`, `diff`, `learn` and `import`.

mod extend;
mod import;
mod learn;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, bail, ensure};

use super::answer;
use super::flags::ConfigFlag;
use super::output::{self, ERROR, GOOD, OutputFormat, cell, plain};
use super::table::TextTable;
use crate::authoring::{self, Impact};
use crate::config::{Config, EngineSources};
use crate::contract::{Contract, Contracts, LoadError};
use crate::model::text::counted;

const LIST_EXAMPLES: &str = "\
Examples:
  errd contract list
  errd contract list --contracts-dir contracts --format json";

const SHOW_EXAMPLES: &str = "\
Examples:
  errd contract show so1
  errd contract show lark-cli --format json | jq .subtypes";

const LINT_EXAMPLES: &str = "\
Examples:
  errd contract lint billing.toml
  errd contract lint contracts/*.toml";

const DIFF_EXAMPLES: &str = "\
Examples:
  errd contract diff lark-cli-1.0.45 lark-cli
  errd contract diff released/billing.toml billing.toml";

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    /// A directory of your own contract files
    #[arg(long, env = "ERRD_CONTRACTS_DIR", value_name = "DIR", global = true)]
    contracts_dir: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List the built-in contracts and your own
    #[command(after_help = LIST_EXAMPLES)]
    List(ContractFlags),
    /// Print a contract's file, or as JSON the result of merging it with the files that it extends
    #[command(after_help = SHOW_EXAMPLES)]
    Show {
        #[arg(value_name = "NAME|FILE")]
        contract: String,
        #[command(flatten)]
        common: ContractFlags,
    },
    /// Report every problem in contract files, and run their examples; exit 1 on a problem
    #[command(after_help = LINT_EXAMPLES)]
    Lint {
        #[arg(value_name = "NAME|FILE", required = true)]
        contracts: Vec<String>,
        #[command(flatten)]
        common: ContractFlags,
    },
    /// List each change as additive or breaking; exit 1 on a breaking one
    #[command(after_help = DIFF_EXAMPLES)]
    Diff {
        /// A contract's name or file
        old: String,
        /// The name or file of the contract to compare it with
        new: String,
        #[command(flatten)]
        common: ContractFlags,
    },
    /// Print a draft contract for a log, or the overlay that declares a contract's drift
    Learn(learn::Args),
    /// Print the contract for an OpenAPI document or a JSON Schema
    Import(import::Args),
}

#[derive(clap::Args)]
struct ContractFlags {
    #[arg(long, value_enum, default_value_t)]
    format: OutputFormat,
    #[command(flatten)]
    config: ConfigFlag,
}

pub fn run(Args { command, contracts_dir }: Args) -> Result<ExitCode> {
    // The user's contract files, from the config and from `--contracts-dir`.
    let user_paths = |common: &ContractFlags| -> Result<_> {
        Ok(user_files(common.config.load()?, contracts_dir.clone()))
    };
    match command {
        Command::List(common) => list(&Contracts::load(&user_paths(&common)?)?, common.format),
        Command::Show { contract, common } => {
            show(&ContractArg::load(&contract, &user_paths(&common)?)?, common.format)
        }
        Command::Lint { contracts, common } => lint(&contracts, &user_paths(&common)?, common.format),
        Command::Diff { old, new, common } => {
            let user_paths = user_paths(&common)?;
            diff(
                ContractArg::load(&old, &user_paths)?.contract()?,
                ContractArg::load(&new, &user_paths)?.contract()?,
                common.format,
            )
        }
        Command::Learn(args) => learn::run(args, contracts_dir),
        Command::Import(args) => import::run(args),
    }
}

/// A new contract's name: the one that was typed, or else the first suggestion that has usable characters. If a
/// loaded contract has that one, `suffix` is added, so that the new contract does not replace it by accident.
fn new_name<'s>(
    typed: Option<&str>,
    suggestions: impl Iterator<Item = &'s str>,
    contracts: &Contracts,
    suffix: &str,
) -> Result<String> {
    if let Some(name) = typed {
        ensure!(Contracts::is_name(name), "--name takes up to 64 letters, digits, dots, `-` and `_`");
        return Ok(name.into());
    }
    for suggestion in suggestions {
        let kept = suggestion
            .chars()
            .filter(|character| character.is_ascii_alphanumeric() || "_-".contains(*character));
        match kept.take(48).collect::<String>().trim_matches('-') {
            "" => {}
            name if contracts.get(name).is_some() => return Ok(format!("{name}-{suffix}")),
            name => return Ok(name.into()),
        }
    }
    Ok("my-service".into())
}

fn user_files(mut config: Config, contracts_dir: Option<PathBuf>) -> Vec<PathBuf> {
    config.contracts_dir = contracts_dir.or(config.contracts_dir);
    EngineSources::of(&config).paths
}

/// A `NAME|FILE` argument, with the contracts that were loaded to resolve it.
struct ContractArg<'a> {
    contracts: Contracts,
    argument: &'a str,
}

impl<'a> ContractArg<'a> {
    /// A file is loaded alone if possible, so that the user's other files neither change it nor clash with
    /// it. If that fails, it may extend one of them, so it is tried again together with them.
    fn load(argument: &'a str, user_paths: &[PathBuf]) -> Result<Self> {
        let Some(file) = Contracts::file_of(argument) else {
            return Ok(Self { contracts: Contracts::load(user_paths)?, argument });
        };
        if file.is_dir() {
            bail!(
                "{argument} is a directory; name its files, as in {}/*.toml",
                argument.trim_end_matches('/')
            );
        }
        std::fs::File::open(&file).with_context(|| format!("cannot read {argument}"))?;
        let alone = Contracts::load(std::slice::from_ref(&file));
        let contracts =
            alone.or_else(|error| Contracts::load(&[user_paths, &[file]].concat()).map_err(|_| error))?;
        Ok(Self { contracts, argument })
    }

    fn contract(&self) -> Result<&Contract> {
        Ok(self.contracts.named(&self.contracts.name_of(self.argument)?)?)
    }
}

fn list(contracts: &Contracts, format: OutputFormat) -> Result<ExitCode> {
    let mut summaries: Vec<_> = contracts.iter().map(Contract::summary).collect();
    summaries.sort_by(|a, b| a.name.cmp(&b.name));
    let mut out = output::stdout_for(format);
    let mut table = TextTable::with_headings(&["NAME", "TRIED", "FROM", "DESCRIPTION"]);
    for summary in &summaries {
        let from = if summary.files.is_empty() { "built in".into() } else { summary.files.join(", ") };
        let tried = if summary.default { "always" } else { "when named" };
        table.row([plain(&summary.name), plain(tried), plain(from), plain(&summary.description)]);
    }
    match format {
        OutputFormat::Json => {
            summaries.iter().try_for_each(|summary| output::json_line(&mut out, summary))?
        }
        OutputFormat::Text => table.print(&mut out, "")?,
    }
    out.flush()?;
    Ok(ExitCode::SUCCESS)
}

fn show(named: &ContractArg, format: OutputFormat) -> Result<ExitCode> {
    let mut out = output::stdout_for(format);
    match format {
        OutputFormat::Json => output::json_line(&mut out, &named.contract()?.resolved())?,
        OutputFormat::Text => out.write_all(named.contract()?.text().as_bytes())?,
    }
    out.flush()?;
    Ok(ExitCode::SUCCESS)
}

fn lint(argument: &[String], user_paths: &[PathBuf], format: OutputFormat) -> Result<ExitCode> {
    let mut out = output::stdout_for(format);
    let mut problems = 0;
    for argument in argument {
        let (error, examples) = match ContractArg::load(argument, user_paths) {
            Ok(named) => {
                let contract = named.contract()?;
                (authoring::failed_examples(&named.contracts, contract.name())?, contract.examples.len())
            }
            Err(error) => (Some(error.downcast::<LoadError>()?), 0),
        };
        let diagnostics = error.as_ref().map_or(&[][..], LoadError::diagnostics);
        problems += diagnostics.len();
        for report in diagnostics {
            match format {
                OutputFormat::Json => output::json_line(&mut out, report)?,
                OutputFormat::Text => writeln!(out, "{}\n", report.rendered)?,
            }
        }
        out.flush()?;
        output::note(match diagnostics.len() {
            0 => format!("{}: no problems, {} run", plain(argument), counted(examples as u64, "example")),
            count => format!("{}: {}", plain(argument), counted(count as u64, "problem")),
        });
    }
    Ok(answer(problems == 0))
}

fn diff(old: &Contract, new: &Contract, format: OutputFormat) -> Result<ExitCode> {
    let changes = authoring::diff(old, new);
    let mut out = output::stdout_for(format);
    let mut table = TextTable::default();
    for change in &changes {
        let impact = cell(change.impact, if change.impact == Impact::Breaking { ERROR } else { GOOD });
        let shapes = if change.shapes.is_empty() {
            String::new()
        } else {
            format!(" (in {})", change.shapes.join(", "))
        };
        table.row([
            impact,
            plain(&change.kind),
            plain(&change.name),
            plain(format_args!("{}{shapes}", change.change)),
        ]);
    }
    match format {
        OutputFormat::Json => changes.iter().try_for_each(|change| output::json_line(&mut out, change))?,
        OutputFormat::Text => table.print(&mut out, "")?,
    }
    out.flush()?;
    let breaking = changes.iter().filter(|change| change.impact == Impact::Breaking).count();
    output::note(match (changes.len() as u64, breaking) {
        (0, _) => "No changes.".into(),
        (all, 0) => format!("{}, all additive.", counted(all, "change")),
        (all, _) => format!("{}, {breaking} of them breaking.", counted(all, "change")),
    });
    Ok(answer(breaking == 0))
}
