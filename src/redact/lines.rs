//! Redacts a few consecutive lines of a log. A secret may span them, and may begin before the first.

use std::borrow::Cow;

use super::{MASK, Redactor};
use crate::json::{Parser, Stop};

/// PEM wraps its base64 at 64 characters, and OpenSSH at 70.
const KEY_LINE_CHARACTERS: usize = 60;
/// Near a key's marker, a shorter run of base64 counts as well.
const KEY_LINE_CHARACTERS_NEAR_MARKER: usize = 16;

impl Redactor {
    /// `text` is lines with line feeds between them. A secret that spans several makes them one.
    pub fn mask_lines(&self, text: &str) -> String {
        let text = mask_key_lines(&self.mask_objects(text));
        let together = self.mask(&text);
        // One of the user's patterns may be anchored to the start or the end of a line.
        together.split('\n').map(|line| self.mask(line)).collect::<Vec<_>>().join("\n")
    }

    /// Masks each JSON object in the text as an envelope, where the structure can show a secret. An object that
    /// has one becomes compact.
    fn mask_objects(&self, text: &str) -> String {
        let mut result = String::with_capacity(text.len());
        let mut parser = Parser::default();
        let mut rest = text;
        while let Some(brace) = rest.find('{') {
            result.push_str(&rest[..brace]);
            rest = &rest[brace..];
            parser.reset();
            let (length, stop) = parser.push(rest.as_bytes());
            let document = if stop == Stop::Done { parser.document() } else { None };
            let Some(document) = document else {
                result.push('{');
                rest = &rest[1..];
                continue;
            };
            let (masks, _) = self.mask_json(document.root(), &mut []);
            if masks.is_empty() {
                result.push_str(&rest[..length]);
            } else {
                result.push_str(&masks.apply(document.root()));
            }
            rest = &rest[length..];
        }
        result + rest
    }
}

/// Masks the lines of a private key even if one of its markers, or both, are not among the lines:
///
/// ```text
/// 10:00:01 DEBUG MIIEvQIBADANBgkqhkiG9w0...    masked: it has a long run of base64
/// 10:00:01 DEBUG q7Jw3kPzR0c1VnY5tLmB2xA...    the same
/// 10:00:01 DEBUG Zk9w==                        masked: it follows two such lines, so it may be the key's last
/// 10:00:02 INFO  connecting                    kept
/// ```
fn mask_key_lines(text: &str) -> String {
    let has_marker = |line: &str, word| line.contains(word) && line.contains("PRIVATE KEY");
    let is_near_marker = has_marker(text, "-----");
    let shortest = if is_near_marker { KEY_LINE_CHARACTERS_NEAR_MARKER } else { KEY_LINE_CHARACTERS };
    let mut result: Vec<Cow<str>> = Vec::new();
    let mut key_lines_in_a_row = 0;
    let mut lines = text.split('\n').peekable();
    while let Some(line) = lines.next() {
        let masked = mask_base64(line, shortest);
        let is_begin = has_marker(line, "-----BEGIN");
        let is_key_line = is_begin || matches!(masked, Cow::Owned(_));
        let is_before_end =
            lines.peek().is_some_and(|next| has_marker(next, "-----END") && !next.contains("-----BEGIN"));
        let may_be_last = (key_lines_in_a_row >= 2 || is_before_end) && !has_marker(line, "-----END");
        result.push(if may_be_last && !is_key_line { MASK.into() } else { masked });
        key_lines_in_a_row = if is_key_line { key_lines_in_a_row + 1 } else { 0 };
    }
    result.join("\n")
}

/// Masks each run of at least `shortest` characters of base64. A run of hexadecimal digits is a hash or an id.
fn mask_base64(line: &str, shortest: usize) -> Cow<'_, str> {
    let is_base64 = |character: char| character.is_ascii_alphanumeric() || matches!(character, '+' | '/');
    let is_hash = |run: &str| run.bytes().all(|byte| byte.is_ascii_hexdigit());
    let mut result = String::new();
    let mut copied_to = 0;
    for run in
        line.split(|character| !is_base64(character)).filter(|run| run.len() >= shortest && !is_hash(run))
    {
        let range = super::text::range_of(run, line);
        result.push_str(&line[copied_to..range.start]);
        result.push_str(MASK);
        copied_to = range.end;
    }
    if copied_to == 0 { line.into() } else { (result + &line[copied_to..]).into() }
}
