//! Writes the active segment.
//!
//! ```text
//! header | changes... commit | block... changes... commit | block... changes... commit | ...
//!          the snapshot        one commit                   the next commit
//! ```
//!
//! The file starts with a snapshot of the whole state, so retention can delete every segment before it.

use std::fs::File;
use std::io::{self, Write as _};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::{Arc, RwLock};

use serde::{Deserialize, Serialize};

use super::{Index, Segment};
use crate::model::{InstanceId, Record};
use crate::store::block::{BlockSummary, Packer};
use crate::store::catalog::CommitPosition;
use crate::store::compression::Compressor;
use crate::store::directory::{SegmentFile, create_atomically, write_random};
use crate::store::frame::{self, FrameKind, SegmentHeader};
use crate::store::state::{StoreState, Write, append_journal};
use crate::store::{limits, read_lock, write_lock};

/// The payload of the frame that ends a commit. Frames that no such frame follows are not committed.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Commit {
    /// The sequence number that follows the commit's records.
    pub next_sequence: u64,
    /// The digest of the state after the commit.
    pub digest: u64,
}

pub struct ActiveSegment {
    /// The segment as readers see it. It shares `handle` and `index`.
    pub segment: Arc<Segment>,
    handle: Arc<File>,
    index: Arc<RwLock<Index>>,
    /// An estimate of the snapshot's size. It does not count towards filling the segment, or else a large
    /// state would make every new segment full at once.
    snapshot_bytes: u64,
    /// The file may hold bytes after its last commit.
    has_uncommitted_bytes: bool,
    packer: Packer,
    compressor: Compressor,
    /// The frames of the commit that is being written, or else of the latest attempt.
    frames: Vec<u8>,
}

impl ActiveSegment {
    /// Creates the file, with its header and a snapshot of the state.
    pub fn create(
        file: SegmentFile,
        instance: InstanceId,
        next_sequence: u64,
        state: &StoreState,
    ) -> io::Result<Self> {
        let mut bytes = SegmentHeader::new(instance, next_sequence).to_bytes();
        append_journal(state.snapshot(), &mut Compressor::new()?, &mut bytes)?;
        let commit = Commit { next_sequence, digest: state.digest() };
        frame::append(&mut bytes, FrameKind::Commit, &[&frame::encode(&commit)])?;
        let handle = create_atomically(&file.path, |handle| handle.write_all(&bytes))?;
        Self::new(file, handle, Index::with_detail(bytes.len() as u64), state)
    }

    /// Reopens an existing file, to append where its index ends.
    pub fn resume(file: SegmentFile, index: Index, state: &StoreState) -> io::Result<Self> {
        let handle = File::options().read(true).write(true).open(&file.path)?;
        // If errd was killed between a write and its sync, that commit is still only in the page cache.
        handle.sync_data()?;
        Self::new(file, handle, index, state)
    }

    fn new(file: SegmentFile, handle: File, index: Index, state: &StoreState) -> io::Result<Self> {
        let has_uncommitted_bytes = handle.metadata()?.len() > index.bytes;
        let snapshot_bytes = state.bytes().min(index.bytes);
        let handle = Arc::new(handle);
        let index = Arc::new(RwLock::new(index));
        Ok(Self {
            segment: Arc::new(Segment::unsealed(file, handle.clone(), index.clone())),
            handle,
            index,
            snapshot_bytes,
            has_uncommitted_bytes,
            packer: Packer::default(),
            compressor: Compressor::new()?,
            frames: Vec::new(),
        })
    }

    /// Where the last commit ends.
    pub fn position(&self) -> CommitPosition {
        CommitPosition { segment: self.segment.file.number, offset: self.segment.bytes() }
    }

    /// Whether it has grown by `max_bytes` since its snapshot, or its index has reached a limit.
    pub fn is_full(&self, max_bytes: u64) -> bool {
        let index = read_lock(&self.index);
        let ids = index.detail.as_ref().map_or(0, |detail| detail.id_count() as u64);
        index.bytes - self.snapshot_bytes >= max_bytes
            || index.extent.records.max(ids) >= limits::SEGMENT_RECORDS
            || index.blocks.len() >= limits::SEGMENT_BLOCKS
    }

