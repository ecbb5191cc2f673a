//! Sends records and drift groups to ClickHouse, and creates its tables if they are missing.
//!
//! The two have separate entries in the status: `fleet` for records, and `fleet-drift` for groups.

use std::io;
use std::sync::Arc;

use tokio::sync::Mutex;

use super::client::encode_rows;
use super::error::{Cause, ClickHouseError};
use super::groups::{GroupRow, SentGroups};
use super::row::RecordRow;
use super::schema::{self, DRIFT_GROUPS, RECORDS, SchemaLayout};
use super::sql::literal;
use super::{Fleet, limits};
use crate::drift;
use crate::export::ExportContext;
use crate::export::delivery::{self, Batching, Destination, DestinationRole, Outage, Retrier, SendError};
use crate::model::{Record, Table};
use crate::store::Reader;

const KIND: &str = "clickhouse";
/// ClickHouse's major version is the year of the release. From this one on, every release has the TTL
/// settings and skip indexes that the schema uses.
const FIRST_RELEASE_WITH_TTL: u32 = 20;

pub async fn ship(fleet: Fleet, context: ExportContext) {
    let batching = Batching { batch_records: limits::BATCH_RECORDS, interval: fleet.flush_interval };
    let shipper =
        FleetShipper { fleet, instance: context.instance.as_str().into(), has_tables: Mutex::new(false) };
    let retrier = Retrier::register(&context, DestinationRole::Export, "fleet", KIND);
    let records = delivery::export_records(&context, retrier, batching, &shipper);
    tokio::join!(records, shipper.export_groups(&context));
}

struct FleetShipper {
    fleet: Fleet,
    instance: Arc<str>,
    /// Whether the tables are known to exist. The lock keeps the two exports from creating them at once.
    has_tables: Mutex<bool>,
}

impl Destination<Record> for FleetShipper {
    async fn send(&self, records: &[Record]) -> Result<(), SendError> {
        // ClickHouse limits the partitions that one insert may touch, and the backlog of a quiet service can
        // span months. So each day gets its own insert.
        let day = |record: &Record| record.received.as_second() / 86_400;
        let mut days: Vec<_> = records.chunk_by(|a, b| day(a) == day(b)).collect();
        if records.is_empty() {
            // An empty batch is a probe, which must still reach the server.
            days.push(records);
        }
        for records in days {
            let instance = self.instance.clone();
            let encode = move |records: &[Record]| {
                encode_rows(records.iter().map(|record| RecordRow::new(record, &instance)))
            };
            self.insert(&RECORDS, records, encode).await?;
        }
        Ok(())
    }
}

impl Destination<GroupRow> for FleetShipper {
    async fn send(&self, rows: &[GroupRow]) -> Result<(), SendError> {
        self.insert(&DRIFT_GROUPS, rows, |rows| encode_rows(rows.iter().map(Ok))).await
    }
}

