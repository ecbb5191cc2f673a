//! Traces a generation that has left its file to the copy or the archive that now holds it.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::io;
use std::path::{Path, PathBuf};

use super::{GenerationIndex, Reconciler, Stray};
use crate::source::file::checkpoint::ReadProgress;
use crate::source::file::content::Content;
use crate::source::file::fingerprint::{Fingerprint, FingerprintMatch};
use crate::source::file::generation::{Generation, Presence, is_moved};
use crate::source::file::limits;
use crate::source::file::log::Urgency;
use crate::source::file::names::{self, Kinship};

/// What a file is to a generation.
enum ContentMatch {
    Unrelated,
    Holder(Content),
    /// It holds all but the last bytes that errd read, and has this fingerprint.
    EarlyCopy(Content, Fingerprint),
    /// An archive that agrees so far, and is still being written.
    Undecided,
}

type Test<'a> = fn(&mut Reconciler<'a>, &Stray, usize) -> io::Result<ContentMatch>;

/// The files that hold no generation, under each name that they could have come from.
#[derive(Default)]
pub struct Leads {
    by_former_path: HashMap<PathBuf, Vec<usize>>,
    /// Rotated names with no live file beside them, as logrotate's `olddir` leaves them.
    by_former_name: HashMap<PathBuf, Vec<usize>>,
}

impl<'a> Reconciler<'a> {
    /// Leaves in `strays` those that no file holds. A file holds one generation at most.
    pub(super) fn trace(&mut self, strays: &mut Vec<Stray>) {
        if strays.is_empty() {
            return;
        }
        // A generation that is only a banner fits every file, so the longer ones choose first.
        strays.sort_by_key(|&Stray { at: (log, index), .. }| {
            let generation = &self.logs[log].generations[index];
            (generation.place == Presence::Gone, Reverse((generation.identity().extent(), index)))
        });
        let leads = self.leads();
        strays.retain_mut(|stray| {
            !self.find_among(&self.candidates(stray.at, &leads), stray, Self::is_exact_form)
        });
        strays.retain_mut(|stray| {
            let files = self.candidates(stray.at, &leads);
            !(self.find_among(&files, stray, Self::is_grown_form)
                || self.find_among(&files, stray, Self::is_replacement)
                || self.find_among(&self.latest_copy_first(files, stray.at), stray, Self::is_early_copy))
        });
    }

    pub(super) fn leads(&self) -> Leads {
        let mut leads = Leads::default();
        let rotated = self.files.iter().filter(|file| file.live_of.is_none());
        let rotated: HashSet<_> = rotated.map(|file| file.path.as_path()).collect();
        for (index, file) in self.files.iter().enumerate() {
            let is_unreadable = file.live_of.is_none() && names::is_unreadable_kind(&file.path);
            // An archive stands for nothing while the file that it is made from is there.
            let is_second = names::unpacked_path(&file.path).is_some_and(|plain| rotated.contains(plain));
            if file.holder.is_some() || file.stamp.size == 0 || is_unreadable || is_second {
                continue;
            }
            leads.by_former_path.entry(file.path.clone()).or_default().push(index);
            for (live, kinship) in names::live_paths(&file.path) {
                if kinship == Kinship::Rotated && file.kin.is_none_or(|(_, kinship)| !kinship.is_likely()) {
                    leads
                        .by_former_name
                        .entry(live.file_name().unwrap_or_default().into())
                        .or_default()
                        .push(index);
                }
                leads.by_former_path.entry(live).or_default().push(index);
            }
        }
        leads
    }

    /// The free files whose names allow them to hold a generation, oldest first.
    pub(super) fn candidates(&self, (log, index): GenerationIndex, leads: &Leads) -> Vec<usize> {
        let (log, last_path) = (&self.logs[log], self.logs[log].generations[index].saved.path.as_path());
        let mut files: Vec<usize> = Vec::new();
        let annexes = log.annexes();
        for former in log.homes().chain(annexes.iter().map(PathBuf::as_path)).chain([last_path]) {
            files.extend(leads.by_former_path.get(former).into_iter().flatten());
            files.extend(
                former
                    .file_name()
                    .and_then(|name| leads.by_former_name.get(Path::new(name)))
                    .into_iter()
                    .flatten(),
            );
        }
        // `app.log.1` may become `app.log.2.gz` though no `app.log` is known.
        let cousins = names::counted_from(last_path).and_then(|live| leads.by_former_path.get(&live));
        files.extend(
            cousins
                .into_iter()
                .flatten()
                .filter(|&&file| names::unpacked_path(&self.files[file].path).is_some()),
        );
        files.retain(|&file| {
            self.files[file].holder.is_none() && !names::is_younger(&self.files[file].path, last_path)
        });
        files.sort_by_cached_key(|&file| {
            (names::age_order(&self.files[file].path, self.files[file].stamp.modified), file)
        });
        files.dedup();
        files
    }

