//! One generation of a log: what was written under its live name between two rotations.
//!
//! This file tracks where the generation's bytes are, and `read` feeds them to a pipeline. `overwrite` and
//! `holes` deal with bytes that change after they were read. The tables of
//! states and transitions are in the [parent module](super).

mod holes;
mod overwrite;
mod read;

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use jiff::Timestamp;

use super::checkpoint::{CheckpointKey, GenerationAdditions, Overwrite, ReadProgress, SavedGeneration};
use super::cursor::ReadCursor;
use super::fingerprint::{Fingerprint, FingerprintMatch};
use crate::model::Change;
use crate::pipeline::Pipeline;
use crate::source::file::compression::{DecodeError, SIGNATURE_BYTES};
use crate::source::file::content::{Content, FileStat, nanoseconds};
use crate::source::file::context::ReadContext;
use crate::source::file::fd_budget::{FdBudget, OpenFile};
use crate::source::file::hold_timer::HoldTimer;
use crate::source::file::limits;
use crate::source::file::nul_run::{find_text, first_hole};
use holes::HoleState;

#[derive(Debug)]
pub struct Generation {
    /// Unique among all logs and generations. It is part of the checkpoint's key.
    id: u64,
    saved: SavedGeneration,
    /// `saved` has changes that are not in the store yet.
    is_dirty: bool,
    presence: Presence,
    /// `None` while the file is closed. It is then opened by its path when it is needed.
    file: Option<OpenFile>,
    /// Kept between reads only while the cursor is unfinished, so that an idle file costs little memory.
    pipeline: Option<Box<Pipeline>>,
    hold_timer: HoldTimer,
    /// When it last gave bytes, lost its path or went missing. Idle timeouts count from here.
    active_at: Timestamp,
    /// What `saved.last_write` was at the last read. That field may since have taken the time of a truncation.
    last_read_write: i64,
    /// Since when its first read has been waiting for the previous generation to finish.
    waiting_since: Option<Timestamp>,
    /// Its file gave unexpected bytes, so a rescan must check the fingerprint even if the stat is unchanged.
    needs_verification: bool,
    /// Why it cannot be read. Each poll clears this, so that the read is retried.
    error: Option<io::Error>,
    /// It is an archive that ended in mid-stream, and that loss has not been counted yet.
    has_uncounted_gap: bool,
    holes: HoleState,
}

/// Where a generation's bytes are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    /// It was loaded from a checkpoint, and no rescan has looked for it yet.
    Unknown,
    /// Its file is at `saved.path`.
    AtPath,
    /// Its file was deleted, or moved to where errd does not look, but errd still has it open.
    OpenOnly,
    /// It was not found once. The next rescan decides, since a listing can miss a file that is being renamed.
    Missing {
        /// It disappeared while errd was not running.
        while_down: bool,
    },
    /// It was not found twice. Its checkpoint is kept for a while, in case the file comes back.
    Gone,
}

// Construction and queries.
impl Generation {
    pub fn restore(id: u64, saved: SavedGeneration, now: Timestamp) -> Self {
        Self {
            id,
            presence: if saved.gone_since.is_some() { Presence::Gone } else { Presence::Unknown },
            last_read_write: saved.last_write,
            saved,
            is_dirty: false,
            file: None,
            pipeline: None,
            hold_timer: HoldTimer::default(),
            active_at: now,
            waiting_since: None,
            needs_verification: false,
            error: None,
            has_uncounted_gap: false,
            holes: HoleState::default(),
        }
    }

