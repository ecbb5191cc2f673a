//! `errd exec`: the command runs unchanged, and its records reach the daemon or the spool.

mod bad_settings;
mod killed;

use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;
use std::process::Stdio;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::mock::{Mock, reply};
use crate::support::{Daemon, Outcome, Sandbox, envelope, indented, line, log_ids, wait_for, wait_until};

/// A program that prints `stderr` and exits with its first argument.
fn producer(sandbox: &Sandbox, name: &str, stderr: &str) -> String {
    sandbox.write("stderr.txt", stderr);
    sandbox.write(name, "#!/bin/sh\ncat stderr.txt >&2\nexit $1\n");
    std::fs::set_permissions(sandbox.path(name), PermissionsExt::from_mode(0o755)).unwrap();
    format!("./{name}")
}

fn rules(record: &Value) -> Vec<&str> {
    record["findings"].as_array().unwrap().iter().map(|finding| finding["rule"].as_str().unwrap()).collect()
}

fn spooled(sandbox: &Sandbox) -> Vec<Vec<u8>> {
    let files = sandbox.data_dir().join("spool").read_dir().into_iter().flatten();
    files.filter_map(|file| std::fs::read(file.unwrap().path()).ok()).collect()
}

#[test]
fn input_output_and_the_exit_code_pass_through_unchanged() {
    let sandbox = Sandbox::new();
    let bytes: Vec<u8> = (0..=255).cycle().take(300_000).chain(indented("A").bytes()).collect();
    sandbox.write("input", &bytes);
    let mut command = sandbox.command(&["exec", "--", "sh", "-c", "cat; cat input >&2; exit 7"]);
    let output = command.stdin(std::fs::File::open(sandbox.path("input")).unwrap()).output().unwrap();
    assert_eq!(output.status.code(), Some(7));
    assert!(output.stdout == bytes && output.stderr == bytes);
}

#[test]
fn records_get_the_command_and_its_exit_code_but_never_its_arguments() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&["--data-dir", "elsewhere"]);
    let program = producer(&sandbox, "lark-cli", &indented("A"));
    sandbox
        .errd(&["exec", "--url", &daemon.url, "--service", "sync", "--", &program, "1", "--marker"])
        .exits(1);
    // On a busy machine the upload may time out, and the record then goes to the spool of the default store.
    daemon.stop();
    sandbox.errd(&["run", "--once"]).exits(0);
    let record = [sandbox.records(&["--data-dir", "elsewhere"]), sandbox.records(&[])].concat().remove(0);
    assert_eq!(record["context"], json!({"line": 1, "exit_code": 1, "command": "lark-cli"}));
    assert_eq!([&record["verdict"], &record["service"], &record["source"]], ["valid", "sync", "exec"]);
    assert!(!record.to_string().contains("marker"));
}

#[test]
fn only_the_producers_last_envelope_is_checked_against_the_exit_code() {
    let sandbox = Sandbox::new();
    let _daemon = sandbox.run(&[]);
    let runs = [
        ("lark-cli", &[][..], true),
        ("wrapper", &[], false),
        ("wrapper", &["--contract", "lark-cli"], true),
    ];
    for (number, (name, flags, is_checked)) in runs.into_iter().enumerate() {
        let program = producer(&sandbox, name, &(line("first") + &line("last")));
        sandbox.errd(&[&["exec"], flags, &["--", &program, "3"]].concat()).exits(3);
        let records = sandbox.wait_for_records(2 * (number + 1));
        assert_eq!(rules(&records[0]) == ["exit_code_mismatch"], is_checked, "{name} {flags:?}");
        assert_eq!(rules(&records[1]), [""; 0]);
    }
}

#[test]
fn with_no_daemon_records_are_spooled_redacted_and_stored_later() {
    let sandbox = Sandbox::new();
    let mut leaky = envelope("not_found", "A");
    leaky["error"]["hint"] = json!("use Bearer t-marker0123456789 for badge 4711");
    let program = producer(&sandbox, "lark-cli", &leaky.to_string());
    assert_eq!(sandbox.errd(&["exec", "--", &program, "1"]).exits(1).stderr, leaky.to_string());
    let spool = String::from_utf8(spooled(&sandbox).concat()).unwrap();
    assert!(spool.contains("4711") && !spool.contains("marker"), "{spool}");

    sandbox.write("errd.toml", "[redact]\npatterns = ['badge \\d+']");
    sandbox.errd(&["run", "--once", "--config", "errd.toml"]).exits(0);
    let records = sandbox.records(&[]);
    assert_eq!((records.len(), rules(&records[0])), (1, vec!["secret_leak"]));
    assert!(!records[0].to_string().contains("badge 4711"));
    assert!(records[0]["time"].as_str() < records[0]["received"].as_str());
    assert!(spooled(&sandbox).is_empty());
}

