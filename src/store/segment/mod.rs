//! One file of records: the open `log` that commits are appended to, or a `sealed` one with its own index.

mod active;
mod compact;
mod frame_scan;
mod index;
mod reader;
mod sealed;

use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, RwLock};

pub use active::{ActiveSegment, Commit};
pub use compact::{Compacted, compact, inspect};
pub use frame_scan::FrameScan;
pub use index::Index;
pub use reader::SegmentReader;

use super::directory::SegmentFile;
use super::error::{Error, if_intact};
use super::extent::Extent;
use super::frame::SegmentHeader;
use super::{FORMAT, read_lock};
use sealed::SegmentSummary;

#[derive(Debug)]
pub struct Segment {
    pub file: SegmentFile,
    body: SegmentBody,
    /// What the catalog says that it holds, if that is more than was found.
    promised: Option<Extent>,
    /// All its checksums were seen to hold since errd started.
    checked: AtomicBool,
    /// A reader met damage in it.
    needs_repair: AtomicBool,
}

#[derive(Debug)]
enum SegmentBody {
    /// Holds no descriptor, and little memory.
    Sealed { summary: SegmentSummary, bytes: u64 },
    /// Open, waiting to be sealed, or sealed with a damaged summary.
    Unsealed { handle: Arc<File>, index: Arc<RwLock<Index>> },
}

/// Opens a segment's file, unless its format is a newer one.
pub fn open_file(file: &SegmentFile) -> Result<(File, Option<SegmentHeader>), Error> {
    let opened = File::open(&file.path).and_then(|handle| Ok((SegmentHeader::read(&handle)?, handle)));
    match opened.map_err(Error::io("read", &file.path))? {
        (Some(SegmentHeader { format: found, .. }), _) if found > FORMAT => {
            Err(Error::NewerFormat { path: file.path.clone(), found })
        }
        (header, handle) => Ok((handle, header)),
    }
}

impl Segment {
    fn new(file: SegmentFile, body: SegmentBody) -> Self {
        Self { file, body, promised: None, checked: false.into(), needs_repair: false.into() }
    }

    pub fn unsealed(file: SegmentFile, handle: Arc<File>, index: Arc<RwLock<Index>>) -> Self {
        Self::new(file, SegmentBody::Unsealed { handle, index })
    }

    /// Takes up a segment that is no longer written to.
    pub fn load(file: SegmentFile, handle: File) -> io::Result<Self> {
        let bytes = handle.metadata()?.len();
        if file.is_sealed
            && let Some(summary) = if_intact(SegmentSummary::read(&handle, bytes))?
        {
            return Ok(Self::new(file, SegmentBody::Sealed { summary, bytes }));
        }
        let index = FrameScan::through(&handle, bytes)?.index;
        Ok(Self::unsealed(file, Arc::new(handle), Arc::new(RwLock::new(index))))
    }

    pub fn promise(&mut self, extent: Extent) {
        self.promised = (!self.is_sealed()).then_some(extent);
    }

    pub fn is_sealed(&self) -> bool {
        matches!(self.body, SegmentBody::Sealed { .. })
    }

    pub fn extent(&self) -> Extent {
        match &self.body {
            SegmentBody::Sealed { summary, .. } => summary.extent,
            SegmentBody::Unsealed { index, .. } => read_lock(index).extent,
        }
    }

    pub fn bytes(&self) -> u64 {
        match &self.body {
            SegmentBody::Sealed { bytes, .. } => *bytes,
            SegmentBody::Unsealed { index, .. } => read_lock(index).bytes,
        }
    }

    pub fn is_checked(&self) -> bool {
        self.checked.load(Ordering::Relaxed)
    }

    pub fn needs_repair(&self) -> bool {
        self.needs_repair.load(Ordering::Relaxed)
    }
}
