use super::*;

/// Prefixes by writer and line number.
const KNOWN: [fn(usize, usize) -> String; 12] = [
    |writer, _| format!("sync-{writer}  | "),
    |writer, _| format!("\x1b[3{writer}msync_{writer}    |\x1b[0m "),
    |writer, line| format!("sync-{writer}  | 2026-03-01T12:00:{line:02}.{line}Z "),
    |writer, line| format!("[pod/sync-{writer}/app] 2026-03-01T12:00:00.{line:09}Z "),
    |writer, line| format!("Mar {:2} 12:00:{line:02} node-a sync[70{writer}]: ", 9 + line / 8),
    |writer, line| format!("Mar 01 12:00:00.{line:06} ip-10-0-1-{writer} sync: "),
    |writer, line| format!("2026-03-01T12:00:{line:02}+0000 node-a sync[70{writer}]: "),
    |writer, line| format!("[2026-03-01T12:00:{line:02}.000Z] sync-{writer} | "),
    |writer, line| format!("<14>1 2026-03-01T12:00:{line:02}Z node-a sync 70{writer} - - "),
    |writer, line| format!("<14>1 2026-03-01T12:00:00Z node-a sync 70{writer} - [meta seq=\"{line}\"] "),
    |writer, line| {
        format!("<1{}>1 - node-a sync-{writer} - ID7 [a@1 b=\"\\] {:x}\"][c] \u{feff}", line % 2, line * 7)
    },
    |writer, line| format!("test ({writer})\tRun sync\t2026-03-01T12:00:00.{line:07}Z "),
];

const LEARNED: [fn(usize, usize) -> String; 7] = [
    |writer, line| format!("2026/03/01 12:00:{line:02} worker-{writer}: "),
    |writer, line| format!("[2026-03-01 12:00:00,{line:03}] ERROR (pid {writer}) "),
    |writer, line| format!("E0301 12:00:00.{line:06}    {writer} run.go:88] "),
    |writer, line| format!("#{writer} {}.5 ", line * 9),
    |writer, line| format!("[{:5}.000] job{writer}> ", line * 9),
    |writer, _| format!("[{writer}] "),
    |writer, _| format!("10.0.0.{writer}: "),
];

#[test]
fn writers_are_distinguished_by_their_prefixes() {
    for prefix in KNOWN.iter().chain(&LEARNED) {
        for lag in ["", "starting\n", "a {\nb\nc\n"] {
            let first = prefixed(&indented("A"), |line| prefix(1, line));
            let second = prefixed(&format!("{lag}{}", indented("B")), |line| prefix(2, line));
            assert_eq!(
                scan(interleaved(&first, &second)),
                [object("A"), object("B")],
                "{}{lag}",
                prefix(1, 0)
            );
        }
    }
}

#[test]
fn a_prefix_may_count_up_and_the_first_line_may_say_more() {
    let prefixes: [fn(usize) -> String; 6] = [
        |line| format!("{line}: "),
        |line| format!("sync +{line}ms "),
        |line| format!("[1m{}s] ", line / 4),
        |line| format!("20260301T1200{:02}Z ", line / 4),
        |line| format!("Mar  1 12:00:00 node-a logger[{line}]: "),
        |_| "npm ERR! ".to_owned(),
    ];
    for prefix in prefixes {
        assert_eq!(scan(prefixed(&format!("it failed: {}", indented("A")), prefix)), [object("A")]);
    }
}

#[test]
fn a_prefix_on_the_first_line_alone_still_gives_the_time() {
    let results =
        scan_with(Options::default(), false, format!("2026-03-01T12:00:00+03:00 failed: {}", indented("A")));
    let location =
        Location { line: 1, stream: None, time: "2026-03-01T09:00:00Z".parse().ok(), writer: None };
    assert_eq!(results, [(object("A"), location)]);
}

#[test]
fn a_logger_may_add_its_time_to_the_first_line_behind_a_writers_prefix() {
    let [first, second] = [(1, "A"), (2, "B")].map(|(writer, id)| {
        prefixed(&format!("2026-03-01T12:00:00Z {}", indented(id)), |_| format!("app-{writer} | "))
    });
    assert_eq!(scan(interleaved(&first, &second)), [object("A"), object("B")]);
}

#[test]
fn a_known_prefix_is_removed_from_a_line() {
    for prefix in KNOWN {
        let results = scan_with(Options::default(), true, prefix(1, 1) + "40%\rError: no scope\n");
        assert_eq!(
            without_locations(results),
            ["40%", "Error: no scope"].map(|text| OwnedFound::Line(text.into())),
            "{}",
            prefix(1, 1)
        );
    }
}

#[test]
fn one_writers_tear_or_progress_leaves_the_others_whole() {
    let torn: String = indented("TORN").split_inclusive('\n').take(6).collect();
    let first = prefixed(&format!("{torn}40%\r100%{}", indented("B")), |_| "a-1 | ".into());
    let results = scan(interleaved(&first, &prefixed(&indented("A"), |_| "a-2 | ".into())));
    assert!(is_broken(&results[0], "TORN"), "{results:?}");
    assert_eq!(results[1..], [object("A"), object("B")]);
}

#[test]
fn a_damaged_writers_lines_do_not_go_to_its_neighbour() {
    let first = prefixed(&indented("TORN").replace("false,", "false"), |_| "[1] ".into());
    let results = scan(interleaved(&first, &prefixed(&indented("A"), |_| "[2] ".into())));
    assert!(is_broken(&results[0], "TORN") && results[1..] == [object("A")], "{results:?}");
}

#[test]
fn lines_whose_start_was_never_seen_do_not_join_another_writers_envelope() {
    for prefix in &KNOWN[..11] {
        let headless = prefixed(&format!("tick\n{}", "  \"extra\": 1,\n".repeat(9)), |line| prefix(2, line));
        let log = interleaved(&prefixed(&indented("A"), |line| prefix(1, line)), &headless);
        assert_eq!(scan(log), [object("A")], "{}", prefix(1, 0));
    }
}

#[test]
fn a_writer_may_be_silent_for_many_lines_of_another() {
    let burst = "db-1 | checkpoint\n".repeat(500);
    let log = prefixed(&indented("A"), |_| format!("{burst}app-1 | "));
    assert_eq!(scan(log), [object("A")]);
}
