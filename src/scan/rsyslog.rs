//! The octal escapes that rsyslog writes in place of control characters.

const TAB: &[u8] = b"#011";
const ESCAPES: [(&[u8], u8); 4] = [(TAB, b'\t'), (b"#012", b'\n'), (b"#015", b'\r'), (b"#033", 0x1B)];

pub fn begins_escape(text: &[u8]) -> bool {
    ESCAPES.iter().any(|(escape, _)| escape.starts_with(text))
}

/// Undoes the escapes outside strings. JSON has no control character in a string, so there `#012` is text.
pub fn unescape(mut rest: &[u8]) -> Vec<u8> {
    let mut text = Vec::with_capacity(rest.len());
    let (mut in_string, mut after_backslash) = (false, false);
    while let Some(&byte) = rest.first() {
        let escape = ESCAPES.iter().find(|(escape, _)| !in_string && rest.starts_with(escape));
        let (len, byte) = escape.map_or((1, byte), |&(escape, control)| (escape.len(), control));
        in_string ^= byte == b'"' && !after_backslash;
        after_backslash = byte == b'\\' && !after_backslash;
        text.push(byte);
        rest = &rest[len..];
    }
    text
}

/// How many escaped tabs indent a line, and the text after them.
pub fn strip_tabs(line: &[u8]) -> (usize, &[u8]) {
    let (mut tabs, mut rest) = (0, line);
    while let Some(after) = rest.trim_ascii_start().strip_prefix(TAB) {
        (tabs, rest) = (tabs + 1, after);
    }
    (tabs, rest)
}
