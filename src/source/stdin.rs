//! Standard input as a source. It is read as a pipe is, on a thread of its own.

use super::file::{Follower, Until};
use super::{Binding, Intake};

/// Reads until the input ends or `intake.stop` fires. Blocks; the daemon gives it a thread.
pub fn follow(binding: &Binding, until: Until, intake: &Intake) -> anyhow::Result<()> {
    Follower::of_stdin(binding, until, intake)?.run()
}
