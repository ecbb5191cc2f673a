//! `errd config`: validates or prints the settings that `errd run` would use.

use std::io::Write;
use std::process::ExitCode;

use anyhow::Result;

use super::output::{self, OutputFormat};
use super::run::Settings;
use crate::config::Setup;
use crate::model::text::counted;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Report every error that would keep `errd run` from starting with these settings
    #[command(after_help = "Example:\n  errd config check errd.toml")]
    Check(Settings),
    /// Print the effective settings from the file, variables and flags, with secrets masked
    #[command(after_help = "Examples:\n  errd config print > errd.toml\n  errd config print errd.toml")]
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
            let config = Setup::new(settings.load_for_inspection()?)?.config;
            let parts = [
                (config.source.len(), "source"),
                (config.tap.len(), "tap"),
                (config.alert.len(), "receiver"),
            ];
            let summary = parts.map(|(count, noun)| counted(count as u64, noun)).join(", ");
            writeln!(out, "The config is valid: {summary}.")?;
        }
        Command::Print { settings, format: OutputFormat::Text } => {
            let mut table = toml::Table::try_from(settings.load_for_inspection()?)?;
            // Empty lists are left out, because TOML would not let the user add an `[[alert]]` after `alert =
            // []`.
            table.retain(|_, value| value.as_array().is_none_or(|list| !list.is_empty()));
            write!(out, "{table}")?;
        }
        Command::Print { settings, format: OutputFormat::Json } => {
            output::json_line(&mut out, &settings.load_for_inspection()?)?
        }
    }
    out.flush()?;
    Ok(ExitCode::SUCCESS)
}
