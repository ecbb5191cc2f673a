//! `errd contract learn`: prints a draft of a new contract, or with `--extend` an overlay for an existing
//! one.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::fs::FileType;

use super::{extend, new_name};
use crate::authoring::{ApiDocument, Learner, limits};
use crate::cli::backend::{Backend, BackendFlags};
use crate::cli::input::Inputs;
use crate::cli::{block_on, output};
use crate::config::{Config, STDIN};
use crate::limits::{PAGE_RECORDS, READ_BYTES};
use crate::lookup::Scope;
use crate::model::text::counted;
use crate::model::text::shell_word;
use crate::model::{Field, FieldCondition, Filter, Name, Origin, Query, Rule};
use crate::pipeline::{Checker, Engine, Output, Pipeline};
use crate::scan;

const EXAMPLES: &str = "\
Examples:
  errd contract learn billing.log > contracts/billing.toml                A draft for a new producer
  errd contract learn --service shop > contracts/shop.toml                From stored errors that fit no contract
  errd contract learn --extend lark-cli sync.log > contracts/lark.toml    Declare the drift in a log
  errd contract learn --extend lark-cli --data-dir errd-data              Declare the drift in a store";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Logs to learn from; - is standard input [default: what is piped in, or else the store; with --extend,
    /// the store whenever one is named]
    #[arg(value_name = "LOG")]
    pub(super) logs: Vec<PathBuf>,
    /// Print an overlay for this contract, and not a new one [with no name: the one with drift in the store]
    #[arg(long, value_name = "NAME|FILE")]
    extend: Option<Option<String>>,
    /// The new contract's name [default: the first log's, or the service's]
    #[arg(long, conflicts_with = "extend")]
    name: Option<String>,
    /// Learn from this service's stored records
    #[arg(long, value_name = "NAME", conflicts_with = "logs")]
    pub(super) service: Option<String>,
    /// A legacy code page, such as gbk [default: detect UTF-8 and UTF-16]
    #[arg(long, env = "ERRD_ENCODING", value_name = "LABEL")]
    encoding: Option<scan::Encoding>,
    #[command(flatten)]
    target: BackendFlags,
}

pub fn run(args: Args, contracts_dir: Option<PathBuf>) -> Result<ExitCode> {
    let mut config = args.target.store.load()?;
    config.contracts_dir = contracts_dir.or(config.contracts_dir);
    let text = match &args.extend {
        Some(Some(base)) => extend::overlay(&args, base, config)?,
        Some(None) => extend::overlay_for_drifting_contract(&args, config)?,
        None => draft(&args, &config)?,
    };
    io::stdout().write_all(text.as_bytes())?;
    Ok(ExitCode::SUCCESS)
}

impl Args {
    pub(super) fn scan(&self) -> scan::Options {
        scan::Options { encoding: self.encoding, ..scan::Options::default() }
    }

    pub(super) fn names_store(&self) -> bool {
        self.target.store.is_given() || self.target.url.is_some() || self.service.is_some()
    }
}

pub(super) async fn connect(args: &Args) -> Result<Backend> {
    let backend = args.target.connect(Scope::Local).await;
    if args.names_store() { backend } else { backend.context("no log is named or piped in") }
}

/// Whether standard input has something to read. It waits for a pipe's first byte or its end.
///
/// Under ssh or in CI, standard input is often a pipe that nothing ever writes to. So with `gives_up`, the wait
/// ends after a second.
pub(super) fn has_piped_input(gives_up: bool) -> bool {
    let stdin = io::stdin();
    let Ok(stat) = rustix::fs::fstat(&stdin) else { return false };
    match FileType::from_raw_mode(stat.st_mode) {
        FileType::CharacterDevice => false,
        FileType::RegularFile => stat.st_size > 0,
        _ => {
            let timeout = gives_up.then_some(Timespec { tv_sec: 1, tv_nsec: 0 });
            let _ = rustix::event::poll(&mut [PollFd::new(&stdin, PollFlags::IN)], timeout.as_ref());
            rustix::io::ioctl_fionread(&stdin).is_ok_and(|waiting| waiting > 0)
        }
    }
}

fn draft(args: &Args, config: &Config) -> Result<String> {
    let (engine, _) = config.engine()?;
    let file = args.logs.first().and_then(|log| log.file_name()).unwrap_or_default().to_string_lossy();
    let suggestions = args.service.as_deref().into_iter().chain(file.split('.').next());
    let name = new_name(args.name.as_deref(), suggestions, &engine.contracts, "draft")?;
    let mut learner = Learner::new(&engine, args.scan());
    // A store that only the environment names is no reason to give up on a slow pipe.
    let mut words = std::env::args_os().map(|word| word.to_string_lossy().into_owned());
    let store_is_typed = words.any(|word| word.starts_with("--data-dir") || word.starts_with("--url"));
    let mut fitting = Vec::new();
    if args.logs.is_empty() && (args.service.is_some() || !has_piped_input(store_is_typed)) {
        block_on(learn_from_store(&mut learner, args))?;
    } else {
        fitting = learn_from_logs(&mut learner, args, &engine)?;
    }
    fitting.iter().for_each(|note| output::note(format_args!("note: {note}")));
    let learnt = learner.finish(&name).context(
        "the input holds no JSON error to learn from; \
         for errors that are lines of text, write a shape with a `pattern`",
    )?;
    learnt.notes.iter().for_each(|note| output::note(format_args!("note: {note}")));
    let comments: String = fitting.iter().map(|note| format!("# Note: {note}.\n")).collect();
    Ok(comments + &learnt.text)
}

