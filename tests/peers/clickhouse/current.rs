//! A current ClickHouse, through chdb.

use serde_json::Value;
use tempfile::TempDir;

use super::server::{CLUSTER, sql};
use super::{REPLICATION, cluster_schema_without, parity, printed_schema, start_errd, wait_until_shipped};
use crate::support::peer::{Server, peer, wait_until_ready};
use crate::support::{Sandbox, free_address, line, log_ids, project_file};

struct Chdb {
    url: String,
    _process: Server,
    _dir: TempDir,
}

impl Chdb {
    fn start() -> Self {
        let address = free_address();
        let dir = tempfile::tempdir().unwrap();
        // The cluster's only shard has this server's own port, so ClickHouse treats it as local and makes no
        // connection to it.
        let port = address.port();
        let config = dir.path().join("config.xml");
        let shard = format!("<shard><replica><host>127.0.0.1</host><port>{port}</port></replica></shard>");
        let cluster = format!("<remote_servers><{CLUSTER}>{shard}</{CLUSTER}></remote_servers>");
        std::fs::write(&config, format!("<clickhouse><tcp_port>{port}</tcp_port>{cluster}</clickhouse>"))
            .unwrap();
        let session = format!("{}?config-file={}", dir.path().join("data").display(), config.display());

        let mut command = peer("python");
        command.arg(project_file("tests/peers/clickhouse/chdb_http.py"));
        let process = Server::start(command.arg(port.to_string()).arg(session));
        let url = format!("http://{address}");
        wait_until_ready(&url);
        Self { url, _process: process, _dir: dir }
    }
}

#[test]
fn a_current_server_answers_as_the_store_does_and_expires_old_rows() {
    let Chdb { url, .. } = &Chdb::start();
    parity::check(url);

    sql(url, "SYSTEM START MERGES");
    for (table, age) in [("records", "received_ms"), ("ids", "received_ms"), ("drift_groups", "updated_ms")] {
        for (store, days) in [(29, 29), (31, 31)] {
            let then = format!("toUnixTimestamp(now() - INTERVAL {days} DAY) * 1000");
            sql(url, &format!("INSERT INTO errd.{table} (store, {age}) SELECT {store}, {then}"));
        }
        sql(url, &format!("OPTIMIZE TABLE errd.{table} FINAL"));
        assert_eq!(sql(url, &format!("SELECT DISTINCT store FROM errd.{table} WHERE store < 100")), "29");
    }
}

#[test]
fn distributed_tables_on_a_current_server_answer_as_the_store_does() {
    let Chdb { url, .. } = &Chdb::start();
    for statement in cluster_schema_without(&[REPLICATION]) {
        sql(url, &statement);
    }
    parity::check(url);
}

#[test]
fn the_printed_schemas_are_valid_and_a_row_that_breaks_a_constraint_is_dropped() {
    let Chdb { url, .. } = &Chdb::start();
    // With no Keeper here, the cluster's replication can only be parsed.
    for statement in printed_schema(&["--cluster", "it's-main", "--retention", "36h"]) {
        sql(url, &format!("EXPLAIN AST {statement}"));
    }
    for statement in printed_schema(&["--retention", "36h"]) {
        sql(url, &statement);
    }
    sql(url, "ALTER TABLE errd.records ADD CONSTRAINT picky CHECK NOT has(lookup_ids, 'b')");

    let sandbox = Sandbox::new();
    let errd = start_errd(&sandbox, url, "pod-1");
    errd.post("/api/v1/envelopes", ["a", "b", "c"].map(line).concat());
    assert_eq!(wait_until_shipped(&errd)["dropped"], Value::from(1));
    assert_eq!(log_ids(&sandbox.records(&["--fleet"])), ["a", "c"]);
}
