//! Records that wait for the exit code survive SIGKILL, and are stored once.

use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Stdio};
use std::time::{Duration, SystemTime};

use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::Value;

use super::spooled;
use crate::support::mock::{Mock, reply};
use crate::support::{Sandbox, http, line, log_ids, wait_until};

/// Starts a command that prints the envelope A, then B after a line of input, and exits with 1 at the input's end.
fn start(sandbox: &Sandbox, flags: &[&str]) -> Child {
    sandbox.write("a.txt", line("A"));
    sandbox.write("b.txt", line("B"));
    let script = "cat a.txt >&2; read _ && cat b.txt >&2; cat; exit 1";
    let mut command = sandbox.command(&[&["exec"], flags, &["--", "sh", "-c", script]].concat());
    command.stdin(Stdio::piped()).stderr(Stdio::null()).process_group(0).spawn().unwrap()
}

/// Waits until a copy in the spool of `data_dir` has the record with this id.
fn wait_for_copy(data_dir: &Path, extension: &str, id: &str) {
    wait_until("a held copy", || {
        let mut paths =
            data_dir.join("spool").read_dir().into_iter().flatten().map(|file| file.unwrap().path());
        paths.any(|path| {
            let text = std::fs::read_to_string(&path).unwrap_or_default();
            path.extension().is_some_and(|it| it == extension) && text.contains(&format!("\"{id}\""))
        })
    });
}

fn print_b(exec: &mut Child) {
    std::io::Write::write_all(exec.stdin.as_mut().unwrap(), b"\n").unwrap();
}

fn kill(mut exec: Child) {
    kill_process_group(Pid::from_child(&exec), Signal::KILL).unwrap();
    exec.wait().unwrap();
}

#[test]
fn records_survive_when_no_daemon_runs() {
    let sandbox = Sandbox::new();
    let mut exec = start(&sandbox, &[]);
    wait_for_copy(&sandbox.data_dir(), "held", "A");
    print_b(&mut exec);
    wait_for_copy(&sandbox.data_dir(), "held", "B");
    kill(exec);
    sandbox.errd(&["run", "--once"]).exits(0);
    assert_eq!(log_ids(&sandbox.records(&[])), ["A", "B"]);
    assert!(spooled(&sandbox).is_empty());
}

#[test]
fn the_copy_of_a_living_command_is_left_alone_and_its_records_get_the_exit_code() {
    let sandbox = Sandbox::new();
    let mut exec = start(&sandbox, &[]);
    wait_for_copy(&sandbox.data_dir(), "held", "A");
    // While it is stopped, `exec` cannot give up waiting for the exit code, however long the daemon takes.
    let signal = |signal| rustix::process::kill_process(Pid::from_child(&exec), signal).unwrap();
    signal(Signal::STOP);
    sandbox.errd(&["run", "--once"]).exits(0);
    assert_eq!(spooled(&sandbox).len(), 1);
    signal(Signal::CONT);

    print_b(&mut exec);
    assert_eq!(exec.wait().unwrap().code(), Some(1));
    sandbox.errd(&["run", "--once"]).exits(0);
    let records = sandbox.records(&[]);
    assert_eq!(log_ids(&records), ["A", "B"]);
    assert_eq!(records[0]["context"]["exit_code"], 1);
    assert!(spooled(&sandbox).is_empty());
}

#[test]
fn a_copy_gives_way_to_the_final_batch_beside_it() {
    let sandbox = Sandbox::new();
    let mut exec = start(&sandbox, &[]);
    wait_for_copy(&sandbox.data_dir(), "held", "A");
    let path = sandbox.data_dir().join("spool").read_dir().unwrap().next().unwrap().unwrap().path();
    let copy = std::fs::read(&path).unwrap();
    exec.wait().unwrap();
    // As if `exec` had been killed between writing the batch and deleting its copy.
    std::fs::write(&path, copy).unwrap();
    for _ in 0..2 {
        sandbox.errd(&["run", "--once"]).exits(0);
    }
    let records = sandbox.records(&[]);
    assert_eq!((records.len(), &records[0]["context"]["exit_code"]), (1, &1.into()));
    assert!(spooled(&sandbox).is_empty());
}

#[test]
fn a_copy_is_sent_to_a_daemon_that_is_named_and_is_stored_once() {
    let sandbox = Sandbox::new();
    let recorder = Mock::start(|_, _| reply(200, r#"{"accepted":1}"#));
    let exec = start(&sandbox, &["--url", &recorder.url, "--data-dir", "elsewhere"]);
    let copy = recorder.wait_for_requests(1).remove(0).json();
    kill(exec);

    let daemon = sandbox.run(&[]);
    let post = |key: &str, body: &Value| {
        let request = http().post(format!("{}/api/v1/records", daemon.url));
        request.header("idempotency-key", key).json(body).send().unwrap().status()
    };
    assert_eq!(post("../outside", &copy), 400);
    // The first sender lives to send its final batch, and the second does not.
    assert_eq!([post("first", &copy), post("first", &copy["held"]), post("second", &copy)], [200; 3]);
    assert_eq!(spooled(&sandbox).len(), 1);

    let file = std::fs::File::open(sandbox.data_dir().join("spool/second.sent")).unwrap();
    file.set_modified(SystemTime::now() - Duration::from_secs(60)).unwrap();
    wait_until("the spool to empty", || spooled(&sandbox).is_empty());
    assert_eq!(log_ids(&sandbox.records(&[])), ["A", "A"]);
}
