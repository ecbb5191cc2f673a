use clap::ValueEnum;

use super::*;
use crate::scan::wrapper::{RecordWrapper, Wrappers};

fn location(line: u64) -> Location {
    Location {
        line,
        stream: Some(Stream::Stderr),
        time: "2026-03-01T09:00:00.25Z".parse().ok(),
        writer: None,
    }
}

#[test]
fn cri_fragments_of_any_size_are_joined_for_each_stream() {
    for size in [1, 7, 100, 8192] {
        let mut log = cri("stdout", "P", "{\"half\":");
        for line in indented("A").lines() {
            for fragment in line.as_bytes().chunks(size) {
                log.extend([cri("stderr", "P", fragment), cri("stdout", "P", " ")].concat());
            }
            log.extend(cri("stderr", "F:more", ""));
        }
        log.extend(cri("stdout", "F", "1}"));
        assert_eq!(scan_with(Options::default(), false, log), [(object("A"), location(2))]);
    }
}

#[test]
fn fragments_are_joined_in_a_copy_with_crlf() {
    let text = compact("A");
    let log = [
        cri("stderr", "P", "40%\r"),
        cri("stderr", "F", "Error: no\r"),
        cri("stderr", "P", format!("{}\r", &text[..15])),
        cri("stderr", "F", format!("{}\r", &text[15..])),
    ];
    let results = without_locations(scan_with(Options::default(), true, log.concat()));
    assert_eq!(results, [OwnedFound::Line("40%".into()), OwnedFound::Line("Error: no".into()), object("A")]);
}

#[test]
fn an_empty_entry_may_have_lost_its_space() {
    let empty = |tag| [cri("stderr", tag, "").trim_ascii_end(), b"\n"].concat();
    let log = [empty("P"), cri("stderr", "P", compact("A")), empty("F"), cri("stderr", "F", compact("B"))];
    assert_eq!(
        scan_with(Options::default(), false, log.concat()),
        [(object("A"), location(1)), (object("B"), location(4))]
    );
}

#[test]
fn a_last_fragment_needs_no_final_entry() {
    assert_eq!(feed(&mut scanner(), cri("stderr", "P", compact("A"))), [(object("A"), location(1))]);
    assert_eq!(
        feed(&mut scanner(), docker("stderr", &compact("A")).trim_end()),
        [(object("A"), location(1))]
    );
}

#[test]
fn docker_fragments_are_joined_for_each_stream() {
    let text = prefixed(&indented("A"), |_| "\x1b[2m<job> \x1b[0m".into());
    let characters: Vec<_> = text.chars().collect();
    let entries = characters
        .chunks(9)
        .map(|piece| docker("stderr", &String::from_iter(piece)) + &docker("stdout", "{\n"));
    let results = scan_with(Options::default(), false, entries.collect::<String>());
    assert_eq!(results, [(object("A"), location(1))]);
}

#[test]
fn an_applications_own_record_is_not_a_docker_entry() {
    for record in [
        json!({"log": "error\n", "stream": "stderr", "time": "2026-03-01T09:00:00Z", "level": "warn"}),
        json!({"log": "error\n", "stream": "orders", "time": "2026-03-01T09:00:00Z"}),
        json!({"log": {"error": 1}, "stream": "stderr", "time": "2026-03-01T09:00:00Z"}),
    ] {
        assert_eq!(scan(record.to_string()), [OwnedFound::Object(record.to_string())]);
    }
}

#[test]
fn a_torn_entry_is_a_fault_and_later_ones_are_read() {
    let hole = [0; 4096];
    let entry = |id| docker("stderr", &(compact(id) + "\n")).into_bytes();
    for cut in 8..entry("X").len() - 2 {
        for gap in [&hole[..], b"\n", b""] {
            let results = scan([&entry("A"), &entry("X")[..cut], gap, &entry("B"), &entry("C")].concat());
            assert_eq!(
                results,
                [object("A"), OwnedFound::Fault(FaultKind::Framing), object("B"), object("C")],
                "{cut}"
            );
        }
    }
    let results =
        scan([&cri("stderr", "F", "noise")[..40], &hole, &cri("stderr", "F", compact("B"))].concat());
    assert_eq!(results, [OwnedFound::Fault(FaultKind::Framing), object("B")]);
}

