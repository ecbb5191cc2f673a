//! The store on a real filesystem that is really full. Mounting one needs root.

#[path = "../../e2e/store/disk.rs"]
mod disk;

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::process::Command;

use disk::{Disk, loses_nothing_and_resumes};

use crate::support::{Daemon, Outcome, Sandbox, envelope, line, log_ids, wait_until};

/// A small tmpfs at the sandbox's data directory.
struct Volume(PathBuf);

impl Volume {
    fn mount(sandbox: &Sandbox) -> Self {
        let path = sandbox.data_dir();
        fs::create_dir_all(&path).unwrap();
        Outcome::of(Command::new("mount").args(["-t", "tmpfs", "-o", "size=12m", "tmpfs"]).arg(&path))
            .exits(0);
        Self(path)
    }

    fn use_all_space(&self) {
        let mut ballast = File::options().create(true).append(true).open(self.0.join("ballast")).unwrap();
        assert_eq!(io::copy(&mut io::repeat(0), &mut ballast).unwrap_err().kind(), ErrorKind::StorageFull);
    }
}

impl Drop for Volume {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("--lazy").arg(&self.0).status();
    }
}

impl Disk for Volume {
    fn fill(&self, _: &Daemon) {
        self.use_all_space();
    }

    fn start(&self, sandbox: &Sandbox) -> Daemon {
        self.use_all_space();
        sandbox.run(&["app.log"])
    }

    fn free(&self, _: &Daemon) {
        fs::remove_file(self.0.join("ballast")).unwrap();
    }

    fn next_step(&self) -> &'static str {
        "the disk is full"
    }
}

#[test]
fn on_a_full_disk_nothing_is_acknowledged_lookups_go_on_and_ingest_resumes_by_itself() {
    let sandbox = Sandbox::new();
    loses_nothing_and_resumes(&sandbox, &Volume::mount(&sandbox));
}

#[test]
fn a_first_start_on_a_full_disk_waits_for_space() {
    let sandbox = Sandbox::new();
    let volume = Volume::mount(&sandbox);
    sandbox.write("app.log", line("waiting"));
    let daemon = volume.start(&sandbox);
    assert_eq!(daemon.post("/api/v1/envelopes", line("refused")).status(), 503);
    volume.free(&daemon);
    assert_eq!(log_ids(&sandbox.wait_for_records(1)), ["waiting"]);
}

#[test]
fn a_store_that_filled_its_own_disk_frees_it_once_the_cap_is_lowered() {
    let sandbox = Sandbox::new();
    let _volume = Volume::mount(&sandbox);
    let daemon = sandbox.run(&[]);
    let request = || {
        let mut envelope = envelope("not_found", "id");
        envelope["error"]["message"] = (0..200_000).map(|_| fastrand::digit(16)).collect::<String>().into();
        envelope.to_string()
    };
    while daemon.post("/api/v1/envelopes", request()).status() == 200 {}
    daemon.kill();

    sandbox.write("errd.toml", "[retention]\nmax_size = \"6MiB\"\n");
    let daemon = sandbox.run(&["--config", "errd.toml"]);
    wait_until("free space", || daemon.post("/api/v1/envelopes", request()).status() == 200);
    daemon.stop();
    sandbox.errd(&["store", "verify"]).exits(0);
}
