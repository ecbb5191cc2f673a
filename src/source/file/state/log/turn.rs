//! One turn at reading a log: its generations oldest first, with input that spans two of them joined.
//!
//! A rotation can split an envelope. These two files give one record, because the newer generation
//! takes over the pipeline of the older one:
//!
//! ```text
//! app.log.1:  {"ok": false, "error": {"type": "api",
//! app.log:    "message": "the request failed"}}
//! ```

use std::io;

use super::{FlushPolicy, TailedLog};
use crate::model::FaultKind;
use crate::pipeline::{Output, Pipeline};
use crate::scan::{LOOK_BACK_BYTES, ResumePoint};
use crate::source::file::content::is_moved;
use crate::source::file::context::ReadContext;
use crate::source::file::limits;
use crate::source::file::state::checkpoint::ReadProgress;
use crate::source::file::state::cursor::GenerationRange;
use crate::source::file::state::generation::{Generation, Presence};

/// The result of one generation's part of a turn.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ReadOutcome {
    /// There was nothing to do. The turn continues with the next generation.
    Idle,
    /// Something was done. The turn continues with the next generation.
    Worked,
    /// There is more to do at once. The turn ends, so that newer generations do not overtake this one.
    MoreToDo,
    /// Nothing can be done yet. The turn ends for the same reason.
    Waiting,
}

impl TailedLog {
    /// Reads a fair share of its new bytes into the batch. Returns whether there was anything to do.
    pub fn read_turn(&mut self, context: &mut ReadContext) -> bool {
        let Some(source) = self.source else {
            // A rescan may have left an archive open, and other logs would wait for its slot.
            self.close_archives();
            return false;
        };
        if self.needs_rescan {
            return false;
        }
        let mark = context.batch.mark();
        let mut has_worked = false;
        let mut read_bytes = 0;
        for index in 0..self.generations.len() {
            let position_before = self.generations[index].position();
            let outcome = match self.read_generation(index, source, context) {
                Ok(outcome) => outcome,
                Err(error) => self.on_error(index, error),
            };
            read_bytes += self.generations[index].position().saturating_sub(position_before);
            has_worked |= matches!(outcome, ReadOutcome::Worked | ReadOutcome::MoreToDo);
            if matches!(outcome, ReadOutcome::MoreToDo | ReadOutcome::Waiting) || context.batch.is_full() {
                break;
            }
        }
        if has_worked {
            let records = context.batch.attribute(mark, &self.saved.name);
            if records.is_some() {
                self.request_flush(FlushPolicy::WithBatch);
            }
            self.report_status(context, read_bytes, records.unwrap_or(0));
        }
        has_worked
    }

    fn read_generation(
        &mut self,
        index: usize,
        source: usize,
        context: &mut ReadContext,
    ) -> io::Result<ReadOutcome> {
        let mut outcome = ReadOutcome::Idle;
        let generation = &self.generations[index];
        if generation.needs_replay() && generation.is_present() && generation.error().is_none() {
            self.replay_unfinished(index, source, context)?;
            outcome = ReadOutcome::Worked;
        }

        let generation = &self.generations[index];
        if generation.can_read() {
            let is_first_read = generation.saved().fingerprint.offset == 0;
            let is_closed_archive = generation.saved().is_archive && !generation.is_open();
            if is_closed_archive && !context.fd_budget.has_room_for_archive() {
                // It must not wait for a newer archive of its own, whose turn only comes after this one's.
                let has_open_archive = self.generations.iter().any(Generation::is_open_archive);
                if !has_open_archive {
                    return Ok(ReadOutcome::Waiting);
                }
                self.close_archives();
            }
            if is_first_read && let Some(outcome) = self.join_with_previous(index, source, context) {
                return Ok(outcome);
            }
            if self.read_filled_holes(index, source, context)? {
                return Ok(ReadOutcome::MoreToDo);
            }
            let kept_pipeline = self.generations[index].take_pipeline();
            let pipeline = kept_pipeline.unwrap_or_else(|| self.new_pipeline(index, source, context));
            let generation = &mut self.generations[index];
            generation.read(pipeline, context)?;
            outcome = if generation.is_behind() { ReadOutcome::MoreToDo } else { ReadOutcome::Worked };
        }

        if self.generations[index].count_incomplete_archive(context) {
            let path = self.generations[index].path().to_string_lossy();
            tracing::warn!(
                "{} is damaged or cut short; errd read as much of it as it could",
                context.health.shown(&path)
            );
            outcome = ReadOutcome::Worked;
        }
        if self.generations[index].release_held_records(context) {
            outcome = ReadOutcome::Worked;
        }
        if self.has_stream_ended(index, context) {
            self.generations[index].end_stream(&mut context.batch.output);
            outcome = ReadOutcome::Worked;
        }
        Ok(outcome)
    }

