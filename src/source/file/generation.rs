//! One generation of a log: what was written under its name between two rotations, wherever that now is.

use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use jiff::Timestamp;

use super::checkpoint::{ReadProgress, SavedGeneration};
use super::content::{Content, FileStat, nanoseconds};
use super::cursor::{GenerationRange, ReadCursor};
use super::desk::{Handle, ReadContext};
use super::fingerprint::{Fingerprint, FingerprintMatch};
use super::limits;
use crate::model::FaultKind;
use crate::pipeline::{Output, Pipeline};

#[derive(Debug)]
pub struct Generation {
    pub id: u64,
    pub saved: SavedGeneration,
    pub is_dirty: bool,
    pub place: Presence,
    pub handle: Option<Handle>,
    /// Kept only while it is reading or something is unfinished, so that an idle file costs little.
    pub pipeline: Option<Box<Pipeline>>,
    /// When it last gave bytes or changed its place.
    pub active_at: Timestamp,
    /// The time of the last write that was read. `saved.written` may since have taken that of a truncation.
    pub last_read_write: i64,
    /// Since when its first byte has waited for the generation before it.
    pub waiting_since: Option<Timestamp>,
    /// Its file may have other bytes than its stamp suggests.
    pub is_suspect: bool,
    /// Why it cannot be read. Each look clears it, for another try.
    pub error: Option<io::Error>,
    /// An archive that ended in mid-stream, and has not been counted as a loss yet.
    is_cut: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    /// As read from a checkpoint.
    Unknown,
    /// At `saved.path`.
    Named,
    /// Deleted or moved out of sight, but still open.
    Held,
    /// Not found by one survey. The next decides, since a listing can miss a file that is being renamed.
    Missing {
        while_down: bool,
    },
    Gone,
}

/// The error for a file that no longer holds what it did. A survey sorts it out.
pub fn moved() -> io::Error {
    ErrorKind::NotFound.into()
}

pub fn is_moved(error: &io::Error) -> bool {
    error.kind() == ErrorKind::NotFound
}

impl Generation {
    pub fn restored(id: u64, saved: SavedGeneration, now: Timestamp) -> Self {
        Self {
            id,
            place: if saved.gone_since.is_some() { Presence::Gone } else { Presence::Unknown },
            last_read_write: saved.written,
            saved,
            is_dirty: false,
            handle: None,
            pipeline: None,
            active_at: now,
            waiting_since: None,
            is_suspect: false,
            error: None,
            is_cut: false,
        }
    }

    /// `None` if the file has no bytes yet by which to know it.
    pub fn adopt(
        id: u64,
        path: &Path,
        stamp: FileStat,
        is_history: bool,
        desk: &ReadContext,
    ) -> io::Result<Option<Self>> {
        let mut content = Content::open(path, &stamp)?;
        let is_archive = content.is_archive();
        let fingerprint = match is_history && !is_archive {
            true => Fingerprint::of_whole(&mut content)?,
            false => Fingerprint::of_start(&mut content)?,
        };
        if fingerprint.head.is_empty() {
            return Ok(None);
        }
        let saved = SavedGeneration {
            rank: 0,
            path: path.to_owned(),
            stamp,
            fingerprint,
            cursor: ReadCursor::default(),
            progress: if is_history { ReadProgress::Complete } else { ReadProgress::Behind },
            is_archive,
            written: stamp.modified,
            copy: None,
            is_short: false,
            is_history,
            gone_since: None,
        };
        // Once open, it can be read even if it is deleted before its turn.
        let keeps_open = !is_history && !is_archive && !desk.descriptors.are_used_up();
        let handle = keeps_open.then(|| desk.descriptors.hold(content));
        Ok(Some(Self {
            place: Presence::Named,
            handle,
            is_dirty: true,
            ..Self::restored(id, saved, desk.now)
        }))
    }

    pub fn is_present(&self) -> bool {
        matches!(self.place, Presence::Named | Presence::Held)
    }

    pub fn is_behind(&self) -> bool {
        self.saved.progress == ReadProgress::Behind
    }

    pub fn can_read(&self) -> bool {
        self.is_behind() && self.is_present() && self.error.is_none()
    }

    pub fn is_unfinished(&self) -> bool {
        self.saved.cursor.is_unfinished()
    }

