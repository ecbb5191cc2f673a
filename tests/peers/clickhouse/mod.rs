//! The fleet against Debian's ClickHouse, as one server and as two shards, and against a current one.

mod current;
mod loki;
mod parity;
pub mod server;

use std::ops::Range;

use regex::Regex;
use serde_json::{Value, json};

use crate::support::{Daemon, Outcome, Sandbox, envelope, line, log_ids, wait_for, wait_until};
use server::{CLUSTER, ClickHouse, PASSWORD, ZooKeeper};

fn start_errd(sandbox: &Sandbox, url: &str, instance: &str) -> Daemon {
    sandbox.write("errd.toml", format!("[fleet]\nclickhouse_url = '{url}'\nflush_interval = '50ms'\n"));
    sandbox.append("app.log", "");
    sandbox.run(&["--config", "errd.toml", "--instance", instance, "app.log"])
}

fn delivery(errd: &Daemon, name: &str) -> Value {
    let status = errd.get_json("/api/v1/status");
    let mut deliveries = status["deliveries"].as_array().unwrap().iter();
    deliveries.find(|delivery| delivery["name"] == name).cloned().unwrap_or_default()
}

/// Waits until every record that this errd has stored is delivered or dropped. Returns the delivery's status.
fn wait_until_shipped(errd: &Daemon) -> Value {
    let stored = errd.metric("errd_records_total", &[]).unwrap() as u64;
    wait_for("the records to be shipped", || {
        let status = delivery(errd, "fleet");
        (status["delivered"].as_u64()? + status["dropped"].as_u64()? >= stored).then_some(status)
    })
}

fn printed_schema(flags: &[&str]) -> Vec<String> {
    let printed = Sandbox::new().errd(&[&["fleet", "schema"], flags].concat()).exits(0).stdout;
    printed.split(';').map(str::trim).filter(|statement| !statement.is_empty()).map(String::from).collect()
}

/// The parts of the cluster's schema that need ZooKeeper.
const REPLICATION: &str = r" ON CLUSTER '\w+'|Replicated|'/clickhouse/[^']*', '\{replica\}'(, )?";
/// The parts that are newer than Debian's release.
const NEWER_THAN_DEBIAN: &str = r"\nTTL .*|,\s+INDEX .*|, ttl_only.*";

fn cluster_schema_without(parts: &[&str]) -> Vec<String> {
    let parts = Regex::new(&parts.join("|")).unwrap();
    printed_schema(&["--cluster", CLUSTER]).iter().map(|sql| parts.replace_all(sql, "").into()).collect()
}

#[test]
fn a_single_server_answers_as_the_store_does() {
    parity::check(&ClickHouse::single().url);
}

#[test]
fn two_replicated_shards_answer_as_the_store_does() {
    let zookeeper = ZooKeeper::start();
    let [first, second] = ClickHouse::shards(Some(&zookeeper));
    for statement in cluster_schema_without(&[NEWER_THAN_DEBIAN]) {
        first.sql(&statement);
    }
    parity::check(&second.url);
}