    /// See [`Generation::read_filled_holes`].
    fn read_filled_holes(
        &mut self,
        index: usize,
        source: usize,
        context: &mut ReadContext,
    ) -> io::Result<bool> {
        if self.generations[index].saved().additions.unfilled_holes.is_empty() {
            return Ok(false);
        }
        let origin = self.origin(source, context);
        let new_pipeline =
            |context: &ReadContext| context.pipeline(source, origin.clone(), &ResumePoint::default());
        self.generations[index].read_filled_holes(new_pipeline, context)
    }

    /// Closes the open archives that can be opened again.
    fn close_archives(&mut self) {
        for generation in &mut self.generations {
            if generation.is_open_archive() && generation.presence() == Presence::AtPath {
                generation.close_file();
            }
        }
    }

    /// A file that has moved stops the log until a rescan. An unreadable one does not hold up newer ones.
    fn on_error(&mut self, index: usize, error: io::Error) -> ReadOutcome {
        let has_moved = is_moved(&error);
        self.generations[index].on_error(error);
        if has_moved {
            self.request_rescan();
            return ReadOutcome::MoreToDo;
        }
        ReadOutcome::Worked
    }

    /// After a restart, rebuilds the pipeline that held unfinished input by feeding it that input again.
    /// If some of the input does not exist any more, this counts a gap and drops the rest.
    fn replay_unfinished(
        &mut self,
        index: usize,
        source: usize,
        context: &mut ReadContext,
    ) -> io::Result<()> {
        let mut pipeline = self.new_pipeline(index, source, context);
        let ranges = self.generations[index].saved().cursor.ranges().to_vec();
        for (position, range) in ranges.into_iter().enumerate() {
            if position > 0 {
                pipeline.next_file(&mut Output::default());
            }
            if !self.replay_range(range, &mut pipeline, &mut context.buffer)? {
                context.batch.output.faults.add(FaultKind::Gap, 1);
                self.generations[index].end_stream(&mut context.batch.output);
                return Ok(());
            }
        }
        self.generations[index].attach_pipeline(pipeline);
        Ok(())
    }

    /// Returns false if the range's bytes do not exist any more.
    fn replay_range(
        &mut self,
        range: GenerationRange,
        pipeline: &mut Pipeline,
        buffer: &mut [u8],
    ) -> io::Result<bool> {
        if range.start == range.end {
            return Ok(true);
        }
        match self.generations.iter_mut().find(|generation| generation.id() == range.generation) {
            Some(generation) => generation.replay(range, pipeline, buffer),
            None => Ok(false),
        }
    }

