//! Decodes one layer of JSON, percent and HTML escapes, and maps positions in the result back to the source.
//!
//! `token%3Dabc%26y` decodes to `token=abc&y`. The secret is found there, and masked in the source.

use std::ops::Range;

/// The ways in which libraries escape the marks of HTML and XML.
#[rustfmt::skip]
const ENTITIES: [(&str, u8); 14] = [
    ("&lt;", b'<'), ("&#60;", b'<'), ("&#x3C;", b'<'), ("&gt;", b'>'), ("&#62;", b'>'), ("&#x3E;", b'>'),
    ("&quot;", b'"'), ("&#34;", b'"'), ("&#x22;", b'"'), ("&apos;", b'\''), ("&#39;", b'\''), ("&#039;", b'\''),
    ("&#x27;", b'\''), ("&amp;", b'&'),
];

pub struct Decoded {
    pub text: String,
    /// For the end of each escape: its offset in `text`, and its offset in the source.
    offsets: Vec<(usize, usize)>,
}

impl Decoded {
    /// Returns `None` if there are no escapes. Only escapes of ASCII are decoded, since all keywords are ASCII.
    pub fn of(source: &str) -> Option<Self> {
        let mut decoded = Self { text: String::new(), offsets: Vec::new() };
        let mut copied_to = 0;
        for at in memchr::memchr3_iter(b'\\', b'%', b'&', source.as_bytes()) {
            // The second backslash of `\\` starts no escape.
            if at < copied_to {
                continue;
            }
            let Some((byte, length)) = escape(&source.as_bytes()[at..]) else { continue };
            decoded.text.push_str(&source[copied_to..at]);
            decoded.text.push(char::from(byte));
            copied_to = at + length;
            decoded.offsets.push((decoded.text.len(), copied_to));
        }
        if decoded.offsets.is_empty() {
            return None;
        }
        decoded.text.push_str(&source[copied_to..]);
        Some(decoded)
    }

    /// The range of the source that this range of `text` was decoded from.
    pub fn source_of(&self, range: Range<usize>) -> Range<usize> {
        let source_offset = |at: usize| {
            let before = self.offsets.partition_point(|&(decoded, _)| decoded <= at);
            self.offsets[..before].last().map_or(at, |&(decoded, source)| source + (at - decoded))
        };
        source_offset(range.start)..source_offset(range.end)
    }
}

/// The byte that the escape at the start stands for, and the escape's length.
fn escape(bytes: &[u8]) -> Option<(u8, usize)> {
    let hex = |high: u8, low: u8| {
        let byte = char::from(high).to_digit(16)? * 16 + char::from(low).to_digit(16)?;
        u8::try_from(byte).ok().filter(u8::is_ascii)
    };
    match *bytes {
        [b'%', high, low, ..] => Some((hex(high, low)?, 3)),
        [b'\\', b'u', b'0', b'0', high, low, ..] => Some((hex(high, low)?, 6)),
        [b'\\', byte @ (b'\\' | b'"' | b'\'' | b'/'), ..] => Some((byte, 2)),
        [b'\\', b'n' | b'r', ..] => Some((b'\n', 2)),
        [b'\\', b't', ..] => Some((b'\t', 2)),
        [b'&', ..] => {
            let (entity, byte) = ENTITIES.iter().find(|(entity, _)| bytes.starts_with(entity.as_bytes()))?;
            Some((*byte, entity.len()))
        }
        _ => None,
    }
}
