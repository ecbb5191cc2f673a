//! Finds the braces that may open an object in a line's text, and tracks whether they are inside single quotes.
//!
//! A quote is taken to open a string if it stands where a value could start. Any other quote closes one, so an
//! apostrophe cannot leave the rest of the line in the wrong state.
//!
//! ```text
//! stderr=b'failed: {"ok":false}'      inside single quotes
//! user 'bob' can't pay: {"ok":false}  not inside
//! ```

/// The state of one line. It sees only the text outside objects.
#[derive(Debug, Default)]
pub struct BraceFinder {
    /// The last byte that it has seen, or 0 at the start of the line.
    previous: u8,
    pub is_in_single_quotes: bool,
}

impl BraceFinder {
    /// The position of the first brace that is inside single quotes, or that could open an object.
    pub fn find(&mut self, bytes: &[u8]) -> Option<usize> {
        for at in memchr::memchr2_iter(b'{', b'\'', bytes) {
            if bytes[at] == b'\'' {
                match if at == 0 { self.previous } else { bytes[at - 1] } {
                    b'\\' => {}
                    previous => self.is_in_single_quotes = b"\0\t =([,:b".contains(&previous),
                }
            } else if self.is_in_single_quotes || bytes.get(at + 1).is_none_or(|&next| may_follow_brace(next))
            {
                self.previous = b'{';
                return Some(at);
            }
        }
        self.previous = bytes.last().copied().unwrap_or(self.previous);
        None
    }
}

/// Whether an object, in any syntax, can have this byte after its brace. The one in `/users/{id}` opens none.
pub fn may_follow_brace(byte: u8) -> bool {
    matches!(byte, b'"' | b'\'' | b'}' | b' ' | b'\t' | b'\\' | b'#')
}