    /// Returns `None` if the file is empty or all NULs, since it then has no fingerprint to be recognised by.
    pub fn from_new_file(
        id: u64,
        path: &Path,
        stat: FileStat,
        is_preexisting: bool,
        context: &ReadContext,
    ) -> io::Result<Option<Self>> {
        let mut content = Content::open(path, &stat)?;
        let is_archive = content.is_archive();
        let head = content.bytes_at(0, limits::HEAD_BYTES)?;
        // A preexisting file is skipped by putting the offset at its end. An archive's end is too slow to find.
        let fingerprint = if is_preexisting && !is_archive {
            Fingerprint::of_whole(&mut content)?
        } else {
            // The head ends before any hole, since that may yet be filled.
            let hole = if is_archive { None } else { first_hole(&head, 0, 0) };
            Fingerprint::of_start(&head[..hole.map_or(head.len(), |hole| hole.start)])
        };
        if head.is_empty() {
            // An archive that is cut short in its first block gives no bytes, and must not pass for an empty one.
            let is_damaged = content.is_incomplete()
                && stat.size >= SIGNATURE_BYTES as u64
                && context.has_elapsed(limits::IDLE_TIMEOUT, stat.modified_at());
            if is_damaged
                && !is_preexisting
                && let Some(format) = content.format()
            {
                return Err(DecodeError::Damaged(format).into());
            }
            return Ok(None);
        }
        if fingerprint.head.is_empty() && find_text(&mut content, 0..stat.size)?.is_none() {
            return Ok(None);
        }
        let checksum = (!is_preexisting).then(|| crc32fast::hash(&[]));
        let saved = SavedGeneration {
            rank: 0,
            path: path.to_owned(),
            stat,
            fingerprint,
            cursor: ReadCursor::default(),
            progress: if is_preexisting { ReadProgress::Complete } else { ReadProgress::Behind },
            is_archive,
            last_write: stat.modified,
            copy: None,
            is_in_early_copy: false,
            is_preexisting,
            gone_since: None,
            additions: GenerationAdditions { checksum, ..GenerationAdditions::default() },
        };
        let mut generation = Self::restore(id, saved, context.now);
        generation.presence = Presence::AtPath;
        generation.is_dirty = true;
        // An open file can still be read if it is deleted before its first turn.
        if !is_preexisting && !is_archive && !context.fd_budget.is_exhausted() {
            generation.file = Some(context.fd_budget.track(content));
        }
        Ok(Some(generation))
    }

    /// Starts a new generation after `length` bytes, which were copied from a file that errd reads anyway.
    pub fn skip_copied_bytes(&mut self, length: u64) -> io::Result<()> {
        let mut content = Content::open(&self.saved.path, &self.saved.stat)?;
        self.saved.fingerprint.skip_to(length, &mut content)?;
        self.saved.additions.checksum = Some(overwrite::checksum_of(&mut content, length, &[])?);
        self.saved.cursor = ReadCursor::after_stored_bytes(self.id, length);
        Ok(())
    }

    pub fn id(&self) -> u64 {
        self.id
    }

    pub fn saved(&self) -> &SavedGeneration {
        &self.saved
    }

    /// Where its file is, or was last seen.
    pub fn path(&self) -> &Path {
        &self.saved.path
    }

    pub fn presence(&self) -> Presence {
        self.presence
    }

    pub fn active_at(&self) -> Timestamp {
        self.active_at
    }

    /// The modification time of the last write that errd read.
    pub fn last_read_write(&self) -> i64 {
        self.last_read_write
    }

    /// When it was found to be gone or, failing that, when it was last written. In nanoseconds since 1970.
    pub fn last_seen(&self) -> i64 {
        match self.saved.gone_since {
            Some(time) => nanoseconds(time.as_second(), time.subsec_nanosecond().into()),
            None => self.saved.last_write,
        }
    }

    pub fn error(&self) -> Option<&io::Error> {
        self.error.as_ref()
    }

    pub fn is_dirty(&self) -> bool {
        self.is_dirty
    }

    pub fn is_open(&self) -> bool {
        self.file.is_some()
    }

    pub fn is_open_archive(&self) -> bool {
        self.saved.is_archive && self.is_open()
    }

    /// Whether its bytes can be reached, by path or through the open file.
    pub fn is_present(&self) -> bool {
        matches!(self.presence, Presence::AtPath | Presence::OpenOnly)
    }

    pub fn is_behind(&self) -> bool {
        self.saved.progress == ReadProgress::Behind
    }

    pub fn can_read(&self) -> bool {
        self.is_behind() && self.is_present() && self.error.is_none()
    }

    /// How many bytes on disk are known to be unread. For an archive these are compressed bytes.
    pub fn lag(&self) -> u64 {
        if !self.is_behind() {
            return 0;
        }
        let position = if self.saved.is_archive {
            self.file.as_ref().and_then(|file| file.content.compressed_position()).unwrap_or(0)
        } else {
            self.saved.fingerprint.offset
        };
        self.saved.stat.size.saturating_sub(position)
    }

    /// The fingerprint that its current file matches. An early copy lacks the last bytes that were read,
    /// so it has a fingerprint of its own.
    pub fn file_fingerprint(&self) -> &Fingerprint {
        match &self.saved.copy {
            Some(copy) if self.saved.is_in_early_copy => copy,
            _ => &self.saved.fingerprint,
        }
    }

    /// Compares another file with the bytes that its current file is known to have.
    pub fn compare_with(&self, content: &mut Content) -> io::Result<FingerprintMatch> {
        let holes =
            if self.saved.is_in_early_copy { &[][..] } else { &self.saved.additions.passed_holes[..] };
        self.file_fingerprint().compare_around(holes, content)
    }

