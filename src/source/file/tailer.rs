//! The state machine for all tailed files. It never sleeps, and the caller passes in the clock, so tests
//! can step it.
//!
//! The caller repeats four steps. [`Tailer::poll`] notices changes, [`Tailer::rescan`] works out what was
//! rotated, [`Tailer::read`] fills the batch, and [`Tailer::take_checkpoints`] gives the checkpoints that
//! must be committed with that batch.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::{Path, PathBuf};

use jiff::Timestamp;

use super::checkpoint::{CheckpointKey, Checkpoints};
use super::context::ReadContext;
use super::discover::listing::{ExcludedFiles, Listing};
use super::discover::pattern::SourcePattern;
use super::discover::walk::ChangeToken;
use super::limits;
use super::reconcile::Reconciler;
use super::state::{FlushPolicy, Generation, Presence, TailedLog};
use crate::model::Change;

#[derive(Debug)]
pub struct Tailer {
    patterns: Vec<SourcePattern>,
    logs: Vec<TailedLog>,
    excluded: ExcludedFiles,
    /// The id for the next new log or generation.
    next_id: u64,
    /// The hashes of the patterns that have been expanded, in this run or an earlier one.
    known_patterns: BTreeSet<u64>,
    /// The known patterns that are not stored yet. Each is stored after the preexisting files that it found.
    /// In the other order, a crash in between would make those files look new.
    unsaved_patterns: Vec<u64>,
    /// Stored checkpoints that belong to no log or pattern any more, and are to be removed.
    obsolete_keys: Vec<CheckpointKey>,
    /// Directories, and files that hold no generation yet. A change to any of them needs a rescan.
    watched: BTreeMap<PathBuf, ChangeToken>,
    /// For each file that holds a generation, the index of its log.
    log_by_path: HashMap<PathBuf, usize>,
    is_rescan_requested: bool,
    /// When the last rescan ran, if it met an error that may pass.
    failed_rescan_at: Option<Timestamp>,
    /// The index of the log that had the last turn at reading.
    last_turn: usize,
    /// When the lazy checkpoints were last made due.
    last_full_flush: Timestamp,
}

impl Tailer {
    pub fn new(
        patterns: Vec<SourcePattern>,
        excluded: ExcludedFiles,
        saved: Checkpoints,
        now: Timestamp,
    ) -> Self {
        let log_ids = saved.logs.keys().copied();
        let generation_ids = saved.generations.keys().map(|&(_, id)| id);
        let next_id = log_ids.chain(generation_ids).max().map_or(0, |id| id + 1);

        let mut generations_by_log: HashMap<u64, Vec<Generation>> = HashMap::new();
        for ((log_id, id), generation) in saved.generations {
            generations_by_log.entry(log_id).or_default().push(Generation::restore(id, generation, now));
        }
        let mut logs = Vec::with_capacity(saved.logs.len());
        for (id, log) in saved.logs {
            logs.push(TailedLog::restore(id, log, generations_by_log.remove(&id).unwrap_or_default()));
        }

        let mut patterns_in_use: BTreeSet<_> = patterns.iter().map(|pattern| pattern.hash).collect();
        patterns_in_use.extend(logs.iter().map(|log| log.saved().pattern_hash));
        let unused_patterns = saved.patterns.difference(&patterns_in_use);
        let obsolete_keys = unused_patterns.map(|&hash| CheckpointKey::Pattern(hash)).collect();
        Self {
            patterns,
            logs,
            excluded,
            next_id,
            known_patterns: saved.patterns,
            unsaved_patterns: Vec::new(),
            obsolete_keys,
            watched: BTreeMap::new(),
            log_by_path: HashMap::new(),
            is_rescan_requested: true,
            failed_rescan_at: None,
            last_turn: 0,
            last_full_flush: now,
        }
    }

    pub fn patterns(&self) -> &[SourcePattern] {
        &self.patterns
    }

    pub fn logs(&self) -> &[TailedLog] {
        &self.logs
    }

    pub fn needs_rescan(&self) -> bool {
        self.is_rescan_requested || self.logs.iter().any(TailedLog::needs_rescan)
    }

    pub fn request_rescan(&mut self) {
        self.is_rescan_requested = true;
    }

    /// Makes another rescan due after a pause, because this one could not open something.
    pub fn retry_later(&mut self, context: &ReadContext) {
        self.failed_rescan_at = Some(context.now);
    }

    pub fn is_retry_due(&self, context: &ReadContext) -> bool {
        self.failed_rescan_at.is_some_and(|time| context.has_elapsed(limits::UNREADABLE_RETRY_DELAY, time))
    }

