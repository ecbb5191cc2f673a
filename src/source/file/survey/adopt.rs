//! Makes a generation of each file that holds none, unless it is only a copy of another file.

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::path::{Path, PathBuf};

use super::{GenerationIndex, Reconciler};
use crate::source::file::census::Sighting;
use crate::source::file::content::{Content, FileStat};
use crate::source::file::fingerprint::{Fingerprint, FingerprintMatch};
use crate::source::file::generation::{Generation, Presence, is_moved};
use crate::source::file::limits;
use crate::source::file::log::Urgency;
use crate::source::file::names::{self, Kinship};
use crate::source::file::status::unreadable;

/// What a new file may be a copy of.
struct Originals {
    by_path: HashMap<PathBuf, usize>,
    /// Each log's live file.
    lives: HashMap<usize, usize>,
    /// For each file, the deleted but open generations that its name fits.
    held: HashMap<usize, Vec<GenerationIndex>>,
}

impl Reconciler<'_> {
    pub(super) fn adopt(&mut self, known_logs: usize) {
        let mut newcomers: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        for file in 0..self.files.len() {
            if let Some(log) = self.adopter(&self.files[file]) {
                newcomers.entry(log).or_default().push(file);
            }
        }
        let (leads, mut held) = (self.leads(), HashMap::<_, Vec<_>>::new());
        for at in self.generations_where(|generation| generation.place == Presence::Held) {
            self.candidates(at, &leads).into_iter().for_each(|file| held.entry(file).or_default().push(at));
        }
        let files = || self.files.iter().zip(0..);
        let originals = Originals {
            by_path: files().map(|(file, index)| (file.path.clone(), index)).collect(),
            lives: files().filter_map(|(file, index)| Some((file.live_of?, index))).collect(),
            held,
        };
        for (log, mut files) in newcomers {
            files.sort_by_cached_key(|&file| {
                let Sighting { path, stamp, live_of, .. } = &self.files[file];
                let is_former_target = self.logs[log].is_home(path);
                (live_of.is_some(), is_former_target, names::age_order(path, stamp.modified))
            });
            files.retain(|&file| {
                self.is_copy(file, &originals)
                    .map_or_else(|error| self.set_back(log, file, &error), |is_copy| !is_copy)
            });
            // A copy is only known as one while its original lasts, so that must not have changed since.
            if files.iter().any(|&file| self.files[file].kin.is_some()) {
                self.check_live(self.files[files[0]].kin.map_or(log, |(kin, _)| kin), log);
            }
            let is_first_sight =
                log >= known_logs && !self.known_patterns.contains(&self.logs[log].saved.pattern);
            for file in files {
                let is_old = is_first_sight || self.is_old_in_annex(log, &self.files[file]);
                self.take_in(log, file, is_old && self.files[file].names.is_empty());
            }
        }
    }

    /// An annex is found late, with whatever was rotated into it before errd first looked.
    fn is_old_in_annex(&self, log: usize, file: &Sighting) -> bool {
        let log = &self.logs[log];
        let earliest =
            log.generations.iter().filter(|it| !it.saved.is_history).map(|it| it.saved.written).min();
        log.homes().all(|home| home.parent() != file.path.parent())
            && earliest.is_some_and(|written| file.stamp.modified < written)
    }

    /// The log that is to read a file, if any is.
    fn adopter(&self, file: &Sighting) -> Option<usize> {
        if file.holder.is_some() || file.is_reserved {
            return None;
        }
        // An empty live file is tried too, to learn whether it can be read.
        if file.live_of.is_some() || file.stamp.size == 0 {
            return file.live_of;
        }
        let (log, kinship) = file.kin.filter(|_| !names::is_unreadable_kind(&file.path))?;
        // An uncertain name is trusted once the log has been seen to rotate to one like it.
        let is_like = |known: &Generation| {
            known.place == Presence::Named
                && !self.logs[log].is_live(known)
                && names::is_same_scheme(&known.saved.path, &file.path)
                && known.saved.stamp.modified <= file.stamp.modified
        };
        let is_rotated = kinship == Kinship::Rotated || self.logs[log].generations.iter().any(is_like);
        (!file.names.is_empty() || is_rotated && self.is_followed(log)).then_some(log)
    }

    /// Whether all of a file's bytes are the start of a file that it could have been copied from.
    fn is_copy(&mut self, file: usize, originals: &Originals) -> io::Result<bool> {
        let held = originals.held.get(&file).map_or(&[][..], Vec::as_slice);
        let Sighting { path, stamp, kin, live_of, .. } = &self.files[file];
        let kin = kin.filter(|&(_, kinship)| kinship.is_likely()).map(|(log, _)| log);
        if kin.is_none() && held.is_empty() {
            return Ok(false);
        }
        let mut suspect = Suspect::new(Content::open(path, stamp)?)?;
        if let Some(&plain) = names::unpacked_path(path).and_then(|plain| originals.by_path.get(plain))
            && suspect.starts_like(&mut Content::open(&self.files[plain].path, &self.files[plain].stamp)?)?
        {
            return Ok(true);
        }
        for &(log, index) in held.iter().filter(|&&(log, _)| *live_of != Some(log)) {
            let original = &mut self.logs[log].generations[index];
            // A few bytes written after the deletion are a new generation that starts the same way.
            let is_short = !suspect.content.is_archive() && stamp.size < original.saved.stamp.size;
            if !(is_short && original.was_deleted_by(stamp.modified))
                && original.inspect(|_, it| suspect.starts_like(it))?
            {
                return Ok(true);
            }
        }
        let Some(log) = kin else { return Ok(false) };
        // A file from before the live one was created is an earlier generation, whatever it holds.
        if let Some(live) = originals.lives.get(&log).map(|&live| &self.files[live])
            && live.stamp.born.is_none_or(|born| stamp.begun_by() >= born)
            && let Some(copy) = suspect.as_start_of(&live.path, &live.stamp)?
        {
            self.logs[log].note_copy(copy);
            return Ok(true);
        }
        // A backup of a generation that has since grown and been rotated.
        for Generation { saved, place, .. } in &self.logs[log].generations {
            if *place == Presence::Named
                && !saved.is_history
                && stamp.modified < saved.written
                && saved.fingerprint.head.compare(&suspect.start) != FingerprintMatch::Different
                && suspect.as_start_of(&saved.path, &saved.stamp)?.is_some()
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn check_live(&mut self, original: usize, adopter: usize) {
        let log = &mut self.logs[original];
        let live = log.live_index();
        let has_changed = |generation: &mut Generation| {
            generation.verify().map_or_else(|error| is_moved(&error), |holds| !holds)
        };
        if live.is_some_and(|live| has_changed(&mut log.generations[live])) || log.is_unsettled {
            self.logs[adopter].is_unsettled = true;
        }
    }

    fn take_in(&mut self, log: usize, file: usize, is_history: bool) {
        if self.logs[log].is_unsettled {
            return;
        }
        let id = self.new_id();
        let Sighting { path, stamp, names, .. } = &self.files[file];
        let source = names.first().map(|naming| self.wanted[naming.wanted].source);
        self.logs[log].source = self.logs[log].source.or(source);
        match Generation::adopt(id, path, *stamp, is_history, self.desk) {
            Ok(Some(generation)) => {
                self.files[file].holder = Some(log);
                self.logs[log].insert(generation);
                self.logs[log].hasten(Urgency::Soon);
            }
            Ok(None) => {}
            Err(error) => drop(self.set_back(log, file, &error)),
        }
    }

    /// Returns false: the file is left for a later survey.
    fn set_back(&mut self, log: usize, file: usize, error: &io::Error) -> bool {
        match is_moved(error) {
            true => self.logs[log].is_unsettled = true,
            false => self.logs[log].obstacle = Some(unreadable(&self.files[file].path, error)),
        }
        false
    }
}

/// A file that may be a copy.
struct Suspect {
    content: Content,
    start: Vec<u8>,
}

impl Suspect {
    fn new(mut content: Content) -> io::Result<Self> {
        Ok(Self { start: content.bytes_at(0, limits::HEAD_BYTES)?, content })
    }

    /// Enough while the original is about to go, and spares unpacking an archive each time it grows.
    fn starts_like(&self, original: &mut Content) -> io::Result<bool> {
        Ok(original.bytes_at(0, self.start.len())? == self.start)
    }

    /// Its fingerprint, if another file starts with all of its bytes.
    fn as_start_of(&mut self, path: &Path, stamp: &FileStat) -> io::Result<Option<Fingerprint>> {
        let mut original = match Content::open(path, stamp) {
            Err(error) if !is_moved(&error) => return Ok(None),
            opened => opened?,
        };
        if !self.starts_like(&mut original)? {
            return Ok(None);
        }
        let whole = Fingerprint::of_whole(&mut self.content)?;
        Ok((whole.compare(&mut original)? == FingerprintMatch::Same).then_some(whole))
    }
}
