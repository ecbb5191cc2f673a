//! Checks the whole config before a port is bound or a file is written, and hands each part its settings.

use std::sync::Arc;
use std::time::Duration;

use bytesize::ByteSize;

use super::{Config, ConfigErrors, EngineSources, STDIN};
use crate::endpoint::parse_url;
use crate::export::alert::Alerts;
use crate::export::otlp;
use crate::fleet::Fleet;
use crate::pipeline::Engine;
use crate::source::{SourceOptions, file};
use crate::{scan, server};

/// A config that was found sound.
#[derive(Debug)]
pub struct Setup {
    pub config: Config,
    pub instance: String,
    pub engine: Arc<Engine>,
    /// Those of every source, tap and route.
    pub bindings: Vec<SourceOptions>,
    pub files: Vec<file::FileSource>,
    pub stdin: Option<SourceOptions>,
    pub server: server::Plan,
    pub alerts: Alerts,
    pub otlp: Option<otlp::Exporter>,
    pub fleet: Option<Fleet>,
}

impl Setup {
    pub fn new(config: Config) -> Result<Self, ConfigErrors> {
        let mut review = Review { config: &config, engine: None, bindings: Vec::new(), mistakes: Vec::new() };
        review.engine = review.all(EngineSources::of(&config).load().map_err(|mistakes| mistakes.0));
        review.ranges();
        let (files, stdin) = review.sources();
        let external_url = review.all(config.page_url()).flatten();
        let server = review.server(external_url.clone());
        let alerts = review.all(Alerts::new(&config.alert, external_url.as_ref()));
        let own_listeners = server.as_ref().map(server::Plan::otlp_addresses).unwrap_or_default();
        let otlp = review.all(otlp::Exporter::new(&config.otlp_export, &own_listeners)).flatten();
        let fleet = config.fleet.as_ref().and_then(|settings| review.all(Fleet::new(settings)));

        let Review { engine, bindings, mistakes, .. } = review;
        match (engine, server, alerts) {
            (Some(engine), Some(server), Some(alerts)) if mistakes.is_empty() => {
                let instance = config.instance.clone().unwrap_or_else(host_name);
                Ok(Self { config, instance, engine, bindings, files, stdin, server, alerts, otlp, fleet })
            }
            _ => Err(ConfigErrors(mistakes)),
        }
    }
}

struct Review<'a> {
    config: &'a Config,
    engine: Option<Arc<Engine>>,
    bindings: Vec<SourceOptions>,
    mistakes: Vec<String>,
}

impl Review<'_> {
    fn ranges(&mut self) {
        let config = self.config;
        let second = Duration::from_secs(1);
        let floors = [
            ("retention.max_age", config.retention.max_age.0 >= second, "1s"),
            ("retention.max_size", config.retention.max_size >= ByteSize::mb(1), "1MB"),
            ("follow.poll_interval", config.follow.poll_interval.0 >= Duration::from_millis(10), "10ms"),
            ("drift.resolve_after", config.drift.resolve_after.0 >= second, "1s"),
            ("drift.max_groups", config.drift.max_groups >= 1, "1"),
        ];
        for (key, _, floor) in floors.into_iter().filter(|&(_, holds, _)| !holds) {
            self.mistakes.push(format!("`{key}` is too small; make it at least {floor}"));
        }
    }

    fn sources(&mut self) -> (Vec<file::FileSource>, Option<SourceOptions>) {
        let (mut files, mut stdin) = (Vec::new(), None);
        for source in &self.config.source {
            let scan = scan::Options { framing: source.framing, encoding: source.encoding };
            let binding = SourceOptions { scan, ..self.binding(&source.contract, source.service.as_ref()) };
            if source.paths.is_empty() {
                self.mistakes.push("a source has an empty `paths`; name a file or a glob".into());
            }
            let mut patterns = Vec::new();
            for path in &source.paths {
                if path != STDIN {
                    patterns.extend(self.one("paths", file::PathPattern::new(path)));
                } else if stdin.replace(binding.clone()).is_some() {
                    self.mistakes.push("standard input (`-`) is named twice; keep one".into());
                }
            }
            if !patterns.is_empty() {
                files.push(file::FileSource { patterns, binding });
            }
        }
        (files, stdin)
    }

    fn server(&mut self, external_url: Option<reqwest::Url>) -> Option<server::Plan> {
        let config = self.config;
        let taps = config.tap.iter().filter_map(|tap| {
            let binding = self.binding(&tap.contract, tap.service.as_ref());
            let upstream = self.one("upstream", parse_url(tap.upstream.expose()))?;
            Some(server::TapSettings { listen: tap.listen.0, upstream, binding })
        });
        let settings = server::Settings {
            listen: config.listen.0,
            otlp: config.otlp,
            metrics_listen: config.metrics_listen.map(|address| address.0),
            taps: taps.collect(),
            access: config.access.clone(),
            external_url,
            binding: self.binding(&[], None),
        };
        self.all(server::Plan::new(settings))
    }

    /// What a table leaves out comes from the top of the file.
    fn binding(&mut self, contract: &[String], service: Option<&String>) -> SourceOptions {
        let named = if contract.is_empty() { &self.config.contract } else { contract };
        let service = service.or(self.config.service.as_ref()).filter(|name| !name.is_empty()).cloned();
        let engine = self.engine.clone();
        let name_of = |named: &String| self.one("contract", engine.as_ref()?.contracts.name_of(named));
        let contracts = named.iter().filter_map(name_of).collect();
        let binding = SourceOptions { contracts, service, scan: scan::Options::default() };
        self.bindings.push(binding.clone());
        binding
    }

    fn one<T>(&mut self, key: &str, result: Result<T, impl std::fmt::Display>) -> Option<T> {
        self.all(result.map_err(|error| vec![format!("`{key}`: {error}")]))
    }

    fn all<T>(&mut self, result: Result<T, Vec<String>>) -> Option<T> {
        let note = |found: Vec<String>| {
            for mistake in found {
                if !self.mistakes.contains(&mistake) {
                    self.mistakes.push(mistake);
                }
            }
        };
        result.map_err(note).ok()
    }
}

fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}
