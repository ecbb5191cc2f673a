//! What the network sources share: a memory budget, decompression with a size limit, a stream that can be
//! watched, and functions that run a body through a pipeline while charging the budget.

mod budget;
mod coding;
pub mod limits;
mod memory;
mod stream;

pub use budget::{Budget, BudgetError, Lease};
pub use coding::{Coding, DecompressError};
pub use memory::{charge_records, reserve};
pub use stream::SharedStream;

use crate::pipeline::{Output, Pipeline};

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
        charge_records(&mut output.records[before..], lease)?;
    }
    Ok(())
}

/// Closes a pipeline, and charges any last records to `lease`.
pub fn close(pipeline: &mut Pipeline, output: &mut Output, lease: &mut Lease) -> Result<(), BudgetError> {
    let before = output.records.len();
    pipeline.close(output);
    charge_records(&mut output.records[before..], lease)
}