#[test]
fn a_send_that_timed_out_and_its_spooled_copy_are_stored_once() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.run(&[]);
    daemon.signal(Signal::STOP);
    sandbox.errd(&["exec", "--", &producer(&sandbox, "lark-cli", &line("A")), "1"]).exits(1);
    let file = sandbox.data_dir().join("spool").read_dir().unwrap().next().unwrap().unwrap().path();
    let key = file.file_stem().unwrap().to_str().unwrap();
    let body = std::fs::read(&file).unwrap();
    daemon.signal(Signal::CONT);

    let late_send =
        crate::support::http().post(format!("{}/api/v1/records", daemon.url)).header("idempotency-key", key);
    assert_eq!(late_send.body(body).send().unwrap().status(), 200);
    wait_until("the spool to empty", || spooled(&sandbox).is_empty());
    daemon.stop();
    assert_eq!(log_ids(&sandbox.records(&[])), ["A"]);
}

#[test]
fn signals_reach_the_command_and_errd_dies_of_the_one_that_kills_it() {
    let sandbox = Sandbox::new();
    let script = "trap 'echo got it >&2' USR1; echo ready >&2; while :; do sleep 0.05; done";
    let mut exec = Daemon::spawn(&mut sandbox.command(&["exec", "--", "sh", "-c", script]));
    exec.wait_for_log("ready");
    exec.signal(Signal::USR1);
    exec.wait_for_log("got it");
    exec.signal(Signal::TERM);
    assert_eq!(
        wait_for("exec to end", || exec.child.try_wait().unwrap()).signal(),
        Some(Signal::TERM.as_raw())
    );
}

#[test]
fn an_ignored_signal_stays_ignored() {
    let sandbox = Sandbox::new();
    let script =
        format!("trap '' HUP; {} exec -- sh -c 'kill -HUP $$; echo alive'", crate::support::sandbox::ERRD);
    Outcome::of(sandbox.program("sh").args(["-c", &script])).exits(0).prints("alive");
}

#[test]
fn a_background_process_keeps_its_stderr_and_does_not_block_errd() {
    let sandbox = Sandbox::new();
    let script = "(for _ in $(seq 1200); do [ -e go ] && break; sleep 0.05; done; echo late >&2) & exit 0";
    let mut exec = Daemon::spawn(sandbox.command(&["exec", "--", "sh", "-c", script]).stdout(Stdio::null()));
    assert!(wait_for("exec to end", || exec.child.try_wait().unwrap()).success());
    sandbox.write("go", "");
    exec.wait_for_log("late");
}

#[test]
fn a_long_running_commands_records_are_sent_before_it_exits() {
    let sandbox = Sandbox::new();
    let _daemon = sandbox.run(&[]);
    sandbox.write("stderr.txt", line("A"));
    let mut command = sandbox.command(&["exec", "--", "sh", "-c", "cat stderr.txt >&2; exec cat"]);
    let _exec = Daemon::spawn(command.stdin(Stdio::piped()));
    assert_eq!(sandbox.wait_for_records(1)[0]["context"], json!({"line": 1, "command": "sh"}));
}

#[test]
fn a_command_that_cannot_start_exits_as_in_a_shell() {
    let sandbox = Sandbox::new();
    // A directory on the user's PATH that may not be searched would make it "permission denied".
    let mut missing = sandbox.command(&["exec", "--", "no-such-program"]);
    Outcome::of(missing.env("PATH", sandbox.root())).exits(127).warns("cannot run no-such-program");
    sandbox.write("plain", "");
    sandbox.errd(&["exec", "--", "./plain"]).exits(126);
}

#[test]
fn records_that_can_be_neither_sent_nor_spooled_give_a_warning() {
    let sandbox = Sandbox::new();
    let program = producer(&sandbox, "lark-cli", &line("A"));
    sandbox
        .errd(&["exec", "--data-dir", "stderr.txt/data", "--", &program, "1"])
        .exits(1)
        .warns("went unrecorded");
}

#[test]
fn a_listed_command_name_binds_its_text_shapes() {
    let sandbox = Sandbox::new();
    for name in ["lark-cli", "other"] {
        sandbox.errd(&["exec", "--", &producer(&sandbox, name, "Error: unknown flag\n"), "1"]).exits(1);
    }
    sandbox.errd(&["run", "--once"]).exits(0);
    let records = sandbox.records(&[]);
    assert_eq!((records.len(), rules(&records[0])), (1, vec!["untyped_error"]));
    assert_eq!(records[0]["context"]["command"], "lark-cli");
}

#[test]
fn the_exit_code_of_a_killed_command_is_not_drift() {
    let sandbox = Sandbox::new();
    sandbox.write("stderr.txt", line("A"));
    let args = ["exec", "--contract", "lark-cli", "--", "sh", "-c", "cat stderr.txt >&2; kill -KILL $$"];
    assert_eq!(sandbox.command(&args).output().unwrap().status.signal(), Some(9));
    sandbox.errd(&["run", "--once"]).exits(0);
    let record = sandbox.records(&[]).remove(0);
    assert_eq!((&record["context"]["exit_code"], rules(&record)), (&json!(137), vec![]));
}

