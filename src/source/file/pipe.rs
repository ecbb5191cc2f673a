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
use std::io::{self, ErrorKind, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::Timestamp;

use super::compression::StreamDecoder;
use super::content::{FileStat, describe_read_error, open_nonblocking};
use super::context::ReadContext;
use super::discover::walk::FoundPath;
use super::hold_timer::HoldTimer;
use super::limits;
use super::watch::wakeup::wait_for_input;
use crate::health::{SourceState, SourceStatus};
use crate::model::{FaultKind, Origin};
use crate::pipeline::Pipeline;
use crate::scan::ResumePoint;

#[derive(Debug)]
pub struct Pipe {
    stat: FileStat,
    /// `None` once it has ended.
    input: Option<File>,
    /// The path of a named pipe, by which it is reopened for the next writer.
    fifo_path: Option<PathBuf>,
    source: usize,
    /// The pipeline of the current session, from its first uncompressed byte on.
    pipeline: Option<Box<Pipeline>>,
    hold_timer: HoldTimer,
    /// Each session has a new one, since each may be compressed in its own way.
    decoder: StreamDecoder,
    /// The total of bytes at which errd stops reading, once it has been asked to stop.
    read_limit: Option<u64>,
    /// When the last writer closed a named pipe, while errd waits for another.
    writer_closed_at: Option<Timestamp>,
    status: SourceStatus,
}

/// Reads what a pipe has at this moment, and never waits.
struct ReadyInput<'a> {
    file: &'a File,
    /// The pipe's total of bytes read.
    read_bytes: u64,
    read_limit: Option<u64>,
}

impl Read for ReadyInput<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let is_at_limit = self.read_limit.is_some_and(|limit| self.read_bytes >= limit);
        if is_at_limit || !wait_for_input(&[self.file.as_fd()], Duration::ZERO) {
            return Err(ErrorKind::WouldBlock.into());
        }
        let length = self.file.read(buffer)?;
        self.read_bytes += length as u64;
        Ok(length)
    }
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
            pipeline: None,
            hold_timer: HoldTimer::default(),
            decoder: StreamDecoder::default(),
            read_limit: None,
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
        self.decoder.is_unused() && self.input().is_none_or(|input| !wait_for_input(&[input], Duration::ZERO))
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
        if !has_more
            && self.hold_timer.is_due(self.pipeline.as_deref(), context)
            && let Some(pipeline) = &mut self.pipeline
        {
            pipeline.release(&mut context.batch.output);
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
        let Some(file) = &self.input else { return Ok(false) };
        let mut input = ReadyInput { file, read_bytes: self.status.read_bytes, read_limit: self.read_limit };
        let result = self.decoder.read(&mut input, &mut context.buffer[..limits::CHUNK_BYTES]);
        let taken = input.read_bytes - self.status.read_bytes;
        if taken > 0 {
            self.writer_closed_at = None;
            self.status.read_bytes += taken;
            self.status.lag_bytes = self.status.lag_bytes.saturating_sub(taken);
            self.status.last_read = Some(context.now);
        }
        match result {
            Ok(0) => self.on_writer_closed(context),
            Ok(length) => {
                self.feed(length, context);
                return Ok(true);
            }
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            Err(error) => return Err(error),
        }
        Ok(false)
    }

    /// Feeds the first `length` bytes of the buffer to the session's pipeline.
    fn feed(&mut self, length: usize, context: &mut ReadContext) {
        let pipeline = self.pipeline.get_or_insert_with(|| {
            let origin = Origin::new(&self.status.name, self.status.service.clone());
            context.pipeline(self.source, origin, &ResumePoint::default())
        });
        pipeline.feed(&context.buffer[..length], &mut context.batch.output);
        context.batch.bytes_read += length;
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
        let decoder = std::mem::take(&mut self.decoder);
        if decoder.check_complete().is_err() {
            context.batch.output.faults.add(FaultKind::Gap, 1);
        }
        if let Some(mut pipeline) = self.pipeline.take() {
            pipeline.close(&mut context.batch.output);
        }
    }

    /// Allows about one more turn of input, so that a writer that never stops cannot hold up a shutdown.
    /// What was taken from the pipe by then is still decompressed in full.
    pub fn limit_remaining_input(&mut self) {
        self.read_limit.get_or_insert(self.status.read_bytes + limits::TURN_BYTES as u64);
    }

    /// Stops reading. An unfinished envelope cannot be read again, so it is stored as damaged.
    pub fn close(&mut self, context: &mut ReadContext) {
        let mark = context.batch.mark();
        self.end_session(context);
        self.input = None;
        self.status.records += context.batch.attribute(mark, Path::new(&self.status.name)).unwrap_or(0);
    }

    pub fn reload_engine(&mut self, context: &ReadContext) {
        if let Some(pipeline) = &mut self.pipeline {
            pipeline.set_checker(context.checker(self.source));
        }
    }
}
