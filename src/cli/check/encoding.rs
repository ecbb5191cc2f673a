//! Guesses the encoding of input that is not UTF-8, so that `errd check` can name the flag that reads it.
//!
//! The guess is only advice. Code pages overlap, so errd never reads a log by it.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};

use crate::limits::KIB;
use crate::scan::Encoding;

/// How much of an input's start shows whether it is UTF-16 or no text at all.
const HEAD_BYTES: usize = 4 * KIB;
/// How much text that is not UTF-8 is kept for the guess. A few sentences are enough.
const SAMPLE_BYTES: usize = 16 * KIB;
/// The longest word that is carried from one chunk to the next. A longer one is skipped.
const WORD_BYTES: usize = 4 * KIB;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LikelyContent {
    /// Text in this encoding, from this line on.
    Text {
        encoding: Encoding,
        line: u64,
    },
    Binary,
}

/// Collects the evidence from one input.
#[derive(Default)]
pub struct EncodingSample {
    head: Vec<u8>,
    /// The words that are not UTF-8, each followed by a space.
    words: Vec<u8>,
    /// The end of the last chunk, which the next may continue.
    unfinished_word: Vec<u8>,
    /// The lines before the first word that is not UTF-8.
    lines_before: u64,
}

/// No code page has a byte below `0` in a character of several bytes.
fn is_separator(byte: &u8) -> bool {
    *byte < b'0'
}

impl EncodingSample {
    pub fn feed(&mut self, bytes: &[u8]) {
        let room = HEAD_BYTES - self.head.len();
        self.head.extend_from_slice(&bytes[..bytes.len().min(room)]);

        let first_end = bytes.iter().position(is_separator).unwrap_or(bytes.len());
        self.extend_word(&bytes[..first_end]);
        let Some(last_separator) = bytes.iter().rposition(is_separator) else { return };
        let word = std::mem::take(&mut self.unfinished_word);
        if word.len() < WORD_BYTES {
            self.add_words(&word);
        }
        self.add_words(&bytes[first_end..=last_separator]);
        self.extend_word(&bytes[last_separator + 1..]);
    }

    fn extend_word(&mut self, bytes: &[u8]) {
        let room = WORD_BYTES - self.unfinished_word.len();
        self.unfinished_word.extend_from_slice(&bytes[..bytes.len().min(room)]);
    }

    fn add_words(&mut self, text: &[u8]) {
        if self.words.len() >= SAMPLE_BYTES {
            return;
        }
        let error = simdutf8::compat::from_utf8(text).err();
        if self.words.is_empty() {
            let valid = &text[..error.map_or(text.len(), |error| error.valid_up_to())];
            self.lines_before += memchr::memchr_iter(b'\n', valid).count() as u64;
        }
        if error.is_none() {
            return;
        }
        for word in text.split(is_separator).filter(|word| str::from_utf8(word).is_err()) {
            if self.words.len() < SAMPLE_BYTES && !is_cut_utf8(word) {
                self.words.extend_from_slice(word);
                self.words.push(b' ');
            }
        }
    }

    /// `None` if the scanner reads the input rightly with no setting.
    pub fn guess(&self) -> Option<LikelyContent> {
        match self.head[..] {
            [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] => return None,
            [1..0x80, 0, 1..0x80, 0, ..] | [0, 1..0x80, 0, 1..0x80, ..] => return None,
            _ => {}
        }
        if let Some(label) = self.utf16_label() {
            return Some(LikelyContent::Text { encoding: label.parse().ok()?, line: 1 });
        }
        let is_binary = |byte: &&u8| matches!(byte, 1..=6 | 14..=26 | 28 | 29 | 31);
        if self.head.iter().filter(is_binary).count() * 50 > self.head.len() {
            return Some(LikelyContent::Binary);
        }
        if self.words.is_empty() {
            return None;
        }
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(&self.words, true);
        let encoding = detector.guess(None, Utf8Detection::Deny).name().parse().ok()?;
        Some(LikelyContent::Text { encoding, line: self.lines_before + 1 })
    }

    /// A log in UTF-16 has many ASCII characters, and each has a NUL on the same side.
    fn utf16_label(&self) -> Option<&'static str> {
        let (units, _) = self.head.as_chunks::<2>();
        let is_ascii = |unit: u16| matches!(unit, 0x0A | 0x20..0x7F);
        let is_common = |read: fn([u8; 2]) -> u16| {
            units.iter().filter(|&&unit| is_ascii(read(unit))).count() * 3 > units.len()
        };
        if is_common(u16::from_le_bytes) {
            return Some("utf-16le");
        }
        is_common(u16::from_be_bytes).then_some("utf-16be")
    }
}

/// Whether a word is UTF-8 up to a cut inside its last character. A lone last byte, as in `caf\xE9`, is more
/// likely a letter of a code page, unless the rest of the word shows that it is UTF-8.
fn is_cut_utf8(word: &[u8]) -> bool {
    str::from_utf8(word)
        .is_err_and(|error| error.error_len().is_none() && !word[..error.valid_up_to()].is_ascii())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn guess(log: &[u8]) -> Option<LikelyContent> {
        let [whole, by_bytes] = [log.len(), 1].map(|size| {
            let mut sample = EncodingSample::default();
            log.chunks(size).for_each(|chunk| sample.feed(chunk));
            sample.guess()
        });
        assert_eq!(whole, by_bytes);
        whole
    }

    fn text(label: &str, line: u64) -> Option<LikelyContent> {
        Some(LikelyContent::Text { encoding: label.parse().unwrap(), line })
    }

    #[test]
    fn code_pages_are_told_apart() {
        for (encoding, message) in [
            (encoding_rs::SHIFT_JIS, "この表は見つかりません"),
            (encoding_rs::EUC_JP, "この表は見つかりません"),
            (encoding_rs::GBK, "请求的文档不存在，请稍后再试"),
            (encoding_rs::BIG5, "找不到這個文件，請稍後再試"),
            (encoding_rs::EUC_KR, "요청한 문서를 찾을 수 없습니다"),
            (encoding_rs::WINDOWS_1251, "Запрошенный документ не найден"),
            (encoding_rs::WINDOWS_1252, "Le fichier demandé a été déplacé"),
        ] {
            let log = format!("started\n{{\"message\":\"{message}\"}}\n");
            assert_eq!(guess(&encoding.encode(&log).0), text(encoding.name(), 2));
            assert_eq!(guess(log.as_bytes()), None);
        }
    }

    #[test]
    fn utf16_is_named_only_if_the_scanner_cannot_see_it_at_the_start() {
        for (label, bytes) in [("utf-16le", u16::to_le_bytes as fn(u16) -> _), ("utf-16be", u16::to_be_bytes)]
        {
            let encode = |text: &str| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
            assert_eq!(guess(&encode("错误 {\"error\":\"请稍后再试\"}\n")), text(label, 1));
            assert_eq!(guess(&encode("\u{feff}错误 {\"error\":\"请稍后再试\"}\n")), None);
            assert_eq!(guess(&encode("{\"error\":\"请稍后再试\"}\n")), None);
        }
    }

    #[test]
    fn utf8_that_is_cut_short_and_binary_data_are_no_code_page() {
        assert_eq!(guess(&[&"{\"hint\":\"请稍后".as_bytes()[..16], b"\nnext\n"].concat()), None);
        assert_eq!(guess(&(0..=255).collect::<Vec<u8>>()), Some(LikelyContent::Binary));
    }
}
