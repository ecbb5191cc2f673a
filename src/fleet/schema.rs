//! The fleet's tables, and the statements that create them on one server or on a cluster.
//!
//! On a cluster each table exists twice: `NAME_local` holds one shard's rows, and `NAME` is a `Distributed`
//! table over all shards. Inserts and queries use the plain name in both layouts.

use std::fmt::Write;

use super::limits;
use super::sql::{Database, literal};
use crate::model::time::Period;

#[derive(Debug)]
pub struct TableSchema {
    pub name: &'static str,
    /// The name and the type of each column.
    columns: &'static [(&'static str, &'static str)],
    /// The sorting key. ClickHouse merges rows that have the same key, which makes a resend harmless.
    order: &'static str,
    /// When rows are merged, the one with the greatest value in this column is kept.
    version: Option<&'static str>,
    /// Whether the table has one partition a day, which expires as a whole. Only rows that never change can.
    daily: bool,
    /// The column, in milliseconds since the epoch, from which retention counts.
    age: &'static str,
    skip_index: Option<&'static str>,
    /// The sharding key. It must send a resent row to the shard that has the first copy.
    sharding: Option<&'static str>,
}

pub const RECORDS: TableSchema = TableSchema {
    name: "records",
    columns: &[
        ("received_ms", "Int64"),
        ("store", "UInt64"),
        ("sequence", "UInt64"),
        ("id", "String"),
        ("instance", "String"),
        ("time_ns", "Int64"),
        ("source", "String"),
        ("service", "Nullable(String)"),
        ("contract", "Nullable(String)"),
        ("shape", "Nullable(String)"),
        ("category", "Nullable(String)"),
        ("subtype", "Nullable(String)"),
        ("code", "Nullable(String)"),
        ("verdict", "String"),
        ("rules", "Array(String)"),
        ("lookup_ids", "Array(String)"),
        ("message", "String"),
        ("envelope", "String"),
        ("details", "String"),
    ],
    order: "received_ms, store, sequence",
    version: None,
    daily: true,
    age: "received_ms",
    skip_index: Some("by_time time_ns TYPE minmax GRANULARITY 8"),
    // Runs of 1,024 records go to the same shard. A small insert then creates a part on only one shard,
    // while a busy pod still uses them all.
    sharding: Some("sipHash64(store, intDiv(sequence, 1024))"),
};

/// Maps each request id, trace id and record id to its record's key.
/// [`IDS_VIEW`] fills it on the record's shard.
pub const IDS: TableSchema = TableSchema {
    name: "ids",
    columns: &[("id_hash", "UInt64"), ("received_ms", "Int64"), ("store", "UInt64"), ("sequence", "UInt64")],
    order: "id_hash, received_ms, store, sequence",
    version: None,
    daily: true,
    age: "received_ms",
    skip_index: None,
    sharding: None,
};

/// The latest state of each drift group in each store.
pub const DRIFT_GROUPS: TableSchema = TableSchema {
    name: "drift_groups",
    columns: &[
        ("group_key", "String"),
        ("store", "UInt64"),
        ("instance", "String"),
        ("updated_ms", "Int64"),
        ("occurrences", "UInt64"),
        ("first_seen_ms", "Int64"),
        ("last_seen_ms", "Int64"),
        ("resolves_ms", "Int64"),
        ("muted_until_ms", "Int64"),
        ("trend_ms", "Array(Int64)"),
        ("trend_counts", "Array(UInt64)"),
        ("details", "String"),
    ],
    order: "group_key, store",
    version: Some("updated_ms"),
    daily: false,
    age: "updated_ms",
    skip_index: None,
    sharding: Some("sipHash64(store)"),
};

const TABLES: [&TableSchema; 3] = [&IDS, &DRIFT_GROUPS, &RECORDS];
const IDS_VIEW: &str = "ids_view";
/// The suffix of the name of a table that holds one shard's rows.
const LOCAL_SUFFIX: &str = "_local";

impl TableSchema {
    /// The `INSERT` statement. It names every column, so that a missing column fails as a bad statement,
    /// which is retried, and not as bad rows, which are dropped.
    pub fn insert(&self, database: &Database) -> String {
        let columns: Vec<_> = self.columns.iter().map(|&(name, _)| name).collect();
        format!("INSERT INTO {database}.{} ({}) FORMAT JSONEachRow", self.name, columns.join(", "))
    }
}

/// Whether errd should create the tables, which it does when some are missing on a single server. It never
/// creates them on a cluster.
///
/// `listing` has a line for each existing table, with its name and its engine separated by a tab.
pub fn needs_creating(listing: &str) -> bool {
    let found: Vec<_> = listing.lines().filter_map(|line| line.split_once('\t')).collect();
    let has = |wanted: &str| found.iter().any(|&(name, _)| name == wanted);
    let distributed = found.contains(&(RECORDS.name, "Distributed"));
    let clustered = distributed || has(&format!("{}{LOCAL_SUFFIX}", IDS.name));
    !clustered && !TABLES.iter().map(|table| table.name).chain([IDS_VIEW]).all(has)
}

#[derive(Clone, Copy, Debug)]
pub struct SchemaLayout<'a> {
    pub database: &'a Database,
    pub cluster: Option<&'a str>,
    /// `None` for a release that is too old for TTLs and skip indexes. The tables then have neither.
    pub retention: Option<Period>,
}

