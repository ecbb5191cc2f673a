//! Answers questions from the local store or from the fleet, for the API and the CLI alike.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantArray};
use tokio::sync::Semaphore;

use crate::drift::{self, Group, GroupState};
use crate::fleet::{self, Fleet};
use crate::health::{Attempts, DeliveryStatus, Health, SourceStatus};
use crate::limits;
use crate::model::{
    Count, FaultKind, Field, Filter, Level, Overview, Page, Query, Record, RecordId, Table, time,
};
use crate::store::{self, Reader};

/// Scans take turns, so that they cannot use up the threads that ingest and lookups by id need.
static SCANS: Semaphore = Semaphore::const_new(limits::CONCURRENT_SCANS);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Store(#[from] store::Error),
    #[error(transparent)]
    Fleet(#[from] fleet::Error),
    #[error(
        "no fleet is configured; set `clickhouse_url` under [fleet] in the config, or ERRD_CLICKHOUSE_URL"
    )]
    NoFleet,
    #[error("the lookup was cut short; try again")]
    Interrupted(#[from] tokio::task::JoinError),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Display, EnumString, VariantArray)]
#[strum(serialize_all = "lowercase")]
pub enum Scope {
    #[default]
    Local,
    Fleet,
}

/// Where records are kept.
#[derive(Clone, Debug)]
pub enum QueryBackend {
    Store(Reader),
    Fleet(Fleet),
}

impl QueryBackend {
    pub async fn query(&self, query: Query) -> Result<Page, Error> {
        match self {
            Self::Store(reader) if query.filter.request_id.is_some() => {
                read(reader, move |r| r.query(&query)).await
            }
            Self::Store(reader) => scan(reader, move |reader| reader.query(&query)).await,
            Self::Fleet(fleet) => Ok(fleet.query(&query).await?),
        }
    }

    pub async fn get(&self, id: RecordId) -> Result<Option<Record>, Error> {
        match self {
            Self::Store(reader) => read(reader, move |reader| reader.get(id)).await,
            Self::Fleet(fleet) => Ok(fleet.get(id).await?),
        }
    }

    pub async fn count_by(&self, filter: Filter, field: Field) -> Result<Vec<Count>, Error> {
        match self {
            Self::Store(reader) => scan(reader, move |reader| reader.count_by(&filter, field)).await,
            Self::Fleet(fleet) => Ok(fleet.count_by(&filter, field).await?),
        }
    }

    pub async fn overview(&self, filter: Filter) -> Result<Overview, Error> {
        let now = time::now();
        match self {
            Self::Store(reader) => scan(reader, move |reader| reader.overview(&filter, now)).await,
            Self::Fleet(fleet) => Ok(fleet.overview(&filter, now).await?),
        }
    }

    /// The groups at this level or above, worst first.
    pub async fn drift(&self, level: Level) -> Result<Vec<Group>, Error> {
        let mut groups = match self {
            Self::Store(reader) => {
                drift::decode_groups(&read(reader, |r| r.entries(Table::DriftGroups)).await?)
            }
            Self::Fleet(fleet) => fleet.drift().await?,
        };
        groups.retain(|group| group.level >= level);
        Ok(groups)
    }
}

/// The matching records among the next ones committed, oldest first.
#[derive(Debug, Serialize, Deserialize)]
pub struct TailPage {
    pub records: Vec<Record>,
    /// The sequence number to ask after next time.
    pub after: u64,
}

/// With no `after`, finds nothing and says where the store ends.
pub async fn tail(reader: &Reader, filter: Filter, after: Option<u64>) -> Result<TailPage, Error> {
    let Some(after) = after else {
        return Ok(TailPage { records: Vec::new(), after: reader.stats().last_sequence });
    };
    let mut records = read(reader, move |reader| reader.read_after(after, limits::PAGE_RECORDS)).await?;
    let after = records.last().map_or(after, |record| record.id.sequence);
    records.retain(|record| filter.matches(record));
    Ok(TailPage { records, after })
}

/// What `errd status` shows.
#[derive(Debug, Serialize, Deserialize)]
pub struct StatusReport {
    pub version: String,
    /// False when the store was read with no daemon, which leaves out all that only a daemon knows.
    pub running: bool,
    pub instance: Option<String>,
    pub started: Option<Timestamp>,
    pub data_dir: String,
    pub fleet: bool,
    pub store: store::Stats,
    /// Why the store takes no writes at present.
    pub store_error: Option<String>,
    pub drift_groups: BTreeMap<String, u64>,
    pub sources: Vec<SourceStatus>,
    pub deliveries: Vec<DeliveryStatus>,
    pub input_faults: BTreeMap<String, u64>,
    pub contract_reloads: Attempts,
}

impl StatusReport {
    /// All that the store itself can tell.
    pub async fn of_store(reader: &Reader, data_dir: &Path) -> Result<Self, Error> {
        let groups = QueryBackend::Store(reader.clone()).drift(Level::Warning).await?;
        let count = |state: &GroupState| groups.iter().filter(|group| group.state == *state).count() as u64;
        Ok(Self {
            version: env!("CARGO_PKG_VERSION").into(),
            running: false,
            instance: None,
            started: None,
            data_dir: data_dir.display().to_string(),
            fleet: false,
            store: reader.stats(),
            store_error: None,
            drift_groups: GroupState::VARIANTS
                .iter()
                .map(|state| (state.to_string(), count(state)))
                .collect(),
            sources: Vec::new(),
            deliveries: Vec::new(),
            input_faults: BTreeMap::new(),
            contract_reloads: Attempts::default(),
        })
    }
}

/// What a running daemon can be asked.
#[derive(Clone, Debug)]
pub struct Lookup {
    reader: Reader,
    fleet: Option<Fleet>,
    health: Health,
    data_dir: PathBuf,
    instance: String,
    started: Timestamp,
}

impl Lookup {
    pub fn new(
        reader: Reader,
        fleet: Option<Fleet>,
        health: Health,
        data_dir: &Path,
        instance: String,
    ) -> Self {
        let data_dir = std::path::absolute(data_dir).unwrap_or_else(|_| data_dir.into());
        Self { reader, fleet, health, data_dir, instance, started: time::now() }
    }

    pub fn archive(&self, scope: Scope) -> Result<QueryBackend, Error> {
        match scope {
            Scope::Local => Ok(QueryBackend::Store(self.reader.clone())),
            Scope::Fleet => self.fleet.clone().map(QueryBackend::Fleet).ok_or(Error::NoFleet),
        }
    }

    pub async fn status(&self) -> Result<StatusReport, Error> {
        let health = self.health.snapshot();
        let faults = FaultKind::VARIANTS.iter().map(|&kind| (kind.to_string(), health.faults.count(kind)));
        Ok(StatusReport {
            running: true,
            instance: Some(self.instance.clone()),
            started: Some(self.started),
            fleet: self.fleet.is_some(),
            store_error: health.commits.error,
            sources: health.sources.into_values().collect(),
            deliveries: health.deliveries.into_values().collect(),
            input_faults: faults.collect(),
            contract_reloads: health.contract_reloads,
            ..StatusReport::of_store(&self.reader, &self.data_dir).await?
        })
    }
}

async fn read<T: Send + 'static>(
    reader: &Reader,
    work: impl FnOnce(&Reader) -> Result<T, store::Error> + Send + 'static,
) -> Result<T, Error> {
    let reader = reader.clone();
    Ok(tokio::task::spawn_blocking(move || work(&reader)).await??)
}

async fn scan<T: Send + 'static>(
    reader: &Reader,
    work: impl FnOnce(&Reader) -> Result<T, store::Error> + Send + 'static,
) -> Result<T, Error> {
    let turn = SCANS.acquire().await;
    // The turn goes with the work, which runs on when its caller has hung up.
    read(reader, move |reader| {
        let _turn = turn;
        work(reader)
    })
    .await
}
