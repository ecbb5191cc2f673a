//! The tables, for one server or for a cluster.

use std::fmt::Write;

use super::limits;
use super::sql::{Database, literal};
use crate::model::time::Period;

#[derive(Debug)]
pub struct TableSchema {
    pub name: &'static str,
    columns: &'static [(&'static str, &'static str)],
    /// Rows that agree on these are one row, which is what makes a resend harmless.
    order: &'static str,
    /// The column whose greatest value picks the row that stays.
    version: Option<&'static str>,
    /// Whether rows never change, and so can lie in daily partitions that expire whole.
    daily: bool,
    /// The instant, in milliseconds, from which retention counts.
    age: &'static str,
    skip_index: Option<&'static str>,
    /// It must send a resent row to the shard that has the first copy.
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
    // In runs, so that a small insert makes a part on one shard while a busy pod still uses them all.
    sharding: Some("sipHash64(store, intDiv(sequence, 1024))"),
};

/// From each id that finds a record to that record's key. [`IDS_VIEW`] fills it on the record's shard.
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
/// Ends the name of the table that holds one shard's rows.
const LOCAL: &str = "_local";

impl TableSchema {
    /// Names every column, so that a table that lacks one fails the statement and not the rows.
    pub fn insert(&self, database: &Database) -> String {
        let columns: Vec<_> = self.columns.iter().map(|&(name, _)| name).collect();
        format!("INSERT INTO {database}.{} ({}) FORMAT JSONEachRow", self.name, columns.join(", "))
    }
}

/// Whether a database is errd's to complete, given each table's name and engine. A cluster's never is.
pub fn needs_creating(listing: &str) -> bool {
    let found: Vec<_> = listing.lines().filter_map(|line| line.split_once('\t')).collect();
    let has = |wanted: &str| found.iter().any(|&(name, _)| name == wanted);
    let distributed = found.contains(&(RECORDS.name, "Distributed"));
    let clustered = distributed || has(&format!("{}{LOCAL}", IDS.name));
    !clustered && !TABLES.iter().map(|table| table.name).chain([IDS_VIEW]).all(has)
}

#[derive(Clone, Copy, Debug)]
pub struct SchemaLayout<'a> {
    pub database: &'a Database,
    pub cluster: Option<&'a str>,
    /// `None` for a server from before TTLs and skip indexes, which gets neither.
    pub retention: Option<Period>,
}

impl SchemaLayout<'_> {
    pub fn statements(&self) -> Vec<String> {
        let mut statements =
            vec![format!("CREATE DATABASE IF NOT EXISTS {}{}", self.database, self.on_cluster())];
        statements.extend(TABLES.map(|table| self.storage(table)));
        statements.push(self.ids_view());
        // Last, so that no record gets in before the view is there to index it.
        if let Some(cluster) = self.cluster {
            statements.extend(TABLES.map(|table| self.distributed(table, cluster)));
        }
        statements
    }

    fn storage(&self, table: &TableSchema) -> String {
        let mut members: Vec<_> = table.columns.iter().map(|(name, kind)| format!("{name} {kind}")).collect();
        members.extend(self.retention.and(table.skip_index).map(|index| format!("INDEX {index}")));
        let (name, members) = (self.stored_name(table), members.join(",\n    "));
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

    fn ids_view(&self) -> String {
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

    /// With no `IF NOT EXISTS`: a single server's table of that name would pass for the whole fleet.
    fn distributed(&self, table: &TableSchema, cluster: &str) -> String {
        let (database, name) = (self.database, table.name);
        let sharding = table.sharding.map(|key| format!(", {key}")).unwrap_or_default();
        format!(
            "CREATE TABLE {database}.{name}{} AS {}\nENGINE = Distributed({}, {}, '{name}{LOCAL}'{sharding})",
            self.on_cluster(),
            self.stored_name(table),
            literal(cluster),
            literal(database.name()),
        )
    }

    fn stored_name(&self, table: &TableSchema) -> String {
        format!("{}.{}{}", self.database, table.name, if self.cluster.is_some() { LOCAL } else { "" })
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
    let (least, most) = (Period(*limits::RETENTION.start()), Period(*limits::RETENTION.end()));
    let allowed = Some(retention).filter(|retention| limits::RETENTION.contains(&retention.0));
    allowed.ok_or_else(|| format!("`retention` is {retention}; choose between {least} and {most}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_single_server_is_completed_and_a_cluster_is_left_alone() {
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
