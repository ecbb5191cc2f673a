//! Decompresses HTTP bodies and gRPC messages, up to a size limit. A coding is HTTP's word for a compression
//! format, as named in `Content-Encoding`.

use std::io::{self, Read};

use bytes::Bytes;
use flate2::bufread::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use strum::Display;

use super::{BudgetError, Lease, limits};
use crate::model::text::{printable, shorten};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Display)]
#[strum(serialize_all = "lowercase")]
pub enum Coding {
    Identity,
    Gzip,
    Deflate,
    Brotli,
    Zstd,
}

#[derive(Debug, thiserror::Error)]
pub enum DecompressError {
    #[error("errd does not support the encoding `{0}`; send gzip, zstd, deflate, br or none")]
    Unknown(String),
    #[error("the body is not valid {0} data ({1}); check how it was compressed and sent")]
    Corrupt(Coding, io::Error),
    #[error("the body is over {} MiB once decompressed; send it in smaller parts", .0 >> 20)]
    TooLarge(usize),
    #[error(transparent)]
    Budget(#[from] BudgetError),
}

impl Coding {
    /// Reads a `Content-Encoding` or `grpc-encoding` header.
    pub fn from_header(header: Option<&hyper::header::HeaderValue>) -> Result<Self, DecompressError> {
        let name = String::from_utf8_lossy(header.map_or(&[], |value| value.as_bytes()));
        match name.trim().to_ascii_lowercase().as_str() {
            "" | "identity" | "none" => Ok(Self::Identity),
            "gzip" | "x-gzip" => Ok(Self::Gzip),
            "deflate" | "zlib" => Ok(Self::Deflate),
            "br" => Ok(Self::Brotli),
            "zstd" => Ok(Self::Zstd),
            other => Err(DecompressError::Unknown(printable(&shorten(other, 40)).into_owned())),
        }
    }

    /// If no coding was named, detects gzip and zstd by their magic bytes. That is safe because neither text
    /// nor OTLP can start with those bytes.
    pub fn or_sniffed(self, body: &[u8]) -> Self {
        match (self, body) {
            (Self::Identity, [0x1f, 0x8b, 0x08, ..]) => Self::Gzip,
            (Self::Identity, [0x28, 0xb5, 0x2f, 0xfd, ..]) => Self::Zstd,
            _ => self,
        }
    }

    /// Decompresses `body`, and charges the result to `lease` as it grows. It fails as soon as the result
    /// exceeds `limit` bytes, so a decompression bomb is never expanded in full.
    pub fn decompress(self, body: Bytes, limit: usize, lease: &mut Lease) -> Result<Bytes, DecompressError> {
        if self == Self::Identity || body.is_empty() {
            return Ok(body);
        }
        let corrupt = |error| DecompressError::Corrupt(self, error);
        let mut reader = self.reader(&body).map_err(corrupt)?;
        let mut decompressed = Vec::new();
        loop {
            super::reserve_if_large(&mut decompressed);
            let mut step = reader.by_ref().take(limits::STEP_BYTES as u64);
            match step.read_to_end(&mut decompressed).map_err(corrupt)? {
                0 => return Ok(decompressed.into()),
                _ if decompressed.len() > limit => return Err(DecompressError::TooLarge(limit)),
                count => lease.grow(count)?,
            }
        }
    }

    fn reader<'a>(self, body: &'a [u8]) -> io::Result<Box<dyn Read + 'a>> {
        Ok(match self {
            Self::Identity => Box::new(body),
            Self::Gzip => Box::new(MultiGzDecoder::new(body)),
            Self::Deflate if has_zlib_header(body) => Box::new(ZlibDecoder::new(body)),
            // HTTP's `deflate` means zlib, but some servers send raw deflate data under that name.
            Self::Deflate => Box::new(DeflateDecoder::new(body)),
            Self::Brotli => Box::new(brotli_decompressor::Decompressor::new(body, 4096)),
            Self::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(body)?;
                decoder.window_log_max(limits::ZSTD_WINDOW_LOG)?;
                Box::new(decoder)
            }
        })
    }
}

/// A zlib stream starts with two bytes, such as `78 9c`. The low four bits of the first are 8, for deflate,
/// and the two together are a multiple of 31.
fn has_zlib_header(body: &[u8]) -> bool {
    let Some(&header) = body.first_chunk::<2>() else { return false };
    header[0] & 0x0f == 8 && u16::from_be_bytes(header).is_multiple_of(31)
}

#[cfg(test)]
mod tests {
    use flate2::Compression;
    use flate2::read::{DeflateEncoder, GzEncoder, ZlibEncoder};

    use super::super::Budget;
    use super::*;

    const TEXT: &[u8] = b"an error, an error, an error";

    fn read_all(mut reader: impl Read) -> Vec<u8> {
        let mut bytes = Vec::new();
        reader.read_to_end(&mut bytes).unwrap();
        bytes
    }

    fn samples() -> [(Coding, Vec<u8>); 4] {
        [
            (Coding::Gzip, read_all(GzEncoder::new(TEXT, Compression::fast()))),
            (Coding::Deflate, read_all(ZlibEncoder::new(TEXT, Compression::fast()))),
            (Coding::Deflate, read_all(DeflateEncoder::new(TEXT, Compression::fast()))),
            (Coding::Zstd, zstd::encode_all(TEXT, 1).unwrap()),
        ]
    }

    fn decompress(coding: Coding, body: &[u8], limit: usize) -> Result<Bytes, DecompressError> {
        coding.decompress(Bytes::copy_from_slice(body), limit, &mut Budget::new(1000, 0).lease())
    }

    #[test]
    fn the_limit_is_exact() {
        for (coding, body) in samples() {
            assert_eq!(decompress(coding, &body, TEXT.len()).unwrap(), TEXT, "{coding}");
            assert!(matches!(decompress(coding, &body, TEXT.len() - 1), Err(DecompressError::TooLarge(_))));
        }
    }

    #[test]
    fn a_truncated_stream_is_corrupt_and_not_a_shorter_body() {
        for (coding, body) in samples() {
            let result = decompress(coding, &body[..body.len() - 3], 100);
            assert!(matches!(result, Err(DecompressError::Corrupt(..))), "{coding}: {result:?}");
        }
    }
}
