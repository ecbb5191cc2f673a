//! Input that can be read only once: standard input, a named pipe or a process substitution.
//!
//! A pipe has no checkpoint. A *session* is the input from one writer, or from several in quick
//! succession, and has its own pipeline. An envelope that is unfinished when its session ends is damaged.
//!
//! | State | Event | Next state |
//! | --- | --- | --- |
//! | Idle: open, with no session | Bytes arrive | In a session |
//! | In a session | The last writer closes a named pipe | Waiting for a writer, with the session kept |
//! | Waiting for a writer | Bytes arrive | In the same session |
//! | Waiting for a writer | [`limits::IDLE_TIMEOUT`] passes | Idle |
//! | Any | The last writer closes an unnamed pipe, or any pipe while errd is finishing | Ended |
//! | Any | A read fails, or the loop closes the pipe | Ended |

use std::fs::{File, Metadata};
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use flate2::write::MultiGzDecoder;
use jiff::Timestamp;

use super::content::{FileStat, GZIP_MAGIC, describe_read_error, open_nonblocking};
use super::context::ReadContext;
use super::discover::walk::FoundPath;
use super::limits;
use super::watch::wakeup::wait_for_input;
use crate::health::{SourceState, SourceStatus};
use crate::model::{FaultKind, Origin};
use crate::pipeline::Pipeline;
use crate::scan::ResumePoint;

/// gzip data can expand a thousandfold, so it is read in smaller chunks.
const GZIP_CHUNK_BYTES: usize = 4 * crate::limits::KIB;

#[derive(Debug)]
pub struct Pipe {
    stat: FileStat,
    /// `None` once it has ended.
    input: Option<File>,
    /// The path of a named pipe, by which it is reopened for the next writer.
    fifo_path: Option<PathBuf>,
    source: usize,
    session: Option<PipeSession>,
    /// When the last writer closed a named pipe, while errd waits for another.
    writer_closed_at: Option<Timestamp>,
    status: SourceStatus,
}

#[derive(Debug)]
struct PipeSession {
    pipeline: Box<Pipeline>,
    /// Set if the session began with gzip data.
    decoder: Option<MultiGzDecoder<Vec<u8>>>,
}

impl Pipe {
    pub fn stdin(name: &Path, source: usize, context: &ReadContext) -> io::Result<Self> {
        let input = File::from(io::stdin().as_fd().try_clone_to_owned()?);
        Self::new(input, name, None, source, context)
    }

    pub fn open(found: &FoundPath, source: usize, context: &ReadContext) -> io::Result<Self> {
        // Opening `/dev/stdin` by its path fails for a socket, and for a pipe that another user made.
        if found.name == Path::new("/dev/stdin") {
            return Self::stdin(&found.name, source, context);
        }
        let is_named = found.real.symlink_metadata().is_ok_and(|metadata| metadata.file_type().is_fifo());
        let fifo_path = is_named.then(|| found.real.clone());
        Self::new(open_nonblocking(&found.real)?, &found.name, fifo_path, source, context)
    }

    fn new(
        input: File,
        name: &Path,
        fifo_path: Option<PathBuf>,
        source: usize,
        context: &ReadContext,
    ) -> io::Result<Self> {
        let metadata = input.metadata()?;
        let status = SourceStatus {
            name: name.display().to_string(),
            service: context.service(source).map(str::to_owned),
            state: SourceState::Following,
            detail: None,
            read_bytes: 0,
            lag_bytes: if metadata.is_file() { metadata.len() } else { 0 },
            records: 0,
            last_read: None,
        };
        context.health.set_source(status.clone());
        let stat = FileStat::of(&metadata);
        Ok(Self {
            stat,
            input: Some(input),
            fifo_path,
            source,
            session: None,
            writer_closed_at: None,
            status,
        })
    }

    pub fn status(&self) -> &SourceStatus {
        &self.status
    }

    pub fn is_same_file(&self, metadata: &Metadata) -> bool {
        self.stat.is_same_file(&FileStat::of(metadata))
    }

