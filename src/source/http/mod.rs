//! What the network sources share: a memory budget, decompression with a size limit, and functions that run a
//! body through a pipeline while charging the budget.

mod budget;
mod coding;
pub mod limits;

pub use budget::{Budget, BudgetError, Lease};
pub use coding::{Coding, DecompressError};

use crate::model::{Finding, Record};
use crate::pipeline::{Output, Pipeline};

/// Call this before appending to a body's buffer. Once the buffer is large, it reserves enough address space
/// that the allocator maps it separately, and so returns it to the system when it is dropped.
pub fn reserve_if_large(buffer: &mut Vec<u8>) {
    if buffer.len() >= limits::LARGE_BODY_BYTES {
        // If the reservation fails, the buffer just grows in the usual way.
        let _ = buffer.try_reserve_exact(limits::MAPPED_BYTES.saturating_sub(buffer.len()));
    }
}

/// Feeds a pipeline, and charges the records that come out to `lease` as they appear.
pub fn feed(
    pipeline: &mut Pipeline,
    bytes: &[u8],
    output: &mut Output,
    lease: &mut Lease,
) -> Result<(), BudgetError> {
    for step in bytes.chunks(limits::STEP_BYTES) {
        let before = output.records.len();
        pipeline.feed(step, output);
        lease.grow(memory_of(&output.records[before..]))?;
    }
    Ok(())
}

/// Closes a pipeline, and charges any last records to `lease`.
pub fn close(pipeline: &mut Pipeline, output: &mut Output, lease: &mut Lease) -> Result<(), BudgetError> {
    let before = output.records.len();
    pipeline.close(output);
    lease.grow(memory_of(&output.records[before..]))
}

/// An estimate of the bytes of memory that these records use.
pub fn memory_of(records: &[Record]) -> usize {
    let of_record = |record: &Record| {
        let findings: usize = record.findings.iter().map(Finding::estimated_bytes).sum();
        size_of::<Record>() + record.envelope.as_str().len() + findings
    };
    records.iter().map(of_record).sum()
}
