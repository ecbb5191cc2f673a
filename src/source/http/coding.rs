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
        let window = self.window_bytes();
        lease.grow(window)?;
        let result = self.read_all(&body, limit, lease);
        lease.release(window);
        result
    }

    /// The most memory that the decoder needs for itself, if that is enough to matter.
    fn window_bytes(self) -> usize {
        match self {
            Self::Identity | Self::Gzip | Self::Deflate => 0,
            Self::Brotli => limits::BROTLI_WINDOW_BYTES,
            Self::Zstd => 1 << limits::ZSTD_WINDOW_LOG,
        }
    }

    fn read_all(self, body: &[u8], limit: usize, lease: &mut Lease) -> Result<Bytes, DecompressError> {
        let corrupt = |error| DecompressError::Corrupt(self, error);
        let mut reader = self.reader(body).map_err(corrupt)?;
        let mut step = vec![0; limits::STEP_BYTES];
        let mut decompressed = Vec::new();
        loop {
            let count = reader.read(&mut step).map_err(corrupt)?;
            if count == 0 {
                return Ok(decompressed.into());
            }
            if decompressed.len() + count > limit {
                return Err(DecompressError::TooLarge(limit));
            }
            super::reserve(&mut decompressed, count, limit, lease)?;
            decompressed.extend_from_slice(&step[..count]);
        }
    }

    fn reader<'a>(self, body: &'a [u8]) -> io::Result<Box<dyn Read + 'a>> {
        Ok(match self {
            Self::Identity => Box::new(body),
            Self::Gzip => Box::new(MultiGzDecoder::new(body)),
            Self::Deflate if has_zlib_header(body) => Box::new(ZlibDecoder::new(body)),
            // HTTP's `deflate` means zlib, but some servers send raw deflate data under that name.
            Self::Deflate => Box::new(DeflateDecoder::new(body)),
            // This first byte marks an extension whose window can be 1 GiB. It is not part of HTTP's `br`.
            Self::Brotli if body.starts_with(&[0x11]) => {
                return Err(io::Error::other("its window is too large"));
            }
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
        coding.decompress(Bytes::copy_from_slice(body), limit, &mut Budget::new(usize::MAX, 0).lease())
    }

    #[test]
    fn the_limit_is_exact() {
        for (coding, body) in samples() {
            assert_eq!(decompress(coding, &body, TEXT.len()).unwrap(), TEXT, "{coding}");
            assert!(matches!(decompress(coding, &body, TEXT.len() - 1), Err(DecompressError::TooLarge(_))));
        }
    }

    #[test]
    fn a_decoders_window_is_charged_and_limited() {
        let body = zstd::encode_all(TEXT, 1).unwrap().into();
        let result = Coding::Zstd.decompress(body, 100, &mut Budget::new(1000, 0).lease());
        assert!(matches!(result, Err(DecompressError::Budget(_))), "{result:?}");
        let error = decompress(Coding::Brotli, &[0x11, 0x1e, 0x03], 100).unwrap_err();
        assert!(error.to_string().contains("window is too large"), "{error}");
    }

    #[test]
    fn a_truncated_stream_is_corrupt_and_not_a_shorter_body() {
        for (coding, body) in samples() {
            let result = decompress(coding, &body[..body.len() - 3], 100);
            assert!(matches!(result, Err(DecompressError::Corrupt(..))), "{coding}: {result:?}");
        }
    }
}
