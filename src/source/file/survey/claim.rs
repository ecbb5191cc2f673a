//! Finds each known generation's file: by inode, then by content. A file holds one generation at most.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::io;

use super::{At, Survey};
use crate::model::FaultKind;
use crate::source::file::checkpoint::Progress;
use crate::source::file::content::Content;
use crate::source::file::fingerprint::{Fingerprint, Likeness};
use crate::source::file::generation::{Place, is_moved};
use crate::source::file::limits;
use crate::source::file::log::Urgency;
use crate::source::file::names;

/// A generation that is not in the file where it was.
struct Stray {
    at: At,
    /// That file is still there, with other bytes.
    is_truncated: bool,
    /// A file that might hold it could not be read.
    is_in_doubt: bool,
    is_found: bool,
}

impl Survey<'_> {
    pub(super) fn claim(&mut self) {
        let mut strays = self.claim_by_inode();
        // A generation that is only a banner fits every file, so the longer ones choose first.
        strays.sort_by_key(|&Stray { at: (log, index), .. }| {
            let generation = &self.logs[log].generations[index];
            (generation.place == Place::Gone, Reverse(generation.saved.fingerprint.extent()), index)
        });
        let is_free = |&file: &usize| self.files[file].holder.is_none() && self.files[file].stamp.size > 0;
        let mut free: Vec<_> = (0..self.files.len()).filter(is_free).collect();
        free.retain(|&file| {
            !names::is_unreadable_kind(&self.files[file].path) || self.files[file].live_of.is_some()
        });
        free.sort_by_cached_key(|&file| {
            names::age_order(&self.files[file].path, self.files[file].stamp.modified)
        });
        for test in [Self::is_rotated_form, Self::is_replacement, Self::is_early_copy] {
            for stray in strays.iter_mut().filter(|stray| !stray.is_found) {
                self.claim_by_content(stray, &free, test);
            }
        }
        for stray in strays.iter().filter(|stray| !stray.is_found) {
            self.give_up(stray);
        }
        self.hand_to_new_names();
    }

    fn claim_by_inode(&mut self) -> Vec<Stray> {
        let mut by_inode: HashMap<u64, Vec<usize>> = HashMap::new();
        for (index, file) in self.files.iter().enumerate() {
            by_inode.entry(file.stamp.inode).or_default().push(index);
        }
        let mut strays = Vec::new();
        let (present, gone) = (
            self.generations_where(|it| it.place != Place::Gone),
            self.generations_where(|it| it.place == Place::Gone),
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
                    strays.push(Stray { at, is_truncated, is_in_doubt: false, is_found: false });
                }
            }
        }
        strays
    }

    fn is_still_in(&mut self, file: usize, (log, index): At) -> io::Result<bool> {
        let (file, generation) = (&self.files[file], &mut self.logs[log].generations[index]);
        if !generation.is_suspect && file.stamp.is_same_version(&generation.saved.stamp) {
            return Ok(true);
        }
        let likeness = generation.saved.fingerprint.compare(&mut Content::open(&file.path, &file.stamp)?)?;
        generation.is_suspect = !generation.accepts(likeness);
        Ok(!generation.is_suspect)
    }

    /// Keeps reading a file that has lost its name, if it is open and whole.
    fn hold_on(&mut self, at: At, is_truncated: bool) {
        let now = self.desk.now;
        let generation = self.generation(at);
        if generation.handle.is_none() {
            return;
        }
        let was_held = std::mem::replace(&mut generation.place, Place::Held) == Place::Held;
        if !was_held {
            generation.active_at = now;
        }
        generation.look_through_handle();
        let is_whole =
            generation.saved.is_archive && !generation.is_suspect || generation.verify().unwrap_or(false);
        if is_truncated || !is_whole {
            (generation.handle, generation.place) = (None, Place::Named);
        }
    }

    fn settle(&mut self, at: At, file: usize) {
        self.files[file].holder = Some(at.0);
        let (file, log) = (&self.files[file], &mut self.logs[at.0]);
        log.source = log.source.or(file.names.first().map(|naming| self.wanted[naming.wanted].source));
        let generation = &mut log.generations[at.1];
        (generation.place, generation.is_suspect) = (Place::Named, false);
        generation.observe(file.stamp);
        if generation.saved.gone_since.take().is_some() || generation.saved.path != file.path {
            (generation.saved.path, generation.is_dirty) = (file.path.clone(), true);
            log.hasten(Urgency::Soon);
        }
    }

    fn claim_by_content(
        &mut self,
        stray: &mut Stray,
        free: &[usize],
        test: fn(&mut Self, &Stray, usize) -> Verdict,
    ) {
        for &file in free {
            if self.files[file].holder.is_some() {
                continue;
            }
            match test(self, stray, file) {
                Ok(None) => {}
                Ok(Some((content, likeness))) => {
                    stray.is_found = true;
                    return self.move_to(stray.at, file, &content, likeness);
                }
                Err(error) => {
                    stray.is_in_doubt = true;
                    let sighting = &self.files[file];
                    for log in [Some(stray.at.0), sighting.live_of, sighting.kin.map(|(log, _)| log)]
                        .into_iter()
                        .flatten()
                    {
                        self.logs[log].is_unsettled |= is_moved(&error);
                    }
                }
            }
        }
    }

    fn move_to(&mut self, at: At, file: usize, content: &Content, likeness: Likeness) {
        let stamp = self.files[file].stamp;
        let generation = self.generation(at);
        let saved = &mut generation.saved;
        if !(saved.is_archive && content.is_archive() && saved.stamp.size == stamp.size) {
            saved.progress = Progress::Behind;
        }
        (saved.stamp, saved.is_archive, saved.is_short) =
            (stamp, content.is_archive(), likeness == Likeness::Shorter);
        (generation.handle, generation.error, generation.is_dirty) = (None, None, true);
        self.logs[at.0].hasten(Urgency::Soon);
        self.settle(at, file);
    }

    /// A copy or an archive under a rotated name, with every byte that was read.
    fn is_rotated_form(&mut self, stray: &Stray, file: usize) -> Verdict {
        let generation = &self.logs[stray.at.0].generations[stray.at.1];
        let (saved, stamp) = (&generation.saved, &self.files[file].stamp);
        let is_long_gone =
            saved.gone_since.is_some_and(|since| self.desk.has_passed(limits::LATE_COPY, since));
        // An archive is the last form that a generation takes, but it can be restored from a backup.
        let has_changed_form = if saved.is_archive { stamp.size == saved.stamp.size } else { !is_long_gone };
        let is_unpacked = saved.is_archive && names::is_archive_of(&saved.path, &self.files[file].path);
        let is_candidate = has_changed_form || is_unpacked || stamp.is_same_version(&saved.stamp);
        if generation.place == Place::Held
            || !is_candidate
            || self.files[file].live_of == Some(stray.at.0)
            || !self.could_hold(file, stray.at)
        {
            return Ok(None);
        }
        Ok(Some(self.compare(stray.at, file)?).filter(|(_, likeness)| *likeness == Likeness::Same))
    }

    /// The same bytes under the same name in a new file, as an editor, rsync or a restore leaves them.
    fn is_replacement(&mut self, stray: &Stray, file: usize) -> Verdict {
        let (sighting, generation) = (&self.files[file], &mut self.logs[stray.at.0].generations[stray.at.1]);
        if stray.is_truncated || sighting.path != generation.saved.path {
            return Ok(None);
        }
        let (old, new) = (generation.saved.stamp, sighting.stamp);
        let is_rerun = new.size == old.size && new.size <= limits::RERUN_BYTES;
        if !new.is_same_version(&old) && (is_rerun || generation.place == Place::Gone) {
            return Ok(None);
        }
        let mut content = Content::open(&sighting.path, &new)?;
        let likeness = match generation.place {
            Place::Held => generation.inspect(|_, old| Fingerprint::of_whole(old))?.compare(&mut content)?,
            _ => generation.saved.fingerprint.compare(&mut content)?,
        };
        Ok((likeness == Likeness::Same).then_some((content, likeness)))
    }

    /// A copy that was made before the last bytes that errd read, or an archive that is half written.
    fn is_early_copy(&mut self, stray: &Stray, file: usize) -> Verdict {
        let generation = &self.logs[stray.at.0].generations[stray.at.1];
        let saved = &generation.saved;
        let is_long_gone =
            saved.gone_since.is_some_and(|since| self.desk.has_passed(limits::LATE_COPY, since));
        if generation.place == Place::Held
            || is_long_gone
            || saved.is_archive && !saved.is_short
            || self.files[file].live_of == Some(stray.at.0)
            || !self.could_hold(file, stray.at)
        {
            return Ok(None);
        }
        // A short file cannot be checked to its last byte, so there must be a reason to expect one.
        let is_expected = generation.place != Place::Gone
            && (stray.is_truncated
                || saved.is_short
                || self.files[file].stamp.modified < saved.stamp.modified);
        let (content, likeness) = self.compare(stray.at, file)?;
        Ok((likeness == Likeness::Shorter && (is_expected || content.is_cut()))
            .then_some((content, likeness)))
    }

    fn compare(&self, (log, index): At, file: usize) -> io::Result<(Content, Likeness)> {
        let mut content = Content::open(&self.files[file].path, &self.files[file].stamp)?;
        let likeness = self.logs[log].generations[index].saved.fingerprint.compare(&mut content)?;
        Ok((content, likeness))
    }

    fn give_up(&mut self, stray: &Stray) {
        let (log, now) = (&mut self.logs[stray.at.0], self.desk.now);
        let was_live = log.homes().any(|home| home == log.generations[stray.at.1].saved.path);
        let generation = &mut log.generations[stray.at.1];
        let while_down = match generation.place {
            Place::Held | Place::Gone => return,
            Place::Missing { .. } if stray.is_in_doubt => return,
            Place::Missing { while_down } => while_down,
            place @ (Place::Unknown | Place::Named) => {
                (generation.place, generation.active_at) =
                    (Place::Missing { while_down: place == Place::Unknown }, now);
                log.is_unsettled = true;
                return;
            }
        };
        let has_unread = generation.lag() > 0 || generation.is_unfinished() && generation.pipeline.is_none();
        let fault = match () {
            () if stray.is_truncated && was_live => Some(FaultKind::Truncation),
            // Nobody saw the end of a file that was replaced while errd was down.
            () if has_unread || while_down && was_live && log.live.is_some() => Some(FaultKind::Gap),
            () => None,
        };
        (generation.place, generation.saved.gone_since, generation.is_dirty) = (Place::Gone, Some(now), true);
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
    fn hand_to_new_names(&mut self) {
        let mut followed = HashMap::new();
        for file in 0..self.files.len() {
            let Some(holder) = self.files[file].holder.filter(|_| !self.files[file].names.is_empty()) else {
                continue;
            };
            let sighting = &self.files[file];
            let generations = &self.logs[holder].generations;
            let Some(index) =
                generations.iter().position(|it| it.place == Place::Named && it.saved.path == sighting.path)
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
                self.insert(heir, generation, Urgency::WithBatch);
            }
        }
    }
}

/// The opened file and how it compares, if it holds the generation.
type Verdict = io::Result<Option<(Content, Likeness)>>;
