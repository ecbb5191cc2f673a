//! Flags that several commands take, and how they override the config.

use std::path::PathBuf;
use std::str::FromStr;

use clap::builder::{PossibleValuesParser, Resettable, TypedValueParser};
use strum::VariantArray;

use crate::config::{Config, ConfigErrors};
use crate::fleet;
use crate::scan;

/// A parser for a flag whose values are an enum's names. clap lists them in help and completions.
pub fn choice<T>() -> impl TypedValueParser<Value = T>
where
    T: VariantArray + Copy + Into<&'static str> + FromStr<Err = strum::ParseError> + Send + Sync,
{
    PossibleValuesParser::new(T::VARIANTS.iter().map(|&value| value.into())).try_map(|name| name.parse::<T>())
}

#[derive(clap::Args)]
pub struct ConfigFlag {
    /// A config file; flags and variables override it
    #[arg(long, env = "ERRD_CONFIG", value_name = "FILE", global = true)]
    config: Option<PathBuf>,
}

impl ConfigFlag {
    pub fn load(&self) -> Result<Config, ConfigErrors> {
        let mut config = Config::load(self.config.as_deref())?;
        // The URL may hold a password, so it has a variable and no flag.
        if config.fleet.is_none()
            && let Some(url) = variable("ERRD_CLICKHOUSE_URL")
        {
            config.fleet = Some(fleet::Settings::new(url));
        }
        if let Some(path) = variable("ERRD_TOKEN_FILE") {
            config.access.token_file = Some(path.into());
        }
        if let Some(path) = variable("ERRD_INGEST_TOKEN_FILE") {
            config.access.ingest_token_file = Some(path.into());
        }
        Ok(config)
    }

    pub fn is_given(&self) -> bool {
        self.config.is_some()
    }
}

#[derive(clap::Args)]
pub struct StoreFlags {
    #[command(flatten)]
    config: ConfigFlag,
    /// The store's directory [default: ~/.local/state/errd]
    #[arg(long, env = "ERRD_DATA_DIR", value_name = "DIR", global = true)]
    data_dir: Option<PathBuf>,
}

impl StoreFlags {
    pub fn load(&self) -> Result<Config, ConfigErrors> {
        let mut config = self.config.load()?;
        if let Some(data_dir) = &self.data_dir {
            config.data_dir.clone_from(data_dir);
        }
        Ok(config)
    }

    pub fn is_given(&self) -> bool {
        self.config.is_given() || self.data_dir.is_some()
    }

    /// Whether `--data-dir` was typed on the command line. clap also fills the field from `ERRD_DATA_DIR`,
    /// so a value equal to the variable's does not count.
    pub fn has_data_dir_flag(&self) -> bool {
        self.data_dir.is_some() && self.data_dir != variable("ERRD_DATA_DIR").map(PathBuf::from)
    }
}

/// How input is read and checked.
#[derive(clap::Args)]
pub struct CheckingFlags {
    /// Bind the input to a contract, and so to its text shapes too; repeatable [default: detect]
    #[arg(long, env = "ERRD_CONTRACT", value_name = "NAME|FILE", value_delimiter = ',')]
    contract: Vec<String>,
    /// A directory of your own contract files
    #[arg(long, env = "ERRD_CONTRACTS_DIR", value_name = "DIR")]
    contracts_dir: Option<PathBuf>,
    /// The service to file records under [default: the container's or OTLP's]
    #[arg(long, env = "ERRD_SERVICE", value_name = "NAME")]
    service: Option<String>,
    /// How the input wraps its lines
    #[arg(long, env = "ERRD_FRAMING", value_enum, default_value_t)]
    framing: scan::Framing,
    /// A legacy code page, such as gbk [default: detect UTF-8 and UTF-16]
    #[arg(long, env = "ERRD_ENCODING", value_name = "LABEL")]
    encoding: Option<scan::Encoding>,
}

impl CheckingFlags {
    pub fn apply(&self, config: &mut Config) {
        let named: Vec<_> = self.contract.iter().filter(|name| !name.is_empty()).cloned().collect();
        if !named.is_empty() {
            config.contract = named;
        }
        if let Some(directory) = &self.contracts_dir {
            config.contracts_dir = Some(directory.clone());
        }
        if let Some(service) = &self.service
            && !service.is_empty()
        {
            config.service = Some(service.clone());
        }
    }

    pub fn scan(&self) -> scan::Options {
        scan::Options { framing: self.framing, encoding: self.encoding }
    }
}

/// Reads an environment variable. An empty one counts as unset.
pub fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// Makes clap treat an empty variable as unset too, in the command and all its subcommands. A template or a
/// Compose file sets a variable to the empty string when it was given no value for it.
pub fn ignoring_empty_variables(command: clap::Command) -> clap::Command {
    let command = command.mut_args(|flag| match flag.get_env().and_then(std::env::var_os) {
        Some(value) if value.is_empty() => flag.env(Resettable::<clap::builder::OsStr>::Reset),
        _ => flag,
    });
    command.mut_subcommands(ignoring_empty_variables)
}
