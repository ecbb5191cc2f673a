//! Entry points for the fuzzers in `.fuzz/`. Each panics if its input breaks a promise.

use std::sync::Arc;

use serde::de::IgnoredAny;

use crate::scan::{Found, Framing, Location, Options, Prefilter, Scanner};
pub use crate::source::otlp::fuzz as otlp_json;
pub use crate::store::fuzz as segment;

/// What the scanner finds is JSON, and is the same however the bytes are cut.
pub fn scanner(bytes: &[u8]) {
    let options = Options { framing: Framing::Plain, encoding: None };
    let interest = Arc::new(Prefilter::new(Some(&["error", "e"]), bytes.len() % 2 == 0));
    let [whole, by_bytes] = [bytes.len().max(1), 1].map(|size| {
        let mut scanner = Scanner::new(options, interest.clone());
        let mut finds = Vec::new();
        bytes.chunks(size).for_each(|piece| scanner.feed(piece, &mut describe(&mut finds)));
        finds.push("closed".to_owned());
        scanner.close(&mut describe(&mut finds));
        finds
    });
    assert_eq!(whole, by_bytes);
}

/// In any framing and encoding, a scanner that resumes from a mark goes on as the first one does.
/// The first three bytes choose the settings, where the file is rotated and where the restart falls.
pub fn framing(bytes: &[u8]) {
    let Some((&[settings, rotation, cut], input)) = bytes.split_first_chunk() else { return };
    let settings = usize::from(settings);
    let framing = [Framing::Auto, Framing::Auto, Framing::Cri, Framing::Docker][settings % 4];
    let encoding = ["gbk", "utf-16le"].get(settings / 4 % 8).and_then(|label| label.parse().ok());
    let options = Options { framing, encoding };
    let interest = Arc::new(Prefilter::new(Some(&["error", "e"]), settings >= 128));
    let [rotation, cut] = [rotation, cut].map(|share| input.len() * usize::from(share) / 255);

    let feed = |scanner: &mut Scanner, from: usize, to: usize, size: usize| {
        let mut finds = Vec::new();
        let turn = if (from..to).contains(&rotation) { rotation } else { to };
        input[from..turn].chunks(size).for_each(|piece| scanner.feed(piece, &mut describe(&mut finds)));
        if turn < to {
            scanner.next_file(&mut describe(&mut finds));
        }
        input[turn..to].chunks(size).for_each(|piece| scanner.feed(piece, &mut describe(&mut finds)));
        finds
    };
    let mut first = Scanner::new(options, interest.clone());
    feed(&mut first, 0, cut, usize::MAX);
    let mark = first.replay_from();
    let mut second = Scanner::resume(options, interest, &mark);
    feed(&mut second, mark.offset as usize, cut, 1);

    let [expected, resumed] = [(first, usize::MAX), (second, 1)].map(|(mut scanner, size)| {
        let mut finds = feed(&mut scanner, cut, input.len(), size);
        scanner.close(&mut describe(&mut finds));
        finds
    });
    assert_eq!(expected, resumed);
}

fn describe(finds: &mut Vec<String>) -> impl FnMut(Found<'_>, Location) {
    |found, place| {
        if let Found::Object(object) = found {
            assert!(is_json(object.raw()));
        }
        finds.push(format!("{found:?} at {place:?}"));
    }
}

fn is_json(text: &str) -> bool {
    serde_json::from_str::<IgnoredAny>(text).is_ok()
}
