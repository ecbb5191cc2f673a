//! Shipping to a mock of ClickHouse. The SQL itself is tested against real servers in
//! `tests/peers/clickhouse`.

use std::io::Read;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use serde_json::Value;

use crate::support::mock::{Mock, Request, reply};
use crate::support::tls::TlsFront;
use crate::support::{Daemon, Sandbox, envelope, line, wait_for, wait_until};

const RECORDS: &[&str] = &["destination=\"fleet\""];
const SHARD_DOWN: &str = "Code: 279. DB::NetException: All connection tries failed.";

/// A mock of a ClickHouse with no tables. `script` chooses the response to each insert of records, or returns
/// `None` to never respond. The rows of an insert that gets an empty 200 are kept.
struct ClickHouse {
    mock: Mock,
    rows: Arc<Mutex<Vec<Value>>>,
}

impl ClickHouse {
    fn healthy() -> Self {
        Self::start(|_| Some((200, "")))
    }

    fn start(script: impl Fn(&[Value]) -> Option<(u16, &'static str)> + Send + Sync + 'static) -> Self {
        let rows = Arc::new(Mutex::new(Vec::new()));
        let kept = rows.clone();
        let mock = Mock::start(move |_, request| match request.text().as_str() {
            _ if request.uri.query().unwrap().contains("INSERT+INTO+errd.records") => {
                let rows =
                    Vec::from_iter(unzip(request).lines().map(|row| serde_json::from_str(row).unwrap()));
                let (status, text) = script(&rows)?;
                if (status, text) == (200, "") {
                    kept.lock().unwrap().extend(rows);
                }
                reply(status, text)
            }
            text if text.starts_with("SELECT version()") => reply(200, "25.8.1\n"),
            _ => reply(200, ""),
        });
        Self { mock, rows }
    }

    fn log_ids(&self) -> Vec<String> {
        self.rows.lock().unwrap().iter().map(|row| row["lookup_ids"][0].as_str().unwrap().into()).collect()
    }
}

fn unzip(request: &Request) -> String {
    assert_eq!(request.headers["content-encoding"], "gzip");
    let mut text = String::new();
    flate2::read::GzDecoder::new(&request.body[..]).read_to_string(&mut text).unwrap();
    text
}

/// A sandbox with a config: `top_level` goes before the `[fleet]` table, and `in_fleet` inside it.
fn configured(url: &str, top_level: &str, in_fleet: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("errd.toml", format!("{top_level}\n[fleet]\nclickhouse_url = '{url}'\n{in_fleet}"));
    sandbox.write("app.log", "");
    sandbox
}

fn start(sandbox: &Sandbox) -> Daemon {
    sandbox.run(&["--config", "errd.toml", "--instance", "pod-1", "app.log"])
}

#[track_caller]
fn wait_for_metric(errd: &Daemon, name: &str, value: u32) {
    wait_until(&format!("{name} to be {value}"), || errd.metric(name, RECORDS) == Some(value.into()));
}

#[test]
fn redacted_records_ship_once_across_runs_and_shutdown_does_not_wait_for_the_interval() {
    let clickhouse = ClickHouse::healthy();
    let in_fleet = "flush_interval = '1h'\nuser = 'shipper'\npassword_file = 'password'\nretention = '7d'";
    let sandbox = configured(&clickhouse.mock.url, "shutdown_deadline = '60s'", in_fleet);
    sandbox.write("password", "open sesame\n");
    let mut leaky = envelope("not_found", "a");
    leaky["error"]["message"] = "sent Authorization: Bearer marker0123456789abcdef".into();

    for text in [format!("{leaky}\n"), line("b"), String::new()] {
        sandbox.append("app.log", text);
        start(&sandbox).stop();
    }

    assert_eq!(clickhouse.log_ids(), ["a", "b"]);
    assert_eq!(clickhouse.rows.lock().unwrap()[0]["instance"], "pod-1");
    let requests = clickhouse.mock.requests();
    assert!(requests.iter().all(|it| it.headers["authorization"] == "Basic c2hpcHBlcjpvcGVuIHNlc2FtZQ=="));
    assert!(
        requests
            .iter()
            .any(|it| it.text().contains("errd.records\n") && it.text().contains("INTERVAL 7 DAY"))
    );
    let inserts = Vec::from_iter(requests.iter().filter(|it| it.uri.query().unwrap().contains("INSERT")));
    assert!(inserts.iter().all(|it| it.uri.query().unwrap().contains("insert_distributed_sync=1")));
    assert!(inserts.iter().all(|insert| !unzip(insert).contains("marker0")));
}

#[test]
fn records_are_batched_between_inserts() {
    let clickhouse = ClickHouse::healthy();
    let sandbox = configured(&clickhouse.mock.url, "", "flush_interval = '1h'");
    let errd = start(&sandbox);
    errd.post("/api/v1/envelopes", line("first"));
    wait_for_metric(&errd, "errd_deliveries_total", 1);
    let before = clickhouse.mock.requests().len();

    for count in 1..=3 {
        errd.post("/api/v1/envelopes", line("later"));
        wait_for_metric(&errd, "errd_delivery_pending", count);
    }
    errd.stop();
    assert_eq!((clickhouse.mock.requests().len() - before, clickhouse.log_ids().len()), (1, 4));
}

#[test]
fn a_clusters_tables_are_left_alone() {
    let mock = Mock::start(|number, _| match number {
        0 => reply(200, "records\tDistributed\n"),
        _ => reply(200, ""),
    });
    let sandbox = configured(&mock.url, "", "");
    sandbox.append("app.log", line("a"));
    start(&sandbox).stop();
    assert_eq!(mock.requests().len(), 2);
    assert!(mock.requests()[1].uri.query().unwrap().contains("INSERT"));
}

#[test]
fn no_kind_of_outage_loses_a_record() {
    for outage in [
        (500, SHARD_DOWN),
        (200, "Code: 210, e.displayText() = DB::NetException: Connection refused"),
        (403, "Code: 516. DB::Exception: Authentication failed"),
        (404, "Code: 60. DB::Exception: Table errd.records does not exist"),
        (400, "Code: 9999. DB::Exception: from a later release"),
        (200, "<html>Please sign in</html>"),
        (500, "Code: 27. DB::Exception: a proxy has mangled even the empty probe"),
    ] {
        let tries = AtomicUsize::new(0);
        let failures = if outage.1.contains("probe") { 2 } else { 1 };
        let clickhouse = ClickHouse::start(move |_| {
            Some(if tries.fetch_add(1, SeqCst) < failures { outage } else { (200, "") })
        });
        let sandbox = configured(&clickhouse.mock.url, "shutdown_deadline = '60s'", "");
        sandbox.append("app.log", line("a"));
        let log = start(&sandbox).stop();
        assert_eq!(clickhouse.log_ids(), ["a"], "{outage:?}");
        assert!(log.contains(outage.1), "{log}");
    }
}

#[test]
fn a_row_that_is_never_accepted_is_dropped_counted_and_named() {
    let clickhouse = ClickHouse::start(|rows| match rows.iter().any(|row| row["lookup_ids"][0] == "c") {
        true => Some((500, "Code: 117, e.displayText() = DB::Exception: Incorrect data")),
        false => Some((200, "")),
    });
    let sandbox = configured(&clickhouse.mock.url, "", "");
    let errd = start(&sandbox);
    errd.post("/api/v1/envelopes", ["a", "b", "c", "d", "e"].map(line).concat());

    wait_for_metric(&errd, "errd_deliveries_total", 4);
    assert_eq!(clickhouse.log_ids(), ["a", "b", "d", "e"]);
    assert_eq!(errd.metric("errd_delivery_dropped_total", RECORDS), Some(1.0));
    let kept = &sandbox.records(&["--log-id", "c"])[0];
    errd.wait_for_log(&format!("gave up on record {}", kept["id"].as_str().unwrap()));
}

#[test]
fn a_server_that_never_answers_blocks_neither_ingest_nor_shutdown() {
    let is_up = Arc::new(AtomicBool::new(false));
    let server_is_up = is_up.clone();
    let clickhouse = ClickHouse::start(move |_| server_is_up.load(SeqCst).then_some((200, "")));
    let sandbox = configured(&clickhouse.mock.url, "shutdown_deadline = '1s'", "flush_interval = '10ms'");
    let errd = start(&sandbox);
    errd.post("/api/v1/envelopes", line("a"));
    wait_until("an insert", || {
        clickhouse.mock.requests().iter().any(|it| it.uri.to_string().contains("INSERT"))
    });
    assert_eq!(errd.post("/api/v1/envelopes", line("b")).status(), 200);
    wait_for_metric(&errd, "errd_delivery_pending", 2);
    errd.stop();

    is_up.store(true, SeqCst);
    wait_for_metric(&start(&sandbox), "errd_deliveries_total", 2);
    assert_eq!(clickhouse.log_ids(), ["a", "b"]);
}

#[test]
fn records_that_retention_deletes_unsent_are_counted_and_logged() {
    let is_up = Arc::new(AtomicBool::new(false));
    let server_is_up = is_up.clone();
    let clickhouse = ClickHouse::start(move |_| {
        Some(if server_is_up.load(SeqCst) { (200, "") } else { (500, SHARD_DOWN) })
    });
    let sandbox = configured(&clickhouse.mock.url, "[retention]\nmax_age = '2s'", "flush_interval = '10ms'");
    let errd = start(&sandbox);
    errd.post("/api/v1/envelopes", ["a", "b", "c"].map(line).concat());
    wait_for_metric(&errd, "errd_delivery_dropped_total", 3);
    errd.wait_for_log("removed 3 records before errd could send them");

    is_up.store(true, SeqCst);
    errd.post("/api/v1/envelopes", line("d"));
    errd.stop();
    assert_eq!(clickhouse.log_ids(), ["d"]);
}

#[test]
fn a_response_that_a_failure_truncated_is_an_error() {
    let first_row = "{\n\"data\":\n[\n[\"Code: 60\", \"7\"]";
    for (body, message) in [
        (format!("{first_row},\n{SHARD_DOWN}\n"), "shard is down"),
        (
            format!("{first_row}\r\n__exception__\r\ntag\r\n{SHARD_DOWN}\n57 tag\r\n__exception__\r\n"),
            "shard is down",
        ),
        (format!("{first_row}\n],\n\"exception\": \"{SHARD_DOWN}\"\n}}"), "shard is down"),
        (format!("{first_row},\n"), "cut short"),
        (String::new(), "cut short"),
    ] {
        let mock = Mock::start(move |_, _| reply(200, &body));
        let sandbox = configured(&mock.url, "", "");
        let outcome = sandbox.errd(&["query", "--fleet", "--config", "errd.toml", "--count-by", "code"]);
        assert_eq!(outcome.exits(2).warns(message).stdout, "");
        assert!(mock.requests()[0].uri.query().unwrap().contains("skip_unavailable_shards=0"));
    }
}

#[test]
fn a_password_shows_nowhere_even_when_the_server_repeats_it() {
    let mock = Mock::start(|_, _| reply(403, "Code: 516. DB::Exception: wrong password marker"));
    for url in [mock.url.replace("//", "//shipper:marker@"), format!("{}/?password=marker", mock.url)] {
        let sandbox = configured(&url, "", "");
        sandbox.append("app.log", line("a"));
        let errd = start(&sandbox);
        errd.wait_for_log("denies access");
        let routes = ["/api/v1/status", "/metrics", "/api/v1/records?scope=fleet"];
        let printed = sandbox.errd(&["config", "print", "--config", "errd.toml"]).exits(0).stdout;
        let shown = routes.map(|route| errd.get(route).text().unwrap()).concat() + &errd.log() + &printed;
        assert!(!shown.contains("marker"), "{shown}");
    }
}

#[test]
fn tls_trusts_the_ca_file_and_no_other() {
    let clickhouse = ClickHouse::healthy();
    let sandbox = Sandbox::new();
    let other_ca = Sandbox::new();
    let front = TlsFront::start(&clickhouse.mock, &sandbox, false);
    drop(TlsFront::start(&clickhouse.mock, &other_ca, false));
    sandbox.write("app.log", line("a"));
    let trust = |owner: &Sandbox| {
        let ca_file = owner.path("ca.pem");
        sandbox
            .write("errd.toml", format!("[fleet]\nclickhouse_url = '{}'\nca_file = {ca_file:?}", front.url));
        start(&sandbox)
    };

    trust(&other_ca).wait_for_log("certificate");
    assert!(clickhouse.mock.requests().is_empty());
    let _errd = trust(&sandbox);
    assert_eq!(wait_for("a row", || clickhouse.log_ids().pop()), "a");
}

#[test]
fn every_invalid_setting_is_reported_at_once() {
    let in_fleet = "database = 'a.b'\npassword_env = 'UNSET'\nretention = '1s'";
    let outcome =
        configured("clickhouse:8123", "", in_fleet).errd(&["config", "check", "--config", "errd.toml"]);
    outcome.exits(2).warns("`clickhouse_url`").warns("`database`").warns("UNSET").warns("`retention`");
}

#[test]
fn the_clusters_schema_is_sharded_replicated_and_expires() {
    let sandbox = configured("http://127.0.0.1:1", "", "database = 'errors'\nretention = '7d'");
    let schema =
        |flags: &[&str]| sandbox.errd(&[&["fleet", "schema", "--config", "errd.toml"], flags].concat());
    schema(&["--cluster", "main", "--retention", "90d"])
        .exits(0)
        .prints("errors.records_local ON CLUSTER 'main'")
        .prints("ReplicatedReplacingMergeTree('/clickhouse/tables/{shard}/errors/records', '{replica}')")
        .prints("Distributed('main', 'errors', 'records_local', ")
        .prints("INTERVAL 90 DAY");
    assert!(!schema(&[]).prints("INTERVAL 7 DAY").stdout.contains("CLUSTER"));
    schema(&["--retention", "0s"]).exits(2).warns("choose between");
}

#[test]
fn a_repair_that_skips_sequence_numbers_drops_nothing() {
    let clickhouse = ClickHouse::healthy();
    let sandbox = configured(&clickhouse.mock.url, "", "flush_interval = '10ms'");
    sandbox.append("app.log", line("a"));
    start(&sandbox).stop();
    std::fs::remove_dir_all(sandbox.data_dir().join("catalog")).unwrap();
    sandbox.append(".local/state/errd/segments/0000000001.open", "half a commit");

    let errd = start(&sandbox);
    errd.post("/api/v1/envelopes", line("b"));
    wait_for_metric(&errd, "errd_deliveries_total", 1);
    wait_for_metric(&errd, "errd_delivery_pending", 0);
    assert!(sandbox.records(&[])[0]["id"].as_str().unwrap().ends_with("-100002"));
    assert_eq!(errd.metric("errd_delivery_dropped_total", RECORDS), Some(0.0));
    assert_eq!(clickhouse.log_ids(), ["a", "b"]);
}

#[test]
fn a_row_has_the_ids_and_the_context_of_the_enclosing_log_record() {
    let clickhouse = ClickHouse::healthy();
    let sandbox = configured(&clickhouse.mock.url, "tags = 'tenant'\nlines_before = 1", "");
    let record =
        serde_json::json!({"err": envelope("not_found", "a"), "req_id": "b", "version": "2", "tenant": "t"});
    sandbox.write("app.log", format!("starting\n{record}\n"));
    start(&sandbox).stop();

    let row = &clickhouse.rows.lock().unwrap()[0];
    assert_eq!(row["lookup_ids"], serde_json::json!(["a", "b"]));
    let context = r#""context":{"line":2,"version":"2","tenant":"t","before":["starting"]}"#;
    assert!(row["details"].as_str().unwrap().contains(context), "{row}");
}

#[test]
fn a_suggested_command_keeps_the_config_that_names_the_fleet() {
    let mock = Mock::start(|_, _| reply(200, "{\n\"data\":\n[\n\n]\n}"));
    let sandbox = configured(&mock.url, "", "");
    let miss = sandbox.errd(&["query", "--config", "errd.toml", "--fleet", "req_missing"]).exits(1);
    let (_, suggested) = miss.stderr.split_once(": errd ").unwrap();
    let config = sandbox.path("errd.toml");
    assert_eq!(
        suggested.trim_end(),
        format!("query --fleet --grep req_missing --config {}", config.display())
    );

    let before = mock.requests().len();
    sandbox.errd(&Vec::from_iter(suggested.split_whitespace())).exits(1).warns("No record matches");
    assert!(mock.requests().len() > before);
}
