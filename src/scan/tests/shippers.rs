//! An envelope with each of its lines in a JSON record of a log shipper or a log store.

use serde_json::Value as Json;

use super::*;
use crate::scan::limits::{JOINED_WRITERS, REPLAY_BYTES, WINDOW_BYTES};

/// 2026-03-01T09:00:00Z.
const EPOCH: u64 = 1_772_355_600;

/// One line of a program, with its writer and the millisecond at which it was written.
#[derive(Clone)]
pub struct ProgramLine {
    pub writer: String,
    pub text: String,
    pub millisecond: u64,
}

impl ProgramLine {
    pub fn millis(&self) -> u64 {
        EPOCH * 1000 + self.millisecond
    }

    pub fn nanos(&self) -> String {
        format!("{}000000", self.millis())
    }

    pub fn time(&self) -> String {
        Timestamp::from_millisecond(self.millis() as i64).unwrap().to_string()
    }
}

/// The lines of these texts, one writer each, taking turns.
pub fn program_lines(texts: &[String]) -> Vec<ProgramLine> {
    let mut lines = Vec::new();
    for (writer, text) in texts.iter().enumerate() {
        for (number, text) in text.lines().enumerate() {
            let millisecond = (number * texts.len() + writer) as u64;
            lines.push(ProgramLine { writer: format!("w{writer}"), text: text.into(), millisecond });
        }
    }
    lines.sort_by_key(|line| line.millisecond);
    lines
}

type RecordForm = fn(&ProgramLine) -> Json;

/// The tools that write one self-contained record for each line.
pub const RECORD_FORMS: [(&str, RecordForm); 25] = [
    (
        "Fluent Bit",
        |it| json!({"date": it.millis() as f64 / 1000.0, "log": it.text, "kubernetes": {"pod_name": it.writer}}),
    ),
    ("Fluentd", |it| json!({"message": it.text, "tag": it.writer, "time": it.time()})),
    (
        "Vector",
        |it| json!({"file": it.writer, "message": it.text, "source_type": "file", "timestamp": it.time()}),
    ),
    (
        "journald",
        |it| json!({"__REALTIME_TIMESTAMP": it.nanos()[..16], "_PID": it.writer, "MESSAGE": it.text}),
    ),
    ("journald, coloured", |it| {
        let bytes = format!("\x1b[31m{}\x1b[0m", it.text).into_bytes();
        json!({"__REALTIME_TIMESTAMP": it.nanos()[..16], "_PID": it.writer, "MESSAGE": bytes})
    }),
    (
        "go test",
        |it| json!({"Time": it.time(), "Action": "output", "Test": it.writer, "Output": format!("{}\n", it.text)}),
    ),
    ("Filebeat and Logstash", |it| {
        json!({"@timestamp": it.time(), "@version": "1", "message": it.text, "event": {"original": it.text},
               "log": {"offset": it.millisecond, "file": {"path": it.writer}}})
    }),
    (
        "Elasticsearch",
        |it| json!({"_id": it.millisecond, "_source": {"@timestamp": it.time(), "message": it.text, "host": {"name": it.writer}}}),
    ),
    ("CloudWatch", |it| json!({"logStreamName": it.writer, "timestamp": it.millis(), "message": it.text})),
    ("CloudWatch with Fluent Bit's records", |it| {
        let inner = json!({"log": it.text, "kubernetes": {"pod_name": it.writer}});
        json!({"logStreamName": "node", "timestamp": it.millis(), "message": inner.to_string()})
    }),
    ("Google Cloud", |it| {
        json!({"insertId": it.millisecond, "textPayload": it.text, "timestamp": it.time(),
               "resource": {"labels": {"pod_name": it.writer}}})
    }),
    ("logcli", |it| json!({"labels": {"pod": it.writer}, "line": it.text, "timestamp": it.time()})),
    ("Splunk", |it| {
        let time = it.time().replace('T', " ").replace('Z', " GMT");
        json!({"preview": false, "result": {"_raw": it.text, "_time": time, "host": it.writer}})
    }),
    (
        "Splunk's collector",
        |it| json!({"time": it.millis(), "event": it.text, "sourcetype": "s", "source": it.writer}),
    ),
    (
        "Azure Monitor",
        |it| json!({"TimeGenerated": it.time(), "LogMessage": it.text, "ContainerId": it.writer}),
    ),
    (
        "Datadog",
        |it| json!({"type": "log", "attributes": {"timestamp": it.time(), "message": it.text, "host": it.writer}}),
    ),
    (
        "GELF",
        |it| json!({"version": "1.1", "host": it.writer, "short_message": it.text, "timestamp": it.millis()}),
    ),
    (
        "rsyslog",
        |it| json!({"timereported": it.time(), "syslogtag": it.writer, "msg": format!(" {}", it.text)}),
    ),
    ("Fluent Bit from the journal", |it| json!({"date": it.time(), "_PID": it.writer, "MESSAGE": it.text})),
    (
        "Splunk's collector, with no type",
        |it| json!({"time": it.millis(), "event": it.text, "host": it.writer}),
    ),
    (
        "Azure Monitor's traces",
        |it| json!({"TimeGenerated": it.time(), "Message": it.text, "AppRoleInstance": it.writer}),
    ),
    ("syslog-ng", |it| json!({"ISODATE": it.time(), "PID": it.writer, "MESSAGE": it.text})),
    (
        "Sumo Logic",
        |it| json!({"map": {"_messagetime": it.millis().to_string(), "_raw": it.text, "_sourcehost": it.writer}}),
    ),
    (
        "Alibaba Cloud",
        |it| json!({"__time__": EPOCH, "_time_": it.time(), "content": it.text, "__source__": it.writer}),
    ),
    (
        "an application's logger",
        |it| json!({"level": "warn", "ts": it.millis(), "pid": it.writer, "msg": it.text}),
    ),
];