    /// Orders the candidates for an early copy, of which any that holds only a banner will fit. A file that
    /// was begun by the generation's last write cannot be a later generation, so the newest of those is best.
    fn latest_copy_first(&self, oldest_first: Vec<usize>, (log, index): GenerationIndex) -> Vec<usize> {
        let written = self.logs[log].generations[index].last_read_write;
        let (earlier, later): (Vec<_>, Vec<_>) =
            oldest_first.into_iter().partition(|&file| self.files[file].stamp.begun_by() <= written);
        earlier.into_iter().rev().chain(later).collect()
    }

    /// Returns whether the generation was found.
    fn find_among(&mut self, files: &[usize], stray: &mut Stray, test: Test<'a>) -> bool {
        for &file in files {
            match test(self, stray, file) {
                Ok(ContentMatch::Unrelated) => {}
                Ok(ContentMatch::Holder(content)) => {
                    self.move_to(stray.at, file, content);
                    return true;
                }
                Ok(ContentMatch::EarlyCopy(content, copy)) => {
                    let saved = &mut self.generation(stray.at).saved;
                    (saved.copy, saved.is_short) = (Some(copy), true);
                    self.move_to(stray.at, file, content);
                    return true;
                }
                Ok(ContentMatch::Undecided) => {
                    (stray.is_in_doubt, self.files[file].is_reserved) = (true, true)
                }
                Err(error) => {
                    stray.is_in_doubt = true;
                    let file = &self.files[file];
                    let concerned = [Some(stray.at.0), file.live_of, file.kin.map(|(log, _)| log)];
                    concerned
                        .into_iter()
                        .flatten()
                        .for_each(|log| self.logs[log].is_unsettled |= is_moved(&error));
                }
            }
        }
        false
    }

    fn move_to(&mut self, at: GenerationIndex, file: usize, content: Content) {
        let (stamp, generation) = (self.files[file].stamp, &mut self.logs[at.0].generations[at.1]);
        let saved = &mut generation.saved;
        if !(saved.is_archive && content.is_archive() && saved.stamp.size == stamp.size) {
            saved.progress = ReadProgress::Behind;
        }
        (saved.stamp, saved.is_archive) = (stamp, content.is_archive());
        saved.written = saved.written.min(stamp.modified);
        saved.copy.take_if(|_| !saved.is_short);
        (generation.handle, generation.error, generation.is_dirty) = (None, None, true);
        // An archive stands unpacked up to the offset, which is worth keeping.
        if generation.is_behind() && self.desk.descriptors.has_room_for(&content) {
            generation.handle = Some(self.desk.descriptors.hold(content));
        }
        self.logs[at.0].hasten(Urgency::Soon);
        self.settle(at, file);
    }

    /// A copy or an archive under a rotated name, with the bytes that were seen and no more.
    fn is_exact_form(&mut self, stray: &Stray, file: usize) -> io::Result<ContentMatch> {
        let generation = self.generation(stray.at);
        let extent = generation.identity().extent();
        // Beyond any banner, a match of the start is proof enough.
        let is_ambiguous = generation.saved.is_short || extent <= limits::HEAD_BYTES as u64;
        let ContentMatch::Holder(mut content) = self.is_rotated_form(stray, file)? else {
            return Ok(ContentMatch::Unrelated);
        };
        let is_exact = !is_ambiguous || (content.bytes_at(extent, 1)?.is_empty() && !content.is_cut());
        Ok(if is_exact { ContentMatch::Holder(content) } else { ContentMatch::Unrelated })
    }

    /// The same, with bytes that were written since.
    fn is_grown_form(&mut self, stray: &Stray, file: usize) -> io::Result<ContentMatch> {
        let generation = self.generation(stray.at);
        let may_have_grown =
            !generation.saved.is_short && generation.identity().extent() <= limits::HEAD_BYTES as u64;
        if may_have_grown { self.is_rotated_form(stray, file) } else { Ok(ContentMatch::Unrelated) }
    }

    fn is_rotated_form(&self, stray: &Stray, file: usize) -> io::Result<ContentMatch> {
        let Some(generation) = self.seeking_copy(stray, file) else { return Ok(ContentMatch::Unrelated) };
        let (saved, sighting) = (&generation.saved, &self.files[file]);
        // An archive is the last form that a generation takes, unless it is restored or unpacked.
        let is_possible = sighting.stamp.is_same_version(&saved.stamp)
            || match saved.is_archive {
                true => {
                    sighting.stamp.size == saved.stamp.size
                        || names::unpacked_path(&saved.path) == Some(&sighting.path)
                }
                false => !self.is_long_gone(generation),
            };
        if !is_possible {
            return Ok(ContentMatch::Unrelated);
        }
        let mut content = Content::open(&sighting.path, &sighting.stamp)?;
        Ok(holder_if_same(generation.identity().compare(&mut content)?, content))
    }

