//! Standard input as a source.

use super::{Binding, Intake};

/// Reads until the input ends or `intake.stop` fires. Blocks; the daemon gives it a thread.
pub fn follow(_binding: &Binding, _intake: &Intake) -> anyhow::Result<()> {
    todo!()
}