#[test]
fn every_record_is_found_once_after_a_shard_and_an_errd_are_killed_in_mid_stream() {
    const EACH: u32 = 6000;
    let mut shards = ClickHouse::shards::<2>(None);
    for statement in cluster_schema_without(&[NEWER_THAN_DEBIAN, REPLICATION]) {
        shards.iter().for_each(|shard| drop(shard.sql(&statement)));
    }
    let urls = [0, 1, 0].map(|shard| shards[shard].url.clone());
    let pods = [(); 3].map(|()| Sandbox::new());
    let start = |pod: usize| start_errd(&pods[pod], &urls[pod], &format!("pod-{pod}"));
    let id = |pod: usize, number: u32| format!("p{pod}-{number:05}");
    let write = |numbers: Range<u32>| {
        for (pod, sandbox) in pods.iter().enumerate() {
            sandbox
                .append("app.log", String::from_iter(numbers.clone().map(|number| line(&id(pod, number)))));
        }
    };
    let [first, second, third] = [0, 1, 2].map(start);

    write(0..EACH / 3);
    wait_until("shipping to begin", || shards[0].number("SELECT count() FROM errd.records") > 0);
    write(EACH / 3..2 * EACH / 3);
    shards[1].kill();
    third.kill();

    write(2 * EACH / 3..EACH);
    wait_until("ingest to go on", || second.metric("errd_records_total", &[]) == Some(EACH.into()));
    wait_until("the outage to show", || delivery(&second, "fleet")["error"].is_string());
    for command in
        [&["query"][..], &["query", "--log-id", "p0-00001"], &["query", "--count-by", "code"], &["drift"]]
    {
        let outcome = pods[0].errd(&[command, &["--fleet", "--config", "errd.toml"]].concat());
        assert_eq!(outcome.exits(2).warns("shard is down").stdout, "");
    }
    assert_eq!(first.get("/api/v1/records?scope=fleet").status(), 502);

    let third = start(2);
    shards[1].start();
    for errd in [first, second, third] {
        let log = errd.stop();
        assert!(!log.contains("gave up on"), "{log}");
    }
    // A shutdown that met its deadline on a busy machine leaves the rest to the next start.
    let _errds = [0, 1, 2].map(start);
    wait_until("every record", || {
        shards[0].number("SELECT uniqExact(id) FROM errd.records") >= (3 * EACH).into()
    });

    let records = pods[1].records(&["--fleet"]);
    assert_eq!(log_ids(&records), Vec::from_iter((0..3).flat_map(|pod| (0..EACH).map(move |n| id(pod, n)))));
    let counted =
        pods[1].errd(&["query", "--fleet", "--count-by", "verdict", "--format", "json"]).json_lines();
    assert_eq!(counted[0]["count"], 3 * EACH);
    assert_eq!(shards[0].number("SELECT count() FROM errd.ids FINAL"), u64::from(2 * 3 * EACH));
    let found = pods[0].records(&["--fleet", "--log-id", &id(2, EACH / 2)]);
    assert_eq!(Vec::from_iter(found.iter().map(|record| &record["instance"])), ["pod-2"]);
    assert!(shards.iter().all(|shard| shard.number("SELECT count() FROM errd.records_local") > 0));
}

#[test]
fn the_drift_of_pods_that_are_gone_is_summed_and_still_resolves() {
    let clickhouse = ClickHouse::single();
    let run_pod = |name: &str, subtypes: &[&str], resolve_after: &str| {
        let pod = Sandbox::new();
        pod.write(
            "app.log",
            String::from_iter(subtypes.iter().map(|it| format!("{}\n", envelope(it, name)))),
        );
        pod.write("password", PASSWORD);
        let config = format!(
            "shutdown_deadline = '60s'\n[drift]\nresolve_after = '{resolve_after}'\n[fleet]\nclickhouse_url = '{}'\n\
             user = 'shipper'\npassword_file = 'password'\ndatabase = 'errd-prod'",
            clickhouse.url,
        );
        pod.write("errd.toml", config);
        pod.errd(&["run", "--once", "--config", "errd.toml", "--instance", name, "app.log"]).exits(0);
        pod
    };
    run_pod("a", &["ad_hoc_shared", "ad_hoc_shared", "ad_hoc_brief"], "3s");
    let pod = run_pod("b", &["ad_hoc_shared"], "1h");

    let drift =
        |flags: &[&str]| pod.errd(&[&["drift", "--format", "json", "--config", "errd.toml"], flags].concat());
    let groups = wait_for("a group to resolve", || {
        Some(drift(&["--fleet"]).json_lines()).filter(|groups| groups[1]["state"] == "resolved")
    });
    let summary = |group: &Value| json!([group["value"], group["count"], group["state"], group["instances"]]);
    assert_eq!(summary(&groups[0]), json!(["ad_hoc_shared", 3, "firing", ["a", "b"]]));
    assert_eq!(summary(&groups[1]), json!(["ad_hoc_brief", 1, "resolved", ["a"]]));
    assert_eq!(groups[0]["key"], drift(&[]).json_lines()[0]["key"]);
}

#[test]
fn a_row_that_a_column_cannot_hold_is_dropped_and_missing_tables_are_created_again() {
    let clickhouse = ClickHouse::single();
    let sandbox = Sandbox::new();
    let errd = start_errd(&sandbox, &clickhouse.url, "pod-1");
    errd.post("/api/v1/envelopes", line("first"));
    wait_until_shipped(&errd);

    clickhouse.sql("DROP DATABASE errd");
    errd.post("/api/v1/envelopes", line("second"));
    wait_until_shipped(&errd);

    clickhouse.sql("ALTER TABLE errd.records MODIFY COLUMN verdict FixedString(5)");
    errd.post("/api/v1/envelopes", [line("a"), line("b").replace("\"api\"", "\"none\""), line("c")].concat());
    assert_eq!(wait_until_shipped(&errd)["dropped"], 1);
    assert_eq!(log_ids(&sandbox.records(&["--fleet"])), ["a", "c", "second"]);
}

