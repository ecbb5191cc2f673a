//! Each way of rotating a log.

use std::fs;
use std::os::unix::fs::symlink;

use super::*;
use crate::support::envelope;

#[test]
fn after_copytruncate_the_unread_part_comes_from_the_copy() {
    for pattern in ["app.log*", "app.log"] {
        let sandbox = Sandbox::new();
        sandbox.write("app.log", lines(0..60));
        let daemon = sandbox.run(&[pattern]);
        sandbox.wait_for_records(60);
        while_paused(&daemon, || {
            sandbox.append("app.log", lines(60..100));
            fs::copy(sandbox.path("app.log"), sandbox.path("app.log.1")).unwrap();
            sandbox.write("app.log", lines(100..110));
        });
        assert_eq!(sources(stop_and_assert_stored(&sandbox, daemon, 110)), ["app.log"; 110]);
    }
}

#[test]
fn a_truncation_with_no_copy_is_counted() {
    let sandbox = Sandbox::new();
    sandbox.write("app.log", lines(0..2));
    let daemon = sandbox.run(&["app.log"]);
    sandbox.wait_for_records(2);
    while_paused(&daemon, || sandbox.write("app.log", lines(2..5)));
    sandbox.wait_for_records(5);
    daemon.wait_for_log("input fault");
    assert_eq!(daemon.metric("errd_input_faults_total", &[r#"kind="truncation""#]), Some(1.0));
    daemon.stop();
    assert_stored(&sandbox, 5);
}

#[test]
fn generations_rotated_and_gzipped_while_errd_was_down_are_read_in_order() {
    for pattern in ["app.log*", "app.log"] {
        let sandbox = Sandbox::new();
        sandbox.write("app.log", lines(0..50));
        stop_and_assert_stored(&sandbox, sandbox.run(&[pattern]), 50);
        sandbox.write("app.log.3.gz", gzip(lines(0..100)));
        sandbox.write("app.log.2.gz", gzip(lines(100..110)));
        sandbox.write("app.log.1", lines(110..120));
        fs::remove_file(sandbox.path("app.log")).unwrap();
        sandbox.write("app.log", lines(120..130));
        let newest_first = stop_and_assert_stored(&sandbox, sandbox.run(&[pattern]), 130);
        assert!(newest_first.iter().rev().map(|record| record["request_ids"][0].as_str()).is_sorted());
    }
}

#[test]
fn a_link_is_followed_through_fast_rotation_and_to_a_new_target() {
    let sandbox = Sandbox::new();
    sandbox.write("pods/c/0.log", "");
    fs::create_dir(sandbox.path("containers")).unwrap();
    symlink("../pods/c/0.log", sandbox.path("containers/x.log")).unwrap();
    let daemon = sandbox.run(&["containers/*.log"]);
    wait_for_source(&daemon, "containers/x.log", |_| true);
    for round in 0..60 {
        sandbox.append("pods/c/0.log", lines(round * 5..round * 5 + 5));
        rename(&sandbox, "pods/c/0.log", &format!("pods/c/0.log.20261220-1000{round:02}"));
        sandbox.write("pods/c/0.log", "");
        if round % 10 == 9 {
            sandbox.wait_for_records(round * 5);
        }
    }
    sandbox.append("pods/c/0.log", lines(300..305));
    sandbox.write("pods/c/1.log", lines(305..310));
    symlink("../pods/c/1.log", sandbox.path("containers/next")).unwrap();
    rename(&sandbox, "containers/next", "containers/x.log");
    assert_eq!(sources(stop_and_assert_stored(&sandbox, daemon, 310)), ["containers/x.log"; 310]);
}

#[test]
fn an_envelope_that_a_rotation_splits_is_stored_whole() {
    let text = envelope("not_found", &id(0)).to_string();
    let (start, end) = text.split_at(40);
    let cri = |tag, part| format!("2026-12-20T10:00:00Z stderr {tag} {part}\n");
    for (first, second) in [(cri("P", start), cri("F", end)), halves(0)] {
        for restarts in [false, true] {
            let sandbox = Sandbox::new();
            sandbox.write("0.log", &first);
            let mut daemon = sandbox.run(&["0.log"]);
            wait_until_read(&sandbox, &daemon, "0.log");
            rename(&sandbox, "0.log", "0.log.20261220-100000");
            if restarts {
                daemon.stop();
                daemon = sandbox.run(&["0.log"]);
            }
            sandbox.write("0.log", &second);
            stop_and_assert_stored(&sandbox, daemon, 1);
        }
    }
}

#[test]
fn a_renamed_file_is_read_for_as_long_as_it_is_written_to() {
    let sandbox = Sandbox::new();
    sandbox.write("app.log", lines(0..1));
    let daemon = sandbox.run(&["app.log"]);
    sandbox.wait_for_records(1);
    rename(&sandbox, "app.log", "app.log.1");
    sandbox.write("app.log", lines(1..2));
    sandbox.wait_for_records(2);
    sandbox.append("app.log.1", lines(2..3));
    stop_and_assert_stored(&sandbox, daemon, 3);
}

/// A hard link stands in for a bind mount of one file: both stay with the old inode.
#[test]
fn a_name_that_rotation_leaves_behind_shows_when_it_was_last_read() {
    let sandbox = Sandbox::new();
    sandbox.write("host/app.log", lines(0..1));
    fs::hard_link(sandbox.path("host/app.log"), sandbox.path("mounted.log")).unwrap();
    let daemon = sandbox.run(&["mounted.log"]);
    let before = wait_for_source(&daemon, "mounted.log", |source| source["records"] == 1);
    rename(&sandbox, "host/app.log", "host/app.log.1");
    sandbox.write("host/app.log", line("out-of-reach"));
    assert!(before["last_read"].is_string());
    assert!(
        daemon.metric("errd_source_last_read_timestamp_seconds", &[r#"source="mounted.log""#]) > Some(0.0)
    );
    stop_and_assert_stored(&sandbox, daemon, 1);
}
