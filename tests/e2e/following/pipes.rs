//! Standard input, named pipes and process substitution.

use std::process::Stdio;

use super::*;
use crate::support::Outcome;
use crate::support::sandbox::ERRD;

fn make_pipe(sandbox: &Sandbox, name: &str) {
    Outcome::of(sandbox.program("mkfifo").arg(name)).exits(0);
}

#[test]
fn standard_input_is_stored_as_it_comes_and_does_not_hold_up_a_stop() {
    let sandbox = Sandbox::new();
    let mut daemon = Daemon::start(sandbox.command(&["run", "-"]).stdin(Stdio::piped()));
    let mut input = daemon.child.stdin.take().unwrap();
    for count in 1..=2 {
        input.write_all(lines(count - 1..count).as_bytes()).unwrap();
        sandbox.wait_for_records(count);
    }
    assert_eq!(sources(stop_and_assert_stored(&sandbox, daemon, 2)), ["stdin"; 2]);
}

#[test]
fn the_end_of_standard_input_makes_an_unfinished_envelope_damaged() {
    let sandbox = Sandbox::new();
    sandbox.errd_with_input(&["run", "--once", "-"], lines(0..5000) + &halves(5000).0).exits(0);
    assert_eq!(sandbox.records(&["--verdict", "valid"]).len(), 5000);
    assert_eq!(sandbox.records(&["--verdict", "damaged"]).len(), 1);
}

#[test]
fn a_named_pipe_takes_one_writer_after_another_and_blocks_no_file() {
    let sandbox = Sandbox::new();
    make_pipe(&sandbox, "pipe.log");
    sandbox.write("plain.log", lines(0..1));
    let daemon = sandbox.run(&["*.log"]);
    sandbox.wait_for_records(1);
    for count in 2..=4 {
        sandbox.append("pipe.log", lines(count - 1..count));
        sandbox.wait_for_records(count);
    }
    assert_eq!(
        sources(stop_and_assert_stored(&sandbox, daemon, 4)),
        ["plain.log", "pipe.log", "pipe.log", "pipe.log"]
    );
}

#[test]
fn once_reads_each_kind_of_pipe_to_its_end() {
    let sandbox = Sandbox::new();
    make_pipe(&sandbox, "named");
    for (number, name) in ["a", "b", "c"].into_iter().enumerate() {
        sandbox.write(name, lines(number * 600..number * 600 + 600));
    }
    let script = r#"cat a > named & cat b | "$0" run --once named /dev/stdin <(cat c)"#;
    Outcome::of(sandbox.program("bash").args(["-c", script, ERRD])).exits(0);
    assert_stored(&sandbox, 1800);
}
