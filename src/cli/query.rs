//! `errd query`: lists, counts or follows the stored records that match a filter.

use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;

use super::backend::{Backend, BackendFlags};
use super::filter::FilterFlags;
use super::flags::choice;
use super::output::{self, OutputFormat, TextTable, or_dash, plain};
use super::{answer, show};
use crate::limits;
use crate::lookup::Scope;
use crate::model::text::counted;
use crate::model::{Field, Filter, Query, Record};

const EXAMPLES: &str = "\
Examples:
  errd query --log-id 20261220100000AB12      One error in full
  errd query --verdict drift --since 1h
  errd query --category api --count-by subtype
  errd query --follow --format json | jq .message

Exits 1 when nothing is found.";

/// How often `--follow` polls for new records.
const FOLLOW_INTERVAL: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The most to print; 0 for all [default: 20 records, or all counts]
    #[arg(long, short = 'n')]
    limit: Option<usize>,
    /// Count the matching records by a field instead
    #[arg(long, value_name = "FIELD", value_parser = choice::<Field>(), conflicts_with_all = ["follow", "full"])]
    count_by: Option<Field>,
    /// Print oldest first, and go on printing new records
    #[arg(long, short, conflicts_with = "fleet")]
    follow: bool,
    /// Print each record in full, as a lookup by id does
    #[arg(long)]
    full: bool,
    /// Ask ClickHouse about every errd of the fleet
    #[arg(long)]
    fleet: bool,
    #[arg(long, value_enum, default_value_t)]
    format: OutputFormat,
    #[command(flatten)]
    filter: FilterFlags,
    #[command(flatten)]
    target: BackendFlags,
}

pub async fn run(args: Args) -> Result<ExitCode> {
    let scope = if args.fleet { Scope::Fleet } else { Scope::Local };
    let backend = args.target.connect(scope).await;
    // This comes before any error, because there may be a spool and no store yet.
    if !args.fleet && !matches!(backend, Ok(Backend::Daemon(..))) {
        args.target.mention_spool();
    }
    let backend = backend?;
    let filter = Filter::from(args.filter);
    let limit = args.limit.map(|limit| if limit == 0 { usize::MAX } else { limit });
    let found = if let Some(field) = args.count_by {
        count(&backend, filter.clone(), field, limit.unwrap_or(usize::MAX), args.format).await?
    } else {
        let limit = limit.unwrap_or(Query::DEFAULT_LIMIT);
        let in_full = args.full || filter.request_id.is_some();
        let mut printer = Printer::new(args.format, in_full, args.fleet);
        if args.follow {
            return follow(&args.target, backend, filter, limit, printer).await;
        }
        let has_more = for_each_page(&backend, &filter, limit, |records| printer.print(&records)).await?;
        if has_more {
            output::note(format_args!("These are the newest {limit}; --limit 0 prints all."));
        }
        printer.count > 0
    };
    if !found {
        output::note(explain_empty_result(&backend, &filter, args.fleet).await);
    }
    Ok(answer(found))
}

/// Passes the newest `limit` matching records to `on_page`, a page at a time. Returns whether more match.
async fn for_each_page(
    backend: &Backend,
    filter: &Filter,
    limit: usize,
    mut on_page: impl FnMut(Vec<Record>) -> io::Result<()>,
) -> Result<bool> {
    let mut remaining = limit;
    let mut cursor = None;
    loop {
        // Ask for one extra record, to learn whether more match than will be printed.
        let limit = remaining.saturating_add(1).min(limits::PAGE_RECORDS);
        let mut page = backend.query(Query { filter: filter.clone(), limit, cursor }).await?;
        let has_more = page.records.len() > remaining;
        page.records.truncate(remaining);
        remaining -= page.records.len();
        on_page(page.records)?;
        cursor = page.next;
        if has_more || cursor.is_none() {
            return Ok(has_more);
        }
    }
}

/// Prints the counts for `--count-by`. Returns whether any record matched.
async fn count(
    backend: &Backend,
    filter: Filter,
    field: Field,
    limit: usize,
    format: OutputFormat,
) -> Result<bool> {
    let mut counts = backend.count_by(filter, field).await?;
    counts.truncate(limit);
    let mut out = output::stdout_for(format);
    match format {
        OutputFormat::Json => counts.iter().try_for_each(|count| output::json_line(&mut out, count))?,
        OutputFormat::Text if counts.is_empty() => {}
        OutputFormat::Text => {
            let mut table = TextTable::with_headings(&["COUNT", &field.to_string().to_uppercase()]);
            counts.iter().for_each(|row| table.row([plain(row.count), or_dash(row.value.as_ref())]));
            table.print(&mut out, "")?;
        }
    }
    out.flush()?;
    Ok(!counts.is_empty())
}

