//! Collects the records and faults of several turns into one batch for the writer.

use std::path::Path;

use super::limits;
use crate::model::Faults;
use crate::pipeline::Output;
use crate::writer::Batch;

#[derive(Debug, Default)]
pub struct BatchBuilder {
    /// Pipelines add their records and faults here.
    pub output: Output,
    /// How much input has been read for this batch, including text that gave no records.
    pub bytes_read: usize,
    envelope_bytes: usize,
    /// How many turns added records or faults. Each may need a checkpoint in this batch.
    turns_with_output: usize,
    /// The last source that had a fault. The writer's warning names it.
    fault_source: String,
}

/// How much the batch held before a turn.
#[derive(Clone, Copy, Debug)]
pub struct BatchMark {
    records: usize,
    faults: Faults,
}

impl BatchBuilder {
    pub fn mark(&self) -> BatchMark {
        BatchMark { records: self.output.records.len(), faults: self.output.faults }
    }

    /// Accounts for what `source` has added since `mark`. Returns how many records that is, or `None` if
    /// it added neither records nor faults.
    pub fn attribute(&mut self, mark: BatchMark, source: &Path) -> Option<u64> {
        let records = &self.output.records[mark.records..];
        let has_new_faults = self.output.faults != mark.faults;
        if records.is_empty() && !has_new_faults {
            return None;
        }
        if has_new_faults {
            self.fault_source = source.display().to_string();
        }
        self.envelope_bytes += records.iter().map(|record| record.envelope.as_str().len()).sum::<usize>();
        self.turns_with_output += 1;
        Some(records.len() as u64)
    }

    pub fn is_full(&self) -> bool {
        self.output.records.len() >= limits::BATCH_RECORDS
            || self.envelope_bytes >= limits::BATCH_BYTES
            || self.bytes_read >= limits::BATCH_READ_BYTES
            || self.turns_with_output >= limits::BATCH_CHECKPOINTS
    }

    pub fn has_output(&self) -> bool {
        self.turns_with_output > 0
    }

    /// Returns the batch, still without its checkpoints, and starts an empty one.
    pub fn take(&mut self) -> Batch {
        let Self { fault_source, output, .. } = std::mem::take(self);
        Batch { source: fault_source, output, ..Batch::default() }
    }
}
