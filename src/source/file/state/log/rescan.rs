//! The transitions that a rescan causes. `reconcile` decides what happened to each file, and calls these.

use std::io;
use std::path::Path;

use jiff::Timestamp;

use super::{FlushPolicy, TailedLog};
use crate::health::Health;
use crate::model::FaultKind;
use crate::source::file::content::{Content, FileStat, is_moved, is_out_of_resources};
use crate::source::file::context::ReadContext;
use crate::source::file::discover::pattern::{SourcePattern, absolute};
use crate::source::file::discover::rotation_name;
use crate::source::file::fd_budget::FdBudget;
use crate::source::file::limits;
use crate::source::file::state::checkpoint::{LivePath, SavedLog};
use crate::source::file::state::fingerprint::Fingerprint;
use crate::source::file::state::generation::{Generation, Presence};

/// The file that has a log's live name, as a rescan found it.
pub struct LiveFile<'a> {
    /// The path as the pattern spells it.
    pub name: &'a Path,
    /// `name` with the links among its directories resolved.
    pub entry: &'a Path,
    /// `name` with every link resolved.
    pub real: &'a Path,
    pub stat: FileStat,
    pub pattern: &'a SourcePattern,
}

impl TailedLog {
    pub fn request_rescan(&mut self) {
        self.needs_rescan = true;
    }

    /// Clears what the previous rescan found. `source` is the one that has its pattern in this run.
    pub fn begin_rescan(&mut self, source: Option<usize>) {
        self.source = source;
        self.live_file = None;
        self.open_error = None;
        self.needs_rescan = false;
    }

    /// Lets a log without a source be read, because a pattern of `source` matches one of its files.
    pub fn set_source_if_none(&mut self, source: Option<usize>) {
        self.source = self.source.or(source);
    }

    pub fn set_live_file(&mut self, file: LiveFile<'_>, health: &Health) {
        let mut live_paths = self.saved.live_paths.clone();
        for path in [file.entry, file.real] {
            live_paths.retain(|LivePath(known)| known != path);
            live_paths.push(LivePath(path.to_owned()));
        }
        let excess = live_paths.len().saturating_sub(1 + limits::LINK_TARGETS);
        live_paths.drain(..excess);
        let saved = SavedLog {
            name: file.name.to_owned(),
            path: absolute(file.name),
            live_paths,
            pattern_hash: file.pattern.hash,
            additions: self.saved.additions,
        };
        if saved.name != self.saved.name {
            self.withdraw_status(health);
        }
        if saved != self.saved {
            self.saved = saved;
            self.is_dirty = true;
            self.request_flush(FlushPolicy::Soon);
        }
        self.live_file = Some(file.stat);
        self.source = Some(file.pattern.source);
    }

    /// See [`Self::awaits_upgrade`]. This is stored in one step with the archives that the upgrade skipped.
    pub fn finish_upgrade(&mut self) {
        if let Some(index) = self.live_index() {
            // Without a checksum, the file is still recognised by its fingerprint.
            let _ = self.generations[index].add_missing_checksum();
        }
        self.saved.additions.is_upgraded = true;
        self.is_dirty = true;
        self.request_flush(FlushPolicy::Soon);
    }

    /// The file under its live name has turned out to be a rotated file of another log.
    pub fn clear_live_file(&mut self) {
        self.live_file = None;
    }

    /// A new file could not be opened or compared, so it is left for a later rescan.
    pub fn on_open_error(&mut self, path: &Path, error: io::Error) {
        if is_moved(&error) {
            self.request_rescan();
        } else {
            self.open_error = Some((path.to_owned(), error));
        }
    }

    /// Inserts a generation before the first one that is live or has a newer rotated name, or else last.
    pub fn add_generation(&mut self, generation: Generation, flush_policy: FlushPolicy) {
        let is_newer = |known: &Generation| {
            self.is_live(known)
                || (known.presence() == Presence::AtPath
                    && !self.is_live(&generation)
                    && rotation_name::is_newer(known.path(), generation.path()))
        };
        let index = self.generations.iter().position(is_newer).unwrap_or(self.generations.len());
        let first_rank = self.generations[..index].last().map_or(0, |previous| previous.saved().rank + 1);
        // Most logs have one generation, and a vector would otherwise make room for four.
        self.generations.reserve_exact(1);
        self.generations.insert(index, generation);
        for (generation, rank) in self.generations[index..].iter_mut().zip(first_rank..) {
            generation.set_rank(rank);
        }
        self.request_flush(flush_policy);
    }

    /// Takes a generation out, and removes its checkpoint with the current batch.
    pub fn remove_generation(&mut self, index: usize) -> Generation {
        let generation = self.generations.remove(index);
        self.removed_ids.push(generation.id());
        self.request_flush(FlushPolicy::WithBatch);
        generation
    }

