//! A live name and its generations, which are read oldest first as one stream.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};

use super::checkpoint::{CheckpointKey, Home, ReadProgress, SavedLog};
use super::content::FileStat;
use super::desk::ReadContext;
use super::fingerprint::Fingerprint;
use super::generation::{Generation, Presence, is_moved};
use super::limits;
use super::names::{self, Kinship};
use super::origin::origin_at;
use crate::health::SourceStatus;
use crate::model::text::printable;
use crate::model::{Change, FaultKind, Origin};
use crate::pipeline::{Output, Pipeline};

#[derive(Debug)]
pub struct TailedLog {
    pub id: u64,
    pub saved: SavedLog,
    pub is_dirty: bool,
    pub urgency: Urgency,
    /// By rank.
    pub generations: Vec<Generation>,
    /// Generations whose checkpoints are yet to be removed.
    pub forgotten: Vec<u64>,
    /// `None` for a log that only an earlier run followed. Its checkpoints wait for a later one.
    pub source: Option<usize>,
    /// The file that has the live name.
    pub live: Option<FileStat>,
    /// Its files are not where they were thought to be, so it rests until the next survey.
    pub is_unsettled: bool,
    /// Why the last survey could not open one of its files.
    pub obstacle: Option<String>,
    /// What the health board was last told.
    pub status: Option<SourceStatus>,
}

/// How soon a log's checkpoints must be stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    Whenever,
    Soon,
    /// The batch holds its records.
    WithBatch,
}

/// What a turn came to.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ReadOutcome {
    Idle,
    Worked,
    /// The generations after this one must wait.
    WorkedAndBehind,
    Waiting,
}

impl TailedLog {
    pub fn new(id: u64, saved: SavedLog) -> Self {
        Self {
            id,
            saved,
            is_dirty: false,
            urgency: Urgency::Whenever,
            generations: Vec::new(),
            forgotten: Vec::new(),
            source: None,
            live: None,
            is_unsettled: false,
            obstacle: None,
            status: None,
        }
    }

    pub fn homes(&self) -> impl DoubleEndedIterator<Item = &Path> {
        self.saved.homes.iter().map(|Home(path)| path.as_path())
    }

    pub fn is_home(&self, path: &Path) -> bool {
        self.homes().any(|home| home == path)
    }

    /// Its name in each other directory that it has been seen to rotate into, such as logrotate's `olddir`.
    pub fn annexes(&self) -> BTreeSet<PathBuf> {
        let known = self.generations.iter().filter(|it| it.place != Presence::Gone).map(|it| &it.saved.path);
        let elsewhere = known.filter(|path| self.homes().all(|home| home.parent() != path.parent()));
        let lives = elsewhere.flat_map(|path| names::live_paths(path));
        let rotated = lives.filter_map(|(live, kinship)| (kinship == Kinship::Rotated).then_some(live));
        rotated.filter(|live| self.homes().any(|home| home.file_name() == live.file_name())).collect()
    }

    pub fn is_live(&self, generation: &Generation) -> bool {
        generation.place == Presence::Named
            && self.live.is_some_and(|live| live.is_same_file(&generation.saved.stamp))
    }

    pub fn live_index(&self) -> Option<usize> {
        self.generations.iter().position(|generation| self.is_live(generation))
    }

    /// Notes a copy of the live file, unless a longer one is known.
    pub fn note_copy(&mut self, copy: Fingerprint) {
        let Some(live) = self.live_index().map(|index| &mut self.generations[index]) else { return };
        if copy.offset > live.saved.copy.as_ref().map_or(0, |known| known.offset) {
            (live.saved.copy, live.is_dirty) = (Some(copy), true);
        }
    }

    /// Adds a generation where its name puts it, and otherwise as the newest but the live one.
    pub fn insert(&mut self, generation: Generation) {
        let is_newer = |known: &Generation| {
            self.is_live(known)
                || (known.place == Presence::Named
                    && !self.is_live(&generation)
                    && names::is_younger(&known.saved.path, &generation.saved.path))
        };
        let place = self.generations.iter().position(is_newer).unwrap_or(self.generations.len());
        let first_rank = place.checked_sub(1).map_or(0, |before| self.generations[before].saved.rank + 1);
        // Most logs have one, and a vector would make room for four.
        self.generations.reserve_exact(1);
        self.generations.insert(place, generation);
        for (generation, rank) in self.generations[place..].iter_mut().zip(first_rank..) {
            (generation.saved.rank, generation.is_dirty) = (rank, true);
        }
    }

