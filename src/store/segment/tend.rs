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
use crate::store::error::{if_present, if_sound};
use crate::store::reading;

pub enum Tended {
    Unchanged,
    Replaced(Box<Segment>),
    /// It holds no record, and can be removed.
    Empty,
}

/// Leaves a segment that is no longer written to sealed and sound.
pub fn tend(segment: &Segment, directory: &Directory, instance: InstanceId) -> io::Result<Tended> {
    if let SegmentBody::Loose { handle, index } = &segment.body
        && reading(index).detail.is_some()
        && let Some(tended) = if_sound(seal(segment, handle, &reading(index), directory, instance))?
    {
        return Ok(tended);
    }
    let Some(handle) = handle_of(segment)? else {
        Damage::missing(&segment.file, instance, segment.extent().sequences()).log();
        return Ok(Tended::Empty);
    };
    if segment.is_sealed() && !segment.is_suspect() && walk(segment, &handle)?.gaps.is_empty() {
        segment.checked.store(true, Ordering::Relaxed);
        return Ok(Tended::Unchanged);
    }
    let (walk, damage) = examine(segment, &handle, instance)?;
    if let Some(damage) = damage {
        damage.set_aside(directory);
    }
    seal(segment, &handle, &walk.index, directory, instance)
}

/// Reads all of a segment, and changes nothing. Returns how many records are sound, or `None` if it is gone.
pub fn inspect(segment: &Segment, instance: InstanceId) -> io::Result<Option<(u64, Option<Damage>)>> {
    let examined = handle_of(segment)?.map(|handle| examine(segment, &handle, instance)).transpose()?;
    Ok(examined.map(|(walk, damage)| (walk.index.extent.records, damage)))
}

fn handle_of(segment: &Segment) -> io::Result<Option<Arc<File>>> {
    match &segment.body {
        SegmentBody::Loose { handle, .. } => Ok(Some(handle.clone())),
        SegmentBody::Sealed { .. } => Ok(if_present(File::open(&segment.file.path))?.map(Arc::new)),
    }
}

fn walk(segment: &Segment, handle: &File) -> io::Result<FrameScan> {
    let bytes = if segment.is_sealed() { handle.metadata()?.len() } else { segment.bytes() };
    let mut walk = FrameScan::through(handle, bytes)?;
    // A file that was cut between two frames has no bad byte.
    let lacks_records = segment.promised.is_some_and(|promised| promised.last > walk.index.extent.last);
    let lacks_summary = segment.file.is_sealed && if_sound(SegmentSummary::read(handle, bytes))?.is_none();
    if lacks_records || (lacks_summary && walk.gaps.is_empty()) {
        walk.gaps.push(bytes..bytes);
    }
    Ok(walk)
}

fn examine(
    segment: &Segment,
    handle: &File,
    instance: InstanceId,
) -> io::Result<(FrameScan, Option<Damage>)> {
    let mut walk = walk(segment, handle)?;
    walk.add_detail(handle)?;
    let known = if segment.is_sealed() { Some(segment.extent()) } else { segment.promised };
    let expected = known.filter(|known| !known.is_empty());
    let expected = expected.map_or_else(|| walk.sequences(), |known| known.sequences());
    let damage = Damage::in_segment(&segment.file, instance, &walk, &expected);
    Ok((walk, damage))
}

fn seal(
    segment: &Segment,
    source: &File,
    index: &Index,
    directory: &Directory,
    instance: InstanceId,
) -> io::Result<Tended> {
    if index.extent.is_empty() {
        return Ok(Tended::Empty);
    }
    let file = directory.segment(segment.file.number, true);
    let handle = create_whole(&file.path, |target| sealed::write(target, source, index, instance))?;
    let sealed = Segment::load(file, handle)?;
    sealed.checked.store(true, Ordering::Relaxed);
    Ok(Tended::Replaced(Box::new(sealed)))
}