/// Prints the newest `limit` matching records, oldest first, and then each new one until interrupted.
async fn follow(
    target: &BackendFlags,
    mut backend: Backend,
    filter: Filter,
    limit: usize,
    mut printer: Printer,
) -> Result<ExitCode> {
    // The sequence number after which to look for new records.
    let mut after = 0;
    // With no limit, following from 0 prints the whole store in order, with no need to reverse it in memory.
    if limit != usize::MAX {
        after = backend.tail(Filter::default(), None).await?.after;
        let mut recent = Vec::new();
        let keep = |records| {
            recent.extend(records);
            Ok(())
        };
        for_each_page(&backend, &filter, limit, keep).await?;
        recent.reverse();
        after = recent.last().map_or(after, |newest| after.max(newest.id.sequence));
        printer.print(&recent)?;
    }
    let mut is_disconnected = false;
    loop {
        match backend.tail(filter.clone(), Some(after)).await {
            Ok(tail) => {
                is_disconnected = false;
                printer.print(&tail.records)?;
                if tail.after != after {
                    // More records may be waiting, so ask again at once.
                    after = tail.after;
                    continue;
                }
            }
            Err(error) => {
                if !is_disconnected {
                    output::note(format_args!("{error:#} (waiting)"));
                }
                is_disconnected = true;
            }
        }
        tokio::time::sleep(FOLLOW_INTERVAL).await;
        // The daemon may have stopped, or one may have started. A store read directly is also a snapshot,
        // which shows new records only when it is opened again.
        if is_disconnected || matches!(backend, Backend::Direct(..)) {
            backend = target.connect(Scope::Local).await.unwrap_or(backend);
        }
    }
}

async fn explain_empty_result(backend: &Backend, filter: &Filter, fleet: bool) -> String {
    let what = if filter.request_id.is_some() { "No record has this id" } else { "No record matches" };
    let status = if fleet { None } else { backend.status().await.ok() };
    let Some(status) = status else {
        return format!("{what}.");
    };
    match status.store.oldest {
        Some(oldest) if status.store.records > 0 => format!(
            "{what} among the {} in {}, which go back to {}.{}",
            counted(status.store.records, "record"),
            status.data_dir,
            show::instant(oldest),
            if status.fleet { " Try --fleet." } else { "" },
        ),
        _ => format!("The store in {} is empty; `errd status` shows what errd reads.", status.data_dir),
    }
}

struct Printer {
    out: Box<dyn Write>,
    layout: RecordLayout,
    /// The number of records printed so far.
    count: usize,
}

enum RecordLayout {
    Json,
    Full,
    Rows(TextTable),
}

impl Printer {
    fn new(format: OutputFormat, full: bool, fleet: bool) -> Self {
        let layout = match format {
            OutputFormat::Json => RecordLayout::Json,
            OutputFormat::Text if full => RecordLayout::Full,
            OutputFormat::Text if fleet => {
                RecordLayout::Rows(TextTable::with_headings(&[&["INSTANCE"], show::RECORD_HEADINGS].concat()))
            }
            OutputFormat::Text => RecordLayout::Rows(TextTable::with_headings(show::RECORD_HEADINGS)),
        };
        Self { out: output::stdout_for(format), layout, count: 0 }
    }

    fn print(&mut self, records: &[Record]) -> io::Result<()> {
        for record in records {
            match &mut self.layout {
                RecordLayout::Json => output::json_line(&mut self.out, record)?,
                RecordLayout::Rows(table) => table.row(show::record_row(record)),
                RecordLayout::Full => {
                    if self.count > 0 {
                        writeln!(self.out)?;
                    }
                    show::record(&mut self.out, record)?;
                }
            }
            self.count += 1;
        }
        if !records.is_empty()
            && let RecordLayout::Rows(table) = &mut self.layout
        {
            table.print(&mut self.out, "")?;
        }
        self.out.flush()
    }
}
