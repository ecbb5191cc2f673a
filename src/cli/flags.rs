//! Flags that several commands take, and how they override the config.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use clap::ArgMatches;
use clap::builder::{PossibleValuesParser, Resettable, TypedValueParser};
use clap::parser::ValueSource;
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
        Config::load(self.config.as_deref()).map(Self::with_variables)
    }

    fn with_variables(mut config: Config) -> Config {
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
        config
    }

    pub fn is_given(&self) -> bool {
        self.config.is_some()
    }

    pub fn path(&self) -> Option<&Path> {
        self.config.as_deref()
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
        self.config.load().map(|config| self.with_data_dir(config))
    }

    /// Like [`Self::load`], for a command that must go on whatever errors the config has.
    pub fn load_usable_parts(&self) -> (Config, ConfigErrors) {
        let (config, errors) = Config::load_usable_parts(self.config.config.as_deref());
        (self.with_data_dir(ConfigFlag::with_variables(config)), errors)
    }

    fn with_data_dir(&self, mut config: Config) -> Config {
        if let Some(data_dir) = &self.data_dir {
            config.data_dir.clone_from(data_dir);
        }
        config
    }

    pub fn is_given(&self) -> bool {
        self.config.is_given() || self.data_dir.is_some()
    }

    pub fn has_data_dir(&self) -> bool {
        self.data_dir.is_some()
    }

    pub fn config_file(&self) -> Option<&Path> {
        self.config.path()
    }

    /// Uses this config file, unless `--config` names another. Returns whether it does.
    pub fn offer_config_file(&mut self, file: &Path) -> bool {
        // clap also fills the field from `ERRD_CONFIG`, which an argument overrides.
        let from_variable = variable("ERRD_CONFIG").map(PathBuf::from);
        if self.config.config != from_variable {
            return false;
        }
        self.config.config = Some(file.into());
        true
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
    /// Also keep this member of the log record around an envelope, as context.KEY; repeatable
    #[arg(long, env = "ERRD_TAG", value_name = "KEY", value_delimiter = ',')]
    tag: Vec<String>,
    /// Keep this many earlier lines of the same stream with each record, redacted [default: 0]
    #[arg(long, env = "ERRD_LINES_BEFORE", value_name = "N")]
    lines_before: Option<usize>,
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
        if !self.tag.is_empty() {
            config.tags.clone_from(&self.tag);
        }
        config.lines_before = self.lines_before.unwrap_or(config.lines_before);
    }

    pub fn scan(&self) -> scan::Options {
        scan::Options { framing: self.framing, encoding: self.encoding }
    }
}

/// Reads an environment variable. An empty one counts as unset.
pub fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// Parses this process's arguments and variables, and exits with clap's message if they are wrong.
pub fn parse_arguments(command: fn() -> clap::Command) -> ArgMatches {
    // A template or a Compose file sets a variable to the empty string when it was given no value for it.
    let is_empty = |name: &OsStr| std::env::var_os(name).is_some_and(|value| value.is_empty());
    let refused = variables_that_would_stop_exec(command);
    let is_unusable = |name: &OsStr| is_empty(name) || refused.iter().any(|other| other == name);
    let matches = ignoring_variables(command(), is_unusable).get_matches();
    // Both say which store is meant, and a flag overrides a variable.
    if is_typed(&matches, "data_dir") && variable("ERRD_URL").is_some() {
        return ignoring_variables(command(), |name| is_unusable(name) || name == "ERRD_URL").get_matches();
    }
    matches
}

/// `errd exec` must run its command whatever it inherits. If that is what runs, this warns of each variable whose
/// value clap would refuse, such as `ERRD_FRAMING=jsno`, and returns their names.
fn variables_that_would_stop_exec(command: fn() -> clap::Command) -> Vec<OsString> {
    if std::env::args_os().nth(1).is_none_or(|name| name != "exec") {
        return Vec::new();
    }
    let errd = command();
    let mut refused = Vec::new();
    for flag in errd.find_subcommand("exec").into_iter().flat_map(clap::Command::get_arguments) {
        let Some(name) = flag.get_env() else { continue };
        let is_set = std::env::var_os(name).is_some_and(|value| !value.is_empty());
        if is_set && clap::Command::new("exec").arg(flag.clone()).try_get_matches_from(["exec"]).is_err() {
            let variable = name.display();
            crate::exec::warn(&format!(
                "{variable} is ignored, since its value is not valid; see `errd exec --help`"
            ));
            refused.push(name.to_owned());
        }
    }
    refused
}

/// Whether a flag of the command or of a subcommand is on the command line, and not only in a variable.
fn is_typed(matches: &ArgMatches, flag: &str) -> bool {
    // `value_source` panics for a flag that this command does not have.
    let has_value = matches.try_contains_id(flag).unwrap_or(false);
    if has_value && matches.value_source(flag) == Some(ValueSource::CommandLine) {
        return true;
    }
    matches.subcommand().is_some_and(|(_, inner)| is_typed(inner, flag))
}

/// Makes clap treat some variables as unset, in the command and all its subcommands.
fn ignoring_variables(command: clap::Command, is_ignored: impl Fn(&OsStr) -> bool + Copy) -> clap::Command {
    let command = command.mut_args(|flag| {
        if flag.get_env().is_some_and(is_ignored) {
            flag.env(Resettable::<clap::builder::OsStr>::Reset)
        } else {
            flag
        }
    });
    command.mut_subcommands(|subcommand| ignoring_variables(subcommand, is_ignored))
}
