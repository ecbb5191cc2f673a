//! One object that holds more records than can be parsed at once.

use super::shippers::{EXPORT_FORMS, ProgramLine, RECORD_FORMS, joined, program_lines};
use super::*;
use crate::limits::{ENVELOPE_BYTES, MIB};
use crate::scan::limits::REPLAY_BYTES;

/// Two writers' lines with about this many bytes, and the ids of their envelopes.
fn lines_of_size(bytes: usize) -> (Vec<ProgramLine>, Vec<String>) {
    const NOISE_BYTES: usize = 100_000;
    let ids: Vec<_> = (0..bytes / NOISE_BYTES).map(|number| format!("E{number:04}")).collect();
    let text = |writer: usize| -> String {
        ids.iter().skip(writer).step_by(2).map(|id| indented(id) + &"x".repeat(NOISE_BYTES) + "\n").collect()
    };
    (program_lines(&[text(0), text(1)]), ids)
}

fn events(lines: &[ProgramLine]) -> serde_json::Value {
    json!({"events": lines.iter().map(RECORD_FORMS[8].1).collect::<Vec<_>>(), "nextToken": "t"})
}

fn objects(ids: &[String]) -> Vec<OwnedFound> {
    ids.iter().map(|id| object(id)).collect()
}

fn has_fault(results: &ScanResults) -> bool {
    results.iter().any(|(found, _)| matches!(found, OwnedFound::Fault(_)))
}

#[test]
fn every_form_of_export_is_read_past_the_size_limit() {
    let (lines, ids) = lines_of_size(5 * ENVELOPE_BYTES / 2);
    let exports = EXPORT_FORMS.map(|(name, form)| (name, form(&lines)));
    for (name, export) in exports.into_iter().chain([("events", events(&lines))]) {
        for log in [export.to_string(), format!("{export:#}\n")] {
            let results = scan_with(Options::default(), false, log + &compact("Z"));
            assert!(!has_fault(&results), "{name}");
            assert!(
                without_locations(joined(results)) == [objects(&ids), vec![object("Z")]].concat(),
                "{name}"
            );
        }
    }
}

#[test]
fn an_export_is_resumed_within_and_its_checkpoint_holds_none_of_its_text() {
    let (lines, ids) = lines_of_size(REPLAY_BYTES as usize + 3 * MIB);
    let [loki, .., azure] = EXPORT_FORMS.map(|(_, form)| form);
    for log in [loki(&lines).to_string(), format!("{:#}", azure(&lines)), events(&lines).to_string()] {
        let log = log.as_bytes();
        let mut first = scanner();
        let mut results = Vec::new();
        let mut fed = 0;
        // Each new scanner takes over from the one before it.
        for cut in (REPLAY_BYTES as usize + MIB..log.len()).step_by(400_007) {
            results.extend(feed(&mut first, &log[fed..cut]));
            fed = cut;
            let stored = json!(first.resume_point()).to_string();
            assert!(!stored.contains("w0") && !stored.contains("Other"), "{stored}");
            let resume_point: ResumePoint = serde_json::from_str(&stored).unwrap();
            assert!(resume_point.offset > REPLAY_BYTES - MIB as u64);
            first = Scanner::resume(Options::default(), prefilter(false), &resume_point);
            feed(&mut first, &log[resume_point.offset as usize..cut]);
        }
        results.extend(feed(&mut first, &log[fed..]));
        assert!(!has_fault(&results) && !first.is_mid_object());
        assert!(without_locations(joined(results)) == objects(&ids));
    }
}

#[test]
fn an_export_that_is_cut_short_gives_its_whole_items_and_swallows_nothing() {
    for bytes in [200_000, 2_400_000] {
        let (lines, ids) = lines_of_size(bytes);
        let log = events(&lines).to_string();
        let cut = &log[..log.len() - 1000];
        let results = scan_with(Options::default(), false, format!("{cut}\nstarting\n{}", compact("Z")));
        assert!(without_locations(joined(results)) == [objects(&ids), vec![object("Z")]].concat(), "{bytes}");
    }
}

#[test]
fn an_item_over_the_limit_is_one_fault_and_the_others_are_read() {
    let log = json!({"events": [envelope("A"), {"dump": "x".repeat(2 * ENVELOPE_BYTES)}, envelope("B")]});
    let item = |id| OwnedFound::Part(compact(id));
    assert_eq!(scan(log.to_string()), [item("A"), OwnedFound::Fault(FaultKind::Oversize), item("B")]);
}

#[test]
fn a_large_answer_is_a_fault_even_if_its_list_comes_first() {
    let rows = vec![json!({"text": "x".repeat(10_000)}); 200];
    for answer in [json!({"ok": true, "data": rows}), json!({"data": rows, "ok": false})] {
        assert_eq!(scan(answer.to_string()), [OwnedFound::Fault(FaultKind::Oversize)]);
    }
}
