//! Standard input as a source. It is read like any other pipe, on a thread of its own.

use super::file::{TailLoop, Until};
use super::{SourceContext, SourceOptions};

/// Reads until the input ends or `context.stop` is cancelled. It blocks, so the daemon gives it a thread.
pub fn follow(options: &SourceOptions, until: Until, context: &SourceContext) -> anyhow::Result<()> {
    TailLoop::for_stdin(options, until, context)?.run()
}