    /// Before a generation's first read, takes over any input that the previous one left unfinished.
    /// Returns `None` if the read can go ahead, and otherwise the outcome with which the turn ends.
    fn join_with_previous(
        &mut self,
        index: usize,
        source: usize,
        context: &mut ReadContext,
    ) -> Option<ReadOutcome> {
        if index == 0 || self.is_live(&self.generations[index - 1]) {
            return None;
        }
        let is_newest = index + 1 == self.generations.len();
        let origin = self.origin(source, context);
        let [previous, current] = &mut self.generations[index - 1..=index] else { return None };

        // A program's last write to the old file comes before its first write to the new one. The new file
        // has bytes, so one more poll of the old file sees everything that comes before them.
        if !current.is_waiting() {
            let is_in_place = previous.poll_open_file() || previous.poll_metadata();
            if !is_in_place {
                self.request_rescan();
                return Some(ReadOutcome::MoreToDo);
            }
        }
        let waiting_since = current.start_waiting(context.now);
        if previous.can_read() {
            return Some(ReadOutcome::MoreToDo);
        }

        // If the old file ends inside an object, its writer or a compressor may be about to add the rest there.
        let saved = previous.saved();
        if is_newest && saved.progress == ReadProgress::AtEnd {
            if !previous.has_pipeline() {
                return None;
            }
            let is_wait_over = context.is_wait_over(limits::ROTATION_WAIT, saved.stat.modified_at())
                || context.has_elapsed(limits::IDLE_TIMEOUT, waiting_since);
            if previous.is_mid_object() && !is_wait_over {
                return Some(ReadOutcome::Waiting);
            }
        }

        // Bytes are missing after an unreadable file or an incomplete archive, so nothing is joined to those.
        let is_incomplete_archive = saved.is_archive && saved.progress != ReadProgress::Complete;
        if previous.is_behind() || is_incomplete_archive {
            return None;
        }
        if saved.cursor.ranges().len() >= limits::SPANNED_FILES {
            previous.end_stream(&mut context.batch.output);
        } else {
            current.continue_from(previous, origin, &mut context.batch.output);
        }
        None
    }

    /// Whether a generation has unfinished input that neither it nor the next generation will finish.
    fn has_stream_ended(&self, index: usize, context: &ReadContext) -> bool {
        let generation = &self.generations[index];
        let next = self.generations.get(index + 1);
        let next_may_continue =
            next.is_some_and(|next| next.can_read() && next.saved().fingerprint.offset == 0);
        if !generation.has_pipeline() || next_may_continue {
            return false;
        }
        if generation.presence() == Presence::Gone {
            return context.is_wait_over(limits::IDLE_TIMEOUT, generation.active_at());
        }
        // A rotated archive with no successor keeps waiting, since the next live file may have the rest.
        generation.saved().progress == ReadProgress::Complete && (next.is_some() || self.is_live(generation))
    }

    fn new_pipeline(&mut self, index: usize, source: usize, context: &ReadContext) -> Box<Pipeline> {
        let resume_point = self.generations[index].saved().cursor.resume_point();
        let mut pipeline = context.pipeline(source, self.origin(source, context), resume_point);
        if pipeline.keeps_lines() {
            self.read_earlier_lines(index, &mut pipeline);
        }
        pipeline
    }

    /// Hands a new pipeline the bytes before its first one. Reading them again costs an idle file no memory, and
    /// keeps unredacted text out of the checkpoint.
    fn read_earlier_lines(&mut self, index: usize, pipeline: &mut Pipeline) {
        let generation = &self.generations[index];
        let (id, end) = match generation.saved().cursor.ranges().first() {
            Some(replayed) => (replayed.generation, replayed.start),
            None => (generation.id(), generation.saved().fingerprint.offset),
        };
        let Some(generation) = self.generations.iter_mut().find(|generation| generation.id() == id) else {
            return;
        };
        // An archive would have to be decompressed again from its start.
        if end == 0 || generation.saved().is_archive || !generation.is_present() {
            return;
        }
        let start = end.saturating_sub(LOOK_BACK_BYTES as u64);
        let mut bytes = vec![0; (end - start) as usize];
        // An error here only leaves the lines out. The read that follows meets it too, and reports it.
        let result = generation.with_content(|_, content| content.read_at(start, &mut bytes));
        if result.is_ok_and(|length| length == bytes.len()) {
            pipeline.remember_earlier_bytes(&bytes, start == 0);
        }
    }
}
