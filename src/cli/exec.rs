//! `errd exec`: turns the flags and the config into an `ExecJob`.

use std::ffi::OsString;
use std::process::ExitCode;

use anyhow::{Context, Result};

use super::backend::{self, BackendFlags};
use super::flags::{CheckingFlags, variable};
use crate::client::Client;
use crate::config::{Address, Config};
use crate::exec::{self, ExecJob, ReportTarget};
use crate::model::Name;
use crate::pipeline::Checker;

const EXAMPLES: &str = "\
Examples:
  errd exec -- lark-cli docs +fetch --doc DOC
  errd exec --contract lark-cli --service sync -- ./sync.sh
  ENTRYPOINT [\"errd\", \"exec\", \"--url\", \"http://127.0.0.1:3773\", \"--\"]

Exits as the command did. While no daemon answers, records wait in the data directory.";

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
    let mut config = args.target.store.load()?;
    args.checking.apply(&mut config);
    let mut command = args.command.into_iter();
    let program = command.next().context("name a command after `--`")?;
    Ok(exec::run(ExecJob {
        checker: checker(&config, &program.to_string_lossy())?,
        destination: destination(&args.target, &config)?,
        program,
        arguments: command.collect(),
        service: config.service,
        scan: args.checking.scan(),
    })?)
}

/// If no contract is named, this binds the contracts that list the program as their producer.
fn checker(config: &Config, program: &str) -> Result<Checker> {
    let (engine, mut bound) = config.engine()?;
    if bound.is_empty() {
        let produced =
            engine.contracts.defaults().into_iter().filter(|contract| contract.is_produced_by(program));
        bound.extend(produced.map(|contract| Name::from(contract.name())));
    }
    Ok(Checker::new(&engine, &bound)?)
}

fn destination(BackendFlags { store, url }: &BackendFlags, config: &Config) -> Result<ReportTarget> {
    let given_url = url.as_deref().map(Client::parse_url).transpose()?;
    let socket = if given_url.is_none() { Some(config.socket()) } else { None };
    // If no flag says where records go, a daemon on the usual port will do, whatever its data directory.
    let default_url = if store.is_given() {
        None
    } else {
        let address = variable("ERRD_LISTEN").unwrap_or_else(|| Address::DEFAULT.to_string());
        Client::parse_url(&address).ok()
    };
    let access = &config.access;
    let tokens = [("ERRD_INGEST_TOKEN", &access.ingest_token_file), ("ERRD_TOKEN", &access.token_file)];
    Ok(ReportTarget {
        socket,
        url: given_url.or(default_url),
        // An unreadable token must not stop the command from running. Its records are spooled instead.
        token: tokens.into_iter().find_map(|(name, file)| backend::token(name, file.as_deref()).ok()?),
        data_dir: config.data_dir.clone(),
    })
}
