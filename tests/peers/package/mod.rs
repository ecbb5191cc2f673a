//! The tarball and the Debian package that `scripts/dist` builds.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::peer::peer;
use crate::support::{Outcome, Sandbox, project_file};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Packages the binary under test. A static release build differs only in how long it takes.
fn build_packages(sandbox: &Sandbox) -> PathBuf {
    let out = sandbox.path("dist");
    let mut dist = Command::new(project_file("scripts/dist"));
    dist.env_remove("GITHUB_REF_TYPE").args(["--binary", env!("CARGO_BIN_EXE_errd"), "--out"]).arg(&out);
    Outcome::of(&mut dist).exits(0);
    out
}

fn file_ending_in(directory: &Path, ending: &str) -> PathBuf {
    let mut paths = std::fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    paths.find(|path| path.to_str().unwrap().ends_with(ending)).unwrap()
}

/// Stores the packaged example log and finds one of its errors, with nothing but what is under `prefix`.
fn assert_does_the_main_job(prefix: &Path, store: &Path) {
    let errd = || {
        let mut command = Command::new(prefix.join("bin/errd"));
        command.env_clear().env("ERRD_DATA_DIR", store).env("ERRD_LISTEN", "127.0.0.1:0");
        command
    };
    let example = prefix.join("share/doc/errd/examples/lark-cli.log");
    Outcome::of(errd().args(["run", "--once"]).arg(example)).exits(0);
    Outcome::of(errd().args(["query", "--code", "4000002"])).exits(0).prints("api/unknown");
}

#[test]
fn the_tarball_and_the_debian_package_install_and_do_the_main_job() {
    let sandbox = Sandbox::new();
    let dist = build_packages(&sandbox);
    let checked = Outcome::of(Command::new("sha256sum").args(["--check", "SHA256SUMS"]).current_dir(&dist));
    checked.exits(0).prints(".tar.gz: OK").prints(".deb: OK");

    let unpacked = sandbox.path("usr-local");
    std::fs::create_dir(&unpacked).unwrap();
    let mut tar = Command::new("tar");
    tar.args(["--extract", "--strip-components=1", "--file"]).arg(file_ending_in(&dist, ".tar.gz"));
    Outcome::of(tar.current_dir(&unpacked)).exits(0);
    assert_does_the_main_job(&unpacked, &sandbox.path("tarball-store"));

    let root = sandbox.path("root");
    std::fs::create_dir_all(root.join("var/lib/dpkg")).unwrap();
    let dpkg = || {
        let mut command = peer("dpkg");
        command.arg("--root").arg(&root).args(["--force-script-chrootless", "--log=/dev/null"]);
        command
    };
    Outcome::of(dpkg().arg("--install").arg(file_ending_in(&dist, ".deb"))).exits(0);
    let status = Outcome::of(dpkg().args(["--status", "errd"])).exits(0);
    status.prints(&format!("Version: {VERSION}")).prints("/etc/errd/errd.toml");
    assert_does_the_main_job(&root.join("usr"), &sandbox.path("package-store"));

    let unit = std::fs::read_to_string(root.join("lib/systemd/system/errd.service")).unwrap();
    assert!(unit.contains("ExecStart=/usr/bin/errd run"), "{unit}");
    let completions =
        std::fs::read_to_string(root.join("usr/share/bash-completion/completions/errd")).unwrap();
    assert!(completions.contains("--log-id"));
    let page = Outcome::of(Command::new("zcat").arg(root.join("usr/share/man/man1/errd-query.1.gz")));
    page.exits(0).prints(r"\-\-log\-id");

    Outcome::of(dpkg().args(["--purge", "errd"])).exits(0);
    assert!(!root.join("usr/bin/errd").exists());
}

#[test]
fn a_tag_that_is_not_the_version_is_refused() {
    let mut dist = Command::new(project_file("scripts/dist"));
    dist.env("GITHUB_REF_TYPE", "tag").env("GITHUB_REF_NAME", "v999.0.0");
    Outcome::of(dist.args(["--binary", env!("CARGO_BIN_EXE_errd")]))
        .exits(2)
        .warns(&format!("the version in Cargo.toml is {VERSION}"));
}
