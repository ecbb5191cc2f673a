//! Ships records from a real errd to a real ClickHouse, then times questions to the fleet.
//!
//! `cargo bench --bench fleet`. `ROWS` sets the size (ten million), `ERRD` another binary, and
//! `CLICKHOUSE_URL` an empty server to use instead of starting `clickhouse-server`.

#[path = "../../tests/support/mod.rs"]
mod support;

// The peer tests use the rest of it.
#[allow(dead_code)]
#[path = "../../tests/peers/clickhouse/server.rs"]
mod server;

use std::fs::File;
use std::io::{BufWriter, Write};
use std::process::Command;
use std::time::{Duration, Instant};

use server::{ClickHouse, sql};
use support::{Outcome, Sandbox, envelope};

const SUBTYPES: [&str; 4] = ["not_found", "rate_limit", "conflict", "server_error"];

fn main() {
    let rows = std::env::var("ROWS").map_or(10_000_000, |rows| rows.parse().expect("ROWS is a number"));
    let given = std::env::var("CLICKHOUSE_URL").ok();
    let started = given.is_none().then(ClickHouse::single);
    let url = given.or(started.as_ref().map(|server| server.url.clone())).unwrap();
    let bench = Bench { sandbox: Sandbox::new(), url, rows };

    println!("ClickHouse {}, {rows} records", sql(&bench.url, "SELECT version()"));
    bench.store();
    bench.ship();
    let id = |round: u64| request_id(round * 7919 % rows);
    bench.time("lookup by request id", 101, |round| vec!["--log-id".into(), id(round)]);
    bench.time("newest 20", 5, |_| Vec::new());
    bench.time("count by subtype", 5, |_| vec!["--count-by".into(), "subtype".into()]);
}

/// Scattered like real ids, so that they compress no better.
fn request_id(number: u64) -> String {
    format!("20261220{:024X}", xxhash_rust::xxh3::xxh3_128(&number.to_le_bytes()) >> 32)
}

struct Bench {
    sandbox: Sandbox,
    url: String,
    rows: u64,
}

impl Bench {
    fn errd(&self, args: &[&str]) -> Command {
        let binary = std::env::var("ERRD").unwrap_or_else(|_| support::sandbox::ERRD.into());
        let mut command = self.sandbox.program(std::path::absolute(binary).unwrap().to_str().unwrap());
        command.args(args).args(["--config", "errd.toml"]);
        command
    }

    /// Fills the store first, so that shipping is timed alone.
    fn store(&self) {
        let mut log = BufWriter::new(File::create(self.sandbox.path("app.log")).unwrap());
        for (number, subtype) in (0..self.rows).zip(SUBTYPES.iter().cycle()) {
            let mut error = envelope(subtype, &request_id(number));
            let document = number * 31 % 100_003;
            let tries = number % 5 + 1;
            error["error"]["message"] =
                format!("reading document {document} for the nightly sync failed after {tries} tries").into();
            error["error"]["hint"] =
                "check that the document exists and that the app may read it, then retry".into();
            writeln!(log, "{error}").unwrap();
        }
        log.flush().unwrap();
        self.sandbox.write("errd.toml", "shutdown_deadline = '1d'\n[retention]\nmax_size = '100GiB'\n");
        Outcome::of(&mut self.errd(&["run", "--once", "app.log"])).exits(0);
        self.sandbox.write("app.log", "");
    }

    fn ship(&self) {
        self.sandbox.append("errd.toml", format!("[fleet]\nclickhouse_url = '{}'\n", self.url));
        let start = Instant::now();
        Outcome::of(&mut self.errd(&["run", "--once", "app.log"])).exits(0);
        let seconds = start.elapsed().as_secs_f64();
        assert_eq!(sql(&self.url, "SELECT count() FROM errd.records"), self.rows.to_string());
        println!("shipping: {:.0} records/s ({seconds:.1} s)", self.rows as f64 / seconds);

        let size = "SELECT sum(bytes_on_disk) FROM system.parts WHERE active AND database = 'errd'";
        let bytes: u64 = sql(&self.url, size).parse().unwrap();
        println!("on ClickHouse's disk: {} bytes a record", bytes / self.rows);
    }

    /// From the start of `errd query --fleet` to its exit.
    fn time(&self, what: &str, rounds: u64, flags: impl Fn(u64) -> Vec<String>) {
        let once = |round| {
            let start = Instant::now();
            Outcome::of(self.errd(&["query", "--fleet"]).args(flags(round))).exits(0);
            start.elapsed()
        };
        let mut times: Vec<Duration> = (0..rounds).map(once).collect();
        times.sort();
        println!(
            "{what}: median {:.1?}, worst of {rounds} {:.1?}",
            times[times.len() / 2],
            times[times.len() - 1]
        );
    }
}
