//! Lists and opens the segments that are on disk, without consulting the catalog.

use super::RecoveredTail;
use crate::model::InstanceId;
use crate::store::Error;
use crate::store::directory::Directory;
use crate::store::segment::{self, FrameScan, Segment};

pub struct SegmentListing {
    /// The instance in the newest intact segment header, or failing that, `named_instance`.
    pub instance: Option<InstanceId>,
    /// The instance that `store.json` names.
    pub named_instance: Option<InstanceId>,
    /// Oldest first.
    pub closed: Vec<Segment>,
    /// The newest segment, unless it is sealed.
    pub tail: Option<RecoveredTail>,
}

impl SegmentListing {
    /// Returns `None` if the directory holds no store. Refuses a newer format.
    pub fn read(directory: &Directory) -> Result<Option<Self>, Error> {
        let named_instance = directory.read_identity()?;
        let files = directory.segments()?;
        if files.is_empty() && !directory.identity().exists() {
            return Ok(None);
        }
        let newest = files.last().map(|file| file.number);
        let mut listing = Self { instance: named_instance, named_instance, closed: Vec::new(), tail: None };
        for file in files {
            let (handle, header) = segment::open_file(&file)?;
            if let Some(header) = header {
                listing.instance = Some(header.instance);
            }
            let path = file.path.clone();
            if Some(file.number) == newest && !file.is_sealed {
                let bytes = handle.metadata().map_err(Error::io("read", &path))?.len();
                let scan = FrameScan::read(&handle, bytes).map_err(Error::io("read", &path))?;
                listing.tail = Some(RecoveredTail { file, handle, scan });
            } else {
                listing.closed.push(Segment::load(file, handle).map_err(Error::io("read", &path))?);
            }
        }
        Ok(Some(listing))
    }

    /// Like [`Self::read`], but a directory with no store is an error.
    pub fn read_existing(directory: &Directory) -> Result<Self, Error> {
        Self::read(directory)?.ok_or_else(|| Error::NoStore(directory.path().to_owned()))
    }

    pub(super) fn has_segments(&self) -> bool {
        self.tail.is_some() || !self.closed.is_empty()
    }

    /// Whether any segment still shows a sequence number that the store had reached.
    pub(super) fn has_sequence_evidence(&self) -> bool {
        let in_closed = self.closed.iter().any(|segment| !segment.extent().is_empty());
        let in_tail = self
            .tail
            .as_ref()
            .is_some_and(|tail| tail.scan.header.is_some() || tail.scan.last_commit.is_some());
        in_closed || in_tail
    }
}
