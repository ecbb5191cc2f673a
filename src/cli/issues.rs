//! `errd issues`: lists the distinct errors among the records that match a filter.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;

use super::backend::BackendFlags;
use super::filter::FilterFlags;
use super::output::{self, Cell, DIM, ListFormat, WARNING, cell, or_dash, plain};
use super::table::{TableColumn, TextTable};
use super::{answer, csv, show, suggest};
use crate::lookup::Scope;
use crate::model::text::{OTHER, counted};
use crate::model::{Issue, IssueList, IssueQuery};

const EXAMPLES: &str = "\
An issue is all the records with one service, contract, category, subtype, code and message pattern.

Examples:
  errd issues --since 1h
  errd issues --new --since 1h        Those first seen in the last hour
  errd issues --where version=1.4.2
  errd query --where issue=KEY        One issue's records

Exits 1 when there is none.";

/// How many issues a table shows unless `--limit` says otherwise.
const USUAL_ROWS: usize = 20;
/// The bars of a trend, from the lowest to the highest.
const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
const BARS_IN_A_TREND: u64 = 12;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Only the issues that were first seen within --since and --until
    #[arg(long)]
    new: bool,
    /// The most to print; 0 for all [default: 20 as text, or else all]
    #[arg(long, short = 'n')]
    limit: Option<usize>,
    /// Ask ClickHouse about every errd of the fleet
    #[arg(long)]
    fleet: bool,
    #[arg(long, value_enum, default_value_t)]
    format: ListFormat,
    #[command(flatten)]
    filter: FilterFlags,
    #[command(flatten)]
    target: BackendFlags,
}

pub async fn run(args: Args) -> Result<ExitCode> {
    let scope = if args.fleet { Scope::Fleet } else { Scope::Local };
    let backend = args.target.connect(scope).await?;
    let query = IssueQuery { filter: args.filter.into(), only_new: args.new };
    let mut list = backend.issues(query.clone()).await?;
    let total = list.issues.len();
    let limit = match args.limit {
        None if args.format == ListFormat::Text => USUAL_ROWS,
        None | Some(0) => total,
        Some(limit) => limit,
    };
    if args.format == ListFormat::Text {
        // A new issue is often small, and must not be pushed off the table by the usual ones.
        list.issues.sort_by_key(|issue| !issue.new);
    }
    list.issues.truncate(limit);

    let mut out = args.format.stdout();
    match args.format {
        ListFormat::Json => list.issues.iter().try_for_each(|issue| output::json_line(&mut out, issue))?,
        ListFormat::Csv => csv::write_table(&mut out, csv::ISSUE_COLUMNS, &list.issues)?,
        ListFormat::Text if total == 0 => {}
        ListFormat::Text => write_table(&mut out, &list)?,
    }
    out.flush()?;

    if total > limit {
        let total = counted(total as u64, "issue");
        output::note(format_args!("These are {limit} of {total}; --limit 0 prints all."));
    }
    if args.new && query.filter.since.is_none() {
        output::note("With no --since every issue is new; try --new --since 1h.");
    }
    match list.issues.first() {
        Some(first) if args.format == ListFormat::Text && first.key != OTHER => {
            let fleet = if args.fleet { " --fleet" } else { "" };
            let store = args.target.store_arguments(scope)?;
            output::note(format_args!(
                "\nTo see an issue's records: errd query{fleet} --where issue={}{store}",
                first.key
            ));
        }
        Some(_) => {}
        None if args.new && suggest::has_match(&backend, &query.filter).await => {
            output::note("No issue was first seen in this range; leave out --new for the older ones.");
        }
        None => {
            let store = args.target.store_arguments(scope)?;
            output::note(suggest::explain_empty_result(&backend, &query.filter, args.fleet, &store).await);
        }
    }
    Ok(answer(total > 0))
}

fn write_table(out: &mut impl Write, list: &IssueList) -> io::Result<()> {
    // A column that has only dashes is among the first to be left out.
    let has_services = list.issues.iter().any(|issue| issue.identity.service.is_some());
    let has_versions = list.issues.iter().any(|issue| !issue.versions.is_empty());
    let mut table = TextTable::with_columns(vec![
        TableColumn::whole("KEY"),
        TableColumn::whole("COUNT"),
        TableColumn::whole("TREND").optional(2),
        TableColumn::whole("FIRST SEEN").optional(4),
        TableColumn::whole("LAST SEEN").optional(0),
        TableColumn::name("SERVICE", 10).optional(if has_services { 3 } else { 0 }),
        show::contract_column(),
        TableColumn::name("ERROR", 16),
        TableColumn::text("VERSIONS", 10).optional(if has_versions { 5 } else { 0 }),
        TableColumn::text("MESSAGE", 20),
        TableColumn::whole("EXAMPLE").optional(0),
    ]);
    for issue in &list.issues {
        let identity = &issue.identity;
        let count =
            if issue.new { cell(format!("{} new", issue.count), WARNING) } else { plain(issue.count) };
        let versions = if issue.versions.is_empty() { None } else { Some(issue.versions.join(", ")) };
        let pattern =
            if issue.key == OTHER { Some("(all the other issues)") } else { identity.pattern.as_deref() };
        table.row([
            cell(&issue.key, DIM),
            count,
            trend(issue, list),
            show::time_cell(issue.first_seen),
            show::time_cell(issue.last_seen),
            or_dash(identity.service.as_ref()),
            or_dash(identity.contract.as_ref()),
            show::error_cell([&identity.category, &identity.subtype, &identity.code]),
            or_dash(versions),
            or_dash(pattern),
            or_dash(issue.examples.first()),
        ]);
    }
    table.print(out, "")
}

/// The counts over the list's time range, as bars such as `····▁▂█▇`. A dot stands for no record.
fn trend(issue: &Issue, list: &IssueList) -> Cell {
    let steps_in_a_bar = list.steps.div_ceil(BARS_IN_A_TREND).max(1);
    let seconds_in_a_bar = steps_in_a_bar.saturating_mul(list.step_seconds).max(1);
    let mut sums = vec![0; list.steps.div_ceil(steps_in_a_bar) as usize];
    for (time, count) in &issue.trend {
        let seconds = (time.as_second() - list.trend_start.as_second()).max(0).unsigned_abs();
        if let Some(sum) = sums.get_mut((seconds / seconds_in_a_bar) as usize) {
            *sum += count;
        }
    }
    let highest = sums.iter().copied().max().unwrap_or(0);
    let bar = |&sum: &u64| match sum {
        0 => '·',
        _ => BARS[(sum * BARS.len() as u64).div_ceil(highest) as usize - 1],
    };
    plain(sums.iter().map(bar).collect::<String>())
}
