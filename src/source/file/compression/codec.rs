//! One interface to the decompression libraries: bytes in, bytes out, and no I/O.

use std::fmt;
use std::io::ErrorKind;

use lzma_rust2::XzStream;
use zstd::zstd_safe::zstd_sys::ZSTD_ErrorCode;
use zstd::zstd_safe::{self, DCtx, DParameter, InBuffer, OutBuffer};

use super::{ArchiveFormat, DecodeError};
use crate::limits::KIB;
use crate::source::file::limits::ARCHIVE_WINDOW_BYTES;

/// The base-2 logarithm of gzip's largest window.
const GZIP_WINDOW_BITS: u8 = 15;
/// What the xz decoder may use besides its window.
const XZ_OVERHEAD_KIB: usize = 1024;

/// Decompresses one stream. A file may hold several streams in a row, and each needs a new codec.
pub enum Codec {
    Gzip(flate2::Decompress),
    Zstd(DCtx<'static>),
    Xz(Box<XzStream>),
    Bzip2(bzip2::Decompress),
}

/// The result of one call of [`Codec::decode`]. The bytes that were produced are good even if it then failed.
pub struct CodecStep {
    pub consumed: usize,
    pub produced: usize,
    /// Whether the stream has ended.
    pub has_ended: Result<bool, DecodeError>,
}

impl Codec {
    pub fn new(format: ArchiveFormat) -> Result<Self, DecodeError> {
        match format {
            ArchiveFormat::Gzip => Ok(Self::Gzip(flate2::Decompress::new_gzip(GZIP_WINDOW_BITS))),
            ArchiveFormat::Zstd => {
                let mut context = DCtx::create();
                context
                    .set_parameter(DParameter::WindowLogMax(ARCHIVE_WINDOW_BYTES.ilog2()))
                    .map_err(zstd_error)?;
                Ok(Self::Zstd(context))
            }
            ArchiveFormat::Xz => {
                let limit_kib = ARCHIVE_WINDOW_BYTES / KIB + XZ_OVERHEAD_KIB;
                Ok(Self::Xz(Box::new(XzStream::new_mem_limit(false, limit_kib as u32))))
            }
            // bzip2's blocks have at most 900 KB, for which it needs under 4 MB.
            ArchiveFormat::Bzip2 => Ok(Self::Bzip2(bzip2::Decompress::new(false))),
            ArchiveFormat::Zip => Err(DecodeError::Zip),
        }
    }

    pub fn decode(&mut self, input: &[u8], output: &mut [u8]) -> CodecStep {
        match self {
            Self::Gzip(stream) => {
                let before = [stream.total_in(), stream.total_out()];
                let has_ended = match stream.decompress(input, output, flate2::FlushDecompress::None) {
                    Ok(status) => Ok(status == flate2::Status::StreamEnd),
                    Err(_) => Err(DecodeError::Damaged(ArchiveFormat::Gzip)),
                };
                CodecStep::from_totals(before, [stream.total_in(), stream.total_out()], has_ended)
            }
            Self::Zstd(context) => {
                let mut input = InBuffer::around(input);
                let mut output = OutBuffer::around(output);
                let bytes_wanted = context.decompress_stream(&mut output, &mut input).map_err(zstd_error);
                let has_ended = bytes_wanted.map(|bytes| bytes == 0);
                CodecStep { consumed: input.pos(), produced: output.pos(), has_ended }
            }
            Self::Xz(stream) => {
                let before = [stream.total_in(), stream.total_out()];
                let has_ended = match stream.process(input, output, lzma_rust2::Action::Run) {
                    Ok(result) => Ok(result.status == lzma_rust2::Status::StreamEnd),
                    Err(error) if error.kind() == ErrorKind::OutOfMemory => {
                        Err(DecodeError::WindowTooLarge(ArchiveFormat::Xz))
                    }
                    Err(_) => Err(DecodeError::Damaged(ArchiveFormat::Xz)),
                };
                CodecStep::from_totals(before, [stream.total_in(), stream.total_out()], has_ended)
            }
            Self::Bzip2(stream) => {
                let before = [stream.total_in(), stream.total_out()];
                let has_ended = match stream.decompress(input, output) {
                    Ok(status) => Ok(status == bzip2::Status::StreamEnd),
                    Err(_) => Err(DecodeError::Damaged(ArchiveFormat::Bzip2)),
                };
                CodecStep::from_totals(before, [stream.total_in(), stream.total_out()], has_ended)
            }
        }
    }
}

impl fmt::Debug for Codec {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Codec")
    }
}

impl CodecStep {
    /// `before` and `after` are a stream's totals of input and of output.
    fn from_totals(before: [u64; 2], after: [u64; 2], has_ended: Result<bool, DecodeError>) -> Self {
        Self {
            consumed: (after[0] - before[0]) as usize,
            produced: (after[1] - before[1]) as usize,
            has_ended,
        }
    }
}

fn zstd_error(code: zstd_safe::ErrorCode) -> DecodeError {
    if zstd_safe::is_error_kind(code, ZSTD_ErrorCode::ZSTD_error_frameParameter_windowTooLarge) {
        DecodeError::WindowTooLarge(ArchiveFormat::Zstd)
    } else {
        DecodeError::Damaged(ArchiveFormat::Zstd)
    }
}
