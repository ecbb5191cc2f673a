//! Errors that run over several lines, when each line is in a log shipper's record.

use super::vendors::{DENIED, mixed_log, run_with_restart, summaries, traceback};
use super::*;

const MILLISECONDS: u64 = 1_797_760_800_000;
const NODE_DUMP: &str = "RateLimitError: 429 No credit.\n    at call (app.js:1:1)\n    at run (app.js:2:1) {\n  \
                         status: 429,\n  error: { message: 'No credit.', type: 'tokens', param: null, code: null }\n}\n";

type Ship = fn(writer: &str, text: &str) -> Value;

/// Fluent Bit, Vector, journald and CloudWatch.
const SHIPPERS: [Ship; 4] = [
    |writer, text| json!({"date": 1797760800.5, "log": format!("{text}\n"), "kubernetes": {"pod_name": writer}}),
    |writer, text| json!({"source_type": "file", "host": writer, "message": text}),
    |writer, text| json!({"__CURSOR": "", "_PID": writer, "MESSAGE": text}),
    |writer, text| json!({"timestamp": MILLISECONDS, "logStreamName": writer, "message": text}),
];

fn logged_traceback() -> String {
    format!("09:00:00 ERROR {DENIED}\n{}", traceback(&format!("botocore.exceptions.ClientError: {DENIED}")))
}

/// Two writers print the same text. The second is three lines behind the first.
fn interleaved(text: &str, ship: Ship) -> Vec<Value> {
    let lines = Vec::from_iter(text.lines());
    let mut records = Vec::new();
    for index in 0..lines.len() + 3 {
        records.extend(lines.get(index).map(|line| ship("a", line)));
        records.extend(index.checked_sub(3).map(|index| ship("b", lines[index])));
    }
    records
}

fn json_lines(records: &[Value]) -> String {
    records.iter().map(|record| format!("{record}\n")).collect()
}

fn sorted(mut summaries: Vec<String>) -> Vec<String> {
    summaries.sort();
    summaries
}

fn without_lines(records: &[Record]) -> Vec<String> {
    sorted(summaries(records).iter().map(|summary| summary.split_once(' ').unwrap().1.into()).collect())
}

#[test]
fn each_writer_gives_what_its_plain_file_gives() {
    let checker = checker(&[]);
    let text = format!("{}09:00:02 INFO ok\n{NODE_DUMP}{NODE_DUMP}", mixed_log());
    let plain = run(&checker, &text);
    let twice = without_lines(&[plain.clone(), plain.clone()].concat());
    for ship in SHIPPERS {
        let records = interleaved(&text, ship);
        assert_eq!(without_lines(&run(&checker, json_lines(&records))), twice, "{}", records[0]);
        assert_eq!(without_lines(&run(&checker, json!({"events": records}))), twice, "{}", records[0]);

        let alone = Vec::from_iter(mixed_log().lines().map(|line| ship("a", line)));
        assert_eq!(summaries(&run(&checker, json_lines(&alone))), summaries(&run(&checker, mixed_log())));
    }
}

#[test]
fn a_merged_record_has_the_line_and_the_context_of_its_first_record() {
    let records = run(&checker(&[]), json_lines(&interleaved(&logged_traceback(), SHIPPERS[0])));
    let places = Vec::from_iter(records.iter().map(|record| (record.line, record.origin.pod.as_deref())));
    assert_eq!(places, [(Some(1), Some("a")), (Some(5), Some("b"))]);
}

#[test]
fn a_restart_neither_loses_nor_repeats_a_writers_held_record() {
    let checker = checker(&[]);
    let records = interleaved(&format!("{}{NODE_DUMP}{}", mixed_log(), logged_traceback()), SHIPPERS[1]);
    let in_batches = Vec::from_iter(records.chunks(7).map(|batch| json!({"events": batch})));
    for log in [json_lines(&records), json_lines(&in_batches)] {
        let whole = sorted(summaries(&run(&checker, &log)));
        for cut in (0..=log.len()).step_by(101) {
            let chunk = [7, 300, 65536][cut % 3];
            let restarted = run_with_restart(&checker, log.as_bytes(), cut, chunk, false);
            assert_eq!(sorted(summaries(&restarted)), whole, "cut at {cut}");
        }
    }
}

#[test]
fn a_restart_inside_a_large_export_on_one_line_neither_loses_nor_repeats_a_record() {
    let checker = checker(&[]);
    let mut records = vec![SHIPPERS[3]("c", &"x".repeat(100_000)); 14];
    records.extend(interleaved(&logged_traceback().repeat(2), SHIPPERS[3]));
    let log = json!({"events": records}).to_string();
    for cut in (log.len() - 2400..log.len()).step_by(400) {
        assert_eq!(run_with_restart(&checker, log.as_bytes(), cut, 200, false).len(), 4, "cut at {cut}");
    }
}

#[test]
fn a_record_that_was_released_after_the_wait_is_not_repeated_by_a_restart() {
    let checker = checker(&[]);
    let log = json_lines(&interleaved(&format!("{DENIED}\n").repeat(4), SHIPPERS[1]));
    for cut in (0..=log.len()).step_by(7) {
        assert_eq!(run_with_restart(&checker, log.as_bytes(), cut, 4096, true).len(), 8, "cut at {cut}");
    }
}

#[test]
fn a_quiet_writers_record_is_passed_on_and_no_writer_past_the_limit_loses_one() {
    let mut pipeline = Pipeline::new(checker(&[]), Origin::default(), scan::Options::default());
    let mut output = Output::default();
    let errors = Vec::from_iter((0..limits::HELD_WRITERS + 1).map(|it| SHIPPERS[1](&it.to_string(), DENIED)));
    pipeline.feed(json_lines(&errors).as_bytes(), &mut output);
    assert!(pipeline.is_holding() && output.records.len() == 1);
    let others = vec![SHIPPERS[1]("busy", "ok"); limits::WRITER_GAP_RECORDS as usize];
    pipeline.feed(json_lines(&others).as_bytes(), &mut output);
    assert!(!pipeline.is_holding() && output.records.len() == errors.len());
}

#[test]
fn in_a_newest_first_log_an_error_does_not_take_the_id_of_an_earlier_one() {
    let record =
        |age: u64, text| json!({"timestamp": MILLISECONDS - age, "logStreamName": "a", "message": text});
    let log = json_lines(&[record(0, DENIED), record(1, "\tstatus code: 404, request id: A1")]);
    assert_eq!(summaries(&run(&checker(&[]), log))[0], "1 aws AccessDenied");
}
