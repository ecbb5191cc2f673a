//! Finds each known generation's file by its inode, and deals with those that have none.

use std::collections::HashMap;
use std::io;

use super::{GenerationIndex, Reconciler, Stray};
use crate::model::FaultKind;
use crate::source::file::content::Content;
use crate::source::file::generation::{Presence, is_moved};
use crate::source::file::log::Urgency;

impl Reconciler<'_> {
    pub(super) fn claim_by_inode(&mut self) -> Vec<Stray> {
        let mut by_inode: HashMap<u64, Vec<usize>> = HashMap::new();
        for (index, file) in self.files.iter().enumerate() {
            by_inode.entry(file.stamp.inode).or_default().push(index);
        }
        let mut strays = Vec::new();
        let (present, gone) = (
            self.generations_where(|it| it.place != Presence::Gone),
            self.generations_where(|it| it.place == Presence::Gone),
        );
        for at in present.into_iter().chain(gone) {
            let saved = &self.logs[at.0].generations[at.1].saved;
            let same_inode = by_inode.get(&saved.stamp.inode).into_iter().flatten().copied();
            let file = same_inode
                .filter(|&file| {
                    self.files[file].holder.is_none() && self.files[file].stamp.is_same_file(&saved.stamp)
                })
                .max_by_key(|&file| self.files[file].path == saved.path);
            match file.map(|file| (file, self.is_still_in(file, at))) {
                Some((_, Err(error))) if is_moved(&error) => self.logs[at.0].is_unsettled = true,
                // A file that cannot be opened now is checked when it can.
                Some((file, Ok(true) | Err(_))) => self.settle(at, file),
                found => {
                    let is_truncated = found.is_some();
                    self.hold_on(at, is_truncated);
                    strays.push(Stray { at, is_truncated, is_in_doubt: false });
                }
            }
        }
        strays
    }

    fn is_still_in(&mut self, file: usize, (log, index): GenerationIndex) -> io::Result<bool> {
        let (file, generation) = (&self.files[file], &mut self.logs[log].generations[index]);
        // Reading to the end checked the bytes. An archive is checked as it is read, since that is slow.
        let is_checked = !generation.is_suspect && (!generation.is_behind() || generation.saved.is_archive);
        if is_checked && file.stamp.is_same_version(&generation.saved.stamp) {
            return Ok(true);
        }
        let likeness = generation.saved.fingerprint.compare(&mut Content::open(&file.path, &file.stamp)?)?;
        generation.is_suspect = !generation.accepts(likeness);
        Ok(!generation.is_suspect)
    }

    /// Keeps reading a file that has lost its name, if it is open and whole.
    fn hold_on(&mut self, at: GenerationIndex, is_truncated: bool) {
        let now = self.desk.now;
        let generation = self.generation(at);
        if generation.handle.is_none() {
            return;
        }
        let was_held = std::mem::replace(&mut generation.place, Presence::Held) == Presence::Held;
        if !was_held {
            generation.active_at = now;
        }
        let is_unchanged_archive = generation.saved.is_archive && !generation.is_suspect;
        if !is_truncated && (is_unchanged_archive || generation.verify().unwrap_or(false)) {
            generation.look_through_handle();
        } else {
            (generation.handle, generation.place) = (None, Presence::Named);
        }
    }

    pub(super) fn settle(&mut self, at: GenerationIndex, file: usize) {
        self.files[file].holder = Some(at.0);
        let (file, log) = (&self.files[file], &mut self.logs[at.0]);
        log.source = log.source.or(file.names.first().map(|naming| self.wanted[naming.wanted].source));
        let generation = &mut log.generations[at.1];
        (generation.place, generation.is_suspect) = (Presence::Named, false);
        generation.observe(file.stamp);
        if generation.saved.gone_since.take().is_some() || generation.saved.path != file.path {
            // The next survey looks for other generations in that directory.
            log.is_unsettled |= generation.saved.path.parent() != file.path.parent();
            (generation.saved.path, generation.is_dirty) = (file.path.clone(), true);
            log.hasten(Urgency::Soon);
        }
    }

    pub(super) fn give_up(&mut self, stray: &Stray) {
        let (log, now) = (&mut self.logs[stray.at.0], self.desk.now);
        let was_live = log.is_home(&log.generations[stray.at.1].saved.path);
        let generation = &mut log.generations[stray.at.1];
        let while_down = match generation.place {
            Presence::Held | Presence::Gone => return,
            Presence::Missing { .. } if stray.is_in_doubt => return,
            Presence::Missing { while_down } => while_down,
            place @ (Presence::Unknown | Presence::Named) => {
                (generation.place, generation.active_at) =
                    (Presence::Missing { while_down: place == Presence::Unknown }, now);
                log.is_unsettled = true;
                return;
            }
        };
        let has_unread =
            generation.lag() > 0 || (generation.is_unfinished() && generation.pipeline.is_none());
        // Nobody saw the end of a file that was replaced while errd was down.
        let is_gap = has_unread || (while_down && was_live && log.live.is_some());
        let is_truncation = stray.is_truncated && was_live;
        let fault =
            if is_truncation { Some(FaultKind::Truncation) } else { is_gap.then_some(FaultKind::Gap) };
        (generation.place, generation.saved.gone_since, generation.is_dirty) =
            (Presence::Gone, Some(now), true);
        if stray.is_truncated {
            generation.saved.stamp.inode = 0;
        }
        if let Some(fault) = fault.filter(|_| log.source.is_some()) {
            let level = self.desk.level();
            self.desk.output.faults.add(fault, 1);
            // What follows a loss must not be joined to what came before it.
            generation.close(&mut self.desk.output);
            self.desk.attribute(level, &log.saved.name);
            log.hasten(Urgency::WithBatch);
        }
        log.hasten(Urgency::Soon);
    }

    /// Moves a generation that only an earlier run's name stood for to the log that now names its file.
    /// History that a pattern has come to match is forgotten, so that it is adopted afresh.
    pub(super) fn hand_to_new_names(&mut self) {
        let mut followed = HashMap::new();
        for file in 0..self.files.len() {
            let Some(holder) = self.files[file].holder.filter(|_| !self.files[file].names.is_empty()) else {
                continue;
            };
            let sighting = &self.files[file];
            let generations = &self.logs[holder].generations;
            let Some(index) = generations
                .iter()
                .position(|it| it.place == Presence::Named && it.saved.path == sighting.path)
            else {
                continue;
            };
            let heir = sighting.live_of.or(sighting.kin.map(|(log, _)| log)).filter(|&log| log != holder);
            let heir = heir.filter(|_| !*followed.entry(holder).or_insert_with(|| self.is_followed(holder)));
            if !generations[index].saved.is_history && heir.is_none() {
                continue;
            }
            let generation = self.logs[holder].generations.remove(index);
            self.logs[holder].forgotten.push(generation.id);
            self.logs[holder].hasten(Urgency::WithBatch);
            self.files[file].holder = heir.filter(|_| !generation.saved.is_history);
            if let Some(heir) = self.files[file].holder {
                self.logs[heir].insert(generation);
                self.logs[heir].hasten(Urgency::WithBatch);
            }
        }
    }
}
