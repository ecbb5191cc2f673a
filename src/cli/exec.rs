//! `errd exec`

use std::ffi::OsString;
use std::process::ExitCode;

use anyhow::{Context, Result};

use super::backend::{self, Target};
use super::flags::{CheckingFlags, variable};
use crate::config::{Address, Config};
use crate::endpoint::Secret;
use crate::exec::{self, Destination, Job};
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
    target: Target,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let mut config = args.target.store.load()?;
    args.checking.apply(&mut config);
    let (rules, bound) = config.rules()?;
    let Target { store, url } = args.target;
    // With no flag at all, a daemon on the usual port will do, whichever directory it stores in.
    let usual =
        || format!("http://{}", variable("ERRD_LISTEN").unwrap_or_else(|| Address::DEFAULT.to_string()));
    let destination = Destination {
        socket: url.is_none().then(|| config.socket()),
        url: url.or_else(|| (!store.is_given()).then(usual)),
        // A token that cannot be read must not keep the command from running; its records are spooled.
        token: ingest_token(&config).or_else(|| backend::token(&config).ok().flatten()),
        data_dir: config.data_dir,
    };
    let mut command = args.command.into_iter();
    Ok(exec::run(Job {
        program: command.next().context("name a command after `--`")?,
        arguments: command.collect(),
        service: config.service,
        scan: args.checking.scan(),
        checker: Checker::new(&rules, &bound)?,
        destination,
    })?)
}

fn ingest_token(config: &Config) -> Option<Secret> {
    let file = config.access.ingest_token_file.as_deref();
    variable("ERRD_INGEST_TOKEN").map(Secret::new).or_else(|| Secret::resolve("", None, file, None).ok()?)
}
