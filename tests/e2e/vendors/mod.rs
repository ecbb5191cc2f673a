//! Errors of well-known APIs in logs that the real binary follows.

use std::io::Write;
use std::process::Stdio;

use crate::support::{Daemon, Sandbox};

fn sentence(code: &str) -> String {
    format!("An error occurred ({code}) when calling the GetObject operation: No.\n")
}

fn subtypes(sandbox: &Sandbox) -> Vec<String> {
    let records = sandbox.records(&[]);
    let mut subtypes: Vec<_> = records.iter().map(|it| it["subtype"].as_str().unwrap().to_owned()).collect();
    subtypes.sort();
    subtypes
}

#[test]
fn an_error_at_the_end_of_a_quiet_file_is_stored_once_across_a_crash() {
    let sandbox = Sandbox::new();
    // The second line is unfinished, so a restart reads the end of the file again.
    sandbox.write("app.log", sentence("NoSuchKey") + "09:00:01 WARN ");
    let daemon = sandbox.run(&["app.log"]);
    sandbox.wait_for_records(1);
    daemon.kill();

    sandbox.append("app.log", sentence("SlowDown"));
    sandbox.errd(&["run", "--once", "app.log"]).exits(0);
    assert_eq!(subtypes(&sandbox), ["NoSuchKey", "SlowDown"]);
}

#[test]
fn an_error_in_a_quiet_pipe_is_stored_while_the_pipe_stays_open() {
    let sandbox = Sandbox::new();
    let mut daemon = Daemon::start(sandbox.command(&["run", "-"]).stdin(Stdio::piped()));
    daemon.child.stdin.as_mut().unwrap().write_all(sentence("NoSuchKey").as_bytes()).unwrap();
    assert_eq!(sandbox.wait_for_records(1)[0]["contract"], "aws");
}
