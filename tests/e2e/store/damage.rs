//! `errd store verify` and the start that repairs the damage report it in the same words.

use std::fs;
use std::path::Path;

use serde_json::Value;

use super::{files, log_id, padded_line, post_once, sequence, verify, with_retention};
use crate::support::sandbox::ERRD;
use crate::support::{Outcome, Sandbox, envelope, http, line, log_ids, wait_until};

fn rewrite(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

/// Appends envelopes to app.log and stores them. Returns errd's own log.
fn ingest(sandbox: &Sandbox, prefix: &str, count: usize) -> String {
    let lines: String = (0..count).map(|number| padded_line(&format!("{prefix}-{number}"), 2000)).collect();
    sandbox.append("app.log", lines);
    sandbox.errd(&["run", "--once", "app.log"]).exits(0).stderr
}

/// Checks that a start logs the damage that `verify` reported, and that `verify` finds none afterwards.
/// Returns the damage.
#[track_caller]
fn repair(sandbox: &Sandbox) -> Vec<Value> {
    let damage = verify(sandbox, 1)["damage"].as_array().unwrap().clone();
    let log = ingest(sandbox, "", 0);
    for text in damage.iter().flat_map(|found| ["path", "problem", "effect"].map(|key| &found[key])) {
        assert!(log.contains(text.as_str().unwrap()), "{text} is not in:\n{log}");
    }
    verify(sandbox, 0);
    damage
}

#[test]
fn a_torn_tail_is_quarantined_and_its_records_are_read_again_under_new_ids() {
    let sandbox = Sandbox::new();
    ingest(&sandbox, "first", 5);
    ingest(&sandbox, "second", 5);
    let before = sandbox.records(&[]);
    rewrite(&files(&sandbox, "segments")[0], |bytes| bytes.truncate(bytes.len() - 2000));

    assert_eq!(repair(&sandbox)[0]["lost_records"], 5);
    let after = sandbox.records(&[]);
    assert_eq!(log_ids(&after), log_ids(&before));
    assert_eq!(after.iter().map(sequence).collect::<Vec<_>>(), [15, 14, 13, 12, 11, 5, 4, 3, 2, 1]);
    assert_eq!(files(&sandbox, "damaged").len(), 1);
}

#[test]
fn a_flipped_bit_costs_the_records_that_are_reported_and_no_others() {
    for (count, extension) in [(100, "open"), (400, "seg")] {
        let sandbox = Sandbox::new();
        ingest(&sandbox, "id", count);
        let before = sandbox.records(&[]);
        let segment = &files(&sandbox, "segments")[0];
        assert_eq!(segment.extension().unwrap(), extension);
        rewrite(segment, |bytes| bytes[50_000] ^= 1);
        sandbox.errd(&["query", "--limit", "0"]).exits(0).warns("errd store verify");

        let lost = &repair(&sandbox)[0]["lost"][0];
        let index_of = |end: &str| before.iter().position(|record| record["id"] == lost[end]).unwrap();
        let kept = [&before[..index_of("last")], &before[index_of("first") + 1..]].concat();
        assert!(kept.len() > count - 40);
        assert_eq!(sandbox.records(&[]), kept);
        assert_eq!(sandbox.records(&["--log-id", &log_id(&kept[0])]), kept[..1]);
    }
}

#[test]
fn a_zeroed_halved_or_deleted_catalog_is_rebuilt_with_offsets_mutes_and_keys() {
    let corruptions: [fn(&Path); 3] = [
        |path| rewrite(path, |bytes| bytes.fill(0)),
        |path| rewrite(path, |bytes| bytes.truncate(bytes.len() / 2)),
        |path| fs::remove_file(path).unwrap(),
    ];
    for corrupt in corruptions {
        let sandbox = Sandbox::new();
        sandbox.write("app.log", format!("{}{}\n", line("plain"), envelope("ad_hoc_locked", "drifting")));
        let daemon = sandbox.run(&["app.log"]);
        sandbox.wait_for_records(2);
        let answer = post_once(&http(), &daemon.url, "key", &line("posted")).unwrap();
        let groups = || sandbox.errd(&["drift", "--format", "json"]).json_lines();
        sandbox.errd(&["drift", "mute", groups()[0]["key"].as_str().unwrap()]).exits(0);
        daemon.stop();
        let records_before = sandbox.records(&[]);
        let groups_before = groups();
        assert_eq!(groups_before[0]["state"], "muted");
        for path in files(&sandbox, "catalog") {
            corrupt(&path);
        }

        assert_eq!(repair(&sandbox)[0]["lost_records"], 0);
        let daemon = sandbox.run(&["app.log"]);
        assert_eq!(post_once(&http(), &daemon.url, "key", &line("posted")), Some(answer));
        daemon.stop();
        assert_eq!(sandbox.records(&[]), records_before);
        assert_eq!(groups(), groups_before);
    }
}

#[test]
fn a_store_of_a_newer_format_is_refused_and_left_untouched() {
    let sandbox = Sandbox::new();
    ingest(&sandbox, "id", 3);
    fs::write(sandbox.data_dir().join("store.json"), r#"{"format":2}"#).unwrap();
    let contents =
        || files(&sandbox, "").into_iter().map(|path| (fs::read(&path).unwrap(), path)).collect::<Vec<_>>();
    let before = contents();
    for command in [&["run", "--once", "app.log"][..], &["query"], &["status"], &["store", "verify"]] {
        sandbox.errd(command).exits(2).warns("store format 2").warns("upgrade errd");
    }
    assert!(contents() == before);
}

#[test]
fn no_id_is_reused_after_a_start_that_found_a_torn_tail_and_could_write_nothing() {
    let sandbox = Sandbox::new();
    ingest(&sandbox, "first", 1);
    ingest(&sandbox, "second", 1);
    fs::remove_dir_all(sandbox.data_dir().join("catalog")).unwrap();
    rewrite(&files(&sandbox, "segments")[0], |bytes| bytes.truncate(bytes.len() - 5));
    let script = r#"ulimit -S -f 0 && exec "$0" run --once"#;
    Outcome::of(sandbox.program("sh").args(["-c", script, ERRD])).warns("its tail is torn");

    ingest(&sandbox, "", 0);
    let records = sandbox.records(&[]);
    assert_eq!(log_ids(&records), ["first-0", "second-0"]);
    assert!(sequence(&records[0]) > 2, "{}", records[0]["id"]);
    verify(&sandbox, 0);
}

/// sled writes each large page to a file in `blobs`. If that fails, it hangs when it is dropped.
#[test]
fn a_catalog_on_which_sled_hangs_is_rebuilt() {
    let sandbox = Sandbox::new();
    // Long paths make large checkpoints, and so large pages.
    let deep = vec!["d".repeat(250); 15].join("/");
    let blobs = sandbox.data_dir().join("catalog/blobs");
    fs::create_dir_all(sandbox.path(&deep)).unwrap();
    let pattern = format!("{}/*.log", sandbox.path(&deep).display());
    let daemon = sandbox.run(&[&with_retention(&sandbox, r#"max_size = "1MiB""#)[..], &[&pattern]].concat());
    fs::remove_dir_all(&blobs).unwrap();
    for number in 0..60 {
        let target = sandbox.path(&format!("{deep}/target{number}"));
        fs::write(&target, line(&number.to_string())).unwrap();
        std::os::unix::fs::symlink(&target, target.with_extension("log")).unwrap();
    }
    sandbox.wait_for_records(60);
    // These fill the active segment, and the catalog is written before the next one is started.
    let filler: String = (0..12).map(|number| padded_line(&format!("filler-{number}"), 16_000)).collect();
    assert_eq!(daemon.post("/api/v1/envelopes", filler).status(), 200);
    wait_until("a new catalog", || blobs.exists());

    assert_eq!(daemon.post("/api/v1/envelopes", line("posted")).status(), 200);
    sandbox.wait_for_records(73);
    daemon.stop();
    verify(&sandbox, 0);
}