impl SchemaLayout<'_> {
    pub fn statements(&self) -> Vec<String> {
        let mut statements =
            vec![format!("CREATE DATABASE IF NOT EXISTS {}{}", self.database, self.on_cluster())];
        statements.extend(TABLES.map(|table| self.create_storage_table(table)));
        statements.push(self.create_ids_view());
        // These come last, so that no record can be inserted before the view exists to index it.
        if let Some(cluster) = self.cluster {
            statements.extend(TABLES.map(|table| self.create_distributed_table(table, cluster)));
        }
        statements
    }

    fn create_storage_table(&self, table: &TableSchema) -> String {
        let mut members: Vec<_> = table.columns.iter().map(|(name, kind)| format!("{name} {kind}")).collect();
        if self.retention.is_some()
            && let Some(index) = table.skip_index
        {
            members.push(format!("INDEX {index}"));
        }
        let name = self.stored_name(table);
        let members = members.join(",\n    ");
        let mut sql = format!("CREATE TABLE IF NOT EXISTS {name}{}\n(\n    {members}\n)", self.on_cluster());

        let age = format!("toDateTime(intDiv({}, 1000), 'UTC')", table.age);
        let clauses = [
            Some(format!("ENGINE = {}", self.engine(table))),
            table.daily.then(|| format!("PARTITION BY toDate({age})")),
            Some(format!("ORDER BY ({})", table.order)),
            self.retention.map(|retention| format!("TTL {age} + {}", interval(retention))),
            // A lookup reads whole granules, and the default of 8,192 rows is megabytes of envelopes.
            Some("SETTINGS index_granularity = 1024".into()),
        ];
        for clause in clauses.into_iter().flatten() {
            let _ = write!(sql, "\n{clause}");
        }
        if table.daily && self.retention.is_some() {
            sql.push_str(", ttl_only_drop_parts = 1");
        }
        sql
    }

    fn engine(&self, table: &TableSchema) -> String {
        match (self.cluster, table.version) {
            (None, version) => format!("ReplacingMergeTree({})", version.unwrap_or_default()),
            (Some(_), version) => {
                let path = format!("/clickhouse/tables/{{shard}}/{}/{}", self.database.name(), table.name);
                let version = version.map(|column| format!(", {column}")).unwrap_or_default();
                format!("ReplicatedReplacingMergeTree({}, '{{replica}}'{version})", literal(&path))
            }
        }
    }

    fn create_ids_view(&self) -> String {
        format!(
            "CREATE MATERIALIZED VIEW IF NOT EXISTS {}.{IDS_VIEW}{} TO {} AS\n\
             SELECT sipHash64(arrayJoin(arrayPushBack(lookup_ids, id))) AS id_hash, received_ms, store, sequence\n\
             FROM {}",
            self.database,
            self.on_cluster(),
            self.stored_name(&IDS),
            self.stored_name(&RECORDS),
        )
    }

    /// The statement has no `IF NOT EXISTS`, so that it fails if a single-server table has this name. Queries
    /// would otherwise read that one server's rows as if they were the whole fleet's.
    fn create_distributed_table(&self, table: &TableSchema, cluster: &str) -> String {
        let database = self.database;
        let name = table.name;
        let sharding = table.sharding.map(|key| format!(", {key}")).unwrap_or_default();
        format!(
            "CREATE TABLE {database}.{name}{} AS {}\nENGINE = Distributed({}, {}, '{name}{LOCAL_SUFFIX}'{sharding})",
            self.on_cluster(),
            self.stored_name(table),
            literal(cluster),
            literal(database.name()),
        )
    }

    /// The full name of the table that holds the rows, as opposed to a `Distributed` table.
    fn stored_name(&self, table: &TableSchema) -> String {
        format!("{}.{}{}", self.database, table.name, if self.cluster.is_some() { LOCAL_SUFFIX } else { "" })
    }

    fn on_cluster(&self) -> String {
        self.cluster.map(|cluster| format!(" ON CLUSTER {}", literal(cluster))).unwrap_or_default()
    }
}

fn interval(Period(duration): Period) -> String {
    const DAY: u64 = 86_400;
    match duration.as_secs() {
        seconds if seconds.is_multiple_of(DAY) => format!("INTERVAL {} DAY", seconds / DAY),
        seconds => format!("INTERVAL {seconds} SECOND"),
    }
}

pub fn check_retention(retention: Period) -> Result<Period, String> {
    if limits::RETENTION.contains(&retention.0) {
        return Ok(retention);
    }
    let shortest = Period(*limits::RETENTION.start());
    let longest = Period(*limits::RETENTION.end());
    Err(format!("`retention` is {retention}; choose between {shortest} and {longest}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn missing_tables_are_created_on_a_single_server_but_not_on_a_cluster() {
        let tables = "ids\tany\ndrift_groups\tany\nrecords\tany\n";
        assert!(needs_creating("") && needs_creating(tables));
        assert!(!needs_creating(&format!("{tables}ids_view\tMaterializedView\n")));
        assert!(!needs_creating("records\tDistributed\n"));
        assert!(!needs_creating("ids_local\tReplicatedReplacingMergeTree\n"), "a cluster half set up");
    }

    #[test]
    fn a_retention_that_would_expire_everything_is_refused() {
        for (typed, allowed) in [("0s", false), ("12h", true), ("3650d", true), ("36500d", false)] {
            assert_eq!(check_retention(typed.parse().unwrap()).is_ok(), allowed, "{typed}");
        }
    }
}