impl FleetShipper {
    async fn insert<T: Clone + Send + 'static>(
        &self,
        table: &schema::TableSchema,
        items: &[T],
        encode: impl FnOnce(&[T]) -> io::Result<Vec<u8>> + Send + 'static,
    ) -> Result<(), SendError> {
        self.ensure_tables().await.map_err(SendError::outage)?;
        let owned = items.to_vec();
        let rows = tokio::task::spawn_blocking(move || encode(&owned)).await.map_err(SendError::outage)?;
        let rows = rows.map_err(|error| SendError::Rejected(error.to_string()))?;
        let Err(error) = self.fleet.client.insert(&table.insert(&self.fleet.database), rows).await else {
            return Ok(());
        };
        match error.cause {
            Cause::NoData if items.is_empty() => return Ok(()),
            Cause::BadData => return Err(SendError::Rejected(error.to_string())),
            Cause::NoTable => *self.has_tables.lock().await = false,
            _ => {}
        }
        Err(SendError::outage(error))
    }

    async fn ensure_tables(&self) -> Result<(), ClickHouseError> {
        let mut has_tables = self.has_tables.lock().await;
        if !*has_tables {
            let database = literal(self.fleet.database.name());
            let listing = format!("SELECT name, engine FROM system.tables WHERE database = {database}");
            if schema::needs_creating(&self.fleet.client.text(listing).await?) {
                self.create_tables().await?;
            }
            *has_tables = true;
        }
        Ok(())
    }

    async fn create_tables(&self) -> Result<(), ClickHouseError> {
        let Fleet { client, database, retention, .. } = &self.fleet;
        let version = client.text("SELECT version()".into()).await?;
        let year = version.split('.').next().and_then(|year| year.parse::<u32>().ok());
        let supports_ttl = year.is_none_or(|year| year >= FIRST_RELEASE_WITH_TTL);
        let retention = if supports_ttl { Some(*retention) } else { None };
        for statement in (SchemaLayout { database, cluster: None, retention }).statements() {
            client.execute(statement).await?;
        }
        tracing::info!(%database, "created the fleet's tables in ClickHouse");
        if retention.is_none() {
            tracing::warn!(
                "this ClickHouse is too old to expire rows; upgrade it, or drop old partitions by hand"
            );
        }
        Ok(())
    }

    /// Sends each group whenever it has changed, and all of them after a start. A row replaces the one
    /// before it, so groups need no cursor.
    async fn export_groups(&self, context: &ExportContext) {
        let mut retrier = Retrier::register(context, DestinationRole::Export, "fleet-drift", KIND);
        let mut commits = context.writer.commits();
        let mut sent = SentGroups::default();
        loop {
            commits.mark_unchanged();
            let is_draining = context.is_draining();
            match self.send_groups(context, &mut retrier, &mut sent).await {
                Err(outage) => retrier.back_off(outage).await,
                Ok(()) if is_draining => return,
                Ok(()) => {
                    delivery::wait_for_commit(context, &mut commits).await;
                    retrier.wait_for_more_items(self.fleet.flush_interval).await;
                }
            }
        }
    }

    /// The highest `updated_ms` among this store's drift groups in ClickHouse, or 0.
    async fn latest_group_version(&self, store: u64) -> Result<i64, ClickHouseError> {
        self.ensure_tables().await?;
        let Fleet { client, database, .. } = &self.fleet;
        let query =
            format!("SELECT max(updated_ms) FROM {database}.{} WHERE store = {store}", DRIFT_GROUPS.name);
        match client.text(query).await {
            Ok(text) => Ok(text.trim().parse().unwrap_or(0)),
            // The insert that follows creates a missing table, and may be allowed where a query is not.
            Err(error) if matches!(error.cause, Cause::NoTable | Cause::Denied) => Ok(0),
            Err(error) => Err(error),
        }
    }

    async fn send_groups(
        &self,
        context: &ExportContext,
        retrier: &mut Retrier,
        sent: &mut SentGroups,
    ) -> Result<(), Outage> {
        let read =
            |reader: &Reader| Ok(Vec::from_iter(drift::decode_tracked(&reader.entries(Table::DriftGroups)?)));
        let groups = delivery::read_store(&context.reader, read).await?;
        let store = u64::from_str_radix(&context.reader.stats().instance, 16).map_err(Outage::new)?;
        if !sent.has_sent_any() && !groups.is_empty() {
            // An earlier run's clock may have been ahead, and its rows would then win over the new ones.
            sent.continue_after(self.latest_group_version(store).await.map_err(Outage::new)?);
        }
        let rows = sent.changes(&groups, store, &self.instance).map_err(Outage::new)?;

        retrier.stats().set_pending(rows.len() as u64);
        let progress = delivery::send_batch(retrier, self, &rows, GroupRow::describe).await;
        let (completed, unsent) = rows.split_at(progress.completed);
        retrier.stats().set_pending(unsent.len() as u64);
        sent.mark_sent(completed);
        progress.result
    }
}
