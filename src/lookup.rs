//! Runs queries on the local store or on the fleet, for the API and the CLI alike.
//!
//! The store's methods block on the disk, so this module moves them to the runtime's blocking threads.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantArray};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use crate::drift::{self, Group, GroupState};
use crate::fleet::{self, Fleet};
use crate::health::{Attempts, DeliveryStatus, Health, SourceStatus};
use crate::limits;
use crate::model::text::closest;
use crate::model::{
    Count, FaultKind, Field, Filter, IssueList, IssueQuery, Level, Name, Overview, Page, Query, Record,
    RecordId, Table, WindowCounts, time,
};
use crate::store::{self, Reader};

/// Limits how many scans run at once, so that they cannot use up the threads that ingest and lookups by id
/// need. A scan is any query that may have to read the whole store.
static SCAN_PERMITS: Semaphore = Semaphore::const_new(limits::CONCURRENT_SCANS);
/// Limits the other reads. They are short, but each may build a page of records that no budget covers yet.
static READ_PERMITS: Semaphore = Semaphore::const_new(limits::CONCURRENT_READS);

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
    #[error("no record has the key `{key}`; {advice}")]
    UnknownKey { key: Name, advice: String },
    #[error("the lookup was interrupted; try again")]
    Interrupted(#[from] tokio::task::JoinError),
}

/// Whether a query covers this errd's own store or the whole fleet. It is `scope` in the API.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Display, EnumString, VariantArray)]
#[strum(serialize_all = "lowercase")]
pub enum Scope {
    #[default]
    Local,
    Fleet,
}

/// Where a query runs: on the local store or on ClickHouse. Both give the same results for the same records.
#[derive(Clone, Debug)]
pub enum QueryBackend {
    Store(Reader),
    Fleet(Fleet),
}

impl QueryBackend {
    pub async fn query(&self, query: Query) -> Result<Page, Error> {
        self.check_keys(&query.filter, None).await?;
        self.query_with_any_keys(query).await
    }