    pub fn hasten(&mut self, urgency: Urgency) {
        self.urgency = self.urgency.max(urgency);
    }

    /// Looks for new bytes, and returns whether there were any.
    pub fn look(&mut self, desk: &ReadContext) -> bool {
        let mut has_grown = false;
        for index in 0..self.generations.len() {
            let is_live = self.is_live(&self.generations[index]);
            let generation = &mut self.generations[index];
            if is_live || generation.saved.progress != ReadProgress::Complete {
                let before = generation.saved.stamp;
                generation.error = None;
                self.is_unsettled |= !generation.look();
                has_grown |= before != generation.saved.stamp;
            }
        }
        if has_grown {
            self.report(desk, 0, 0);
        }
        has_grown
    }

    /// Reads a fair share of what is new. Returns whether there was anything to do.
    pub fn turn(&mut self, desk: &mut ReadContext) -> bool {
        let Some(source) = self.source.filter(|_| !self.is_unsettled) else { return false };
        let (level, mut has_worked, mut read_bytes) = (desk.level(), false, 0);
        for index in 0..self.generations.len() {
            let lag = self.generations[index].lag();
            let step = self.step(index, source, desk).unwrap_or_else(|error| self.set_back(index, error));
            read_bytes += lag.saturating_sub(self.generations[index].lag());
            has_worked |= matches!(step, ReadOutcome::Worked | ReadOutcome::WorkedAndBehind);
            if matches!(step, ReadOutcome::WorkedAndBehind | ReadOutcome::Waiting) || desk.is_full() {
                break;
            }
        }
        if has_worked {
            let records = desk.attribute(level, &self.saved.name);
            self.hasten(if records.is_some() { Urgency::WithBatch } else { Urgency::Whenever });
            self.report(desk, read_bytes, records.unwrap_or(0));
        }
        has_worked
    }

    fn step(&mut self, index: usize, source: usize, desk: &mut ReadContext) -> io::Result<ReadOutcome> {
        let mut step = ReadOutcome::Idle;
        let generation = &self.generations[index];
        if generation.is_unfinished()
            && generation.pipeline.is_none()
            && generation.is_present()
            && generation.error.is_none()
        {
            self.resume(index, source, desk)?;
            step = ReadOutcome::Worked;
        }
        let generation = &self.generations[index];
        if generation.can_read() {
            if generation.saved.is_archive && generation.handle.is_none() && !desk.descriptors.can_unpack() {
                return Ok(ReadOutcome::Waiting);
            }
            if generation.saved.fingerprint.offset == 0
                && let Some(delay) = self.take_over(index, source, desk)
            {
                return Ok(delay);
            }
            self.read(index, source, desk)?;
            step = if self.generations[index].is_behind() {
                ReadOutcome::WorkedAndBehind
            } else {
                ReadOutcome::Worked
            };
        }
        if self.generations[index].count_cut(desk) {
            let path = self.generations[index].saved.path.to_string_lossy();
            tracing::warn!(
                "{} is damaged or cut short; errd read as much of it as it could",
                printable(&path)
            );
            step = ReadOutcome::Worked;
        }
        if self.has_ended(index, desk) {
            self.generations[index].close(&mut desk.output);
            step = ReadOutcome::Worked;
        }
        Ok(step)
    }

    fn read(&mut self, index: usize, source: usize, desk: &mut ReadContext) -> io::Result<()> {
        let kept = self.generations[index].pipeline.take();
        let mut pipeline = kept.unwrap_or_else(|| self.pipeline(index, source, desk));
        let generation = &mut self.generations[index];
        let result = generation.read(&mut pipeline, desk);
        generation.pipeline = generation.is_unfinished().then_some(pipeline);
        result
    }

    fn set_back(&mut self, index: usize, error: io::Error) -> ReadOutcome {
        let generation = &mut self.generations[index];
        if is_moved(&error) {
            (generation.is_suspect, self.is_unsettled) = (true, true);
            return ReadOutcome::WorkedAndBehind;
        }
        generation.error = Some(error);
        ReadOutcome::Worked
    }