fn by_writer(lines: &[ProgramLine], group: impl Fn(&str, Vec<&ProgramLine>) -> Json) -> Vec<Json> {
    let mut writers: Vec<_> = lines.iter().map(|line| line.writer.as_str()).collect();
    writers.sort_unstable();
    writers.dedup();
    let lines_of = |writer: &str| lines.iter().filter(|line| line.writer == writer).collect();
    writers.into_iter().map(|writer| group(writer, lines_of(writer))).collect()
}

type ExportForm = fn(&[ProgramLine]) -> Json;

/// The tools whose records make sense only inside their export.
pub const EXPORT_FORMS: [(&str, ExportForm); 8] = [
    ("Loki", |lines| {
        let streams = by_writer(lines, |writer, lines| {
            let values: Vec<_> = lines.iter().map(|it| json!([it.nanos(), it.text])).collect();
            json!({"stream": {"pod": writer}, "values": values})
        });
        json!({"status": "success", "data": {"resultType": "streams", "result": streams}})
    }),
    ("OTLP", |lines| {
        let resources = by_writer(lines, |writer, lines| {
            let record =
                |it: &&ProgramLine| json!({"timeUnixNano": it.nanos(), "body": {"stringValue": it.text}});
            json!({"resource": {"attributes": [{"key": "service.name", "value": {"stringValue": writer}}]},
                   "scopeLogs": [{"logRecords": lines.iter().map(record).collect::<Vec<_>>()}]})
        });
        json!({"resourceLogs": resources})
    }),
    ("CloudWatch subscriptions", |lines| {
        let batches = by_writer(lines, |writer, lines| {
            let events: Vec<_> =
                lines.iter().map(|it| json!({"timestamp": it.millis(), "message": it.text})).collect();
            json!({"logStream": writer, "logEvents": events})
        });
        json!({"batches": batches})
    }),
    ("CloudWatch Logs Insights", |lines| {
        let row = |it: &ProgramLine| {
            let time = it.time().replace('T', " ").replace('Z', "");
            json!([{"field": "@timestamp", "value": time}, {"field": "@message", "value": it.text},
                   {"field": "@logStream", "value": it.writer}])
        };
        json!({"results": lines.iter().map(row).collect::<Vec<_>>(), "status": "Complete"})
    }),
    ("Elasticsearch's fields", |lines| {
        let hit = |it: &ProgramLine| json!({"_index": "logs", "fields": {"@timestamp": [it.time()], "message": [it.text], "host.name": [it.writer]}});
        json!({"hits": {"hits": lines.iter().map(hit).collect::<Vec<_>>()}})
    }),
    ("Elasticsearch's sources with fields", |lines| {
        let hit = |it: &ProgramLine| {
            json!({"_index": "logs", "_source": {"@timestamp": it.time(), "message": it.text, "host": it.writer},
                   "fields": {"message": [it.text]}})
        };
        json!({"hits": {"hits": lines.iter().map(hit).collect::<Vec<_>>()}})
    }),
    ("OpenSearch's SQL", |lines| {
        let schema = ["@timestamp", "host", "message"].map(|name| json!({"name": name}));
        let rows: Vec<_> = lines.iter().map(|it| json!([it.time(), it.writer, it.text])).collect();
        json!({"schema": schema, "datarows": rows})
    }),
    ("Azure Monitor's API", |lines| {
        let columns = ["TimeGenerated", "Other", "PodName", "LogMessage"].map(|name| json!({"name": name}));
        let rows: Vec<_> =
            lines.iter().map(|it| json!([it.time(), it.millisecond, it.writer, it.text])).collect();
        json!({"tables": [{"name": "PrimaryResult", "columns": columns, "rows": rows}]})
    }),
];

