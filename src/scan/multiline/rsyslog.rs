//! The octal escapes that rsyslog writes in place of control characters.
//!
//! rsyslog writes a line feed as `#012`, so an indented envelope arrives as one line:
//!
//! ```text
//! Dec 20 10:00:00 host sync[731]: {#012  "ok": false,#012  "error": "denied"#012}
//! ```

const TAB: &[u8] = b"#011";
const ESCAPES: [(&[u8], u8); 4] = [(TAB, b'\t'), (b"#012", b'\n'), (b"#015", b'\r'), (b"#033", 0x1B)];

/// Whether `text` is one of the escapes, or the first bytes of one.
pub fn begins_escape(text: &[u8]) -> bool {
    ESCAPES.iter().any(|(escape, _)| escape.starts_with(text))
}

/// Undoes the escapes outside strings. A JSON string cannot hold a control character, so `#012` inside one is
/// ordinary text, as in `"ticket #0123"`.
pub fn unescape(mut rest: &[u8]) -> Vec<u8> {
    let mut text = Vec::with_capacity(rest.len());
    let mut in_string = false;
    let mut after_backslash = false;
    while let Some(&first) = rest.first() {
        let escape =
            if in_string { None } else { ESCAPES.iter().find(|(escape, _)| rest.starts_with(escape)) };
        let (len, byte) = match escape {
            Some(&(escape, control)) => (escape.len(), control),
            None => (1, first),
        };
        if byte == b'"' && !after_backslash {
            in_string = !in_string;
        }
        after_backslash = byte == b'\\' && !after_backslash;
        text.push(byte);
        rest = &rest[len..];
    }
    text
}

/// How many escaped tabs indent a line, and the text after them.
pub fn strip_tabs(line: &[u8]) -> (usize, &[u8]) {
    let mut tabs = 0;
    let mut rest = line;
    while let Some(after) = rest.trim_ascii_start().strip_prefix(TAB) {
        tabs += 1;
        rest = after;
    }
    (tabs, rest)
}
