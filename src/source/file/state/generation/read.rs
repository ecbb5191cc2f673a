//! Feeds a generation's bytes to a pipeline, and keeps its fingerprint and its cursor in step with them.

use std::io;

use jiff::Timestamp;

use super::Generation;
use crate::model::{FaultKind, Origin};
use crate::pipeline::{Checker, Output, Pipeline};
use crate::source::file::content::{Content, is_moved, moved_error};
use crate::source::file::context::ReadContext;
use crate::source::file::limits;
use crate::source::file::nul_run::blank_out;
use crate::source::file::state::checkpoint::{Overwrite, ReadProgress};
use crate::source::file::state::cursor::{GenerationRange, ReadCursor};
use crate::source::file::state::fingerprint::FingerprintMatch;

impl Generation {
    pub fn has_pipeline(&self) -> bool {
        self.pipeline.is_some()
    }

    /// Whether the bytes read so far end inside a JSON object.
    pub fn is_mid_object(&self) -> bool {
        self.pipeline.as_ref().is_some_and(|pipeline| pipeline.is_mid_object())
    }

    /// Whether its checkpoint has unfinished input that no pipeline holds, as after a restart.
    pub fn needs_replay(&self) -> bool {
        self.saved.cursor.is_unfinished() && self.pipeline.is_none()
    }

    /// Gives it a pipeline to which its unfinished input has been replayed.
    pub fn attach_pipeline(&mut self, pipeline: Box<Pipeline>) {
        self.advance_cursor(self.saved.fingerprint.offset, &pipeline);
        if self.saved.cursor.is_unfinished() {
            self.pipeline = Some(pipeline);
        }
    }

    pub fn set_checker(&mut self, checker: impl FnOnce() -> Checker) {
        if let Some(pipeline) = &mut self.pipeline {
            pipeline.set_checker(checker());
        }
    }

    /// How far reading has come in its file on disk. For an archive these are compressed bytes.
    pub fn position(&self) -> u64 {
        if self.saved.is_archive { self.saved.stat.size - self.lag() } else { self.saved.fingerprint.offset }
    }

    /// Takes out the pipeline that holds its unfinished input, to be passed to [`Self::read`].
    pub fn take_pipeline(&mut self) -> Option<Box<Pipeline>> {
        self.pipeline.take()
    }

    /// Reads at most one turn's bytes into the batch, and keeps `pipeline` if input is left unfinished in it.
    pub fn read(&mut self, mut pipeline: Box<Pipeline>, context: &mut ReadContext) -> io::Result<()> {
        let result = self.open_and_read(&mut pipeline, context);
        if self.saved.cursor.is_unfinished() {
            self.pipeline = Some(pipeline);
        }
        result
    }

    fn open_and_read(&mut self, pipeline: &mut Pipeline, context: &mut ReadContext) -> io::Result<()> {
        // Going back to the head of an open archive would restart its decoder.
        let is_open_archive = self.is_open_archive();
        let mut file = match self.file.take() {
            Some(file) => file,
            None => context.fd_budget.track(Content::open(&self.saved.path, &self.saved.stat)?),
        };
        let head_check = if is_open_archive { Ok(()) } else { self.check_head(&mut file.content, context) };
        let result = head_check.and_then(|()| self.read_chunks(&mut file.content, pipeline, context));
        // An archive is closed at its end. If it grows, it has to be decompressed from its start anyway.
        if !self.saved.is_archive || (result.is_ok() && self.is_behind()) {
            self.file = Some(file);
        }
        result
    }

    /// Fails if the file's first bytes have changed, or it was overwritten. Otherwise the fingerprint grows to
    /// cover more of them.
    fn check_head(&mut self, content: &mut Content, context: &mut ReadContext) -> io::Result<()> {
        let length = content.read_at(0, &mut context.buffer[..limits::HEAD_BYTES])?;
        let head = self.settled_head(&mut context.buffer[..length]);
        let comparison = self.saved.fingerprint.head.compare(head);
        self.require(comparison)?;
        if self.check_overwrite(content)? {
            return Err(moved_error());
        }
        if comparison == FingerprintMatch::Same {
            self.saved.fingerprint.head.extend(head);
        }
        Ok(())
    }

    /// Fails unless a comparison with its fingerprint has the result that its own file should give.
    fn require(&mut self, comparison: FingerprintMatch) -> io::Result<()> {
        if self.accepts(comparison) {
            return Ok(());
        }
        // By the next rescan, a truncated file may have been given the same bytes again.
        if comparison == FingerprintMatch::Shorter && !self.saved.is_archive {
            self.note_overwrite(Overwrite::Certain);
        }
        Err(moved_error())
    }

