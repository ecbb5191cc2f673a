//! Entry points for the fuzzers in `.fuzz/`. Each panics if its input violates a guarantee.

use std::sync::Arc;

use serde::de::IgnoredAny;

use crate::scan::{Found, Framing, Location, Options, Prefilter, Scanner};
pub use crate::source::otlp::fuzz as otlp_json;
pub use crate::store::fuzz as segment;

/// Every object that the scanner finds is JSON, and the results are the same however the bytes are cut into chunks.
pub fn scanner(bytes: &[u8]) {
    let options = Options { framing: Framing::Plain, encoding: None };
    let prefilter = Arc::new(Prefilter::new(Some(&["error", "e"]), bytes.len() % 2 == 0));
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
    let prefilter = Arc::new(Prefilter::new(Some(&["error", "e"]), settings >= 128));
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
