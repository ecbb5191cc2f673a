//! Gathers the objects in a line of text that are JSON only once their escapes are undone.
//!
//! To the parser each is a stray brace. The byte after that brace tells which kind it is.

use super::rsyslog;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum EscapeState {
    #[default]
    Idle,
    Quoted {
        after_backslash: bool,
    },
    Flattened,
}

/// What one line has given so far.
#[derive(Debug, Default)]
pub struct Escaped {
    state: EscapeState,
    /// Each quoted value from its first brace on, as in `stderr="{\"ok\":false}"`, and a line feed.
    pub quoted: Vec<u8>,
    /// The rest of a line from a brace that one of rsyslog's escapes follows, as in `{#012`.
    pub flattened: Vec<u8>,
}

impl Escaped {
    pub fn is_empty(&self) -> bool {
        self.quoted.is_empty() && self.flattened.is_empty()
    }

    /// Whether the next bytes are for [`Self::push`].
    pub fn is_open(&self) -> bool {
        self.state != EscapeState::Idle
    }

    /// Opens if `rest`, which follows a stray brace, starts with an escape.
    pub fn begin(&mut self, rest: &[u8]) {
        match rest.first() {
            Some(b'\\') => {
                self.state = EscapeState::Quoted { after_backslash: false };
                self.quoted.push(b'{');
            }
            Some(b'#') => {
                self.state = EscapeState::Flattened;
                self.flattened.push(b'{');
            }
            _ => {}
        }
    }

    /// Returns how many bytes were taken, and whether they ended in a brace that may open a plain object.
    pub fn push(&mut self, bytes: &[u8]) -> (usize, bool) {
        match self.state {
            EscapeState::Idle => (0, false),
            EscapeState::Quoted { after_backslash } => self.push_quoted(bytes, after_backslash),
            EscapeState::Flattened => (self.push_flattened(bytes), false),
        }
    }

    fn push_quoted(&mut self, bytes: &[u8], mut after_backslash: bool) -> (usize, bool) {
        let end = bytes.iter().position(|&byte| {
            let is_end = byte == b'\n' || (byte == b'"' && !after_backslash);
            after_backslash = byte == b'\\' && !after_backslash;
            is_end
        });
        self.quoted.extend_from_slice(&bytes[..end.unwrap_or(bytes.len())]);
        let Some(end) = end else {
            self.state = EscapeState::Quoted { after_backslash };
            return (bytes.len(), false);
        };
        self.state = EscapeState::Idle;
        self.quoted.push(b'\n');
        (end, self.quoted.trim_ascii_end().ends_with(b"{"))
    }

    fn push_flattened(&mut self, bytes: &[u8]) -> usize {
        let unproven = "{#012".len().saturating_sub(self.flattened.len()).min(bytes.len());
        for (at, &byte) in bytes[..unproven].iter().enumerate() {
            self.flattened.push(byte);
            if !rsyslog::begins_escape(&self.flattened[1..]) {
                self.state = EscapeState::Idle;
                self.flattened.clear();
                return at;
            }
        }
        self.flattened.extend_from_slice(&bytes[unproven..]);
        bytes.len()
    }
}
