//! `errd run`: merges the flags into the config, and starts the daemon.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use bytesize::ByteSize;

use super::check::CheckCommand;
use super::flags::{CheckingFlags, StoreFlags};
use super::{FAILED, logging, progress};
use crate::config::{Address, Config, ConfigErrors, LogFormat, LogLevel, Setup, SourceConfig, TapConfig};
use crate::daemon;
use crate::endpoint::Secret;
use crate::health::Health;
use crate::scan;
use crate::source::file::Until;

const EXAMPLES: &str = "\
Examples:
  errd run app.log                             Follow a file through rotation and restarts
  errd run '/var/log/pods/*/*/*.log'           Quote a glob, so that errd finds new files too
  errd run --contract lark-cli --service sync sync.log
  some-command 2>&1 | errd run --once -        Store, deliver and exit
  errd run --otlp --tap 127.0.0.1:8081=http://127.0.0.1:8080

Tokens come from ERRD_TOKEN and ERRD_INGEST_TOKEN, or from files that the config names.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    settings: Settings,
    /// Read to the end, commit, deliver and exit
    #[arg(long, env = "ERRD_ONCE", value_parser = clap::builder::BoolishValueParser::new())]
    once: bool,
}

/// The daemon's settings as flags.
#[derive(clap::Args)]
pub struct Settings {
    /// Files, directories or globs to follow; `-` is standard input
    #[arg(value_name = "PATH|GLOB|-")]
    paths: Vec<String>,
    #[command(flatten)]
    store: StoreFlags,
    #[command(flatten)]
    checking: CheckingFlags,
    /// The address of the API, the page, the metrics and OTLP [default: 127.0.0.1:3773]
    #[arg(long, env = "ERRD_LISTEN", value_name = "ADDRESS")]
    listen: Option<Address>,
    /// Also serve the metrics and probes, and nothing else, on this address
    #[arg(long, env = "ERRD_METRICS_LISTEN", value_name = "ADDRESS")]
    metrics_listen: Option<Address>,
    /// Also take OTLP on its usual ports, 4317 and 4318
    #[arg(long, env = "ERRD_OTLP", value_parser = clap::builder::BoolishValueParser::new())]
    otlp: bool,
    /// Proxy a service, and record its error responses; repeatable
    #[arg(long, env = "ERRD_TAP", value_name = "LISTEN=URL", value_delimiter = ',')]
    tap: Vec<TapConfig>,
    /// Where people reach errd's page, for links in alerts
    #[arg(long, env = "ERRD_EXTERNAL_URL", value_name = "URL")]
    external_url: Option<String>,
    /// This errd's name in a fleet [default: the host's]
    #[arg(long, env = "ERRD_INSTANCE", value_name = "NAME")]
    instance: Option<String>,
    /// The format of errd's own log [default: text]
    #[arg(long, env = "ERRD_LOG_FORMAT", value_enum, ignore_case = true, value_name = "FORMAT")]
    log_format: Option<LogFormat>,
    /// How much errd logs [default: info]
    #[arg(long, env = "ERRD_LOG_LEVEL", value_enum, ignore_case = true, value_name = "LEVEL")]
    log_level: Option<LogLevel>,
}

impl Settings {
    /// Loads the settings for `errd config`, where a lone argument such as `errd.toml` is the config file and
    /// not a log.
    pub fn load_for_inspection(mut self) -> Result<Config, ConfigErrors> {
        if let [path] = self.paths.as_slice()
            && path.ends_with(".toml")
            && self.store.offer_config_file(Path::new(path))
        {
            self.paths.clear();
        }
        self.load()
    }

    /// Loads the config file and applies the flags. Paths and taps are added to the file's, and other flags
    /// override it.
    pub fn load(self) -> Result<Config, ConfigErrors> {
        let mut config = self.store.load()?;
        self.checking.apply(&mut config);
        if !self.paths.is_empty() {
            let scan = self.checking.scan();
            let source = SourceConfig {
                paths: self.paths,
                framing: scan.framing,
                encoding: scan.encoding,
                ..SourceConfig::default()
            };
            config.source.push(source);
        }
        config.tap.extend(self.tap);
        config.otlp |= self.otlp;
        config.listen = self.listen.unwrap_or(config.listen);
        config.metrics_listen = self.metrics_listen.or(config.metrics_listen);
        config.external_url = self.external_url.map(Secret::new).or(config.external_url);
        config.instance = self.instance.or(config.instance);
        config.log.format = self.log_format.unwrap_or(config.log.format);
        config.log.level = self.log_level.unwrap_or(config.log.level);
        Ok(config)
    }
}

pub fn run(args: Args) -> Result<ExitCode> {
    let has_listen_flag = args.settings.listen.is_some();
    let config_file = args.settings.store.config_file().map(Path::to_owned);
    let mut config = args.settings.load()?;
    // A one-off run does not need the default port, and a daemon may be using it.
    if args.once && !has_listen_flag && config.listen == Address::DEFAULT {
        config.listen = Address::ANY_PORT;
    }
    logging::start(config.log);
    let explain_commands = explain_commands(&config, config_file.as_deref());
    let setup = Setup::new(config)?;
    let health = Health::default();
    if args.once && std::io::stderr().is_terminal() {
        show_progress(health.clone());
    }
    let until = if args.once { Until::End } else { Until::Stopped };
    let outcome = daemon::run(setup, until, health.clone());
    progress::finish();
    if args.once && outcome.is_ok() {
        warn_if_nothing_was_found(&health, &explain_commands);
    }
    match outcome {
        Ok(()) => Ok(ExitCode::SUCCESS),
        Err(error) => {
            tracing::error!("{error:#}");
            Ok(ExitCode::from(FAILED))
        }
    }
}

/// For each source, the `errd check` that reads it in the same way and explains what it passes over.
fn explain_commands(config: &Config, config_file: Option<&Path>) -> Vec<String> {
    let command = |source: &SourceConfig| {
        let logs: Vec<_> = source.paths.iter().map(PathBuf::from).collect();
        let options = scan::Options { framing: source.framing, encoding: source.encoding };
        let contracts = if source.contract.is_empty() { &config.contract } else { &source.contract };
        CheckCommand { logs: &logs, config, config_file, options }.with(&["--explain"], contracts)
    };
    config.source.iter().map(command).collect()
}

/// A run that reads nothing new is routine, as from cron. One that reads a log and finds nothing may be a mistake.
fn warn_if_nothing_was_found(health: &Health, explain_commands: &[String]) {
    let sources = health.snapshot().sources;
    let read: u64 = sources.values().map(|source| source.read_bytes).sum();
    if read > 0 && sources.values().all(|source| source.records == 0) {
        tracing::warn!(
            "found no error envelopes in {}; given the same input, {} says what was passed over",
            ByteSize(read),
            explain_commands.join(" or ")
        );
    }
}

fn show_progress(health: Health) {
    std::thread::spawn(move || {
        loop {
            let sources = health.snapshot().sources;
            let read: u64 = sources.values().map(|source| source.read_bytes).sum();
            let lag: u64 = sources.values().map(|source| source.lag_bytes).sum();
            progress::update(read, (lag > 0).then_some(read + lag));
            std::thread::sleep(Duration::from_millis(100));
        }
    });
}
