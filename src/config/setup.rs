//! Validates the whole config before any port is opened or file is written, and builds each component's
//! settings.

use std::sync::Arc;
use std::time::Duration;

use bytesize::ByteSize;

use super::{Config, ConfigErrors, EngineSources, STDIN, SourceConfig};
use crate::endpoint::parse_url;
use crate::export::alert::Alerts;
use crate::export::otlp;
use crate::fleet::Fleet;
use crate::pipeline::{ContextOptions, Engine};
use crate::source::{SourceOptions, file};
use crate::{scan, server};

/// A valid config, with the components that were built from it.
#[derive(Debug)]
pub struct Setup {
    pub config: Config,
    /// This errd's name in a fleet. It defaults to the host name.
    pub instance: String,
    pub engine: Arc<Engine>,
    /// The options of every source, tap and ingest route. A reload must keep each contract that they name.
    pub source_options: Vec<SourceOptions>,
    pub files: Vec<file::FileSource>,
    pub stdin: Option<SourceOptions>,
    pub server: server::Plan,
    pub alerts: Alerts,
    pub otlp: Option<otlp::Exporter>,
    pub fleet: Option<Fleet>,
}

impl Setup {
    pub fn new(mut config: Config) -> Result<Self, ConfigErrors> {
        config.drift.store_arguments = config.store_arguments();
        let mut validator =
            ConfigValidator { config: &config, engine: None, source_options: Vec::new(), errors: Vec::new() };
        validator.engine = validator.check(EngineSources::of(&config).load().map_err(|errors| errors.0));
        validator.check_minimums();
        let (files, stdin) = validator.sources();
        let external_url = validator.check(config.page_url()).flatten();
        let server = validator.server(external_url.clone());
        let alerts =
            validator.check(Alerts::new(&config.alert, external_url.as_ref(), config.store_arguments()));
        let own_listeners = server.as_ref().map(server::Plan::otlp_addresses).unwrap_or_default();
        let otlp = validator.check(otlp::Exporter::new(&config.otlp_export, &own_listeners)).flatten();
        let fleet = config.fleet.as_ref().and_then(|settings| validator.check(Fleet::new(settings)));

        let ConfigValidator { engine, source_options, errors, .. } = validator;
        match (engine, server, alerts) {
            (Some(engine), Some(server), Some(alerts)) if errors.is_empty() => {
                let instance = config.instance.clone().unwrap_or_else(host_name);
                Ok(Self {
                    config,
                    instance,
                    engine,
                    source_options,
                    files,
                    stdin,
                    server,
                    alerts,
                    otlp,
                    fleet,
                })
            }
            _ => Err(ConfigErrors(errors)),
        }
    }
}

/// Collects errors while it builds the parts of a `Setup`. A part that fails becomes `None`, and validation
/// goes on with the others.
struct ConfigValidator<'a> {
    config: &'a Config,
    /// `None` if the engine failed to load. Contract names are then not checked.
    engine: Option<Arc<Engine>>,
    source_options: Vec<SourceOptions>,
    errors: Vec<String>,
}

impl ConfigValidator<'_> {
    fn check_minimums(&mut self) {
        let config = self.config;
        let second = Duration::from_secs(1);
        let retention = config.retention.or_default();
        let minimums = [
            ("retention.max_age", retention.max_age.0 >= second, "1s"),
            ("retention.max_size", retention.max_size >= ByteSize::mb(1), "1MB"),
            ("follow.poll_interval", config.follow.poll_interval.0 >= Duration::from_millis(10), "10ms"),
            ("drift.resolve_after", config.drift.resolve_after.0 >= second, "1s"),
            ("drift.max_groups", config.drift.max_groups >= 1, "1"),
        ];
        for (key, is_large_enough, minimum) in minimums {
            if !is_large_enough {
                self.errors.push(format!("`{key}` is too small; make it at least {minimum}"));
            }
        }
    }

    /// Returns the file sources, and the options for standard input if a source names it.
    fn sources(&mut self) -> (Vec<file::FileSource>, Option<SourceOptions>) {
        let mut files = Vec::new();
        let mut stdin = None;
        for source in &self.config.source {
            let scan = scan::Options { framing: source.framing, encoding: source.encoding };
            let context = self.context_options(source);
            let options = SourceOptions {
                scan,
                context,
                ..self.source_options(&source.contract, source.service.as_ref())
            };
            if source.paths.is_empty() {
                self.errors.push("a source has an empty `paths`; name a file or a glob".into());
            }
            let mut patterns = Vec::new();
            for path in &source.paths {
                if path != STDIN {
                    patterns.extend(self.check_key("paths", file::PathPattern::new(path)));
                } else if stdin.replace(options.clone()).is_some() {
                    self.errors.push("standard input (`-`) is named twice; keep one".into());
                }
            }
            if !patterns.is_empty() {
                files.push(file::FileSource { patterns, options });
            }
        }
        (files, stdin)
    }

    fn server(&mut self, external_url: Option<reqwest::Url>) -> Option<server::Plan> {
        let config = self.config;
        let taps = config.tap.iter().filter_map(|tap| {
            let options = self.source_options(&tap.contract, tap.service.as_ref());
            let upstream = self.check_key("upstream", parse_url(tap.upstream.expose()))?;
            Some(server::TapSettings { listen: tap.listen.0, upstream, options })
        });
        let settings = server::Settings {
            listen: config.listen.0,
            otlp: config.otlp,
            metrics_listen: config.metrics_listen.map(|address| address.0),
            taps: taps.collect(),
            access: config.access.clone(),
            external_url,
            default_options: SourceOptions {
                context: self.context_options(&SourceConfig::default()),
                ..self.source_options(&[], None)
            },
        };
        self.check(server::Plan::new(settings))
    }

    /// The options for one source or tap. A contract or service that it does not set comes from the top level
    /// of the config.
    fn source_options(&mut self, contract: &[String], service: Option<&String>) -> SourceOptions {
        let names_or_paths = if contract.is_empty() { &self.config.contract } else { contract };
        let service = service.or(self.config.service.as_ref()).filter(|name| !name.is_empty()).cloned();
        let mut contracts = Vec::new();
        if let Some(engine) = self.engine.clone() {
            for name_or_path in names_or_paths {
                contracts.extend(self.check_key("contract", engine.contracts.name_of(name_or_path)));
            }
        }
        let options = SourceOptions { contracts, service, ..SourceOptions::default() };
        self.source_options.push(options.clone());
        options
    }

    fn context_options(&mut self, source: &SourceConfig) -> ContextOptions {
        let (options, errors) = self.config.context_options(source);
        self.check::<()>(Err(errors));
        options
    }

    /// Returns the value, or records the error under the name of its `key`.
    fn check_key<T>(&mut self, key: &str, result: Result<T, impl std::fmt::Display>) -> Option<T> {
        self.check(result.map_err(|error| vec![format!("`{key}`: {error}")]))
    }

    /// Returns the value, or records each error that is not recorded yet.
    fn check<T>(&mut self, result: Result<T, Vec<String>>) -> Option<T> {
        match result {
            Ok(value) => Some(value),
            Err(errors) => {
                for error in errors {
                    if !self.errors.contains(&error) {
                        self.errors.push(error);
                    }
                }
                None
            }
        }
    }
}

fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}
