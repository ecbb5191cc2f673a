//! Follows files through rotation and restarts, with no loss and no repeat.
//!
//! A `log` is a live name. Each rotation ends one `generation` of it, which may go on to be renamed,
//! copied or compressed, and is known throughout by its `fingerprint`. A `census` lists the files, and a
//! `survey` matches them with the generations. The `tailer` gives the logs turns at reading, and yields
//! each `checkpoint` with the records that it covers. It never waits; the `follower` does that around it.

mod alarm;
mod census;
mod checkpoint;
mod content;
mod cursor;
mod desk;
mod fingerprint;
mod follower;
mod generation;
mod hints;
mod limits;
mod log;
mod names;
mod notices;
mod origin;
mod pattern;
mod pipe;
mod schedule;
mod status;
mod survey;
mod tailer;
#[cfg(test)]
mod tests;

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use content::unpacked;
pub(super) use follower::TailLoop;
pub use origin::origin_of;
pub use pattern::PathPattern;

use super::{SourceContext, SourceOptions};
use crate::model::time::Period;

/// The `[follow]` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// How often files are looked at when notifications are off, unavailable or seen to miss changes.
    pub poll_interval: Period,
    /// Whether to ask the system for notice of changes.
    pub notifications: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self { poll_interval: Period(Duration::from_millis(200)), notifications: true }
    }
}

#[derive(Clone, Debug)]
pub struct FileSource {
    pub patterns: Vec<PathPattern>,
    pub binding: SourceOptions,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Until {
    /// `--once`: the end of what exists.
    End,
    Stopped,
}

/// Blocks; the daemon gives it a thread. An error means that something was not stored.
pub fn follow(
    sources: &[FileSource],
    settings: &Settings,
    until: Until,
    context: &SourceContext,
) -> anyhow::Result<()> {
    TailLoop::of_files(sources, settings, until, context)?.run()
}
