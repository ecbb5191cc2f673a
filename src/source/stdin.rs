//! Standard input as a source. It is read as a pipe is, on a thread of its own.

use super::file::{TailLoop, Until};
use super::{SourceContext, SourceOptions};

/// Reads until the input ends or `intake.stop` fires. Blocks; the daemon gives it a thread.
pub fn follow(binding: &SourceOptions, until: Until, context: &SourceContext) -> anyhow::Result<()> {
    TailLoop::of_stdin(binding, until, context)?.run()
}
