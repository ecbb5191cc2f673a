//! `errd exec`: turns the flags and the config into an `ExecJob`.
//!
//! errd must never be why a command does not run. So each setting that cannot be used gives a warning and is left
//! out, and the rest still apply.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, Result};

use super::backend::{self, BackendFlags};
use super::flags::{CheckingFlags, variable};
use crate::client::Client;
use crate::config::{Address, Config, ConfigErrors, EngineSources, SourceConfig};
use crate::contract::Contracts;
use crate::exec::{self, ExecJob, ReportTarget};
use crate::model::Name;
use crate::pipeline::{Checker, Engine};
use crate::redact::{self, Redactor};

const EXAMPLES: &str = "\
Examples:
  errd exec -- lark-cli docs +fetch --doc DOC
  errd exec --contract lark-cli --service sync -- ./sync.sh
  ENTRYPOINT [\"errd\", \"exec\", \"--url\", \"http://127.0.0.1:3773\", \"--\"]

Exits as the command did. While no daemon answers, records wait in the data directory.
A fault in the config, a contract or a variable gives a warning, and the command runs all the same.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The command and its arguments; only its name is recorded
    #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND")]
    command: Vec<OsString>,
    #[command(flatten)]
    checking: CheckingFlags,
    #[command(flatten)]
    target: BackendFlags,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let (mut config, errors) = args.target.store.load_usable_parts();
    warn_of(&errors.0);
    args.checking.apply(&mut config);
    let mut command = args.command.into_iter();
    let program = command.next().context("name a command after `--`")?;
    let arguments: Vec<_> = command.collect();
    let checker = match checker(&config, &program.to_string_lossy()) {
        Ok(checker) => checker,
        Err(error) => return Ok(exec::run_unrecorded(&program, &arguments, &error.to_string())),
    };
    Ok(exec::run(ExecJob {
        checker,
        destination: destination(&args.target, &config),
        program,
        arguments,
        service: config.service,
        scan: args.checking.scan(),
    })?)
}

fn warn_of(problems: &[String]) {
    for problem in problems {
        exec::warn(&format!("the command runs without this: {}", problem.trim_end()));
    }
}

/// If no usable contract is named, this binds the contracts that list the program as their producer.
fn checker(config: &Config, program: &str) -> Result<Checker> {
    let (engine, mut bound) = match config.engine() {
        Ok(loaded) => loaded,
        Err(ConfigErrors(errors)) => {
            warn_of(&errors);
            usable_engine(config)?
        }
    };
    if bound.is_empty() {
        let produced =
            engine.contracts.defaults().into_iter().filter(|contract| contract.is_produced_by(program));
        bound.extend(produced.map(|contract| Name::from(contract.name())));
    }
    let (context, errors) = config.context_options(&SourceConfig::default());
    warn_of(&errors);
    Ok(Checker::new(&engine, &bound)?.with_context(context))
}

/// Like `Config::engine`, but leaves out each contract file, contract name and pattern that has a fault.
fn usable_engine(config: &Config) -> Result<(Arc<Engine>, Vec<Name>)> {
    let mut usable = Vec::new();
    let mut left: Vec<_> = EngineSources::of(config).paths.into_iter().flat_map(contract_files).collect();
    // A file may extend one that comes after it, so those that failed are tried again.
    while let Some(index) = left.iter().position(|file| loads_after(&usable, file)) {
        usable.push(left.remove(index));
    }
    let contracts = Contracts::load(&usable)?;
    let bound = config.contract.iter().filter_map(|name| contracts.name_of(name).ok()).collect();

    let is_usable =
        |pattern: &String| Redactor::new(&redact::Settings { patterns: vec![pattern.clone()] }).is_ok();
    let patterns = config.redact.patterns.iter().filter(|pattern| is_usable(pattern)).cloned().collect();
    let redactor = Redactor::new(&redact::Settings { patterns })?;
    Ok((Arc::new(Engine::new(contracts, redactor)), bound))
}

fn loads_after(usable: &[PathBuf], file: &Path) -> bool {
    Contracts::load(&[usable, &[file.to_owned()]].concat()).is_ok()
}

/// The contract files in a directory, or else the path itself.
fn contract_files(path: PathBuf) -> Vec<PathBuf> {
    let Ok(entries) = path.read_dir() else { return vec![path] };
    let mut files: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
    files.retain(|file| file.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("toml")));
    files.sort();
    files
}

fn destination(BackendFlags { store, url }: &BackendFlags, config: &Config) -> ReportTarget {
    let given_url = url
        .as_deref()
        .and_then(|url| Client::parse_url(url).inspect_err(|error| warn_of(&[error.to_string()])).ok());
    let socket = if given_url.is_none() { Some(config.socket()) } else { None };
    // If no flag says where records go, a daemon on the usual port will do, whatever its data directory.
    let default_url = if store.is_given() || url.is_some() {
        None
    } else {
        let address = variable("ERRD_LISTEN").unwrap_or_else(|| Address::DEFAULT.to_string());
        Client::parse_url(&address).ok()
    };
    let access = &config.access;
    let tokens = [("ERRD_INGEST_TOKEN", &access.ingest_token_file), ("ERRD_TOKEN", &access.token_file)];
    ReportTarget {
        socket,
        is_url_given: given_url.is_some(),
        url: given_url.or(default_url),
        // An unreadable token must not stop the command from running. Its records are spooled instead.
        token: tokens.into_iter().find_map(|(name, file)| backend::token(name, file.as_deref()).ok()?),
        data_dir: config.data_dir.clone(),
    }
}