    fn read_chunks(
        &mut self,
        content: &mut Content,
        pipeline: &mut Pipeline,
        context: &mut ReadContext,
    ) -> io::Result<()> {
        // Stopping at the size last seen lets a turn, and a shutdown, end while the file keeps growing.
        let end = if self.saved.is_archive { u64::MAX } else { self.saved.stat.size };
        for _ in 0..limits::TURN_BYTES / limits::CHUNK_BYTES {
            let fingerprint = &self.saved.fingerprint;
            let start = fingerprint.offset;
            // Each read begins with the tail of what was read before. If that still matches the fingerprint,
            // the new bytes follow the old ones: the file was not truncated and refilled in between.
            let overlap = fingerprint.tail_length();
            let new_bytes = end.saturating_sub(start).min(limits::CHUNK_BYTES as u64) as usize;
            let requested = overlap + new_bytes;
            let tail_start = fingerprint.tail_start();
            let length = content.read_at(tail_start, &mut context.buffer[..requested])?;
            blank_out(&mut context.buffer[..length], tail_start, &self.saved.additions.passed_holes);
            let comparison = fingerprint.compare_tail(&context.buffer[..length]);
            self.require(comparison)?;
            let readable = if self.saved.is_archive {
                length
            } else {
                self.length_before_hole(length, content, context)?
            };
            let bytes = &context.buffer[..readable];
            if readable > overlap {
                pipeline.feed(&bytes[overlap..], &mut context.batch.output);
                context.batch.bytes_read += readable - overlap;
                self.extend_checksum(&bytes[overlap..]);
                self.saved.fingerprint.advance(bytes);
                self.advance_cursor(start, pipeline);
                self.saved.is_preexisting = false;
                self.active_at = context.now;
                self.last_read_write = self.saved.last_write;
            }
            let is_at_hole = readable == overlap && readable < length;
            if is_at_hole || length < requested || self.saved.fingerprint.offset >= end {
                self.has_uncounted_gap = content.is_incomplete();
                let is_whole_archive = self.saved.is_archive && !content.is_incomplete();
                self.saved.progress =
                    if is_whole_archive { ReadProgress::Complete } else { ReadProgress::AtEnd };
                // A retry at a hole that finds nothing new is not worth a commit.
                let has_holes = is_at_hole || !self.saved.additions.unfilled_holes.is_empty();
                self.is_dirty |= self.saved.is_archive || !has_holes;
                break;
            }
            if context.batch.is_full() {
                break;
            }
        }
        Ok(())
    }

    /// Updates the cursor after the bytes from `start` to the current offset were fed to `pipeline`.
    fn advance_cursor(&mut self, start: u64, pipeline: &Pipeline) {
        let range = GenerationRange { generation: self.id, start, end: self.saved.fingerprint.offset };
        self.saved.cursor.advance(range, pipeline.resume_point());
        self.is_dirty = true;
    }

    /// A read failed. A file that has moved is checked by the next rescan, and any other is retried.
    pub fn on_error(&mut self, error: io::Error) {
        if is_moved(&error) {
            self.needs_verification = true;
        } else {
            self.error = Some(error);
        }
    }

    pub fn clear_error(&mut self) {
        self.error = None;
    }

    /// Feeds a range to `pipeline` again, and discards the output since that is already stored.
    /// Returns false if those bytes do not exist any more.
    pub fn replay(
        &mut self,
        range: GenerationRange,
        pipeline: &mut Pipeline,
        buffer: &mut [u8],
    ) -> io::Result<bool> {
        if !self.is_present() {
            return Ok(false);
        }
        let holes = self.saved.additions.passed_holes.clone();
        self.with_content(|_, content| {
            for start in (range.start..range.end).step_by(buffer.len()) {
                let length = (range.end - start).min(buffer.len() as u64) as usize;
                if content.read_at(start, &mut buffer[..length])? < length {
                    return Ok(false);
                }
                blank_out(&mut buffer[..length], start, &holes);
                pipeline.feed(&buffer[..length], &mut Output::default());
            }
            Ok(true)
        })
    }

    pub fn is_waiting(&self) -> bool {
        self.waiting_since.is_some()
    }

    /// Notes that its first read is waiting for the previous generation. Returns when that wait began.
    pub fn start_waiting(&mut self, now: Timestamp) -> Timestamp {
        *self.waiting_since.get_or_insert(now)
    }

    /// Takes the pipeline and the cursor of `previous`, if it has unfinished input, so that an envelope
    /// that the rotation split continues in this generation.
    pub fn continue_from(&mut self, previous: &mut Self, origin: Origin, output: &mut Output) {
        let Some(mut pipeline) = previous.pipeline.take() else { return };
        pipeline.next_file(output);
        pipeline.set_origin(origin);
        self.saved.cursor = std::mem::take(&mut previous.saved.cursor);
        previous.is_dirty = true;
        self.advance_cursor(0, &pipeline);
        self.pipeline = Some(pipeline);
    }

    /// Passes on the records that wait for later lines, once they have waited for long enough. Returns
    /// whether it stopped such a wait.
    pub fn release_held_records(&mut self, context: &mut ReadContext) -> bool {
        let is_holding = self.pipeline.as_ref().is_some_and(|pipeline| pipeline.is_holding());
        if self.can_read() {
            return false;
        }
        let is_due = self.hold_timer.is_due(self.pipeline.as_deref(), context);
        if !(is_due || (is_holding && context.is_finishing)) {
            return false;
        }
        let Some(mut pipeline) = self.pipeline.take() else { return false };
        pipeline.release(&mut context.batch.output);
        self.advance_cursor(self.saved.fingerprint.offset, &pipeline);
        if self.saved.cursor.is_unfinished() {
            self.pipeline = Some(pipeline);
        }
        true
    }

    /// Stops waiting for the rest of any unfinished input. Half an envelope becomes a damaged record.
    pub fn end_stream(&mut self, output: &mut Output) {
        if let Some(mut pipeline) = self.pipeline.take() {
            pipeline.close(output);
        }
        self.saved.cursor = ReadCursor::default();
        self.is_dirty = true;
    }

    /// Counts a gap if it is an incomplete archive that has stopped growing. Returns whether it counted one.
    pub fn count_incomplete_archive(&mut self, context: &mut ReadContext) -> bool {
        let is_due = self.has_uncounted_gap
            && !self.is_behind()
            && context.is_wait_over(limits::IDLE_TIMEOUT, self.active_at);
        if is_due {
            self.has_uncounted_gap = false;
            context.batch.output.faults.add(FaultKind::Gap, 1);
        }
        is_due
    }
}