    /// Like [`Self::query`], but a tag that no record has is empty, and not an error.
    pub async fn query_with_any_keys(&self, query: Query) -> Result<Page, Error> {
        match self {
            // A lookup by id uses the index, so it need not wait behind scans.
            Self::Store(reader) if query.filter.request_id.is_some() => {
                read(reader, move |reader| reader.query(&query)).await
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
        self.check_keys(&filter, Some(&field)).await?;
        match self {
            Self::Store(reader) => scan(reader, move |reader| reader.count_by(&filter, &field)).await,
            Self::Fleet(fleet) => Ok(fleet.count_by(&filter, &field).await?),
        }
    }

    /// Adds the matching records to `counts`, whose windows take the place of the filter's time range.
    pub async fn count_in_windows(
        &self,
        filter: Filter,
        mut counts: WindowCounts,
    ) -> Result<WindowCounts, Error> {
        match self {
            Self::Store(reader) => {
                let permits = if filter.request_id.is_some() { &READ_PERMITS } else { &SCAN_PERMITS };
                let count =
                    move |reader: &Reader| reader.count_in_windows(&filter, &mut counts).map(|()| counts);
                run_blocking(permits, reader, count).await
            }
            Self::Fleet(fleet) => {
                fleet.count_in_windows(&filter, &mut counts).await?;
                Ok(counts)
            }
        }
    }

    /// The names of tags. A store lists them all. A fleet must read records to find them, and reads only those
    /// that match the filter, or a `sample` of those.
    pub async fn tag_keys(&self, filter: &Filter, sample: Option<u64>) -> Result<BTreeSet<Name>, Error> {
        match self {
            Self::Store(reader) => scan(reader, Reader::tag_keys).await,
            Self::Fleet(fleet) => Ok(fleet.tag_keys(filter, sample).await?),
        }
    }

    pub async fn issues(&self, query: IssueQuery) -> Result<IssueList, Error> {
        self.check_keys(&query.filter, None).await?;
        let now = time::now();
        match self {
            Self::Store(reader) => scan(reader, move |reader| reader.issues(&query, now)).await,
            Self::Fleet(fleet) => Ok(fleet.issues(&query, now).await?),
        }
    }

    pub async fn overview(&self, filter: Filter) -> Result<Overview, Error> {
        self.check_keys(&filter, None).await?;
        let now = time::now();
        match self {
            Self::Store(reader) => scan(reader, move |reader| reader.overview(&filter, now)).await,
            Self::Fleet(fleet) => Ok(fleet.overview(&filter, now).await?),
        }
    }

    /// Any word can name a tag, so a mistyped key would be taken for one and give a wrong answer in silence.
    /// This refuses a tag that no record has.
    async fn check_keys(&self, filter: &Filter, counted: Option<&Field>) -> Result<(), Error> {
        let fields = filter.conditions.iter().map(|condition| &condition.field).chain(counted);
        let keys: BTreeSet<&Name> = fields.filter_map(Field::tag_key).collect();
        if keys.is_empty() {
            return Ok(());
        }
        let mut known = BTreeSet::new();
        match self {
            Self::Store(reader) => known = scan(reader, Reader::tag_keys).await?,
            Self::Fleet(fleet) => {
                for &key in &keys {
                    if fleet.has_tag(key).await? {
                        known.insert(key.clone());
                    }
                }
            }
        }
        match keys.into_iter().find(|key| !known.contains(*key)) {
            Some(key) => Err(unknown_key(key, &known)),
            None => Ok(()),
        }
    }

    /// The groups at this level or above, worst first.
    pub async fn drift(&self, level: Level) -> Result<Vec<Group>, Error> {
        let mut groups = match self {
            Self::Store(reader) => {
                let entries = read(reader, |reader| reader.entries(Table::DriftGroups)).await?;
                drift::decode_groups(&entries)
            }
            Self::Fleet(fleet) => fleet.drift().await?,
        };
        groups.retain(|group| group.level >= level);
        Ok(groups)
    }
}

fn unknown_key(key: &Name, tags: &BTreeSet<Name>) -> Error {
    let fields = Field::built_in().chain(tags.iter().cloned().map(Field::Tag));
    let names: Vec<_> = fields.map(|field| field.to_string()).collect();
    let advice = match closest(key, names.iter().map(String::as_str)) {
        Some(name) => format!("did you mean `{name}`?"),
        None => {
            format!(
                "the keys are {}. `errd run --tag KEY` keeps another key of your log records",
                names.join(", ")
            )
        }
    };
    Error::UnknownKey { key: key.clone(), advice }
}

/// One step of following the store, as `errd query --follow` and the page do.
#[derive(Debug, Serialize, Deserialize)]
pub struct TailPage {
    /// The records that matched among those that were read, oldest first.
    pub records: Vec<Record>,
    /// The sequence number of the last record read, matching or not. Pass it as `after` in the next call.
    pub after: u64,
}

/// Reads one page of the records that follow the sequence number `after`, and returns those that match.
///
/// With no `after`, it returns no records and the store's last sequence number, from which to start.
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
    /// False when the CLI read the store directly. The fields that only a daemon knows are then empty.
    pub running: bool,
    pub instance: Option<String>,
    pub started: Option<Timestamp>,
    pub data_dir: String,
    /// Whether `[fleet]` is configured.
    pub fleet: bool,
    pub store: store::Stats,
    /// Why writes to the store are failing, if they are.
    pub store_error: Option<String>,
    /// The number of groups at the level `warning` or above in each state.
    pub drift_groups: BTreeMap<String, u64>,
    pub sources: Vec<SourceStatus>,
    pub deliveries: Vec<DeliveryStatus>,
    pub input_faults: BTreeMap<String, u64>,
    pub contract_reloads: Attempts,
}

impl StatusReport {
    /// The part of the status that can be read from the store, with no daemon.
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

/// A running daemon's handle for the routes that read: its query backends and its status.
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

    pub fn backend(&self, scope: Scope) -> Result<QueryBackend, Error> {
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

/// Runs a short read of the store, which never waits behind scans.
async fn read<T: Send + 'static>(
    reader: &Reader,
    work: impl FnOnce(&Reader) -> Result<T, store::Error> + Send + 'static,
) -> Result<T, Error> {
    run_blocking(&READ_PERMITS, reader, work).await
}

/// Runs a read that may have to go through the whole store.
async fn scan<T: Send + 'static>(
    reader: &Reader,
    work: impl FnOnce(&Reader) -> Result<T, store::Error> + Send + 'static,
) -> Result<T, Error> {
    run_blocking(&SCAN_PERMITS, reader, work).await
}

/// Waits for a permit, and runs `work` on a blocking thread. Dropping the future, as happens when a client
/// leaves, cancels the reader.
async fn run_blocking<T: Send + 'static>(
    permits: &'static Semaphore,
    reader: &Reader,
    work: impl FnOnce(&Reader) -> Result<T, store::Error> + Send + 'static,
) -> Result<T, Error> {
    let permit = permits.acquire().await;
    let cancel = CancellationToken::new();
    let reader = reader.cancelled_by(cancel.clone());
    let _cancel_on_drop = cancel.drop_guard();
    // The permit stays with the result, so that finished pages cannot pile up while the runtime is busy.
    let (result, _permit) = tokio::task::spawn_blocking(move || (work(&reader), permit)).await?;
    Ok(result?)
}
