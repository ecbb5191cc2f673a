//! Every followed file, as steps that take their time from the desk and never wait.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::{Path, PathBuf};

use jiff::Timestamp;

use super::census::{Census, Excluded, Wanted};
use super::checkpoint::{CheckpointKey, Checkpoints};
use super::desk::ReadContext;
use super::generation::{Generation, Presence};
use super::limits;
use super::log::{TailedLog, Urgency};
use super::pattern::Pulse;
use super::survey::Reconciler;
use crate::model::text::printable;
use crate::model::{Change, FaultKind};

#[derive(Debug)]
pub struct Tailer {
    pub wanted: Vec<Wanted>,
    pub logs: Vec<TailedLog>,
    excluded: Excluded,
    next_id: u64,
    known_patterns: BTreeSet<u64>,
    /// Patterns whose first survey is not stored yet. They go after the history that it found.
    new_patterns: Vec<u64>,
    /// Checkpoints to remove that belong to no log any more.
    obsolete: Vec<CheckpointKey>,
    /// Directories, and files that hold no generation yet. A change to any of them calls for a survey.
    watched: BTreeMap<PathBuf, Pulse>,
    /// The log that has a generation in each file.
    holders: HashMap<PathBuf, usize>,
    is_stale: bool,
    next_turn: usize,
    all_saved_at: Timestamp,
}

impl Tailer {
    pub fn new(wanted: Vec<Wanted>, excluded: Excluded, saved: Checkpoints, now: Timestamp) -> Self {
        let ids = saved.logs.keys().copied().chain(saved.generations.keys().map(|&(_, id)| id));
        let next_id = ids.max().map_or(0, |id| id + 1);
        let mut logs: BTreeMap<_, _> =
            saved.logs.into_iter().map(|(id, log)| (id, TailedLog::new(id, log))).collect();
        for ((log, id), generation) in saved.generations {
            if let Some(log) = logs.get_mut(&log) {
                log.generations.push(Generation::restored(id, generation, now));
            }
        }
        logs.values_mut().for_each(|log| log.generations.sort_by_key(|generation| generation.saved.rank));
        let in_use: BTreeSet<_> =
            logs.values().map(|log| log.saved.pattern).chain(wanted.iter().map(|it| it.hash)).collect();
        Self {
            new_patterns: Vec::new(),
            obsolete: saved.patterns.difference(&in_use).copied().map(CheckpointKey::Pattern).collect(),
            wanted,
            logs: logs.into_values().collect(),
            excluded,
            next_id,
            known_patterns: saved.patterns,
            watched: BTreeMap::new(),
            holders: HashMap::new(),
            is_stale: true,
            next_turn: 0,
            all_saved_at: now,
        }
    }

    pub fn needs_survey(&self) -> bool {
        self.is_stale || self.logs.iter().any(|log| log.is_unsettled)
    }

    pub fn request_survey(&mut self) {
        self.is_stale = true;
    }

    /// Finds out what was created, renamed, copied or deleted.
    pub fn survey(&mut self, desk: &mut ReadContext) -> Census {
        let mut census = Census::take(&self.wanted, &self.logs, &self.excluded);
        let Self { logs, wanted, known_patterns, next_id, .. } = self;
        Reconciler { logs, files: &mut census.files, wanted, known_patterns, next_id, desk }
            .run(&census.homes);
        for Wanted { hash, .. } in &self.wanted {
            if self.known_patterns.insert(*hash) {
                self.new_patterns.push(*hash);
            }
        }
        self.forget_gone(desk);
        self.index(&census, desk);
        self.is_stale = false;
        census
    }

    /// Drops the logs that nothing is left of, and notes what to watch for the others.
    fn index(&mut self, census: &Census, desk: &ReadContext) {
        let mut is_needed: Vec<_> = self.logs.iter().map(|log| !log.generations.is_empty()).collect();
        self.watched = census.directories.clone();
        for file in &census.files {
            if let Some(log) = file.live_of.or(file.kin.map(|(log, _)| log)) {
                is_needed[log] |= self.logs[log].source.is_some();
                if file.holder.is_none()
                    && (file.live_of.is_some() || file.kin.is_some_and(|(_, it)| it.is_likely()))
                {
                    self.watched.insert(file.path.clone(), file.pulse);
                }
            }
            // A file that is read under the name it was rotated from is shown under that name alone.
            if let Some(log) = file.live_of.filter(|&log| file.holder.is_some_and(|holder| holder != log)) {
                self.logs[log].live = None;
            }
        }
        let mut is_needed = is_needed.into_iter();
        for mut log in self.logs.extract_if(.., |_| is_needed.next() == Some(false)) {
            log.withdraw(desk);
            let generations = log.forgotten.iter().map(|&id| CheckpointKey::Generation(log.id, id));
            self.obsolete.extend(generations.chain([CheckpointKey::Log(log.id)]));
        }
        self.holders.clear();
        for (index, log) in self.logs.iter_mut().enumerate() {
            log.report(desk, 0, 0);
            let present = log.generations.iter().filter(|generation| generation.is_present());
            self.holders.extend(present.map(|generation| (generation.saved.path.clone(), index)));
        }
    }

    fn forget_gone(&mut self, desk: &ReadContext) {
        let generations = self.logs.iter().flat_map(|log| &log.generations);
        let mut gone: Vec<_> = generations.filter_map(|it| Some((it.saved.gone_since?, it.id))).collect();
        gone.sort_unstable();
        let newest_surplus = gone.iter().rev().nth(limits::GONE_FILES).copied();
        for log in &mut self.logs {
            // Beside a live file, the volume is evidently there and the old one will not come back.
            let kept_for = if log.live.is_some() { limits::LATE_COPY } else { limits::FORGET_AFTER };
            let is_due = |generation: &mut Generation| {
                let is_old = |since| {
                    desk.has_passed(kept_for, since) || Some((since, generation.id)) <= newest_surplus
                };
                generation.pipeline.is_none() && generation.saved.gone_since.is_some_and(is_old)
            };
            log.forgotten.extend(log.generations.extract_if(.., is_due).map(|generation| generation.id));
        }
    }