#[test]
fn an_envelope_that_lost_an_entry_is_broken_and_not_valid_with_a_field_missing() {
    let entry = |line: &str| match line.contains("429") {
        true => docker("stderr", line)[..20].to_owned() + "\n",
        false => docker("stderr", line),
    };
    let results = scan(indented("A").split_inclusive('\n').map(entry).collect::<String>());
    assert!(
        matches!(&results[..], [OwnedFound::Fault(FaultKind::Framing), torn] if is_broken(torn, "\"A\"")),
        "{results:?}"
    );
}

#[test]
fn a_forced_framing_accepts_nothing_else() {
    let entry = docker("stderr", &(compact("B") + "\n"));
    let log = [cri("stderr", "F", "text"), entry.clone().into_bytes()].concat();
    let forced = |framing| without_locations(scan_with(Options { framing, encoding: None }, false, &log));
    assert_eq!(forced(Framing::Plain), [OwnedFound::Object(entry.trim_end().into())]);
    assert_eq!(forced(Framing::Cri), [OwnedFound::Fault(FaultKind::Framing)]);
    assert_eq!(forced(Framing::Docker), [OwnedFound::Fault(FaultKind::Framing), object("B")]);
}

#[test]
fn an_envelope_goes_on_in_the_next_file() {
    let text = indented("A");
    let line = compact("A");
    let mut halves = vec![(cri("stderr", "P", &line[..30]), cri("stderr", "F", &line[30..]))];
    halves.extend(
        (1..text.len() - 1).map(|cut| (text.as_bytes()[..cut].to_vec(), text.as_bytes()[cut..].to_vec())),
    );
    for (old, new) in halves {
        let mut scanner = scanner();
        let mut results = feed(&mut scanner, &old);
        scanner.next_file(&mut collect_into(&mut results));
        results.extend(feed(&mut scanner, new));
        assert_eq!(without_locations(results), [object("A")], "{}", old.len());
    }
}

#[test]
fn a_new_file_starts_at_line_one_in_its_own_encoding() {
    let mut scanner = scanner();
    let mut results = feed(&mut scanner, "one\ntwo");
    scanner.next_file(&mut collect_into(&mut results));
    results.extend(feed(&mut scanner, utf16(&format!("\u{feff}{}", indented("A")), u16::to_be_bytes)));
    assert_eq!(results, [(object("A"), Location { line: 1, ..Location::default() })]);
}

/// Most of these entries hold no key of the envelope, so the prefilter must pass them by the wrapper's own key.
#[test]
fn every_record_wrapper_in_the_table_gets_past_the_prefilter() {
    for row in Wrappers::ALL.records {
        let entry = |line: &str| {
            let mut entry = json!({row.text_key: line, row.time_key: "2026-03-01T09:00:00.25Z"});
            if let Some(stream_key) = row.stream_key {
                entry[stream_key] = "stderr".into();
            }
            format!("{entry}\n")
        };
        let log: String = indented("A").split_inclusive('\n').map(entry).collect();
        let stream = row.stream_key.map(|_| Stream::Stderr);
        let expected = [(object("A"), Location { stream, ..location(1) })];
        assert_eq!(scan_with(Options::default(), false, log), expected, "{row:?}");
    }
}

#[test]
fn every_framing_that_names_a_wrapper_selects_one_row() {
    for &framing in Framing::value_variants() {
        if !matches!(framing, Framing::Auto | Framing::Plain) {
            let selected = Wrappers::select(framing);
            assert_eq!(selected.headers.len() + selected.records.len(), 1, "{framing:?}");
        }
    }
}

#[test]
fn a_record_wrapper_needs_no_stream() {
    let row = RecordWrapper {
        forced_by: None,
        text_key: "text",
        time_key: "at",
        stream_key: None,
        other_keys: &["job"],
        entry_start: None,
    };
    let read = |json: &str| {
        let document = crate::json::Document::parse(json).unwrap();
        row.read(document.root(), false).map(|entry| (entry.text.to_owned(), entry.stream))
    };
    assert_eq!(read(r#"{"at":"2026-03-01T09:00:00Z","job":7,"text":"up"}"#), Some(("up".into(), None)));
    assert_eq!(read(r#"{"at":"2026-03-01T09:00:00Z","level":"warn","text":"up"}"#), None);
    assert_eq!(read(r#"{"job":7,"text":"up"}"#), None);
}
