//! Helpers for the scanner's tests.

mod csv_exports;
mod encodings;
mod escapes;
mod exports;
mod interruptions;
mod limits;
mod literals;
mod prefixes;
mod properties;
mod recovery;
mod shippers;
mod times;
mod wrappers;

use std::sync::Arc;

use serde_json::json;

use super::*;

/// An owned [`Found`].
#[derive(Clone, Debug, PartialEq, Eq)]
enum OwnedFound {
    Object(String),
    Part(String),
    Broken(String),
    Quoted(String),
    Line(String),
    Fault(FaultKind),
}

type ScanResults = Vec<(OwnedFound, Location)>;

fn collect_into(results: &mut ScanResults) -> impl FnMut(Found<'_>, Location) {
    |found, location| {
        let owned = match found {
            Found::Object(object) => OwnedFound::Object(object.raw().to_owned()),
            Found::Part(part) => OwnedFound::Part(part.value.raw().to_owned()),
            Found::Broken(text) => OwnedFound::Broken(text.to_owned()),
            Found::Quoted(values) => OwnedFound::Quoted(values.to_owned()),
            Found::Line(text) => OwnedFound::Line(text.to_owned()),
            Found::Fault(kind) => OwnedFound::Fault(kind),
        };
        results.push((owned, location));
    }
}

fn prefilter(lines: bool) -> Arc<Prefilter> {
    Arc::new(Prefilter::new(Some(&["error", "type"]), lines))
}

fn scanner() -> Scanner {
    Scanner::new(Options::default(), prefilter(false))
}

fn feed(scanner: &mut Scanner, bytes: impl AsRef<[u8]>) -> ScanResults {
    let mut results = Vec::new();
    scanner.feed(bytes.as_ref(), &mut collect_into(&mut results));
    results
}

/// Everything in a closed input, which must be the same when it comes in small pieces.
#[track_caller]
fn scan_with(options: Options, lines: bool, input: impl AsRef<[u8]>) -> ScanResults {
    let input = input.as_ref();
    let [whole, in_pieces] = [input.len() + 1, 1 + input.len() / 10_000].map(|size| {
        let mut scanner = Scanner::new(options, prefilter(lines));
        let mut results: ScanResults =
            input.chunks(size).flat_map(|piece| feed(&mut scanner, piece)).collect();
        scanner.close(&mut collect_into(&mut results));
        results
    });
    assert_eq!(whole, in_pieces);
    whole
}

#[track_caller]
fn scan(input: impl AsRef<[u8]>) -> Vec<OwnedFound> {
    without_locations(scan_with(Options::default(), false, input))
}

fn without_locations(results: ScanResults) -> Vec<OwnedFound> {
    results.into_iter().map(|(found, _)| found).collect()
}

fn envelope(id: &str) -> serde_json::Value {
    json!({"ok": false, "error": {"type": "api", "log_id": id, "code": 429, "scopes": ["a", 7, {"type": null}],
                                  "hint": "use {\"a\": \"}\"} or \\ 请重新登录 😀"}})
}

fn compact(id: &str) -> String {
    envelope(id).to_string()
}

fn indented(id: &str) -> String {
    format!("{:#}\n", envelope(id))
}

fn object(id: &str) -> OwnedFound {
    OwnedFound::Object(compact(id))
}

fn is_broken(found: &OwnedFound, id: &str) -> bool {
    matches!(found, OwnedFound::Broken(text) if text.contains(id))
}

/// Each line of `text` behind the prefix that `prefix` makes from its number.
fn prefixed(text: &str, prefix: impl Fn(usize) -> String) -> String {
    text.split_inclusive('\n').enumerate().map(|(number, line)| prefix(number) + line).collect()
}

/// The lines of two texts, alternating.
fn interleaved(first: &str, second: &str) -> String {
    let mut second = second.split_inclusive('\n');
    let paired: String =
        first.split_inclusive('\n').flat_map(|line| [line, second.next().unwrap_or("")]).collect();
    paired + &second.collect::<String>()
}

/// The text as rsyslog writes it, on one line.
fn rsyslog_escaped(text: &str) -> String {
    text.replace('\t', "#011").replace('\n', "#012").replace('\r', "#015").replace('\x1b', "#033")
}

fn cri(stream: &str, tag: &str, content: impl AsRef<[u8]>) -> Vec<u8> {
    [format!("2026-03-01T12:00:00.25+03:00 {stream} {tag} ").as_bytes(), content.as_ref(), b"\n"].concat()
}

fn docker(stream: &str, content: &str) -> String {
    format!("{}\n", json!({"log": content, "stream": stream, "time": "2026-03-01T09:00:00.25Z"}))
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}
