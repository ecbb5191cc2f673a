//! Decompresses gzip, zstd, xz and bzip2 in bounded memory. Files, pipes and `errd check` all use this.
//!
//! The caller supplies the output buffer, so a few bytes that expand to gigabytes are still read in chunks.

mod codec;
mod format;
#[cfg(test)]
mod tests;

use std::io::{self, ErrorKind, Read};
use std::path::Path;

use bytesize::ByteSize;
pub use format::{ArchiveFormat, SIGNATURE_BYTES, SignatureMatch};

use super::limits;
use crate::model::text::shell_word;
use codec::Codec;

/// Why compressed input cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    #[error("its {0} data is damaged or cut short")]
    Damaged(ArchiveFormat),
    #[error("its {0} data needs a window over errd's limit of {limit}", limit = ByteSize(limits::ARCHIVE_WINDOW_BYTES as u64))]
    WindowTooLarge(ArchiveFormat),
    #[error("it is a zip archive, which errd does not read")]
    Zip,
}

impl DecodeError {
    /// The decoder's error, if that is what an I/O error holds.
    pub fn of(error: &io::Error) -> Option<Self> {
        error.get_ref()?.downcast_ref().copied()
    }

    /// The next step for the user. `path` is `None` for input that has no file.
    pub fn advice(self, path: Option<&Path>) -> String {
        let file = path.map_or("FILE".into(), |path| shell_word(&path.to_string_lossy()));
        match self {
            Self::Damaged(format) => format!("test it with `{format} -t {file}`, and get a whole copy"),
            Self::WindowTooLarge(ArchiveFormat::Zstd) => {
                format!("unpack it with `zstd -dc --long=31 {file}`")
            }
            Self::WindowTooLarge(format) => format!("unpack it with `{format} -dc {file}`"),
            Self::Zip => format!("unpack it with `unzip -p {file}`"),
        }
    }
}

impl From<DecodeError> for io::Error {
    fn from(error: DecodeError) -> Self {
        Self::new(ErrorKind::InvalidData, error)
    }
}

/// Turns input that may be compressed into its uncompressed bytes.
///
/// It does not own its source, and it keeps its state when the source ends or would block, so a pipe can
/// be read without waiting.
///
/// | State | Event | Next state |
/// | --- | --- | --- |
/// | `Detecting` | The input has a format's signature | `BetweenStreams` |
/// | `Detecting` | It has none, or ends in the middle of one | `Text` |
/// | `BetweenStreams` | A byte that is not NUL, which is padding | `InStream` |
/// | `InStream` | The stream ends | `BetweenStreams` |
/// | `BetweenStreams`, `InStream` | The data cannot be decompressed | `Failed` |
#[derive(Debug, Default)]
pub struct StreamDecoder {
    state: DecoderState,
    /// The last bytes that were read from the source. Those from `consumed` on have not been used yet.
    input: Vec<u8>,
    consumed: usize,
    /// The codec did something at its last call, so it may have more output without more input.
    may_have_output: bool,
}

#[derive(Debug, Default)]
enum DecoderState {
    #[default]
    Detecting,
    Text,
    BetweenStreams(ArchiveFormat),
    InStream(ArchiveFormat, Codec),
    Failed(DecodeError),
}

impl StreamDecoder {
    /// A decoder for input whose format is known. The default one detects the format.
    pub fn for_format(format: ArchiveFormat) -> Self {
        Self { state: DecoderState::BetweenStreams(format), ..Self::default() }
    }

    /// Whether it has taken no input yet.
    pub fn is_unused(&self) -> bool {
        matches!(self.state, DecoderState::Detecting) && self.input.is_empty()
    }

    /// Fails if the input so far ends in the middle of a compressed stream, or could not be decompressed.
    pub fn check_complete(&self) -> Result<(), DecodeError> {
        match self.state {
            DecoderState::InStream(format, _) => Err(DecodeError::Damaged(format)),
            DecoderState::Failed(error) => Err(error),
            DecoderState::Detecting | DecoderState::Text | DecoderState::BetweenStreams(_) => Ok(()),
        }
    }

