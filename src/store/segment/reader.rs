//! A segment as a reader sees it. Damage costs the records that it touches, and otherwise only time.

use std::fs::File;
use std::io;
use std::sync::atomic::Ordering;
use std::sync::{Arc, RwLock};

use super::sealed::SegmentSummary;
use super::{FrameScan, Index, Segment, SegmentBody};
use crate::store::block::{Block, Unpacker};
use crate::store::error::{if_intact, if_present};
use crate::store::extent::Extent;
use crate::store::read_lock;
use crate::store::rollup::Rollup;

pub struct SegmentReader<'a> {
    segment: &'a Segment,
    handle: Arc<File>,
    guide: Guide<'a>,
}

/// What says where things are in the file.
enum Guide<'a> {
    Summary(&'a SegmentSummary),
    Index(Arc<RwLock<Index>>),
}

impl Segment {
    /// `None` if the file has gone since the segment was listed.
    pub fn open(&self) -> io::Result<Option<SegmentReader<'_>>> {
        let (summary, bytes) = match &self.body {
            SegmentBody::Sealed { summary, bytes } => (summary, *bytes),
            SegmentBody::Unsealed { handle, index } => {
                return Ok(Some(SegmentReader {
                    segment: self,
                    handle: handle.clone(),
                    guide: Guide::Index(index.clone()),
                }));
            }
        };
        let Some(handle) = if_present(File::open(&self.file.path))? else {
            self.needs_repair.store(true, Ordering::Relaxed);
            return Ok(None);
        };
        // A repair may have replaced the file, and the summary is then of no use.
        let guide = if handle.metadata()?.len() == bytes {
            Guide::Summary(summary)
        } else {
            self.needs_repair.store(true, Ordering::Relaxed);
            Guide::Index(walked(&handle)?)
        };
        Ok(Some(SegmentReader { segment: self, handle: Arc::new(handle), guide }))
    }

    /// Warns once, and has the writer repair the segment.
    pub fn report_damage(&self) {
        if !self.needs_repair.swap(true, Ordering::Relaxed) {
            let path = self.file.path.display();
            tracing::warn!("{path} is damaged, so answers may lack records; `errd store verify` says which");
        }
    }
}

fn walked(file: &File) -> io::Result<Arc<RwLock<Index>>> {
    Ok(Arc::new(RwLock::new(FrameScan::through(file, file.metadata()?.len())?.index)))
}

impl SegmentReader<'_> {
    pub fn extent(&self) -> Extent {
        self.segment.extent()
    }

    /// The list of blocks. The open segment's grows, so hold its lock only for a moment.
    pub fn index(&self) -> io::Result<Arc<RwLock<Index>>> {
        match &self.guide {
            Guide::Index(index) => Ok(index.clone()),
            Guide::Summary(summary) => match self.sound(summary.blocks(&self.handle))? {
                Some(blocks) => Ok(Arc::new(RwLock::new(Index::of(blocks, self.segment.bytes())))),
                None => walked(&self.handle),
            },
        }
    }

    /// The offsets of the blocks that may hold an id with this hash; `None` if there is no index to ask.
    pub fn find(&self, hash: u32) -> io::Result<Option<Vec<u32>>> {
        match &self.guide {
            Guide::Index(index) => Ok(read_lock(index).find(hash)),
            Guide::Summary(summary) => self.sound(summary.find(&self.handle, hash)),
        }
    }

    /// `None` if there is no rollup to ask.
    pub fn with_rollup<T>(&self, ask: impl FnOnce(&Rollup) -> T) -> io::Result<Option<T>> {
        match &self.guide {
            Guide::Index(index) => Ok(read_lock(index).detail.as_ref().map(|detail| ask(&detail.rollup))),
            Guide::Summary(summary) => Ok(self.sound(summary.rollup(&self.handle))?.as_ref().map(ask)),
        }
    }

    /// `None` if the block is damaged. See [`Unpacker::read`].
    pub fn block<'a>(
        &self,
        unpacker: &'a mut Unpacker,
        offset: u32,
        wanted: impl Fn(&Extent) -> bool,
    ) -> io::Result<Option<Block<'a>>> {
        self.sound(unpacker.read(&self.handle, offset, wanted))
    }

    fn sound<T>(&self, result: io::Result<T>) -> io::Result<Option<T>> {
        let value = if_intact(result)?;
        if value.is_none() {
            self.segment.report_damage();
        }
        Ok(value)
    }
}
