//! Drops the escape sequences that are meant for a terminal: colours, cursor moves, titles and links.
//!
//! | State | Byte | Next state |
//! | --- | --- | --- |
//! | Any | ESC | `Escape` |
//! | Any | A carriage return | `Text`, and it is reported |
//! | Any | NUL | The same |
//! | `Escape` | `[` | `ControlSequence`, as in the colour `ESC [ 1;31 m` |
//! | `Escape` | `]` | `OsCommand`, as in the title `ESC ] 0;build BEL` |
//! | `Escape`, `ControlSequence` | A parameter byte | The same |
//! | `Escape`, `ControlSequence` | The final byte | `Text` |
//! | `OsCommand` | BEL | `Text` |
//!
//! A sequence that was cut short must not take a piece of an envelope with it. So `{` ends any sequence and is
//! kept as text, and so are `"` and `}`, except in a title or a link.

const ESCAPE: u8 = 0x1B;
const BELL: u8 = 0x07;

/// How far into an escape sequence the current line is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TerminalState {
    #[default]
    Text,
    Escape,
    /// After `ESC [`.
    ControlSequence,
    /// After `ESC ]`.
    OsCommand,
}

pub enum TerminalPiece<'a> {
    Text(&'a [u8]),
    CarriageReturn,
}

/// The position of the first byte that [`TerminalState::next`] would not pass on as text.
fn find_control(bytes: &[u8]) -> Option<usize> {
    memchr::memchr3(ESCAPE, b'\r', 0, bytes)
}

impl TerminalState {
    /// Takes the next piece from the front of `bytes`, which hold no line feed.
    pub fn next<'a>(&mut self, bytes: &mut &'a [u8]) -> Option<TerminalPiece<'a>> {
        loop {
            let &byte = bytes.first()?;
            *self = match (*self, byte) {
                (_, b'\r') => {
                    bytes.split_off_first();
                    *self = Self::Text;
                    return Some(TerminalPiece::CarriageReturn);
                }
                (_, ESCAPE) => Self::Escape,
                (state, 0) => state,
                (Self::OsCommand, BELL) => Self::Text,
                (Self::Escape, b'[') => Self::ControlSequence,
                (Self::Escape, b']') => Self::OsCommand,
                (Self::Text, _) | (_, b'{') | (Self::Escape | Self::ControlSequence, b'"' | b'}') => {
                    *self = Self::Text;
                    let text_len = find_control(bytes).unwrap_or(bytes.len());
                    return bytes.split_off(..text_len).map(TerminalPiece::Text);
                }
                (state @ Self::OsCommand, _)
                | (state @ Self::Escape, b' '..=b'/')
                | (state @ Self::ControlSequence, b' '..=b'?') => state,
                (Self::Escape | Self::ControlSequence, _) => Self::Text,
            };
            bytes.split_off_first();
        }
    }
}
