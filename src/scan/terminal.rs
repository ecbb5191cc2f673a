//! Drops what is meant for a terminal: colours, cursor moves, titles and links.

const ESCAPE: u8 = 0x1B;
const BELL: u8 = 0x07;

/// How far into an escape sequence a line is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Terminal {
    #[default]
    Text,
    Escape,
    /// After `ESC [`.
    Control,
    /// After `ESC ]`.
    Command,
}

pub enum TerminalPiece<'a> {
    Text(&'a [u8]),
    CarriageReturn,
}

/// Where the first byte is that [`Terminal::next`] would not pass on as text.
fn find_control(bytes: &[u8]) -> Option<usize> {
    memchr::memchr3(ESCAPE, b'\r', 0, bytes)
}

impl Terminal {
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
                (Self::Command, BELL) => Self::Text,
                (Self::Escape, b'[') => Self::Control,
                (Self::Escape, b']') => Self::Command,
                // A sequence that was cut short must not take the start of an envelope with it.
                (Self::Text, _) | (_, b'{') | (Self::Escape | Self::Control, b'"' | b'}') => {
                    *self = Self::Text;
                    return bytes
                        .split_off(..find_control(bytes).unwrap_or(bytes.len()))
                        .map(TerminalPiece::Text);
                }
                (state @ Self::Command, _)
                | (state @ Self::Escape, b' '..=b'/')
                | (state @ Self::Control, b' '..=b'?') => state,
                (Self::Escape | Self::Control, _) => Self::Text,
            };
            bytes.split_off_first();
        }
    }
}
