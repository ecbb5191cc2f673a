//! `errd drift`: lists the drift groups, and shows, resolves, mutes or unmutes one.

use std::io::Write;
use std::process::ExitCode;

use anyhow::{Context, Result};
use serde::Serialize;

use super::backend::{Backend, BackendFlags};
use super::flags::choice;
use super::output::{self, ListFormat};
use super::{csv, show};
use crate::drift::{Explained, Group, NO_SUCH_GROUP, Resolution, StoreArguments};
use crate::lookup::Scope;
use crate::model::Level;
use crate::model::text::printable;
use crate::model::time::Period;
use crate::writer::{GroupAction, Muting};

const EXAMPLES: &str = "\
Examples:
  errd drift
  errd drift --level info            Also the additions that a contract allows
  errd drift show KEY
  errd drift resolve KEY             After you have fixed the producer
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
    /// Show one group, with the overlay that would declare it
    #[command(after_help = "Example:\n  errd drift show KEY")]
    Show {
        /// From `errd drift`, or from the alert
        key: String,
    },
    /// End a group's alert and any mute; it fires again if the drift returns
    #[command(after_help = "Example:\n  errd drift resolve KEY")]
    Resolve {
        /// From `errd drift`, or from the alert
        key: String,
    },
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
    let changes_group = !matches!(args.command, None | Some(Command::Show { .. }));
    anyhow::ensure!(
        !args.fleet || !changes_group,
        "muting or resolving applies to one errd only; leave out --fleet"
    );
    let scope = if args.fleet { Scope::Fleet } else { Scope::Local };
    let backend = args.target.connect(scope).await?;
    let store = args.target.store_arguments(scope)?;
    let groups = match &args.command {
        None => backend.drift(args.level).await?,
        Some(Command::Show { key }) => return show_group(&backend, key, &args, &store).await,
        Some(Command::Resolve { key }) => vec![backend.change_group(key, GroupAction::Resolve).await?],
        Some(Command::Mute { key, period }) => {
            vec![backend.change_group(key, GroupAction::Mute(Muting::On(*period))).await?]
        }
        Some(Command::Unmute { key }) => {
            vec![backend.change_group(key, GroupAction::Mute(Muting::Off)).await?]
        }
    };
    let mut out = args.format.stdout();
    match args.format {
        ListFormat::Json => {
            for group in &groups {
                output::json_line(&mut out, &Explained::new(group.clone(), &store))?;
            }
        }
        ListFormat::Csv => csv::write_table(&mut out, csv::GROUP_COLUMNS, &groups)?,
        ListFormat::Text if groups.is_empty() => {}
        ListFormat::Text => show::groups(&mut out, &groups)?,
    }
    out.flush()?;
    if let Some(note) = closing_note(&groups, &args, &store) {
        output::note(note);
    }
    Ok(ExitCode::SUCCESS)
}

#[derive(Serialize)]
struct GroupWithOverlay {
    #[serde(flatten)]
    group: Explained,
    overlay: Option<String>,
}

async fn show_group(backend: &Backend, key: &str, args: &Args, store: &StoreArguments) -> Result<ExitCode> {
    let groups = backend.drift(Level::Info).await?;
    let group = groups.into_iter().find(|group| group.key == key).context(NO_SUCH_GROUP)?;
    let overlay = backend.overlay(&group).await?;
    let mut out = args.format.stdout();
    match args.format {
        ListFormat::Json => {
            output::json_line(&mut out, &GroupWithOverlay { group: Explained::new(group, store), overlay })?
        }
        ListFormat::Csv => csv::write_table(&mut out, csv::GROUP_COLUMNS, &[group])?,
        ListFormat::Text => write_group(&mut out, &group, overlay.as_deref(), args, store)?,
    }
    out.flush()?;
    Ok(ExitCode::SUCCESS)
}

fn write_group(
    out: &mut impl Write,
    group: &Group,
    overlay: Option<&str>,
    args: &Args,
    store: &StoreArguments,
) -> std::io::Result<()> {
    writeln!(out, "{}", printable(&group.headline()))?;
    let resolution = group.resolution.map(|resolution| match resolution {
        Resolution::Quiet => "because it went quiet".to_owned(),
        Resolution::Declared => "because the contract allows it".to_owned(),
        Resolution::ByHand => "by hand".to_owned(),
    });
    let fields = [
        ("key", Some(group.key.to_string())),
        ("state", Some(group.state.to_string())),
        ("resolved", resolution),
        ("muted until", group.muted_until.map(show::instant)),
        ("rule", Some(format!("{} ({})", group.rule, group.level))),
        ("seen", Some(group.frequency())),
        ("last seen", Some(show::instant(group.last_seen))),
        ("message", Some(group.problem().to_owned())),
        ("example", example_command(group, args, store)),
        ("next step", Some(group.next_step(store))),
    ];
    for (name, value) in fields {
        if let Some(value) = value {
            writeln!(out, "  {name:<11}  {}", printable(&value))?;
        }
    }
    if let Some(overlay) = overlay {
        writeln!(out, "\nIf the change is meant, this overlay declares it:\n")?;
        for line in overlay.lines() {
            writeln!(out, "{}", printable(line))?;
        }
    }
    Ok(())
}

/// The command that shows the group's newest example.
fn example_command(group: &Group, args: &Args, store: &StoreArguments) -> Option<String> {
    let fleet = if args.fleet { " --fleet" } else { "" };
    Some(format!("errd query{fleet} --log-id {}{store}", group.examples.first()?))
}

/// The note on stderr after the list, which confirms a change or suggests the next command.
fn closing_note(groups: &[Group], args: &Args, store: &StoreArguments) -> Option<String> {
    let Some(first) = groups.first() else {
        let more =
            if args.level > Level::Info { " `--level info` lists harmless additions too." } else { "" };
        return Some(format!("No drift.{more}"));
    };
    match (&args.command, args.format) {
        (Some(Command::Resolve { .. }), _) => Some("Resolved. It fires again if the drift returns.".into()),
        (Some(Command::Mute { .. }), _) => Some(format!(
            "Muted until {}.",
            first.muted_until.map_or_else(|| "it is unmuted".into(), show::instant)
        )),
        (None, ListFormat::Text) => {
            Some(format!("\nTo see an example: {}", example_command(first, args, store)?))
        }
        _ => None,
    }
}
