//! The slow work on one segment: sealing it, checking it and repairing it.

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::sealed::{self, SegmentSummary};
use super::{FrameScan, Index, Segment, SegmentBody};
use crate::model::InstanceId;
use crate::store::damage::Damage;
use crate::store::directory::{Directory, create_whole};
use crate::store::error::{if_intact, if_present};
use crate::store::read_lock;

pub enum Compacted {
    Unchanged,
    Replaced(Box<Segment>),
    /// It holds no record, and can be removed.
    Empty,
}

/// Leaves a segment that is no longer written to sealed and sound.
pub fn compact(segment: &Segment, directory: &Directory, instance: InstanceId) -> io::Result<Compacted> {
    if let SegmentBody::Unsealed { handle, index } = &segment.body
        && read_lock(index).detail.is_some()
        && let Some(compacted) = if_intact(seal(segment, handle, &read_lock(index), directory, instance))?
    {
        return Ok(compacted);
    }
    let Some(handle) = handle_of(segment)? else {
        Damage::missing(&segment.file, instance, segment.extent().sequences()).log();
        return Ok(Compacted::Empty);
    };
    if segment.is_sealed() && !segment.needs_repair() && scan(segment, &handle)?.gaps.is_empty() {
        segment.checked.store(true, Ordering::Relaxed);
        return Ok(Compacted::Unchanged);
    }
    let (scan, damage) = examine(segment, &handle, instance)?;
    if let Some(damage) = damage {
        damage.set_aside(directory);
    }
    seal(segment, &handle, &scan.index, directory, instance)
}

/// Reads all of a segment, and changes nothing. Returns how many records are sound, or `None` if it is gone.
pub fn inspect(segment: &Segment, instance: InstanceId) -> io::Result<Option<(u64, Option<Damage>)>> {
    let examined = handle_of(segment)?.map(|handle| examine(segment, &handle, instance)).transpose()?;
    Ok(examined.map(|(scan, damage)| (scan.index.extent.records, damage)))
}

fn handle_of(segment: &Segment) -> io::Result<Option<Arc<File>>> {
    match &segment.body {
        SegmentBody::Unsealed { handle, .. } => Ok(Some(handle.clone())),
        SegmentBody::Sealed { .. } => Ok(if_present(File::open(&segment.file.path))?.map(Arc::new)),
    }
}

fn scan(segment: &Segment, handle: &File) -> io::Result<FrameScan> {
    let bytes = if segment.is_sealed() { handle.metadata()?.len() } else { segment.bytes() };
    let mut scan = FrameScan::through(handle, bytes)?;
    // A file that was cut between two frames has no bad byte.
    let lacks_records =
        segment.promised.is_some_and(|promised| promised.last_sequence > scan.index.extent.last_sequence);
    let lacks_summary = segment.file.is_sealed && if_intact(SegmentSummary::read(handle, bytes))?.is_none();
    if lacks_records || (lacks_summary && scan.gaps.is_empty()) {
        scan.gaps.push(bytes..bytes);
    }
    Ok(scan)
}

fn examine(
    segment: &Segment,
    handle: &File,
    instance: InstanceId,
) -> io::Result<(FrameScan, Option<Damage>)> {
    let mut scan = scan(segment, handle)?;
    scan.add_detail(handle)?;
    let known = if segment.is_sealed() { Some(segment.extent()) } else { segment.promised };
    let expected = known.filter(|known| !known.is_empty());
    let expected = expected.map_or_else(|| scan.sequences(), |known| known.sequences());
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
    let handle = create_whole(&file.path, |target| sealed::write(target, source, index, instance))?;
    let sealed = Segment::load(file, handle)?;
    sealed.checked.store(true, Ordering::Relaxed);
    Ok(Compacted::Replaced(Box::new(sealed)))
}
