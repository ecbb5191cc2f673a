//! Collects the objects in a line of text that are JSON only after their escapes are undone.
//!
//! The parser rejects each of them right after its opening brace. The byte that follows shows which kind it is:
//!
//! ```text
//! level=ERROR stderr="{\"ok\":false}" code=1    `\`: a quoted value, which runs to its closing quote
//! sync[731]: {#012  "ok": false#012}            `#`: an rsyslog message, which runs to the end of the line
//! ```

use super::rsyslog;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum EscapeState {
    #[default]
    Idle,
    Quoted {
        after_backslash: bool,
    },
    RsyslogMessage,
}

/// What has been collected from the current line.
#[derive(Debug, Default)]
pub struct EscapedObjects {
    state: EscapeState,
    /// Each quoted value from its first brace on, followed by a line feed.
    pub quoted: Vec<u8>,
    /// The rest of the line, from a brace that is followed by one of rsyslog's escapes.
    pub rsyslog_message: Vec<u8>,
}

impl EscapedObjects {
    pub fn is_empty(&self) -> bool {
        self.quoted.is_empty() && self.rsyslog_message.is_empty()
    }

    /// Whether an escaped object has begun, so that the next bytes must go to [`Self::push`].
    pub fn is_open(&self) -> bool {
        self.state != EscapeState::Idle
    }

    /// Starts collecting if `rest`, which follows an opening brace, starts with an escape.
    pub fn begin(&mut self, rest: &[u8]) {
        match rest.first() {
            Some(b'\\') => {
                self.state = EscapeState::Quoted { after_backslash: false };
                self.quoted.push(b'{');
            }
            Some(b'#') => {
                self.state = EscapeState::RsyslogMessage;
                self.rsyslog_message.push(b'{');
            }
            _ => {}
        }
    }

    /// Returns how many bytes it consumed, and whether a quoted value ended in a brace. In that case the quote
    /// may not have closed the value, but opened the first key of an ordinary object, as in `{\d+} {"ok":false}`.
    pub fn push(&mut self, bytes: &[u8]) -> (usize, bool) {
        match self.state {
            EscapeState::Idle => (0, false),
            EscapeState::Quoted { after_backslash } => self.push_quoted(bytes, after_backslash),
            EscapeState::RsyslogMessage => (self.push_rsyslog_message(bytes), false),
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

    fn push_rsyslog_message(&mut self, bytes: &[u8]) -> usize {
        // The first bytes must spell an escape. Otherwise this is ordinary text, such as `{#fff}`.
        let unchecked = "{#012".len().saturating_sub(self.rsyslog_message.len()).min(bytes.len());
        for (at, &byte) in bytes[..unchecked].iter().enumerate() {
            self.rsyslog_message.push(byte);
            if !rsyslog::begins_escape(&self.rsyslog_message[1..]) {
                self.state = EscapeState::Idle;
                self.rsyslog_message.clear();
                return at;
            }
        }
        self.rsyslog_message.extend_from_slice(&bytes[unchecked..]);
        bytes.len()
    }
}
