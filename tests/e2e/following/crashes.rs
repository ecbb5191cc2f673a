//! Stopping or killing errd at any moment loses and repeats nothing.

use std::fs::{self, File};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use super::*;

#[test]
fn half_an_envelope_waits_for_the_rest_across_a_stop_or_a_kill() {
    for end in [|daemon: Daemon| drop(daemon.stop()), Daemon::kill] {
        let sandbox = Sandbox::new();
        let (first, second) = halves(1);
        sandbox.write("app.log", lines(0..1) + &first);
        let daemon = sandbox.run(&["app.log"]);
        sandbox.wait_for_records(1);
        end(daemon);
        sandbox.errd(&["run", "--once", "app.log"]).exits(0);
        sandbox.append("app.log", second);
        stop_and_assert_stored(&sandbox, sandbox.run(&["app.log"]), 2);
    }
}

#[test]
fn what_was_written_just_before_sigterm_is_stored() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&["*.log"]);
    sandbox.write("new.log", lines(0..3));
    daemon.stop();
    assert_stored(&sandbox, 3);
}

/// `ERRD_KILLS` makes the loop longer.
#[test]
fn kill_9_during_writes_and_rotations_loses_and_repeats_nothing() {
    let kills = std::env::var("ERRD_KILLS").map_or(8, |count| count.parse().unwrap());
    for pattern in ["logs/app.log", "logs/app.log*"] {
        let sandbox = Sandbox::new();
        let is_over = AtomicBool::new(false);
        sandbox.write("logs/app.log", "");
        sandbox.errd(&["run", "--once", pattern]).exits(0);
        let mut rng = fastrand::Rng::with_seed(9);
        let count = thread::scope(|scope| {
            let writer = scope.spawn(|| write_and_rotate(&sandbox, &is_over));
            let killer = scope.spawn(|| {
                for _ in 0..kills {
                    let daemon = sandbox.run(&[pattern]);
                    // This sleep does not wait for an event. It picks a random moment for the kill.
                    thread::sleep(Duration::from_millis(rng.u64(..200)));
                    assert!(!daemon.log().contains("input fault"));
                    daemon.kill();
                }
            });
            let killed = killer.join();
            is_over.store(true, Ordering::Relaxed);
            killed.and(writer.join()).unwrap()
        });
        assert!(!sandbox.errd(&["run", "--once", pattern]).exits(0).stderr.contains("input fault"));
        assert_stored(&sandbox, count);
    }
}

/// Returns how many envelopes it wrote. Rotations fall anywhere, also inside an envelope.
fn write_and_rotate(sandbox: &Sandbox, is_over: &AtomicBool) -> usize {
    let mut rng = fastrand::Rng::with_seed(4);
    let open = || File::options().create(true).append(true).open(sandbox.path("logs/app.log")).unwrap();
    let mut file = open();
    let mut count = 0;
    let mut uncompressed = Vec::new();
    while !is_over.load(Ordering::Relaxed) {
        let text = if rng.bool() { line(&id(count)) } else { indented(&id(count)) };
        let (first, second) = text.split_at(rng.usize(..text.len()));
        file.write_all(first.as_bytes()).unwrap();
        let rotated = format!("logs/app.log.20261220-{count:06}");
        match rng.u8(..60) {
            0 => {
                rename(sandbox, "logs/app.log", &rotated);
                file = open();
                uncompressed.push(rotated);
            }
            1 => {
                fs::copy(sandbox.path("logs/app.log"), sandbox.path(&rotated)).unwrap();
                file.set_len(0).unwrap();
                uncompressed.push(rotated);
            }
            2 if !uncompressed.is_empty() => {
                let name = uncompressed.remove(0);
                sandbox.write(&format!("{name}.gz"), gzip(fs::read(sandbox.path(&name)).unwrap()));
                fs::remove_file(sandbox.path(&name)).unwrap();
            }
            _ => thread::sleep(Duration::from_millis(2)),
        }
        file.write_all(second.as_bytes()).unwrap();
        count += 1;
    }
    count
}