    /// Like [`Read::read`]. When it returns 0, [`Self::check_complete`] tells whether the input was whole.
    pub fn read(&mut self, source: &mut impl Read, output: &mut [u8]) -> io::Result<usize> {
        if output.is_empty() {
            return Ok(0);
        }
        loop {
            let has_input = self.consumed < self.input.len();
            match self.state {
                DecoderState::Failed(error) => return Err(error.into()),
                DecoderState::Detecting => {
                    if !self.detect(source)? {
                        return Ok(0);
                    }
                }
                DecoderState::Text if has_input => return Ok(self.copy_input(output)),
                DecoderState::Text => return source.read(output),
                DecoderState::BetweenStreams(format) if has_input => self.begin_stream(format),
                DecoderState::InStream(..) if has_input || self.may_have_output => {
                    let produced = self.decode(output);
                    if produced > 0 {
                        return Ok(produced);
                    }
                }
                DecoderState::BetweenStreams(_) | DecoderState::InStream(..) => {
                    if !self.refill(source)? {
                        return Ok(0);
                    }
                }
            }
        }
    }

    /// Reads once, and decides on the format if that is possible. Returns false if there is no input at all.
    ///
    /// One byte is enough to recognise most text, so errd does not wait for a slow pipe to send more.
    fn detect(&mut self, source: &mut impl Read) -> io::Result<bool> {
        let has_more = self.refill(source)?;
        if self.input.is_empty() {
            return Ok(false);
        }
        self.state = match SignatureMatch::of(&self.input) {
            SignatureMatch::Whole(format) => DecoderState::BetweenStreams(format),
            SignatureMatch::Partial(_) if has_more => DecoderState::Detecting,
            SignatureMatch::Partial(_) | SignatureMatch::None => DecoderState::Text,
        };
        Ok(true)
    }

    /// Reads once from the source. Returns false at its end.
    fn refill(&mut self, source: &mut impl Read) -> io::Result<bool> {
        let mut chunk = [0; limits::COMPRESSED_CHUNK_BYTES];
        let length = source.read(&mut chunk)?;
        self.input.drain(..self.consumed);
        self.consumed = 0;
        self.input.extend_from_slice(&chunk[..length]);
        Ok(length > 0)
    }

    fn copy_input(&mut self, output: &mut [u8]) -> usize {
        let input = &self.input[self.consumed..];
        let length = input.len().min(output.len());
        output[..length].copy_from_slice(&input[..length]);
        self.consumed += length;
        length
    }

    fn begin_stream(&mut self, format: ArchiveFormat) {
        self.consumed += self.input[self.consumed..].iter().take_while(|&&byte| byte == 0).count();
        if self.consumed < self.input.len() {
            self.state = match Codec::new(format) {
                Ok(codec) => DecoderState::InStream(format, codec),
                Err(error) => DecoderState::Failed(error),
            };
        }
    }

    /// Calls the codec once, and returns how many bytes it produced.
    fn decode(&mut self, output: &mut [u8]) -> usize {
        let DecoderState::InStream(format, codec) = &mut self.state else { return 0 };
        let format = *format;
        let input = &self.input[self.consumed..];
        let step = codec.decode(input, output);
        self.may_have_output = step.consumed > 0 || step.produced > 0;
        let is_stuck = !input.is_empty() && !self.may_have_output;
        self.consumed += step.consumed;
        match step.has_ended {
            Ok(true) => self.state = DecoderState::BetweenStreams(format),
            Ok(false) if is_stuck => self.state = DecoderState::Failed(DecodeError::Damaged(format)),
            Ok(false) => {}
            Err(error) => self.state = DecoderState::Failed(error),
        }
        step.produced
    }
}

/// Wraps a stream so that it is decompressed if it is compressed. It fails if compressed data is cut short.
pub fn decompressed(source: impl Read) -> impl Read {
    DecodingReader { source, decoder: StreamDecoder::default() }
}

struct DecodingReader<R> {
    source: R,
    decoder: StreamDecoder,
}

impl<R: Read> Read for DecodingReader<R> {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        let length = self.decoder.read(&mut self.source, output)?;
        if length == 0 && !output.is_empty() {
            self.decoder.check_complete()?;
        }
        Ok(length)
    }
}
