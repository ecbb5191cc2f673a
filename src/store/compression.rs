//! zstd, with contexts and output buffers that are reused from one call to the next.

use std::io;

use zstd::zstd_safe::CParameter;

use super::error::damaged;
use super::{frame, limits};

pub struct Compressor {
    context: zstd::bulk::Compressor<'static>,
    output: Vec<u8>,
}

impl Compressor {
    pub fn new() -> io::Result<Self> {
        let mut context = zstd::bulk::Compressor::new(1)?;
        // Shorter matches mostly occur by chance inside ids, and take more bytes to encode than they save.
        context.set_parameter(CParameter::MinMatch(7))?;
        Ok(Self { context, output: Vec::new() })
    }

    pub fn compress(&mut self, raw: &[u8]) -> io::Result<&[u8]> {
        // `Decompressor` would refuse anything larger.
        frame::checked_length(raw.len())?;
        frame::reset(&mut self.output);
        self.output.reserve(zstd::compress_bound(raw.len()));
        self.context.compress_to_buffer(raw, &mut self.output)?;
        Ok(&self.output)
    }
}

#[derive(Default)]
pub struct Decompressor {
    /// Created on first use, since many queries decompress nothing.
    context: Option<zstd::bulk::Decompressor<'static>>,
    output: Vec<u8>,
}

impl Decompressor {
    pub fn decompress(&mut self, compressed: &[u8]) -> io::Result<&[u8]> {
        let size = match zstd::zstd_safe::get_frame_content_size(compressed) {
            Ok(Some(size)) if size <= limits::FRAME_BYTES as u64 => size as usize,
            _ => return Err(damaged()),
        };
        frame::reset(&mut self.output);
        self.output.reserve(size);
        let context = self.context.get_or_insert_default();
        context.decompress_to_buffer(compressed, &mut self.output).map_err(|_| damaged())?;
        Ok(&self.output)
    }
}
