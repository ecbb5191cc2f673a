//! `kill -9` at random moments, while files, HTTP, sealing and retention are all at work.
//!
//! `ERRD_TEST_KILL_ROUNDS=200` runs the long form, and `ERRD_TEST_KILL_SEED` other moments.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use rustix::process::Signal;

use super::{bulky_line, log_id, post_once, sequence, setting, verify, with_retention};
use crate::support::{Daemon, Sandbox, http};

/// A round adds far less than retention keeps, so every record is seen before it is retired.
const RETENTION: &str = r#"max_size = "1MiB""#;
const LINES_A_ROUND: usize = 100;
const POSTS_A_ROUND: usize = 50;
const FILES: [&str; 2] = ["a.log", "b.log"];

#[derive(Default)]
struct Ledger {
    /// Every id that was written to a file or posted.
    sent: BTreeSet<String>,
    /// The sequence number that each answer gave.
    acknowledged: BTreeMap<String, u64>,
    /// The request that was not answered, or else the last that was. It is sent again either way.
    last_post: Option<(String, String)>,
    /// Every record that was ever found in the store.
    seen: BTreeMap<u64, String>,
    oldest: u64,
}

impl Ledger {
    /// Holds what is in the store against all that is known.
    fn audit(&mut self, sandbox: &Sandbox) {
        let records = sandbox.records(&[]);
        let stored: BTreeMap<_, _> =
            records.iter().map(|record| (sequence(record), log_id(record))).collect();
        assert_eq!(stored.len(), records.len(), "a record id came twice");
        self.oldest = stored.keys().next().copied().unwrap_or(1);
        for (sequence, id) in self.seen.range(self.oldest..) {
            assert_eq!(stored.get(sequence), Some(id), "record {sequence} was lost or changed");
        }
        self.seen.extend(stored);
        assert!(self.seen.keys().copied().eq(1..=self.seen.len() as u64), "the sequence has a hole");
        for (id, sequence) in &self.acknowledged {
            assert_eq!(self.seen.get(sequence), Some(id), "an acknowledged record is not there");
        }
        let ids: BTreeSet<_> = self.seen.values().collect();
        assert_eq!(ids.len(), self.seen.len(), "an envelope was stored twice");
    }

    fn repeat_last_post(&mut self, client: &reqwest::blocking::Client, url: &str) -> bool {
        let Some((id, body)) = &self.last_post else { return true };
        let Some(record) = post_once(client, url, id, body) else { return false };
        let first = *self.acknowledged.entry(id.clone()).or_insert(sequence(&record));
        assert_eq!(sequence(&record), first, "a repeated request got another record");
        true
    }

    fn post_until_killed(&mut self, url: &str, round: u64) {
        let client = http();
        for number in 0..POSTS_A_ROUND {
            if !self.repeat_last_post(&client, url) {
                return;
            }
            let id = format!("post-{round}-{number}");
            self.last_post = Some((id.clone(), bulky_line(&id, 300)));
            self.sent.insert(id);
        }
    }
}

/// Appends in two pieces, so that a kill may find half an envelope. Returns the ids.
fn append_lines(sandbox: &Sandbox, round: u64, is_killed: &AtomicBool) -> Vec<String> {
    let numbers = (0..LINES_A_ROUND).take_while(|_| !is_killed.load(Ordering::Relaxed));
    let append = |number| {
        let id = format!("line-{round}-{number}");
        let line = bulky_line(&id, 300);
        for piece in [&line[..90], &line[90..]] {
            sandbox.append(FILES[number % 2], piece);
            thread::sleep(Duration::from_millis(1));
        }
        id
    };
    numbers.map(append).collect()
}

#[test]
fn nothing_acknowledged_is_lost_and_nothing_is_repeated() {
    let sandbox = Sandbox::new();
    let flags = [&with_retention(&sandbox, RETENTION)[..], &FILES].concat();
    let once = [&["run", "--once"], &flags[..]].concat();
    let mut random = Rng::with_seed(setting("ERRD_TEST_KILL_SEED", 1));
    let mut ledger = Ledger::default();

    // Fill the store until retention is at work.
    FILES.iter().for_each(|name| sandbox.write(name, ""));
    while ledger.oldest <= 1 {
        for id in (ledger.sent.len()..).take(20).map(|number| format!("early-{number}")).collect::<Vec<_>>() {
            sandbox.append(FILES[0], bulky_line(&id, 16_000));
            ledger.sent.insert(id);
        }
        sandbox.errd(&once).exits(0);
        ledger.audit(&sandbox);
    }

    for round in 0..setting("ERRD_TEST_KILL_ROUNDS", 6) {
        let delay = Duration::from_micros(random.u64(..300_000));
        if round % 4 == 3 {
            let starting = Daemon::spawn(sandbox.command(&["run"]).args(&flags));
            thread::sleep(delay / 3);
            starting.kill();
        }
        let (daemon, is_killed) = (sandbox.run(&flags), AtomicBool::new(false));
        let lines = thread::scope(|scope| {
            let appending = scope.spawn(|| append_lines(&sandbox, round, &is_killed));
            scope.spawn(|| ledger.post_until_killed(&daemon.url, round));
            thread::sleep(delay);
            daemon.signal(Signal::KILL);
            is_killed.store(true, Ordering::Relaxed);
            appending.join().unwrap()
        });
        daemon.kill();
        ledger.sent.extend(lines);
        ledger.audit(&sandbox);
    }

    let daemon = sandbox.run(&flags);
    assert!(ledger.repeat_last_post(&http(), &daemon.url));
    daemon.stop();
    ledger.audit(&sandbox);
    assert_eq!(ledger.seen.into_values().collect::<BTreeSet<_>>(), ledger.sent);
    verify(&sandbox, 0);
}
