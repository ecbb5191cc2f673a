//! Linker settings that keep about 1 MiB of the binary out of an idle errd's memory.

use std::env;
use std::process::Command;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if !env::var("TARGET").is_ok_and(|target| target.contains("linux-gnu")) {
        return;
    }
    // A fault maps the 64 KiB around it, so related code goes together, in step with those pieces.
    link_with("--sort-section=name");
    link_with("-z,max-page-size=65536");
    // The loader reads every relocation, and packed ones take a fiftieth of the room.
    if env::var("HOST") == env::var("TARGET") && glibc_version() >= Some((2, 36)) {
        link_with("-z,pack-relative-relocs");
    }
}

fn link_with(flag: &str) {
    println!("cargo::rustc-link-arg-bins=-Wl,{flag}");
}

fn glibc_version() -> Option<(u32, u32)> {
    let answer = Command::new("getconf").arg("GNU_LIBC_VERSION").output().ok()?.stdout;
    let mut numbers = str::from_utf8(&answer).ok()?.trim().strip_prefix("glibc ")?.split('.');
    Some((numbers.next()?.parse().ok()?, numbers.next()?.parse().ok()?))
}
