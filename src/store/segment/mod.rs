//! One file of records: the open `log` that commits are appended to, or a `sealed` one with its own index.

mod index;
mod log;
mod opened;
mod sealed;
mod tend;
mod walk;

use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, RwLock};

pub use index::Index;
pub use log::{Commit, Log};
pub use opened::Opened;
pub use tend::{Tended, inspect, tend};
pub use walk::Walk;

use super::directory::SegmentFile;
use super::error::{Error, if_sound};
use super::extent::Extent;
use super::frame::Header;
use super::{FORMAT, reading};
use sealed::Summary;

#[derive(Debug)]
pub struct Segment {
    pub file: SegmentFile,
    body: Body,
    /// What the catalog says that it holds, if that is more than was found.
    promised: Option<Extent>,
    /// All its checksums were seen to hold since errd started.
    checked: AtomicBool,
    /// A reader met damage in it.
    suspect: AtomicBool,
}

#[derive(Debug)]
enum Body {
    /// Holds no descriptor, and little memory.
    Sealed { summary: Summary, bytes: u64 },
    /// Open, waiting to be sealed, or sealed with a damaged summary.
    Loose { handle: Arc<File>, index: Arc<RwLock<Index>> },
}

/// Opens a segment's file, unless its format is a newer one.
pub fn open_file(file: &SegmentFile) -> Result<(File, Option<Header>), Error> {
    let opened = File::open(&file.path).and_then(|handle| Ok((Header::read(&handle)?, handle)));
    match opened.map_err(Error::io("read", &file.path))? {
        (Some(Header { format: found, .. }), _) if found > FORMAT => {
            Err(Error::NewerFormat { path: file.path.clone(), found })
        }
        (header, handle) => Ok((handle, header)),
    }
}

impl Segment {
    fn new(file: SegmentFile, body: Body) -> Self {
        Self { file, body, promised: None, checked: false.into(), suspect: false.into() }
    }

    pub fn loose(file: SegmentFile, handle: Arc<File>, index: Arc<RwLock<Index>>) -> Self {
        Self::new(file, Body::Loose { handle, index })
    }

    /// Takes up a segment that is no longer written to.
    pub fn load(file: SegmentFile, handle: File) -> io::Result<Self> {
        let bytes = handle.metadata()?.len();
        if file.is_sealed
            && let Some(summary) = if_sound(Summary::read(&handle, bytes))?
        {
            return Ok(Self::new(file, Body::Sealed { summary, bytes }));
        }
        let index = Walk::through(&handle, bytes)?.index;
        Ok(Self::loose(file, Arc::new(handle), Arc::new(RwLock::new(index))))
    }

    pub fn promise(&mut self, extent: Extent) {
        self.promised = (!self.is_sealed()).then_some(extent);
    }

    pub fn is_sealed(&self) -> bool {
        matches!(self.body, Body::Sealed { .. })
    }

    pub fn extent(&self) -> Extent {
        match &self.body {
            Body::Sealed { summary, .. } => summary.extent,
            Body::Loose { index, .. } => reading(index).extent,
        }
    }

    pub fn bytes(&self) -> u64 {
        match &self.body {
            Body::Sealed { bytes, .. } => *bytes,
            Body::Loose { index, .. } => reading(index).bytes,
        }
    }

    pub fn is_checked(&self) -> bool {
        self.checked.load(Ordering::Relaxed)
    }

    pub fn is_suspect(&self) -> bool {
        self.suspect.load(Ordering::Relaxed)
    }
}
