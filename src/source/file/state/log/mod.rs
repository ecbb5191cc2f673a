//! A live name and its generations, which are read oldest first as one stream.
//!
//! This file has the transitions that polls, timeouts and flushes cause. `rescan` has those that a rescan
//! causes, and `turn` has the reading. Methods name a generation by its index in
//! [`TailedLog::generations`]. The tables of states are in the [parent module](super).

mod rescan;
mod turn;

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};

pub use rescan::LiveFile;

use super::checkpoint::{CheckpointKey, LivePath, LogAdditions, ReadProgress, SavedLog};
use super::generation::{Generation, Presence};
use crate::health::{Health, SourceStatus};
use crate::model::{Change, FaultKind, Origin};
use crate::source::file::content::{FileStat, may_pass};
use crate::source::file::context::ReadContext;
use crate::source::file::discover::rotation_name::{self, NameMatch};
use crate::source::file::limits;
use crate::source::file::origin::origin_at;

#[derive(Debug)]
pub struct TailedLog {
    /// Unique among all logs and generations. It is part of the key of each of its checkpoints.
    id: u64,
    saved: SavedLog,
    /// `saved` has changes that are not in the store yet.
    is_dirty: bool,
    flush_policy: FlushPolicy,
    /// Sorted by rank, oldest first.
    generations: Vec<Generation>,
    /// The ids of removed generations whose checkpoints are still in the store.
    removed_ids: Vec<u64>,
    /// The index of the source whose options apply. `None` for a log that only an earlier run followed:
    /// it is not read, and its checkpoints are kept for a later run.
    source: Option<usize>,
    /// The file that had the live name at the last rescan.
    live_file: Option<FileStat>,
    /// One of its files is not where it was, so nothing is read until the next rescan.
    needs_rescan: bool,
    /// A file that the last rescan could not open, and why.
    open_error: Option<(PathBuf, io::Error)>,
    /// While it awaits its upgrade: the id of the generation that the earlier release read last, and the
    /// latest time at which that release is known to have run, in nanoseconds since 1970.
    last_read_before_upgrade: Option<(u64, i64)>,
    /// The status that was last published.
    status: Option<SourceStatus>,
}

/// How soon a log's changed checkpoints must be stored, from the least urgent to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FlushPolicy {
    /// At the next periodic flush. A crash before that only rereads text that gave no records.
    Lazy,
    /// With the next batch that has room for them.
    Soon,
    /// With the batch that is being built. Otherwise a crash could lose or repeat records.
    WithBatch,
}

// Construction and queries.
impl TailedLog {
    /// A log that has no name until [`Self::set_live_file`] gives it one.
    pub fn new(id: u64) -> Self {
        let additions = LogAdditions { is_upgraded: true };
        Self::restore(id, SavedLog { additions, ..SavedLog::default() }, Vec::new())
    }

    pub fn restore(id: u64, saved: SavedLog, mut generations: Vec<Generation>) -> Self {
        generations.sort_by_key(|generation| generation.saved().rank);
        let was_read_as_text =
            |generation: &&Generation| !generation.saved().is_archive && !generation.saved().is_preexisting;
        let last_read = generations.iter().rfind(was_read_as_text);
        let last_read_before_upgrade = last_read.map(|generation| (generation.id(), generation.last_seen()));
        Self {
            id,
            saved,
            last_read_before_upgrade,
            is_dirty: false,
            flush_policy: FlushPolicy::Lazy,
            generations,
            removed_ids: Vec::new(),
            source: None,
            live_file: None,
            needs_rescan: false,
            open_error: None,
            status: None,
        }
    }

    pub fn saved(&self) -> &SavedLog {
        &self.saved
    }

    pub fn generations(&self) -> &[Generation] {
        &self.generations
    }

    pub fn source(&self) -> Option<usize> {
        self.source
    }

    pub fn flush_policy(&self) -> FlushPolicy {
        self.flush_policy
    }

    pub fn has_live_file(&self) -> bool {
        self.live_file.is_some()
    }

