//! Sends records and drift groups to ClickHouse.

use std::io;
use std::sync::Arc;

use tokio::sync::Mutex;

use super::client::pack;
use super::fault::{Cause, ClickHouseError};
use super::groups::{GroupRow, Sent};
use super::row::RecordRow;
use super::schema::{self, DRIFT_GROUPS, RECORDS, SchemaLayout};
use super::sql::literal;
use super::{Fleet, limits};
use crate::drift;
use crate::export::ExportContext;
use crate::export::delivery::{self, Batching, DeliveryStats, Destination, Outage, Retrier, SendError};
use crate::model::{Record, Table};
use crate::store::Reader;

const KIND: &str = "clickhouse";
/// The first year of releases that all have the TTL settings and skip indexes of the schema.
const FIRST_RELEASE_WITH_TTL: u32 = 20;

pub async fn ship(fleet: Fleet, context: ExportContext) {
    let pace = Batching { batch_records: limits::BATCH_RECORDS, interval: fleet.flush_interval };
    let shipper =
        Shipper { fleet, instance: context.instance.as_str().into(), has_tables: Mutex::new(false) };
    let records =
        delivery::follow(&context, DeliveryStats::open(&context.health, "fleet", KIND), pace, &shipper);
    tokio::join!(records, shipper.follow_groups(&context));
}

struct Shipper {
    fleet: Fleet,
    instance: Arc<str>,
    has_tables: Mutex<bool>,
}

impl Destination<Record> for Shipper {
    async fn send(&self, records: &[Record]) -> Result<(), SendError> {
        // An insert may touch only so many partitions, and the backlog of a quiet service can span months.
        let day = |record: &Record| record.received.as_second() / 86_400;
        let days: Vec<_> = records.chunk_by(|a, b| day(a) == day(b)).collect();
        for records in if days.is_empty() { vec![records] } else { days } {
            let instance = self.instance.clone();
            let pack = move |records: &[Record]| {
                pack(records.iter().map(|record| RecordRow::new(record, &instance)))
            };
            self.insert(&RECORDS, records, pack).await?;
        }
        Ok(())
    }
}

impl Destination<GroupRow> for Shipper {
    async fn send(&self, rows: &[GroupRow]) -> Result<(), SendError> {
        self.insert(&DRIFT_GROUPS, rows, |rows| pack(rows.iter().map(Ok))).await
    }
}

impl Shipper {
    async fn insert<T: Clone + Send + 'static>(
        &self,
        table: &schema::TableSchema,
        items: &[T],
        pack: impl FnOnce(&[T]) -> io::Result<Vec<u8>> + Send + 'static,
    ) -> Result<(), SendError> {
        self.ensure_tables().await.map_err(SendError::outage)?;
        let owned = items.to_vec();
        let rows = tokio::task::spawn_blocking(move || pack(&owned)).await.map_err(SendError::outage)?;
        let rows = rows.map_err(|error| SendError::Rejected(error.to_string()))?;
        let Err(fault) = self.fleet.client.insert(&table.insert(&self.fleet.database), rows).await else {
            return Ok(());
        };
        match fault.cause {
            Cause::NoData if items.is_empty() => return Ok(()),
            Cause::BadData => return Err(SendError::Rejected(fault.to_string())),
            Cause::NoTable => *self.has_tables.lock().await = false,
            _ => {}
        }
        Err(SendError::outage(fault))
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
        let retention = Some(*retention).filter(|_| year.is_none_or(|year| year >= FIRST_RELEASE_WITH_TTL));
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
    async fn follow_groups(&self, context: &ExportContext) {
        let mut courier =
            Retrier::new(DeliveryStats::open(&context.health, "fleet-drift", KIND), context.drain.clone());
        let mut commits = context.writer.commits();
        let mut sent = Sent::default();
        loop {
            commits.mark_unchanged();
            let draining = context.drain.is_cancelled();
            match self.send_groups(context, &mut courier, &mut sent).await {
                Err(outage) => courier.wait_out(outage).await,
                Ok(()) if draining => return,
                Ok(()) => {
                    courier.idle(&mut commits).await;
                    courier.gather(self.fleet.flush_interval).await;
                }
            }
        }
    }

    async fn send_groups(
        &self,
        context: &ExportContext,
        courier: &mut Retrier,
        sent: &mut Sent,
    ) -> Result<(), Outage> {
        let read =
            |reader: &Reader| Ok(Vec::from_iter(drift::decode_tracked(&reader.entries(Table::DriftGroups)?)));
        let groups = delivery::read(&context.reader, read).await?;
        let store = u64::from_str_radix(&context.reader.stats().instance, 16).map_err(Outage::new)?;
        let rows = sent.changes(&groups, store, &self.instance).map_err(Outage::new)?;

        courier.account.update(|status| status.pending = rows.len() as u64);
        let (settled, outage) = courier.deliver(self, &rows, GroupRow::describe).await;
        courier.account.update(|status| status.pending -= settled as u64);
        sent.note(&rows[..settled]);
        outage.map_or(Ok(()), Err)
    }
}
