//! Input that can be read only once: standard input, a named pipe, a process substitution.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use flate2::write::MultiGzDecoder;
use jiff::Timestamp;

use super::alarm::wait_for_input;
use super::content::{FileStat, GZIP_MAGIC, open_at_once};
use super::desk::ReadContext;
use super::limits;
use super::pattern::FoundPath;
use super::status::unreadable;
use crate::health::{SourceState, SourceStatus};
use crate::model::{FaultKind, Origin};
use crate::pipeline::Pipeline;
use crate::scan::ResumePoint;

/// gzip can grow a thousandfold, so it is read in smaller helpings.
const PACKED_CHUNK_BYTES: usize = 4 * crate::limits::KIB;

#[derive(Debug)]
pub struct Pipe {
    pub stamp: FileStat,
    /// `None` once it has ended for good.
    input: Option<File>,
    /// A named pipe's path, at which the next writer will come.
    rendezvous: Option<PathBuf>,
    source: usize,
    stream: Option<PipeSession>,
    /// When a named pipe's last writer left.
    deserted_at: Option<Timestamp>,
    pub status: SourceStatus,
}

/// What one writer, or several in quick succession, sent.
#[derive(Debug)]
struct PipeSession {
    pipeline: Box<Pipeline>,
    unpacker: Option<MultiGzDecoder<Vec<u8>>>,
}

impl Pipe {
    pub fn stdin(name: &Path, source: usize, desk: &ReadContext) -> io::Result<Self> {
        Self::new(io::stdin().as_fd().try_clone_to_owned()?.into(), name, None, source, desk)
    }

    pub fn open(found: &FoundPath, source: usize, desk: &ReadContext) -> io::Result<Self> {
        // Opening it anew fails for a socket, and for a pipe that another user made.
        if found.name == Path::new("/dev/stdin") {
            return Self::stdin(&found.name, source, desk);
        }
        let is_named = found.real.symlink_metadata().is_ok_and(|metadata| metadata.file_type().is_fifo());
        Self::new(open_at_once(&found.real)?, &found.name, is_named.then(|| found.real.clone()), source, desk)
    }

    fn new(
        input: File,
        name: &Path,
        rendezvous: Option<PathBuf>,
        source: usize,
        desk: &ReadContext,
    ) -> io::Result<Self> {
        let metadata = input.metadata()?;
        let status = SourceStatus {
            name: name.display().to_string(),
            service: desk.service(source).map(str::to_owned),
            state: SourceState::Following,
            detail: None,
            read_bytes: 0,
            lag_bytes: if metadata.is_file() { metadata.len() } else { 0 },
            records: 0,
            last_read: None,
        };
        desk.health.set_source(status.clone());
        let stamp = FileStat::of(&metadata);
        Ok(Self { stamp, input: Some(input), rendezvous, source, stream: None, deserted_at: None, status })
    }

