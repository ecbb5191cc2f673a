//! `errd contract learn`: prints a draft of a new contract, or with `--extend` an overlay for an existing
//! one.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};

use crate::authoring::{Learner, Overlay};
use crate::cli::backend::BackendFlags;
use crate::cli::input::Inputs;
use crate::cli::{block_on, output};
use crate::config::Config;
use crate::contract::Contracts;
use crate::limits::PAGE_RECORDS;
use crate::lookup::Scope;
use crate::model::{Field, FieldCondition, Filter, Level, Query};
use crate::pipeline::Checker;
use crate::scan;

const EXAMPLES: &str = "\
Examples:
  errd contract learn billing.log > billing.toml                A draft for a new producer
  errd contract learn --extend lark-cli sync.log > lark.toml    Declare the drift in a log
  errd contract learn --extend lark-cli --data-dir errd-data    Declare the drift in a store";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Logs to learn from; - is standard input [default: standard input; with --extend, the store if one is
    /// named or nothing is piped in]
    #[arg(value_name = "LOG")]
    logs: Vec<PathBuf>,
    /// Print an overlay for this contract, and not a new one
    #[arg(long, value_name = "NAME|FILE")]
    extend: Option<String>,
    /// The new contract's name [default: the first log's]
    #[arg(long, conflicts_with = "extend")]
    name: Option<String>,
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
        Some(base) => overlay(&args, base, config)?,
        None => draft(&args, &config)?,
    };
    io::stdout().write_all(text.as_bytes())?;
    Ok(ExitCode::SUCCESS)
}

impl Args {
    fn scan(&self) -> scan::Options {
        scan::Options { encoding: self.encoding, ..scan::Options::default() }
    }

    /// Derives a valid contract name from the first log's file name, avoiding the names that are taken.
    fn name_from_log(&self, contracts: &Contracts) -> String {
        let file = self.logs.first().and_then(|log| log.file_name()).unwrap_or_default().to_string_lossy();
        let stem = file.split('.').next().unwrap_or_default();
        let kept =
            stem.chars().filter(|character| character.is_ascii_alphanumeric() || "_-".contains(*character));
        match kept.take(48).collect::<String>().trim_matches('-') {
            "" => "my-service".into(),
            name if contracts.get(name).is_some() => format!("{name}-draft"),
            name => name.into(),
        }
    }
}

fn draft(args: &Args, config: &Config) -> Result<String> {
    let (engine, _) = config.engine()?;
    let name = args.name.clone().unwrap_or_else(|| args.name_from_log(&engine.contracts));
    ensure!(Contracts::is_name(&name), "--name takes up to 64 letters, digits, dots, `-` and `_`");
    let inputs = Inputs::new(&args.logs)?;
    let mut learner = Learner::new(&engine, args.scan());
    for path in inputs.paths() {
        inputs.read(path, |bytes| {
            learner.feed(bytes);
            Ok(())
        })?;
        learner.close();
    }
    drop(inputs);
    let learnt = learner.finish(&name).context(
        "the input holds no JSON error to learn from; \
         for errors that are lines of text, write a shape with a `pattern`",
    )?;
    learnt.notes.iter().for_each(|note| output::note(format_args!("note: {note}")));
    Ok(learnt.text)
}

fn overlay(args: &Args, base: &str, mut config: Config) -> Result<String> {
    config.contract.push(base.into());
    let (engine, _) = config.engine()?;
    let name = engine.contracts.name_of(base)?;
    let mut overlay = Overlay::new(&engine.contracts, &name)?;
    let names_store = args.target.store.is_given() || args.target.url.is_some();
    if args.logs.is_empty() && (names_store || !is_piped()) {
        block_on(add_stored_drift(&mut overlay, &name, &args.target))?;
    } else {
        let checker = Checker::new(&engine, std::slice::from_ref(&name))?;
        let mut own = 0;
        Inputs::new(&args.logs)?.check(&checker, None, args.scan(), |output| {
            own += output.records.iter().filter(|record| record.contract.is_some()).count();
            output.records.iter().for_each(|record| overlay.add_record(record));
            Ok(())
        })?;
        ensure!(
            own > 0,
            "the input holds no error of {name}; `errd check` shows which contracts its errors match"
        );
    }
    if overlay.is_empty() {
        output::note(format_args!("note: no drift from {name} was seen, so there is nothing to declare"));
    } else if overlay.is_full() {
        output::note("note: there was too much drift to declare it all; load this overlay and learn again");
    }
    // A relative `extends` is resolved from the overlay's directory, which is unknown here, so make it
    // absolute.
    let file = Contracts::file_of(base).map(std::path::absolute).transpose()?;
    Ok(overlay.text(&file.map_or_else(|| name.to_string(), |file| file.display().to_string())))
}

/// Whether standard input is a pipe or a file, and not a terminal or `/dev/null`.
fn is_piped() -> bool {
    let kind = rustix::fs::fstat(io::stdin()).map(|stat| rustix::fs::FileType::from_raw_mode(stat.st_mode));
    kind.is_ok_and(|kind| kind != rustix::fs::FileType::CharacterDevice)
}

/// Adds each of the contract's drift groups in the store to the overlay, with records that show it.
async fn add_stored_drift(overlay: &mut Overlay<'_>, contract: &str, target: &BackendFlags) -> Result<()> {
    let backend = target.connect(Scope::Local).await?;
    let records = async |filter| backend.query(Query { filter, limit: PAGE_RECORDS, cursor: None }).await;
    for group in
        backend.drift(Level::Info).await?.iter().filter(|group| group.contract.as_deref() == Some(contract))
    {
        let mut examples = Vec::new();
        if group.rule.groups_by_value() {
            for id in &group.examples {
                examples.extend(
                    records(Filter { request_id: Some(id.to_string()), ..Filter::default() }).await?.records,
                );
            }
        } else {
            // This group covers many values, and its few examples show only some. Query by rule to get more.
            let filter = Filter::from(vec![
                FieldCondition::equals(Field::Contract, contract),
                FieldCondition::equals(Field::Rule, group.rule),
            ]);
            examples = records(filter).await?.records;
        }
        overlay.add_group(group.rule, &group.path, group.value.as_deref(), &examples);
    }
    Ok(())
}
