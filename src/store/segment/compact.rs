//! The slow work on one closed segment: sealing it, checking its checksums, and repairing it.
//!
//! A repair is a seal of whatever blocks are still intact, and so is the upgrade of a segment that an older errd
//! sealed. So these are all one operation, [`compact`].

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::sealed::{self, SegmentSummary};
use super::{FrameScan, Index, Segment, SegmentBody};
use crate::model::InstanceId;
use crate::store::damage::Damage;
use crate::store::directory::{Directory, create_atomically};
use crate::store::error::{if_intact, if_present};
use crate::store::read_lock;

pub enum Compacted {
    /// The segment was already sealed and intact.
    Unchanged,
    /// This sealed segment was written to take its place.
    Replaced(Box<Segment>),
    /// The segment holds no readable record, and can be deleted.
    Empty,
}

/// Makes a closed segment sealed and intact. Any damage is logged and quarantined.
pub fn compact(segment: &Segment, directory: &Directory, instance: InstanceId) -> io::Result<Compacted> {
    // The usual case is a segment that was just closed, whose index is complete. If sealing it from that
    // index runs into damage, it is repaired below.
    if let SegmentBody::Unsealed { handle, index } = &segment.body {
        let index = read_lock(index);
        if index.detail.is_some()
            && let Some(compacted) = if_intact(seal(segment, handle, &index, directory, instance))?
        {
            return Ok(compacted);
        }
    }

    let Some(handle) = open_if_present(segment)? else {
        Damage::missing(&segment.file, instance, segment.extent().sequences()).log();
        return Ok(Compacted::Empty);
    };
    // A routine check verifies the checksums and decompresses nothing. An upgrade takes much longer, so it
    // waits for a second visit, and does not slow the check at start.
    let is_upgrade = segment.needs_upgrade() && segment.is_checked();
    if segment.is_sealed()
        && !segment.needs_repair()
        && !is_upgrade
        && scan_frames(segment, &handle)?.gaps.is_empty()
    {
        segment.checked.store(true, Ordering::Relaxed);
        return Ok(Compacted::Unchanged);
    }

    let (scan, damage) = scan_records(segment, &handle, instance)?;
    if let Some(damage) = damage {
        damage.quarantine(directory);
    }
    seal(segment, &handle, &scan.index, directory, instance)
}

/// Reads all of a segment and changes nothing. Returns the number of intact records and any damage, or `None`
/// if the file has been deleted.
pub fn inspect(segment: &Segment, instance: InstanceId) -> io::Result<Option<(u64, Option<Damage>)>> {
    let Some(handle) = open_if_present(segment)? else { return Ok(None) };
    let (scan, damage) = scan_records(segment, &handle, instance)?;
    Ok(Some((scan.index.extent.records, damage)))
}

fn open_if_present(segment: &Segment) -> io::Result<Option<Arc<File>>> {
    match &segment.body {
        SegmentBody::Unsealed { handle, .. } => Ok(Some(handle.clone())),
        SegmentBody::Sealed { .. } => Ok(if_present(File::open(&segment.file.path))?.map(Arc::new)),
    }
}

/// Verifies every checksum, and that the file is not truncated.
fn scan_frames(segment: &Segment, handle: &File) -> io::Result<FrameScan> {
    let bytes = if segment.is_sealed() { handle.metadata()?.len() } else { segment.bytes() };
    let mut scan = FrameScan::read(handle, bytes)?;
    // A file that was truncated exactly between two frames fails no checksum. It is noticed by what it lacks,
    // and recorded as an empty gap at its end.
    let lacks_records =
        segment.expected.is_some_and(|expected| expected.last_sequence > scan.index.extent.last_sequence);
    let lacks_summary = segment.file.is_sealed && if_intact(SegmentSummary::read(handle, bytes))?.is_none();
    if lacks_records || (lacks_summary && scan.gaps.is_empty()) {
        scan.gaps.push(bytes..bytes);
    }
    Ok(scan)
}

/// Does what `scan_frames` does, then decodes every block, and works out which records any damage cost.
fn scan_records(
    segment: &Segment,
    handle: &File,
    instance: InstanceId,
) -> io::Result<(FrameScan, Option<Damage>)> {
    let mut scan = scan_frames(segment, handle)?;
    scan.add_detail(handle)?;
    let recorded = if segment.is_sealed() { Some(segment.extent()) } else { segment.expected };
    let expected = match recorded {
        Some(extent) if !extent.is_empty() => extent.sequences(),
        _ => scan.expected_sequences(),
    };
    let damage = Damage::in_segment(&segment.file, instance, &scan, &expected);
    Ok((scan, damage))
}

fn seal(
    segment: &Segment,
    source: &File,
    index: &Index,
    directory: &Directory,
    instance: InstanceId,
) -> io::Result<Compacted> {
    if index.extent.is_empty() {
        return Ok(Compacted::Empty);
    }
    let file = directory.segment(segment.file.number, true);
    let handle = create_atomically(&file.path, |target| sealed::write(target, source, index, instance))?;
    let sealed = Segment::load(file, handle)?;
    sealed.checked.store(true, Ordering::Relaxed);
    Ok(Compacted::Replaced(Box::new(sealed)))
}
