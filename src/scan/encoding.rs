//! Text encodings. [`Encoding`] is the one that a source's settings name, and [`Charset`] is the one that is
//! detected from the bytes. A detected charset overrides the setting.

use std::str::FromStr;

use encoding_rs::{Decoder, DecoderResult, UTF_8, UTF_16BE, UTF_16LE};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::text::is_ascii_text;

/// Replaces input that could not be decoded. It is invalid in UTF-8, so a fault is counted if it is ever reported.
const UNDECODABLE: u8 = 0xFF;

/// A text encoding, named by a WHATWG label such as `gbk`. Parses, prints and (de)serializes as that label.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding(&'static encoding_rs::Encoding);

impl Encoding {
    /// A decoder for a legacy code page; `None` for the Unicode encodings.
    pub(super) fn legacy_decoder(self) -> Option<Decoder> {
        (self.0 != UTF_8 && self.0.is_ascii_compatible()).then(|| self.0.new_decoder_without_bom_handling())
    }
}

impl FromStr for Encoding {
    type Err = String;

    fn from_str(label: &str) -> Result<Self, String> {
        // Windows users know their code page by its number.
        let standard = match label.to_ascii_lowercase().as_str() {
            "cp932" => "shift_jis",
            "cp936" => "gbk",
            "cp949" => "euc-kr",
            "cp950" => "big5",
            _ => label,
        };
        match encoding_rs::Encoding::for_label(standard.as_bytes()) {
            // The other encodings have shift states, so reading could not resume in the middle of a file.
            Some(known) if known.is_ascii_compatible() || known == UTF_16LE || known == UTF_16BE => {
                Ok(Self(known))
            }
            _ => Err(format!(
                "`{label}` is not an encoding that errd reads; \
                 write utf-8, utf-16le, gbk, big5, shift_jis, euc-kr, windows-1252 or the like"
            )),
        }
    }
}

impl std::fmt::Display for Encoding {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0.name().to_ascii_lowercase())
    }
}

impl Serialize for Encoding {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Encoding {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

/// The detected encoding. It can change at any line, because files get concatenated and appended to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Charset {
    /// Nothing has been detected. The source's setting applies, or else UTF-8.
    #[default]
    Unmarked,
    Utf8,
    Utf16Le,
    Utf16Be,
}

impl Charset {
    /// This charset, or UTF-16 if nothing has been detected and the setting names that.
    pub fn or(self, setting: Option<Encoding>) -> Self {
        match setting {
            Some(Encoding(named)) if self == Self::Unmarked && named == UTF_16LE => Self::Utf16Le,
            Some(Encoding(named)) if self == Self::Unmarked && named == UTF_16BE => Self::Utf16Be,
            _ => self,
        }
    }

    pub fn is_utf16(self) -> bool {
        matches!(self, Self::Utf16Le | Self::Utf16Be)
    }

    /// The charset of the line that starts with `bytes`, and how many bytes to skip as its byte-order mark.
    /// Returns `None` if more bytes are needed.
    ///
    /// UTF-16 with no mark is recognised by the NUL beside each ASCII character: `6F 00 6B 00` is `ok`.
    pub fn detect(self, bytes: &[u8], is_first_line: bool) -> Option<(Self, usize)> {
        Some(match *bytes {
            [0xEF, 0xBB, 0xBF, ..] => (Self::Utf8, 3),
            [0xFF, 0xFE, ..] => (Self::Utf16Le, 2),
            [0xFE, 0xFF, ..] => (Self::Utf16Be, 2),
            [] | [0xEF] | [0xEF, 0xBB] | [0xFF] | [0xFE] => return None,
            _ if self.is_utf16() => (self, 0),
            // These may end an object or a line, which must be reported without waiting for another byte.
            [b'}' | b'\n', ..] => (self, 0),
            [a, 0, b, 0, ..] if is_ascii_text(a) && is_ascii_text(b) => (Self::Utf16Le, 0),
            // After the first line, a leading NUL is the second half of a little-endian line feed.
            [0, a, 0, b, ..] if is_ascii_text(a) && is_ascii_text(b) => match is_first_line {
                true => (Self::Utf16Be, 0),
                false => (Self::Utf16Le, 1),
            },
            [_] | [_, 0] | [_, 0, _] | [0, _] | [0, _, 0] => return None,
            _ => (self, 0),
        })
    }
}

/// Why [`decode_utf16`] stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Utf16Stop {
    /// No whole character is left.
    NeedMore,
    /// It has decoded a line feed or a closing brace, after which there may be a resume point.
    Boundary,
    /// The UTF-16 has ended, and an object in UTF-8 follows.
    SwitchToUtf8,
}

/// Appends UTF-16 to `text` as UTF-8, and returns how many bytes it consumed.
pub fn decode_utf16(charset: Charset, bytes: &[u8], text: &mut Vec<u8>) -> (usize, Utf16Stop) {
    let unit = |at: usize| {
        let pair = *bytes.get(at..)?.first_chunk()?;
        Some(if charset == Charset::Utf16Be { u16::from_be_bytes(pair) } else { u16::from_le_bytes(pair) })
    };
    let mut at = 0;
    while let Some(first) = unit(at) {
        if let Some(brace) = (at..at + 2).find(|&index| bytes[index] == b'{') {
            match opens_ascii_object(&bytes[brace..]) {
                Some(true) => return (brace, Utf16Stop::SwitchToUtf8),
                Some(false) => {}
                None => break,
            }
        }
        let second = unit(at + 2);
        let is_high_surrogate = (0xD800..0xDC00).contains(&first);
        if is_high_surrogate && second.is_none() {
            break;
        }
        let Some(Ok(character)) = char::decode_utf16([first].into_iter().chain(second)).next() else {
            text.push(UNDECODABLE);
            at += 2;
            continue;
        };
        text.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
        at += character.len_utf16() * 2;
        if matches!(character, '\n' | '}') {
            return (at, Utf16Stop::Boundary);
        }
    }
    (at, Utf16Stop::NeedMore)
}

/// Whether `bytes`, which start with `{`, are the start of an object in ASCII, such as `{"ok":false,`.
/// Returns `None` if more bytes are needed.
///
/// A run of ASCII bytes alone does not show that UTF-16 has ended, because Japanese kana in UTF-16 look like that.
fn opens_ascii_object(bytes: &[u8]) -> Option<bool> {
    const SAMPLE_BYTES: usize = 12;
    let sample = &bytes[..bytes.len().min(SAMPLE_BYTES)];
    if !sample.iter().all(|&byte| is_ascii_text(byte)) {
        return Some(false);
    }
    (sample.len() == SAMPLE_BYTES).then(|| sample[1..].trim_ascii_start().starts_with(b"\""))
}

/// Decodes a legacy code page and passes the UTF-8 to `emit` in pieces. A character may span two calls.
pub fn decode_legacy(decoder: &mut Decoder, mut bytes: &[u8], mut emit: impl FnMut(&[u8])) {
    let mut buffer = [0; 1024];
    loop {
        let (result, read, written) = decoder.decode_to_utf8_without_replacement(bytes, &mut buffer, false);
        emit(&buffer[..written]);
        bytes = &bytes[read..];
        match result {
            DecoderResult::InputEmpty => return,
            DecoderResult::OutputFull => {}
            DecoderResult::Malformed(..) => emit(&[UNDECODABLE]),
        }
    }
}
