//! Text encodings: the one that a source names, and those that the bytes reveal.

use std::str::FromStr;

use encoding_rs::{Decoder, DecoderResult, UTF_8, UTF_16BE, UTF_16LE};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::text::is_ascii_text;

/// Stands for input that did not decode. It is not UTF-8, so it is counted if it ends up in a find.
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
        encoding_rs::Encoding::for_label(standard.as_bytes())
            // The others have shift states, so reading cannot resume in the middle of a file.
            .filter(|&known| known.is_ascii_compatible() || known == UTF_16LE || known == UTF_16BE)
            .map(Self)
            .ok_or_else(|| {
                format!(
                    "`{label}` is not an encoding that errd reads; \
                     write utf-8, utf-16le, gbk, big5, shift_jis, euc-kr, windows-1252 or the like"
                )
            })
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

/// The encoding in force. It can change at any line, since files get joined and appended to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Charset {
    /// The bytes have revealed nothing: the source's setting holds, or else UTF-8.
    #[default]
    Unmarked,
    Utf8,
    Utf16Le,
    Utf16Be,
}

impl Charset {
    pub fn or(self, setting: Option<Encoding>) -> Self {
        match setting {
            Some(Encoding(named)) if self == Self::Unmarked && named == UTF_16LE => Self::Utf16Le,
            Some(Encoding(named)) if self == Self::Unmarked && named == UTF_16BE => Self::Utf16Be,
            _ => self,
        }
    }

    pub fn is_wide(self) -> bool {
        matches!(self, Self::Utf16Le | Self::Utf16Be)
    }

    /// The charset of the line that starts with `bytes`, and how many of them are a mark to be skipped.
    /// `None` until enough bytes have come to tell.
    pub fn sniff(self, bytes: &[u8], is_first_line: bool) -> Option<(Self, usize)> {
        Some(match *bytes {
            [0xEF, 0xBB, 0xBF, ..] => (Self::Utf8, 3),
            [0xFF, 0xFE, ..] => (Self::Utf16Le, 2),
            [0xFE, 0xFF, ..] => (Self::Utf16Be, 2),
            [] | [0xEF] | [0xEF, 0xBB] | [0xFF] | [0xFE] => return None,
            _ if self.is_wide() => (self, 0),
            // These may end something, which must not wait for the next byte.
            [b'}' | b'\n', ..] => (self, 0),
            [a, 0, b, 0, ..] if is_ascii_text(a) && is_ascii_text(b) => (Self::Utf16Le, 0),
            // Further on, the first NUL is the second half of a little-endian line feed.
            [0, a, 0, b, ..] if is_ascii_text(a) && is_ascii_text(b) => match is_first_line {
                true => (Self::Utf16Be, 0),
                false => (Self::Utf16Le, 1),
            },
            [_] | [_, 0] | [_, 0, _] | [0, _] | [0, _, 0] => return None,
            _ => (self, 0),
        })
    }
}

/// What [`decode_wide`] stopped after.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WideEnd {
    /// All the whole characters that there were.
    Input,
    /// A line feed or a closing brace.
    Boundary,
    /// The UTF-16: what follows is JSON in single bytes.
    Charset,
}

/// Appends UTF-16 to `text` as UTF-8, and returns how many bytes it took.
pub fn decode_wide(charset: Charset, bytes: &[u8], text: &mut Vec<u8>) -> (usize, WideEnd) {
    let unit = |at: usize| {
        let pair = *bytes.get(at..)?.first_chunk()?;
        Some(if charset == Charset::Utf16Be { u16::from_be_bytes(pair) } else { u16::from_le_bytes(pair) })
    };
    let mut at = 0;
    while let Some(first) = unit(at) {
        if let Some(brace) = (at..at + 2).find(|&index| bytes[index] == b'{') {
            match opens_narrow_object(&bytes[brace..]) {
                Some(true) => return (brace, WideEnd::Charset),
                Some(false) => {}
                None => break,
            }
        }
        let second = unit(at + 2);
        if (0xD800..0xDC00).contains(&first) && second.is_none() {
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
            return (at, WideEnd::Boundary);
        }
    }
    (at, WideEnd::Input)
}

/// Plain ASCII is no proof that UTF-16 has ended, for kana look like it; the start of an object is.
fn opens_narrow_object(bytes: &[u8]) -> Option<bool> {
    const PROOF_BYTES: usize = 12;
    let sample = &bytes[..bytes.len().min(PROOF_BYTES)];
    if !sample.iter().all(|&byte| is_ascii_text(byte)) {
        return Some(false);
    }
    (sample.len() == PROOF_BYTES).then(|| sample[1..].trim_ascii_start().starts_with(b"\""))
}

/// Decodes a legacy code page a stretch at a time. A character may be cut between two calls.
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