#[test]
fn a_full_disk_under_stderr_does_not_kill_the_command_or_lose_its_records() {
    let sandbox = Sandbox::new();
    sandbox.write("stderr.txt", "more than a pipe holds\n".repeat(20_000) + &line("A"));
    let mut command = sandbox.command(&["exec", "--", "sh", "-c", "cat stderr.txt >&2"]);
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    assert!(command.stderr(full).status().unwrap().success());
    assert_eq!(spooled(&sandbox).len(), 1);
}

#[test]
fn a_script_with_no_interpreter_line_runs_as_in_a_shell() {
    let sandbox = Sandbox::new();
    sandbox.write("script", "echo \"got $1\"; exit 5\n");
    std::fs::set_permissions(sandbox.path("script"), PermissionsExt::from_mode(0o755)).unwrap();
    sandbox.errd(&["exec", "--", "./script", "a  b"]).exits(5).prints("got a  b");
}

#[test]
fn records_are_spooled_when_a_200_comes_from_another_program() {
    let sandbox = Sandbox::new();
    let other_program = Mock::start(|_, _| reply(200, "{}"));
    let program = producer(&sandbox, "lark-cli", &line("A"));
    sandbox.errd(&["exec", "--url", &other_program.url, "--", &program, "1"]).exits(1);
    assert_eq!(spooled(&sandbox).len(), 1);
}

#[test]
fn a_query_with_no_daemon_says_that_records_wait() {
    let sandbox = Sandbox::new();
    sandbox.errd(&["exec", "--", &producer(&sandbox, "lark-cli", &line("A")), "1"]).exits(1);
    sandbox.errd(&["query"]).exits(2).warns("`errd run --once` takes them in");
    sandbox.errd(&["run", "--once"]).exits(0);
    assert_eq!(sandbox.errd(&["query"]).exits(0).stderr, "");
}

#[test]
fn a_spool_that_cannot_be_read_is_reported_and_kept() {
    let sandbox = Sandbox::new();
    sandbox.errd(&["run", "--once"]).exits(0);
    let spool = sandbox.data_dir().join("spool");
    std::fs::write(&spool, "").unwrap();
    sandbox.errd(&["run", "--once"]).exits(0).warns("the records of `errd exec` wait in");

    std::fs::remove_file(&spool).unwrap();
    std::fs::create_dir_all(spool.join("b.json")).unwrap();
    std::fs::write(spool.join("a.json"), "{").unwrap();
    sandbox.errd(&["run", "--once"]).exits(0).warns("quarantined").warns("a.unreadable").warns("wait in");
    assert!(spool.join("b.json").exists());
}

#[test]
fn a_frozen_daemon_with_a_full_backlog_does_not_block_the_command() {
    let sandbox = Sandbox::new();
    std::fs::create_dir_all(sandbox.data_dir()).unwrap();
    let socket = sandbox.data_dir().join("errd.sock");
    let frozen = std::os::unix::net::UnixListener::bind(&socket).unwrap();
    rustix::net::listen(&frozen, 0).unwrap();
    let _queued = std::os::unix::net::UnixStream::connect(&socket).unwrap();

    let program = producer(&sandbox, "lark-cli", &line("A"));
    let mut exec = Daemon::spawn(&mut sandbox.command(&["exec", "--", &program, "1"]));
    assert_eq!(wait_for("exec to end", || exec.child.try_wait().unwrap()).code(), Some(1));
    assert_eq!(spooled(&sandbox).len(), 1);
}

#[test]
fn a_signal_ends_errd_even_if_the_reader_of_stderr_has_stalled() {
    let sandbox = Sandbox::new();
    let (reader, writer) = std::io::pipe().unwrap();
    let capacity = rustix::pipe::fcntl_getpipe_size(&reader).unwrap();
    let script = format!("head -c {} /dev/zero >&2; touch written; exec sleep 60", capacity + 1);
    let mut exec = sandbox.command(&["exec", "--", "sh", "-c", &script]).stderr(writer).spawn().unwrap();
    wait_until("the command to write", || sandbox.path("written").exists());
    rustix::process::kill_process(rustix::process::Pid::from_child(&exec), Signal::TERM).unwrap();
    assert_eq!(wait_for("exec to end", || exec.try_wait().unwrap()).signal(), Some(Signal::TERM.as_raw()));
}

#[test]
fn a_refused_token_gives_a_warning_and_the_records_are_spooled() {
    let sandbox = Sandbox::new();
    let mock = Mock::start(|_, _| reply(401, ""));
    let program = producer(&sandbox, "tool", &line("A"));
    sandbox.errd(&["exec", "--url", &mock.url, "--", &program, "3"]).exits(3).warns("wants its token");
    assert_eq!(spooled(&sandbox).len(), 1);
}