    /// The bytes on disk that are known and unread.
    pub fn lag(&self) -> u64 {
        let read = match self.saved.is_archive {
            true => self.handle.as_ref().and_then(|handle| handle.content.packed_position()).unwrap_or(0),
            false => self.saved.fingerprint.offset,
        };
        if self.is_behind() { self.saved.stamp.size.saturating_sub(read) } else { 0 }
    }

    /// Notes how its file stands now.
    pub fn observe(&mut self, stamp: FileStat) {
        if !stamp.is_same_version(&self.saved.stamp) && !self.saved.is_history {
            (self.saved.progress, self.saved.written, self.is_dirty) =
                (ReadProgress::Behind, stamp.modified, true);
            // An archive that was seen to end has to be unpacked afresh.
            self.handle.take_if(|handle| handle.content.is_cut() && self.place == Presence::Named);
        }
        self.saved.stamp = stamp;
    }

    /// Looks for new bytes. Returns false if the name no longer leads to its file.
    pub fn look(&mut self) -> bool {
        if self.place != Presence::Named {
            self.look_through_handle();
            return true;
        }
        let stamp = self.saved.path.metadata().map(|metadata| FileStat::of(&metadata));
        let stamp = stamp.ok().filter(|stamp| stamp.is_same_file(&self.saved.stamp));
        stamp.map(|stamp| self.observe(stamp)).is_some()
    }

    /// Returns false if it has no handle.
    pub fn look_through_handle(&mut self) -> bool {
        let metadata = self.handle.as_ref().and_then(|handle| handle.content.metadata().ok());
        metadata.map(|metadata| self.observe(FileStat::of(&metadata))).is_some()
    }

    /// Runs `inspect` on its content, and opens that for the purpose if need be.
    pub fn inspect<T>(
        &mut self,
        inspect: impl FnOnce(&Fingerprint, &mut Content) -> io::Result<T>,
    ) -> io::Result<T> {
        let SavedGeneration { path, stamp, fingerprint, .. } = &self.saved;
        match &mut self.handle {
            Some(handle) if !self.saved.is_archive || self.place == Presence::Held => {
                inspect(fingerprint, &mut handle.content)
            }
            _ => inspect(fingerprint, &mut Content::open(path, stamp)?),
        }
    }

    /// Whether its file still has the bytes that it is known by.
    pub fn verify(&mut self) -> io::Result<bool> {
        let likeness = self.inspect(Fingerprint::compare)?;
        Ok(self.accepts(likeness))
    }

    /// What its file is known by.
    pub fn identity(&self) -> &Fingerprint {
        self.saved.copy.as_ref().filter(|_| self.saved.is_short).unwrap_or(&self.saved.fingerprint)
    }

    pub fn accepts(&self, likeness: FingerprintMatch) -> bool {
        likeness == FingerprintMatch::Same || (likeness == FingerprintMatch::Shorter && self.saved.is_short)
    }

    /// Feeds one turn's worth of bytes to `pipeline`.
    pub fn read(&mut self, pipeline: &mut Pipeline, desk: &mut ReadContext) -> io::Result<()> {
        let (mut handle, is_unchecked) = match self.handle.take() {
            Some(handle) => (handle, !self.saved.is_archive),
            None => (desk.descriptors.hold(Content::open(&self.saved.path, &self.saved.stamp)?), true),
        };
        let checked = if is_unchecked { self.check_head(&mut handle.content, desk) } else { Ok(()) };
        let result = checked.and_then(|()| self.read_chunks(&mut handle.content, pipeline, desk));
        // An archive that grows has to be unpacked afresh.
        if !self.saved.is_archive || (result.is_ok() && self.is_behind()) {
            self.handle = Some(handle);
        }
        result
    }

    fn check_head(&mut self, content: &mut Content, desk: &mut ReadContext) -> io::Result<()> {
        let length = content.read_at(0, &mut desk.buffer[..limits::HEAD_BYTES])?;
        let start = &desk.buffer[..length];
        match self.saved.fingerprint.head.compare(start) {
            FingerprintMatch::Same => self.saved.fingerprint.head.extend(start),
            likeness if self.accepts(likeness) => {}
            _ => return Err(moved()),
        }
        Ok(())
    }