    /// Removes the generations that `is_expired` selects. Their checkpoints go with the next flush.
    pub fn remove_expired(&mut self, is_expired: impl Fn(&Generation) -> bool) {
        for generation in self.generations.extract_if(.., |generation| is_expired(generation)) {
            self.removed_ids.push(generation.id());
        }
    }

    /// See [`Generation::with_content`].
    pub fn with_content<T>(
        &mut self,
        index: usize,
        inspect: impl FnOnce(&mut Content) -> io::Result<T>,
    ) -> io::Result<T> {
        self.generations[index].with_content(|_, content| inspect(content))
    }

    /// See [`Generation::verify_at`].
    pub fn verify_at(&mut self, index: usize, path: &Path, stat: &FileStat) -> io::Result<bool> {
        self.generations[index].verify_at(path, stat)
    }

    /// Whether the live file has been truncated, rewritten or replaced since the rescan matched it.
    pub fn has_live_file_changed(&mut self) -> bool {
        let Some(index) = self.live_index() else { return false };
        match self.generations[index].verify() {
            Ok(is_match) => !is_match,
            Err(error) => is_moved(&error) || is_out_of_resources(&error),
        }
    }

    /// See [`Generation::record_copy`].
    pub fn record_copy_of_live_file(&mut self, copy: Fingerprint) {
        if let Some(index) = self.live_index() {
            self.generations[index].record_copy(copy);
        }
    }

    /// See [`Generation::found_at`].
    pub fn found_at(&mut self, index: usize, path: &Path, stat: FileStat) {
        if self.generations[index].path().parent() != path.parent() {
            // The next rescan looks for other generations in that directory.
            self.request_rescan();
        }
        let has_moved = self.generations[index].found_at(path, stat);
        if has_moved {
            self.request_flush(FlushPolicy::Soon);
        }
    }

    /// See [`Generation::switch_to_copy`]. The caller follows it with [`Self::found_at`].
    pub fn switch_to_copy(
        &mut self,
        index: usize,
        stat: FileStat,
        content: Content,
        early_copy: Option<Fingerprint>,
        fd_budget: &FdBudget,
    ) {
        self.generations[index].switch_to_copy(stat, content, early_copy, fd_budget);
        self.request_flush(FlushPolicy::Soon);
    }

    /// See [`Generation::retry_holes`].
    pub fn retry_holes(&mut self, context: &ReadContext) {
        for generation in &mut self.generations {
            generation.retry_holes(context);
        }
    }

    /// See [`Generation::keep_open`].
    pub fn keep_open(&mut self, index: usize, is_truncated: bool, now: Timestamp) {
        self.generations[index].keep_open(is_truncated, now);
    }

    /// A rescan found a generation neither by inode nor by content. It becomes `Missing` the first time
    /// and `Gone` the second. `is_undecided` says that some file may still turn out to hold it.
    pub fn on_not_found(
        &mut self,
        index: usize,
        is_truncated: bool,
        is_undecided: bool,
        context: &mut ReadContext,
    ) {
        match self.generations[index].presence() {
            Presence::OpenOnly | Presence::Gone => {}
            Presence::Unknown | Presence::AtPath => {
                self.generations[index].mark_missing(context.now);
                self.request_rescan();
            }
            Presence::Missing { .. } if is_undecided => {}
            Presence::Missing { while_down } => {
                let loss = self.loss_if_gone(index, is_truncated, while_down);
                self.generations[index].mark_gone(is_truncated, context.now);
                self.request_flush(FlushPolicy::Soon);
                if let Some(loss) = loss {
                    self.count_loss(index, loss, context);
                }
            }
        }
    }

    /// The fault to count for a missing generation, if bytes may have been lost with it.
    fn loss_if_gone(&self, index: usize, is_truncated: bool, while_down: bool) -> Option<FaultKind> {
        // A log that this run does not follow has nothing to lose.
        self.source?;
        let generation = &self.generations[index];
        let was_live = self.is_live_path(generation.path());
        if is_truncated && was_live {
            return Some(FaultKind::Truncation);
        }
        let has_unread_bytes =
            generation.lag() > 0 || generation.needs_replay() || generation.is_waiting_at_hole();
        // errd never saw the end of a live file that was replaced while it was down.
        let was_replaced_unseen = while_down && was_live && self.has_live_file();
        (has_unread_bytes || was_replaced_unseen).then_some(FaultKind::Gap)
    }

    fn count_loss(&mut self, index: usize, loss: FaultKind, context: &mut ReadContext) {
        let mark = context.batch.mark();
        context.batch.output.faults.add(loss, 1);
        // What follows a loss must not be joined to what came before it.
        self.generations[index].end_stream(&mut context.batch.output);
        context.batch.attribute(mark, &self.saved.name);
        self.request_flush(FlushPolicy::WithBatch);
    }
}