    /// The descriptor to wait on, or `None` once the pipe has ended.
    pub fn input(&self) -> Option<BorrowedFd<'_>> {
        self.input.as_ref().map(File::as_fd)
    }

    /// Whether it has no session and nothing to read.
    pub fn is_idle(&self) -> bool {
        self.session.is_none() && self.input().is_none_or(|input| !wait_for_input(&[input], Duration::ZERO))
    }

    /// Reads a fair share of what is there, without waiting. Returns whether there may be more.
    pub fn read_turn(&mut self, context: &mut ReadContext) -> bool {
        let mark = context.batch.mark();
        let status_before = self.status.clone();
        let bytes_before = context.batch.bytes_read;
        let mut has_more = true;
        while has_more
            && !context.batch.is_full()
            && context.batch.bytes_read - bytes_before < limits::TURN_BYTES
        {
            has_more = self.read(context).unwrap_or_else(|error| {
                self.end(context);
                self.status.state = SourceState::Unreadable;
                self.status.detail = Some(describe_read_error(Path::new(&self.status.name), &error));
                false
            });
        }
        if self.writer_closed_at.is_some_and(|since| context.has_elapsed(limits::IDLE_TIMEOUT, since)) {
            self.end_session(context);
        }
        self.status.records += context.batch.attribute(mark, Path::new(&self.status.name)).unwrap_or(0);
        if self.status != status_before {
            context.health.set_source(self.status.clone());
        }
        has_more
    }

    /// Returns whether it read anything.
    fn read(&mut self, context: &mut ReadContext) -> io::Result<bool> {
        let Some(mut input) = self.input.as_ref() else { return Ok(false) };
        if !wait_for_input(&[input.as_fd()], Duration::ZERO) {
            return Ok(false);
        }
        // The first read of a session is small too, since it may turn out to be gzip.
        let is_text = self.session.as_ref().is_some_and(|session| session.decoder.is_none());
        let chunk_bytes = if is_text { limits::CHUNK_BYTES } else { GZIP_CHUNK_BYTES };
        match input.read(&mut context.buffer[..chunk_bytes]) {
            Ok(0) => self.on_writer_closed(context),
            Ok(length) => return self.feed(length, context).map(|()| true),
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            Err(error) => return Err(error),
        }
        Ok(false)
    }

    /// Feeds the first `length` bytes of the buffer to the session, and starts one if there is none.
    fn feed(&mut self, length: usize, context: &mut ReadContext) -> io::Result<()> {
        let PipeSession { pipeline, decoder } = self.session.get_or_insert_with(|| {
            let origin = Origin::new(&self.status.name, self.status.service.clone());
            let is_gzip = context.buffer[..length].starts_with(&GZIP_MAGIC);
            let decoder = is_gzip.then(|| MultiGzDecoder::new(Vec::new()));
            PipeSession { pipeline: context.pipeline(self.source, origin, &ResumePoint::default()), decoder }
        });
        self.writer_closed_at = None;
        self.status.read_bytes += length as u64;
        self.status.lag_bytes = self.status.lag_bytes.saturating_sub(length as u64);
        self.status.last_read = Some(context.now);
        let Some(decoder) = decoder else {
            pipeline.feed(&context.buffer[..length], &mut context.batch.output);
            context.batch.bytes_read += length;
            return Ok(());
        };
        let result = decoder.write_all(&context.buffer[..length]).and_then(|()| decoder.flush());
        pipeline.feed(decoder.get_ref(), &mut context.batch.output);
        context.batch.bytes_read += length + decoder.get_ref().len();
        decoder.get_mut().clear();
        result
    }

    fn on_writer_closed(&mut self, context: &mut ReadContext) {
        // The pipe is reopened before the old descriptor is closed, so that the next writer always finds a
        // reader. Unlike the old one, the new descriptor reports no hang-up until that writer has closed it.
        let reopened = if context.is_finishing { None } else { self.reopen() };
        match reopened {
            Some(input) => {
                self.input = Some(input);
                self.writer_closed_at = Some(context.now);
            }
            None => self.end(context),
        }
    }

    /// Returns `None` if it is not a named pipe, or its path does not lead to it any more.
    fn reopen(&self) -> Option<File> {
        let input = open_nonblocking(self.fifo_path.as_ref()?).ok()?;
        let metadata = input.metadata().ok()?;
        self.is_same_file(&metadata).then_some(input)
    }

    fn end(&mut self, context: &mut ReadContext) {
        self.end_session(context);
        self.input = None;
        self.status.state = SourceState::Finished;
    }

    fn end_session(&mut self, context: &mut ReadContext) {
        self.writer_closed_at = None;
        if let Some(PipeSession { mut pipeline, decoder }) = self.session.take() {
            let is_incomplete_gzip = decoder.is_some_and(|mut decoder| decoder.try_finish().is_err());
            if is_incomplete_gzip {
                context.batch.output.faults.add(FaultKind::Gap, 1);
            }
            pipeline.close(&mut context.batch.output);
        }
    }

    /// Stops reading. An unfinished envelope cannot be read again, so it is stored as damaged.
    pub fn close(&mut self, context: &mut ReadContext) {
        let mark = context.batch.mark();
        self.end_session(context);
        self.input = None;
        context.batch.attribute(mark, Path::new(&self.status.name));
    }

    pub fn reload_engine(&mut self, context: &ReadContext) {
        if let Some(session) = &mut self.session {
            session.pipeline.set_checker(context.checker(self.source));
        }
    }
}
