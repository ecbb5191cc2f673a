//! `kill -9` at random moments, while files, HTTP, sealing and retention are all active.
//!
//! `ERRD_TEST_KILL_ROUNDS=200` runs the long form, and `ERRD_TEST_KILL_SEED` picks other moments.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use rustix::process::Signal;

use super::{log_id, padded_line, post_once, sequence, setting, verify, with_retention};
use crate::support::{Daemon, Sandbox, http};

/// A round adds far less than retention keeps, so every record is seen before retention deletes it.
const RETENTION: &str = r#"max_size = "1MiB""#;
const LINES_PER_ROUND: usize = 100;
const POSTS_PER_ROUND: usize = 50;
/// A kill in the middle of a write leaves a torn tail, after which errd skips this many sequence numbers.
const SKIP: u64 = 1 << 20;
const FILES: [&str; 2] = ["a.log", "b.log"];

/// Everything that the test has sent and seen so far, across all rounds.
#[derive(Default)]
struct History {
    /// Every id that was written to a file or posted.
    sent: BTreeSet<String>,
    /// The sequence number that each answer gave.
    acknowledged: BTreeMap<String, u64>,
    /// The id and body of the latest request. It is sent again after a kill, whether or not it was answered.
    last_post: Option<(String, String)>,
    /// Every record that was ever found in the store.
    seen: BTreeMap<u64, String>,
    /// The oldest sequence number that was in the store at the latest check.
    oldest: u64,
}

impl History {
    /// Checks that the store has lost, changed and repeated nothing, apart from what retention deleted.
    fn check_store(&mut self, sandbox: &Sandbox) {
        let records = sandbox.records(&[]);
        let stored: BTreeMap<_, _> =
            records.iter().map(|record| (sequence(record), log_id(record))).collect();
        assert_eq!(stored.len(), records.len(), "a record id was used twice");
        self.oldest = stored.keys().next().copied().unwrap_or(1);
        for (sequence, id) in self.seen.range(self.oldest..) {
            assert_eq!(stored.get(sequence), Some(id), "record {sequence} was lost or changed");
        }
        self.seen.extend(stored);
        let mut expected = 1;
        for &sequence in self.seen.keys() {
            assert!((sequence - expected).is_multiple_of(SKIP), "the sequence has a hole before {sequence}");
            expected = sequence + 1;
        }
        for (id, sequence) in &self.acknowledged {
            assert_eq!(self.seen.get(sequence), Some(id), "an acknowledged record is not there");
        }
        let ids: BTreeSet<_> = self.seen.values().collect();
        assert_eq!(ids.len(), self.seen.len(), "an envelope was stored twice");
    }

    /// Sends `last_post`, if there is one. Returns `false` if errd did not answer.
    fn repeat_last_post(&mut self, client: &reqwest::blocking::Client, url: &str) -> bool {
        let Some((id, body)) = &self.last_post else { return true };
        let Some(record) = post_once(client, url, id, body) else { return false };
        let first = *self.acknowledged.entry(id.clone()).or_insert(sequence(&record));
        assert_eq!(sequence(&record), first, "a repeated request got another record");
        true
    }

    fn post_until_killed(&mut self, url: &str, round: u64) {
        let client = http();
        for number in 0..POSTS_PER_ROUND {
            if !self.repeat_last_post(&client, url) {
                return;
            }
            let id = format!("post-{round}-{number}");
            self.last_post = Some((id.clone(), padded_line(&id, 300)));
            self.sent.insert(id);
        }
    }
}

/// Appends in two pieces, so that a kill may find half an envelope. Returns the ids.
fn append_lines(sandbox: &Sandbox, round: u64, is_killed: &AtomicBool) -> Vec<String> {
    let mut ids = Vec::new();
    for number in 0..LINES_PER_ROUND {
        if is_killed.load(Ordering::Relaxed) {
            break;
        }
        let id = format!("line-{round}-{number}");
        let line = padded_line(&id, 300);
        for piece in [&line[..90], &line[90..]] {
            sandbox.append(FILES[number % 2], piece);
            thread::sleep(Duration::from_millis(1));
        }
        ids.push(id);
    }
    ids
}

#[test]
fn nothing_acknowledged_is_lost_and_nothing_is_repeated() {
    let sandbox = Sandbox::new();
    let flags = [&with_retention(&sandbox, RETENTION)[..], &FILES].concat();
    let once = [&["run", "--once"], &flags[..]].concat();
    let mut random = Rng::with_seed(setting("ERRD_TEST_KILL_SEED", 1));
    let mut history = History::default();

    // Fill the store until retention has deleted something.
    for name in FILES {
        sandbox.write(name, "");
    }
    while history.oldest <= 1 {
        for _ in 0..20 {
            let id = format!("early-{}", history.sent.len());
            sandbox.append(FILES[0], padded_line(&id, 16_000));
            history.sent.insert(id);
        }
        sandbox.errd(&once).exits(0);
        history.check_store(&sandbox);
    }

    for round in 0..setting("ERRD_TEST_KILL_ROUNDS", 6) {
        let delay = Duration::from_micros(random.u64(..300_000));
        if round % 4 == 3 {
            let starting = Daemon::spawn(sandbox.command(&["run"]).args(&flags));
            thread::sleep(delay / 3);
            starting.kill();
        }
        let daemon = sandbox.run(&flags);
        let is_killed = AtomicBool::new(false);
        let lines = thread::scope(|scope| {
            let appending = scope.spawn(|| append_lines(&sandbox, round, &is_killed));
            scope.spawn(|| history.post_until_killed(&daemon.url, round));
            thread::sleep(delay);
            daemon.signal(Signal::KILL);
            is_killed.store(true, Ordering::Relaxed);
            appending.join().unwrap()
        });
        daemon.kill();
        history.sent.extend(lines);
        history.check_store(&sandbox);
    }

    let daemon = sandbox.run(&flags);
    assert!(history.repeat_last_post(&http(), &daemon.url));
    daemon.stop();
    history.check_store(&sandbox);
    assert_eq!(history.seen.into_values().collect::<BTreeSet<_>>(), history.sent);
    verify(&sandbox, 0);
}
