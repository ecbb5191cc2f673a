//! Takes one layer of JSON and percent escapes off a text, and remembers the way back.

use std::ops::Range;

pub struct Decoded {
    pub text: String,
    /// After each escape: the place in `text`, and the same place in the source.
    places: Vec<(usize, usize)>,
}

impl Decoded {
    /// `None` when there are no escapes. Only those of ASCII count, since secrets are told by ASCII.
    pub fn of(source: &str) -> Option<Self> {
        let mut decoded = Self { text: String::new(), places: Vec::new() };
        let mut done = 0;
        for at in memchr::memchr2_iter(b'\\', b'%', source.as_bytes()) {
            let Some((byte, length)) = escape(&source.as_bytes()[at..]).filter(|_| at >= done) else {
                continue;
            };
            decoded.text.push_str(&source[done..at]);
            decoded.text.push(char::from(byte));
            done = at + length;
            decoded.places.push((decoded.text.len(), done));
        }
        (done > 0).then(|| {
            decoded.text.push_str(&source[done..]);
            decoded
        })
    }

    pub fn source_of(&self, range: Range<usize>) -> Range<usize> {
        let place = |at: usize| {
            let before = self.places.partition_point(|&(decoded, _)| decoded <= at);
            self.places[..before].last().map_or(at, |&(decoded, source)| source + (at - decoded))
        };
        place(range.start)..place(range.end)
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
        _ => None,
    }
}
