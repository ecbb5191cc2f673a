//! Decodes the small text files that people write for errd: configs, contracts and credentials.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// Decodes a whole file and turns its line ends into LF. The error names the first line that is not valid.
pub fn decode_text_file(bytes: &[u8]) -> Result<String, String> {
    let (encoding, mark_length) = Encoding::for_bom(bytes).unwrap_or_else(|| (guess_encoding(bytes), 0));
    let (text, had_errors) = encoding.decode_without_bom_handling(&bytes[mark_length..]);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if had_errors {
        let line = text.lines().take_while(|line| !line.contains(char::REPLACEMENT_CHARACTER)).count() + 1;
        return Err(format!("line {line} is not valid {}; save the file as UTF-8", encoding.name()));
    }
    Ok(text)
}

/// UTF-16 without a byte-order mark still shows itself, because each ASCII character has a NUL beside it.
fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    match *bytes {
        [a, 0, b, 0, ..] if is_ascii_text(a) && is_ascii_text(b) => UTF_16LE,
        [0, a, 0, b, ..] if is_ascii_text(a) && is_ascii_text(b) => UTF_16BE,
        _ => UTF_8,
    }
}

/// Whether this is a printable ASCII character or white space.
pub fn is_ascii_text(byte: u8) -> bool {
    byte.is_ascii_graphic() || byte.is_ascii_whitespace()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(to_bytes).collect()
    }

    #[test]
    fn a_settings_file_is_decoded_or_refused_by_line() {
        let text = "\u{feff}a = 1\r\nb = 'é'\r\n";
        for bytes in
            [text.as_bytes().to_vec(), utf16(text, u16::to_le_bytes), utf16(&text[3..], u16::to_be_bytes)]
        {
            assert_eq!(decode_text_file(&bytes).unwrap(), "a = 1\nb = 'é'\n");
        }
        assert_eq!(decode_text_file(b"").unwrap(), "");
        let error = decode_text_file(b"a = 1\nb = '\xE9'\n").unwrap_err();
        assert!(error.starts_with("line 2 is not valid UTF-8"));
    }
}
