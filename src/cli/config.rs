//! `errd config`

use std::io::Write;
use std::process::ExitCode;

use anyhow::Result;

use super::output::{self, OutputFormat};
use super::run::Settings;
use crate::config::Setup;
use crate::model::text::counted;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Report every mistake that would keep `errd run` from starting with these settings
    #[command(after_help = "Example:\n  errd config check --config errd.toml")]
    Check(Settings),
    /// Print the settings in force after the file, variables and flags, with secrets masked
    #[command(
        after_help = "Examples:\n  errd config print > errd.toml\n  errd config print --config errd.toml"
    )]
    Print {
        #[command(flatten)]
        settings: Settings,
        /// Text is TOML
        #[arg(long, value_enum, default_value_t)]
        format: OutputFormat,
    },
}

pub fn run(command: Command) -> Result<ExitCode> {
    let mut out = output::stdout();
    match command {
        Command::Check(settings) => {
            let config = Setup::new(settings.load()?)?.config;
            let parts = [
                (config.source.len(), "source"),
                (config.tap.len(), "tap"),
                (config.alert.len(), "receiver"),
            ];
            writeln!(
                out,
                "The config is sound: {}.",
                parts.map(|(count, noun)| counted(count as u64, noun)).join(", ")
            )?;
        }
        Command::Print { settings, format: OutputFormat::Text } => {
            let mut table = toml::Table::try_from(settings.load()?)?;
            // After `alert = []`, adding an `[[alert]]` would be an error.
            table.retain(|_, value| value.as_array().is_none_or(|list| !list.is_empty()));
            write!(out, "{table}")?;
        }
        Command::Print { settings, format: OutputFormat::Json } => {
            output::json_line(&mut out, &settings.load()?)?
        }
    }
    out.flush()?;
    Ok(ExitCode::SUCCESS)
}