    pub fn needs_rescan(&self) -> bool {
        self.needs_rescan
    }

    pub fn open_error(&self) -> Option<&(PathBuf, io::Error)> {
        self.open_error.as_ref()
    }

    pub fn has_open_error_that_may_pass(&self) -> bool {
        self.open_error.as_ref().is_some_and(|(_, error)| may_pass(error))
    }

    /// Whether its checkpoint is from a release that read only gzip, and no rescan has dealt with that yet.
    pub fn awaits_upgrade(&self) -> bool {
        !self.saved.additions.is_upgraded
    }

    /// The generation that the earlier release read last, and the latest time at which that release saw it.
    pub fn last_read_before_upgrade(&self) -> Option<(&Generation, i64)> {
        let (id, last_seen) = self.last_read_before_upgrade?;
        let generation = self.generations.iter().find(|generation| generation.id() == id)?;
        Some((generation, last_seen))
    }

    pub fn published_status(&self) -> Option<&SourceStatus> {
        self.status.as_ref()
    }

    /// See [`SavedLog::live_paths`].
    pub fn live_paths(&self) -> impl DoubleEndedIterator<Item = &Path> {
        self.saved.live_paths.iter().map(|LivePath(path)| path.as_path())
    }

    /// The real path of its most recent live file.
    pub fn latest_live_path(&self) -> Option<&Path> {
        self.live_paths().next_back()
    }

    pub fn is_live_path(&self, path: &Path) -> bool {
        self.live_paths().any(|live| live == path)
    }

    /// Whether `path` is in the same directory as one of its live paths.
    pub fn is_beside_live_path(&self, path: &Path) -> bool {
        self.live_paths().any(|live| live.parent() == path.parent())
    }

    /// Its file name in each other directory that it is known to rotate into, such as logrotate's `olddir`.
    ///
    /// If `logs/app.log` has a generation in `logs/old/app.log.1`, this gives `logs/old/app.log`. That path
    /// need not exist. It is what the rotated names in that directory are compared with.
    pub fn olddir_paths(&self) -> BTreeSet<PathBuf> {
        let mut paths = BTreeSet::new();
        for generation in &self.generations {
            if generation.presence() == Presence::Gone || self.is_beside_live_path(generation.path()) {
                continue;
            }
            for (path, name_match) in rotation_name::possible_live_paths(generation.path()) {
                let has_live_name = self.live_paths().any(|live| live.file_name() == path.file_name());
                if name_match == NameMatch::Rotated && has_live_name {
                    paths.insert(path);
                }
            }
        }
        paths
    }

    /// Whether `generation` is in the live file.
    pub fn is_live(&self, generation: &Generation) -> bool {
        generation.presence() == Presence::AtPath
            && self.live_file.is_some_and(|live| live.is_same_file(&generation.saved().stat))
    }

    fn live_index(&self) -> Option<usize> {
        self.generations.iter().position(|generation| self.is_live(generation))
    }

    pub fn origin(&self, source: usize, context: &ReadContext) -> Origin {
        let real = self.latest_live_path().unwrap_or(&self.saved.path);
        origin_at(&self.saved.name, real, context.service(source))
    }
}

// What happens between rescans.
impl TailedLog {
    /// Checks its files for new bytes, and lets failed reads be retried. Returns whether any file changed.
    pub fn poll_metadata(&mut self, context: &ReadContext) -> bool {
        let mut has_changed = false;
        for index in 0..self.generations.len() {
            let is_live = self.is_live(&self.generations[index]);
            let generation = &mut self.generations[index];
            if !is_live && generation.saved().progress == ReadProgress::Complete {
                continue;
            }
            let stat_before = generation.saved().stat;
            generation.clear_error();
            let is_in_place = generation.poll_metadata();
            generation.retry_holes(context);
            has_changed |= stat_before != generation.saved().stat;
            if !is_in_place {
                self.request_rescan();
            }
        }
        if has_changed {
            self.report_status(context, 0, 0);
        }
        has_changed
    }