/// Returns a note for each contract that already fits errors in the logs, the most frequent first.
fn learn_from_logs(learner: &mut Learner, args: &Args, engine: &Arc<Engine>) -> Result<Vec<String>> {
    let inputs = Inputs::new(&args.logs)?;
    let checker = Checker::new(engine, &[])?;
    let mut counts = BTreeMap::<Name, u64>::new();
    let mut count = |output: Output| {
        for contract in output.records.into_iter().filter_map(|record| record.contract) {
            *counts.entry(contract).or_default() += 1;
        }
    };
    for path in inputs.paths() {
        let mut pipeline = Pipeline::new(checker.clone(), Origin::default(), args.scan());
        let mut document = PossibleDocument(Some(Vec::new()));
        inputs.read(path, |bytes| {
            learner.feed(bytes);
            document.feed(bytes);
            let mut output = Output::default();
            pipeline.feed(bytes, &mut output);
            count(output);
            Ok(())
        })?;
        learner.close();
        let mut output = Output::default();
        pipeline.close(&mut output);
        count(output);
        document.refuse(path)?;
    }
    let mut counts: Vec<_> = counts.into_iter().collect();
    counts.sort_by_key(|(_, count)| Reverse(*count));
    let logs: Vec<_> = args.logs.iter().map(|log| shell_word(&log.to_string_lossy())).collect();
    let note = |(name, count): (Name, u64)| {
        let is_built_in = engine.contracts.get(&name).is_some_and(|contract| contract.is_built_in());
        let whose = if is_built_in { "the built-in" } else { "your" };
        let mut note = format!(
            "{whose} contract {name} already fits {}, so you may need no new one",
            counted(count, "error")
        );
        if is_built_in && !logs.is_empty() {
            note += &format!("; see `errd check {}`", logs.join(" "));
        }
        note
    };
    Ok(counts.into_iter().map(note).collect())
}

async fn learn_from_store(learner: &mut Learner<'_>, args: &Args) -> Result<()> {
    let backend = connect(args).await?;
    let mut conditions = vec![FieldCondition::equals(Field::Rule, Rule::NoContract)];
    conditions.extend(args.service.as_ref().map(|service| FieldCondition::equals(Field::Service, service)));
    let filter = Filter::from(conditions);
    let mut read = 0;
    let mut cursor = None;
    loop {
        let page = backend.query(Query { cursor, ..Query::new(filter.clone(), PAGE_RECORDS) }).await?;
        page.records.iter().for_each(|record| learner.add_error(record.envelope.as_str()));
        read += page.records.len();
        cursor = page.next;
        if cursor.is_none() || read >= limits::LEARNT_RECORDS {
            break;
        }
    }
    ensure!(read > 0, "the store holds no such error that fits no contract; name a log, or pipe one in");
    output::note(format_args!(
        "note: read the newest {} without a contract",
        counted(read as u64, "stored record")
    ));
    Ok(())
}

/// An input's bytes, for as long as it may be an API document and not a log.
struct PossibleDocument(Option<Vec<u8>>);

impl PossibleDocument {
    /// An API document has one of these near its start, even if its keys are sorted.
    const WORDS: [&str; 5] = ["openapi", "swagger", "$schema", "$ref", "properties"];

    fn feed(&mut self, chunk: &[u8]) {
        let Some(bytes) = &mut self.0 else { return };
        let had_start = bytes.len() >= READ_BYTES;
        bytes.extend_from_slice(chunk);
        let has_word =
            || Self::WORDS.iter().any(|word| memchr::memmem::find(bytes, word.as_bytes()).is_some());
        if bytes.len() as u64 > limits::SPEC_BYTES || (!had_start && bytes.len() >= READ_BYTES && !has_word())
        {
            self.0 = None;
        }
    }

    /// Fails if the input was a document, whose schemas and examples would make a meaningless draft.
    fn refuse(self, path: &Path) -> Result<()> {
        let Some(bytes) = self.0 else { return Ok(()) };
        if !ApiDocument::read(path, &bytes[..]).is_ok_and(|document| document.is_unmistakable()) {
            return Ok(());
        }
        let word = shell_word(&path.to_string_lossy());
        let (shown, verb) =
            if path == Path::new(STDIN) { ("standard input", "pipe it to") } else { (&*word, "run") };
        bail!(
            "{shown} is an OpenAPI document or a JSON Schema, not a log; {verb} `errd contract import {word}`"
        )
    }
}
