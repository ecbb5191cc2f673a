//! The real logrotate, in both of its modes, with and without compression.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use crate::support::peer::peer;
use crate::support::{Outcome, Sandbox, indented, log_ids};

const ROUNDS: usize = 8;
const ENVELOPES_PER_ROUND: usize = 200;

/// Rotates with errd running, then twice with errd killed, then with errd running again.
fn rotate_with(directives: &str) {
    for pattern in ["logs/app.log", "logs/*"] {
        let sandbox = Sandbox::new();
        let live = sandbox.path("logs/app.log");
        sandbox.write("rotate.conf", format!("{} {{\nrotate 20\n{directives}\n}}\n", live.display()));
        sandbox.write("logs/app.log", "");
        // logrotate refuses what others could write to.
        fs::set_permissions(sandbox.path("rotate.conf"), Permissions::from_mode(0o600)).unwrap();
        fs::set_permissions(sandbox.path("logs"), Permissions::from_mode(0o700)).unwrap();

        let mut daemon = Some(sandbox.run(&[pattern]));
        let mut written = Vec::new();
        for round in 0..ROUNDS {
            match round {
                3 => daemon = None,
                5 => daemon = Some(sandbox.run(&[pattern])),
                _ => {}
            }
            for index in 0..ENVELOPES_PER_ROUND {
                let id = format!("id{:06}", written.len());
                sandbox.append("logs/app.log", indented(&id));
                written.push(id);
                if daemon.is_some() && index == ENVELOPES_PER_ROUND / 2 {
                    sandbox.wait_for_records(written.len());
                }
            }
            let mut logrotate = peer("logrotate");
            let path = format!("{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap());
            logrotate.env("PATH", path).current_dir(sandbox.root());
            Outcome::of(logrotate.args(["--force", "--state", "state", "rotate.conf"])).exits(0);
        }
        sandbox.wait_for_records(written.len());
        let log = daemon.unwrap().stop();
        assert!(!log.contains("input fault"), "{pattern}: {log}");
        sandbox.errd(&["run", "--once", "logs/*"]).exits(0);
        let records = sandbox.records(&[]);
        assert!(log_ids(&records) == written, "{pattern}: {} records of {}", records.len(), written.len());
        assert!(
            records.iter().all(|record| record["source"] == "logs/app.log" && record["verdict"] == "valid")
        );
    }
}

#[test]
fn create() {
    rotate_with("create");
}

#[test]
fn create_and_compress() {
    rotate_with("create\ncompress");
}

#[test]
fn nocreate_and_delaycompress() {
    rotate_with("nocreate\ncompress\ndelaycompress");
}

#[test]
fn copytruncate() {
    rotate_with("copytruncate");
}

#[test]
fn copytruncate_and_compress() {
    rotate_with("copytruncate\ncompress");
}

#[test]
fn create_and_compress_with_other_formats() {
    for (command, suffix) in [("zstd", ".zst"), ("xz", ".xz"), ("bzip2", ".bz2")] {
        rotate_with(&format!("create\ncompress\ncompresscmd /usr/bin/{command}\ncompressext {suffix}"));
    }
}