#[test]
fn a_lookup_by_id_reads_a_few_granules_and_not_the_table() {
    const ROWS: u64 = 200_000;
    let clickhouse = ClickHouse::single();
    let sandbox = Sandbox::new();
    let errd = start_errd(&sandbox, &format!("{}/?log_queries=1", clickhouse.url), "pod-1");
    errd.post("/api/v1/envelopes", line("needle"));
    wait_until_shipped(&errd);
    let own_id = clickhouse.sql("SELECT id FROM errd.records");
    clickhouse.sql(&format!(
        "INSERT INTO errd.records (received_ms, sequence, id, lookup_ids) \
         SELECT (toUInt32(now()) - 1000) * 1000 + number * 10, number, toString(number), [hex(number)] FROM numbers({ROWS})"
    ));

    for id in ["needle", &own_id] {
        assert_eq!(log_ids(&sandbox.records(&["--fleet", "--log-id", id])), ["needle"]);
    }
    let lookups = "FROM system.query_log WHERE type = 2 AND query LIKE 'SELECT % FROM errd.%'";
    wait_until("the query log", || {
        clickhouse.sql("SYSTEM FLUSH LOGS");
        clickhouse.number(&format!("SELECT count() {lookups}")) >= 4
    });
    assert!(clickhouse.number(&format!("SELECT max(read_rows) {lookups}")) < ROWS / 20);
}

#[test]
fn a_count_of_more_values_than_the_limit_keeps_its_total() {
    let clickhouse = ClickHouse::single();
    let sandbox = Sandbox::new();
    let errd = start_errd(&sandbox, &clickhouse.url, "pod-1");
    errd.post("/api/v1/envelopes", line("a"));
    wait_until_shipped(&errd);
    clickhouse
        .sql("INSERT INTO errd.records (sequence, code) SELECT number, toString(number) FROM numbers(12000)");

    let answer = errd.get_json("/api/v1/counts?scope=fleet&by=code");
    let counts = answer["counts"].as_array().unwrap();
    assert_eq!(counts[0], json!({"value": "_other", "count": 2001}));
    assert_eq!(counts.iter().map(|row| row["count"].as_u64().unwrap()).sum::<u64>(), 12_001);
}

#[test]
fn a_read_only_user_can_query_unless_its_profile_allows_partial_answers() {
    let clickhouse = ClickHouse::single();
    let sandbox = Sandbox::new();
    let errd = start_errd(&sandbox, &clickhouse.url, "pod-1");
    errd.post("/api/v1/envelopes", line("a"));
    wait_until_shipped(&errd);

    let url = |user: &str| clickhouse.url.replace("//", &format!("//{user}@"));
    let query =
        |user| Outcome::of(sandbox.command(&["query", "--fleet"]).env("ERRD_CLICKHOUSE_URL", url(user)));
    query("reader").exits(0).prints("not_found");
    let refused = query("careless").exits(2).warns("skip_unavailable_shards = 1").warns("readonly = 2");
    assert!(!refused.stderr.contains("password"));

    let pod = Sandbox::new();
    let shipper = start_errd(&pod, &url("reader"), "pod-2");
    shipper.post("/api/v1/envelopes", line("b"));
    shipper.wait_for_log("ship with `readonly = 0`");
}

#[test]
fn a_groups_new_state_replaces_a_row_that_was_sent_while_the_clock_was_ahead() {
    let clickhouse = ClickHouse::single();
    let pod = Sandbox::new();
    pod.write(
        "errd.toml",
        format!("shutdown_deadline = '60s'\n[fleet]\nclickhouse_url = '{}'", clickhouse.url),
    );
    pod.write("drift.log", envelope("ad_hoc_x", "1").to_string());
    let run = |offset| {
        let log = std::fs::File::open(pod.path("drift.log")).unwrap();
        let mut errd = pod.command_with_clock(offset, &["run", "--once", "--config", "errd.toml", "-"]);
        Outcome::of(errd.stdin(log)).exits(0)
    };
    run("+5d");
    run("+0").warns("the clock has jumped back");

    let drift = |flags: &[&str]| {
        let args = [&["drift", "--format", "json", "--config", "errd.toml"], flags].concat();
        let group = pod.errd(&args).json_lines().remove(0);
        json!([group["count"], group["last_seen"]])
    };
    assert_eq!(drift(&["--fleet"]), drift(&[]));
    assert_eq!(drift(&[])[0], 2);
}
