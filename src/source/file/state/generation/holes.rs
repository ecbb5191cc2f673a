//! Reads a file that has holes, so that the text which later fills them is stored once.
//!
//! | Where the hole is | What errd does |
//! | --- | --- |
//! | At the end of the file | Stops before it, for as long as it takes |
//! | Before more text | Stops before it for [`limits::HOLE_WAIT`], then passes it and remembers where it is |
//! | Behind the offset | Checks it now and then, and reads any text in it as a stream of its own |

use std::io;
use std::ops::Range;

use jiff::Timestamp;

use super::{Generation, Presence};
use crate::model::FaultKind;
use crate::pipeline::Pipeline;
use crate::source::file::content::{Content, FileStat};
use crate::source::file::context::ReadContext;
use crate::source::file::limits;
use crate::source::file::nul_run::{blank_out, find_text, first_hole, leading_nuls};
use crate::source::file::state::checkpoint::ReadProgress;

/// What a generation knows about its holes, apart from what its checkpoint holds.
#[derive(Debug, Default)]
pub struct HoleState {
    /// When errd began to wait at a hole, and the file's size then. All holes within that size share the wait.
    wait: Option<(Timestamp, u64)>,
    /// An offset that is known to hold text, so that any hole before it is not at the end.
    text_at: u64,
    /// The file as it was when it was found to have only NULs from the offset to its end.
    only_nuls_in: Option<FileStat>,
    /// When the holes behind the offset were last checked.
    checked_at: Option<Timestamp>,
}

impl Generation {
    /// Whether reading has stopped at a hole, and there may be text after it.
    pub fn is_waiting_at_hole(&self) -> bool {
        self.is_stopped_at_hole() && self.holes.text_at > self.saved.fingerprint.offset
    }

    pub(super) fn is_stopped_at_hole(&self) -> bool {
        let saved = &self.saved;
        !saved.is_archive
            && saved.progress == ReadProgress::AtEnd
            && saved.fingerprint.offset < saved.stat.size
    }

    /// Makes another read due if the file has holes. A hole can be filled with no change to the file's metadata.
    pub fn retry_holes(&mut self, context: &ReadContext) {
        let has_holes_to_check = !self.saved.is_archive && self.is_hole_check_due(context);
        if self.is_present() && (self.is_stopped_at_hole() || has_holes_to_check) {
            self.saved.progress = ReadProgress::Behind;
        }
    }

    fn is_hole_check_due(&self, context: &ReadContext) -> bool {
        let is_due = |checked_at| {
            // Checking an archive means decompressing it again, and its bytes never change.
            !self.saved.is_archive && context.is_wait_over(limits::HOLE_WAIT, checked_at)
        };
        !self.saved.additions.unfilled_holes.is_empty() && self.holes.checked_at.is_none_or(is_due)
    }

    /// How much of `context.buffer[..length]` may be read now. The buffer starts with the fingerprint's tail.
    /// The holes in that part are remembered.
    pub(super) fn length_before_hole(
        &mut self,
        length: usize,
        content: &mut Content,
        context: &ReadContext,
    ) -> io::Result<usize> {
        let bytes = &context.buffer[..length];
        let offset = self.saved.fingerprint.tail_start();
        let mut position = self.saved.fingerprint.tail_length().min(length);
        let mut passed = Vec::new();
        let mut readable = length;
        while let Some(hole) = first_hole(bytes, position, offset) {
            let in_file = offset + hole.start as u64..offset + hole.end as u64;
            if hole.end < length {
                self.holes.text_at = self.holes.text_at.max(in_file.end);
                // A hole that was at the end gets a full wait from when text appears after it.
                if self.holes.only_nuls_in.take().is_some() {
                    self.holes.wait = None;
                }
            }
            // A few NULs at the end of a chunk are assessed with the next chunk, which shows what follows them.
            let is_cut_by_chunk = hole.end == length
                && in_file.end < self.saved.stat.size
                && hole.len() < limits::HOLE_MIN_BYTES;
            let may_pass = !is_cut_by_chunk
                && self.is_hole_wait_over(in_file.start, context)
                && self.has_text_after(in_file.end, content)?;
            if !may_pass {
                readable = hole.start;
                break;
            }
            position = hole.end;
            passed.push(in_file);
        }
        for hole in passed {
            self.remember_hole(hole, context.now);
        }
        Ok(readable)
    }

    fn is_hole_wait_over(&mut self, hole_start: u64, context: &ReadContext) -> bool {
        // A file without a path is about to be closed.
        if self.presence != Presence::AtPath {
            return true;
        }
        let since = match self.holes.wait {
            Some((since, size)) if hole_start < size => since,
            _ => {
                self.holes.wait = Some((context.now, self.saved.stat.size));
                context.now
            }
        };
        // A file that has long been idle, such as one that a crash left, is not waited for. The margin is wide
        // because a file server's clock may differ from errd's.
        context.is_wait_over(limits::HOLE_WAIT, since)
            || context.has_elapsed(limits::HOLE_MAX_FILE_AGE, self.saved.stat.modified_at())
    }

    fn has_text_after(&mut self, offset: u64, content: &mut Content) -> io::Result<bool> {
        if self.holes.text_at >= offset {
            return Ok(true);
        }
        let stat = self.saved.stat;
        if self.holes.only_nuls_in.is_some_and(|known| known.is_same_version(&stat)) {
            return Ok(false);
        }
        let text_at = find_text(content, offset..stat.size)?;
        match text_at {
            Some(text_at) => self.holes.text_at = text_at,
            None => {
                self.holes.only_nuls_in = Some(stat);
                // Another wait comes before the next search, since reserved space can be large.
                self.holes.wait = None;
            }
        }
        Ok(text_at.is_some())
    }