    /// Whether someone deleted the file. Writes to it would still succeed, but be lost when errd exits.
    pub fn is_unlinked(&self) -> bool {
        self.handle.metadata().is_ok_and(|found| found.nlink() == 0)
    }

    /// Makes one commit durable, and only then visible to readers.
    pub fn append<'a>(
        &mut self,
        records: impl Iterator<Item = &'a Record>,
        writes: impl Iterator<Item = Write<'a>>,
        commit: Commit,
    ) -> io::Result<()> {
        frame::reset(&mut self.frames);
        let blocks = self.pack(records)?;
        append_journal(writes, &mut self.compressor, &mut self.frames)?;
        frame::append(&mut self.frames, FrameKind::Commit, &[&frame::encode(&commit)])?;

        let start = self.segment.bytes();
        let end = u32::try_from(start + self.frames.len() as u64).map_err(|_| io::ErrorKind::FileTooLarge)?;
        self.has_uncommitted_bytes = true;
        let written = self.handle.write_all_at(&self.frames, start).and_then(|()| self.handle.sync_data());
        if let Err(error) = written {
            // If this fails too, `Store::prepare` tries again before the next commit.
            let _ = self.truncate_uncommitted();
            return Err(error);
        }
        self.has_uncommitted_bytes = false;

        let mut index = write_lock(&self.index);
        for (offset, block) in &blocks {
            index.add(start as u32 + *offset as u32, block);
        }
        index.bytes = end.into();
        Ok(())
    }

    /// Appends the records to `frames` as blocks. Returns each block's offset in `frames`, with its summary.
    fn pack<'a>(
        &mut self,
        records: impl Iterator<Item = &'a Record>,
    ) -> io::Result<Vec<(usize, BlockSummary)>> {
        let mut records = records.peekable();
        let mut blocks = Vec::new();
        while records.peek().is_some() {
            while let Some(record) = records.next_if(|record| self.packer.can_add(record)) {
                self.packer.push(record);
            }
            let offset = self.frames.len();
            if let Some(block) = self.packer.finish(&mut self.compressor, &mut self.frames)? {
                blocks.push((offset, block));
            }
        }
        Ok(blocks)
    }

    /// Truncates the file to the end of its last commit.
    pub fn truncate_uncommitted(&mut self) -> io::Result<()> {
        if self.has_uncommitted_bytes {
            self.handle.set_len(self.segment.bytes())?;
            self.handle.sync_data()?;
            self.has_uncommitted_bytes = false;
        }
        Ok(())
    }

    /// Frees the space of the uncommitted bytes, but leaves one of them as a marker that the tail was torn.
    ///
    /// A torn tail can make recovery skip sequence numbers that may have been used. That decision is only
    /// durable once the next segment's header is written. If errd stops before then, the marker makes the
    /// next start decide the same, where a cleanly truncated file would let it use those numbers again.
    pub fn truncate_keeping_torn_marker(&mut self) -> io::Result<()> {
        let length_with_marker = self.segment.bytes() + 1;
        if self.has_uncommitted_bytes && self.handle.metadata()?.len() > length_with_marker {
            self.handle.set_len(length_with_marker)?;
            self.handle.sync_data()?;
        }
        Ok(())
    }

    /// After a failed write, tests whether a commit of that size would fit now, by writing as many bytes and
    /// removing them again.
    pub fn probe_free_space(&mut self) -> io::Result<()> {
        let size = self.frames.len().clamp(limits::RESUME_BYTES, limits::SEGMENT_BYTES as usize);
        self.has_uncommitted_bytes = true;
        let end = self.segment.bytes();
        let written = write_random(&self.handle, end..end + size as u64);
        let truncated = self.truncate_uncommitted();
        written.and(truncated)
    }
}
