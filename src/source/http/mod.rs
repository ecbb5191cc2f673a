//! What the network's sources share: a memory budget, bounded decompression, and a body's way through
//! the pipeline.

mod budget;
mod coding;
pub mod limits;

pub use budget::{Budget, Lease, Shortage};
pub use coding::{Coding, InflateError};

use crate::model::{Finding, Record};
use crate::pipeline::{Output, Pipeline};

/// Prepares a body's buffer to grow, such that a large one goes back to the system when it is dropped.
pub fn make_room(buffer: &mut Vec<u8>) {
    if buffer.len() >= limits::LARGE_BODY_BYTES {
        // With no address space to spare, it grows as any vector does.
        let _ = buffer.try_reserve_exact(limits::MAPPED_BYTES.saturating_sub(buffer.len()));
    }
}

/// Feeds a pipeline, and charges the records that come out to `lease` as they appear.
pub fn feed(
    pipeline: &mut Pipeline,
    bytes: &[u8],
    output: &mut Output,
    lease: &mut Lease,
) -> Result<(), Shortage> {
    for step in bytes.chunks(limits::STEP_BYTES) {
        let before = output.records.len();
        pipeline.feed(step, output);
        lease.grow(memory_of(&output.records[before..]))?;
    }
    Ok(())
}

/// Closes a pipeline, and charges the records that this brings out.
pub fn close(pipeline: &mut Pipeline, output: &mut Output, lease: &mut Lease) -> Result<(), Shortage> {
    let before = output.records.len();
    pipeline.close(output);
    lease.grow(memory_of(&output.records[before..]))
}

/// About how much memory these records hold.
pub fn memory_of(records: &[Record]) -> usize {
    let of_record = |record: &Record| {
        let findings: usize = record.findings.iter().map(Finding::weight).sum();
        size_of::<Record>() + record.envelope.as_str().len() + findings
    };
    records.iter().map(of_record).sum()
}
