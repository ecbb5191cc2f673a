use super::{check, verdicts};
use crate::support::{envelope, indented, line};

#[test]
fn envelopes_are_found_in_any_layout_and_stray_braces_swallow_nothing() {
    let unindented: String = indented("B").lines().map(|line| format!("{}\n", line.trim_start())).collect();
    let mut braces = envelope("not_found", "C");
    braces["error"]["hint"] = r#"send {"id": "}"}"#.into();
    let log = format!(
        "sync failed: {}{unindented}{braces}{}missing a {{ here\n{}",
        indented("A"),
        line("D"),
        indented("E")
    );
    assert_eq!(verdicts(&check(&[], log)), ["A valid", "B valid", "C valid", "D valid", "E valid"]);
}

#[test]
fn a_torn_envelope_is_damaged_and_keeps_its_id() {
    let torn = indented("A").replace("\"A\"\n  }\n}\n", "\"A\",\n    \"hint\": \"try ag");
    let bad_escape = indented("C").replace("the request failed", r"no C:\Users");
    let log = format!("{torn}{}{bad_escape}{}", indented("B"), line("D"));
    assert_eq!(verdicts(&check(&[], log)), ["A damaged", "B valid", "C damaged", "D valid"]);
}

#[test]
fn interleaved_writers_are_distinguished_by_their_prefixes() {
    let prefixes: [fn(usize, usize) -> String; 4] = [
        |writer, _| format!("\x1b[36mjob-{writer}  | \x1b[0m"),
        |writer, line| format!("[pod/job-{writer}/main] 2026-03-01T12:00:00.{line:09}Z "),
        |writer, line| format!("Mar  1 12:00:{line:02} build-host job[41{writer}]: "),
        |writer, line| format!("2026/03/01 12:00:{line:02} worker-{writer}: "),
    ];
    let first = indented("A");
    let second = indented("B");
    for prefix in prefixes {
        let pairs = first.lines().zip(second.lines()).enumerate();
        let log: String =
            pairs.map(|(line, (a, b))| format!("{}{a}\n{}{b}\n", prefix(1, line), prefix(2, line))).collect();
        assert_eq!(verdicts(&check(&[], log)), ["A valid", "B valid"], "{}", prefix(1, 0));
    }
}

#[test]
fn a_text_shape_is_matched_behind_a_prefix_which_gives_its_time() {
    let log = "job-1  | 2026-03-01T12:00:00.5Z \x1b[31mError:\x1b[0m unknown flag: --nope\n";
    let records = check(&["--contract", "lark-cli"], log);
    assert_eq!(records.len(), 1);
    assert_eq!(records[0]["envelope"], "Error: unknown flag: --nope");
    assert_eq!(records[0]["time"], "2026-03-01T12:00:00.500Z");
}
