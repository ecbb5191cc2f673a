use super::*;
use crate::limits::{ENVELOPE_BYTES, JSON_DEPTH};
use crate::scan::limits::{LINE_BYTES, OPEN_OBJECTS, REPLAY_BYTES, WINDOW_BYTES};

#[test]
fn an_object_over_a_limit_is_one_fault_and_its_members_are_not_reported() {
    let padding = "x".repeat(ENVELOPE_BYTES);
    let deep = (0..JSON_DEPTH).fold(envelope("IN"), |inner, _| json!([inner, envelope("IN")]));
    for (big, fault) in [
        (
            json!({"ok": false, "error": {"text": padding, "all": [1, envelope("IN")]}, "last": envelope("IN")}),
            FaultKind::Oversize,
        ),
        (json!({"ok": false, "error": deep}), FaultKind::TooDeep),
    ] {
        let unindented: String =
            format!("{big:#}").lines().map(|line| format!("{}\n", line.trim_start())).collect();
        for text in [big.to_string(), format!("{big:#}\n"), unindented] {
            assert_eq!(scan(text + &compact("A")), [OwnedFound::Fault(fault), object("A")]);
        }
    }
}

#[test]
fn an_oversize_line_is_one_fault_and_is_still_searched() {
    let log = format!("{}\n{}{}", compact("A"), "x".repeat(3 * LINE_BYTES), compact("B"));
    assert_eq!(
        without_locations(scan_with(Options::default(), true, log)),
        [object("A"), OwnedFound::Fault(FaultKind::Oversize), object("B")]
    );
}

#[test]
fn an_oversize_line_is_counted_once_however_often_the_scanner_is_resumed() {
    let text = "x".repeat(WINDOW_BYTES);
    for piece in [text.clone().into_bytes(), cri("stderr", "P", &text)] {
        let log = piece.repeat(REPLAY_BYTES as usize / WINDOW_BYTES + 12);
        let mut first = scanner();
        assert_eq!(without_locations(feed(&mut first, &log)), [OwnedFound::Fault(FaultKind::Oversize)]);
        let resume_point = first.resume_point();
        assert_eq!(resume_point.offset, log.len() as u64);
        assert_eq!(feed(&mut Scanner::resume(Options::default(), prefilter(false), &resume_point), &log), []);
    }
}

#[test]
fn a_long_line_of_envelopes_is_no_fault_and_can_be_resumed_within() {
    let item = json!({"error": "x".repeat(50_000), "cause": {"type": 1}}).to_string();
    let count = REPLAY_BYTES as usize / item.len() + 20;
    let log = format!("[{}]", vec![item.as_str(); count].join(","));
    let cut = log.len() - 3 * item.len() / 2;

    let mut first = scanner();
    let mut results = feed(&mut first, &log[..cut]);
    let resume_point = first.resume_point();
    assert!(cut - (resume_point.offset as usize) < item.len());
    let mut second = Scanner::resume(Options::default(), prefilter(false), &resume_point);
    feed(&mut second, &log[resume_point.offset as usize..cut]);
    results.extend(feed(&mut second, &log[cut..]));
    assert!(without_locations(results) == vec![OwnedFound::Object(item); count]);
}

#[test]
fn an_object_that_holds_back_the_resume_point_too_long_is_abandoned() {
    let mut scanner = scanner();
    let mut results = feed(&mut scanner, cri("stderr", "P", r#"{"error":{"log_id":"STUCK","#));
    let noise = cri("stdout", "F", "x".repeat(16_000));
    let mut fed = 0;
    while results.is_empty() {
        assert_eq!(scanner.resume_point().offset, 0);
        results = feed(&mut scanner, &noise);
        fed += noise.len() as u64;
    }
    assert!(is_broken(&results[0].0, "STUCK"));
    assert!((REPLAY_BYTES..REPLAY_BYTES + 2 * WINDOW_BYTES as u64).contains(&fed));
    assert!(scanner.resume_point().offset > REPLAY_BYTES);
}

#[test]
fn past_the_limit_of_writers_the_oldest_is_abandoned() {
    let opening = |writer| format!("app-{writer} | {{\"error\":\"W{writer}\",\n");
    let mut scanner = scanner();
    assert_eq!(feed(&mut scanner, (0..OPEN_OBJECTS).map(opening).collect::<String>()), []);
    let results = without_locations(feed(&mut scanner, opening(OPEN_OBJECTS)));
    assert!(matches!(&results[..], [oldest] if is_broken(oldest, "\"W0\"")));
}

#[test]
fn a_resume_point_from_an_older_or_newer_release_is_read() {
    let resume_point: ResumePoint = serde_json::from_str(r#"{"offset": 7, "later": true}"#).unwrap();
    assert_eq!(resume_point, ResumePoint { offset: 7, ..ResumePoint::default() });
}

#[test]
fn a_resume_point_keeps_its_stored_field_names() {
    let stored = json!({"offset": 7, "lines": 2, "charset": "utf16le", "long_lines": [false, false, true]});
    let resume_point: ResumePoint = serde_json::from_value(stored.clone()).unwrap();
    assert_eq!(json!(resume_point), stored);
}
