//! `errd drift`: lists the drift groups, and mutes or unmutes one.

use std::io::Write;
use std::process::ExitCode;

use anyhow::Result;

use super::backend::BackendFlags;
use super::flags::choice;
use super::output::{self, ListFormat};
use super::{csv, show};
use crate::drift::{Explained, Group};
use crate::lookup::Scope;
use crate::model::Level;
use crate::model::time::Period;
use crate::writer::Muting;

const EXAMPLES: &str = "\
Examples:
  errd drift
  errd drift --level info            Also the additions that a contract allows
  errd drift mute KEY --for 7d";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(subcommand)]
    command: Option<Command>,
    /// The lowest level to list
    #[arg(long, default_value = "warning", value_parser = choice::<Level>())]
    level: Level,
    /// Ask ClickHouse about every errd of the fleet
    #[arg(long)]
    fleet: bool,
    #[arg(long, value_enum, default_value_t, global = true)]
    format: ListFormat,
    #[command(flatten)]
    target: BackendFlags,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Stop a group's alerts; it is still counted
    #[command(after_help = "Example:\n  errd drift mute KEY --for 7d")]
    Mute {
        /// From `errd drift`, or from the alert
        key: String,
        /// Such as 12h or 7d [default: until unmuted]
        #[arg(long = "for", value_name = "PERIOD")]
        period: Option<Period>,
    },
    /// Let a muted group alert again
    #[command(after_help = "Example:\n  errd drift unmute KEY")]
    Unmute {
        /// From `errd drift`
        key: String,
    },
}

pub async fn run(args: Args) -> Result<ExitCode> {
    anyhow::ensure!(
        !args.fleet || args.command.is_none(),
        "a mute applies to one errd only; leave out --fleet"
    );
    let scope = if args.fleet { Scope::Fleet } else { Scope::Local };
    let backend = args.target.connect(scope).await?;
    let groups = match &args.command {
        None => backend.drift(args.level).await?,
        Some(Command::Mute { key, period }) => vec![backend.mute(key, Muting::On(*period)).await?],
        Some(Command::Unmute { key }) => vec![backend.mute(key, Muting::Off).await?],
    };
    let mut out = args.format.stdout();
    match args.format {
        ListFormat::Json => {
            for group in &groups {
                output::json_line(&mut out, &Explained::from(group.clone()))?;
            }
        }
        ListFormat::Csv => csv::write_table(&mut out, csv::GROUP_COLUMNS, &groups)?,
        ListFormat::Text if groups.is_empty() => {}
        ListFormat::Text => show::groups(&mut out, &groups)?,
    }
    out.flush()?;
    if let Some(note) = closing_note(&groups, &args) {
        output::note(note);
    }
    Ok(ExitCode::SUCCESS)
}

/// The note on stderr after the list, which confirms a mute or suggests the next command.
fn closing_note(groups: &[Group], args: &Args) -> Option<String> {
    let Some(first) = groups.first() else {
        let more =
            if args.level > Level::Info { " `--level info` lists harmless additions too." } else { "" };
        return Some(format!("No drift.{more}"));
    };
    match (&args.command, args.format) {
        (Some(Command::Mute { .. }), _) => Some(format!(
            "Muted until {}.",
            first.muted_until.map_or_else(|| "it is unmuted".into(), show::instant)
        )),
        (None, ListFormat::Text) => {
            let fleet = if args.fleet { " --fleet" } else { "" };
            Some(format!("\nTo see an example: errd query{fleet} --log-id {}", first.examples.first()?))
        }
        _ => None,
    }
}
