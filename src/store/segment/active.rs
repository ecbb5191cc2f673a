//! The open segment. It begins with a snapshot of the tables, so it needs no segment before it.

use std::fs::File;
use std::io::{self, Write as _};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::{Arc, RwLock};

use serde::{Deserialize, Serialize};

use super::{Index, Segment};
use crate::model::{InstanceId, Record};
use crate::store::block::{BlockSummary, Packer};
use crate::store::catalog::CommitPosition;
use crate::store::directory::{SegmentFile, create_whole, fill};
use crate::store::frame::{self, Compressor, FrameKind, SegmentHeader};
use crate::store::state::{self, StoreState, Write};
use crate::store::{limits, read_lock, write_lock};

/// The frame that ends a commit, and makes the frames before it count.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Commit {
    pub next_sequence: u64,
    /// Of the tables, once the commit is applied.
    pub digest: u64,
}

pub struct ActiveSegment {
    pub segment: Arc<Segment>,
    handle: Arc<File>,
    index: Arc<RwLock<Index>>,
    snapshot_bytes: u64,
    /// The file may hold bytes past its last commit.
    has_excess: bool,
    packer: Packer,
    compressor: Compressor,
    /// The frames of the commit that is being written.
    frames: Vec<u8>,
}

impl ActiveSegment {
    pub fn create(
        file: SegmentFile,
        instance: InstanceId,
        next_sequence: u64,
        state: &StoreState,
    ) -> io::Result<Self> {
        let mut bytes = SegmentHeader::new(instance, next_sequence).to_bytes();
        state::journal(state.snapshot(), &mut Compressor::new()?, &mut bytes)?;
        let commit = Commit { next_sequence, digest: state.digest() };
        frame::append(&mut bytes, FrameKind::Commit, &[&frame::encode(&commit)])?;
        let handle = create_whole(&file.path, |handle| handle.write_all(&bytes))?;
        Self::new(file, handle, Index::detailed(bytes.len() as u64), state)
    }

    /// Goes on with a segment from where its index ends.
    pub fn resume(file: SegmentFile, index: Index, state: &StoreState) -> io::Result<Self> {
        let handle = File::options().read(true).write(true).open(&file.path)?;
        // A commit that a killed errd wrote may be in the page cache alone.
        handle.sync_data()?;
        Self::new(file, handle, index, state)
    }

    fn new(file: SegmentFile, handle: File, index: Index, state: &StoreState) -> io::Result<Self> {
        let (has_excess, snapshot_bytes) =
            (handle.metadata()?.len() > index.bytes, state.bytes().min(index.bytes));
        let (handle, index) = (Arc::new(handle), Arc::new(RwLock::new(index)));
        Ok(Self {
            segment: Arc::new(Segment::unsealed(file, handle.clone(), index.clone())),
            handle,
            index,
            snapshot_bytes,
            has_excess,
            packer: Packer::default(),
            compressor: Compressor::new()?,
            frames: Vec::new(),
        })
    }

    pub fn position(&self) -> CommitPosition {
        CommitPosition { segment: self.segment.file.number, offset: self.segment.bytes() }
    }

    /// Whether it has grown by `bytes`, or its index has reached a limit.
    pub fn is_full(&self, bytes: u64) -> bool {
        let index = read_lock(&self.index);
        let ids = index.detail.as_ref().map_or(0, |detail| detail.ids() as u64);
        index.bytes - self.snapshot_bytes >= bytes
            || index.extent.records.max(ids) >= limits::SEGMENT_RECORDS
            || index.blocks.len() >= limits::SEGMENT_BLOCKS
    }

    /// Someone removed the file, so that what is written to it would not outlive the process.
    pub fn is_unlinked(&self) -> bool {
        self.handle.metadata().is_ok_and(|found| found.nlink() == 0)
    }

    /// Makes one commit durable, and then visible.
    pub fn append<'a>(
        &mut self,
        records: impl Iterator<Item = &'a Record>,
        writes: impl Iterator<Item = Write<'a>>,
        commit: Commit,
    ) -> io::Result<()> {
        frame::reset(&mut self.frames);
        let blocks = self.pack(records)?;
        state::journal(writes, &mut self.compressor, &mut self.frames)?;
        frame::append(&mut self.frames, FrameKind::Commit, &[&frame::encode(&commit)])?;

        let start = self.segment.bytes();
        let end = u32::try_from(start + self.frames.len() as u64).map_err(|_| io::ErrorKind::FileTooLarge)?;
        self.has_excess = true;
        let written = self.handle.write_all_at(&self.frames, start).and_then(|()| self.handle.sync_data());
        written.inspect_err(|_| drop(self.trim()))?;
        self.has_excess = false;

        let mut index = write_lock(&self.index);
        blocks.iter().for_each(|(place, summary)| index.add(start as u32 + *place as u32, summary));
        index.bytes = end.into();
        Ok(())
    }

    /// Returns each block with its place among the frames.
    fn pack<'a>(
        &mut self,
        records: impl Iterator<Item = &'a Record>,
    ) -> io::Result<Vec<(usize, BlockSummary)>> {
        let (mut records, mut blocks) = (records.peekable(), Vec::new());
        while records.peek().is_some() {
            while let Some(record) = records.next_if(|record| self.packer.takes(record)) {
                self.packer.push(record);
            }
            let place = self.frames.len();
            blocks.extend(
                self.packer.finish(&mut self.compressor, &mut self.frames)?.map(|block| (place, block)),
            );
        }
        Ok(blocks)
    }

    /// Cuts off what is not committed.
    pub fn trim(&mut self) -> io::Result<()> {
        if self.has_excess {
            self.handle.set_len(self.segment.bytes())?;
            self.handle.sync_data()?;
            self.has_excess = false;
        }
        Ok(())
    }

    /// Cuts off all but one byte of it. Until the next segment says where the sequence goes on, a start must
    /// still see that the tail was torn.
    pub fn truncate_keeping_torn_marker(&mut self) -> io::Result<()> {
        let scarred = self.segment.bytes() + 1;
        if self.has_excess && self.handle.metadata()?.len() > scarred {
            self.handle.set_len(scarred)?;
            self.handle.sync_data()?;
        }
        Ok(())
    }

    /// Fails unless the latest commit, which is the one that failed, would fit now.
    pub fn try_room(&mut self) -> io::Result<()> {
        let size = self.frames.len().clamp(limits::RESUME_BYTES, limits::SEGMENT_BYTES as usize);
        self.has_excess = true;
        let end = self.segment.bytes();
        fill(&self.handle, end..end + size as u64).and(self.trim())
    }
}