pub fn json_lines(records: &[Json]) -> String {
    records.iter().map(|record| format!("{record}\n")).collect()
}

/// The objects and the broken ones that are not records, in the order of their texts.
pub fn joined(results: ScanResults) -> ScanResults {
    let is_joined = |found: &OwnedFound| match found {
        OwnedFound::Object(text) | OwnedFound::Broken(text) => text.starts_with("{\"ok\""),
        _ => false,
    };
    let mut results: ScanResults = results.into_iter().filter(|(found, _)| is_joined(found)).collect();
    results.sort_by_key(|(found, _)| format!("{found:?}"));
    results
}

#[track_caller]
fn scan_joined(log: impl AsRef<[u8]>) -> Vec<OwnedFound> {
    without_locations(joined(scan_with(Options::default(), false, log)))
}

#[track_caller]
pub fn assert_both_writers_are_joined(name: &str, log: String) {
    let results = joined(scan_with(Options::default(), false, &log));
    let found: Vec<_> = results.into_iter().map(|(found, location)| (found, location.time)).collect();
    let time = |text: &str| text.parse().ok();
    let expected =
        [(object("A"), time("2026-03-01T09:00:00Z")), (object("B"), time("2026-03-01T09:00:00.001Z"))];
    assert_eq!(found, expected, "{name}: {log}");
}

pub fn two_writers_in_both_orders() -> [Vec<ProgramLine>; 2] {
    let lines = program_lines(&[indented("A"), indented("B")]);
    [lines.iter().rev().cloned().collect(), lines]
}

#[test]
fn interleaved_writers_are_joined_in_every_form_layout_and_order() {
    for lines in two_writers_in_both_orders() {
        for (name, form) in RECORD_FORMS {
            let records: Vec<_> = lines.iter().map(form).collect();
            let pretty: String = records.iter().map(|record| format!("{record:#}\n")).collect();
            let in_cri = records.iter().flat_map(|record| cri("stdout", "F", record.to_string())).collect();
            let array = json!(records);
            let export = json!({"took": 3, "hits": {"hits": records}});
            for log in [
                json_lines(&records),
                pretty,
                String::from_utf8(in_cri).unwrap(),
                array.to_string(),
                format!("{array:#}"),
                export.to_string(),
                format!("{export:#}"),
            ] {
                assert_both_writers_are_joined(name, log);
            }
        }
        for (name, form) in EXPORT_FORMS {
            assert_both_writers_are_joined(name, form(&lines).to_string());
            assert_both_writers_are_joined(name, format!("{:#}", form(&lines)));
            let batches: Vec<_> = lines.chunks(3).map(form).collect();
            assert_both_writers_are_joined(name, json_lines(&batches));
        }
    }
}

