//! The segments as they are found on disk.

use super::RecoveredTail;
use crate::model::InstanceId;
use crate::store::Error;
use crate::store::directory::Directory;
use crate::store::segment::{self, FrameScan, Segment};

pub struct SegmentListing {
    pub instance: Option<InstanceId>,
    /// What `store.json` says.
    pub named_instance: Option<InstanceId>,
    /// Oldest first.
    pub closed: Vec<Segment>,
    pub tail: Option<RecoveredTail>,
}

impl SegmentListing {
    /// `None` where there is no store. Refuses a newer format.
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
            listing.instance = header.map(|header| header.instance).or(listing.instance);
            let path = file.path.clone();
            if Some(file.number) == newest && !file.is_sealed {
                let scan = handle.metadata().and_then(|found| FrameScan::through(&handle, found.len()));
                listing.tail =
                    Some(RecoveredTail { scan: scan.map_err(Error::io("read", &path))?, file, handle });
            } else {
                listing.closed.push(Segment::load(file, handle).map_err(Error::io("read", &path))?);
            }
        }
        Ok(Some(listing))
    }

    pub fn read_existing(directory: &Directory) -> Result<Self, Error> {
        Self::read(directory)?.ok_or_else(|| Error::NoStore(directory.path().to_owned()))
    }
}
