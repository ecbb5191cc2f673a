//! errd's configuration.
//!
//! [`Config`] holds the settings as the user wrote them: `parse` reads the file, and the CLI applies its
//! flags on top. [`Setup`] is the validated form that the daemon runs on.

mod address;
mod engine;
mod parse;
mod setup;

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize};

pub use address::Address;
pub use engine::EngineSources;
pub use setup::Setup;

use crate::endpoint::{self, Secret};
use crate::export::{alert, metrics, otlp};
use crate::fleet;
use crate::model::time::Period;
use crate::pipeline::ContextOptions;
use crate::source::file;
use crate::{drift, redact, scan, server, store};

/// Every error in the settings, one message each, so that the user can fix them all in one edit.
#[derive(Debug, thiserror::Error)]
#[error("{}", .0.join("\n"))]
pub struct ConfigErrors(pub Vec<String>);

/// The config file. `config/errd.toml` describes each key.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub data_dir: PathBuf,
    pub listen: Address,
    pub metrics_listen: Option<Address>,
    pub otlp: bool,
    #[serde(serialize_with = "endpoint::serialize_optional_url")]
    pub external_url: Option<Secret>,
    pub instance: Option<String>,
    #[serde(deserialize_with = "one_or_many")]
    pub contract: Vec<String>,
    pub contracts_dir: Option<PathBuf>,
    pub service: Option<String>,
    #[serde(deserialize_with = "one_or_many")]
    pub tags: Vec<String>,
    pub lines_before: usize,
    pub shutdown_deadline: Period,
    pub log: LogConfig,
    pub source: Vec<SourceConfig>,
    pub tap: Vec<TapConfig>,
    pub follow: file::Settings,
    pub retention: store::RetentionSettings,
    pub redact: redact::Settings,
    pub drift: drift::Settings,
    pub metrics: metrics::Settings,
    pub access: server::AccessSettings,
    pub alert: Vec<alert::Settings>,
    pub otlp_export: otlp::Settings,
    pub fleet: Option<fleet::Settings>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            data_dir: default_data_dir(),
            listen: Address::DEFAULT,
            metrics_listen: None,
            otlp: false,
            external_url: None,
            instance: None,
            contract: Vec::new(),
            contracts_dir: None,
            service: None,
            tags: Vec::new(),
            lines_before: 0,
            shutdown_deadline: Period(Duration::from_secs(5)),
            log: LogConfig::default(),
            source: Vec::new(),
            tap: Vec::new(),
            follow: file::Settings::default(),
            retention: store::RetentionSettings::default(),
            redact: redact::Settings::default(),
            drift: drift::Settings::default(),
            metrics: metrics::Settings::default(),
            access: server::AccessSettings::default(),
            alert: Vec::new(),
            otlp_export: otlp::Settings::default(),
            fleet: None,
        }
    }
}

impl Config {
    /// The file's settings, or the defaults when there is no file.
    pub fn load(file: Option<&Path>) -> Result<Self, ConfigErrors> {
        if let Some(file) = file {
            return parse::read(file);
        }
        // The store may have been written under a config, whose state these defaults must not destroy.
        let mut config = Self::default();
        config.retention.is_config_missing = true;
        config.drift.is_config_missing = true;
        Ok(config)
    }

    /// Like [`Self::load`], but a key with an error is left out, and a file that cannot be parsed counts as empty.
    pub fn load_usable_parts(file: Option<&Path>) -> (Self, ConfigErrors) {
        let (config, errors) = file.map_or((None, ConfigErrors(Vec::new())), parse::read_usable_parts);
        (config.unwrap_or_default(), errors)
    }

    /// Parses and validates `external_url`.
    pub fn page_url(&self) -> Result<Option<reqwest::Url>, Vec<String>> {
        let Some(text) = &self.external_url else { return Ok(None) };
        let invalid = |reason: &str| vec![format!("`external_url`: {reason}")];
        let mut url = endpoint::parse_url(text.expose()).map_err(|error| invalid(&error))?;
        if endpoint::take_login(&mut url).is_some() {
            return Err(invalid("every alert would show its login; leave that out"));
        }
        Ok(Some(url))
    }

    /// What `source` keeps of an envelope's surroundings. A key that it does not set comes from the top level.
    /// A key with an error is left out.
    pub fn context_options(&self, source: &SourceConfig) -> (ContextOptions, Vec<String>) {
        let mut options = ContextOptions::default();
        let mut errors = Vec::new();
        let tags = if source.tags.is_empty() { &self.tags } else { &source.tags };
        if let Err(error) = options.set_tags(tags) {
            errors.push(format!("`tags`: {error}"));
        }
        if let Err(error) = options.set_lines_before(source.lines_before.unwrap_or(self.lines_before)) {
            errors.push(format!("`lines_before`: {error}"));
        }
        (options, errors)
    }

    /// The socket on which the daemon that owns the data directory answers the CLI.
    pub fn socket(&self) -> PathBuf {
        self.data_dir.join("errd.sock")
    }

    /// What a command that errd suggests needs in order to find this store.
    pub fn store_arguments(&self) -> drift::StoreArguments {
        // With no home directory the default is relative, so it is another one in each working directory.
        if self.data_dir.is_absolute() && self.data_dir == default_data_dir() {
            return drift::StoreArguments::default();
        }
        drift::StoreArguments::data_dir(&self.data_dir)
    }
}

/// One `[[source]]` table.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SourceConfig {
    #[serde(deserialize_with = "one_or_many")]
    pub paths: Vec<String>,
    #[serde(default, deserialize_with = "one_or_many")]
    pub contract: Vec<String>,
    pub service: Option<String>,
    #[serde(default, deserialize_with = "one_or_many")]
    pub tags: Vec<String>,
    pub lines_before: Option<usize>,
    #[serde(default)]
    pub framing: scan::Framing,
    pub encoding: Option<scan::Encoding>,
}

/// The path that means standard input.
pub const STDIN: &str = "-";

/// One `[[tap]]` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TapConfig {
    pub listen: Address,
    #[serde(serialize_with = "endpoint::serialize_url")]
    pub upstream: Secret,
    #[serde(default, deserialize_with = "one_or_many")]
    pub contract: Vec<String>,
    pub service: Option<String>,
}

impl std::str::FromStr for TapConfig {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (listen, upstream) =
            text.split_once('=').ok_or("write LISTEN=URL, such as 127.0.0.1:8081=http://127.0.0.1:8080")?;
        Ok(Self {
            listen: listen.parse()?,
            upstream: Secret::new(upstream),
            contract: Vec::new(),
            service: None,
        })
    }
}

/// The `[log]` table: errd's own log, on stderr.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LogConfig {
    pub format: LogFormat,
    pub level: LogLevel,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    Error,
    #[serde(alias = "warning")]
    #[value(alias = "warning")]
    Warn,
    #[default]
    Info,
    Debug,
}

/// The user's state directory, so that a query finds the store from any working directory.
fn default_data_dir() -> PathBuf {
    let directory = |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let state = directory("XDG_STATE_HOME").or_else(|| Some(directory("HOME")?.join(".local/state")));
    state.map_or_else(|| "errd-data".into(), |state| state.join("errd"))
}

/// Accepts both `key = "a"` and `key = ["a", "b"]`.
fn one_or_many<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a string or a list of strings")]
    enum OneOrMany {
        One(String),
        Many(Vec<String>),
    }
    Ok(match OneOrMany::deserialize(deserializer)? {
        OneOrMany::One(one) => vec![one],
        OneOrMany::Many(many) => many,
    })
}