    /// See [`Generation::close_file`].
    pub fn close_file(&mut self, index: usize) {
        self.generations[index].close_file();
    }

    /// Closes the files that have no path, once they have been read and their writers have stopped.
    pub fn release_drained(&mut self, context: &ReadContext) {
        for index in 0..self.generations.len() {
            let generation = &mut self.generations[index];
            if generation.presence() != Presence::OpenOnly || generation.can_read() {
                continue;
            }
            let is_deleted = generation.deleted_at().is_some();
            let timeout = if is_deleted { limits::IDLE_TIMEOUT } else { limits::MOVED_IDLE_TIMEOUT };
            if !context.is_wait_over(timeout, generation.active_at()) {
                continue;
            }
            generation.poll_open_file();
            if !generation.can_read() || context.is_finishing {
                generation.release();
                self.request_rescan();
            }
        }
    }

    /// Closes deleted files that have waited too long for the store, and counts their unread bytes as lost.
    pub fn abandon_deleted(&mut self, context: &ReadContext) {
        for index in 0..self.generations.len() {
            let generation = &mut self.generations[index];
            let is_deleted = generation.presence() == Presence::OpenOnly && generation.deleted_at().is_some();
            if !is_deleted || !context.has_elapsed(limits::ABANDON_AFTER, generation.active_at()) {
                continue;
            }
            let bytes = generation.lag();
            if bytes > 0 {
                let name = self.saved.name.to_string_lossy();
                tracing::warn!(
                    bytes,
                    "closed {} unread: it was deleted while the store refused writes",
                    context.health.shown(&name)
                );
                context.health.report_fault(FaultKind::Abandoned, 1, &name);
            }
            generation.abandon();
            self.request_rescan();
        }
    }

    /// Makes the pipelines that it keeps between reads use the reloaded engine.
    pub fn reload_engine(&mut self, context: &ReadContext) {
        let Some(source) = self.source else { return };
        for generation in &mut self.generations {
            generation.set_checker(|| context.checker(source));
        }
    }

    pub fn publish_status(&mut self, status: SourceStatus, health: &Health) {
        if self.status.as_ref() != Some(&status) {
            health.set_source(status.clone());
            self.status = Some(status);
        }
    }

    pub fn withdraw_status(&mut self, health: &Health) {
        if let Some(status) = self.status.take() {
            health.remove_source(&status.name);
        }
    }
}

// Checkpoints.
impl TailedLog {
    /// Raises its flush policy to at least `policy`.
    fn request_flush(&mut self, policy: FlushPolicy) {
        self.flush_policy = self.flush_policy.max(policy);
    }

    /// Makes the changes that were left for a lazy flush due.
    pub fn request_flush_if_dirty(&mut self) {
        if !self.removed_ids.is_empty() || self.generations.iter().any(Generation::is_dirty) {
            self.request_flush(FlushPolicy::Soon);
        }
    }

    /// Adds the checkpoints that have changed since the last call to `changes`.
    pub fn save(&mut self, changes: &mut Vec<Change>) -> anyhow::Result<()> {
        if self.is_dirty {
            self.is_dirty = false;
            changes.push(CheckpointKey::Log(self.id).put(&self.saved)?);
        }
        for id in self.removed_ids.drain(..) {
            changes.push(CheckpointKey::Generation(self.id, id).remove()?);
        }
        for generation in &mut self.generations {
            generation.save(self.id, changes)?;
        }
        self.flush_policy = FlushPolicy::Lazy;
        Ok(())
    }

    /// Drops a log that has no generations left. Returns the keys that it may still have in the store.
    pub fn into_checkpoint_keys(self) -> impl Iterator<Item = CheckpointKey> {
        let log_id = self.id;
        let generations = self.removed_ids.into_iter().map(move |id| CheckpointKey::Generation(log_id, id));
        generations.chain([CheckpointKey::Log(log_id)])
    }
}
