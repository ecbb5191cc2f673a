//! `errd alert test`: sends a sample alert to each configured receiver.

use std::io::Write;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use serde_json::json;

use super::flags::ConfigFlag;
use super::output::{self, ERROR, GOOD, OutputFormat, cell, plain};
use super::table::TextTable;
use crate::config::ConfigErrors;
use crate::export::alert::Alerts;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Send a sample to each receiver, and report what happened
    #[command(
        after_help = "Example:\n  errd alert test --config errd.toml\n\nExits 2 if a receiver did not accept it."
    )]
    Test {
        #[command(flatten)]
        config: ConfigFlag,
        #[arg(long, value_enum, default_value_t)]
        format: OutputFormat,
    },
}

pub async fn run(Command::Test { config, format }: Command) -> Result<ExitCode> {
    let config = config.load()?;
    ensure!(
        !config.alert.is_empty(),
        "there are no receivers; pass --config with a file that has an [[alert]] table"
    );
    let external_url = config.page_url().map_err(ConfigErrors)?;
    let alerts =
        Alerts::new(&config.alert, external_url.as_ref(), config.store_arguments()).map_err(ConfigErrors)?;
    let outcomes = alerts.test().await;

    let mut out = output::stdout_for(format);
    let mut table = TextTable::default();
    for (name, outcome) in &outcomes {
        match (format, outcome) {
            (OutputFormat::Json, _) => {
                let line =
                    json!({"receiver": name, "delivered": outcome.is_ok(), "error": outcome.as_ref().err()});
                output::json_line(&mut out, &line)?;
            }
            (OutputFormat::Text, Ok(())) => table.row([plain(name), cell("delivered", GOOD)]),
            (OutputFormat::Text, Err(error)) => table.row([plain(name), cell("failed", ERROR), plain(error)]),
        }
    }
    table.print(&mut out, "")?;
    out.flush()?;
    let all_delivered = outcomes.iter().all(|(_, outcome)| outcome.is_ok());
    Ok(if all_delivered { ExitCode::SUCCESS } else { ExitCode::from(super::FAILED) })
}
