use super::*;

#[test]
fn objects_are_found_in_any_layout_with_their_line_numbers() {
    let unindented: String = indented("C").lines().map(|line| format!("{}\n", line.trim_start())).collect();
    let log = format!(
        "start\n{{\"n\":1}}\nfailed: {}{}\n{unindented}[\n{},\n{}]",
        compact("A"),
        compact("B"),
        compact("D"),
        indented("E")
    );
    let results = scan_with(Options::default(), false, log);
    let lines: Vec<_> = results.iter().map(|(_, location)| location.line).collect();
    assert_eq!(lines, [3, 3, 4, 21, 22]);
    assert_eq!(without_locations(results), ["A", "B", "C", "D", "E"].map(object));
}

#[test]
fn an_object_is_reported_at_its_closing_brace() {
    for text in [compact("A"), indented("A"), prefixed(&indented("A"), |_| "web-1  | ".into())] {
        let (start, brace) = text.split_at(text.rfind('}').unwrap());
        let mut scanner = scanner();
        assert_eq!(feed(&mut scanner, start), []);
        assert!(scanner.is_mid_object());
        assert_eq!(without_locations(feed(&mut scanner, &brace[..1])), [object("A")]);
        assert!(!scanner.is_mid_object());
    }
}

#[test]
fn a_stray_brace_swallows_nothing() {
    for stray in
        ["{", "{{", "if (x) {", "{ near \"line", "{\"", "{\"quoted\"", "{ \"a {", "map[k:{", "}{[", "\"{\""]
    {
        for gap in ["", " ", "\n", "\nmore text\n"] {
            for next in [compact("A"), indented("A")] {
                assert_eq!(scan(format!("{stray}{gap}{next}")), [object("A")], "{stray:?} {gap:?}");
            }
        }
    }
}

#[test]
fn a_tear_at_any_byte_gives_one_broken_object_and_the_next_envelope_is_found() {
    for layout in [compact, indented] {
        let torn = layout("TORN");
        let with_id = torn.find("TORN").unwrap() + 4;
        for cut in torn.find(':').unwrap() + 1..torn.rfind('}').unwrap() {
            for gap in ["", "\n", "\nKilled\n"] {
                for next in [compact("A") + "\n", indented("A")] {
                    let log =
                        [&torn.as_bytes()[..cut], gap.as_bytes(), next.as_bytes(), compact("B").as_bytes()]
                            .concat();
                    let results = scan(&log);
                    let id = if cut < with_id { "" } else { "TORN" };
                    let is_right = is_broken(&results[0], id) && results[1..] == [object("A"), object("B")];
                    assert!(is_right, "{}\n{results:#?}", String::from_utf8_lossy(&log));
                }
            }
        }
    }
}

#[test]
fn an_envelope_where_a_value_was_due_does_not_wait_for_more_input() {
    for log in [
        format!("{{\"ok\":false,\"error\":{}\n", compact("A")),
        format!("{{\"ok\":false,\"error\":\n{}", indented("A")),
        format!("{{\n  \"ok\": false,\n  \"error\": {}", indented("A")),
    ] {
        let results = without_locations(feed(&mut scanner(), log));
        assert_eq!(results, [OwnedFound::Broken(r#"{"ok":false,"error":"#.into()), object("A")]);
    }
}

#[test]
fn a_torn_log_record_does_not_take_the_envelope_after_it() {
    let record = r#"{"level":"info","tags":["a"],"error":null,"msg":"done"}"#;
    for cut in 1..record.len() {
        for next in [compact("A") + "\n", indented("A")] {
            assert_eq!(scan(format!("{}{next}", &record[..cut])).last(), Some(&object("A")), "{cut}");
        }
    }
}

#[test]
fn an_envelope_that_lacks_a_brace_is_one_broken_object() {
    for torn in [indented("TORN").replace("\n  }\n", "\n"), compact("TORN").replace("\"}}", "\"}\n")] {
        let results = scan(torn + &indented("A"));
        assert!(is_broken(&results[0], "TORN") && results[1..] == [object("A")], "{results:?}");
    }
}

#[test]
fn a_cause_of_the_same_shape_stays_inside_its_envelope() {
    let chain = json!({"type": "outer", "cause": {"type": "middle", "cause": {"type": "inner"}}});
    assert_eq!(scan(format!("{chain:#}\n{chain}\n")), [0; 2].map(|_| OwnedFound::Object(chain.to_string())));
}

#[test]
fn damaged_text_runs_to_the_end_of_its_envelope() {
    for damage in
        [r#""at": "C:\data\{x}""#, "\"at\": \"a\tb\"", "at: 1", "\"at\": None", "\"at\": [1,,]", "..."]
    {
        for layout in [compact, indented] {
            let damaged = layout("LATE").replacen("\"error\"", &format!("{damage}, \"error\""), 1);
            let results = scan(format!("{damaged}\nnoise\n{}", layout("A")));
            assert!(
                matches!(&results[0], OwnedFound::Broken(text) if text.contains("LATE") && text.ends_with('}')),
                "{results:?}"
            );
            assert_eq!(results[1..], [object("A")]);
        }
    }
}

#[test]
fn another_writers_line_between_two_lines_does_no_harm() {
    let text = indented("A");
    for (at, _) in text.trim_end().match_indices('\n') {
        for interruption in ["[sync] 3 of 9", "2026-03-01 12:00:00 INFO tick", "40%\r80%", "true story", ""] {
            assert_eq!(
                scan(format!("{}\n{interruption}{}", &text[..at], &text[at..])),
                [object("A")],
                "{interruption}"
            );
        }
    }
    let record = r#"{"level":"error"}"#;
    let log = text.replacen(",\n", &format!(",\n{record}\n"), 1);
    assert_eq!(scan(log), [OwnedFound::Object(record.into()), object("A")]);
}

#[test]
fn a_member_behind_progress_text_damages_the_envelope_and_is_not_dropped_from_it() {
    let results = scan(indented("A").replacen("    \"type\"", "Uploading 40%    \"type\"", 1));
    assert!(matches!(&results[..], [only] if is_broken(only, "Uploading")), "{results:?}");
}

#[test]
fn lines_are_text_outside_objects() {
    let log = format!(
        "\x1b[31mError:\x1b[0m no scope\r\n\n{{\"n\":1}}\nfailed: {}Error: {{\"type\":1}}!\nlast",
        indented("A")
    );
    assert_eq!(
        without_locations(scan_with(Options::default(), true, log)),
        [
            OwnedFound::Line("Error: no scope".into()),
            object("A"),
            OwnedFound::Object(r#"{"type":1}"#.into()),
            OwnedFound::Line(r#"Error: {"type":1}!"#.into()),
            OwnedFound::Line("last".into()),
        ]
    );
}

#[test]
fn keys_pass_the_prefilter_however_they_are_escaped() {
    for record in [r#"{"out":"{\"error\":1}"}"#, r#"{"out":"{\u0022error\u0022:1}"}"#, r#"{"\u0065rror":1}"#]
    {
        assert_eq!(scan(format!("{{\"errors\":0}}\n{record}\n")), [OwnedFound::Object(record.into())]);
    }
}
