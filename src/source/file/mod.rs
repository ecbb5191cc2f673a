//! Tails files through rotation and restarts, and stores each envelope in them exactly once.
//!
//! Each batch of records is committed together with the checkpoints of the files that it came from, so
//! a crash keeps both or neither. The rest of this module is about finding the same bytes again.
//!
//! # Terms
//!
//! | Term | Meaning |
//! | --- | --- |
//! | Log | A name that a program writes to, such as `app.log`. That is its *live name*, and the file that has the name is its *live file* |
//! | Rotation | Giving a log an empty live file. The live file is renamed and a new one is created, or it is copied and then truncated (*copytruncate*). Only the second can lose data: what is written between the copy and the truncation |
//! | Generation | What was written to a log between two rotations. It stays the same generation when its file is renamed, copied or compressed |
//! | Archive | A file that is compressed with gzip, zstd, xz or bzip2 |
//! | Early copy | A copy that was made before the last bytes that errd read from the original |
//! | Preexisting | Rotated before errd first saw the log, and matched by no pattern. Such a file is not read |
//! | Olddir | Another directory that rotated files are moved to, named after logrotate's directive |
//! | Hole | A run of NULs in place of text that may still arrive, as on NFS |
//! | Fingerprint | Hashes of a generation's bytes, by which it is recognised in any file |
//! | Checkpoint | What is stored about a log or a generation, so that a restart continues at the same byte |
//! | Poll | Checking the metadata of known files and directories. It is cheap |
//! | Rescan | Listing the directories, and matching the files in them with the known generations |
//! | Turn | One log's or pipe's share of reading, before the next one reads |
//!
//! # Where to look
//!
//! | Module | Job |
//! | --- | --- |
//! | `tail_loop` | The thread: polls, reads, commits and sleeps, at the times that `watch` gives |
//! | `tailer` | All logs as one state machine, which never sleeps |
//! | `discover`, `reconcile` | The two halves of a rescan: listing the files, and matching them |
//! | `state` | Logs, generations and checkpoints, with the tables of their states |
//! | `content`, `compression` | A file's bytes by offset, and the decoders |
//! | `pipe` | Input that cannot be read twice, and so has no checkpoint |
//! | `status` | What the user is told |

mod batch_builder;
mod compression;
mod content;
mod context;
mod discover;
mod fd_budget;
mod hold_timer;
mod limits;
mod nul_run;
mod origin;
mod pipe;
mod reconcile;
mod state;
mod status;
mod tail_loop;
mod tailer;
#[cfg(test)]
mod tests;
mod watch;

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use compression::{DecodeError, decompressed};
pub use discover::pattern::PathPattern;
pub use origin::origin_of;
use state::{checkpoint, fingerprint};
pub(super) use tail_loop::TailLoop;

use super::{SourceContext, SourceOptions};
use crate::model::time::Period;

/// The `[follow]` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// How often files are polled when notifications are off, unavailable or seen to miss changes.
    pub poll_interval: Period,
    /// Whether to ask the system for notifications of changes.
    pub notifications: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self { poll_interval: Period(Duration::from_millis(200)), notifications: true }
    }
}

/// The paths of one configured source, and how their bytes are read.
#[derive(Clone, Debug)]
pub struct FileSource {
    pub patterns: Vec<PathPattern>,
    pub options: SourceOptions,
}

/// How long a source keeps reading.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Until {
    /// Until the end of the input that exists, as with `--once`.
    End,
    /// Until errd is asked to stop.
    Stopped,
}

/// Tails the sources. It blocks, so the daemon gives it a thread. An error means that something was not stored.
pub fn follow(
    sources: &[FileSource],
    settings: &Settings,
    until: Until,
    context: &SourceContext,
) -> anyhow::Result<()> {
    TailLoop::for_files(sources, settings, until, context)?.run()
}
