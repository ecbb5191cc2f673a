//! Follows files through rotation and restarts, with no loss and no repeat.

use std::io::Read;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::{Binding, Intake};
use crate::model::Origin;
use crate::model::time::Period;

/// The `[follow]` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub poll_interval: Period,
    pub notifications: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self { poll_interval: Period(std::time::Duration::from_secs(1)), notifications: true }
    }
}

/// A path, a directory or a glob.
#[derive(Clone, Debug)]
pub struct Pattern {}

impl Pattern {
    /// The error says what is wrong with the glob.
    pub fn new(_text: &str) -> Result<Self, String> {
        todo!()
    }

    /// The files that match now, in order.
    pub fn expand(&self) -> Vec<PathBuf> {
        todo!()
    }
}

#[derive(Clone, Debug)]
pub struct Source {
    pub patterns: Vec<Pattern>,
    pub binding: Binding,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Until {
    /// `--once`: the end of what exists.
    End,
    Stopped,
}

/// Blocks; the daemon gives it a thread. An error means that something readable was not stored.
pub fn follow(
    _sources: &[Source],
    _settings: &Settings,
    _until: Until,
    _intake: &Intake,
) -> anyhow::Result<()> {
    todo!()
}

/// A stream's bytes, unpacked if they are gzip.
pub fn unpacked<'a>(_input: impl Read + 'a) -> std::io::Result<Box<dyn Read + 'a>> {
    todo!()
}

/// What a path says about its records: pod names, and the container as the default service.
pub fn origin_of(_path: &Path, _service: Option<&str>) -> Origin {
    todo!()
}
