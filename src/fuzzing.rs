//! Entry points for the fuzzers in `.fuzz/`. Each panics if its input violates a guarantee.

use std::sync::Arc;

use serde::de::IgnoredAny;
use serde_json::json;

pub use crate::json::literal::fuzz as literal;
use crate::limits::ENVELOPE_BYTES;
use crate::scan::{Found, Framing, Location, Options, Prefilter, Scanner};
pub use crate::source::otlp::fuzz as otlp_json;
pub use crate::store::fuzz as segment;

/// Every object that the scanner finds is JSON, and the results are the same however the bytes are cut into chunks.
pub fn scanner(bytes: &[u8]) {
    let options = Options { framing: Framing::Plain, encoding: None };
    let prefilter = prefilter(bytes.len());
    let [whole, by_bytes] = [bytes.len().max(1), 1].map(|size| {
        let mut scanner = Scanner::new(options, prefilter.clone());
        let mut results = Vec::new();
        bytes.chunks(size).for_each(|chunk| scanner.feed(chunk, &mut collect_into(&mut results)));
        results.push("closed".to_owned());
        scanner.close(&mut collect_into(&mut results));
        results
    });
    assert_eq!(whole, by_bytes);
}

/// In any framing and encoding, a scanner that resumes from a resume point goes on as the first one does.
/// The first three bytes choose the settings, where the file is rotated and where the restart falls.
pub fn framing(bytes: &[u8]) {
    let Some((&[settings, rotation, cut], input)) = bytes.split_first_chunk() else { return };
    let settings = usize::from(settings);
    let framing = [Framing::Auto, Framing::Auto, Framing::Cri, Framing::Docker][settings % 4];
    let encoding = ["gbk", "utf-16le"].get(settings / 4 % 8).and_then(|label| label.parse().ok());
    let options = Options { framing, encoding };
    let prefilter = prefilter(settings / 64);
    let offset_at = |fraction: u8| input.len() * usize::from(fraction) / 255;
    let rotation = offset_at(rotation);
    let cut = offset_at(cut);

    let feed = |scanner: &mut Scanner, from: usize, to: usize, size: usize| {
        let mut results = Vec::new();
        let first_file_end = if (from..to).contains(&rotation) { rotation } else { to };
        input[from..first_file_end]
            .chunks(size)
            .for_each(|chunk| scanner.feed(chunk, &mut collect_into(&mut results)));
        if first_file_end < to {
            scanner.next_file(&mut collect_into(&mut results));
        }
        input[first_file_end..to]
            .chunks(size)
            .for_each(|chunk| scanner.feed(chunk, &mut collect_into(&mut results)));
        results
    };
    let mut first = Scanner::new(options, prefilter.clone());
    feed(&mut first, 0, cut, usize::MAX);
    let resume_point = first.resume_point();
    let mut second = Scanner::resume(options, prefilter, &resume_point);
    feed(&mut second, resume_point.offset as usize, cut, 1);

    let [expected, resumed] = [(first, usize::MAX), (second, 1)].map(|(mut scanner, size)| {
        let mut results = feed(&mut scanner, cut, input.len(), size);
        scanner.close(&mut collect_into(&mut results));
        results
    });
    assert_eq!(expected, resumed);
}

/// The guarantees of `framing`, for input that is cut into lines with each put in a log shipper's record. A line's
/// first byte chooses its writer and the form of its record.
pub fn shippers(bytes: &[u8]) {
    let Some((&[rotation, cut], input)) = bytes.split_first_chunk() else { return };
    // The framing and the encoding are detected, and only the prefilter varies.
    let settings = 64 * (input.len() % 4) as u8 + 8;
    let mut log = vec![settings, rotation, cut];
    for line in input.split(|&byte| byte == b'\n') {
        let Some((&form, text)) = line.split_first() else { continue };
        let writer = form % 2;
        let time = 1_797_760_800 + u64::from(form / 64);
        let string = String::from_utf8_lossy(text);
        let record = match form / 2 % 6 {
            0 => json!({"message": string, "host": writer}),
            1 => json!({"date": time, "log": string, "host": writer, "_p": "P"}),
            2 => json!({"__CURSOR": "", "MESSAGE": text, "_PID": writer}),
            3 => json!({"stream": writer, "values": [[format!("{time}000000000"), string]]}),
            4 => json!({"logRecords": [{"timeUnixNano": time, "body": {"stringValue": string}}]}),
            _ => json!({"timestamp": time, "message": json!({"log": string}).to_string(), "host": writer}),
        };
        log.extend(format!("{record}\n").bytes());
    }
    framing(&log);
}

/// The guarantees of `scanner` and `framing`, for input that follows the first MiB of a large export.
pub fn export(bytes: &[u8]) {
    let Some((&cut, input)) = bytes.split_first() else { return };
    let item = format!("{{\"text\":\"{}\"}},", "x".repeat(ENVELOPE_BYTES / 4));
    let start = format!("{{\"events\":[{}\n", item.repeat(5));
    let prefilter = prefilter(bytes.len());
    let (before_cut, after_cut) = input.split_at(input.len() * usize::from(cut) / 255);
    let [whole, by_bytes] = [input.len().max(1), 1].map(|size| {
        let mut scanner = Scanner::new(Options::default(), prefilter.clone());
        let mut results = Vec::new();
        scanner.feed(start.as_bytes(), &mut collect_into(&mut results));
        before_cut.chunks(size).for_each(|chunk| scanner.feed(chunk, &mut collect_into(&mut results)));
        if size == 1 {
            let resume_point = scanner.resume_point();
            let fed = [start.as_bytes(), before_cut].concat();
            scanner = Scanner::resume(Options::default(), prefilter.clone(), &resume_point);
            scanner.feed(&fed[resume_point.offset as usize..], &mut |_, _| {});
        }
        after_cut.chunks(size).for_each(|chunk| scanner.feed(chunk, &mut collect_into(&mut results)));
        scanner.close(&mut collect_into(&mut results));
        results
    });
    assert_eq!(whole, by_bytes);
}

/// One of four prefilters. Only one with phrases makes the fast path search for hints, as it does in the daemon.
fn prefilter(choice: usize) -> Arc<Prefilter> {
    let keys = ["error", "e"];
    let phrases = ["when calling the", "fault"];
    Arc::new(match choice % 4 {
        0 => Prefilter::new(Some(&keys), false),
        1 => Prefilter::new(Some(&keys), true),
        2 => Prefilter::new(Some(&keys), false).with_phrases(&phrases),
        _ => Prefilter::with_weak_keys(&["error"], &["type"]).with_phrases(&phrases),
    })
}

/// A callback that checks each object with serde_json, and describes each result as text.
fn collect_into(results: &mut Vec<String>) -> impl FnMut(Found<'_>, Location) {
    |found, location| {
        if let Found::Object(object) = found {
            assert!(is_json(object.raw()));
        }
        results.push(format!("{found:?} at {location:?}"));
    }
}

fn is_json(text: &str) -> bool {
    serde_json::from_str::<IgnoredAny>(text).is_ok()
}