    /// The same bytes under the same name in a new file, as an editor, rsync, a restore or gunzip leaves them.
    fn is_replacement(&mut self, stray: &Stray, file: usize) -> io::Result<ContentMatch> {
        let (sighting, log) = (&self.files[file], &mut self.logs[stray.at.0]);
        // A rotated name passes from one generation to the next, so it says nothing.
        let is_live = log.is_home(&sighting.path);
        let generation = &mut log.generations[stray.at.1];
        let (mut old, new) = (generation.saved.stamp, sighting.stamp);
        let is_unpacked = names::unpacked_path(&generation.saved.path) == Some(&sighting.path);
        if is_unpacked {
            old.size = generation.identity().extent();
        }
        let has_its_name = is_unpacked || sighting.path == generation.saved.path;
        let is_rerun = new.size == old.size && new.size <= limits::RERUN_BYTES;
        // A copy is made while its original exists.
        let is_too_late = generation.place == Presence::Gone
            || new.born.is_some_and(|born| generation.was_deleted_by(born));
        let is_new = !new.is_same_version(&old) && (is_rerun || is_too_late);
        if stray.is_truncated || !is_live || !has_its_name || is_new {
            return Ok(ContentMatch::Unrelated);
        }
        let mut content = Content::open(&sighting.path, &new)?;
        let likeness = match generation.place {
            Presence::Held => {
                generation.inspect(|_, old| Fingerprint::of_whole(old))?.compare(&mut content)?
            }
            _ => generation.identity().compare(&mut content)?,
        };
        Ok(holder_if_same(likeness, content))
    }

    /// A copy that was made before the last bytes that errd read, or an archive that is half written.
    fn is_early_copy(&mut self, stray: &Stray, file: usize) -> io::Result<ContentMatch> {
        let is_open_to_it = |it: &&Generation| !self.is_long_gone(it) && !it.saved.is_archive;
        let Some(generation) = self.seeking_copy(stray, file).filter(is_open_to_it) else {
            return Ok(ContentMatch::Unrelated);
        };
        let (saved, sighting) = (&generation.saved, &self.files[file]);
        // Its own file, emptied and since renamed, holds a later generation that may start much like it.
        if stray.is_truncated && sighting.stamp.is_same_file(&saved.stamp) {
            return Ok(ContentMatch::Unrelated);
        }
        let mut content = Content::open(&sighting.path, &sighting.stamp)?;
        if generation.identity().compare(&mut content)? != FingerprintMatch::Shorter {
            return Ok(ContentMatch::Unrelated);
        }
        if content.is_cut() && !self.desk.has_passed(limits::LATE_COPY, sighting.stamp.modified_at()) {
            return Ok(ContentMatch::Undecided);
        }
        // A short file cannot be checked to its last byte, so there must be a reason to expect one.
        let is_expected = match &saved.copy {
            _ if content.is_cut() => true,
            Some(seen) => seen.compare(&mut content)? == FingerprintMatch::Same,
            None if saved.stamp.born.is_some_and(|born| sighting.stamp.modified < born) => false,
            None => stray.is_truncated || sighting.stamp.modified < saved.written,
        };
        if !is_expected || generation.place == Presence::Gone {
            return Ok(ContentMatch::Unrelated);
        }
        let copy = Fingerprint::of_whole(&mut content)?;
        Ok(if copy.offset > 0 { ContentMatch::EarlyCopy(content, copy) } else { ContentMatch::Unrelated })
    }

    /// The stray's generation, unless it is still open or the file has a live name of its log.
    fn seeking_copy(&self, &Stray { at: (log, index), .. }: &Stray, file: usize) -> Option<&Generation> {
        let is_live = self.logs[log].is_home(&self.files[file].path);
        Some(&self.logs[log].generations[index])
            .filter(|generation| generation.place != Presence::Held && !is_live)
    }

    fn is_long_gone(&self, generation: &Generation) -> bool {
        generation.saved.gone_since.is_some_and(|since| self.desk.has_passed(limits::LATE_COPY, since))
    }
}

fn holder_if_same(likeness: FingerprintMatch, content: Content) -> ContentMatch {
    if likeness == FingerprintMatch::Same { ContentMatch::Holder(content) } else { ContentMatch::Unrelated }
}
