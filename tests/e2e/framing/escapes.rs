use serde_json::json;

use super::{check, cri, docker, verdicts};
use crate::support::{indented, line};

fn logfmt(stderr: &str) -> String {
    format!("level=ERROR msg=\"tool failed\" stderr={}", json!(stderr))
}

#[test]
fn an_envelope_in_a_quoted_value_is_found_once() {
    let log = [
        format!("{} err={}\n", logfmt(&indented("A")), json!(format!("exit 1: {}", line("A")))),
        format!("{}\n", json!(indented("B"))),
        cri("stderr", 'F', &logfmt(&line("C"))),
        docker("stderr", &(logfmt(&indented("D")) + "\n")),
        format!("{}\n", json!({"level": "info", "msg": logfmt(&line("E"))})),
        format!("Error: the tool said {}\n", json!(line("F"))),
    ];
    for flags in [&[][..], &["--contract", "lark-cli"]] {
        let expected = ["A valid", "B valid", "C valid", "D valid", "E valid", "F valid"];
        assert_eq!(verdicts(&check(flags, log.concat())), expected, "{flags:?}");
    }
}

#[test]
fn a_lookalike_in_a_quoted_value_is_no_record() {
    let log = logfmt(r#"{"error":{"reason":"no route","trace":"x"}}"#) + "\n" + &line("A");
    assert_eq!(verdicts(&check(&[], log)), ["A valid"]);
}

#[test]
fn an_envelope_is_read_as_syslog_daemons_write_it() {
    let header = |seq| format!("<14>1 2026-03-01T12:00:00Z host app 731 - [meta seq=\"{seq}\"]");
    let by_line: String =
        indented("A").lines().enumerate().map(|(seq, line)| format!("{} {line}\n", header(seq))).collect();
    let log = format!("{by_line}{} {}\n", header(99), indented("B").replace('\n', "#012"));
    let records = check(&[], log);
    assert_eq!(verdicts(&records), ["A valid", "B valid"]);
    assert!(records.iter().all(|record| record["time"] == "2026-03-01T12:00:00.000Z"), "{records:?}");
}
