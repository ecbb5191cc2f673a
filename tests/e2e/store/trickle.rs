//! Many small commits, each of one record and one idempotency key.
//!
//! `ERRD_TEST_TRICKLE_COMMITS=1000000` runs the long form. `benches/files/run.py levelling` measures memory
//! under the same load.

use super::{bytes_on_disk, log_id, post_once, setting, verify};
use crate::support::{Sandbox, http, line};

/// With this many commits, the table of idempotency keys fills and several segments are sealed in the first
/// half of the run, so the second half should need no larger a catalog.
const LONG_RUN: u64 = 500_000;

#[test]
fn small_commits_are_all_stored_and_the_catalog_stays_small() {
    let commits = setting("ERRD_TEST_TRICKLE_COMMITS", 300);
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    let client = http();
    let id = |number: u64| format!("id-{number}");
    let sample_interval = (commits / 1000).max(10);
    // The catalog's largest size in each half of the run.
    let mut peak_kib = [0; 2];
    for number in 0..commits {
        post_once(&client, &daemon.url, &id(number), &line(&id(number))).unwrap();
        if number % sample_interval == 0 {
            let half = (number * 2 / commits) as usize;
            let kib = bytes_on_disk(&sandbox, "catalog") / 1024;
            peak_kib[half] = peak_kib[half].max(kib);
        }
    }
    daemon.stop();
    verify(&sandbox, 0);

    let [first_half, second_half] = peak_kib;
    if commits >= LONG_RUN {
        assert!(second_half <= first_half * 11 / 10, "{peak_kib:?}");
    } else {
        assert!(first_half.max(second_half) < 4096, "{peak_kib:?}");
    }
    let printed = sandbox.errd(&["query", "--format", "json", "--limit", "0"]).exits(0).stdout;
    let stored = printed.lines().map(|record| log_id(&serde_json::from_str(record).unwrap()));
    let newest_first = (0..commits).rev().map(id);
    assert!(stored.eq(newest_first));
}
