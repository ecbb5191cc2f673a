//! Which files are read, under which name, and how soon.

use std::fs::{self, File};
use std::os::unix::fs::symlink;

use super::*;
use crate::support::sandbox::ERRD;
use crate::support::{envelope, wait_until};

#[test]
fn files_with_one_banner_and_a_tiny_file_are_told_apart() {
    let sandbox = Sandbox::new();
    let banner = "the same banner\n".repeat(128);
    sandbox.write("a.log", banner.clone() + &lines(0..1));
    sandbox.write("b.log", banner + &lines(1..2));
    sandbox.write("c.log", r#"{"error":{"code":"tiny"},"request_id":"id000002"}"#);
    let records = stop_and_assert_stored(&sandbox, sandbox.run(&["*.log"]), 3);
    assert_eq!(sources(records), ["a.log", "b.log", "c.log"]);
}

#[test]
fn files_with_the_same_start_keep_their_own_offsets_across_a_restart() {
    let sandbox = Sandbox::new();
    let banner = "the same banner\n".repeat(320);
    sandbox.write("a.log", &banner);
    sandbox.write("b.log", &banner);
    let daemon = sandbox.run(&["*.log"]);
    wait_until_read(&sandbox, &daemon, "b.log");
    sandbox.append("a.log", lines(0..2));
    sandbox.append("b.log", lines(2..3));
    stop_and_assert_stored(&sandbox, daemon, 3);
    let daemon = sandbox.run(&["*.log"]);
    sandbox.append("a.log", lines(3..4));
    sandbox.append("b.log", lines(4..5));
    assert_eq!(
        sources(stop_and_assert_stored(&sandbox, daemon, 5)),
        ["a.log", "a.log", "b.log", "a.log", "b.log"]
    );
}

#[test]
fn a_file_with_several_names_is_read_once_from_any_working_directory() {
    let sandbox = Sandbox::new();
    sandbox.write("logs/app.log", lines(0..2));
    symlink("logs/app.log", sandbox.path("link.log")).unwrap();
    fs::hard_link(sandbox.path("logs/app.log"), sandbox.path("hard.log")).unwrap();
    sandbox.errd(&["run", "--once", "logs/app.log", "logs", "**/*.log"]).exits(0);
    sandbox.append("logs/app.log", lines(2..3));
    let mut elsewhere = sandbox.command(&["run", "--once", "./app.log"]);
    crate::support::Outcome::of(elsewhere.current_dir(sandbox.path("logs"))).exits(0);
    assert_eq!(sources(assert_stored(&sandbox, 3)), ["logs/app.log", "logs/app.log", "./app.log"]);
}

#[test]
fn a_directory_that_comes_and_goes_is_read_and_then_forgotten() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&["logs/**/*.log"]);
    wait_for_source(&daemon, "logs/**/*.log", |source| source["state"] == "waiting");
    for round in 0..2 {
        sandbox.write("logs/job/run/out.log", lines(round..round + 1));
        sandbox.wait_for_records(round + 1);
        fs::remove_dir_all(sandbox.path("logs")).unwrap();
    }
    wait_for_source(&daemon, "logs/**/*.log", |source| source["state"] == "waiting");
    assert_eq!(daemon.log().matches("no file matches `logs/**/*.log`").count(), 1);
    stop_and_assert_stored(&sandbox, daemon, 2);
}

#[test]
fn with_once_a_pattern_that_matches_nothing_fails_after_the_rest_is_stored() {
    let sandbox = Sandbox::new();
    sandbox.write("app.log", lines(0..1));
    sandbox.errd(&["run", "--once", "typo/*.log", "app.log"]).exits(2).warns("no file matches `typo/*.log`");
    assert_stored(&sandbox, 1);
}

#[test]
fn errd_reads_neither_its_store_nor_its_own_log() {
    let sandbox = Sandbox::new();
    sandbox.write("app.log", lines(0..1));
    sandbox.write("data/notes.log", line("in-the-data-directory"));
    sandbox.write("errd.log", line("in-its-own-log"));
    let own_log = File::options().append(true).open(sandbox.path("errd.log")).unwrap();
    let run = sandbox.command(&["run", "--once", "--data-dir", "data", "."]).stderr(own_log).status();
    assert!(run.unwrap().success());
    assert_eq!(log_ids(&sandbox.records(&["--data-dir", "data"])), [id(0)]);
}

