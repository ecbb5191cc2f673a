//! One file of records.
//!
//! Commits are appended to the `active` segment. Once it is closed, `compact` rewrites it in the `sealed`
//! form, which carries its own index. An unsealed segment has an `index` in memory instead, which is built as
//! commits are appended or by a `frame_scan` of the file. A `reader` hides the difference from queries.

mod active;
mod compact;
mod frame_scan;
mod index;
mod kept_file;
mod reader;
mod sealed;

use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, RwLock};

pub use active::{ActiveSegment, Commit};
pub use compact::{Compacted, compact, inspect};
pub use frame_scan::{FoundCommit, FrameScan};
pub use index::Index;
pub use reader::SegmentReader;

use super::directory::SegmentFile;
use super::error::{Error, if_intact};
use super::extent::Extent;
use super::frame::SegmentHeader;
use super::{FORMAT, read_lock};
use kept_file::KeptFile;
use sealed::SegmentSummary;

/// What the writer and its readers share about one segment.
#[derive(Debug)]
pub struct Segment {
    pub file: SegmentFile,
    body: SegmentBody,
    /// What the catalog says an unsealed segment holds. It reveals records that are missing from the file's
    /// end.
    expected: Option<Extent>,
    /// The segment was written, or had all its checksums verified, since errd started.
    checked: AtomicBool,
    /// A reader found damage in it.
    needs_repair: AtomicBool,
    /// Only a sealed segment uses this.
    kept_file: KeptFile,
}

#[derive(Debug)]
enum SegmentBody {
    /// The file is opened when a query needs it, and this holds little memory.
    Sealed { summary: SegmentSummary, bytes: u64 },
    /// The active segment, one that is waiting to be sealed, or a sealed one whose summary is damaged.
    Unsealed { handle: Arc<File>, index: Arc<RwLock<Index>> },
}

/// Opens a segment's file and reads its header, which is `None` if it is damaged. Refuses a newer format.
pub fn open_file(file: &SegmentFile) -> Result<(File, Option<SegmentHeader>), Error> {
    let handle = File::open(&file.path).map_err(Error::io("read", &file.path))?;
    let header = SegmentHeader::read(&handle).map_err(Error::io("read", &file.path))?;
    if let Some(header) = header
        && header.format > FORMAT
    {
        return Err(Error::NewerFormat { path: file.path.clone(), found: header.format });
    }
    Ok((handle, header))
}

impl Segment {
    fn new(file: SegmentFile, body: SegmentBody) -> Self {
        Self {
            file,
            body,
            expected: None,
            checked: false.into(),
            needs_repair: false.into(),
            kept_file: KeptFile::default(),
        }
    }

    pub fn unsealed(file: SegmentFile, handle: Arc<File>, index: Arc<RwLock<Index>>) -> Self {
        Self::new(file, SegmentBody::Unsealed { handle, index })
    }

    /// Loads a closed segment: from its summary if it has an intact one, and otherwise by scanning its
    /// frames.
    pub fn load(file: SegmentFile, handle: File) -> io::Result<Self> {
        let bytes = handle.metadata()?.len();
        if file.is_sealed
            && let Some(summary) = if_intact(SegmentSummary::read(&handle, bytes))?
        {
            return Ok(Self::new(file, SegmentBody::Sealed { summary, bytes }));
        }
        let index = FrameScan::read(&handle, bytes)?.index;
        Ok(Self::unsealed(file, Arc::new(handle), Arc::new(RwLock::new(index))))
    }

    /// Records what the catalog says the segment holds. A sealed segment relies on its own summary instead.
    pub fn set_expected(&mut self, extent: Extent) {
        if !self.is_sealed() {
            self.expected = Some(extent);
        }
    }

    /// Whether it is sealed and its summary is intact.
    pub fn is_sealed(&self) -> bool {
        matches!(self.body, SegmentBody::Sealed { .. })
    }

    pub fn extent(&self) -> Extent {
        match &self.body {
            SegmentBody::Sealed { summary, .. } => summary.extent,
            SegmentBody::Unsealed { index, .. } => read_lock(index).extent,
        }
    }

    /// The size of the file. For the active segment, that is up to the end of its last commit.
    pub fn bytes(&self) -> u64 {
        match &self.body {
            SegmentBody::Sealed { bytes, .. } => *bytes,
            SegmentBody::Unsealed { index, .. } => read_lock(index).bytes,
        }
    }

    /// Whether an older errd sealed it. Queries on the details then read its blocks, until it is sealed again.
    pub fn needs_upgrade(&self) -> bool {
        matches!(&self.body, SegmentBody::Sealed { summary, .. } if !summary.has_detailed_rollup())
    }

    /// Closes the file if a query left it open. The next query opens it again by its name.
    pub fn close_kept_file(&self) {
        self.kept_file.close();
    }

    pub fn is_checked(&self) -> bool {
        self.checked.load(Ordering::Relaxed)
    }

    pub fn needs_repair(&self) -> bool {
        self.needs_repair.load(Ordering::Relaxed)
    }
}