    /// Lists the files, and works out what was created, renamed, copied or deleted.
    pub fn rescan(&mut self, context: &mut ReadContext) -> Listing {
        let mut listing = Listing::new(&self.patterns, &self.logs, &self.excluded);
        if listing.is_incomplete {
            // A file that is not in this listing may well exist, so nothing is concluded from it.
            self.is_rescan_requested = false;
            self.retry_later(context);
            return listing;
        }
        let reconciler = Reconciler {
            logs: &mut self.logs,
            files: &mut listing.files,
            patterns: &self.patterns,
            known_patterns: &self.known_patterns,
            next_id: &mut self.next_id,
            context,
        };
        reconciler.run(&listing.live_paths);
        for pattern in &self.patterns {
            let is_new = self.known_patterns.insert(pattern.hash);
            if is_new {
                self.unsaved_patterns.push(pattern.hash);
            }
        }
        self.remove_expired_generations(context);
        self.update_watched(&listing);
        self.clear_borrowed_live_files(&listing);
        // This shifts the indexes of the logs, so those in the listing are not valid after it.
        self.remove_unused_logs(&listing, context);
        self.update_log_by_path();
        for log in &mut self.logs {
            log.report_status(context, 0, 0);
            log.retry_holes(context);
        }
        self.is_rescan_requested = false;
        self.failed_rescan_at = None;
        if listing.has_error_that_may_pass() || self.logs.iter().any(TailedLog::has_open_error_that_may_pass)
        {
            self.retry_later(context);
        }
        listing
    }

    /// Removes the generations that have been gone for too long, and the oldest ones if too many are gone.
    fn remove_expired_generations(&mut self, context: &ReadContext) {
        let gone_key = |generation: &Generation| Some((generation.saved().gone_since?, generation.id()));
        let mut gone: Vec<_> =
            self.logs.iter().flat_map(TailedLog::generations).filter_map(gone_key).collect();
        gone.sort_unstable();
        let newest_over_limit = gone.iter().rev().nth(limits::GONE_FILES).copied();
        for log in &mut self.logs {
            // A live file shows that the volume is mounted, so the old file is not going to come back with it.
            let retention = if log.has_live_file() { limits::LATE_COPY } else { limits::GONE_RETENTION };
            log.remove_expired(|generation| {
                let Some(key @ (gone_since, _)) = gone_key(generation) else { return false };
                let is_over_limit = newest_over_limit.is_some_and(|newest| key <= newest);
                !generation.has_pipeline() && (is_over_limit || context.has_elapsed(retention, gone_since))
            });
        }
    }

    /// Besides the directories, this watches files that may become generations, such as an empty live file
    /// or a copy that is being written.
    fn update_watched(&mut self, listing: &Listing) {
        self.watched = listing.directories.clone();
        for file in &listing.files {
            let belongs_to_log = file.live_of.is_some() || file.likely_rotated_from().is_some();
            if belongs_to_log && file.owner.is_none() {
                self.watched.insert(file.path.clone(), file.change_token);
            }
        }
    }

    /// When `app.log` is rotated to `app-1.log` and the pattern is `*.log`, the new name gets a log of its own,
    /// but the file is read by the log of `app.log`. Only that log should appear in the status.
    fn clear_borrowed_live_files(&mut self, listing: &Listing) {
        for file in &listing.files {
            if let Some(log) = file.live_of
                && file.owner.is_some_and(|owner| owner != log)
            {
                self.logs[log].clear_live_file();
            }
        }
    }

    /// Removes each log that has no generations, unless it is followed and a listed file has one of its names.
    fn remove_unused_logs(&mut self, listing: &Listing, context: &ReadContext) {
        let mut is_used: Vec<_> = self.logs.iter().map(|log| !log.generations().is_empty()).collect();
        for log in listing.files.iter().filter_map(|file| file.log_by_name()) {
            is_used[log] |= self.logs[log].source().is_some();
        }
        // `extract_if` visits each log once, in order.
        let mut is_used = is_used.into_iter();
        for mut log in self.logs.extract_if(.., |_| is_used.next() == Some(false)) {
            log.withdraw_status(&context.health);
            self.obsolete_keys.extend(log.into_checkpoint_keys());
        }
    }

    fn update_log_by_path(&mut self) {
        self.log_by_path.clear();
        for (index, log) in self.logs.iter().enumerate() {
            for generation in log.generations().iter().filter(|generation| generation.is_present()) {
                self.log_by_path.insert(generation.path().to_owned(), index);
            }
        }
    }