    fn remember_hole(&mut self, hole: Range<u64>, now: Timestamp) {
        self.holes.checked_at.get_or_insert(now);
        let additions = &mut self.saved.additions;
        for holes in [&mut additions.passed_holes, &mut additions.unfilled_holes] {
            match holes.last_mut() {
                Some(last) if last.end == hole.start => last.end = hole.end,
                _ => holes.push(hole.clone()),
            }
        }
        if additions.passed_holes.len() > limits::HOLES {
            // The holes in the head go last, since the file would not be recognised if one of them were filled.
            let is_past_head = |hole: &Range<u64>| hole.start >= limits::HEAD_BYTES as u64;
            let oldest = additions.passed_holes.iter().position(is_past_head).unwrap_or(limits::HOLES);
            let forgotten = additions.passed_holes.remove(oldest);
            additions.unfilled_holes.retain(|hole| !forgotten.contains(&hole.start));
            additions.checksum = None;
        }
    }

    /// Reads the text that has appeared in holes behind the offset, if a check is due. Returns whether it found any.
    pub fn read_filled_holes(
        &mut self,
        new_pipeline: impl Fn(&ReadContext) -> Box<Pipeline>,
        context: &mut ReadContext,
    ) -> io::Result<bool> {
        if !self.is_hole_check_due(context) {
            return Ok(false);
        }
        let unfilled = self.saved.additions.unfilled_holes.clone();
        let passed = self.saved.additions.passed_holes.clone();
        let filling = self.with_content(|fingerprint, content| {
            let Some(filling) = first_filling(&unfilled, content)? else { return Ok(None) };
            // The text may also be there because the file was overwritten, which the next read finds out.
            let is_same_generation = fingerprint.compare_around(&passed, content)?.is_same();
            Ok(is_same_generation.then_some(filling))
        })?;
        let Some(filling) = filling else {
            self.holes.checked_at = Some(context.now);
            return Ok(false);
        };

        let earlier_records = context.batch.output.records.len();
        let mut pipeline = new_pipeline(context);
        let output = &mut context.batch.output;
        pipeline.feed(&filling.bytes, output);
        pipeline.close(output);
        for record in &mut output.records[earlier_records..] {
            record.line = None;
        }
        // The other part of a line that the hole cut was read without this part.
        if !filling.has_whole_lines {
            output.faults.add(FaultKind::Gap, 1);
        }
        context.batch.bytes_read += filling.bytes.len();

        let hole = &unfilled[filling.hole];
        let rest = [hole.start..filling.offset, filling.offset + filling.bytes.len() as u64..hole.end];
        let unfilled = &mut self.saved.additions.unfilled_holes;
        unfilled.splice(filling.hole..=filling.hole, rest.into_iter().filter(|part| !part.is_empty()));
        if unfilled.len() > limits::HOLES {
            unfilled.remove(0);
        }
        self.is_dirty = true;
        Ok(true)
    }

    /// The file's first bytes as the fingerprint covers them: with NULs where errd read NULs, and ending
    /// before any hole that it has not passed.
    pub(super) fn settled_head<'a>(&self, head: &'a mut [u8]) -> &'a [u8] {
        blank_out(head, 0, &self.saved.additions.passed_holes);
        if self.saved.is_archive {
            return head;
        }
        let known = self.saved.fingerprint.known_length().min(head.len() as u64) as usize;
        let length = first_hole(head, known, 0).map_or(head.len(), |hole| hole.start);
        &head[..length]
    }
}

/// A stretch of text in a hole.
struct Filling {
    /// The index of the hole.
    hole: usize,
    offset: u64,
    bytes: Vec<u8>,
    has_whole_lines: bool,
}

/// Searches the first [`limits::TURN_BYTES`] of each hole, since a sparse file's hole can have gigabytes.
fn first_filling(holes: &[Range<u64>], content: &mut Content) -> io::Result<Option<Filling>> {
    for (index, hole) in holes.iter().enumerate() {
        let length = (hole.end - hole.start).min(limits::TURN_BYTES as u64);
        let window = content.bytes_at(hole.start, length as usize)?;
        let start = leading_nuls(&window);
        if start == window.len() {
            continue;
        }
        let end = match first_hole(&window, start, hole.start) {
            Some(rest) => rest.start,
            None if hole.start + length < hole.end => end_of_last_entry(&window, start),
            None => window.len(),
        };
        let offset = hole.start + start as u64;
        let starts_line = offset == 0 || matches!(content.bytes_at(offset - 1, 1)?[..], [b'\n' | 0]);
        let bytes = window[start..end].to_vec();
        let has_whole_lines = starts_line && bytes.ends_with(b"\n");
        return Ok(Some(Filling { hole: index, offset, bytes, has_whole_lines }));
    }
    Ok(None)
}

/// Where to cut text that goes on: before its last line that cannot be inside an indented envelope.
fn end_of_last_entry(bytes: &[u8], from: usize) -> usize {
    let is_boundary = |pair: &[u8]| pair[0] == b'\n' && !b" \t}".contains(&pair[1]);
    bytes[from..].windows(2).rposition(is_boundary).map_or(bytes.len(), |index| from + index + 1)
}
