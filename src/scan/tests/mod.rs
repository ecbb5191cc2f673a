mod containers;
mod encodings;
mod escapes;
mod limits;
mod prefixes;
mod properties;
mod recovery;

use std::sync::Arc;

use serde_json::json;

use super::*;

/// An owned [`Found`].
#[derive(Clone, Debug, PartialEq, Eq)]
enum Find {
    Object(String),
    Broken(String),
    Quoted(String),
    Line(String),
    Fault(FaultKind),
}

type Finds = Vec<(Find, Location)>;

fn keep(finds: &mut Finds) -> impl FnMut(Found<'_>, Location) {
    |found, place| {
        let find = match found {
            Found::Object(object) => Find::Object(object.raw().to_owned()),
            Found::Broken(text) => Find::Broken(text.to_owned()),
            Found::Quoted(values) => Find::Quoted(values.to_owned()),
            Found::Line(text) => Find::Line(text.to_owned()),
            Found::Fault(kind) => Find::Fault(kind),
        };
        finds.push((find, place));
    }
}

fn interest(lines: bool) -> Arc<Prefilter> {
    Arc::new(Prefilter::new(Some(&["error", "type"]), lines))
}

fn scanner() -> Scanner {
    Scanner::new(Options::default(), interest(false))
}

fn feed(scanner: &mut Scanner, bytes: impl AsRef<[u8]>) -> Finds {
    let mut finds = Vec::new();
    scanner.feed(bytes.as_ref(), &mut keep(&mut finds));
    finds
}

/// Everything in a closed input, which must be the same when it comes in small pieces.
#[track_caller]
fn scan_with(options: Options, lines: bool, input: impl AsRef<[u8]>) -> Finds {
    let input = input.as_ref();
    let [whole, in_pieces] = [input.len() + 1, 1 + input.len() / 10_000].map(|size| {
        let mut scanner = Scanner::new(options, interest(lines));
        let mut finds: Finds = input.chunks(size).flat_map(|piece| feed(&mut scanner, piece)).collect();
        scanner.close(&mut keep(&mut finds));
        finds
    });
    assert_eq!(whole, in_pieces);
    whole
}

#[track_caller]
fn scan(input: impl AsRef<[u8]>) -> Vec<Find> {
    unplaced(scan_with(Options::default(), false, input))
}

fn unplaced(finds: Finds) -> Vec<Find> {
    finds.into_iter().map(|(find, _)| find).collect()
}

fn envelope(id: &str) -> serde_json::Value {
    json!({"ok": false, "error": {"type": "api", "log_id": id, "code": 429, "scopes": ["a", 7, {"type": null}],
                                  "hint": "use {\"a\": \"}\"} or \\ 请重新登录 😀"}})
}

fn dense(id: &str) -> String {
    envelope(id).to_string()
}

fn indented(id: &str) -> String {
    format!("{:#}\n", envelope(id))
}

fn object(id: &str) -> Find {
    Find::Object(dense(id))
}

fn is_broken(find: &Find, id: &str) -> bool {
    matches!(find, Find::Broken(text) if text.contains(id))
}

/// Each line of `text` behind the prefix that `prefix` makes from its number.
fn prefixed(text: &str, prefix: impl Fn(usize) -> String) -> String {
    text.split_inclusive('\n').enumerate().map(|(number, line)| prefix(number) + line).collect()
}

/// The lines of two texts by turns.
fn interleaved(first: &str, second: &str) -> String {
    let mut second = second.split_inclusive('\n');
    let paired: String =
        first.split_inclusive('\n').flat_map(|line| [line, second.next().unwrap_or("")]).collect();
    paired + &second.collect::<String>()
}

/// As rsyslog writes a message.
fn flattened(text: &str) -> String {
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