    pub fn input(&self) -> Option<BorrowedFd<'_>> {
        self.input.as_ref().map(File::as_fd)
    }

    /// Whether nothing more can come unless a new writer opens it by name.
    pub fn is_deserted(&self) -> bool {
        self.stream.is_none() && self.input().is_none_or(|input| !wait_for_input(&[input], Duration::ZERO))
    }

    /// Reads a fair share of what is there, without waiting. Returns whether there may be more.
    pub fn turn(&mut self, desk: &mut ReadContext) -> bool {
        let (level, status, start) = (desk.level(), self.status.clone(), desk.bytes_read);
        let mut has_more = true;
        while has_more && !desk.is_full() && desk.bytes_read - start < limits::TURN_BYTES {
            has_more = self.read(desk).unwrap_or_else(|error| {
                self.end(desk);
                self.status.state = SourceState::Unreadable;
                self.status.detail = Some(unreadable(Path::new(&self.status.name), &error));
                false
            });
        }
        if self.deserted_at.is_some_and(|since| desk.has_passed(limits::LINGER, since)) {
            self.close_stream(desk);
        }
        self.status.records += desk.attribute(level, Path::new(&self.status.name)).unwrap_or(0);
        if self.status != status {
            desk.health.set_source(self.status.clone());
        }
        has_more
    }

    /// Returns whether it read anything.
    fn read(&mut self, desk: &mut ReadContext) -> io::Result<bool> {
        let Some(mut input) =
            self.input.as_ref().filter(|input| wait_for_input(&[input.as_fd()], Duration::ZERO))
        else {
            return Ok(false);
        };
        let is_text = self.stream.as_ref().is_some_and(|stream| stream.unpacker.is_none());
        let wanted = if is_text { limits::CHUNK_BYTES } else { PACKED_CHUNK_BYTES };
        match input.read(&mut desk.buffer[..wanted]) {
            Ok(0) => self.see_writer_off(desk),
            Ok(length) => return self.feed(length, desk).map(|()| true),
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            Err(error) => return Err(error),
        }
        Ok(false)
    }

    fn feed(&mut self, length: usize, desk: &mut ReadContext) -> io::Result<()> {
        let PipeSession { pipeline, unpacker } = self.stream.get_or_insert_with(|| {
            let origin = Origin::new(&self.status.name, self.status.service.clone());
            let unpacker =
                desk.buffer[..length].starts_with(&GZIP_MAGIC).then(|| MultiGzDecoder::new(Vec::new()));
            PipeSession { pipeline: desk.pipeline(self.source, origin, &ResumePoint::default()), unpacker }
        });
        self.deserted_at = None;
        self.status.read_bytes += length as u64;
        self.status.lag_bytes = self.status.lag_bytes.saturating_sub(length as u64);
        self.status.last_read = Some(desk.now);
        let Some(unpacker) = unpacker else {
            pipeline.feed(&desk.buffer[..length], &mut desk.output);
            desk.bytes_read += length;
            return Ok(());
        };
        let result = unpacker.write_all(&desk.buffer[..length]).and_then(|()| unpacker.flush());
        pipeline.feed(unpacker.get_ref(), &mut desk.output);
        desk.bytes_read += length + unpacker.get_ref().len();
        unpacker.get_mut().clear();
        result
    }

    fn see_writer_off(&mut self, desk: &mut ReadContext) {
        // The new end is opened before the old is closed, so that the next writer always finds a reader.
        // Unlike the old one, it does not report a hang-up until that writer has come and gone.
        let next =
            self.rendezvous.as_ref().filter(|_| !desk.is_finishing).and_then(|path| open_at_once(path).ok());
        match next.filter(|next| next.metadata().is_ok_and(|it| FileStat::of(&it).is_same_file(&self.stamp)))
        {
            Some(next) => (self.input, self.deserted_at) = (Some(next), Some(desk.now)),
            None => self.end(desk),
        }
    }

    fn end(&mut self, desk: &mut ReadContext) {
        self.close_stream(desk);
        (self.input, self.status.state) = (None, SourceState::Finished);
    }

    fn close_stream(&mut self, desk: &mut ReadContext) {
        self.deserted_at = None;
        if let Some(PipeSession { mut pipeline, unpacker }) = self.stream.take() {
            if unpacker.is_some_and(|mut unpacker| unpacker.try_finish().is_err()) {
                desk.output.faults.add(FaultKind::Gap, 1);
            }
            pipeline.close(&mut desk.output);
        }
    }

    /// Stops reading. An unfinished envelope cannot be read again, so it is stored as damaged.
    pub fn close(&mut self, desk: &mut ReadContext) {
        let level = desk.level();
        self.close_stream(desk);
        self.input = None;
        desk.attribute(level, Path::new(&self.status.name));
    }

    pub fn take_up_rules(&mut self, desk: &ReadContext) {
        if let Some(stream) = &mut self.stream {
            stream.pipeline.set_checker(desk.checker(self.source));
        }
    }
}
