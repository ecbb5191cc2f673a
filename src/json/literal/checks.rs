//! What must hold for any input to the reader. The fuzzer and the property tests both run it.

use serde_json::Value;

use super::{LiteralReader, to_utf8};
use crate::json::{Document, Stop};

/// Panics if a literal gives anything but a JSON object. If `bytes` is a JSON object itself, also panics unless that
/// object is read back after being printed as Python and as Node print it.
pub fn check(bytes: &[u8]) {
    if let Some(json) = read(bytes) {
        assert!(json.starts_with('{') && Document::parse(&json).is_some(), "{json}");
    }
    let is_within_limits = str::from_utf8(bytes).is_ok_and(|text| Document::parse(text).is_some());
    let Ok(object @ Value::Object(_)) = serde_json::from_slice(bytes) else { return };
    // A key of more than 256 bytes is not taken for one, and an escape takes up to four.
    if !is_within_limits || has_long_key(&object) {
        return;
    }
    for words in [PYTHON, NODE] {
        let literal = print(&object, words);
        let json = read(literal.as_bytes()).unwrap_or_else(|| panic!("not read: {literal}"));
        assert_eq!(json, object.to_string(), "{literal}");
    }
}

fn read(text: &[u8]) -> Option<String> {
    let mut reader = LiteralReader::default();
    for line in text.split(|&byte| byte == b'\n') {
        let (len, stop) = reader.read_line(line);
        assert!(len <= line.len());
        match stop {
            Stop::More => {}
            Stop::Done => return Some(to_utf8(reader.json()).into_owned()),
            Stop::Invalid | Stop::TooDeep | Stop::Oversize => return None,
        }
    }
    None
}

fn has_long_key(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(has_long_key),
        Value::Object(members) => members.iter().any(|(key, value)| key.len() > 60 || has_long_key(value)),
        _ => false,
    }
}

/// How a language spells null, false and true, and what it puts after an opening bracket.
type Spelling = [&'static str; 4];
const PYTHON: Spelling = ["None", "False", "True", ""];
const NODE: Spelling = ["null", "false", "true", "\n  "];

fn print(value: &Value, spelling: Spelling) -> String {
    let [null, no, yes, space] = spelling;
    let list = |items: Vec<String>| format!("{space}{}{space}", items.join(&format!(", {space}")));
    match value {
        Value::Null => null.to_owned(),
        Value::Bool(false) => no.to_owned(),
        Value::Bool(true) => yes.to_owned(),
        Value::Number(number) => number.to_string(),
        Value::String(text) => print_string(text),
        Value::Array(items) => {
            format!("[{}]", list(items.iter().map(|item| print(item, spelling)).collect()))
        }
        Value::Object(members) => {
            let member =
                |(key, value): (&String, _)| format!("{}: {}", print_string(key), print(value, spelling));
            format!("{{{}}}", list(members.iter().map(member).collect()))
        }
    }
}

fn print_string(text: &str) -> String {
    let quote = if text.contains('\'') && !text.contains('"') { '"' } else { '\'' };
    let mut printed = String::from(quote);
    for character in text.chars() {
        match character {
            '\0'..' ' => printed.push_str(&format!("\\x{:02x}", u32::from(character))),
            _ if character == quote || character == '\\' => printed.extend(['\\', character]),
            _ => printed.push(character),
        }
    }
    printed.push(quote);
    printed
}
