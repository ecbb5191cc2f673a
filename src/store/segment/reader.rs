//! Reads a segment for a query, whether it is sealed or not.
//!
//! Damage is never an error here. A damaged block is skipped, a damaged index or rollup only makes the query
//! read more blocks, and either one marks the segment for repair.

use std::fs::File;
use std::io;
use std::sync::atomic::Ordering;
use std::sync::{Arc, RwLock};

use super::sealed::SegmentSummary;
use super::{FrameScan, Index, Segment, SegmentBody};
use crate::store::block::{Block, Unpacker};
use crate::store::error::if_intact;
use crate::store::extent::Extent;
use crate::store::read_lock;
use crate::store::rollup::{Rollup, RollupKind};

pub struct SegmentReader<'a> {
    segment: &'a Segment,
    handle: Arc<File>,
    index: IndexSource<'a>,
}

/// Where the reader finds the list of blocks, the id index and the rollup.
enum IndexSource<'a> {
    /// In the sealed file, at the offsets that its summary gives.
    File(&'a SegmentSummary),
    Memory(Arc<RwLock<Index>>),
}

impl Segment {
    /// Returns `None` if the file has been deleted since the segment was listed.
    pub fn open(&self) -> io::Result<Option<SegmentReader<'_>>> {
        match &self.body {
            SegmentBody::Sealed { summary, bytes } => self.open_sealed(summary, *bytes),
            SegmentBody::Unsealed { handle, index } => {
                let index = IndexSource::Memory(index.clone());
                Ok(Some(SegmentReader { segment: self, handle: handle.clone(), index }))
            }
        }
    }

    fn open_sealed<'a>(
        &'a self,
        summary: &'a SegmentSummary,
        bytes: u64,
    ) -> io::Result<Option<SegmentReader<'a>>> {
        let Some((handle, present_bytes)) = self.kept_file.open(&self.file.path)? else {
            self.needs_repair.store(true, Ordering::Relaxed);
            return Ok(None);
        };
        let index = if present_bytes == bytes {
            IndexSource::File(summary)
        } else {
            // The file was truncated, or a repair replaced it, so the summary's offsets no longer apply.
            self.needs_repair.store(true, Ordering::Relaxed);
            IndexSource::Memory(index_by_scanning(&handle)?)
        };
        Ok(Some(SegmentReader { segment: self, handle, index }))
    }

    /// Marks the segment for the writer to repair, and warns the first time.
    pub fn report_damage(&self) {
        if !self.needs_repair.swap(true, Ordering::Relaxed) {
            let path = self.file.path.display();
            tracing::warn!("{path} is damaged, so answers may lack records; `errd store verify` says which");
        }
    }
}

fn index_by_scanning(file: &File) -> io::Result<Arc<RwLock<Index>>> {
    let scan = FrameScan::read(file, file.metadata()?.len())?;
    Ok(Arc::new(RwLock::new(scan.index)))
}

impl SegmentReader<'_> {
    pub fn extent(&self) -> Extent {
        self.segment.extent()
    }

    /// Whether an older errd sealed it, and it has no detailed rollup yet.
    pub fn needs_upgrade(&self) -> bool {
        self.segment.needs_upgrade()
    }

    /// The list of blocks. Hold its lock only briefly, because each commit needs that of the active segment.
    pub fn index(&self) -> io::Result<Arc<RwLock<Index>>> {
        match &self.index {
            IndexSource::Memory(index) => Ok(index.clone()),
            IndexSource::File(summary) => match self.report_if_damaged(summary.blocks(&self.handle))? {
                Some(blocks) => {
                    Ok(Arc::new(RwLock::new(Index::without_detail(blocks, self.segment.bytes()))))
                }
                None => index_by_scanning(&self.handle),
            },
        }
    }

    /// The offsets of the blocks that may hold an id with this hash, or `None` if there is no usable id
    /// index.
    pub fn find(&self, hash: u32) -> io::Result<Option<Vec<u32>>> {
        match &self.index {
            IndexSource::Memory(index) => Ok(read_lock(index).find(hash)),
            IndexSource::File(summary) => self.report_if_damaged(summary.find(&self.handle, hash)),
        }
    }

    /// Calls `read` with the segment's rollup, or returns `None` if there is no usable rollup.
    pub fn with_rollup<T>(&self, kind: RollupKind, read: impl FnOnce(&Rollup) -> T) -> io::Result<Option<T>> {
        self.with_rollup_and_extent(kind, |rollup, _| read(rollup))
    }

    /// Also passes the extent of the records that the rollup counts. In the active segment, a separate call to
    /// [`Self::extent`] could see another commit.
    pub fn with_rollup_and_extent<T>(
        &self,
        kind: RollupKind,
        read: impl FnOnce(&Rollup, Extent) -> T,
    ) -> io::Result<Option<T>> {
        match &self.index {
            IndexSource::Memory(index) => {
                let index = read_lock(index);
                Ok(index.detail.as_ref().map(|detail| read(&detail.rollup, index.extent)))
            }
            IndexSource::File(summary) => {
                let rollup = self.report_if_damaged(summary.rollup(&self.handle, kind))?.flatten();
                Ok(rollup.map(|rollup| read(&rollup, self.extent())))
            }
        }
    }

    /// Reads a block as [`Unpacker::read`] does, or returns `None` if it is damaged.
    pub fn block<'a>(
        &self,
        unpacker: &'a mut Unpacker,
        offset: u32,
        wanted: impl Fn(&Extent) -> bool,
    ) -> io::Result<Option<Block<'a>>> {
        self.report_if_damaged(unpacker.read(&self.handle, offset, wanted))
    }

    /// Turns damage into `None`, and reports it.
    fn report_if_damaged<T>(&self, result: io::Result<T>) -> io::Result<Option<T>> {
        let value = if_intact(result)?;
        if value.is_none() {
            self.segment.report_damage();
        }
        Ok(value)
    }
}
