//! One record and one idempotency key a commit.
//!
//! `ERRD_TEST_TRICKLE_COMMITS=1000000` with `--nocapture` runs the long form and prints each tenth of it.

use super::{bytes_on_disk, log_id, post_once, setting, verify};
use crate::support::{Daemon, Sandbox, http, line};

/// From here on, the table of keys has long been full and several segments have been sealed.
const LONG: u64 = 500_000;

fn resident_kib(daemon: &Daemon) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", daemon.child.id())).unwrap();
    status.split_once("VmRSS:").unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
}

#[test]
fn memory_and_the_catalog_level_off() {
    let commits = setting("ERRD_TEST_TRICKLE_COMMITS", 300);
    let sandbox = Sandbox::new();
    let (daemon, client) = (sandbox.run(&[]), http());
    let id = |number: u64| format!("id-{number}");
    // The peaks of memory and of the catalog in each tenth of the run, in KiB.
    let mut peaks = [[0; 2]; 10];
    for number in 0..commits {
        post_once(&client, &daemon.url, &id(number), &line(&id(number))).unwrap();
        if number % (commits / 1000).max(10) == 0 {
            let [memory, catalog] = &mut peaks[(number * 10 / commits) as usize];
            *memory = resident_kib(&daemon).max(*memory);
            *catalog = (bytes_on_disk(&sandbox, "catalog") / 1024).max(*catalog);
        }
    }
    daemon.stop();

    println!("memory and catalog, KiB: {peaks:?}\n{}", verify(&sandbox, 0));
    let peak = |tenths: &[[u64; 2]], of: usize| tenths.iter().map(|tenth| tenth[of]).max().unwrap();
    if commits >= LONG {
        assert!((0..2).all(|of| peak(&peaks[5..], of) <= peak(&peaks[..5], of) * 11 / 10), "{peaks:?}");
    } else {
        assert!(peak(&peaks, 1) < 4096, "{peaks:?}");
    }
    let mut stored = (0..commits).rev().map(id);
    let printed = sandbox.errd(&["query", "--format", "json", "--limit", "0"]).exits(0).stdout;
    assert!(printed.lines().map(|record| log_id(&serde_json::from_str(record).unwrap())).eq(&mut stored));
}
