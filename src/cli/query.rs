//! `errd query`: lists, counts or follows the stored records that match a filter.

use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;

use super::backend::{Backend, BackendFlags};
use super::filter::FilterFlags;
use super::flags::choice;
use super::output::{self, ListFormat, or_dash, plain};
use super::table::{TableColumn, TextTable};
use super::{answer, csv, show, suggest};
use crate::limits;
use crate::lookup::Scope;
use crate::model::{Field, Filter, Query, Record, Sort};

const EXAMPLES: &str = "\
Examples:
  errd query 20261220100000AB12      One error in full
  errd query --verdict drift --since 1h
  errd query --category api --count-by subtype
  errd query --since today --where status=500 --count-by version
  errd query --follow --format json | jq .message

Exits 1 when nothing is found.";

/// How often `--follow` polls for new records.
const FOLLOW_INTERVAL: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A log, request or trace id, or a record's own id; the same as --log-id
    #[arg(conflicts_with = "log_id")]
    id: Option<String>,
    /// The most to print; 0 for all [default: 20 records, or all counts]
    #[arg(long, short = 'n')]
    limit: Option<usize>,
    /// Newest first by event time or by when errd stored them, or oldest first [default: time; for JSON, received]
    #[arg(long, value_name = "ORDER", value_parser = choice::<Sort>(), conflicts_with_all = ["follow", "count_by"])]
    sort: Option<Sort>,
    /// Count the matching records instead, by a label or a key of the context, such as subtype, version or pod
    #[arg(long, value_name = "KEY", conflicts_with_all = ["follow", "full"])]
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
    format: ListFormat,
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
    let mut filter = Filter::from(args.filter);
    if let Some(pasted) = args.id.or(filter.request_id.take()) {
        filter.request_id = Some(id_to_look_up(&backend, pasted.trim()).await);
    }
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
        let usual_sort = if args.format == ListFormat::Json { Sort::Received } else { Sort::Time };
        let sort = args.sort.unwrap_or(usual_sort);
        let mut print = |records: Vec<Record>| printer.print(&records);
        let mut listed = for_each_page(&backend, &filter, sort, limit, &mut print).await;
        if args.sort.is_none() && listed.as_ref().is_err_and(is_sort_unknown) {
            listed = for_each_page(&backend, &filter, Sort::Received, limit, &mut print).await;
        }
        let has_more = listed?;
        if has_more {
            let end = if sort == Sort::Oldest { "oldest" } else { "newest" };
            output::note(format_args!("These are the {end} {limit}; --limit 0 prints all."));
        }
        printer.count > 0
    };
    if !found {
        let store = args.target.store_arguments(scope)?;
        output::note(suggest::explain_empty_result(&backend, &filter, args.fleet, &store).await);
    }
    Ok(answer(found))
}

/// Whether a daemon of version 0.1.0 has refused the parameter. It lists records only in the order received.
fn is_sort_unknown(error: &anyhow::Error) -> bool {
    error.to_string().starts_with("unknown parameter `sort`")
}

/// The id as it was pasted if a record has that, since an id may end in a full stop. Otherwise the id without
/// what was copied around it.
async fn id_to_look_up(backend: &Backend, pasted: &str) -> String {
    let bare = suggest::bare_id(pasted);
    let as_pasted = Filter { request_id: Some(pasted.into()), ..Filter::default() };
    if bare == pasted || bare.is_empty() || suggest::has_match(backend, &as_pasted).await {
        return pasted.into();
    }
    bare.into()
}

/// Passes the first `limit` matching records to `on_page`, a page at a time. Returns whether more match.
async fn for_each_page(
    backend: &Backend,
    filter: &Filter,
    sort: Sort,
    limit: usize,
    mut on_page: impl FnMut(Vec<Record>) -> io::Result<()>,
) -> Result<bool> {
    let mut remaining = limit;
    let mut cursor = None;
    loop {
        // Ask for one extra record, to learn whether more match than will be printed.
        let limit = remaining.saturating_add(1).min(limits::PAGE_RECORDS);
        let mut page = backend.query(Query { filter: filter.clone(), sort, limit, cursor }).await?;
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
    format: ListFormat,
) -> Result<bool> {
    let mut counts = backend.count_by(filter, field.clone()).await?;
    counts.truncate(limit);
    let mut out = format.stdout();
    match format {
        ListFormat::Json => counts.iter().try_for_each(|count| output::json_line(&mut out, count))?,
        ListFormat::Csv => csv::write_table(&mut out, csv::COUNT_COLUMNS, &counts)?,
        ListFormat::Text if counts.is_empty() => {}
        ListFormat::Text => {
            let mut table = TextTable::with_columns(vec![
                TableColumn::whole("COUNT"),
                TableColumn::name(&field.to_string().to_uppercase(), 20),
            ]);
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
        for_each_page(&backend, &filter, Sort::Received, limit, keep).await?;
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

struct Printer {
    out: Box<dyn Write>,
    layout: RecordLayout,
    /// The number of records printed so far.
    count: usize,
}

enum RecordLayout {
    Json,
    Csv,
    Full,
    Rows(TextTable),
}

impl Printer {
    fn new(format: ListFormat, full: bool, fleet: bool) -> Self {
        let layout = match format {
            ListFormat::Json => RecordLayout::Json,
            ListFormat::Text if full => RecordLayout::Full,
            ListFormat::Text => RecordLayout::Rows(show::record_table(fleet)),
            ListFormat::Csv => RecordLayout::Csv,
        };
        Self { out: format.stdout(), layout, count: 0 }
    }

    fn print(&mut self, records: &[Record]) -> io::Result<()> {
        for record in records {
            match &mut self.layout {
                RecordLayout::Json => output::json_line(&mut self.out, record)?,
                RecordLayout::Csv => {
                    if self.count == 0 {
                        csv::write_headings(&mut self.out, csv::RECORD_COLUMNS)?;
                    }
                    csv::write_item(&mut self.out, csv::RECORD_COLUMNS, record)?;
                }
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