    /// When its open file was deleted, in nanoseconds since 1970. `None` if it is closed or still has a name.
    pub fn deleted_at(&self) -> Option<i64> {
        let metadata = self.file.as_ref()?.content.metadata().ok()?;
        (metadata.nlink() == 0).then(|| nanoseconds(metadata.ctime(), metadata.ctime_nsec()))
    }

    pub fn was_deleted_by(&self, time: i64) -> bool {
        self.deleted_at().is_some_and(|deleted_at| deleted_at <= time)
    }
}

// Checking its file.
impl Generation {
    /// Checks for new bytes. Returns false if its path does not lead to its file any more.
    pub fn poll_metadata(&mut self) -> bool {
        if self.presence != Presence::AtPath {
            self.poll_open_file();
            return true;
        }
        let Ok(metadata) = self.saved.path.metadata() else { return false };
        let stat = FileStat::of(&metadata);
        if !stat.is_same_file(&self.saved.stat) {
            return false;
        }
        self.update_stat(stat);
        true
    }

    /// Checks for new bytes through the open file. Returns false if that is not possible.
    pub fn poll_open_file(&mut self) -> bool {
        let Some(file) = &self.file else { return false };
        let Ok(metadata) = file.content.metadata() else { return false };
        self.update_stat(FileStat::of(&metadata));
        true
    }

    fn update_stat(&mut self, stat: FileStat) {
        self.look_for_overwrite(&stat);
        self.apply_stat(stat);
    }

    fn apply_stat(&mut self, stat: FileStat) {
        if !stat.is_same_version(&self.saved.stat) && !self.saved.is_preexisting {
            self.saved.progress = ReadProgress::Behind;
            self.saved.last_write = stat.modified;
            self.is_dirty = true;
            // A decoder that has hit the end of an incomplete archive cannot continue, so the file is reopened.
            let has_failed = self.file.as_ref().is_some_and(|file| file.content.is_incomplete());
            if has_failed && self.presence == Presence::AtPath {
                self.file = None;
            }
        }
        self.saved.stat = stat;
    }

    /// Calls `inspect` with its fingerprint and its content. An open archive is opened a second time if
    /// it has a path, so that its decoder keeps its position.
    pub fn with_content<T>(
        &mut self,
        inspect: impl FnOnce(&Fingerprint, &mut Content) -> io::Result<T>,
    ) -> io::Result<T> {
        let saved = &self.saved;
        match &mut self.file {
            Some(file) if !saved.is_archive || self.presence == Presence::OpenOnly => {
                inspect(&saved.fingerprint, &mut file.content)
            }
            _ => inspect(&saved.fingerprint, &mut Content::open(&saved.path, &saved.stat)?),
        }
    }

    /// Whether its own file still matches its fingerprint.
    pub fn verify(&mut self) -> io::Result<bool> {
        let holes = self.saved.additions.passed_holes.clone();
        let comparison =
            self.with_content(|fingerprint, content| fingerprint.compare_around(&holes, content))?;
        Ok(self.accepts(comparison) && !self.is_overwritten())
    }

    /// Whether the file at `path`, which has its inode, still matches its fingerprint.
    pub fn verify_at(&mut self, path: &Path, stat: &FileStat) -> io::Result<bool> {
        self.look_for_overwrite(stat);
        if self.is_overwritten() {
            return Ok(false);
        }
        // Reading to the end has checked the bytes. An archive is only checked as it is read, since that is slow.
        let is_verified = !self.needs_verification && (!self.is_behind() || self.saved.is_archive);
        if is_verified && stat.is_same_version(&self.saved.stat) {
            return Ok(true);
        }
        let mut content = Content::open(path, stat)?;
        let comparison =
            self.saved.fingerprint.compare_around(&self.saved.additions.passed_holes, &mut content)?;
        let is_match = self.accepts(comparison) && !self.check_overwrite(&mut content)?;
        if is_match {
            // This version has been checked, so `found_at` must not suspect it again.
            self.apply_stat(*stat);
        }
        self.needs_verification = !is_match;
        Ok(is_match)
    }

    /// Whether a comparison with `saved.fingerprint` has the result that its own file should give.
    fn accepts(&self, comparison: FingerprintMatch) -> bool {
        match comparison {
            FingerprintMatch::Same => true,
            FingerprintMatch::Shorter => self.saved.is_in_early_copy,
            FingerprintMatch::Different => false,
        }
    }
}