fn messages(texts: &[&str]) -> String {
    json_lines(&texts.iter().map(|text| json!({"message": text})).collect::<Vec<_>>())
}

#[test]
fn a_joined_envelope_has_the_line_and_the_stream_of_its_first_record() {
    let record = |stream, text: &str| json!({"date": EPOCH, "stream": stream, "log": text});
    let text = indented("A");
    let records: Vec<_> =
        text.lines().flat_map(|line| [record("stdout", "{"), record("stderr", line)]).collect();
    let results = joined(scan_with(Options::default(), false, json_lines(&records)));
    let [(found, location)] = &results[..] else { panic!("{results:?}") };
    assert_eq!((found, location.line, location.stream), (&object("A"), 2, Some(Stream::Stderr)));
    assert_eq!(location.time, "2026-03-01T09:00:00Z".parse().ok());
}

#[test]
fn a_record_may_hold_several_lines_or_a_part_of_one() {
    let text = indented("A");
    let (body, closing) = text.trim_end().rsplit_once('\n').unwrap();
    assert_eq!(scan_joined(messages(&[body, closing])), [object("A")]);

    let line = compact("A");
    let (first, second) = line.split_at(30);
    let flagged = [json!({"log": first, "_p": "P"}), json!({"log": second, "_p": "F"})];
    assert_eq!(scan_joined(json_lines(&flagged)), [object("A")]);
    let outputs = [first, &format!("{second}\n")].map(|text| json!({"Action": "output", "Output": text}));
    assert_eq!(scan_joined(json_lines(&outputs)), [object("A")]);
}

#[test]
fn lines_that_loki_has_put_in_another_stream_are_merged_by_time() {
    for lines in two_writers_in_both_orders() {
        let mut streams = Vec::new();
        for is_error in [true, false] {
            let lines: Vec<_> =
                lines.iter().filter(|it| it.text.contains("error") == is_error).cloned().collect();
            streams.extend(by_writer(&lines, |writer, lines| {
                let values: Vec<_> = lines.iter().map(|it| json!([it.nanos(), it.text])).collect();
                json!({"stream": {"pod": writer, "detected_level": is_error}, "values": values})
            }));
        }
        assert_both_writers_are_joined("Loki", json!({"data": {"result": streams}}).to_string());
    }
}

#[test]
fn a_log_that_starts_inside_an_envelope_loses_no_later_one() {
    let text = indented("X") + &indented("A");
    let lines = program_lines(&[text]);
    let first_of_a = lines.len() / 2;
    for cut in 1..first_of_a {
        let texts: Vec<_> = lines[cut..].iter().map(|line| line.text.as_str()).collect();
        assert_eq!(scan_joined(messages(&texts)), [object("A")], "oldest first, from line {cut}");
    }
    let lines = program_lines(&[indented("A") + &indented("X")]);
    for cut in 1..first_of_a {
        let records: Vec<_> = lines.iter().rev().skip(cut).map(RECORD_FORMS[2].1).collect();
        let results = scan_joined(json_lines(&records));
        assert!(results.contains(&object("A")), "newest first, from line {cut}: {results:?}");
    }
}

#[test]
fn an_envelope_that_lost_a_record_is_broken_and_not_valid_with_a_field_missing() {
    for lines in two_writers_in_both_orders() {
        let record = |line: &ProgramLine| match line.text.contains("429") {
            true => RECORD_FORMS[2].1(line).to_string()[..30].to_owned() + "\n",
            false => format!("{}\n", RECORD_FORMS[2].1(line)),
        };
        let results = scan_joined(lines.iter().map(record).collect::<String>());
        assert!(
            matches!(&results[..], [a, b] if is_broken(a, "\"A\"") && is_broken(b, "\"B\"")),
            "{results:?}"
        );
    }
}