    fn read_chunks(
        &mut self,
        content: &mut Content,
        pipeline: &mut Pipeline,
        desk: &mut ReadContext,
    ) -> io::Result<()> {
        // Stopping at the size last seen lets a turn, and a shutdown, end while the writer goes on.
        let end = if self.saved.is_archive { u64::MAX } else { self.saved.stamp.size };
        self.is_dirty = true;
        for _ in 0..limits::TURN_BYTES / limits::CHUNK_BYTES {
            let fingerprint = &self.saved.fingerprint;
            let (start, overlap) = (fingerprint.offset, fingerprint.tail_length());
            let wanted = overlap + end.saturating_sub(start).min(limits::CHUNK_BYTES as u64) as usize;
            // One read brings the new bytes and the proof that they follow the old ones.
            let length = content.read_at(fingerprint.tail_start(), &mut desk.buffer[..wanted])?;
            let bytes = &desk.buffer[..length];
            if !self.accepts(fingerprint.compare_tail(bytes)) {
                return Err(moved());
            }
            if length > overlap {
                pipeline.feed(&bytes[overlap..], &mut desk.output);
                self.saved.fingerprint.advance(bytes);
                self.note_fed(start, pipeline);
                (self.active_at, self.saved.is_history) = (desk.now, false);
                self.last_read_write = self.saved.written;
                desk.bytes_read += length - overlap;
            }
            if length < wanted || self.saved.fingerprint.offset >= end {
                self.is_cut = content.is_cut();
                let is_whole_archive = self.saved.is_archive && !self.is_cut;
                self.saved.progress =
                    if is_whole_archive { ReadProgress::Complete } else { ReadProgress::AtEnd };
                break;
            }
            if desk.is_full() {
                break;
            }
        }
        Ok(())
    }

    /// Brings the cursor up to date after the bytes from `start` to the offset were fed.
    pub fn note_fed(&mut self, start: u64, pipeline: &Pipeline) {
        let piece = GenerationRange { generation: self.id, start, end: self.saved.fingerprint.offset };
        self.saved.cursor.advance(piece, pipeline.replay_from());
        self.is_dirty = true;
    }

    /// Feeds a piece again and discards what is found. Returns false if those bytes are no more.
    pub fn replay(
        &mut self,
        piece: GenerationRange,
        pipeline: &mut Pipeline,
        buffer: &mut [u8],
    ) -> io::Result<bool> {
        if !self.is_present() {
            return Ok(false);
        }
        self.inspect(|_, content| {
            for start in (piece.start..piece.end).step_by(buffer.len()) {
                let wanted = (piece.end - start).min(buffer.len() as u64) as usize;
                if content.read_at(start, &mut buffer[..wanted])? < wanted {
                    return Ok(false);
                }
                pipeline.feed(&buffer[..wanted], &mut Output::default());
            }
            Ok(true)
        })
    }

    /// Ends its stream, so that a torn envelope becomes a damaged record.
    pub fn close(&mut self, output: &mut Output) {
        if let Some(mut pipeline) = self.pipeline.take() {
            pipeline.close(output);
        }
        (self.saved.cursor, self.is_dirty) = (ReadCursor::default(), true);
    }

    /// Counts an archive that has stayed cut short. Returns whether it did.
    pub fn count_cut(&mut self, desk: &mut ReadContext) -> bool {
        let is_due = self.is_cut && !self.is_behind() && desk.has_lingered(limits::LINGER, self.active_at);
        if is_due {
            self.is_cut = false;
            desk.output.faults.add(FaultKind::Gap, 1);
        }
        is_due
    }

    /// When its open file lost its last name, in the stamp's units.
    pub fn deleted_at(&self) -> Option<i64> {
        let metadata = self.handle.as_ref()?.content.metadata().ok()?;
        (metadata.nlink() == 0).then(|| nanoseconds(metadata.ctime(), metadata.ctime_nsec()))
    }

    pub fn was_deleted_by(&self, time: i64) -> bool {
        self.deleted_at().is_some_and(|deleted| deleted <= time)
    }

    /// Closes a held file whose unread bytes have been counted as lost.
    pub fn abandon(&mut self) {
        self.saved.progress = ReadProgress::AtEnd;
        self.release();
    }

    /// Closes a held file. A survey then looks for a copy of it.
    pub fn release(&mut self) {
        (self.handle, self.place) = (None, Presence::Missing { while_down: false });
    }
}
