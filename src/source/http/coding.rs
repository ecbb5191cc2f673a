//! Content codings, undone within a limit.

use std::io::{self, Read};

use bytes::Bytes;
use flate2::bufread::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use strum::Display;

use super::{Lease, Shortage, limits};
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
pub enum InflateError {
    #[error("errd cannot undo the encoding `{0}`; send gzip, zstd, deflate, br or none")]
    Unknown(String),
    #[error("the body is not whole {0} data ({1}); check how it was compressed and sent")]
    Corrupt(Coding, io::Error),
    #[error("the body is over {} MiB once decompressed; send it in smaller parts", .0 >> 20)]
    TooLarge(usize),
    #[error(transparent)]
    Shortage(#[from] Shortage),
}

impl Coding {
    /// Reads a `Content-Encoding` or `grpc-encoding` header.
    pub fn named(header: Option<&hyper::header::HeaderValue>) -> Result<Self, InflateError> {
        let name = String::from_utf8_lossy(header.map_or(&[], |value| value.as_bytes()));
        match name.trim().to_ascii_lowercase().as_str() {
            "" | "identity" | "none" => Ok(Self::Identity),
            "gzip" | "x-gzip" => Ok(Self::Gzip),
            "deflate" | "zlib" => Ok(Self::Deflate),
            "br" => Ok(Self::Brotli),
            "zstd" => Ok(Self::Zstd),
            other => Err(InflateError::Unknown(printable(&shorten(other, 40)).into_owned())),
        }
    }

    /// Goes by the first bytes when no coding was named: neither text nor OTLP starts as these do.
    pub fn or_sniffed(self, body: &[u8]) -> Self {
        match (self, body) {
            (Self::Identity, [0x1f, 0x8b, 0x08, ..]) => Self::Gzip,
            (Self::Identity, [0x28, 0xb5, 0x2f, 0xfd, ..]) => Self::Zstd,
            _ => self,
        }
    }

    /// Stops as soon as the result passes `limit`, and charges it to `lease` as it grows.
    pub fn inflate(self, body: Bytes, limit: usize, lease: &mut Lease) -> Result<Bytes, InflateError> {
        if self == Self::Identity || body.is_empty() {
            return Ok(body);
        }
        let corrupt = |error| InflateError::Corrupt(self, error);
        let mut reader = self.reader(&body).map_err(corrupt)?;
        let mut plain = Vec::new();
        loop {
            super::make_room(&mut plain);
            let mut step = reader.by_ref().take(limits::STEP_BYTES as u64);
            match step.read_to_end(&mut plain).map_err(corrupt)? {
                0 => return Ok(plain.into()),
                _ if plain.len() > limit => return Err(InflateError::TooLarge(limit)),
                count => lease.grow(count)?,
            }
        }
    }

    fn reader<'a>(self, body: &'a [u8]) -> io::Result<Box<dyn Read + 'a>> {
        Ok(match self {
            Self::Identity => Box::new(body),
            Self::Gzip => Box::new(MultiGzDecoder::new(body)),
            Self::Deflate if has_zlib_header(body) => Box::new(ZlibDecoder::new(body)),
            // Some servers send the bare stream under this name.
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

fn has_zlib_header(body: &[u8]) -> bool {
    body.first_chunk().is_some_and(|&head| head[0] & 0x0f == 8 && u16::from_be_bytes(head).is_multiple_of(31))
}

#[cfg(test)]
mod tests {
    use flate2::Compression;
    use flate2::read::{DeflateEncoder, GzEncoder, ZlibEncoder};

    use super::super::Budget;
    use super::*;

    const TEXT: &[u8] = b"an error, an error, an error";

    fn all(mut reader: impl Read) -> Vec<u8> {
        let mut bytes = Vec::new();
        reader.read_to_end(&mut bytes).unwrap();
        bytes
    }

    fn samples() -> [(Coding, Vec<u8>); 4] {
        [
            (Coding::Gzip, all(GzEncoder::new(TEXT, Compression::fast()))),
            (Coding::Deflate, all(ZlibEncoder::new(TEXT, Compression::fast()))),
            (Coding::Deflate, all(DeflateEncoder::new(TEXT, Compression::fast()))),
            (Coding::Zstd, zstd::encode_all(TEXT, 1).unwrap()),
        ]
    }

    fn inflate(coding: Coding, body: &[u8], limit: usize) -> Result<Bytes, InflateError> {
        coding.inflate(Bytes::copy_from_slice(body), limit, &mut Budget::new(1000, 0).lease())
    }

    #[test]
    fn the_limit_is_exact() {
        for (coding, body) in samples() {
            assert_eq!(inflate(coding, &body, TEXT.len()).unwrap(), TEXT, "{coding}");
            assert!(matches!(inflate(coding, &body, TEXT.len() - 1), Err(InflateError::TooLarge(_))));
        }
    }

    #[test]
    fn a_cut_stream_is_corrupt_and_not_a_shorter_body() {
        for (coding, body) in samples() {
            let result = inflate(coding, &body[..body.len() - 3], 100);
            assert!(matches!(result, Err(InflateError::Corrupt(..))), "{coding}: {result:?}");
        }
    }
}