// Transitions.
impl Generation {
    /// A rescan found its file. Returns whether that is at a new path, or is back after being gone.
    pub fn found_at(&mut self, path: &Path, stat: FileStat) -> bool {
        self.presence = Presence::AtPath;
        self.needs_verification = false;
        self.update_stat(stat);
        let has_moved = self.saved.gone_since.is_some() || self.saved.path != path;
        if has_moved {
            self.saved.gone_since = None;
            self.saved.path = path.to_owned();
            self.is_dirty = true;
        }
        has_moved
    }

    /// A rescan found its bytes in another file, so reading continues there at the same offset.
    /// `early_copy` is that file's fingerprint if it lacks the last bytes that were read.
    pub fn switch_to_copy(
        &mut self,
        stat: FileStat,
        content: Content,
        early_copy: Option<Fingerprint>,
        fd_budget: &FdBudget,
    ) {
        let saved = &mut self.saved;
        let is_same_archive = saved.is_archive && content.is_archive() && saved.stat.size == stat.size;
        if !is_same_archive {
            saved.progress = ReadProgress::Behind;
        }
        saved.stat = stat;
        saved.additions.overwrite = Overwrite::None;
        saved.is_archive = content.is_archive();
        saved.last_write = saved.last_write.min(stat.modified);
        if early_copy.is_some() {
            saved.copy = early_copy;
            saved.is_in_early_copy = true;
        } else if !saved.is_in_early_copy {
            saved.copy = None;
        }
        self.file = None;
        self.error = None;
        self.holes = HoleState::default();
        self.is_dirty = true;
        // The comparison has decompressed an archive up to the offset. Keeping it open saves doing that again.
        if self.is_behind() && fd_budget.has_room_for(&content) {
            self.file = Some(fd_budget.track(content));
        }
    }

    /// A rescan did not find it by its inode. If its file is open and intact, reading continues through that.
    /// `is_truncated` says that the inode is still there, with other bytes.
    pub fn keep_open(&mut self, is_truncated: bool, now: Timestamp) {
        if self.file.is_none() {
            return;
        }
        if self.presence != Presence::OpenOnly {
            self.presence = Presence::OpenOnly;
            self.active_at = now;
        }
        let is_trusted_archive = self.saved.is_archive && !self.needs_verification;
        let is_intact = !is_truncated && (is_trusted_archive || self.verify().unwrap_or(false));
        if is_intact {
            self.poll_open_file();
        } else {
            // From here it is like any closed file that the rescan did not find.
            self.file = None;
            self.presence = Presence::AtPath;
        }
    }

    pub fn mark_missing(&mut self, now: Timestamp) {
        self.presence = Presence::Missing { while_down: self.presence == Presence::Unknown };
        self.active_at = now;
    }

    pub fn mark_gone(&mut self, is_truncated: bool, now: Timestamp) {
        self.presence = Presence::Gone;
        self.saved.gone_since = Some(now);
        self.is_dirty = true;
        if is_truncated {
            // The inode belongs to the next generation, so later rescans must not match it with this one.
            self.saved.stat.inode = 0;
        }
    }

    /// Closes a file that has no path. The next rescan looks for a copy of it.
    pub fn release(&mut self) {
        self.file = None;
        self.presence = Presence::Missing { while_down: false };
    }

    /// Like [`Self::release`], for a file whose unread bytes the caller has counted as lost.
    pub fn abandon(&mut self) {
        self.saved.progress = ReadProgress::AtEnd;
        self.release();
    }

    /// Closes a file that can be reopened by its path, to free its descriptor.
    pub fn close_file(&mut self) {
        self.file = None;
    }

    /// Remembers a copy of its file, unless a longer one is known.
    pub fn record_copy(&mut self, copy: Fingerprint) {
        let known_length = self.saved.copy.as_ref().map_or(0, |known| known.offset);
        if copy.offset > known_length {
            self.saved.copy = Some(copy);
            self.is_dirty = true;
        }
    }

    /// See [`GenerationAdditions::predates_upgrade`].
    pub fn mark_as_predating_upgrade(&mut self) {
        self.saved.additions.predates_upgrade = true;
    }

    pub fn set_rank(&mut self, rank: u64) {
        self.saved.rank = rank;
        self.is_dirty = true;
    }

    /// Adds its checkpoint to `changes`, if that has changed since the last call.
    pub fn save(&mut self, log_id: u64, changes: &mut Vec<Change>) -> anyhow::Result<()> {
        if self.is_dirty {
            changes.push(CheckpointKey::Generation(log_id, self.id).put(&self.saved)?);
            self.is_dirty = false;
        }
        Ok(())
    }
}
