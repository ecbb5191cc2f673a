//! No fault in a setting keeps the command from running, and the other settings still apply.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use super::{producer, spooled};
use crate::support::{Outcome, Sandbox, free_address, line, log_ids};

#[test]
fn a_bad_file_or_flag_gives_a_warning_and_the_command_is_recorded() {
    let cases: [(&[&str], &str); 7] = [
        (&["--contract", "typo.toml"], "typo.toml"),
        (&["--contract", "absent.toml"], "absent.toml"),
        (&["--contract", "lark-cil"], "lark-cil"),
        (&["--contracts-dir", "absent"], "absent"),
        (&["--config", "absent.toml"], "absent.toml"),
        (&["--config", "not-toml.toml"], "not valid TOML"),
        (&["--url", "ftp://127.0.0.1:1"], "--url"),
    ];
    let sandbox = Sandbox::new();
    sandbox.write("typo.toml", "nmae = 'mine'");
    sandbox.write("not-toml.toml", "[[");
    let program = producer(&sandbox, "lark-cli", &line("A"));
    for (flags, warning) in cases {
        sandbox.errd(&[&["exec"], flags, &["--", &program, "7"]].concat()).exits(7).warns(warning);
    }
    sandbox.errd(&["run", "--once"]).exits(0);
    assert_eq!(log_ids(&sandbox.records(&[])), ["A"; 7]);
}

#[test]
fn a_bad_variable_gives_a_warning_and_the_command_is_recorded() {
    let cases: [(&str, &[u8]); 3] =
        [("ERRD_FRAMING", b"jsno"), ("ERRD_ENCODING", b"klingon"), ("ERRD_SERVICE", b"\xff")];
    let sandbox = Sandbox::new();
    let program = producer(&sandbox, "lark-cli", &line("A"));
    for (name, value) in cases {
        let mut command = sandbox.command(&["exec", "--", &program, "7"]);
        Outcome::of(command.env(name, OsStr::from_bytes(value))).exits(7).warns(name);
    }
    assert_eq!(spooled(&sandbox).len(), cases.len());
}

#[test]
fn the_usable_parts_of_a_config_still_apply() {
    let sandbox = Sandbox::new();
    sandbox.write("typo.toml", "nmae = 'mine'");
    let config = "service = 'sync'\nlsiten = 1\ncontract = ['typo.toml', 'lark-cli']\n[redact]\npatterns = ['(', 'badge-\\d+']";
    sandbox.write("errd.toml", config);
    let program = producer(&sandbox, "wrapper", "Error: no badge-4711\n");
    sandbox
        .errd(&["exec", "--config", "errd.toml", "--", &program, "1"])
        .exits(1)
        .warns("lsiten")
        .warns("pattern 1");
    sandbox.errd(&["run", "--once"]).exits(0);
    let record = sandbox.records(&[]).remove(0);
    assert_eq!([&record["service"], &record["contract"]], ["sync", "lark-cli"]);
    assert!(!record.to_string().contains("badge-4711"));
}

#[test]
fn a_daemon_that_was_named_and_is_down_gives_one_warning() {
    let sandbox = Sandbox::new();
    // These are more than one batch holds.
    let program = producer(&sandbox, "lark-cli", &line("A").repeat(10_000));
    let outcome = sandbox.errd(&["exec", "--url", &free_address().to_string(), "--", &program, "1"]).exits(1);
    assert!(spooled(&sandbox).len() > 1);
    assert_eq!(outcome.stderr.matches("errd: errors wait in").count(), 1);
}