#[test]
fn the_last_envelope_needs_nothing_after_its_brace() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&["*.log"]);
    sandbox.append("indented.log", indented(&id(0)));
    sandbox.append("bare.log", line(&id(1)).trim_end());
    sandbox.append("cri.log", format!("2026-12-20T10:00:00Z stderr P {}\n", envelope("not_found", &id(2))));
    sandbox.wait_for_records(3);
    sandbox.append("bare.log", "\n");
    sandbox.append("cri.log", "2026-12-20T10:00:01Z stderr F \n");
    stop_and_assert_stored(&sandbox, daemon, 3);
}

#[test]
fn polling_alone_finds_new_bytes_and_new_files() {
    let sandbox = Sandbox::new();
    sandbox.write("errd.toml", "[follow]\nnotifications = false\n");
    sandbox.write("logs/a.log", lines(0..1));
    let daemon = sandbox.run(&["--config", "errd.toml", "logs/*.log"]);
    sandbox.wait_for_records(1);
    sandbox.append("logs/a.log", lines(1..2));
    sandbox.wait_for_records(2);
    sandbox.write("logs/b.log", lines(2..3));
    assert!(!open_files(&daemon).iter().any(|file| file.contains("inotify")));
    stop_and_assert_stored(&sandbox, daemon, 3);
}

#[test]
fn a_rotation_is_found_after_the_notification_queue_overflowed() {
    let sandbox = Sandbox::new();
    sandbox.write("logs/app.log", lines(0..1));
    let daemon = sandbox.run(&["logs/*.log"]);
    sandbox.wait_for_records(1);
    while_paused(&daemon, || {
        // Only events that differ from the one before take a place in the queue.
        let mut others = ["logs/x", "logs/y"].map(|name| File::create(sandbox.path(name)).unwrap());
        (0..20_000).for_each(|turn| others[turn % 2].write_all(b".").unwrap());
        sandbox.append("logs/app.log", lines(1..2));
        rename(&sandbox, "logs/app.log", "logs/app.log.1");
        sandbox.write("logs/app.log", lines(2..3));
    });
    stop_and_assert_stored(&sandbox, daemon, 3);
}

#[test]
fn two_thousand_files_fit_in_256_descriptors() {
    let sandbox = Sandbox::new();
    let name = |number: usize| format!("logs/{}/{}.log", number / 10, number % 10);
    (0..2000).for_each(|number| sandbox.write(&name(number), line(&id(number))));
    let script = r#"ulimit -n 256 && exec "$0" run 'logs/*/*.log'"#;
    let daemon = Daemon::start(sandbox.program("sh").args(["-c", script, ERRD]));
    sandbox.wait_for_records(2000);
    (0..2000).step_by(4).for_each(|number| sandbox.append(&name(number), line(&id(2000 + number / 4))));
    wait_until("every append", || daemon.metric("errd_records_total", &[]) == Some(2500.0));
    let open = open_files(&daemon);
    assert!(open.iter().filter(|file| file.ends_with(".log") && file.contains("/logs/")).count() <= 128);
    assert!(open.iter().filter(|file| file.contains("inotify")).count() <= 1);
    assert!(daemon.log().lines().count() < 20, "{}", daemon.log());
    stop_and_assert_stored(&sandbox, daemon, 2500);
}

#[test]
fn an_oversize_line_is_counted_and_the_file_is_still_followed() {
    let sandbox = Sandbox::new();
    let mut large = envelope("not_found", &id(0));
    large["error"]["message"] = "long ".repeat(20_000).into();
    sandbox.write("app.log", format!("{large}\n"));
    let daemon = sandbox.run(&["app.log"]);
    sandbox.append("app.log", r#"{"ok":false,"error":{"message":""#);
    (0..8).for_each(|_| sandbox.append("app.log", "x".repeat(1 << 20)));
    sandbox.append("app.log", format!("\n{}", lines(1..2)));
    sandbox.wait_for_records(2);
    wait_until("the fault", || {
        daemon.metric("errd_input_faults_total", &[r#"kind="oversize""#]) == Some(1.0)
    });
    daemon.stop();
    assert_stored(&sandbox, 2);
}

#[test]
fn a_pod_path_names_the_service() {
    let sandbox = Sandbox::new();
    let entry = format!("2026-12-20T10:00:00Z stderr F {}", line(&id(0)));
    sandbox.write("pods/shop_sync-7d9f_0b1c2d3e-4f50/worker/0.log", entry);
    sandbox.errd(&["run", "--once", "pods/*/*/*.log"]).exits(0);
    let record = &assert_stored(&sandbox, 1)[0];
    let names = [&record["service"], &record["context"]["namespace"], &record["context"]["pod"]];
    assert_eq!(names, ["worker", "shop", "sync-7d9f"]);
}
