use super::*;

fn place(line: u64) -> Location {
    Location { line, stream: Some(Stream::Stderr), time: "2026-03-01T09:00:00.25Z".parse().ok() }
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
        assert_eq!(scan_with(Options::default(), false, log), [(object("A"), place(2))]);
    }
}

#[test]
fn fragments_are_joined_in_a_copy_with_crlf() {
    let text = dense("A");
    let log = [
        cri("stderr", "P", "40%\r"),
        cri("stderr", "F", "Error: no\r"),
        cri("stderr", "P", format!("{}\r", &text[..15])),
        cri("stderr", "F", format!("{}\r", &text[15..])),
    ];
    let finds = unplaced(scan_with(Options::default(), true, log.concat()));
    assert_eq!(finds, [Find::Line("40%".into()), Find::Line("Error: no".into()), object("A")]);
}

#[test]
fn an_empty_entry_may_have_lost_its_space() {
    let empty = |tag| [cri("stderr", tag, "").trim_ascii_end(), b"\n"].concat();
    let log = [empty("P"), cri("stderr", "P", dense("A")), empty("F"), cri("stderr", "F", dense("B"))];
    assert_eq!(
        scan_with(Options::default(), false, log.concat()),
        [(object("A"), place(1)), (object("B"), place(4))]
    );
}

#[test]
fn a_last_fragment_needs_no_final_entry() {
    assert_eq!(feed(&mut scanner(), cri("stderr", "P", dense("A"))), [(object("A"), place(1))]);
    assert_eq!(feed(&mut scanner(), docker("stderr", &dense("A")).trim_end()), [(object("A"), place(1))]);
}

#[test]
fn docker_fragments_are_joined_for_each_stream() {
    let text = prefixed(&indented("A"), |_| "\x1b[2m<job> \x1b[0m".into());
    let characters: Vec<_> = text.chars().collect();
    let entries = characters
        .chunks(9)
        .map(|piece| docker("stderr", &String::from_iter(piece)) + &docker("stdout", "{\n"));
    let finds = scan_with(Options::default(), false, entries.collect::<String>());
    assert_eq!(finds, [(object("A"), place(1))]);
}

#[test]
fn an_applications_own_record_is_not_a_docker_entry() {
    for record in [
        json!({"log": "error\n", "stream": "stderr", "time": "2026-03-01T09:00:00Z", "level": "warn"}),
        json!({"log": "error\n", "stream": "orders", "time": "2026-03-01T09:00:00Z"}),
        json!({"log": {"error": 1}, "stream": "stderr", "time": "2026-03-01T09:00:00Z"}),
    ] {
        assert_eq!(scan(record.to_string()), [Find::Object(record.to_string())]);
    }
}

#[test]
fn a_torn_entry_is_a_fault_and_later_ones_are_read() {
    let hole = [0; 4096];
    let entry = |id| docker("stderr", &(dense(id) + "\n")).into_bytes();
    for cut in 8..entry("X").len() - 2 {
        for gap in [&hole[..], b"\n", b""] {
            let finds = scan([&entry("A"), &entry("X")[..cut], gap, &entry("B"), &entry("C")].concat());
            assert_eq!(
                finds,
                [object("A"), Find::Fault(FaultKind::Framing), object("B"), object("C")],
                "{cut}"
            );
        }
    }
    let finds = scan([&cri("stderr", "F", "noise")[..40], &hole, &cri("stderr", "F", dense("B"))].concat());
    assert_eq!(finds, [Find::Fault(FaultKind::Framing), object("B")]);
}

#[test]
fn an_envelope_that_lost_an_entry_is_broken_and_not_short_of_a_field() {
    let entry = |line: &str| match line.contains("429") {
        true => docker("stderr", line)[..20].to_owned() + "\n",
        false => docker("stderr", line),
    };
    let finds = scan(indented("A").split_inclusive('\n').map(entry).collect::<String>());
    assert!(
        matches!(&finds[..], [Find::Fault(FaultKind::Framing), torn] if is_broken(torn, "\"A\"")),
        "{finds:?}"
    );
}

#[test]
fn a_forced_framing_admits_nothing_else() {
    let entry = docker("stderr", &(dense("B") + "\n"));
    let log = [cri("stderr", "F", "text"), entry.clone().into_bytes()].concat();
    let forced = |framing| unplaced(scan_with(Options { framing, encoding: None }, false, &log));
    assert_eq!(forced(Framing::Plain), [Find::Object(entry.trim_end().into())]);
    assert_eq!(forced(Framing::Cri), [Find::Fault(FaultKind::Framing)]);
    assert_eq!(forced(Framing::Docker), [Find::Fault(FaultKind::Framing), object("B")]);
}

#[test]
fn an_envelope_goes_on_in_the_next_file() {
    let (text, line) = (indented("A"), dense("A"));
    let mut halves = vec![(cri("stderr", "P", &line[..30]), cri("stderr", "F", &line[30..]))];
    halves.extend(
        (1..text.len() - 1).map(|cut| (text.as_bytes()[..cut].to_vec(), text.as_bytes()[cut..].to_vec())),
    );
    for (old, new) in halves {
        let mut scanner = scanner();
        let mut finds = feed(&mut scanner, &old);
        scanner.next_file(&mut keep(&mut finds));
        finds.extend(feed(&mut scanner, new));
        assert_eq!(unplaced(finds), [object("A")], "{}", old.len());
    }
}

#[test]
fn a_new_file_starts_at_line_one_in_its_own_encoding() {
    let mut scanner = scanner();
    let mut finds = feed(&mut scanner, "one\ntwo");
    scanner.next_file(&mut keep(&mut finds));
    finds.extend(feed(&mut scanner, utf16(&format!("\u{feff}{}", indented("A")), u16::to_be_bytes)));
    assert_eq!(finds, [(object("A"), Location { line: 1, ..Location::default() })]);
}