    /// Looks at every file and directory. Returns whether anything had changed.
    pub fn poll(&mut self, desk: &ReadContext) -> bool {
        self.is_stale |= self.watched.iter().any(|(path, pulse)| Pulse::take(path) != *pulse);
        let followed = self.logs.iter_mut().filter(|log| log.source.is_some());
        let has_changed = followed.fold(false, |has_changed, log| log.look(desk) | has_changed);
        has_changed || self.needs_survey()
    }

    /// Looks at a file that is said to have been written to.
    pub fn look_at(&mut self, path: &Path, desk: &ReadContext) {
        if let Some(&log) = self.holders.get(path) {
            self.logs[log].look(desk);
        }
        self.is_stale |= self.watched.contains_key(path);
    }

    /// Gives the logs turns until the batch is full. Returns whether there may be more to read.
    pub fn read(&mut self, desk: &mut ReadContext) -> bool {
        let mut idle = 0;
        while idle < self.logs.len() {
            if desk.is_full() {
                return true;
            }
            self.next_turn = (self.next_turn + 1) % self.logs.len();
            idle = if self.logs[self.next_turn].turn(desk) { 0 } else { idle + 1 };
            if idle == 0 && desk.descriptors.are_used_up() {
                self.close_least_active(desk.descriptors.limit / 4);
            }
        }
        self.release_drained(desk);
        false
    }

    fn close_least_active(&mut self, count: usize) {
        let generations = self.logs.iter_mut().flat_map(|log| &mut log.generations);
        let mut open: Vec<_> = generations
            .filter(|it| it.handle.is_some() && it.place == Presence::Named && !it.saved.is_archive)
            .collect();
        open.sort_by_key(|generation| (generation.is_behind(), generation.active_at));
        open.into_iter().take(count.max(1)).for_each(|generation| generation.handle = None);
    }

    /// Closes the files that have lost their names, once they are read and their writers have stopped.
    fn release_drained(&mut self, desk: &ReadContext) {
        for log in &mut self.logs {
            for generation in
                log.generations.iter_mut().filter(|it| it.place == Presence::Held && !it.can_read())
            {
                let wait =
                    if generation.deleted_at().is_some() { limits::LINGER } else { limits::MOVED_LINGER };
                if desk.has_lingered(wait, generation.active_at) {
                    generation.look_through_handle();
                    if !generation.can_read() || desk.is_finishing {
                        generation.release();
                        log.is_unsettled = true;
                    }
                }
            }
        }
    }

    /// While the store takes no writes: closes deleted files, whose space may be what the disk lacks.
    pub fn abandon_deleted(&mut self, desk: &ReadContext) {
        for log in &mut self.logs {
            for generation in log
                .generations
                .iter_mut()
                .filter(|it| it.place == Presence::Held && it.deleted_at().is_some())
            {
                if !desk.has_passed(limits::ABANDON_AFTER, generation.active_at) {
                    continue;
                }
                let (bytes, name) = (generation.lag(), log.saved.name.to_string_lossy());
                if bytes > 0 {
                    tracing::warn!(
                        bytes,
                        "closed {} unread: it was deleted while the store took no writes",
                        printable(&name)
                    );
                    desk.health.report_fault(FaultKind::Abandoned, 1, &name);
                }
                generation.abandon();
                log.is_unsettled = true;
            }
        }
    }

    pub fn take_up_rules(&mut self, desk: &ReadContext) {
        for log in &mut self.logs {
            let Some(source) = log.source else { continue };
            let pipelines = log.generations.iter_mut().filter_map(|generation| generation.pipeline.as_mut());
            pipelines.for_each(|pipeline| pipeline.set_checker(desk.checker(source)));
        }
    }

    /// Makes every checkpoint due, including those that only passed over text without errors.
    pub fn save_all(&mut self, desk: &ReadContext) {
        self.all_saved_at = desk.now;
        for log in &mut self.logs {
            if !log.forgotten.is_empty() || log.generations.iter().any(|generation| generation.is_dirty) {
                log.hasten(Urgency::Soon);
            }
        }
    }

    pub fn has_checkpoints_due(&self) -> bool {
        !self.new_patterns.is_empty()
            || !self.obsolete.is_empty()
            || self.logs.iter().any(|log| log.urgency != Urgency::Whenever)
    }

    /// The checkpoints that must go with the desk's batch, and as many other due ones as fit.
    pub fn checkpoints(&mut self, desk: &ReadContext) -> anyhow::Result<Vec<Change>> {
        let mut changes: Vec<_> =
            self.obsolete.drain(..).map(CheckpointKey::remove).collect::<Result<_, _>>()?;
        for urgency in [Urgency::WithBatch, Urgency::Soon] {
            for log in self.logs.iter_mut().filter(|log| log.urgency == urgency) {
                if urgency == Urgency::WithBatch || changes.len() < limits::BATCH_CHECKPOINTS {
                    log.save(&mut changes)?;
                }
            }
        }
        let room = limits::BATCH_CHECKPOINTS.saturating_sub(changes.len()).min(self.new_patterns.len());
        for hash in self.new_patterns.drain(..room) {
            changes.push(CheckpointKey::Pattern(hash).put(&())?);
        }
        if desk.has_passed(limits::QUIET_CHECKPOINT, self.all_saved_at) {
            self.save_all(desk);
        }
        Ok(changes)
    }
}