    /// Checks the metadata of every file and directory. Returns whether a file changed or a rescan is needed.
    pub fn poll(&mut self, context: &ReadContext) -> bool {
        if self.watched.iter().any(|(path, token)| ChangeToken::of_path(path) != *token) {
            self.request_rescan();
        }
        let mut has_changed = false;
        for log in self.logs.iter_mut().filter(|log| log.source().is_some()) {
            has_changed |= log.poll_metadata(context);
        }
        has_changed || self.needs_rescan()
    }

    /// Checks one file, for which the watcher has reported a write.
    pub fn poll_path(&mut self, path: &Path, context: &ReadContext) {
        if let Some(&log) = self.log_by_path.get(path) {
            self.logs[log].poll_metadata(context);
        }
        if self.watched.contains_key(path) {
            self.request_rescan();
        }
    }

    /// Gives the logs turns, round robin, until the batch is full or none has anything to do.
    /// Returns whether there may be more to read.
    pub fn read(&mut self, context: &mut ReadContext) -> bool {
        let mut idle_turns = 0;
        while idle_turns < self.logs.len() {
            if context.batch.is_full() {
                return true;
            }
            self.last_turn = (self.last_turn + 1) % self.logs.len();
            let has_worked = self.logs[self.last_turn].read_turn(context);
            idle_turns = if has_worked { 0 } else { idle_turns + 1 };
            if has_worked && context.fd_budget.is_exhausted() {
                self.close_least_active(context.fd_budget.limit() / 4);
            }
        }
        for log in &mut self.logs {
            log.release_drained(context);
        }
        false
    }

    /// Closes `count` plain files that can be reopened, or at least one. Those that are read to their end
    /// go first, and among them those that have been idle for longest.
    fn close_least_active(&mut self, count: usize) {
        let mut open_files = Vec::new();
        for (log_index, log) in self.logs.iter().enumerate() {
            for (index, generation) in log.generations().iter().enumerate() {
                let can_reopen = generation.presence() == Presence::AtPath && !generation.saved().is_archive;
                if generation.is_open() && can_reopen {
                    open_files.push((generation.is_behind(), generation.active_at(), log_index, index));
                }
            }
        }
        open_files.sort_unstable();
        for (_, _, log_index, index) in open_files.into_iter().take(count.max(1)) {
            self.logs[log_index].close_file(index);
        }
    }

    /// Called while the store refuses writes. The disk may be full, and closing deleted files frees space.
    pub fn abandon_deleted(&mut self, context: &ReadContext) {
        for log in &mut self.logs {
            log.abandon_deleted(context);
        }
    }

    pub fn reload_engine(&mut self, context: &ReadContext) {
        for log in &mut self.logs {
            log.reload_engine(context);
        }
    }

    /// Makes every changed checkpoint due, including those that only moved past text without errors.
    pub fn request_full_flush(&mut self, context: &ReadContext) {
        self.last_full_flush = context.now;
        for log in &mut self.logs {
            log.request_flush_if_dirty();
        }
    }

    pub fn has_checkpoints_due(&self) -> bool {
        !self.unsaved_patterns.is_empty()
            || !self.obsolete_keys.is_empty()
            || self.logs.iter().any(|log| log.flush_policy() != FlushPolicy::Lazy)
    }

    /// The checkpoints that must be committed with the current batch, and as many other due ones as fit.
    pub fn take_checkpoints(&mut self, context: &ReadContext) -> anyhow::Result<Vec<Change>> {
        let mut changes = Vec::new();
        for key in self.obsolete_keys.drain(..) {
            changes.push(key.remove()?);
        }
        for log in &mut self.logs {
            if log.flush_policy() == FlushPolicy::WithBatch {
                log.save(&mut changes)?;
            }
        }
        for log in &mut self.logs {
            if log.flush_policy() == FlushPolicy::Soon && changes.len() < limits::BATCH_CHECKPOINTS {
                log.save(&mut changes)?;
            }
        }
        // There is only room for patterns once every log that was due has been saved.
        let room = limits::BATCH_CHECKPOINTS.saturating_sub(changes.len());
        let count = room.min(self.unsaved_patterns.len());
        for hash in self.unsaved_patterns.drain(..count) {
            changes.push(CheckpointKey::Pattern(hash).put(&())?);
        }
        if context.has_elapsed(limits::LAZY_FLUSH_INTERVAL, self.last_full_flush) {
            self.request_full_flush(context);
        }
        Ok(changes)
    }
}