    /// Rebuilds, after a restart, the pipeline that held an unfinished envelope.
    fn resume(&mut self, index: usize, source: usize, desk: &mut ReadContext) -> io::Result<()> {
        let mut pipeline = self.pipeline(index, source, desk);
        for (place, piece) in self.generations[index].saved.cursor.pieces.clone().into_iter().enumerate() {
            if place > 0 {
                pipeline.next_file(&mut Output::default());
            }
            let holder = self.generations.iter_mut().find(|generation| generation.id == piece.generation);
            let is_replayed = piece.start == piece.end
                || holder
                    .map_or(Ok(false), |holder| holder.replay(piece, &mut pipeline, &mut desk.buffer))?;
            if !is_replayed {
                desk.output.faults.add(FaultKind::Gap, 1);
                self.generations[index].close(&mut desk.output);
                return Ok(());
            }
        }
        self.generations[index].pipeline = Some(pipeline);
        Ok(())
    }

    /// Before a generation's first byte, takes what the one before it left unfinished. Returns the step
    /// to report if that has to wait.
    fn take_over(&mut self, index: usize, source: usize, desk: &mut ReadContext) -> Option<ReadOutcome> {
        if self.is_live(&self.generations[index.checked_sub(1)?]) {
            return None;
        }
        let is_newest = index + 1 == self.generations.len();
        let origin = self.origin(source, desk);
        let [former, next] = &mut self.generations[index - 1..=index] else { return None };
        // A writer's last bytes in the old file come before its first in the new, so look once more.
        let is_first_try = next.waiting_since.is_none();
        let waiting_since = *next.waiting_since.get_or_insert(desk.now);
        if is_first_try && !former.look_through_handle() && !former.look() {
            (next.waiting_since, self.is_unsettled) = (None, true);
            return Some(ReadOutcome::WorkedAndBehind);
        }
        if former.can_read() {
            return Some(ReadOutcome::WorkedAndBehind);
        }
        // Its writer, or gzip, may be about to add the rest.
        let may_go_on = is_newest
            && former.saved.progress == ReadProgress::AtEnd
            && former.pipeline.as_ref()?.is_mid_object()
            && !desk.has_lingered(limits::HANDOVER_WAIT, former.saved.stamp.modified_at())
            && !desk.has_passed(limits::LINGER, waiting_since);
        if may_go_on {
            return Some(ReadOutcome::Waiting);
        }
        // The end of an unreadable file or of a cut archive is not where the next generation begins.
        if former.is_behind() || (former.saved.is_archive && former.saved.progress != ReadProgress::Complete)
        {
            return None;
        }
        if former.saved.cursor.pieces.len() >= limits::SPANNED_FILES {
            former.close(&mut desk.output);
            return None;
        }
        let mut pipeline = former.pipeline.take()?;
        pipeline.next_file(&mut desk.output);
        pipeline.set_origin(origin);
        (next.saved.cursor, former.is_dirty) = (std::mem::take(&mut former.saved.cursor), true);
        next.note_fed(0, &pipeline);
        next.pipeline = Some(pipeline);
        None
    }

    /// Whether something is unfinished in a generation, and neither it nor a later one will finish it.
    fn has_ended(&self, index: usize, desk: &ReadContext) -> bool {
        let generation = &self.generations[index];
        let next = self.generations.get(index + 1);
        if generation.pipeline.is_none()
            || next.is_some_and(|next| next.can_read() && next.saved.fingerprint.offset == 0)
        {
            return false;
        }
        match generation.place {
            Presence::Gone => desk.has_lingered(limits::LINGER, generation.active_at),
            _ => {
                generation.saved.progress == ReadProgress::Complete
                    && (next.is_some() || self.is_live(generation))
            }
        }
    }

    fn pipeline(&self, index: usize, source: usize, desk: &ReadContext) -> Box<Pipeline> {
        desk.pipeline(source, self.origin(source, desk), &self.generations[index].saved.cursor.mark)
    }

    pub fn origin(&self, source: usize, desk: &ReadContext) -> Origin {
        origin_at(
            &self.saved.name,
            self.homes().next_back().unwrap_or(&self.saved.path),
            desk.service(source),
        )
    }

    /// Adds the checkpoints that have changed since the last call.
    pub fn save(&mut self, changes: &mut Vec<Change>) -> anyhow::Result<()> {
        if std::mem::take(&mut self.is_dirty) {
            changes.push(CheckpointKey::Log(self.id).put(&self.saved)?);
        }
        for id in self.forgotten.drain(..) {
            changes.push(CheckpointKey::Generation(self.id, id).remove()?);
        }
        for generation in self.generations.iter_mut().filter(|generation| generation.is_dirty) {
            changes.push(CheckpointKey::Generation(self.id, generation.id).put(&generation.saved)?);
            generation.is_dirty = false;
        }
        self.urgency = Urgency::Whenever;
        Ok(())
    }
}
