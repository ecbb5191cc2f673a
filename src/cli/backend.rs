//! Finds who can answer: the daemon that owns the store, the store itself, or the fleet.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use reqwest::Method;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::flags::{StoreFlags, variable};
use super::output;
use crate::client::Client;
use crate::config::{Config, ConfigErrors};
use crate::drift::{Group, NO_SUCH_GROUP, Tracker};
use crate::endpoint::Secret;
use crate::fleet::Fleet;
use crate::lookup::{self, QueryBackend, Scope, StatusReport, TailPage};
use crate::model::{Count, Field, Filter, Level, Page, Query, Table, time};
use crate::server::read::{CountsResponse, Groups};
use crate::source::spool;
use crate::store::{self, Reader, Store};
use crate::writer::Muting;

/// A daemon that is starting or stopping holds the store for a moment without answering.
const HANDOFF_WAIT: Duration = Duration::from_secs(10);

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
        let is_overridden = self.store.has_data_dir_flag() && self.url == variable("ERRD_URL");
        if let Some(url) = self.url.as_ref().filter(|_| !is_overridden) {
            let token = token("ERRD_TOKEN", config.access.token_file.as_deref())?;
            return Ok(Backend::Daemon(Client::over_network(Client::parse_url(url)?, token)?, scope));
        }
        if let Some(settings) = config.fleet.as_ref().filter(|_| scope == Scope::Fleet) {
            return Ok(Backend::Direct(
                QueryBackend::Fleet(Fleet::new(settings).map_err(ConfigErrors)?),
                Box::new(config),
            ));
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
                Err(store::Error::InUse(..)) if started.elapsed() < HANDOFF_WAIT => {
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

    /// Says so if records wait for a daemon, since until then no query finds them.
    pub fn mention_spool(&self) {
        if let Ok(config) = self.store.load()
            && spool::waiting(&config.data_dir) > 0
        {
            output::note("Records from `errd exec` wait for a daemon; `errd run --once` takes them in.");
        }
    }
}

/// A token for a daemon across the network: the variable's, or else the file's.
pub fn token(variable_name: &str, file: Option<&Path>) -> Result<Option<Secret>> {
    if let Some(token) = variable(variable_name) {
        return Ok(Some(Secret::new(token.trim())));
    }
    Secret::resolve("token", None, file, None).map_err(anyhow::Error::msg)
}

pub enum Backend {
    Daemon(Client, Scope),
    Direct(QueryBackend, Box<Config>),
}

impl Backend {
    pub async fn query(&self, query: Query) -> Result<Page> {
        match self {
            Self::Daemon(client, scope) => {
                let paging = [("limit", Some(query.limit.to_string())), ("cursor", query.cursor)];
                get(client, *scope, "records", &query.filter, paging).await
            }
            Self::Direct(archive, _) => Ok(archive.query(query).await?),
        }
    }

    pub async fn count_by(&self, filter: Filter, field: Field) -> Result<Vec<Count>> {
        match self {
            Self::Daemon(client, scope) => {
                Ok(get::<CountsResponse>(client, *scope, "counts", &filter, [("by", field)]).await?.counts)
            }
            Self::Direct(archive, _) => Ok(archive.count_by(filter, field).await?),
        }
    }

    pub async fn drift(&self, level: Level) -> Result<Vec<Group>> {
        match self {
            Self::Daemon(client, scope) => {
                Ok(get::<Groups>(client, *scope, "drift", &Filter::default(), [("level", level)])
                    .await?
                    .groups)
            }
            Self::Direct(archive, _) => Ok(archive.drift(level).await?),
        }
    }

    pub async fn tail(&self, filter: Filter, after: Option<u64>) -> Result<TailPage> {
        match self {
            Self::Daemon(client, _) => get(client, Scope::Local, "tail", &filter, [("after", after)]).await,
            Self::Direct(archive, _) => Ok(lookup::tail(local(archive)?, filter, after).await?),
        }
    }

    pub async fn status(&self) -> Result<StatusReport> {
        match self {
            Self::Daemon(client, _) => client.send(client.request(Method::GET, &["status"])).await,
            Self::Direct(archive, config) => {
                Ok(StatusReport::of_store(local(archive)?, &config.data_dir).await?)
            }
        }
    }

    pub async fn mute(self, key: &str, muting: Muting) -> Result<Group> {
        match self {
            Self::Daemon(client, _) => {
                let route = ["drift", key, "mute"];
                let request = match muting {
                    Muting::On(period) => client.request(Method::POST, &route).query(&[("for", period)]),
                    Muting::Off => client.request(Method::DELETE, &route),
                };
                client.send(request).await
            }
            Self::Direct(archive, config) => {
                drop(archive);
                mute_in_store(&config, key, muting)
            }
        }
    }
}

fn mute_in_store(config: &Config, key: &str, muting: Muting) -> Result<Group> {
    let mut store = Store::open(&config.data_dir, config.retention.clone())?;
    let entries = |table| store.reader().entries(table);
    let mut tracker =
        Tracker::restore(&config.drift, &entries(Table::DriftGroups)?, &entries(Table::Notifications)?);
    let group = muting.apply(&mut tracker, key, time::now());
    let group = group.context(NO_SUCH_GROUP)?;
    store.commit(&[], &tracker.take_pending().changes)?;
    Ok(group)
}

fn local(archive: &QueryBackend) -> Result<&Reader> {
    match archive {
        QueryBackend::Store(reader) => Ok(reader),
        QueryBackend::Fleet(_) => Err(anyhow!("this works on one errd's store; leave out --fleet")),
    }
}

async fn get<T: DeserializeOwned>(
    client: &Client,
    scope: Scope,
    route: &str,
    filter: &Filter,
    more: impl Serialize,
) -> Result<T> {
    let scope = [("scope", (scope == Scope::Fleet).then(|| scope.to_string()))];
    client.send(client.request(Method::GET, &[route]).query(filter).query(&more).query(&scope)).await
}