#[test]
fn an_ordinary_record_is_not_reported_and_leaves_nothing_unfinished() {
    let log = messages(&["started", "GET /users/{id}", "a {b} c"]);
    let mut scanner = scanner();
    assert_eq!(feed(&mut scanner, &log), []);
    assert_eq!(scanner.resume_point().offset, log.len() as u64);
}

#[test]
fn the_lists_in_a_programs_answer_are_not_log_records() {
    let records: Vec<_> = program_lines(&[indented("A")]).iter().map(RECORD_FORMS[2].1).collect();
    let answer = json!({"ok": true, "data": {"items": records}}).to_string();
    assert_eq!(scan(&answer), [OwnedFound::Object(answer)]);
}

#[test]
fn past_the_limit_of_writers_the_oldest_is_abandoned() {
    let opening = |writer| json!({"host": writer, "message": format!("{{\"ok\":\"W{writer}\",\"error\":{{")});
    let mut scanner = scanner();
    let records: Vec<_> = (0..JOINED_WRITERS).map(opening).collect();
    assert_eq!(joined(feed(&mut scanner, json_lines(&records))), []);
    let results = joined(feed(&mut scanner, json_lines(&[opening(JOINED_WRITERS)])));
    assert!(matches!(&results[..], [(oldest, _)] if is_broken(oldest, "\"W0\"")));
}

#[test]
fn a_writer_that_holds_back_the_resume_point_too_long_is_abandoned() {
    let mut scanner = scanner();
    feed(&mut scanner, messages(&["{", "  \"ok\": false,"]));
    let noise = json_lines(&[json!({"host": "other", "message": "x".repeat(16_000)})]);
    let mut fed = 0;
    while joined(feed(&mut scanner, &noise)).is_empty() {
        assert_eq!(scanner.resume_point().offset, 0);
        fed += noise.len() as u64;
    }
    assert!((REPLAY_BYTES - noise.len() as u64..2 * REPLAY_BYTES).contains(&fed));
    assert!(scanner.resume_point().offset > REPLAY_BYTES);
}

#[test]
fn hits_with_the_same_time_are_put_in_the_order_of_their_offsets() {
    let hit = |it: &ProgramLine| {
        json!({"_source": {"@timestamp": EPOCH + it.millisecond / 10, "message": it.text, "ecs": {},
                           "log": {"offset": it.millisecond, "file": {"path": it.writer}}}})
    };
    for (seed, lines) in (0..10).zip(two_writers_in_both_orders().iter().cycle()) {
        let mut lines = lines.clone();
        let mut rng = fastrand::Rng::with_seed(seed);
        lines
            .chunk_by_mut(|a, b| a.millisecond / 10 == b.millisecond / 10)
            .for_each(|tied| rng.shuffle(tied));
        let response = json!({"hits": {"hits": lines.iter().map(hit).collect::<Vec<_>>()}});
        assert_eq!(scan_joined(response.to_string()), [object("A"), object("B")], "seed {seed}");
    }
}

#[test]
fn a_restart_reads_at_most_twice_the_limit_again() {
    let noise = cri("stdout", "F", "x".repeat(16_000)).repeat(WINDOW_BYTES / 16_000);
    let rounds = REPLAY_BYTES as usize / WINDOW_BYTES;
    let slow_start = cri("stderr", "P", r#"{"error":{"log_id":"SLOW""#);
    let slow_end = cri("stderr", "F", "}}");
    let opening = cri("stdout", "F", json!({"message": "{\"error\":{"}).to_string());
    let mut pieces = vec![&noise; 3 * rounds];
    pieces.insert(rounds - 1, &slow_end);
    pieces.insert(rounds - 1, &opening);
    pieces.insert(0, &slow_start);

    let mut scanner = scanner();
    let mut fed = 0;
    let mut longest_replay = 0;
    for piece in pieces {
        feed(&mut scanner, piece);
        fed += piece.len() as u64;
        longest_replay = longest_replay.max(fed - scanner.resume_point().offset);
    }
    assert!(longest_replay > REPLAY_BYTES * 3 / 2, "{longest_replay}");
    assert!(longest_replay <= 2 * (REPLAY_BYTES + WINDOW_BYTES as u64), "{longest_replay}");
}
