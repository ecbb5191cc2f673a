//! Chooses where a command gets its data, and gives the commands one interface to it.
//!
//! The first of these that applies is used:
//!
//! 1. The daemon at `--url`, or at `ERRD_URL` unless `--data-dir` is on the command line.
//! 2. ClickHouse, for `--fleet` when the config has `[fleet]`.
//! 3. The daemon that listens on the data directory's socket.
//! 4. The store's files, read directly.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use reqwest::Method;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::flags::{StoreFlags, variable};
use super::output;
use crate::client::{Client, filter_parameters};
use crate::config::{Config, ConfigErrors, EngineSources};
use crate::drift::{Group, NO_SUCH_GROUP, StoreArguments};
use crate::endpoint::Secret;
use crate::fleet::Fleet;
use crate::lookup::{self, QueryBackend, Scope, StatusReport, TailPage};
use crate::model::{Count, Field, Filter, IssueList, IssueQuery, Level, Page, Query, Sort};
use crate::server::read::{CountsResponse, Groups, OverlayResponse};
use crate::source::spool;
use crate::store::{self, Reader, Store};
use crate::writer::{self, GroupAction, Muting};

/// How long to retry when the store is locked but no daemon listens. A daemon that is starting or stopping
/// holds the lock for a moment without listening.
const LOCKED_STORE_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
#[command(next_help_heading = "Where to ask")]
pub struct BackendFlags {
    #[command(flatten)]
    pub store: StoreFlags,
    /// Ask the daemon at this address, with the token in ERRD_TOKEN
    #[arg(long, env = "ERRD_URL", hide_env_values = true, global = true)]
    pub url: Option<String>,
}

impl BackendFlags {
    pub async fn connect(&self, scope: Scope) -> Result<Backend> {
        let config = self.store.load()?;
        if let Some(url) = &self.url {
            let token = token("ERRD_TOKEN", config.access.token_file.as_deref())?;
            let client = Client::over_network(Client::parse_url(url)?, token)?;
            return Ok(Backend::Daemon(client, scope));
        }
        if scope == Scope::Fleet
            && let Some(settings) = &config.fleet
        {
            let fleet = Fleet::new(settings).map_err(ConfigErrors)?;
            return Ok(Backend::Direct(QueryBackend::Fleet(fleet), Box::new(config)));
        }
        let started = Instant::now();
        loop {
            if let Some(client) = Client::over_socket(&config.socket())? {
                return Ok(Backend::Daemon(client, scope));
            }
            if scope == Scope::Fleet {
                bail!(lookup::Error::NoFleet);
            }
            match Reader::open(&config.data_dir) {
                Ok(reader) => return Ok(Backend::Direct(QueryBackend::Store(reader), Box::new(config))),
                Err(store::Error::InUse(..)) if started.elapsed() < LOCKED_STORE_TIMEOUT => {
                    tokio::time::sleep(Duration::from_millis(50)).await;
                }
                Err(store::Error::InUse(..)) => bail!(
                    "a daemon has the store but does not answer on {}; ask it with --url",
                    config.socket().display()
                ),
                Err(error) => bail!(error),
            }
        }
    }

    /// What a suggested command needs in order to ask the same daemon, store or fleet, apart from `--fleet`.
    pub fn store_arguments(&self, scope: Scope) -> Result<StoreArguments> {
        // The config file has ClickHouse's address, and may have the token for a daemon across the network.
        let needs_config = scope == Scope::Fleet || self.url.is_some();
        let config_file = if needs_config { self.store.config_file() } else { None };
        let arguments = match &self.url {
            Some(url) => StoreArguments::url(url),
            None if config_file.is_some() && !self.store.has_data_dir() => StoreArguments::default(),
            None => self.store.load()?.store_arguments(),
        };
        Ok(match config_file {
            Some(file) => arguments.with_config(file),
            None => arguments,
        })
    }

    /// Prints a note if `errd exec` left records in the spool. No query finds them until a daemon stores them.
    pub fn mention_spool(&self) {
        if let Ok(config) = self.store.load()
            && spool::waiting(&config.data_dir) > 0
        {
            output::note("Records from `errd exec` wait for a daemon; `errd run --once` takes them in.");
        }
    }
}

/// The token for a daemon across the network, from the environment variable or else from the file.
pub fn token(variable_name: &str, file: Option<&Path>) -> Result<Option<Secret>> {
    if let Some(token) = variable(variable_name) {
        return Ok(Some(Secret::new(token.trim())));
    }
    Secret::resolve("token", None, file, None).map_err(anyhow::Error::msg)
}

