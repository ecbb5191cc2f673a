//! `errd status`: shows the state of the daemon, its store, its sources and its deliveries.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;
use bytesize::ByteSize;

use super::backend::BackendFlags;
use super::output::{self, DIM, ERROR, GOOD, OutputFormat, WARNING, cell, or_dash, plain};
use super::show::instant;
use super::table::TextTable;
use crate::health::{DeliveryStatus, SourceState, SourceStatus};
use crate::lookup::{Scope, StatusReport};
use crate::model::text::counted;

const EXAMPLES: &str = "\
Examples:
  errd status
  errd status --format json | jq '.sources[] | select(.lag_bytes > 0)'
  errd status --probe                A container's health check";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Print nothing, and exit 1 unless a daemon answers and its store accepts writes
    #[arg(long)]
    probe: bool,
    #[arg(long, value_enum, default_value_t)]
    format: OutputFormat,
    #[command(flatten)]
    target: BackendFlags,
}

pub async fn run(args: Args) -> Result<ExitCode> {
    let status = async { args.target.connect(Scope::Local).await?.status().await }.await;
    if args.probe {
        let is_healthy = status.is_ok_and(|status| status.running && status.store_error.is_none());
        return Ok(super::answer(is_healthy));
    }
    let mut out = output::stdout_for(args.format);
    match args.format {
        OutputFormat::Json => output::json_line(&mut out, &status?)?,
        OutputFormat::Text => write_text(&mut out, &status?)?,
    }
    out.flush()?;
    Ok(ExitCode::SUCCESS)
}

fn write_text(out: &mut impl Write, status: &StatusReport) -> io::Result<()> {
    let store = &status.store;
    let mut table = TextTable::default();
    let mut line = |name: &str, value| table.row([cell(name, DIM), value]);
    let daemon = match status.started {
        Some(started) => cell(format!("running since {} (errd {})", instant(started), status.version), GOOD),
        None => cell("not running; sources and deliveries show only while it is", WARNING),
    };
    line("daemon", daemon);
    let records = counted(store.records, "record");
    line("store", plain(format!("{records} in {}, {}", ByteSize(store.bytes), status.data_dir)));
    if let Some((oldest, newest)) = store.oldest.zip(store.newest) {
        line("received", plain(format!("{} to {}", instant(oldest), instant(newest))));
    }
    if let Some(error) = &status.store_error {
        line("writes", cell(error, ERROR));
    }
    line("drift", plain(nonzero_counts(&status.drift_groups)));
    if status.running {
        line("input faults", plain(nonzero_counts(&status.input_faults)));
    }
    if let Some(error) = &status.contract_reloads.error {
        line("contracts", cell("the last reload failed, so the old ones are in force", WARNING));
        error.lines().for_each(|text| line("", plain(text)));
    }
    table.print(out, "")?;

    let sources = ["SOURCE", "STATE", "SERVICE", "RECORDS", "READ", "LAG", "LAST READ", ""];
    section(out, &sources, status.sources.iter().map(source_row))?;
    let deliveries = ["DESTINATION", "KIND", "DELIVERED", "PENDING", "FAILED", "DROPPED", "LAST SUCCESS", ""];
    section(out, &deliveries, status.deliveries.iter().map(delivery_row))
}

/// Such as `2 firing, 1 muted`, or `none`.
fn nonzero_counts<'a>(counts: impl IntoIterator<Item = (&'a String, &'a u64)>) -> String {
    let seen = counts.into_iter().filter(|(_, count)| **count > 0);
    let parts: Vec<_> = seen.map(|(name, count)| format!("{count} {name}")).collect();
    if parts.is_empty() { "none".into() } else { parts.join(", ") }
}

/// Prints a blank line and a table, or nothing if there are no rows.
fn section(
    out: &mut impl Write,
    headings: &[&str],
    rows: impl ExactSizeIterator<Item = [output::Cell; 8]>,
) -> io::Result<()> {
    if rows.len() == 0 {
        return Ok(());
    }
    let mut table = TextTable::with_headings(headings);
    rows.for_each(|row| table.row(row));
    writeln!(out)?;
    table.print(out, "")
}

fn time_or_dash(time: Option<jiff::Timestamp>) -> output::Cell {
    time.map_or_else(|| cell("-", DIM), super::show::time_cell)
}

fn source_row(source: &SourceStatus) -> [output::Cell; 8] {
    let style = match source.state {
        SourceState::Unreadable => ERROR,
        SourceState::Waiting => WARNING,
        SourceState::Reading | SourceState::Following | SourceState::Finished => GOOD,
    };
    [
        plain(&source.name),
        cell(source.state, style),
        or_dash(source.service.as_ref()),
        plain(source.records),
        plain(ByteSize(source.read_bytes)),
        plain(ByteSize(source.lag_bytes)),
        time_or_dash(source.last_read),
        cell(source.detail.as_deref().unwrap_or_default(), WARNING),
    ]
}

fn delivery_row(delivery: &DeliveryStatus) -> [output::Cell; 8] {
    [
        plain(&delivery.name),
        plain(&delivery.kind),
        plain(delivery.delivered),
        plain(delivery.pending),
        plain(delivery.failed),
        plain(delivery.dropped),
        time_or_dash(delivery.last_success),
        cell(delivery.error.as_deref().unwrap_or_default(), ERROR),
    ]
}
