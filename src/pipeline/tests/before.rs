//! The lines before an error.

use fastrand::Rng;

use super::*;

const TIME: &str = "2026-03-01T09:00:00Z";
const KEY_LINE: &str = "hiddenEvQIBADANBgkqhkiG9w0BAQEFAASCBKcwggSjAgEAAoIBAQC7VJTUt9Us8";

fn keeping(count: usize) -> Checker {
    let mut options = ContextOptions::default();
    options.set_lines_before(count).unwrap();
    checker(&[]).with_context(options)
}

fn envelope() -> Value {
    lark("api", "not_found", json!({}))
}

fn lines_of(records: &[Record]) -> Vec<Vec<String>> {
    records.iter().map(|record| record.origin.before.clone()).collect()
}

#[test]
fn no_lines_are_kept_unless_the_source_asks() {
    let log = format!("one\n\x1b[31mtwo\x1b[0m\r\n\n10%\r100%\n{:#}\nafter\n", envelope());
    assert_eq!(one(&keeping(2), &log).origin.before, ["two", "100%"]);
    assert_eq!(one(&keeping(9), &log).origin.before, ["one", "two", "100%"]);
    assert!(one(&checker(&[]), &log).origin.before.is_empty());
}

#[test]
fn lines_are_bounded_and_the_nearest_are_kept() {
    let lines = String::from_iter((0..100).map(|number| format!("{number} {}\n", "long ".repeat(300))));
    let before = &one(&keeping(100), format!("{lines}{}", envelope())).origin.before;
    assert_eq!(Vec::from_iter(before.iter().map(String::len)), [1024; 8]);
    assert!(before[0].starts_with("92 ") && before[7].starts_with("99 "));
}

#[test]
fn a_private_key_is_masked_wherever_the_kept_lines_cut_it() {
    let mut key = vec!["-----BEGIN PRIVATE KEY-----"];
    key.extend([KEY_LINE; 12]);
    key.extend(["hidden==", "-----END PRIVATE KEY-----", "loaded", "connecting"]);
    for count in [1, 3, 20] {
        let checker = keeping(count);
        for prefix in ["", "09:00:00 DEBUG "] {
            for end in 1..=key.len() {
                let lines = String::from_iter(key[..end].iter().map(|line| format!("{prefix}{line}\n")));
                let before = one(&checker, format!("{lines}{}", envelope())).origin.before.join("\n");
                assert!(!before.is_empty() && !before.contains("hidden"), "{before}");
                assert_eq!(before.ends_with("connecting"), end == key.len());
            }
        }
    }
}

#[test]
fn a_value_on_the_lines_after_its_name_is_masked_wherever_the_kept_lines_cut_it() {
    let block = format!("db:\n  password: |\n{}  host: a", "    hidden words\n".repeat(20));
    for text in [
        "db:\n  password:\n    hiddenword\n  host: a",
        "api_key: >-\n  hidden7Qw3Er5Ty\n\n  hidden\nhost: a",
        "{\n  \"password\":\n    \"hiddenword\",\n  \"host\": \"a\"\n}",
        "<db>\n  <password>\n    hiddenword\n  </password>\n</db>",
        &block,
    ] {
        let lines = Vec::from_iter(text.lines());
        for (count, prefix) in [(1, ""), (2, "09:00:00 DEBUG "), (30, ""), (30, "web-1  | ")] {
            let checker = keeping(count);
            for end in 1..=lines.len() {
                let earlier = String::from_iter(lines[..end].iter().map(|line| format!("{prefix}{line}\n")));
                let before = one(&checker, format!("{earlier}{}", envelope())).origin.before.join("\n");
                assert!(!before.is_empty() && !before.contains("hidden"), "{before}");
                assert_eq!(before.ends_with("host: a"), earlier.ends_with("host: a\n"), "{before}");
            }
        }
    }
}

#[test]
fn secrets_that_only_a_structure_or_a_contract_shows_are_masked() {
    let checker = keeping(10);
    for earlier in [
        "Authorization: Bearer hidden1Aa2Bb3Cc4Dd5Ee".to_owned(),
        format!("config: {:#}", json!({"secret": {"first": "hidden3Cc7Dd6Ee5Ff4"}})),
        json!({"level": "info", "headers": [["x-api-key", "hidden3Cc7Dd6Ee5Ff4"]]}).to_string(),
        "reply {'mfaToken': 'hidden'}".to_owned(),
    ] {
        let before = one(&checker, format!("{earlier}\n{}", envelope())).origin.before.join("\n");
        assert!(before.contains("[REDACTED]") && !before.contains("hidden"), "{before}");
    }
}

