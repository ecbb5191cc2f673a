use std::io::Write;

use super::*;
use crate::source::file::tests::{SUFFIXES, compress};

fn text() -> Vec<u8> {
    (0..3000).flat_map(|number| format!("line {}\n", number * 7919).into_bytes()).collect()
}

fn read_all(input: &[u8]) -> (Vec<u8>, Option<DecodeError>) {
    let mut output = Vec::new();
    let result = decompressed(input).read_to_end(&mut output);
    (output, result.err().map(|error| DecodeError::of(&error).unwrap()))
}

/// A pipe that gives `step` bytes at a time, and has nothing to give many times in between.
struct SlowPipe<'a> {
    rest: &'a [u8],
    step: usize,
    calls: usize,
}

impl Read for SlowPipe<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.calls += 1;
        if !self.calls.is_multiple_of(20) {
            return Err(ErrorKind::WouldBlock.into());
        }
        let length = self.step.min(buffer.len());
        self.rest.read(&mut buffer[..length])
    }
}

#[test]
fn streams_in_a_row_are_read_whatever_the_sizes_of_the_reads() {
    let text = text();
    let (first, second) = text.split_at(1000);
    for suffix in SUFFIXES {
        let input =
            [compress(suffix, b""), compress(suffix, first), vec![0; 8], compress(suffix, second)].concat();
        for (step, output_bytes) in [(1, 4096), (7, 3), (100_000, 1), (100_000, 100_000)] {
            let mut pipe = SlowPipe { rest: &input, step, calls: 0 };
            let mut decoder = StreamDecoder::default();
            let mut buffer = vec![0; output_bytes];
            let mut output: Vec<u8> = Vec::new();
            loop {
                match decoder.read(&mut pipe, &mut buffer) {
                    Ok(0) => break,
                    Ok(length) => output.extend(&buffer[..length]),
                    Err(error) => assert_eq!(error.kind(), ErrorKind::WouldBlock, "{suffix}: {error}"),
                }
            }
            assert!(output == text, "{suffix}, {step}, {output_bytes}");
            assert_eq!(decoder.check_complete(), Ok(()));
        }
    }
}

#[test]
fn text_that_starts_like_a_signature_is_text() {
    for text in ["", "(", "(main) starting\n", "P", "PK is a key\n", "BZh", "BZh9 is a name\n"] {
        assert_eq!(read_all(text.as_bytes()), (text.into(), None));
    }
}

#[test]
fn data_that_is_cut_short_or_damaged_fails_and_never_panics() {
    let text = text();
    for suffix in SUFFIXES {
        let whole = compress(suffix, &text);
        for length in [SIGNATURE_BYTES, whole.len() / 2, whole.len() - 1] {
            let (output, error) = read_all(&whole[..length]);
            assert!(text.starts_with(&output) && matches!(error, Some(DecodeError::Damaged(_))), "{suffix}");
        }
        let (output, error) = read_all(&[&whole, &b"text after the end of the stream"[..]].concat());
        assert!(output == text && matches!(error, Some(DecodeError::Damaged(_))), "{suffix}");
        for index in (SIGNATURE_BYTES..whole.len()).step_by(397) {
            let mut damaged = whole.clone();
            damaged[index] ^= 0x55;
            let (output, error) = read_all(&damaged);
            assert!(error.is_some() || output == text, "{suffix} at {index}");
        }
    }
}

#[test]
fn a_window_over_the_limit_is_refused() {
    let limit = limits::ARCHIVE_WINDOW_BYTES.ilog2();
    for (window_log, is_refused) in [(limit, false), (limit + 1, true)] {
        let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
        encoder.window_log(window_log).unwrap();
        encoder.write_all(b"text").unwrap();
        let expected = is_refused.then_some(DecodeError::WindowTooLarge(ArchiveFormat::Zstd));
        assert_eq!(read_all(&encoder.finish().unwrap()).1, expected);

        // The first block's header is bytes 12 to 20. It has the size of the window, and a checksum follows it.
        let mut xz = compress(".xz", b"text");
        assert_eq!(xz[12..16], [2, 0, 0x21, 1]);
        xz[16] = (window_log as u8 - 12) * 2;
        let checksum = crc32fast::hash(&xz[12..20]);
        xz[20..24].copy_from_slice(&checksum.to_le_bytes());
        assert_eq!(read_all(&xz).1, is_refused.then_some(DecodeError::WindowTooLarge(ArchiveFormat::Xz)));
    }
}

#[test]
fn zip_is_refused_with_a_command_that_can_be_pasted() {
    assert_eq!(read_all(b"PK\x03\x04\x14\0\0\0"), (Vec::new(), Some(DecodeError::Zip)));
    let advice = DecodeError::Zip.advice(Some(Path::new("it's; a.zip")));
    assert_eq!(advice, r"unpack it with `unzip -p 'it'\''s; a.zip'`");
}