pub enum Backend {
    /// A running daemon answers through its API.
    Daemon(Client, Scope),
    /// This process reads the store or queries ClickHouse itself.
    Direct(QueryBackend, Box<Config>),
}

impl Backend {
    pub async fn query(&self, query: Query) -> Result<Page> {
        match self {
            Self::Daemon(client, scope) => {
                // The default order is left out, which a daemon from before `sort` understands too.
                let sort = if query.sort == Sort::Received { None } else { Some(query.sort.to_string()) };
                let paging =
                    [("limit", Some(query.limit.to_string())), ("cursor", query.cursor), ("sort", sort)];
                get(client, *scope, "records", &query.filter, paging).await
            }
            Self::Direct(backend, _) => Ok(backend.query(query).await?),
        }
    }

    pub async fn count_by(&self, filter: Filter, field: Field) -> Result<Vec<Count>> {
        match self {
            Self::Daemon(client, scope) => {
                let response: CountsResponse =
                    get(client, *scope, "counts", &filter, [("by", field.to_string())]).await?;
                Ok(response.counts)
            }
            Self::Direct(backend, _) => Ok(backend.count_by(filter, field).await?),
        }
    }

    pub async fn issues(&self, query: IssueQuery) -> Result<IssueList> {
        match self {
            Self::Daemon(client, scope) => {
                get(client, *scope, "issues", &query.filter, [("new", query.only_new)]).await
            }
            Self::Direct(backend, _) => Ok(backend.issues(query).await?),
        }
    }

    pub async fn drift(&self, level: Level) -> Result<Vec<Group>> {
        match self {
            Self::Daemon(client, scope) => {
                let response: Groups =
                    get(client, *scope, "drift", &Filter::default(), [("level", level)]).await?;
                Ok(response.groups)
            }
            Self::Direct(backend, _) => Ok(backend.drift(level).await?),
        }
    }

    pub async fn tail(&self, filter: Filter, after: Option<u64>) -> Result<TailPage> {
        match self {
            Self::Daemon(client, _) => get(client, Scope::Local, "tail", &filter, [("after", after)]).await,
            Self::Direct(backend, _) => Ok(lookup::tail(local_reader(backend)?, filter, after).await?),
        }
    }

    pub async fn status(&self) -> Result<StatusReport> {
        match self {
            Self::Daemon(client, _) => client.send(client.request(Method::GET, &["status"])).await,
            Self::Direct(backend, config) => {
                Ok(StatusReport::of_store(local_reader(backend)?, &config.data_dir).await?)
            }
        }
    }

    /// The overlay that would declare this drift, if a change to a contract can.
    pub async fn overlay(&self, group: &Group) -> Result<Option<String>> {
        let response: OverlayResponse = match self {
            Self::Daemon(client, scope) => {
                let request = client.request(Method::GET, &["drift", &group.key, "overlay"]);
                client.send(request.query(&[("scope", scope.to_string())])).await?
            }
            Self::Direct(backend, config) => {
                let engine = EngineSources::of(config).load()?;
                OverlayResponse::of(group, backend, &engine.contracts).await?
            }
        };
        Ok(response.overlay)
    }

    pub async fn change_group(self, key: &str, action: GroupAction) -> Result<Group> {
        match self {
            Self::Daemon(client, _) => {
                let route = ["drift", key, "mute"];
                let request = match action {
                    GroupAction::Resolve => client.request(Method::POST, &["drift", key, "resolve"]),
                    GroupAction::Mute(Muting::On(period)) => {
                        client.request(Method::POST, &route).query(&[("for", period)])
                    }
                    GroupAction::Mute(Muting::Off) => client.request(Method::DELETE, &route),
                };
                client.send(request).await
            }
            Self::Direct(backend, config) => {
                // Close the reader before the store is opened for writing.
                drop(backend);
                let mut store = Store::open(&config.data_dir, config.retention.clone())?;
                writer::change_group_in_store(&mut store, &config.drift, key, action)?.context(NO_SUCH_GROUP)
            }
        }
    }
}

fn local_reader(backend: &QueryBackend) -> Result<&Reader> {
    match backend {
        QueryBackend::Store(reader) => Ok(reader),
        QueryBackend::Fleet(_) => Err(anyhow!("this works on one errd's store; leave out --fleet")),
    }
}

async fn get<T: DeserializeOwned>(
    client: &Client,
    scope: Scope,
    route: &str,
    filter: &Filter,
    other_parameters: impl Serialize,
) -> Result<T> {
    let mut request =
        client.request(Method::GET, &[route]).query(&filter_parameters(filter)).query(&other_parameters);
    if scope == Scope::Fleet {
        request = request.query(&[("scope", scope.to_string())]);
    }
    client.send(request).await
}