#[test]
fn an_envelope_that_a_rotation_splits_has_the_lines_of_the_file_in_which_it_began() {
    let mut pipeline = Pipeline::new(keeping(1), Origin::default(), scan::Options::default());
    let mut output = Output::default();
    let indented = format!("{:#}", envelope());
    let (first, rest) = indented.split_at(2);
    pipeline.feed(format!("old\n{first}").as_bytes(), &mut output);
    pipeline.next_file(&mut output);
    pipeline.feed(format!("{rest}\nnew\n{}\n", envelope()).as_bytes(), &mut output);
    assert_eq!(lines_of(&output.records), [["old"], ["new"]]);
}

/// Writes one of two writers' lines in a wrapper. A fragment does not end its line.
type Wrap = fn(writer: usize, text: &str, is_fragment: bool) -> String;

const STREAMS: [&str; 2] = ["stdout", "stderr"];
const WRAPPERS: [Wrap; 4] = [
    |_, text, is_fragment| format!("{text}{}", if is_fragment { "" } else { "\n" }),
    |writer, text, is_fragment| {
        format!("{TIME} {} {} {text}\n", STREAMS[writer], if is_fragment { "P" } else { "F" })
    },
    |writer, text, is_fragment| {
        let log = format!("{text}{}", if is_fragment { "" } else { "\n" });
        format!("{}\n", json!({"log": log, "stream": STREAMS[writer], "time": TIME}))
    },
    |writer, text, is_fragment| {
        let flag = if is_fragment { "P" } else { "F" };
        format!("{}\n", json!({"_p": flag, "log": text, "kubernetes": {"pod_name": STREAMS[writer]}}))
    },
];

/// A log of about `entries` lines, and the three lines before each of its errors.
fn random_log(rng: &mut Rng, entries: usize) -> (String, Vec<Vec<String>>) {
    let wrapper = rng.usize(..WRAPPERS.len());
    let mut log = String::new();
    let mut expected = Vec::new();
    let mut written: [Vec<String>; 2] = Default::default();
    for number in 0..entries {
        // A plain file has one writer.
        let writer = if wrapper == 0 { 0 } else { rng.usize(..2) };
        let earlier = &mut written[writer];
        let error = match rng.usize(..entries / 4) {
            0 => Some(envelope().to_string()),
            1 => Some(format!("{:#}", envelope())),
            2 => Some("09:00:00 ERROR An error occurred (Denied) when calling the Put operation: No.".into()),
            _ => None,
        };
        let text = match error {
            Some(error) => {
                expected.push(earlier[earlier.len().saturating_sub(3)..].to_vec());
                error
            }
            None if rng.bool() => json!({"level": "info", "msg": format!("step {number}")}).to_string(),
            None => format!("09:00:00 INFO step {number}{}", " ok".repeat(rng.usize(..100))),
        };
        for line in text.lines() {
            let cut = if line.contains("INFO") && rng.bool() { 4 } else { 0 };
            if cut > 0 {
                log += &WRAPPERS[wrapper](writer, &line[..cut], true);
            }
            log += &WRAPPERS[wrapper](writer, &line[cut..], false);
            earlier.push(line.into());
        }
    }
    (log, expected)
}

/// The lines of each record, in the order of the input. A record that is held back comes out late.
fn in_input_order(mut records: Vec<Record>) -> Vec<Vec<String>> {
    records.sort_by_key(|record| record.line);
    lines_of(&records)
}

#[test]
fn the_lines_are_those_of_the_same_writer_whatever_the_chunks_and_the_restart() {
    let checker = keeping(3);
    let options = scan::Options::default();
    for seed in 0..200 {
        let rng = &mut Rng::with_seed(seed);
        // The long logs make the history drop its oldest lines several times.
        let (log, expected) = random_log(rng, if seed % 25 == 0 { 4000 } else { 40 });
        assert_eq!(in_input_order(run(&checker, &log)), expected, "seed {seed}");

        let log = log.as_bytes();
        let cut = rng.usize(..=log.len());
        let mut output = Output::default();
        let mut first = Pipeline::new(checker.clone(), Origin::default(), options);
        log[..cut].chunks(rng.usize(1..300)).for_each(|bytes| first.feed(bytes, &mut output));
        let point = first.resume_point();
        let offset = point.offset as usize;
        let start = offset.saturating_sub(scan::LOOK_BACK_BYTES);
        let mut second = Pipeline::resume(checker.clone(), Origin::default(), options, &point);
        second.remember_earlier_bytes(&log[start..offset], start == 0);
        second.feed(&log[offset..cut], &mut Output::default());
        log[cut..].chunks(rng.usize(1..300)).for_each(|bytes| second.feed(bytes, &mut output));
        second.close(&mut output);
        assert_eq!(in_input_order(output.records), expected, "seed {seed}");
    }
}
